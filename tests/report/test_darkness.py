"""Each case is built so that one cause alone keeps load dark, by an amount worked out by hand."""

import math
from collections import Counter
from dataclasses import replace

import pytest

from controllers.interface.commands import (
    CapLoad,
    CloseSwitch,
    OpenSwitch,
    SendTruck,
    SetTerminal,
    SwitchLoad,
)
from relight.reporting.darkness.blocks import dark_blocks
from relight.reporting.darkness.reasons import Cause, Reason
from relight.reporting.history import History
from scenarios.model.devices import Sop, Truck
from scenarios.model.events import Fault, SopBreaks, SwitchSticks
from scenarios.model.network import Generator, Switch
from tests.support.order import COLD, town
from tests.support.report import history_of
from tests.support.world import (
    Reckless,
    line,
    load,
    network,
    roads,
    run,
    scenario,
    two_feeders,
    with_case,
)

CHOICE, NO_PATH = Reason(Cause.CHOICE), Reason(Cause.NO_PATH)
FORM = [SetTerminal("X", "b", "dc_voltage"), SetTerminal("X", "a", "forming")]


def causes(study, script=None):
    total = Counter()
    for block in dark_blocks(history_of(study, script)):
        total.update(block.unserved_kwh)
    return dict(total)


def kwh(expected):
    return pytest.approx(expected, rel=0.01)


def cut_off(*, tie_s=None, feeder=None, loads=(), limits_pu=(0.9, 1.1), **fields):
    """For an hour 600 kW at a has lost its line. Bus b is sound, and may have a tie to a."""
    ties = [] if tie_s is None else [line("a", "b")]
    grid = network(
        [line("s", "a"), line("s", "b", **(feeder or {})), *ties],
        [load("a", 600), *loads],
        switches=tuple(Switch("T", tie.name, tie_s, normally_open=True) for tie in ties),
        voltage_limits_pu=limits_pu,
    )
    return scenario(grid, faults=[Fault("branch", "s-a")], **fields)


def on_a_truck(power_kw, usable_kwh, start_at="X"):
    """Both terminals of the SOP are cut off, so only the truck can feed them."""
    grid = network([line("s", "a"), line("s", "b")], [load("a", 600)])
    truck = Truck("MES", start_at, power_kw, usable_kwh, 1.0, 0.0, 1.0, loss=0.0, driving_kw=0.0)
    return scenario(
        grid,
        faults=[Fault("bus", "s")],
        sops=(Sop("X", ("a", "b"), 2000.0, loss=0.0, road_node="x"),),
        trucks=(truck,),
        roads=roads(("depot", "x", 900.0)),
    )


def test_without_a_tie_there_is_no_path():
    assert causes(cut_off()) == kwh({NO_PATH: 600})


def test_a_faulted_bus_has_no_path_even_beside_a_tie():
    grid = cut_off(tie_s=30.0).case.network
    assert causes(scenario(grid, faults=[Fault("bus", "a")])) == kwh({NO_PATH: 600})


def test_a_stuck_tie_is_no_path():
    study = cut_off(tie_s=900.0, events=[SwitchSticks(0.0, "T")])
    assert causes(study, {0: [CloseSwitch("T")]}) == kwh({NO_PATH: 600})


def test_a_broken_sop_is_no_path():
    study = cut_off(sops=(Sop("X", ("a", "b"), 2000.0),), events=[SopBreaks(2700.0, "X")])
    assert causes(study, {0: FORM}) == kwh({NO_PATH: 150})


def test_a_manual_tie_is_waited_for():
    found = causes(cut_off(tie_s=1800.0), {0: [CloseSwitch("T")]})
    assert found == kwh({Reason(Cause.SWITCH, "T"): 300})


def test_a_tie_that_is_still_being_closed_at_the_end_is_waited_for():
    found = causes(cut_off(tie_s=7200.0), {0: [CloseSwitch("T")]})
    assert found == kwh({Reason(Cause.SWITCH, "T"): 600})


@pytest.mark.parametrize(
    "script", [{900: [CloseSwitch("T")]}, {0: [CloseSwitch("T", at_s=2700.0)]}]
)
def test_the_time_before_a_tie_need_have_started_is_a_choice(script):
    found = causes(cut_off(tie_s=1800.0), script)
    assert found == kwh({CHOICE: 150, Reason(Cause.SWITCH, "T"): 300})


def test_of_switches_that_act_together_the_nearest_is_waited_for():
    ties = [line("a", "d"), line("a", "b")]
    grid = network(
        [line("s", "a"), line("s", "b"), line("s", "d"), *ties],
        [load("b", 100)],
        switches=tuple(Switch(tie.name, tie.name, 900.0, normally_open=True) for tie in ties),
    )
    study = scenario(grid, faults=[Fault("branch", "s-a"), Fault("branch", "s-b")])
    found = causes(study, {0: [CloseSwitch("a-d"), CloseSwitch("a-b")]})
    assert found == kwh({Reason(Cause.SWITCH, "a-b"): 25})


def test_a_limit_names_the_switch_that_will_end_it():
    study = cut_off(tie_s=1800.0, sops=(Sop("X", ("a", "b"), 400.0, loss=0.0),))
    found = causes(study, {0: [*FORM, CloseSwitch("T")]})
    assert found == kwh({Reason(Cause.CONVERTER, "X@a", until="T"): 100})


def test_a_tie_left_open_is_a_choice():
    assert causes(cut_off(tie_s=30.0)) == kwh({CHOICE: 600})


def test_an_sop_left_off_is_a_choice():
    assert causes(cut_off(sops=(Sop("X", ("a", "b"), 2000.0),))) == kwh({CHOICE: 600})


def test_a_cap_far_from_any_limit_is_a_choice():
    study = cut_off(tie_s=0.0, feeder={"rating_kva": 1000})
    assert causes(study, {0: [CloseSwitch("T"), CapLoad("a", 450)]}) == kwh({CHOICE: 150})


@pytest.mark.parametrize("caps", [[], [CapLoad("a", 398)]], ids=["protection", "controller"])
def test_a_full_line_is_the_cause_whoever_sheds(caps):
    study = cut_off(tie_s=0.0, feeder={"rating_kva": 400})
    found = causes(study, {0: [CloseSwitch("T"), *caps]})
    assert found == kwh({Reason(Cause.LINE, "s-b"): 201})


def test_a_tie_left_open_because_the_line_behind_it_is_full():
    study = cut_off(tie_s=30.0, feeder={"rating_kva": 400}, loads=[load("b", 398)])
    assert causes(study) == kwh({Reason(Cause.LINE, "s-b"): 600})


def test_a_line_full_of_exported_power_is_no_cause():
    grid = network(
        [line("s", "a", rating_kva=400)], [load("a", 100)], generators=(Generator("G", "a", 398),)
    )
    assert causes(scenario(grid), {0: [CapLoad("a", 0)]}) == kwh({CHOICE: 100})


def test_low_voltage():
    # Through 20 ohm at 10 kV, 0.95 pu is reached at 9.5 kV x 0.5 kV / 20 ohm = 237.5 kW.
    study = cut_off(tie_s=0.0, feeder={"r_ohm": 19.9, "x_ohm": 0.0}, limits_pu=(0.95, 1.05))
    found = causes(study, {0: [CloseSwitch("T")]})
    assert found == kwh({Reason(Cause.VOLTAGE, "a"): 600 - 237.5})


def test_low_voltage_on_another_feeder_is_no_cause():
    grid = network(
        [line("s", "a", 20.0, 0.0), line("s", "b")],
        [load("a", 237), load("b", 100)],
        voltage_limits_pu=(0.95, 1.05),
    )
    assert causes(scenario(grid), {0: [CapLoad("b", 0)]}) == kwh({CHOICE: 100})


def test_an_island_tripped_on_high_voltage():
    grid = network([line("s", "a")], [load("a", 600)], voltage_limits_pu=(0.9, 0.95))
    assert causes(scenario(grid)) == kwh({Reason(Cause.VOLTAGE, "a"): 600})


def test_a_forming_terminal_at_its_rating():
    study = cut_off(sops=(Sop("X", ("a", "b"), 400.0, loss=0.0),))
    assert causes(study, {0: FORM}) == kwh({Reason(Cause.CONVERTER, "X@a"): 200})


def test_the_feeding_terminal_fills_first_when_it_carries_the_losses():
    # Each terminal loses 5%, so 400 kVA in gives 400 x 0.95 / 1.05 kW out.
    study = cut_off(sops=(Sop("X", ("a", "b"), 400.0, loss=0.05),))
    found = causes(study, {0: FORM})
    assert found == kwh({Reason(Cause.CONVERTER, "X@b"): 600 - 400 * 0.95 / 1.05})


def test_a_limit_is_followed_back_through_an_sop():
    study = cut_off(feeder={"rating_kva": 400}, sops=(Sop("X", ("a", "b"), 2000.0, loss=0.0),))
    assert causes(study, {0: FORM}) == kwh({Reason(Cause.LINE, "s-b"): 200})


def test_a_truck_at_full_power_is_a_converter_rating():
    found = causes(on_a_truck(400.0, 5000.0), {0: FORM[1:]})
    assert found == kwh({Reason(Cause.CONVERTER, "MES"): 200})


@pytest.mark.parametrize("caps", [[], [CapLoad("a", 300)]], ids=["drained", "eked out"])
def test_a_small_battery_is_stored_energy(caps):
    found = causes(on_a_truck(1000.0, 300.0), {0: [*FORM[1:], *caps]})
    assert found == kwh({Reason(Cause.ENERGY, "MES"): 300})


def test_a_battery_that_is_spared_is_a_choice():
    found = causes(on_a_truck(1000.0, 5000.0), {0: [*FORM[1:], CapLoad("a", 300)]})
    assert found == kwh({CHOICE: 300})


def test_stored_energy_is_lacking_until_the_truck_arrives():
    found = causes(on_a_truck(1000.0, 5000.0, "depot"), {0: [*FORM[1:], SendTruck("MES", "X")]})
    assert found == kwh({Reason(Cause.ENERGY): 150})


def test_each_area_between_switches_has_its_own_causes():
    grid = network(
        [line(*ends) for ends in ("sa", "ab", "bc", "sd", "cd")],
        [load("a", 100), load("b", 200), load("c", 400)],
        switches=(Switch("T", "c-d", 900.0, normally_open=True),),
    )
    study = scenario(grid, faults=[Fault("branch", "s-a"), Fault("branch", "a-b")])
    blocks = dark_blocks(history_of(study, {0: [CloseSwitch("T")]}))
    assert [(block.buses, block.demand_kwh, block.unserved_kwh) for block in blocks] == [
        (["b", "c"], 600, {Reason(Cause.SWITCH, "T"): 150}),
        (["a"], 100, {NO_PATH: 100}),
    ]


@pytest.mark.parametrize("seed", range(3))
def test_every_unserved_kwh_has_exactly_one_cause(seed):
    recording = run(two_feeders(), Reckless(), seed=seed)
    blocks = dark_blocks(History(recording.scenario, recording.tables))
    explained_kwh = math.fsum(block.kwh_from(cause) for block in blocks for cause in Cause)
    assert explained_kwh == pytest.approx(recording.totals.unserved_kwh, abs=0.05)
    assert explained_kwh > 0


def test_a_block_whose_whole_load_would_overload_a_line():
    # With c and the mill s-d carries 600 kW, and with b it would carry 1000 of its 900.
    found = causes(town(), {0: [OpenSwitch("S"), CloseSwitch("T", 45)]})
    assert found[Reason(Cause.TOO_LARGE, "the rating of branch s-d")] == kwh(400)
    assert causes(town(tie_kva=1200)) == kwh({CHOICE: 800})


@pytest.mark.parametrize(("least_pu", "fits"), [(0.955, True), (0.97, False)])
def test_a_block_whose_whole_load_would_pull_the_voltage_down(least_pu, fits):
    # The sum of (r P + x Q) / V^2 is 0.019 pu up to c alone, and 0.035 to 0.039 pu with b.
    study = town(tie_kva=2000)
    study = with_case(study, network=replace(study.case.network, voltage_limits_pu=(least_pu, 1.1)))
    too_large = {CHOICE: 400, Reason(Cause.TOO_LARGE, "the voltage at bus b"): 400}
    assert causes(study) == kwh({CHOICE: 800} if fits else too_large)


def test_the_surge_counts_in_a_blocks_size():
    found = causes(town(tie_kva=1200, cold_load=COLD))
    assert found == kwh({CHOICE: 400, Reason(Cause.TOO_LARGE, "the rating of branch s-d"): 400})


def test_a_whole_load_that_has_no_room_stays_off():
    script = {0: [SwitchLoad("mill", False), OpenSwitch("S"), CloseSwitch("T", 45)]}
    found = causes(town(tie_kva=580), script)
    assert found[Reason(Cause.TOO_LARGE, "the rating of branch s-d")] == kwh(
        400 + 100 * 3555 / 3600
    )


def test_a_tripped_breaker_is_named_with_its_limit():
    found = causes(town(), {0: [CloseSwitch("T")]})
    assert found[Reason(Cause.TRIPPED, "B2 (branch overload at s-d)")] == kwh(1000 * 3570 / 3600)


def test_a_fault_keeps_its_feeder_dark_until_it_is_isolated_and_the_breaker_closed():
    found = causes(town(isolation="switched", tie_kva=2000), {0: [OpenSwitch("A", 900)]})
    assert found == kwh(
        {
            Reason(Cause.FAULT, "branch a-b"): 900 / 4,
            Reason(Cause.TRIPPED, "B1 (a fault)"): 100 * 3 / 4,
            CHOICE: 800 * 3 / 4,
        }
    )
