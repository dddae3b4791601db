"""The bound from whole trees, against optima that are found by trying everything."""

import math

import pytest

from solvers.backends.effort import Effort
from solvers.bounds.bound import lower_bound_usd
from solvers.network.grid import PlanningGrid
from solvers.network.situation import Situation
from solvers.problem.restoration import Problem
from tests.support.local_sources import cheapest_usd, random_local_case
from tests.support.optimiser import cheapest_by_enumeration, random_case, rounding_usd
from tests.support.real_grids import Enumeration, random_real_case


def seeds(count):
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 0)) for seed in range(count)]


def problem_of(case, stages=None):
    return Problem.to_the_end(PlanningGrid(case, Situation.at_outset(case)), case.forecast, stages)


def bound_of(problem, work=math.inf, plan_usd=math.inf):
    effort = Effort()
    effort.allow(work)
    return lower_bound_usd(problem, effort, plan_usd=plan_usd, gap=0.0)


def assert_below(case, stages, optimum_usd):
    """The search is told of a dearer plan, so that it does not stop at the optimum."""
    bound_usd = bound_of(problem_of(case, stages), plan_usd=2 * optimum_usd)
    assert bound_usd <= optimum_usd + 10 * rounding_usd(case)
    return bound_usd


@pytest.mark.parametrize("seed", seeds(6))
@pytest.mark.parametrize(
    ("stages", "shape"),
    [(1, {"sops": 2}), (2, {"sops": 0}), (1, {"truck": True, "intervals": 2, "outlooks": 1})],
)
def test_no_plan_of_the_papers_world_is_cheaper(seed, stages, shape):
    case = random_case(seed, **shape)
    assert_below(case, stages, cheapest_by_enumeration(case, stages))


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize(
    "shape",
    [
        {"outlooks": 2},
        {"shedding": ("whole", "none"), "cold": True, "isolation": "switched"},
        {"shedding": ("none", "partial"), "cold": True, "switching": "stepwise", "sop": True},
    ],
)
def test_no_plan_of_a_real_grid_is_cheaper(seed, shape):
    case = random_real_case(seed, **shape)
    assert_below(case, 1, Enumeration(case).cheapest_usd(1))


@pytest.mark.parametrize("seed", seeds(2))
@pytest.mark.parametrize("shedding", ["partial", "none"])
@pytest.mark.parametrize("kind", ["engine", "battery", "follower", "dock"])
def test_no_plan_with_local_sources_is_cheaper(kind, shedding, seed):
    case = random_local_case(seed, kind, shedding)
    assert_below(case, 1, cheapest_usd(case))
