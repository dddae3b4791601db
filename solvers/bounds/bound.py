"""The lower bound: tariffs from a mixture of trees, and a proof that no tree beats them by much."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from solvers.backends.effort import Effort
from solvers.backends.errors import SolverError
from solvers.bounds.growth import Tariff
from solvers.bounds.master import Master, Mixture
from solvers.bounds.nodes import Node
from solvers.bounds.search import Task, TreeSearch
from solvers.bounds.trees import Ways
from solvers.formulation.robust import worst_probabilities
from solvers.network.configurations import Family
from solvers.problem.restoration import Problem

_FEWEST_SWEEPS = 4
"""No proof takes less work than so many solves of the grid at every interval and outlook."""
_PASSES = 10
_FINEST_GAP, _COARSEST_GAP = 1e-4, 0.05
_IDLE_SHARE, _SLACK_SHARE = 0.4, 0.05
"""Of the gap: for intervals that are not worked on, and for trees that are not told apart."""
_WILD_SHARE = 0.15
"""While new columns gain more than this share of the plan's cost, tariffs are not worth a proof."""
_FIRST_LINK_PRICES = 0.9, 0.0
"""As shares of a typical load's price: when power is short, and when it is not."""
_KEPT_PROBABILITY = 0.2


def lower_bound_usd(
    problem: Problem,
    effort: Effort,
    *,
    plan_usd: float,
    gap: float,
    configurations: Sequence[Family] = (),
) -> float:
    """A cost that no plan of the problem is below.

    It is raised until it is within `gap` of `plan_usd`, the effort is spent, or mixtures of trees
    can prove no more. `configurations` are a good plan's, by interval, and only speed that up.
    """
    ways, first = Ways(problem), problem.options(0)
    master = Master(ways, problem.legs, effort)
    unreachable_usd = ways.unreachable_usd_per_h @ master.horizon.hours
    running_usd = float(worst_probabilities(master.horizon, unreachable_usd) @ unreachable_usd)

    def is_enough() -> bool:
        bound_usd = problem.transitions.with_least_waiting_usd(running_usd, first)
        return effort.spent or bound_usd >= (1 - gap) * plan_usd

    sweep_work = len(ways.levels) * (ways.live @ ways.grid.block_size).sum() / 2
    if not is_enough() and effort.work + _FEWEST_SWEEPS * sweep_work < effort.work_limit:
        with suppress(SolverError):
            proof = _Proof(ways, master, effort, plan_usd, gap)
            proof.start_from(configurations)
            while not is_enough() and not proof.is_finished:
                running_usd = max(running_usd, proof.step())
    return problem.transitions.with_least_waiting_usd(running_usd, first)


class _Proof:
    def __init__(
        self, ways: Ways, master: Master, effort: Effort, plan_usd: float, gap: float
    ) -> None:
        self._ways, self._master, self._effort = ways, master, effort
        self._search, self._hours = TreeSearch(ways, effort), master.horizon.hours
        self._plan_usd = min(plan_usd, (ways.dark_usd_per_h.sum(axis=2) @ self._hours).max())
        self._gap_usd = min(max(gap, _FINEST_GAP), _COARSEST_GAP) * self._plan_usd
        self._probabilities, self._usd = master.horizon.probabilities, 0.0
        self._cuts: list[tuple[Tariff, float]] = []
        self.is_finished = False

    def start_from(self, configurations: Sequence[Family]) -> None:
        """Make columns of a plan's trees."""
        ways, grid, tasks = self._ways, self._ways.grid, []
        nodes = {tree: Node(ways, tree, []) for tree in ways.trees_of(configurations)}
        self._search.nodes += nodes.values()
        typical = np.median(grid.case.unserved_usd_per_kwh) * grid.base_kva
        prices = np.full((len(ways.levels), len(grid.links)), typical)
        for interval, family in enumerate(configurations):
            for node in (nodes[tree] for tree in ways.trees_of([family])):
                for share in _FIRST_LINK_PRICES[: 1 + bool(len(node.terminals))]:
                    tariff = Tariff(interval, self._probabilities, np.zeros(0), share * prices)
                    tasks.append(Task(node, tariff, range(len(prices))))
        self._search.solve(tasks)

    def step(self) -> float:
        """Set new tariffs, search the trees at them, and give the bound so far."""
        search, effort = self._search, self._effort
        mixture = self._master.mix(search.columns, self._probabilities)
        worst = worst_probabilities(self._master.horizon, mixture.usd)
        self._probabilities = worst + _KEPT_PROBABILITY * (self._probabilities - worst)
        unproven_usd = worst @ mixture.usd - self._usd
        gap_usd = max(self._gap_usd, min(unproven_usd, _COARSEST_GAP * self._plan_usd))
        tariffs = self._tariffs_that_matter(mixture, _IDLE_SHARE * gap_usd)
        if not tariffs or unproven_usd <= _SLACK_SHARE * self._gap_usd:
            self.is_finished = True
            return self._usd
        hours = self._hours[[each.interval for each in tariffs]].sum()
        least_usd_per_h = _SLACK_SHARE * gap_usd / hours / max(search.source_count, 1)

        search.set_tariffs(tariffs)
        wild_usd = _WILD_SHARE * self._plan_usd
        has_news = search.add_columns(least_usd_per_h)
        for _ in range(_PASSES):
            if search.column_gains_usd_per_h() @ self._hours > wild_usd and not effort.spent:
                return self._usd
            if effort.spent or not search.deepen(least_usd_per_h):
                break
            has_news = True
            search.add_columns(max(least_usd_per_h, 2 * wild_usd / hours / search.source_count), True)
        has_news |= search.add_columns(least_usd_per_h)

        dark_usd_per_h = self._ways.dark_usd_per_h.sum(axis=2)
        for tariff, excess_usd_per_h in zip(tariffs, search.excess_usd_per_h(), strict=True):
            expected_usd_per_h = tariff.probabilities @ dark_usd_per_h[:, tariff.interval]
            self._cuts.append((tariff, expected_usd_per_h - tariff.rents.sum() - excess_usd_per_h))
        before_usd, self._usd = self._usd, max(self._usd, self._master.bound_usd(self._cuts))
        self.is_finished = not has_news and self._usd - before_usd <= _SLACK_SHARE * gap_usd
        return self._usd

    def _tariffs_that_matter(self, mixture: Mixture, idle_usd: float) -> list[Tariff]:
        """Leave out the intervals that together could add no more than `idle_usd` to the bound."""
        link_prices = np.stack([each.link_prices for each in mixture.tariffs], axis=1)
        by_stores = self._ways.grid.stores.rating.sum() * link_prices.max(axis=2, initial=0.0)
        at_stake = mixture.usd_per_h - self._ways.unreachable_usd_per_h + by_stores
        stakes_usd = self._hours * (self._probabilities @ at_stake)
        order = np.argsort(stakes_usd, kind="stable")
        return [mixture.tariffs[t] for t in np.sort(order[stakes_usd[order].cumsum() > idle_usd])]
