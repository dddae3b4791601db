"""The lower bound from whole trees, by branch and price. docs/lower-bound.md explains it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from scenarios.arrays import Bools, Floats
from solvers.backends.effort import Effort
from solvers.backends.errors import SolverError
from solvers.bounds.branching import dive, parts_of
from solvers.bounds.master import Master
from solvers.bounds.nodes import Node
from solvers.bounds.proof import Proof
from solvers.bounds.scopes import Scope
from solvers.bounds.search import TreeSearch
from solvers.bounds.trees import Ways
from solvers.formulation.robust import worst_probabilities
from solvers.network.configurations import Family
from solvers.problem.guesses import first_starts
from solvers.problem.restoration import Problem

Replan = Callable[[Sequence[Bools]], float]
"""Plans again from decisions for each interval, and returns the cost of the best plan so far."""

_FEWEST_SWEEPS = 8
"""No proof takes less work than so many solves of the grid in every interval."""
_PATIENCE, _LEAST_PROGRESS = 8, 0.1
"""Branching ends when so many splits in a row have closed less than this share of the gap."""
_SHARE_FOR_DIVES = 0.25
_LEAST_GAIN = 0.02
_bound_usd = attrgetter("bound_usd")


def lower_bound_usd(
    problem: Problem,
    effort: Effort,
    *,
    plan_usd: float,
    gap: float,
    configurations: Sequence[Family] = (),
    replan: Replan | None = None,
) -> float:
    """A cost that no plan of the problem is below.

    It is raised until it is within `gap` of `plan_usd`, the effort is spent, or mixtures of trees
    can prove no more. `configurations` are a good plan's, by interval, and only speed that up.
    `replan` is told of promising configurations that are found on the way.
    """
    ways, first = Ways(problem), problem.options(0)
    unreachable_usd = ways.unreachable_usd_per_h @ ways.horizon.hours
    running_usd = float(worst_probabilities(ways.horizon, unreachable_usd) @ unreachable_usd)
    prover = _Prover(problem, ways, effort, plan_usd, gap, replan)

    def bound_usd() -> float:
        return problem.transitions.with_least_waiting_usd(running_usd, first)

    def is_done() -> bool:
        return effort.spent or bound_usd() >= (1 - gap) * prover.plan_usd

    sweep_work = (ways.live @ ways.grid.block_size).sum() / 2
    if effort.work + _FEWEST_SWEEPS * sweep_work >= effort.work_limit or is_done():
        return bound_usd()
    with suppress(SolverError):
        for found_usd in prover.bounds_usd(configurations):
            running_usd = max(running_usd, found_usd)
            if is_done():
                break
    return bound_usd()


@dataclass
class _Prover:
    problem: Problem
    ways: Ways
    effort: Effort
    plan_usd: float
    gap: float
    replan: Replan | None
    _offered: set[bytes] = field(default_factory=set)
    _diving_work: float = 0.0

    @property
    def _blackout_usd(self) -> Floats:
        return self.ways.blackout_usd_per_h @ self.ways.horizon.hours

    @property
    def _scale_usd(self) -> float:
        return min(self.plan_usd, float(self._blackout_usd.max()))

    def bounds_usd(self, configurations: Sequence[Family]) -> Iterator[float]:
        """A bound on the running cost after each round: for all plans, then part by part."""
        for root in self._roots(configurations):
            while root.run_round(self._scale_usd, self.gap, is_narrow=True):
                yield root.bound_usd
            yield root.bound_usd
        yield from self._branch(parts_of(root) or [root.narrowed(root.scope)])

    def _roots(self, configurations: Sequence[Family]) -> Iterator[Proof]:
        """Proofs for all plans: under the mean outlook, which is quick, and then under all."""
        problem, ways, effort = self.problem, self.ways, self.effort
        search, scope = (
            TreeSearch(ways, effort),
            Scope(problem.earliest_starts, problem.latest_starts),
        )
        nodes = {tree: Node(ways, tree, []) for tree in ways.trees_of(configurations)}
        search.nodes += nodes.values()
        seeds = [[nodes[tree] for tree in ways.trees_of([each])] for each in configurations]
        seeds = seeds or [[]] * len(ways.horizon)
        worst = worst_probabilities(ways.horizon, self._blackout_usd)
        for_mean = [(ways.averaged(worst), np.ones(1))] if len(worst) > 1 else []
        for own, probabilities in (*for_mean, (ways, worst)):
            search.use_outlooks_of(own)
            yield Proof(
                Master(own, problem.legs, effort), search, effort, scope, probabilities, seeds
            )

    def _branch(self, proofs: list[Proof]) -> Iterator[float]:
        """Always work on the lowest of proofs that cover all plans, and split it in the end."""
        at_splits_usd: list[float] = []
        while not self._has_stalled(at_splits_usd):
            while (lowest := min(proofs, key=_bound_usd)).run_round(self._scale_usd, self.gap):
                yield min(map(_bound_usd, proofs))
            at_splits_usd.append(min(map(_bound_usd, proofs)))
            yield at_splits_usd[-1]
            parts = parts_of(lowest)
            # The first mixtures are too far from any plan for a dive to find a good one.
            may_dive = (
                len(at_splits_usd) > 1 and self._diving_work < _SHARE_FOR_DIVES * self.effort.work
            )
            if may_dive or not parts:
                self._seek_plan(lowest)
                yield at_splits_usd[-1]
            if not parts:
                return
            proofs = [*(proof for proof in proofs if proof is not lowest), *parts]

    def _has_stalled(self, bounds_usd: Sequence[float]) -> bool:
        if len(bounds_usd) <= _PATIENCE:
            return False
        before_usd = bounds_usd[-1 - _PATIENCE]
        return bounds_usd[-1] - before_usd <= _LEAST_PROGRESS * abs(self._scale_usd - before_usd)

    def _seek_plan(self, proof: Proof) -> None:
        """Have a plan made from a mixture that is clearly cheaper than the best one."""
        wanted_usd = (1 - max(self.gap, _LEAST_GAIN)) * self._scale_usd
        if self.replan and proof.mixture.worst_usd < wanted_usd:
            before = self.effort.work
            decisions = dive(proof, first_starts(self.problem), wanted_usd)
            if decisions and (key := np.array(decisions).tobytes()) not in self._offered:
                self._offered.add(key)
                self.plan_usd = self.replan(decisions)
            self._diving_work += self.effort.work - before
