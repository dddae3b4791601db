"""The bound from whole trees, against optima that are found by trying everything."""

import math
from dataclasses import replace

import numpy as np
import pytest

from scenarios.model.network import Shunt, Switch
from scenarios.model.units import Battery
from solvers.backends.effort import Effort
from solvers.bounds.bound import lower_bound_usd
from solvers.decomposition.relaxation import Relaxation
from tests.support.local_sources import cheapest_usd, random_local_case
from tests.support.optimiser import (
    case_of,
    cheapest_by_enumeration,
    curves,
    problem_of,
    random_case,
    rounding_usd,
)
from tests.support.real_grids import Enumeration, random_real_case
from tests.support.world import line, load, network


def seeds(count):
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 0)) for seed in range(count)]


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
    ("stages", "shape"),
    [
        (2, {"outlooks": 2}),
        (2, {"shedding": ("whole", "none"), "cold": True, "isolation": "switched"}),
        (1, {"shedding": ("none", "partial"), "cold": True, "switching": "stepwise", "sop": True}),
    ],
)
def test_no_plan_of_a_real_grid_is_cheaper(seed, stages, shape):
    case = random_real_case(seed, **shape)
    assert_below(case, stages, Enumeration(case).cheapest_usd(stages))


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


def tied_feeders(loads):
    """Feeders b and c carry 1,000 kW each, and either can be tied to a."""
    branches = [line("s", "a"), *(line("s", x, 0.01, 0.01, rating_kva=1000) for x in "bc")]
    branches += [line("b", "a", 0.01, 0.01), line("c", "a", 0.01, 0.01)]
    ties = tuple(Switch(name, name, normally_open=True) for name in ("b-a", "c-a"))
    return network(branches, loads, switches=ties)


def swinging_case():
    """Feeders b and c have room for the 600 kW at a in turn. A mixture could always serve it."""
    loads = [load("a", 600), load("b", 900, profile="x"), load("c", 900, profile="y")]
    levels = curves(x=[1, 0, 1], y=[0, 1, 0])
    return case_of(tied_feeders(loads), "s-a", levels)


@pytest.mark.parametrize(("stages", "short_intervals"), [(1, 1), (2, 1), (3, 0)])
def test_a_configuration_changes_only_when_a_stage_starts(stages, short_intervals):
    shed_usd = 500 * 30 * 0.25
    bound_usd = bound_of(problem_of(swinging_case(), stages), plan_usd=shed_usd)
    assert bound_usd == pytest.approx(short_intervals * shed_usd, abs=0.01 * shed_usd)


def half_fitting_case():
    """Each of two feeders has 500 kW to spare, and one of them must take the 800 kW at a."""
    grid = tied_feeders([load("a", 800), load("b", 500), load("c", 500)])
    batteries = tuple(
        Battery(x, x, 1000, 150, 1000, soc_initial=1, soc_min=0, soc_max=1, loss=0) for x in "bc"
    )
    return case_of(grid, "s-a", curves(x=[1] * 4), storage=batteries)


def test_branching_keeps_two_batteries_from_sharing_a_block():
    """Either feeder lacks 300 kWh and stores 150. Half of each tree would shed nothing."""
    shed_usd = 150 * 30
    bound_usd = bound_of(problem_of(half_fitting_case(), 1), plan_usd=shed_usd)
    assert bound_usd == pytest.approx(shed_usd, rel=0.01)


def test_the_proof_offers_the_best_configuration_when_the_plan_is_dear():
    problem, offers = problem_of(swinging_case(), 1), []

    def replan(decisions):
        offers.append(problem.grid.open_switches(decisions[0][problem.grid.closed]))
        return 500 * 30 * 0.25

    lower_bound_usd(problem, Effort(), plan_usd=1e4, gap=0.01, replan=replan)
    assert offers == [{"b-a"}]


def test_without_effort_the_bound_is_the_load_that_nothing_can_reach():
    grid = network([line("s", "a"), line("s", "b")], [load("a", 100), load("b", 50)])
    effort = Effort()
    effort.allow(0)
    problem = problem_of(case_of(grid, "s-a", curves(x=[1, 1])))
    assert lower_bound_usd(problem, effort, plan_usd=1e6, gap=0) == pytest.approx(100 * 30 * 0.5)
    assert effort.work == 0
