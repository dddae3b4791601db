"""The lower bound: tariffs from a mixture of trees, and a proof that no tree beats them by much."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from scenarios.arrays import Bools, Floats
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
"""No proof takes less work than so many solves of the grid in every interval."""
_PASSES = 15
_FINEST_GAP, _COARSEST_GAP = 1e-4, 0.05
_IDLE_SHARE, _SLACK_SHARE = 0.4, 0.05
"""Of the gap: for intervals that are not worked on, and for trees that are not told apart."""
_WILD_SHARE = 0.3
"""While new columns gain more than this share of the plan's cost, tariffs are not worth a proof."""
_FIRST_LINK_PRICES = 0.9, 0.0
"""As shares of a typical load's price: when power is short, and when it is not."""
_STORE_SHARE = 0.1
"""The share of the stores' power that is taken to hang on an interval's link prices."""
_KEPT_PROBABILITY = 0.2
"""Damps the move to the worst probabilities, which also keeps each above 0."""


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
    horizon, target_usd = ways.horizon, (1 - gap) * plan_usd
    unreachable_usd = ways.unreachable_usd_per_h @ horizon.hours
    running_usd = float(worst_probabilities(horizon, unreachable_usd) @ unreachable_usd)

    def bound_usd() -> float:
        return problem.transitions.with_least_waiting_usd(running_usd, first)

    sweep_work = (ways.live @ ways.grid.block_size).sum() / 2
    is_hopeless = effort.work + _FEWEST_SWEEPS * sweep_work >= effort.work_limit
    if is_hopeless or effort.spent or bound_usd() >= target_usd:
        return bound_usd()
    with suppress(SolverError):
        for found_usd in _bounds_usd(problem, ways, effort, plan_usd, gap, configurations):
            running_usd = max(running_usd, found_usd)
            if effort.spent or bound_usd() >= target_usd:
                break
    return bound_usd()


def _bounds_usd(
    problem: Problem,
    ways: Ways,
    effort: Effort,
    plan_usd: float,
    gap: float,
    configurations: Sequence[Family],
) -> Iterator[float]:
    """A bound after each round: for the mean outlook, which is quick, and then for all."""
    blackout_usd = ways.dark_usd_per_h.sum(axis=2) @ ways.horizon.hours
    scale_usd = min(plan_usd, blackout_usd.max())
    probabilities = worst_probabilities(ways.horizon, blackout_usd)
    search = TreeSearch(ways, effort)
    seeds = {tree: Node(ways, tree, []) for tree in ways.trees_of(configurations)}
    search.nodes += seeds.values()
    by_interval = [[seeds[tree] for tree in ways.trees_of([each])] for each in configurations]
    phases = [(ways, probabilities)]
    if len(probabilities) > 1:
        phases.insert(0, (ways.averaged(probabilities), np.ones(1)))
    for own, weights in phases:
        search.use_outlooks_of(own)
        search.solve(list(_first_tasks(own, by_interval)))
        proof = _Proof(own, Master(own, problem.legs, effort), search, effort, scale_usd, weights)
        yield from proof.rounds(_COARSEST_GAP, is_narrow=True)
    yield from proof.rounds(gap, is_narrow=False)


def _first_tasks(ways: Ways, by_interval: list[list[Node]]) -> Iterator[Task]:
    """Have a plan's trees dispatched in their intervals."""
    outlooks = range(len(ways.levels))
    prices = np.full((len(outlooks), len(ways.grid.links)), ways.typical_usd_per_h)
    for interval, nodes in enumerate(by_interval):
        for node in nodes:
            for share in _FIRST_LINK_PRICES[: 1 + bool(len(node.terminals))]:
                tariff = Tariff(interval, ways.horizon.probabilities, np.zeros(0), share * prices)
                yield Task(node, tariff, outlooks)


@dataclass
class _Proof:
    """Column generation under one set of outlooks."""

    ways: Ways
    master: Master
    search: TreeSearch
    effort: Effort
    plan_usd: float
    probabilities: Floats
    cuts: list[tuple[Tariff, float]] = field(default_factory=list)
    bound_usd: float = 0.0

    def rounds(self, gap: float, *, is_narrow: bool) -> Iterator[float]:
        """The bound after each round, until it is as good as a mixture of trees can give.

        Narrow rounds leave an interval out for good once it costs little, whatever its link prices.
        """
        counted, idle_share = np.ones(len(self.ways.horizon), dtype=bool), _IDLE_SHARE
        wanted_usd = min(max(gap, _FINEST_GAP), _COARSEST_GAP) * self.plan_usd
        while not self.effort.spent:
            mixture = self.master.mix(self.search.columns, self.probabilities, counted)
            worst = worst_probabilities(self.ways.horizon, mixture.usd)
            self.probabilities = worst + _KEPT_PROBABILITY * (self.probabilities - worst)
            unproven_usd = float(worst @ mixture.usd) - self.bound_usd
            is_in_reach = not is_narrow and worst @ mixture.usd > (1 - gap) * self.plan_usd
            if unproven_usd <= wanted_usd * (_SLACK_SHARE if is_in_reach else _IDLE_SHARE):
                return
            gap_usd = max(wanted_usd, min(unproven_usd / 3, _COARSEST_GAP * self.plan_usd))
            matters = self._matters(mixture, idle_share * gap_usd, _STORE_SHARE * (not is_narrow))
            tariffs = list(compress(mixture.tariffs, matters & counted))
            before_usd, steps = self.bound_usd, self.search.step_count
            if tariffs and self._search(tariffs, _SLACK_SHARE * gap_usd):
                self.cuts += self._cuts(tariffs)
                self.bound_usd = max(self.bound_usd, self.master.bound_usd(self.cuts))
            yield self.bound_usd
            if is_narrow:
                counted &= matters
            has_risen = self.bound_usd > before_usd + _SLACK_SHARE * gap_usd
            if not has_risen and self.search.step_count == steps:
                if is_narrow or idle_share == 0:
                    return
                idle_share = 0.0

    def _search(self, tariffs: list[Tariff], slack_usd: float) -> bool:
        """Search the trees, and say whether the tariffs have stood up well enough for a bound."""
        search, hours = self.search, self.ways.horizon.hours
        source_hours = hours[[x.interval for x in tariffs]].sum() * max(search.source_count, 1)
        least_usd_per_h, wild_usd = slack_usd / source_hours, _WILD_SHARE * self.plan_usd
        search.set_tariffs(tariffs)
        search.add_columns(least_usd_per_h)
        for _ in range(_PASSES):
            if search.column_gains_usd_per_h() @ hours > wild_usd and not self.effort.spent:
                return False
            if self.effort.spent or not search.deepen(least_usd_per_h):
                break
            search.add_columns(2 * wild_usd / source_hours, tried_only=True)
        search.add_columns(least_usd_per_h)
        return True

    def _cuts(self, tariffs: list[Tariff]) -> Iterator[tuple[Tariff, float]]:
        """No configuration saves more than all rents and each source's excess together."""
        for tariff, excess_usd_per_h in zip(tariffs, self.search.excess_usd_per_h(), strict=True):
            dark_usd_per_h = self.ways.dark_usd_per_h[:, tariff.interval].sum(axis=1)
            saved_usd_per_h = tariff.rents.sum() + excess_usd_per_h
            yield tariff, float(tariff.probabilities @ dark_usd_per_h - saved_usd_per_h)

    def _matters(self, mixture: Mixture, idle_usd: float, store_share: float) -> Bools:
        """Marks all but the intervals that together are likely to add less than `idle_usd`."""
        ways = self.ways
        link_prices = np.stack([each.link_prices for each in mixture.tariffs], axis=1)
        at_stake = mixture.usd_per_h - ways.unreachable_usd_per_h
        at_stake += store_share * ways.grid.stores.rating.sum() * link_prices.max(axis=2, initial=0)
        stakes_usd = ways.horizon.hours * (self.probabilities @ at_stake)
        order = np.argsort(stakes_usd, kind="stable")
        return np.asarray(stakes_usd[order].cumsum()[order.argsort()] > idle_usd)
