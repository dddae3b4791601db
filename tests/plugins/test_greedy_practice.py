"""Greedy under block loads, cold load, stepwise switching and switched isolation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from controllers.discovery.registry import make_controller
from scenarios.model.case import Uncertainty
from scenarios.model.cold_load import ColdLoad
from scenarios.model.devices import Sop, Truck
from scenarios.model.events import Fault, FaultOccurs, FaultRepaired, SwitchSticks
from scenarios.model.network import Switch
from scenarios.model.profiles import Forecast, Profiles
from simulators.orchestration.cosim import simulate
from tests.support.greedy import block, greedy, lit, manual, random_practice, study
from tests.support.plugins import (
    completed,
    line,
    logged,
    roads,
    served_kw,
    tie,
)


def fork(kva, loads, **more):
    """Bus a and its spurs x and y lose their feeder. A tie leads to b, which can take `kva`."""
    lines = [line("grid", "a"), line("a", "x"), line("a", "y")]
    lines += [line("grid", "b", kva), line("a", "b")]
    switches = [Switch("SX", "a-x"), Switch("SY", "a-y"), tie("T", "a-b")]
    return study(lines, loads, ["grid-a"], switches=switches, **more)


def with_curve(scenario, levels):
    """The loads follow these levels, one for each quarter of an hour."""
    curve = Profiles(900.0 * np.arange(len(levels)), {"flat": np.array(levels, float)})
    case = replace(scenario.case, forecast=Forecast.certain(curve))
    return replace(scenario, case=case, actual=curve)


@pytest.mark.parametrize(("x", "y", "dark"), [(1, 3, "SX"), (3, 1, "SY")])
def test_sectionalises_first_and_picks_up_the_more_valuable_block(x, y, dark):
    recording = greedy(fork(600, [block("a", 100), block("x", 400, x), block("y", 400, y)]))
    assert logged(recording, "switch") == [(30, dark, "opened"), (60, "T", "closed")]


def test_operations_end_together_unless_switching_is_stepwise():
    loads = [block("a", 100), block("x", 400), block("y", 400, 2)]
    recording = greedy(fork(600, loads, switching="together"))
    assert logged(recording, "switch") == [(30, "SX", "opened"), (30, "T", "closed")]


def test_leaves_dark_what_cannot_hold():
    recording = greedy(fork(600, [block("a", 700), block("x", 100)]))
    assert logged(recording, "switch") == []


def test_keeps_a_margin_where_the_load_is_uncertain():
    loads = [block("a", 500), block("x", 90)]
    assert lit(greedy(fork(600, loads)), 600) == {"a", "x"}
    assert lit(greedy(fork(600, loads, uncertainty=Uncertainty())), 600) == {"a"}


def test_drops_a_block_before_the_peak_and_picks_it_up_after():
    scenario = fork(600, [block("a", 300), block("x", 200)], hours=2)
    recording = greedy(with_curve(scenario, [1, 1, 1, 1.5, 1.5, 1, 1, 1]))
    assert [lit(recording, x) for x in (1800, 2700, 4600)] == [{"a", "x"}, {"a"}, {"a", "x"}]


def test_switches_whole_loads_by_priority():
    loads = [block("a", 250, priority, "whole", f"p{priority}") for priority in (2, 1, 3)]
    recording = greedy(fork(600, loads))
    assert lit(recording, 60) == lit(recording, 3000) == {"p2", "p3"}


def test_trims_partial_load_to_make_room_for_a_dearer_block():
    recording = greedy(fork(600, [block("a", 500, 1, "partial"), block("x", 400, 2)]))
    assert served_kw(recording, 30) == approx({"a": 200, "x": 400}, abs=2)


def test_leaves_a_block_dark_for_dearer_partial_load():
    recording = greedy(fork(600, [block("a", 500, 5, "partial"), block("x", 400)]))
    assert served_kw(recording, 600) == approx({"a": 500, "x": 0})


def test_picks_up_the_next_block_as_the_surge_decays():
    cold = ColdLoad(peak=2, hold_s=600, decay_s=600, build_s=0)
    loads = [block("x", 300, 2, cold_load=cold), block("y", 200, cold_load=cold)]
    recording = greedy(fork(800, loads))
    # There is room for 400 kW once 300 kW x exp(-t / 600 s) of surge has fallen to 100 kW.
    room_s = 60 + 600 + 600 * math.log(3)
    *_, (time_s, switch, _) = logged(recording, "switch")
    assert switch == "SY"
    assert room_s <= time_s <= room_s + 330
    assert lit(recording, time_s) == {"x", "y"}


def test_restores_the_most_valuable_area_first():
    lines = [line(*ends) for bus in "xyz" for ends in (("grid", bus), (bus, "b"))]
    loads = [block("x", 100), block("y", 300), block("z", 50, priority=4)]
    faulted, ties = [f"grid-{x}" for x in "xyz"], [tie(x.upper(), f"{x}-b") for x in "xyz"]
    recording = greedy(study([*lines, line("grid", "b")], loads, faulted, switches=ties))
    assert [each[:2] for each in logged(recording, "switch")] == [(30, "Y"), (60, "Z"), (90, "X")]


def crowded_neighbour(dark, healthy, **more):
    """Bus a fits on feeder b only once z has moved from there to feeder c."""
    lines = [line("grid", "a"), line("grid", "b", 505), line("b", "z"), line("grid", "c")]
    lines += [line("a", "b"), line("z", "c")]
    switches = [Switch("S", "b-z"), tie("TB", "a-b"), tie("TC", "z-c")]
    return study(lines, [dark, healthy], ["grid-a"], switches=switches, **more)


def test_moves_healthy_load_with_the_shortest_break():
    recording = greedy(crowded_neighbour(block("a", 400), block("z", 500)))
    assert [each[:2] for each in logged(recording, "switch")] == [(30, "S"), (60, "TC"), (90, "TB")]
    assert recording.totals.unserved_kwh == approx((400 * 90 + 500 * 30) / 3600)


@pytest.mark.parametrize(("priority", "moves"), [(1, True), (5, False)])
def test_moves_healthy_load_only_where_that_pays_for_its_interruption(priority, moves):
    # An hour of 10 kW is 10 kWh, and 30 s of 500 kW are 4.2 kWh.
    recording = greedy(crowded_neighbour(block("a", 10), block("z", 500, priority)))
    assert bool(logged(recording, "switch")) == moves


def test_does_not_move_the_section_from_which_an_sop_holds_up_another_feeder():
    # Bus a would fit on c with z moved to d. But while z is dark, b overloads its own feeder.
    lines = [line("grid", "a"), line("grid", "b", 300), line("grid", "c", 450), line("c", "z")]
    lines += [line("grid", "d"), line("a", "c"), line("z", "d")]
    more = {"switches": [Switch("S", "c-z"), tie("TA", "a-c"), tie("TD", "z-d")]}
    more["sops"] = (Sop("P", ("b", "z"), 500),)
    loads = [block("a", 400), block("b", 400), block("z", 100)]
    recording = greedy(study(lines, loads, ["grid-a"], **more))
    assert all({"b", "z"} <= lit(recording, time_s) for time_s in (30, 60, 3000))


def chain(near=Switch, **more):
    """A feeder of five buses with a tie at its end. `near` makes the switches round bus c."""
    lines = [line(*ends) for ends in zip(["grid", *"abcd"], "abcde", strict=True)]
    lines += [line("grid", "n"), line("e", "n")]
    switches = [Switch("CB", "grid-a", trips=True), Switch("AB", "a-b"), Switch("DE", "d-e")]
    switches += [near("BC", "b-c"), near("CD", "c-d"), tie("T", "e-n")]
    loads = [block(bus, kw) for bus, kw in zip("abcde", (300, 200, 100, 100, 100), strict=True)]
    scenario = study(lines, loads, [], switches=switches, isolation="switched", **more)
    return replace(scenario, case=replace(scenario.case, faults=(Fault("bus", "c"),)))


def test_isolates_recloses_and_restores():
    steps = [each[:2] for each in logged(greedy(chain()), "switch")]
    assert steps == [(30, "BC"), (60, "CB"), (90, "CD"), (120, "T")]


def test_isolates_by_remote_switches_and_narrows_the_dark_area_by_hand():
    recording = greedy(chain(near=manual))
    assert lit(recording, 120) == lit(recording, 1799) == set("ae")
    assert lit(recording, 1830) == set("abde")


def test_isolates_further_out_when_a_switch_sticks():
    recording = greedy(chain(events=[SwitchSticks(0, "BC")]), refused=["BC"])
    assert lit(recording, 300) == set("ade")


def test_follows_a_later_fault_and_a_repair():
    events = [FaultOccurs(600, Fault("bus", "b")), FaultRepaired(1200, Fault("bus", "c"))]
    recording = greedy(chain(events=events))
    assert [lit(recording, x) for x in (500, 1100, 1400)] == [set("abde"), set("ade"), set("acde")]


def test_keeps_its_order_when_commands_arrive_late():
    recording = greedy(chain(near=manual), latency_s=100)
    assert lit(recording, 3000) == set("abde")


def test_does_not_reclose_onto_an_overload_for_ever():
    class Misinformed(type(make_controller("greedy"))):
        def reset(self, case, seed):
            super().reset(fork(650, loads).case, seed)

    loads = [block("a", 400), block("x", 200)]
    recording = simulate(fork(550, loads), Misinformed(), seed=0)
    assert 0 < len(logged(recording, "trip")) < 10
    assert lit(recording, 900) == lit(recording, 3500) == {"a"}


def stranded(loads, **devices):
    """Bus a and its spur x lose their feeder, and have no tie."""
    lines = [line("grid", "a"), line("a", "x"), line("grid", "b")]
    return study(lines, loads, ["grid-a"], switches=[Switch("SX", "a-x")], **devices)


def test_an_sop_forms_an_island_once_it_is_small_enough():
    scenario = stranded([block("a", 300), block("x", 300)], sops=(Sop("P", ("a", "b"), 500),))
    recording = greedy(scenario)
    assert (lit(recording, 29), lit(recording, 30)) == (set(), {"a"})


def test_pools_an_sop_and_a_tie_where_neither_holds_the_next_block():
    lines = [line("grid", bus) for bus in "axb"] + [line("grid", "c", 500)]
    lines += [line("a", "c"), line("a", "x")]
    more = {"switches": [tie("TC", "a-c"), tie("TX", "a-x")], "sops": (Sop("P", ("a", "b"), 500),)}
    recording = greedy(
        study(lines, [block("a", 400), block("x", 400)], ["grid-a", "grid-x"], **more)
    )
    assert (lit(recording, 0), lit(recording, 60)) == ({"a"}, {"a", "x"})


def test_a_truck_holds_the_block_that_it_can_carry():
    devices = {
        "sops": (Sop("P", ("a",), 900, road_node="J"),),
        "trucks": (Truck("M", "depot", 400, 300),),
        "roads": roads(("depot", "J", 5)),
    }
    recording = greedy(stranded([block("a", 300), block("x", 300)], hours=2, **devices))
    assert (lit(recording, 400), lit(recording, 7000)) == ({"a"}, set())


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(each, marks=pytest.mark.slow) for each in range(4, 32))]
)
def test_random_cases_trip_nothing_and_cost_no_more_than_doing_nothing(seed):
    scenario = random_practice(seed)
    cost_usd = greedy(scenario).totals.cost_usd.total
    assert cost_usd <= completed(scenario, "none").totals.cost_usd.total + 1e-6
