"""The parts of the lower bound that must cover everything: nodes all trees, scopes all starts."""

from itertools import combinations

import numpy as np
import pytest

from solvers.backends.effort import Effort
from solvers.bounds.scopes import Scope
from solvers.bounds.search import TreeSearch
from solvers.bounds.tariffs import Tariff
from solvers.bounds.tree_program import TreeProgram
from solvers.bounds.trees import Ways
from tests.support.meshed import random_meshed_case
from tests.support.optimiser import problem_of, rounding_usd


def every_tree(ways, tree, found):
    """Grow in every order, which shares nothing with the frontiers of the search."""
    if (key := (tree.source, frozenset(tree.decisions))) not in found:
        found[key] = tree
        leaves = np.isin(ways.tail, tree.blocks) & ~np.isin(ways.head, tree.blocks)
        for arc in np.flatnonzero(leaves & ways.may_feed[-1]):
            every_tree(ways, ways.grown(tree, arc), found)
    return found


def gain_usd_per_h(ways, tree, tariff):
    """By a dispatch at each point, and without any duals."""
    program, blocks = TreeProgram(ways.grid, tree, np.zeros(0, int)), list(tree.blocks)
    gain = -tariff.rents[blocks].sum()
    for point, weight, prices in zip(
        tariff.points, tariff.weights, tariff.link_prices, strict=True
    ):
        found = program.solve(ways.levels[point], ways.ratings[point], prices, None)
        saved = ways.dark_usd_per_h[point, blocks].sum() - found.usd_per_h
        gain += weight * (saved - prices @ found.taken)
    return gain


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(x, marks=pytest.mark.slow) for x in range(1, 4))]
)
def test_the_search_bounds_the_best_trees_at_every_step_and_ends_at_them(seed):
    case, rng = random_meshed_case(seed), np.random.default_rng(seed)
    ways = Ways(problem_of(case, 3))
    points, period = ways.point[:, -1], ways.period(range(2, 3), ())
    weights = rng.dirichlet(np.ones(len(points)))
    rents = weights @ ways.dark_usd_per_h[points] * rng.uniform(0.3, 1.4, ways.grid.block_count)
    prices = ways.typical_usd_per_h * rng.random((len(points), len(ways.grid.links)))
    tariff = Tariff(period, points, weights, 1.0, rents, prices)
    best_usd_per_h = sum(
        max(0, *(gain_usd_per_h(ways, x, tariff) for x in every_tree(ways, head, {}).values()))
        for head in ways.heads()
    )

    search, tolerance = TreeSearch(ways, Effort()), 100 * rounding_usd(case)
    search.set_tariffs([tariff])
    bounds, steps = [search.excess_usd_per_h().item()], -1
    while steps < (steps := search.step_count):
        search.deepen(1.0)
        bounds.append(search.excess_usd_per_h().item())
        search.add_columns(1.0)
    assert min(bounds) >= best_usd_per_h - tolerance
    assert bounds[-1] <= best_usd_per_h + 5.0


@pytest.mark.parametrize("stages", [1, 2, 3, 4])
def test_splitting_by_starts_keeps_each_plan_once_and_no_stage_starts_inside_a_period(stages):
    intervals, ends = 7, []
    scopes = [Scope(tuple(range(stages)), (0, *range(intervals - stages + 1, intervals)))]
    while scopes:
        scope = scopes.pop()
        periods = scope.periods(intervals)
        assert [at for period in periods for at in period] == list(range(intervals))
        for first, last in zip(scope.earliest, scope.latest, strict=True):
            assert set(range(first, last + 1)) <= {period.start for period in periods}
        scopes += (parts := scope.split_by_start())
        ends += [scope.earliest] * (not parts)
    assert sorted(ends) == [(0, *x) for x in combinations(range(1, intervals), stages - 1)]
