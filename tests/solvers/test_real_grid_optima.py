"""The back ends under block loads, cold load, stepwise switching and switched isolation."""

from functools import cache

import pytest

import relight
from scenarios.model.case import Scenario
from tests.support.optimiser import assert_proven, plan_of, rounding_usd
from tests.support.real_grids import Enumeration, baran_wu_blocks, random_real_case

STEPWISE, SWITCHED = {"switching": "stepwise"}, {"isolation": "switched"}
KINDS = {
    "blocks": (2, {"outlooks": 2}),
    "whole": (2, {"shedding": ("whole", "whole", "none")}),
    "cold": (3, {"cold": True}),
    "stepwise": (2, STEPWISE),
    "switched": (2, SWITCHED),
    "all": (2, {"cold": True, "shedding": ("whole", "none"), **STEPWISE, **SWITCHED}),
    "mixed": (2, {"cold": True, "shedding": ("none", "partial", "partial", "none")}),
    "partial": (2, {"cold": True, "shedding": ("partial",), **STEPWISE, **SWITCHED}),
    "sop": (2, {"cold": True, "sop": True, **STEPWISE}),
}
SEEDS = [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 0)) for seed in range(3)]
GAP = 1e-4


@cache
def solved(kind, seed):
    stages, shape = KINDS[kind]
    case = random_real_case(seed, **shape)
    return case, stages, Enumeration(case).cheapest_usd(stages)


@pytest.mark.parametrize("solver", ["auto", "scip"])
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_each_back_end_finds_the_optimum(kind, seed, solver):
    case, stages, optimum_usd = solved(kind, seed)
    plan = plan_of(case, solver=solver, stages=stages, repair=False, gap=GAP)
    optimum = pytest.approx(optimum_usd, rel=2 * GAP, abs=rounding_usd(case))
    if case.has_cold_loads and _longest_order_s(plan) > Enumeration(case).lag_s:
        # The search and the enumeration assume a lag, but a plan pays for its true, longer one.
        assert plan.lower_bound_usd == optimum
        assert plan.objective_usd > optimum_usd or plan.objective_usd == optimum
    else:
        assert plan.objective_usd == optimum
        assert_proven(plan, case, 3 * GAP)


def _longest_order_s(plan):
    return max((step.time_s - plan.stages[step.stage].start_s for step in plan.steps), default=0.0)


@pytest.mark.parametrize("kind", ["blocks", "switched", "stepwise"])
def test_gurobi_finds_the_optimum_of_one_stage(kind):
    pytest.importorskip("gurobipy")
    case = random_real_case(1, **{**KINDS[kind][1], "outlooks": 1})
    plan = plan_of(case, solver="gurobi", stages=1, repair=False, gap=GAP)
    assert plan.objective_usd == pytest.approx(Enumeration(case).cheapest_usd(1), rel=2 * GAP)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_back_ends_agree_on_a_truck_that_carries_blocks(seed):
    case = random_real_case(seed, truck=True, cold=True)
    ours, scip = (plan_of(case, solver=x, stages=2, repair=False) for x in ("auto", "scip"))
    assert ours.objective_usd == pytest.approx(scip.objective_usd, rel=3 * GAP)


@pytest.mark.parametrize(
    ("fault", "factor", "optimum_kw"),
    [
        ("2", 1, 2135),
        ("2", 1.5, 1865),
        ("2", 2, 1565),
        ("5", 1, 3715),
        ("5", 1.5, 3715),
        ("5", 2, 3235),
        ("26", 1, 3715),
        ("26", 1.5, 3715),
        ("26", 2, 3445),
    ],
)
def test_bilevel_reaches_the_enumerated_optima_of_the_33_bus_feeder(
    shared_data, fault, factor, optimum_kw
):
    result = relight.run(
        Scenario(baran_wu_blocks(shared_data, fault, factor)), controller="bilevel"
    )
    served_kw = result.loads.groupby("time_s").served_kw.sum()
    assert served_kw[served_kw.index >= 30].tolist() == pytest.approx(
        [optimum_kw] * (served_kw.index >= 30).sum()
    )
    assert not set(result.events.kind) & {"trip", "shed", "refusal", "solver_failed"}
