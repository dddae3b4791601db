"""The back ends against each other and against trying everything."""

from functools import cache

import pytest

from solvers.backends.effort import Effort
from solvers.decomposition.branching import BranchAndBound
from solvers.decomposition.incumbent import Incumbent
from solvers.decomposition.pricing import Pricer
from solvers.problem.settings import PlanSettings
from solvers.upper_level import solve_whole_model
from tests.support.optimiser import (
    assert_proven,
    cheapest_by_enumeration,
    plan_of,
    problem_of,
    random_case,
    rounding_usd,
)

# Each kind is small enough for the licence that comes with gurobipy.
KINDS = {
    "switches only": (2, {"sops": 0}),
    "sop": (2, {"outlooks": 1}),
    "robust": (2, {"intervals": 2}),
    "two sops": (1, {"intervals": 2, "sops": 2}),
    "three stages": (3, {"intervals": 4, "outlooks": 1, "sops": 0}),
    "parked truck": (2, {"intervals": 2, "outlooks": 1, "truck": True}),
    "moving truck": (1, {"outlooks": 1, "truck": True, "sops": 2}),
}
CASES = [
    pytest.param(kind, seed, marks=[pytest.mark.slow] * (seed > 0))
    for kind in KINDS
    for seed in range(6)
]


@cache
def solved(kind, seed):
    stages, shape = KINDS[kind]
    case = random_case(seed, **shape)
    return case, stages, cheapest_by_enumeration(case, stages)


def assert_within_gap(upper_usd, lower_usd, case, gap):
    assert -rounding_usd(case) <= upper_usd - lower_usd <= gap * upper_usd + rounding_usd(case)


@pytest.mark.parametrize("solver", ["auto", "scip", "gurobi"])
@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_each_back_end_finds_the_optimum(kind, seed, solver):
    if solver == "gurobi":
        pytest.importorskip("gurobipy")
    case, stages, optimum_usd = solved(kind, seed)
    gap = 1e-4
    plan = plan_of(case, solver=solver, stages=stages, repair=False, gap=gap)
    assert_within_gap(plan.objective_usd, optimum_usd, case, gap)
    # SCIP and Gurobi close the gap on a dispatch of their own, whose cones are looser.
    assert_proven(plan, case, gap if solver == "auto" else 2 * gap)


@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_the_bound_never_passes_the_optimum(kind, seed):
    """Straight from the tree, since a plan never shows a bound above its own cost."""
    case, stages, optimum_usd = solved(kind, seed)
    problem = problem_of(case, stages)
    pricer = Pricer(problem.grid, problem.horizon.levels, Effort(), gap=1e-4)
    tree = BranchAndBound(Incumbent(problem, pricer), gap=1e-4)
    bounds_usd = []
    while not tree.finished:
        tree.step()
        bounds_usd.append(tree.lower_bound_usd)
    assert bounds_usd == sorted(bounds_usd)
    assert_within_gap(optimum_usd, bounds_usd[-1], case, 1e-4)


def test_the_whole_model_values_a_plan_as_the_dispatch_does():
    case, stages, optimum_usd = solved("robust", 0)
    settings = PlanSettings(solver="scip", gap=1e-5)
    answer = solve_whole_model(problem_of(case, stages), settings, Effort())
    assert answer.lower_bound_usd == pytest.approx(optimum_usd, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_stages_outlooks_and_a_moving_truck_together(seed):
    case = random_case(seed, intervals=2, truck=True, sops=2)
    plan = plan_of(case, stages=2, repair=False)
    assert_within_gap(plan.objective_usd, cheapest_by_enumeration(case, 2), case, 1e-4)
