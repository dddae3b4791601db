"""Branch and bound over stage start times and configurations, which proves the lower bound."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, pairwise

import numpy as np

from solvers.arrays import Floats
from solvers.configurations import Family, grow, tighten
from solvers.decomposition.benders import sample
from solvers.decomposition.incumbent import Incumbent
from solvers.decomposition.master import Master, Proposal
from solvers.decomposition.pricing import NEGLIGIBLE_USD
from solvers.decomposition.relaxation import Price
from solvers.errors import SolverError
from solvers.problem import Schedule

_ROUNDS = 4
_LEAST_PROGRESS = 0.3
_NODES_PER_RESTART = 50
_TRIED_DECISIONS = 3
_TRIED_NEW_DECISIONS = 12


@dataclass(frozen=True)
class Node:
    """All schedules whose stages start within these ranges and come from these families."""

    earliest: tuple[int, ...]
    latest: tuple[int, ...]
    families: tuple[Family, ...]
    proposal: Proposal | None = None
    """Where the parent's bound was reached."""
    tolerance: float = 0.002
    """How closely to prove it next, once it is a single schedule."""


class Tree:
    """Best bound first. Every schedule lies in an open node or was proven no cheaper than kept."""

    def __init__(self, incumbent: Incumbent, gap: float) -> None:
        self._incumbent, self._gap = incumbent, gap
        self._problem, self._pricer = incumbent.problem, incumbent.pricer
        self._open: list[tuple[float, int, Node]] = []
        self._order = count(0, -1)
        self._closed_usd = math.inf
        self._gains: dict[tuple[bytes, int], tuple[float, float]] = {}
        self._scores: dict[tuple[int, int], float] = {}
        self.nodes = 0
        stages, intervals = self._problem.stages, len(self._problem.horizon)
        latest = (0, *range(intervals - stages + 1, intervals))
        self._push(
            0.0, Node(tuple(range(stages)), latest, tuple(map(self._problem.options, latest)))
        )

    @property
    def lower_bound_usd(self) -> float:
        return min(self._closed_usd, self._open[0][0] if self._open else math.inf)

    @property
    def finished(self) -> bool:
        return not self._open or self._open[0][0] >= self._cutoff_usd

    @property
    def _cutoff_usd(self) -> float:
        cost_usd = self._incumbent.cost_usd
        return min(cost_usd * (1 - self._gap), cost_usd - NEGLIGIBLE_USD)

    def step(self) -> None:
        """Bound the most promising node, then close it or split it."""
        bound_usd, _, node = heapq.heappop(self._open)
        self.nodes += 1
        try:
            self._explore(bound_usd, node)
        except SolverError:
            self._close(bound_usd)  # what was proven of the node still holds

    def _explore(self, bound_usd: float, node: Node) -> None:
        timed = node.earliest == node.latest
        if timed and not any(family.undecided.any() for family in node.families):
            self._settle_leaf(bound_usd, node)
            return
        own_usd, proposal = self._bound(node)
        bound_usd = max(bound_usd, own_usd)
        if proposal is None or bound_usd >= self._cutoff_usd:
            self._close(bound_usd)
            return
        node = replace(node, proposal=proposal)
        for child in self._split_decision(node, proposal.supply) if timed else _split_times(node):
            self._push(bound_usd, child)

    def _settle_leaf(self, bound_usd: float, node: Node) -> None:
        """Prove a schedule roughly at first, and more closely if it is again the weakest bound."""
        leaf = Schedule(node.earliest, tuple(family.lower for family in node.families))
        tolerance = max(self._gap / 2, node.tolerance)
        own_usd = self._incumbent.prove(leaf, tolerance, self._cutoff_usd)
        bound_usd = max(bound_usd, own_usd)
        if bound_usd < self._cutoff_usd and tolerance > self._gap / 2:
            self._push(bound_usd, replace(node, tolerance=tolerance / 8))
        else:
            self._close(bound_usd)

    def _close(self, bound_usd: float) -> None:
        self._closed_usd = min(self._closed_usd, bound_usd)

    def _push(self, bound_usd: float, node: Node) -> None:
        families = [
            self._by(family, start)
            for family, start in zip(node.families, node.latest, strict=True)
        ]
        if all(families):
            node = replace(node, families=tuple(filter(None, families)))
            heapq.heappush(self._open, (bound_usd, next(self._order), node))

    def _by(self, family: Family, start: int) -> Family | None:
        """The members that can be in force by an interval."""
        options = self._problem.options(start)
        lower, upper = family.lower | options.lower, family.upper & options.upper
        return None if (lower & ~upper).any() else tighten(self._problem.grid, Family(lower, upper))

    def _bound(self, node: Node) -> tuple[float, Proposal | None]:
        """More cuts are worth their time only while they bring the cutoff markedly nearer."""
        master = Master(self._problem, self._pricer, self._by_interval(node))
        switching_usd = self._problem.switching_usd(node.families)
        proposal, bound_usd = node.proposal, -math.inf
        for _ in range(_ROUNDS):
            if proposal is not None:
                master.remember(proposal)
                if (
                    sample(master, proposal)
                    < _LEAST_PROGRESS * (self._cutoff_usd - bound_usd)
                    < math.inf
                ):
                    break
            proposal = master.propose(self._problem.legs)
            bound_usd = proposal.bound_usd + switching_usd if proposal else math.inf
            if bound_usd >= self._cutoff_usd:
                break
        return bound_usd, proposal

    def _by_interval(self, node: Node) -> list[Family]:
        """An interval whose stage is still open may take from any stage that it could be in.

        Decisions are split only after times, so the last such stage has the widest family.
        """
        families = []
        for interval in range(len(self._problem.horizon)):
            stage = int(np.searchsorted(node.earliest, interval, side="right")) - 1
            family = node.families[stage]
            unsure = interval < node.latest[stage]
            families.append((self._by(family, interval) or family) if unsure else family)
        return families

    def _split_decision(self, node: Node, supply: Floats) -> Iterator[Node]:
        points = self._dearest_points(node, supply)
        prices = self._pricer.price(list(zip(node.families, points, strict=True)))
        self._try_rounding(node, prices)
        doubts = {
            (stage, decision): _doubt(price, decision)
            for stage, (family, price) in enumerate(zip(node.families, prices, strict=True))
            for decision in np.flatnonzero(family.undecided).tolist()
        }
        new = sorted(doubts.keys() - self._scores.keys(), key=lambda each: (-doubts[each], each))
        known = sorted(
            doubts.keys() & self._scores.keys(),
            key=lambda each: (-self._scores[each] * (doubts[each] + 0.01), each),
        )
        tried = [*new[:_TRIED_NEW_DECISIONS], *known[:_TRIED_DECISIONS]]
        for stage, decision in tried:
            self._scores[stage, decision] = self._score(node, stage, decision, points[stage])
        stage, decision = max(tried, key=self._scores.__getitem__)
        for value in (False, True):
            yield _with_family(node, stage, node.families[stage].fixed(decision, value))

    def _dearest_points(self, node: Node, supply: Floats) -> list[Floats]:
        horizon = self._problem.horizon
        points, dearest = horizon.points(supply), []
        for family, span in zip(
            node.families, pairwise((*node.earliest, len(horizon))), strict=True
        ):
            own = points[:, slice(*span)].reshape(-1, points.shape[-1])
            dearest.append(own[self._pricer.lower_usd_per_h(family, own).argmax()])
        return dearest

    def _score(self, node: Node, stage: int, decision: int, point: Floats) -> float:
        """Strong branching: the product of what the two children add at the dearest point."""
        problem, family = self._problem, node.families[stage]
        children = [tighten(problem.grid, family.fixed(decision, value)) for value in (False, True)]
        if (family.key, decision) not in self._gains:
            requests = [(each, point) for each in (family, *children) if each]
            parent, *others = (price.usd_per_h for price in self._pricer.price(requests))
            rises = [others.pop(0) - parent if child else math.inf for child in children]
            self._gains[family.key, decision] = rises[0], rises[1]
        hours = problem.horizon.hours[slice(*(*node.earliest, None)[stage : stage + 2])].sum()
        scale_usd = self._incumbent.cost_usd if self._incumbent.best else 1.0
        score = 1.0
        for child, rise in zip(children, self._gains[family.key, decision], strict=True):
            families = _with_family(node, stage, child or family).families
            switching_usd = problem.switching_usd(families) - problem.switching_usd(node.families)
            gain = (rise * hours + switching_usd) / max(scale_usd, 1e-9)
            score *= 1.0 if math.isnan(gain) else min(max(gain, 1e-6), 1.0)
        return score

    def _try_rounding(self, node: Node, prices: list[Price]) -> None:
        """The relaxation may point at a plan that local search could not reach."""
        grid, stages = self._problem.grid, []
        closed = grid.gates.closed
        for family, price in zip(node.families, prices, strict=True):
            preference = np.zeros(grid.decision_count)
            preference += 0.0 if price.reliance is None else price.reliance
            preference[grid.rooted] = -1.0
            stages.append(grow(grid, family, preference, closed))
            closed = stages[-1][grid.closed]
        rounded = Schedule(node.earliest, tuple(stages))
        self._incumbent.borrow_from(rounded, search=self.nodes % _NODES_PER_RESTART == 0)


def _doubt(price: Price, decision: int) -> float:
    return 0.0 if price.decisions is None else 0.5 - abs(0.5 - float(price.decisions[decision]))


def _split_times(node: Node) -> Iterator[Node]:
    """Early starts are the likely ones, so the first part is the smaller."""
    stage = next(s for s, start in enumerate(node.earliest) if start < node.latest[s])
    last_early = node.earliest[stage] + (node.latest[stage] - node.earliest[stage]) // 4
    later = (max(start, last_early + 1 + s - stage) for s, start in enumerate(node.earliest))
    yield replace(node, earliest=(*node.earliest[:stage], *list(later)[stage:]))
    yield replace(node, latest=(*node.latest[:stage], last_early, *node.latest[stage + 1 :]))


def _with_family(node: Node, stage: int, family: Family) -> Node:
    return replace(node, families=(*node.families[:stage], family, *node.families[stage + 1 :]))
