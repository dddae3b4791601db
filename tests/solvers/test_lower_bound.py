"""The bound from whole trees, against optima that are found by trying everything."""

import math
from dataclasses import replace

import numpy as np
import pytest

from scenarios.model.network import Shunt, Switch
from solvers.backends.effort import Effort
from solvers.bounds.bound import lower_bound_usd
from solvers.decomposition.relaxation import Relaxation
from solvers.network.grid import PlanningGrid
from solvers.network.situation import Situation
from solvers.problem.restoration import Problem
from tests.support.local_sources import cheapest_usd, random_local_case
from tests.support.optimiser import (
    case_of,
    cheapest_by_enumeration,
    curves,
    random_case,
    rounding_usd,
)
from tests.support.real_grids import Enumeration, random_real_case
from tests.support.world import line, load, network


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


def with_cables_and_capacitor(case, seed):
    """Cables that stay charged from one end, a tap, and a capacitor that can raise the voltage."""
    rng, grid = np.random.default_rng(seed), case.network
    branches = tuple(
        replace(each, from_shunt_siemens=siemens, to_shunt_siemens=siemens, ratio=ratio)
        for each, siemens, ratio in zip(
            grid.branches,
            rng.uniform(0, 4e-4, 5) * (0.02 + 1j),
            rng.uniform(0.99, 1.01, 5),
            strict=True,
        )
    )
    switches = tuple(replace(x, end=str(rng.choice(["from", "to"]))) for x in grid.switches)
    shunts = (Shunt("C", "a", 0.0, -rng.uniform(0, 400)),)
    return replace(case, network=replace(grid, branches=branches, switches=switches, shunts=shunts))


@pytest.mark.parametrize("seed", seeds(8))
def test_no_plan_with_cables_and_capacitors_is_cheaper(seed):
    case = with_cables_and_capacitor(random_case(seed, sops=seed % 2), seed)
    assert_below(case, 1, cheapest_by_enumeration(case, 1))


@pytest.mark.parametrize("seed", seeds(4))
def test_the_bound_holds_wherever_the_work_runs_out(seed):
    case = random_case(seed, sops=1)
    problem, optimum_usd = problem_of(case, 1), cheapest_by_enumeration(case, 1)
    for work in (50, 200, 400, 800):
        assert bound_of(problem, work) <= optimum_usd + 10 * rounding_usd(case)


def shared_block_case():
    """Either tie carries 600 of the 1,000 kW that are cut off, and both would carry them all."""
    branches = [line("s", "a"), line("s", "b", rating_kva=600), line("s", "c", rating_kva=600)]
    branches += [line("b", "a", rating_kva=5000), line("c", "a", rating_kva=5000)]
    ties = tuple(Switch(name, name, normally_open=True) for name in ("b-a", "c-a"))
    return case_of(network(branches, [load("a", 1000)], switches=ties), "s-a", curves(x=[1, 1]))


def test_a_block_cannot_draw_from_two_feeders():
    problem = problem_of(shared_block_case())
    levels, shed_usd = problem.horizon.levels[0, 0], 400 * 30 * 0.5
    relaxed = Relaxation(problem.grid, problem.options(0), (levels, levels)).price(levels, Effort())
    assert relaxed.usd_per_h * 0.5 < 0.01 * shed_usd
    assert bound_of(problem) == pytest.approx(shed_usd, rel=0.005)


def test_without_effort_the_bound_is_the_load_that_nothing_can_reach():
    grid = network([line("s", "a"), line("s", "b")], [load("a", 100), load("b", 50)])
    effort = Effort()
    effort.allow(0)
    problem = problem_of(case_of(grid, "s-a", curves(x=[1, 1])))
    assert lower_bound_usd(problem, effort, plan_usd=1e6, gap=0) == pytest.approx(100 * 30 * 0.5)
    assert effort.work == 0
