"""Column generation: tariffs from a mixture of trees, and a proof that no tree beats them."""

from collections.abc import Iterator, Sequence
from copy import copy

import numpy as np

from scenarios.arrays import Bools, Floats
from solvers.backends.effort import Effort
from solvers.bounds.master import Cut, Master, Mixture
from solvers.bounds.nodes import Node
from solvers.bounds.scopes import Scope
from solvers.bounds.search import Task, TreeSearch
from solvers.bounds.tariffs import Tariff

_FINEST_GAP, _COARSEST_GAP = 1e-4, 0.05
_PASSES = 15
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


class Proof:
    """A bound on the running cost of the plans of one scope, which is raised round by round."""

    def __init__(
        self,
        master: Master,
        search: TreeSearch,
        effort: Effort,
        scope: Scope,
        probabilities: Floats,
        seeds: Sequence[Sequence[Node]],
    ) -> None:
        """`seeds` are trees to start from, by interval. `probabilities` guess the worst."""
        self._master, self._search, self._effort = master, search, effort
        self.ways, self.probabilities, self._seeds = search.ways, probabilities, list(seeds)
        self._cuts: tuple[Cut, ...] = ()
        self.bound_usd = 0.0
        self._start(scope)

    def narrowed(self, scope: Scope) -> "Proof":
        """A proof for some of these plans, which starts from all that this one has found."""
        part = copy(self)
        part._start(scope)
        return part

    def _start(self, scope: Scope) -> None:
        intervals = len(self.ways.horizon)
        self.scope, self._is_seeded, self._idle_share = scope, False, _IDLE_SHARE
        self._mixture: Mixture | None = None
        self._periods = [self.ways.period(x, scope.settings) for x in scope.periods(intervals)]
        self._counted = np.ones(intervals, dtype=bool)

    @property
    def mixture(self) -> Mixture:
        """The cheapest mixture of the columns that there were after this proof's last search."""
        self._mixture = self._mixture or self._mix()
        return self._mixture

    def explore(self, plan_usd: float) -> None:
        """Improve the mixture with the trees that are known, and prove nothing."""
        tariffs, self._mixture = self.mixture.tariffs, None
        least_usd_per_h = self._search.spread(_SLACK_SHARE * _COARSEST_GAP * plan_usd, tariffs)
        self._search.add_known_columns(tariffs, least_usd_per_h)

    def run_round(self, plan_usd: float, gap: float, *, is_narrow: bool = False) -> bool:
        """Raise the bound, or say that it is as good as a mixture of trees can give.

        The plan's cost sets the scale of the tolerances, and nothing else. Narrow rounds leave an
        interval out for good once it costs little, whatever its link prices.
        """
        mixture, mixed_usd = self.mixture, self.mixture.worst_usd
        unproven_usd, coarsest_usd = mixed_usd - self.bound_usd, _COARSEST_GAP * plan_usd
        wanted_usd = max(max(gap, _FINEST_GAP) * plan_usd, (plan_usd - mixed_usd) / 2)
        wanted_usd = coarsest_usd if is_narrow else min(wanted_usd, coarsest_usd)
        is_in_reach = not is_narrow and mixed_usd > (1 - gap) * plan_usd
        if unproven_usd <= wanted_usd * (_SLACK_SHARE if is_in_reach else _IDLE_SHARE):
            return False
        gap_usd = max(wanted_usd, min(unproven_usd / 3, coarsest_usd))
        matters = self._matters(mixture, self._idle_share * gap_usd, _STORE_SHARE * (not is_narrow))
        tariffs = [x for x in mixture.tariffs if (matters & self._counted)[x.period.span].any()]
        before_usd, steps, slack_usd = (
            self.bound_usd,
            self._search.step_count,
            _SLACK_SHARE * gap_usd,
        )
        wild_usd = _WILD_SHARE * max(plan_usd, mixed_usd)
        if tariffs and self._stand_up(tariffs, slack_usd, wild_usd):
            self._cuts += tuple(self._new_cuts(tariffs))
            self.bound_usd = max(self.bound_usd, self._master.bound_usd(self._cuts))
        self._mixture = None
        if is_narrow:
            self._counted = self._counted & matters
        if self.bound_usd > before_usd + slack_usd or self._search.step_count > steps:
            return True
        may_go_on, self._idle_share = not is_narrow and self._idle_share > 0, 0.0
        return may_go_on

    def _mix(self) -> Mixture:
        if not self._is_seeded:
            self._search.solve(list(self._seeding()))
        nodes, periods = self._search.nodes, self._periods
        mixture = self._master.mix(nodes, periods, self.probabilities, self._counted)
        worst = mixture.worst_probabilities
        self.probabilities = worst + _KEPT_PROBABILITY * (self.probabilities - worst)
        self._is_seeded, self._seeds = True, list(self._seeds)
        for tariff, shares in zip(mixture.tariffs, mixture.shares, strict=True):
            for interval in tariff.period.span:
                self._seeds[interval] = list(shares)
        return mixture

    def _seeding(self) -> Iterator[Task]:
        """Have the seeds of each period dispatched at all its points."""
        ways, rents = self.ways, np.zeros(self.ways.grid.block_count)
        for period in self._periods:
            seeds = dict.fromkeys(node for at in period.span for node in self._seeds[at])
            points = ways.point[:, period.span].ravel()
            weights = np.full(len(points), 1 / len(points))
            prices = np.full((len(points), len(ways.grid.links)), ways.typical_usd_per_h)
            tariffs = [
                Tariff(period, points, weights, 0, rents, x * prices) for x in _FIRST_LINK_PRICES
            ]
            for node in (each for each in seeds if each.fits(period)):
                places = [at for at, point in enumerate(points) if point not in node.columns]
                for tariff in tariffs[: 1 + bool(len(node.terminals))] if places else ():
                    yield Task(node, tariff, places)

    def _stand_up(self, tariffs: list[Tariff], slack_usd: float, wild_usd: float) -> bool:
        """Search the trees, and say whether the tariffs have stood up well enough for a bound."""
        search, effort = self._search, self._effort
        search.set_tariffs(tariffs)
        least_usd_per_h = search.spread(slack_usd, tariffs)
        search.add_columns(least_usd_per_h)
        for _ in range(_PASSES):
            if search.column_gain_usd() > wild_usd and not effort.spent:
                return False
            if effort.spent or not search.deepen(least_usd_per_h):
                break
            search.add_columns(search.spread(2 * wild_usd, tariffs), tried_only=True)
        search.add_columns(least_usd_per_h)
        return True

    def _new_cuts(self, tariffs: list[Tariff]) -> Iterator[Cut]:
        """No configuration saves more than all rents and each source's excess together."""
        for tariff, excess_usd_per_h in zip(tariffs, self._search.excess_usd_per_h(), strict=True):
            dark_usd_per_h = tariff.weights @ self.ways.blackout_usd_per_h.flat[tariff.points]
            yield Cut(tariff, float(dark_usd_per_h - tariff.rents.sum() - excess_usd_per_h))

    def _matters(self, mixture: Mixture, idle_usd: float, store_share: float) -> Bools:
        """Marks all but the intervals that together are likely to add less than `idle_usd`."""
        ways = self.ways
        at_stake = mixture.usd_per_h - ways.unreachable_usd_per_h
        for tariff in mixture.tariffs:
            price = tariff.link_prices.max(axis=1, initial=0)
            at_stake.flat[tariff.points] += store_share * ways.grid.stores.rating.sum() * price
        stakes_usd = ways.horizon.hours * (self.probabilities @ at_stake)
        order = np.argsort(stakes_usd, kind="stable")
        return np.asarray(stakes_usd[order].cumsum()[order.argsort()] > idle_usd)
