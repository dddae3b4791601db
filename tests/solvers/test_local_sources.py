"""Plans with engines, batteries, docks and crews, against enumeration."""

from functools import cache

import pytest

from scenarios.model.profiles import Forecast, Outlook
from scenarios.model.units import Battery, Engine
from solvers.upper_level import plan_restoration
from tests.support.local_sources import (
    cheapest_usd,
    eight_repairs,
    random_local_case,
    with_forming_unit,
)
from tests.support.optimiser import assert_proven, case_of, curves, plan_of
from tests.support.world import line, load, network

GAP = 1e-4


@cache
def solved(kind, shedding, seed):
    case = random_local_case(seed, kind, shedding)
    return case, cheapest_usd(case)


@pytest.mark.parametrize("solver", ["auto", "scip"])
@pytest.mark.parametrize("seed", [0, *(pytest.param(x, marks=pytest.mark.slow) for x in (1, 2))])
@pytest.mark.parametrize("shedding", ["partial", "none"])
@pytest.mark.parametrize("kind", ["engine", "battery", "follower", "dock", "repair"])
def test_each_back_end_finds_the_optimum(kind, shedding, seed, solver):
    case, optimum_usd = solved(kind, shedding, seed)
    plan = plan_of(case, solver=solver, stages=1, repair=False, gap=GAP)
    assert plan.objective_usd == pytest.approx(optimum_usd, rel=3 * GAP)
    assert_proven(plan, case, 10 * GAP)


@pytest.mark.parametrize(("factor", "optimum_kw"), [(1, 2180), (1.5, 1480), (2, 1075)])
def test_an_island_on_one_unit_serves_the_enumerated_optimum(shared_data, factor, optimum_kw):
    case = with_forming_unit(shared_data, factor)
    plan = plan_restoration(case, case.forecast)
    assert plan.point_at(1800).served_kw.sum() == pytest.approx(optimum_kw)


@pytest.mark.parametrize(
    ("crews", "drives", "optimum_kwh"),
    [(1, False, 33_985), (2, False, 20_520), (3, False, 16_110), (1, True, 38_949)],
)
def test_repairs_are_planned_in_the_best_order(shared_data, crews, drives, optimum_kwh):
    case = eight_repairs(shared_data, crews, drives=drives)
    plan = plan_restoration(case, case.forecast)
    assert plan.cost_usd.unserved / case.costs.unserved_per_kwh == pytest.approx(
        optimum_kwh, abs=0.5
    )


@pytest.mark.parametrize("fault", ["s-a", None])
def test_every_unit_gives_its_power_whichever_source_forms(fault):
    grid = network(
        [line(*"sa", 1e-3, 1e-3, rating_kva=100), line(*"ab", 1e-3, 1e-3)], [load("b", 900)]
    )
    engines = tuple(Engine(f"G{n}", "ab"[n % 2], 200, 250, n < 2, 0.4) for n in range(3))
    case = case_of(grid, fault, curves(flat=[1, 1]), engines=engines)
    plan = plan_restoration(case, case.forecast, proof_work=0)
    assert plan.point_at(0).served_kw.sum() == pytest.approx(600 if fault else 700, rel=1e-3)
    assert plan.cost_usd.fuel == pytest.approx(0.4 * 600 / 2, rel=1e-3)


def on_a_battery(forecast):
    """A block load of 200 kW has nothing but a battery with 205 kWh, for an hour."""
    block = load("a", 200, profile="x", shedding="none")
    battery = Battery("B", "a", 300.0, 205.0, 300.0, True, 1.0, 0.0, 1.0, 0.0)
    return case_of(network([line(*"sa")], [block]), "s-a", forecast, storage=(battery,))


def test_headroom_takes_a_batterys_power_and_none_of_its_energy():
    case = on_a_battery(curves(x=[1] * 4))
    plan = plan_restoration(case, case.forecast, headroom=2.5, proof_work=0)
    assert plan.cost_usd.unserved == pytest.approx(0, abs=0.01)


def test_a_battery_that_lasts_only_under_the_expected_load_still_serves_for_a_time():
    """At 240 kW it lasts for three intervals of the four."""
    outlooks = tuple(Outlook(str(x), 0.5, curves(x=[x] * 4)) for x in (0.8, 1.2))
    case = on_a_battery(Forecast(outlooks))
    plan = plan_restoration(case, case.forecast, proof_work=0)
    assert sum(point.served_kw.sum() > 0 for point in plan.points["1.2"]) == 3
