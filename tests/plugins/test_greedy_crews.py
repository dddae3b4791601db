"""Greedy with crews that repair faults and work manual switches."""

from dataclasses import replace

import pytest
from pytest import approx

from scenarios.model.case import Scenario
from scenarios.model.crews import Crew
from scenarios.model.events import Fault, FaultOccurs
from scenarios.model.network import Switch
from tests.support.greedy import block, greedy, lit, manual, study
from tests.support.local_sources import eight_repairs
from tests.support.plugins import line, logged, roads, served_kw

HOUR_S = 3600.0
ONE, TWO = (Crew("C1"),), (Crew("C1"), Crew("C2"))


def damaged(lines, loads, repair_hours, crews=ONE, **more):
    """A study of eight hours. A fault whose name has no dash is at a bus."""
    scenario = study(lines, loads, [], crews=crews, **{"hours": 8} | more)
    faults = tuple(
        Fault("branch" if "-" in name else "bus", name, hours and hours * HOUR_S)
        for name, hours in repair_hours.items()
    )
    return replace(scenario, case=replace(scenario.case, faults=faults))


def star(kw):
    """Spurs without switches, all at the bus h."""
    lines = [line("grid", "h"), *(line("h", bus) for bus in kw)]
    return lines, [block(bus, kw[bus], 1, "partial") for bus in kw]


def repaired(recording):
    events = logged(recording, "repair")
    return [(time_s / HOUR_S, name) for time_s, name, detail in events if "repaired" in detail]


def switched(recording):
    return [each[:2] for each in logged(recording, "switch")]


def test_repairs_first_what_restores_the_most_load_per_hour():
    scenario = damaged(*star({"a": 300, "b": 200, "c": 100}), {"h-a": 2, "h-b": 1, "h-c": 1})
    assert repaired(greedy(scenario)) == [(1, "h-b"), (3, "h-a"), (4, "h-c")]


def test_a_fault_behind_another_comes_after_it():
    lines, loads = star({"a": 10, "b": 100})
    lines, loads = [*lines, line("a", "z")], [*loads, block("z", 900)]
    recording = greedy(damaged(lines, loads, {"a-z": 1, "h-a": 1, "h-b": 1}))
    assert repaired(recording) == [(1, "h-b"), (2, "h-a"), (3, "a-z")]


@pytest.mark.parametrize("first", ["h-a", "a"])
def test_faults_with_no_load_between_them_count_together(first):
    lines, loads = star({"a": 0, "b": 100})
    lines, loads = [*lines, line("a", "z")], [*loads, block("z", 900)]
    recording = greedy(damaged(lines, loads, {"a-z": 1, first: 1, "h-b": 1}))
    assert repaired(recording)[-1] == (3, "h-b")


def test_crews_share_a_zone_that_one_could_not_repair_in_time():
    lines = [line("grid", "h"), line("h", "a"), line("a", "x"), line("h", "b")]
    more = {"switches": [Switch("SA", "h-a"), Switch("SB", "h-b")], "isolation": "zone"}
    loads = [block("a", 900), block("b", 10)]
    recording = greedy(damaged(lines, loads, {"a": 5, "x": 5, "b": 1}, TWO, **more))
    assert repaired(recording) == [(5, "a"), (5, "x"), (6, "b")]


def on_roads(*links, **sites):
    return replace(roads(*links), sites=sites)


def test_the_nearest_crew_goes():
    streets = on_roads(("far", "H", 30), ("near", "H", 6), h="H")
    crews = Crew("C1", "far"), Crew("C2", "near")
    scenario = damaged(*star({"a": 300}), {"h-a": 1}, crews, roads=streets)
    assert repaired(greedy(scenario)) == [(approx(1.1), "h-a")]


def test_driving_time_counts():
    streets = on_roads(("A", "B", 60), a="A", b="B")
    crews = (Crew("C1", "B"),)
    scenario = damaged(*star({"a": 300, "b": 200}), {"a": 1, "b": 1}, crews, roads=streets)
    assert repaired(greedy(scenario)) == [(1, "b"), (3, "a")]


def test_a_crew_is_called_away_to_a_much_worse_fault():
    events = [FaultOccurs(HOUR_S, Fault("branch", "h-b", HOUR_S))]
    scenario = damaged(*star({"a": 100, "b": 900}), {"h-a": 3}, events=events)
    assert repaired(greedy(scenario)) == [(2, "h-b"), (4, "h-a")]


def tied(loads, hours, crews, kva=600, **more):
    """Bus a and its spur x lose their feeder. A manual tie leads to b, which can take `kva`."""
    lines = [
        line("grid", "h"),
        line("h", "a"),
        line("a", "x"),
        line("grid", "b", kva),
        line("a", "b"),
    ]
    switches = [manual("SX", "a-x"), manual("T", "a-b", normally_open=True), *more.pop("also", [])]
    return damaged(lines, loads, {"h-a": hours}, crews, switches=switches, **more)


def test_closes_a_manual_tie_before_a_long_repair():
    recording = greedy(tied([block("a", 300)], 4, ONE))
    assert (switched(recording), repaired(recording)) == ([(1800, "T")], [(4.5, "h-a")])


def test_sends_nobody_to_a_tie_if_the_repair_is_quicker():
    recording = greedy(tied([block("a", 300)], 0.25, TWO))
    assert (switched(recording), repaired(recording)) == ([], [(0.25, "h-a")])


@pytest.mark.parametrize("switching", ["together", "stepwise"])
@pytest.mark.parametrize(("crews", "closed_s"), [(ONE, 3600), (TWO, 1800)])
def test_opens_by_hand_before_it_closes_by_hand(crews, closed_s, switching):
    recording = greedy(tied([block("a", 400), block("x", 400)], None, crews, switching=switching))
    assert switched(recording) == [(1800, "SX"), (closed_s, "T")]


def test_crews_do_only_what_they_can():
    recording = greedy(tied([block("a", 300)], 4, (Crew("C1", does=("repair",)),)))
    assert (switched(recording), repaired(recording)) == ([], [(4, "h-a")])


def test_one_crew_takes_load_back_from_a_weak_tie_after_the_repair():
    loads = [block("a", 1000, 1, "partial")]
    recording = greedy(tied(loads, 2, ONE, also=[manual("S", "h-a")]))
    assert switched(recording) == [(1800, "T"), (3 * HOUR_S, "T"), (3.5 * HOUR_S, "S")]
    assert served_kw(recording, 3.5 * HOUR_S) == approx({"a": 1000})


def test_one_crew_closes_both_ends_of_a_repaired_line():
    lines, loads = star({"a": 300})
    switches = [manual(end, "h-a", end=end) for end in ("from", "to")]
    recording = greedy(damaged(lines, loads, {"h-a": 1}, switches=switches))
    assert lit(recording, 2 * HOUR_S) == {"a"}


def test_a_crew_isolates_a_fault_and_the_control_room_recloses():
    lines = [line("grid", "a"), line("a", "x")]
    more = {"switches": [manual("S", "a-x")], "isolation": "switched"}
    recording = greedy(damaged(lines, [block("a", 400), block("x", 100)], {"x": 2}, **more))
    lit_then = [lit(recording, x * HOUR_S) for x in (0.49, 0.51, 2.99, 3)]
    assert lit_then == [set(), {"a"}, {"a"}, {"a", "x"}]


@pytest.mark.parametrize("crews", [(), ONE])
def test_sectionalises_ahead_of_a_repair_that_would_trip_the_feeder(crews):
    lines = [line("grid", "h", 600), line("h", "a"), line("a", "x")]
    loads = [block("h", 100), block("a", 300), block("x", 300)]
    recording = greedy(damaged(lines, loads, {"h-a": 1}, crews, switches=[Switch("SX", "a-x")]))
    assert lit(recording, HOUR_S) == {"h", "a"}


def test_keeps_its_order_when_commands_arrive_late():
    recording = greedy(tied([block("a", 400), block("x", 400)], None, TWO), latency_s=100)
    assert lit(recording, HOUR_S) == {"a"}


def unserved_kwh(case):
    scenario = Scenario(case, actual=case.forecast.outlooks[0].profiles)
    return greedy(scenario).totals.unserved_kwh


def test_one_crew_follows_the_best_ratio_at_each_step(shared_data):
    assert unserved_kwh(eight_repairs(shared_data, 1)) == approx(37_600)


@pytest.mark.parametrize(
    ("crews", "drives", "least_kwh"), [(2, False, 20_520), (3, False, 16_110), (1, True, 38_949)]
)
def test_comes_near_the_enumerated_repair_orders(shared_data, crews, drives, least_kwh):
    found_kwh = unserved_kwh(eight_repairs(shared_data, crews, drives=drives))
    assert least_kwh - 1 <= found_kwh <= 1.25 * least_kwh
