"""Faults that trip only a breaker: trip, isolate, reclose, restore."""

from dataclasses import replace

import pytest

from controllers.interface.commands import CloseSwitch, OpenSwitch, SetTerminal
from scenarios.loading import load_network
from scenarios.model.breakers import feeder_heads, with_feeder_breakers
from scenarios.model.devices import Sop
from scenarios.model.events import Fault, FaultOccurs, FaultRepaired, SwitchSticks
from scenarios.model.network import Switch
from tests.support.world import Script, at, line, load, logged, network, run, scenario

AT_B, AT_D = Fault("bus", "b"), Fault("bus", "d")


def feeder(*faults, **fields):
    """s -CB- a -S1- b -S2- c -R- d, where R trips, and a tie T from d to the feeder s -CB- z."""
    switches = (
        Switch("S1", "a-b", end="from"),
        Switch("S2", "b-c", end="to"),
        Switch("R", "c-d", trips=True),
        Switch("T", "d-z", normally_open=True),
    )
    branches = [line(*ends) for ends in ("sa", "ab", "bc", "cd", "sz", "dz")]
    grid = network(branches, [load(bus, 100) for bus in "abcdz"], switches=switches)
    return scenario(with_feeder_breakers(grid), faults=faults, isolation="switched", **fields)


def live(recording, time_s):
    return "".join(sorted(at(recording.loads, time_s, "load").query("served_kw > 0").index))


def tripped(recording):
    return [(time_s, name) for time_s, name, _ in logged(recording, "isolation")]


def refused(recording):
    rows = recording.events.query("kind == 'refusal'")
    return list(zip(rows.element, rows.obstacle, strict=True))


def test_heads_lie_past_transformers_and_couplers_and_get_one_breaker_each():
    branches = [
        line("s", "m", kind="transformer"),
        line("m", "n", 0.0, 0.0, kind="coupler"),
        *(line(*ends) for ends in ("ma", "bn", "nc", "ad")),
    ]
    grid = network(branches, switches=(Switch("CB m-a", "n-c"),))
    assert feeder_heads(grid) == {"m-a", "b-n", "n-c"}
    guarded = with_feeder_breakers(grid)
    assert guarded.switches[1:] == (
        Switch("CB m-a (2)", "m-a", end="from", trips=True),
        Switch("CB b-n", "b-n", end="to", trips=True),
    )
    assert with_feeder_breakers(guarded) == guarded


def test_a_head_with_a_switch_only_at_its_far_end_gets_a_breaker_too():
    branches, switches = [line(*"sa"), line(*"sz")], (Switch("far", "s-a", end="to"),)
    grid = with_feeder_breakers(network(branches, [load("z", 100)], switches=switches))
    study = scenario(grid, faults=[Fault("branch", "s-a")], isolation="switched")
    assert study.case.outage_area == {"a"}
    assert tripped(run(study)) == [(0, "CB s-a")]


@pytest.mark.parametrize(
    ("upper_kv", "customer_kw", "heads"),
    [
        (110, 0, {"m-a", "m-b"}),
        (110, 900, {"h-k", "m-a", "m-b"}),
        (33, 0, {"m-a", "m-b"}),
        (33, 10, {"h-k", "m-a", "m-b"}),
        (33, 900, {"s-h"}),
    ],
)
def test_heads_lie_below_a_line_that_supplies_substations(upper_kv, customer_kw, heads):
    """s - h leads to the substation m, and h - k to a customer. Bus l has low voltage."""
    transformers = [line(*ends, kind="transformer") for ends in ("hm", "al")]
    branches = [*transformers, *(line(*ends) for ends in ("sh", "hk", "ma", "mb", "lx"))]
    grid = network(branches, [load("k", customer_kw), load("x", 200), load("b", 100)])
    vn_kv = dict.fromkeys("shk", upper_kv) | dict.fromkeys("lx", 0.4)
    buses = tuple(replace(bus, vn_kv=vn_kv.get(bus.name, bus.vn_kv)) for bus in grid.buses)
    assert feeder_heads(replace(grid, buses=buses)) == heads


@pytest.mark.slow
def test_the_heads_of_ieee_9500_leave_its_three_distribution_substations(shared_data):
    pytest.importorskip("dss")
    grid, _ = load_network(shared_data / "opendss/9500Node/Master-unbal-initial-config.dss")
    assert feeder_heads(grid) == {"ln5710794-3", "ln5774497-1", "ln5804836-1", "ln6044631-1"}


@pytest.mark.parametrize(
    ("faults", "breakers", "dark"),
    [
        ([AT_B], {"CB s-a"}, "abcd"),
        ([AT_D], {"R"}, "d"),
        ([Fault("branch", "c-d")], {"R"}, "d"),
        ([Fault("branch", "s-a")], {"CB s-a"}, "abcd"),
        ([Fault("branch", "d-z")], set(), ""),
        ([AT_B, AT_D], {"CB s-a", "R"}, "abcd"),
        ([AT_D, AT_B], {"CB s-a", "R"}, "abcd"),
        ([Fault("bus", "s")], set(), "abcdsz"),
    ],
)
def test_a_fault_opens_only_the_nearest_breaker(faults, breakers, dark):
    study, script = feeder(*faults), Script()
    recording = run(study, script)
    assert study.case.open_at_outset == recording.frames[0].grid.open_switches == {"T", *breakers}
    assert {name for name, each in script.seen[0].switches.items() if each.tripped} == breakers
    assert study.case.outage_area == set(dark)
    assert set(live(recording, 0)) == set("abcdz") - set(dark)
    assert recording.totals.switch_operations == recording.totals.protection_shed_kwh == 0


def test_trip_isolate_reclose_restore():
    order = [OpenSwitch("S1"), CloseSwitch("CB s-a"), OpenSwitch("S2"), CloseSwitch("T")]
    recording = run(feeder(AT_B, switching="stepwise"), {0: order})
    assert [live(recording, x) for x in (0, 30, 60, 90, 120)] == ["z", "z", "az", "az", "acdz"]
    assert recording.totals.unserved_kwh == pytest.approx(100 * (60 + 2 * 120 + 3600) / 3600)
    assert recording.totals.cost_usd.switching == 4


def test_no_closing_energises_what_is_joined_to_the_zone():
    script = {
        0: [CloseSwitch("CB s-a"), CloseSwitch("T")],
        100: [OpenSwitch("R"), OpenSwitch("S1"), CloseSwitch("T"), CloseSwitch("CB s-a")],
        200: [CloseSwitch("R"), CloseSwitch("S1")],
    }
    recording = run(feeder(AT_B), script)
    assert refused(recording) == [(name, "fault") for name in ("CB s-a", "T", "R", "S1")]
    assert live(recording, 300) == "adz"


def test_a_tie_that_is_open_at_one_end_trips_the_feeder_that_charges_it():
    study = feeder(Fault("branch", "d-z"))
    grid = study.case.network
    switches = tuple(replace(x, end="from") if x.name == "T" else x for x in grid.switches)
    study = replace(study, case=replace(study.case, network=replace(grid, switches=switches)))
    assert tripped(run(study)) == [(0, "CB s-z")]


def test_a_repair_within_closed_switches_needs_only_the_breaker():
    study = feeder(AT_B, events=[FaultRepaired(600, AT_B)])
    recording = run(study, {900: [CloseSwitch("CB s-a")]})
    assert [live(recording, x) for x in (600, 930)] == ["z", "abcdz"]


def test_no_loop_is_closed_through_a_lost_zone():
    study = feeder(Fault("bus", "s"), events=[FaultRepaired(600, Fault("bus", "s"))])
    recording = run(study, {0: [CloseSwitch("T")]})
    assert refused(recording) == [("T", "loop")]
    assert live(recording, 600) == "abcdz"


def test_a_repaired_busbar_trips_for_a_fault_that_came_meanwhile():
    busbar = Fault("bus", "s")
    recording = run(feeder(busbar, events=[FaultOccurs(300, AT_B), FaultRepaired(600, busbar)]))
    assert tripped(recording) == [(600, "CB s-a")]
    assert live(recording, 600) == "z"


def test_a_later_fault_trips_the_breaker_that_feeds_it_by_then():
    study = feeder(AT_B, events=[FaultOccurs(600, AT_D)])
    recording = run(study, {0: [OpenSwitch("S2"), CloseSwitch("T")]})
    assert tripped(recording) == [(0, "CB s-a"), (600, "CB s-z")]


def test_a_later_fault_widens_the_outage_area_by_all_that_it_trips():
    recording = run(feeder(events=[FaultOccurs(600, AT_B)]))
    assert recording.cut_off_s == dict.fromkeys("abcd", 600)


def test_the_next_breaker_backs_up_a_stuck_one():
    script = Script()
    recording = run(feeder(events=[SwitchSticks(0, "R"), FaultOccurs(600, AT_D)]), script)
    assert (tripped(recording), refused(recording)) == ([(600, "CB s-a")], [("R", "stuck")])
    assert script.last_at(600).switches["R"].stuck


def test_a_substation_behind_a_stuck_head_is_dark_until_the_fault_is_isolated():
    study = feeder(events=[SwitchSticks(0, "CB s-a"), FaultOccurs(600, AT_B)])
    recording = run(study, {900: [OpenSwitch("S1")]})
    assert [live(recording, x) for x in (0, 600, 930)] == ["abcdz", "", "az"]


def forming_at(bus):
    return [SetTerminal("X", "z", "dc_voltage"), SetTerminal("X", bus, "forming")]


def test_a_terminal_forms_only_once_its_island_is_parted_from_the_zone():
    study = feeder(AT_B, sops=(Sop("X", ("d", "z"), 1000.0),))
    recording = run(study, {0: forming_at("d"), 100: [OpenSwitch("S2")], 200: [CloseSwitch("S2")]})
    assert [live(recording, x) for x in (0, 130, 230)] == ["z", "cdz", "cdz"]
    assert recording.events.query("kind == 'standby'").obstacle.tolist() == ["fault"]
    assert refused(recording) == [("S2", "fault")]


@pytest.mark.parametrize(
    ("bus", "opened", "left"), [("d", "R", "bcz"), ("b", "S2", "cdz"), ("c", "X@c", "z")]
)
def test_a_fault_in_a_formed_island_opens_a_breaker_a_switch_or_the_source(bus, opened, left):
    fault = Fault("bus", bus)
    events = [FaultOccurs(600, fault), FaultRepaired(900, fault)]
    study = feeder(Fault("bus", "a"), events=events, sops=(Sop("X", ("c", "z"), 1000.0),))
    recording = run(study, {0: [OpenSwitch("S1"), *forming_at("c")]})
    assert tripped(recording)[1:] == [(600, opened)]
    assert [live(recording, x) for x in (30, 600, 900)] == ["bcdz", left, left]
