"""`bilevel` with crews in the simulated world. Each expected time follows from the drives."""

import math
from dataclasses import replace

import pytest

import relight
from scenarios.model.case import Scenario
from scenarios.model.crews import Crew
from scenarios.model.events import Fault, FaultOccurs, FaultRepaired, RoadChanges
from scenarios.model.network import Switch
from scenarios.model.units import Engine
from solvers.upper_level import plan_restoration
from tests.support.local_sources import eight_repairs, lawful_run
from tests.support.world import line, load, logged, network, roads, scenario, with_case

SPUR_A, SPUR_B = Fault("branch", "m-a", 1000.0), Fault("branch", "n-b", 500.0)
TIE = Switch("T", "n-a", 200.0, True, "manual")
STREETS = roads(("S", "M", 600), ("S", "N", 300), ("M", "N", 700))


def spurs(*faults, events=(), does=(("repair", "switch"),), tie=None, drives=True, **fields):
    """Spur m-a has 400 kW and n-b 100 kW. Crews start at S, 600 s from m and 300 s from n."""
    lines = [line(*ends) for ends in ("sm", "ma", "sn", "nb", *["na"] * bool(tie))]
    grid = network(lines, [load("a", 400), load("b", 100)], switches=(tie,) * bool(tie))
    crews = (Crew(f"C{at}", "S" if drives else None, own) for at, own in enumerate(does))
    if drives:
        fields["roads"] = replace(STREETS, sites={"s": "S", "m": "M", "n": "N", "a": "M", "b": "N"})
    return scenario(grid, faults=faults, events=events, crews=tuple(crews), **fields)


def roads_change(time_s, factor, *streets):
    return RoadChanges(time_s, tuple(x for a, b in streets for x in ((a, b), (b, a))), factor)


def done(study):
    """When each repair and operation ends, in whole seconds, and who does it."""
    events = lawful_run(study).events
    rows = events[events.kind.isin(["repair", "switch"]) & (events.by != "")]
    return [(round(x.time_s), x.element, x.by) for x in rows.itertuples()]


def test_without_roads_the_most_load_for_the_time_comes_first():
    assert done(spurs(SPUR_A, SPUR_B, drives=False)) == [(1000, "m-a", "C0"), (1500, "n-b", "C0")]


def test_each_crew_keeps_to_its_skill():
    study = spurs(
        replace(SPUR_A, repair_s=9000.0), SPUR_B, does=[("switch",), ("repair",)], tie=TIE
    )
    assert done(study) == [(500, "T", "C0"), (800, "n-b", "C1")]


@pytest.mark.parametrize(
    ("skill", "jobs"), [("repair", [(1600, "m-a", "C0")]), ("switch", [(500, "T", "C0")])]
)
def test_a_job_that_no_crew_can_do_is_not_counted_on(skill, jobs):
    assert done(spurs(SPUR_A, does=[(skill,)], tie=TIE)) == jobs


def test_a_road_that_closes_ahead_changes_the_order():
    """The way to M now leads past N, where a short repair pays."""
    faults, closure = (SPUR_A, replace(SPUR_B, repair_s=300.0)), roads_change(100.0, math.inf, "XM")
    streets = roads(("S", "X", 200), ("X", "M", 100), ("S", "N", 300), ("M", "N", 700))
    study = spurs(*faults, duration_s=5400.0)
    study = with_case(study, roads=replace(streets, sites=study.case.roads.sites))
    assert [name for _, name, _ in done(study)] == ["m-a", "n-b"]
    assert [name for _, name, _ in done(replace(study, events=(closure,)))] == ["n-b", "m-a"]


def test_a_crew_leaves_its_work_for_a_graver_fault_and_comes_back():
    """It has worked 100 s of 3000 when the larger load goes dark, 700 s away."""
    slow, second = replace(SPUR_B, repair_s=3000.0), FaultOccurs(400.0, SPUR_A)
    study = spurs(slow, events=[second], duration_s=7200.0)
    assert done(study) == [(2100, "m-a", "C0"), (5700, "n-b", "C0")]


@pytest.mark.parametrize("opens_s", [1000.0, math.inf])
def test_a_fault_that_no_road_leads_to_waits_until_one_does(opens_s):
    events = [roads_change(0.0, math.inf, "SM", "MN"), roads_change(opens_s, 1.0, "MN")]
    study = spurs(SPUR_A, SPUR_B, events=[x for x in events if x.time_s < math.inf])
    assert done(study) == [(800, "n-b", "C0"), *[(2700, "m-a", "C0")] * (opens_s < math.inf)]


def test_a_tie_that_no_road_leads_to_is_closed_once_one_does():
    events = [roads_change(0.0, math.inf, "SN", "MN"), roads_change(1000.0, 1.0, "SN")]
    study = spurs(replace(SPUR_A, repair_s=None), events=events, tie=TIE)
    assert done(study) == [(1500, "T", "C0")]


@pytest.mark.parametrize("drive_s", [3000.0, math.inf])
def test_of_two_ties_the_one_that_the_crew_can_get_to_is_closed(drive_s):
    """Tie U from m would lose less than T, but M is far away or cut off."""
    study = spurs(replace(SPUR_A, repair_s=None), tie=TIE)
    grid, streets = study.case.network, roads(("S", "N", 300), ("S", "M", 3000))
    better = replace(line("m", "a", 0.01, 0.01), name="U")
    grid = replace(
        grid,
        branches=(*grid.branches, better),
        switches=(replace(TIE, name="U", branch="U"), TIE),
    )
    study = with_case(study, network=grid, roads=replace(streets, sites=study.case.roads.sites))
    closure = [roads_change(0.0, math.inf, "SM")] * math.isinf(drive_s)
    assert done(replace(study, events=tuple(closure))) == [(500, "T", "C0")]


def test_a_manual_operation_that_waits_for_its_turn_is_not_put_off_from_call_to_call():
    """Both crews are ready at 2100 s, and the control room confirms one operation in 30 s."""
    faults = (replace(each, repair_s=None) for each in (SPUR_A, SPUR_B))
    tie = replace(TIE, operating_s=1800.0)
    study = spurs(*faults, does=[("switch",)] * 2, tie=tie, switching="stepwise")
    grid = study.case.network
    grid = replace(
        grid,
        branches=(*grid.branches, replace(line(*"nb"), name="U")),
        switches=(tie, replace(tie, name="U", branch="U")),
    )
    assert [job[:2] for job in done(with_case(study, network=grid))] == [(2100, "T"), (2130, "U")]


@pytest.mark.parametrize("drive_s", [300.0002, 300.0006])
def test_a_remote_switch_acts_at_the_same_instant_as_a_crews_whatever_the_rounding(drive_s):
    """After its repair the crew closes T, which relieves the weak remote tie R."""
    faults = replace(SPUR_A, repair_s=None), replace(SPUR_B, repair_s=10.0004)
    study = spurs(*faults, tie=replace(TIE, operating_s=1000.0004))
    grid, weak = study.case.network, replace(line("s", "a", rating_kva=100), name="R")
    switches = (*grid.switches, Switch("R", "R", 30.0, True))
    grid = replace(grid, branches=(*grid.branches, weak), switches=switches)
    streets = replace(roads(("S", "N", drive_s), ("S", "M", 600)), sites=study.case.roads.sites)
    _, one, other = logged(lawful_run(with_case(study, network=grid, roads=streets)), "switch")
    assert {one[1], other[1]} == {"R", "T"}
    assert one[0] == other[0]


def test_a_fault_is_isolated_by_hand_first_where_that_frees_the_load_before_it():
    """The breaker has tripped. The 400 kW at m wait for switch I, or else for the long repair."""
    switches = Switch("CB", "s-m", trips=True), Switch("I", "m-a", 200.0, kind="manual")
    grid = network([line(*"sm"), line(*"ma")], [load("m", 400), load("a", 50)], switches=switches)
    faults = [replace(SPUR_A, repair_s=2000.0)]
    study = scenario(grid, faults=faults, crews=(Crew("C0"),), isolation="switched")
    assert done(study)[0] == (200, "I", "C0")


def test_a_switch_that_stays_closed_through_a_repair_does_not_raise_the_bound():
    switches = Switch("CB", "s-m", trips=True), Switch("I", "m-a", 200.0, kind="manual")
    grid = network([line(*"sm"), line(*"ma")], [load("m", 400), load("a", 50)], switches=switches)
    crews = (Crew("C0", does=("repair",)),)
    case = scenario(grid, faults=[SPUR_A], crews=crews, isolation="switched").case
    plan = plan_restoration(case, case.forecast)
    assert plan.cost_usd.switching == case.costs.switch_operation
    assert 0 <= plan.gap < 0.01


def test_a_tie_is_closed_to_save_fuel():
    engine = Engine("G", "a", 500.0, 600.0, True, 0.5)
    study = spurs(replace(SPUR_A, repair_s=None), tie=TIE, engines=(engine,))
    assert lawful_run(study).totals.fuel_kwh == pytest.approx(400 * 500 / 3600, abs=0.1)


def test_a_fault_inside_what_is_already_out_of_use_is_repaired_too():
    events = [FaultOccurs(100.0, SPUR_A)]
    study = spurs(Fault("bus", "a", 500.0), events=events, drives=False)
    assert max(done(study))[0] == 1500


def test_a_fault_that_gets_a_repair_time_later_is_repaired():
    events = [FaultRepaired(50.0, SPUR_B), FaultOccurs(50.0, SPUR_B)]
    study = spurs(replace(SPUR_B, repair_s=None), events=events, drives=False)
    assert done(study)[-1] == (550, "n-b", "C0")


def test_a_crew_goes_on_at_once_when_an_event_repairs_its_fault():
    study = spurs(SPUR_A, SPUR_B, events=[FaultRepaired(700.0, SPUR_A)])
    assert done(study)[-1] == (1900, "n-b", "C0")


def test_the_order_of_a_plan_and_of_a_run_names_the_crew():
    study = spurs(replace(SPUR_A, repair_s=9000.0), does=[("repair",), ("switch",)], tie=TIE)
    for result in (relight.plan(study), relight.run(study, controller="bilevel")):
        assert result.order.query("action == 'close'").by.tolist() == ["C1"]


def test_two_days_of_repairs_take_far_fewer_intervals_than_the_control_has():
    faults = replace(SPUR_A, repair_s=20 * 3600.0), replace(SPUR_B, repair_s=21 * 3600.0)
    case = spurs(*faults, duration_s=48 * 3600.0).case
    plan = plan_restoration(case, case.forecast)
    assert case.duration_s / case.interval_s == 192
    assert len(plan.points["expected"]) < 192 / 4
    unserved_kwh = 400 * (20 + 600 / 3600) + 100 * (41 + 1300 / 3600)
    assert plan.cost_usd.unserved == pytest.approx(unserved_kwh * case.costs.unserved_per_kwh)


@pytest.mark.parametrize(
    ("crews", "drives", "optimum_kwh"),
    [(1, False, 33_985), (2, False, 20_520), (3, False, 16_110), (1, True, 38_949)],
)
def test_repairs_are_done_in_the_enumerated_best_order(shared_data, crews, drives, optimum_kwh):
    recording = lawful_run(Scenario(eight_repairs(shared_data, crews, drives=drives)))
    assert recording.totals.unserved_kwh == pytest.approx(optimum_kwh, abs=0.5)
