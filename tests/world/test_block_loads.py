"""Loads that cannot be shed in part, and the trips that protect the grid from them."""

from dataclasses import replace

import numpy as np
import pytest

from controllers.interface.commands import (
    CapLoad,
    CloseSwitch,
    OpenSwitch,
    SetTerminal,
    SwitchLoad,
)
from scenarios.model.breakers import with_feeder_breakers
from scenarios.model.cold_load import Interruption
from scenarios.model.devices import Sop, Truck
from scenarios.model.events import Fault, SwitchSticks
from scenarios.model.network import Generator, Shunt, Switch
from scenarios.model.profiles import Profiles
from tests.support.world import (
    Script,
    assert_lawful,
    at,
    line,
    load,
    logged,
    network,
    run,
    scenario,
)

IDEAL = {"r_ohm": 1e-4, "x_ohm": 1e-4}
PEAK = Profiles(np.array([0.0, 600.0, 1200.0]), {"peak": np.array([1.0, 2.0, 1.0])})


def block(bus, p_kw, **fields):
    return load(bus, p_kw, **{"shedding": "none"} | fields)


def feeders(loads, head_kva=1000, spur_kva=1000, **fields):
    """s - a - b behind a breaker, with a fuse on a-b, and s - z beside them."""
    branches = [
        line("s", "a", **IDEAL, rating_kva=head_kva),
        line("a", "b", **IDEAL, rating_kva=spur_kva),
        line("s", "z", **IDEAL),
    ]
    switches = (Switch("fuse", "a-b", trips=True),)
    return with_feeder_breakers(network(branches, loads, switches=switches, **fields))


def served_kw(recording, time_s):
    return at(recording.loads, time_s, "load").served_kw.to_dict()


def opened(recording):
    return [(time_s, name) for time_s, name, _ in logged(recording, "isolation")]


def test_a_whole_load_is_switched_in_its_operating_time_and_at_a_price():
    grid = feeders([load("a", 100, 30, shedding="whole", operating_s=45.0)])
    script = Script({0: [SwitchLoad("a", False)], 600: [SwitchLoad("a", True, at_s=900)]})
    recording = run(scenario(grid), script)

    assert script.last_at(0).load_switches["a"].closed
    assert not script.last_at(45).load_switches["a"].closed
    assert script.last_at(45).interruptions == {"a": Interruption(45)}
    assert script.last_at(900).interruptions == {"a": Interruption(45, 900)}
    assert [x.time_s for x in recording.frames if x.grid.loads_off == {"a"}] == [45, 600]
    moves = recording.events.query("kind == 'switch'")[["time_s", "element_kind", "action", "by"]]
    assert moves.to_numpy().tolist() == [
        [45, "load", "open", "control room"],
        [900, "load", "close", "control room"],
    ]
    assert recording.totals.unserved_kwh == pytest.approx(100 * 855 / 3600)
    assert (recording.totals.cost_usd.switching, recording.totals.protection_shed_kwh) == (2, 0)


def test_a_whole_load_without_active_power_draws_nothing_while_off():
    grid = feeders([load("a", 0, 80, shedding="whole")])
    buses = run(scenario(grid), {0: [SwitchLoad("a", False)]}).buses
    assert [at(buses, time_s, "bus").served_kvar["a"] for time_s in (0, 30)] == [80, 0]


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        (CapLoad("a", 5), "use SwitchLoad"),
        (CapLoad("b", 5), "open a switch upstream"),
        (SwitchLoad("b", False), "open a switch upstream"),
        (SwitchLoad("z", False), "use CapLoad"),
        (SwitchLoad("a", "off"), "on must be true or false"),
        (SwitchLoad("a", False, float("nan")), "at_s must be a finite number"),
        (SwitchLoad("y", False), "there is no load"),
    ],
)
def test_a_refusal_says_what_to_do_instead(command, advice):
    grid = feeders([load("a", 10, shedding="whole"), block("b", 10), load("z", 10)])
    recording = run(scenario(grid), {0: [command]})
    ((_, element, detail),) = logged(recording, "refusal")
    assert (element, advice in detail) == (command.load, True)
    assert recording.totals.unserved_kwh == 0


def test_a_trip_outlasts_its_cause_until_the_breaker_is_closed():
    grid = feeders([block("a", 600, profile="peak"), block("z", 50)])
    script = Script({1800: [CloseSwitch("CB s-a")]})
    recording = run(scenario(grid, actual=PEAK), script)

    warned, told = (each for each in script.seen if each.time_s == 600)
    assert warned.causes == told.causes == {"trip"}
    assert (warned.switches["CB s-a"].closed, warned.switches["CB s-a"].tripped) == (True, False)
    assert (told.switches["CB s-a"].closed, told.switches["CB s-a"].tripped) == (False, True)
    assert not script.last_at(1830).switches["CB s-a"].tripped
    (trip,) = recording.events.query("kind == 'isolation'").itertuples()
    assert (trip.element, trip.action, trip.limit) == ("CB s-a", "open", "branch_overload")
    assert [x.time_s for x in recording.frames if x.grid.tripped_switches] == [600, 900, 1200, 1800]
    assert logged(recording, "cleared") == [(1830, "s-a", "trip: branch overload")]

    lost_kwh = (1200 * 600 + 600 * 630) / 3600
    totals = recording.totals
    assert (totals.unserved_kwh, totals.protection_shed_kwh) == pytest.approx((lost_kwh, lost_kwh))
    assert totals.switch_operations == 1


def test_reclosing_onto_an_overload_trips_again():
    recording = run(scenario(feeders([block("a", 1200)])), {0: [], 60: [CloseSwitch("CB s-a")]})
    assert opened(recording) == [(0, "CB s-a"), (90, "CB s-a")]
    assert recording.totals.unserved_kwh == pytest.approx(1200)


@pytest.mark.parametrize(
    ("a_kw", "b_kw", "spur_kva", "tripped"),
    [
        (600, 600, 500, ["fuse"]),  # Both are overloaded, and the fuse relieves the head.
        (600, 600, 1000, ["CB s-a"]),
        (1100, 600, 500, ["fuse", "CB s-a"]),
    ],
)
def test_the_nearest_breaker_above_an_overload_trips(a_kw, b_kw, spur_kva, tripped):
    grid = feeders([block("a", a_kw), block("b", b_kw), block("z", 50)], spur_kva=spur_kva)
    recording = run(scenario(grid))
    assert opened(recording) == [(0, name) for name in tripped]
    assert served_kw(recording, 0)["z"] == 50


def test_the_next_breaker_backs_up_a_stuck_one():
    grid, script = feeders([block("b", 600)], spur_kva=500), Script()
    recording = run(scenario(grid, events=[SwitchSticks(0, "fuse")]), script)
    assert opened(recording) == [(0, "CB s-a")]
    assert script.last_at(0).switches["fuse"].stuck


def test_partial_loads_are_trimmed_before_anything_trips():
    recording = run(scenario(feeders([load("a", 600, priority=9), block("b", 700)])))
    assert opened(recording) == []
    assert served_kw(recording, 0) == pytest.approx({"a": 300, "b": 700}, abs=0.05)


def test_what_a_trip_leaves_live_is_not_trimmed():
    recording = run(scenario(feeders([load("a", 600), block("b", 700)], spur_kva=500)))
    assert served_kw(recording, 0) == {"a": 600, "b": 0}


def test_low_voltage_trips_only_the_feeder_that_has_it():
    branches = [line("s", "a", r_ohm=10.0), line("s", "z")]
    grid = with_feeder_breakers(network(branches, [block("a", 1500), block("z", 1500)]))
    assert opened(run(scenario(grid))) == [(0, "CB s-a")]


def test_a_collapse_trips_only_the_feeder_that_has_it():
    branches = [line("s", "a", r_ohm=10.0), line("s", "z")]
    grid = with_feeder_breakers(network(branches, [block("a", 9000), block("z", 1500)]))
    assert served_kw(run(scenario(grid)), 0) == {"a": 0, "z": 1500}


def test_high_voltage_curtails_generation_and_trips_only_for_what_is_left():
    def tripped(**fields):
        grid = network([line("s", "a", 10.0, 10.0)], [block("a", 10)], **fields)
        return opened(run(scenario(with_feeder_breakers(grid))))

    assert tripped(generators=(Generator("sun", "a", 2000.0),)) == []
    assert tripped(shunts=(Shunt("bank", "a", 0.0, -2000.0),)) == [(0, "CB s-a")]


def test_an_overloaded_substation_opens_its_feeders_and_takes_one_back():
    branches = [line("s", "m", rating_kva=1000, kind="transformer"), line("m", "a"), line("m", "b")]
    grid = with_feeder_breakers(network(branches, [block("a", 600), block("b", 600)]))
    recording = run(scenario(grid), {60: [CloseSwitch("CB m-a")]})
    assert opened(recording) == [(0, "CB m-a"), (0, "CB m-b")]
    assert served_kw(recording, 90) == {"a": 600, "b": 0}


def backfed():
    """A tie brings b's 700 kW onto a feeder that has room for 400, and an SOP could help."""
    branches = [line("s", "a", **IDEAL, rating_kva=1000), *(line(*x) for x in ("sb", "ab", "sz"))]
    tie = Switch("tie", "a-b", normally_open=True)
    grid = network(branches, [block("a", 600), block("b", 700)], switches=(tie,))
    sops = (Sop("X", ("b", "z"), 1000.0),)
    return scenario(with_feeder_breakers(grid), faults=[Fault("branch", "s-b")], sops=sops)


@pytest.mark.parametrize(("latency_s", "tripped"), [(0, []), (5, [(35, "CB s-a")])])
def test_set_points_avert_a_trip_only_at_the_instant_of_the_switching(latency_s, tripped):
    help_ = [SetTerminal("X", "z", "dc_voltage"), SetTerminal("X", "b", "pq", 500)]
    recording = run(
        backfed(), {0: [CloseSwitch("tie")], 30 + latency_s: help_}, latency_s=latency_s
    )
    assert opened(recording) == [(0, "CB s-b"), *tripped]
    assert_lawful(recording)


def test_a_paced_run_latches_too():
    study = scenario(feeders([block("a", 600, profile="peak")]), actual=PEAK, duration_s=1500.0)
    recording = run(study, realtime=5000)
    assert opened(recording) == [(600, "CB s-a")]
    assert recording.totals.unserved_kwh == pytest.approx(run(study).totals.unserved_kwh)


def island(rating_kva=1000.0, **fields):
    grid = feeders([block("b", 600, profile="peak")], spur_kva=5000)
    sops = (Sop("X", ("b", "z"), rating_kva, road_node="x"),)
    return scenario(grid, faults=[Fault("branch", "a-b")], actual=PEAK, sops=sops, **fields)


def test_an_overloaded_terminal_stays_off_until_it_is_commanded_again():
    forming = SetTerminal("X", "b", "forming")
    recording = run(island(), {0: [SetTerminal("X", "z", "dc_voltage"), forming], 2000: [forming]})
    assert [served_kw(recording, x)["b"] for x in (0, 600, 1200, 2000)] == [600, 0, 0, 600]
    assert opened(recording) == [(0, "fuse"), (600, "X@b")]
    assert at(recording.sops, 600, "bus")["mode"].to_dict() == {"b": "off", "z": "dc_voltage"}


def test_an_island_stops_when_its_truck_is_empty():
    study = island(trucks=(Truck("truck", "X", 1500.0, 125.0, loss=0.0),))
    study = replace(study, case=replace(study.case, sops=(replace(study.case.sops[0], loss=0),)))
    recording = run(study, {0: [SetTerminal("X", "b", "forming")]})
    assert opened(recording)[1:] == [(pytest.approx(50 / 600 * 3600, abs=0.01), "X@b")]
    assert_lawful(recording)


def test_a_controller_that_insists_cannot_stop_the_clock():
    class Stubborn(Script):
        def act(self, observation):
            self.seen.append(observation)
            feeding = SetTerminal("X", "z", "dc_voltage")
            return [feeding, SetTerminal("X", "b", "forming"), OpenSwitch("fuse")]

    recording = run(island(rating_kva=500.0), stubborn := Stubborn())
    assert logged(recording, "limit") == []
    assert sum(each.time_s == 0 for each in stubborn.seen) == 3
    assert recording.loads.served_kw.max() == 0
