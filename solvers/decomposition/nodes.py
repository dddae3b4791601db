"""Sets of schedules, and how to split them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Floats
from solvers.decomposition.master import Proposal
from solvers.decomposition.pricing import Pricer
from solvers.decomposition.relaxation import Price
from solvers.network.configurations import Family, narrow
from solvers.problem.restoration import Problem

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

    def with_family(self, stage: int, family: Family) -> "Node":
        return replace(self, families=(*self.families[:stage], family, *self.families[stage + 1 :]))


def split_times(node: Node) -> Iterator[Node]:
    """Split the first open range of start times. The early part, the likely one, is the smaller."""
    stage = next(s for s, start in enumerate(node.earliest) if start < node.latest[s])
    last_early = node.earliest[stage] + (node.latest[stage] - node.earliest[stage]) // 4
    later = (max(start, last_early + 1 + s - stage) for s, start in enumerate(node.earliest))
    yield replace(node, earliest=(*node.earliest[:stage], *list(later)[stage:]))
    yield replace(node, latest=(*node.latest[:stage], last_early, *node.latest[stage + 1 :]))


class DecisionSplitter:
    """Strong branching at each stage's dearest point, on the decisions that scored well before."""

    def __init__(self, problem: Problem, pricer: Pricer) -> None:
        self._problem, self._pricer = problem, pricer
        self._rises: dict[tuple[bytes, int], list[float]] = {}
        self._scores: dict[tuple[int, int], float] = {}

    def dearest_points(self, node: Node, supply: Floats) -> list[Floats]:
        horizon, dearest = self._problem.horizon, []
        points = horizon.points(supply)
        for family, span in zip(node.families, horizon.spans(node.earliest), strict=True):
            own = points[:, span].reshape(-1, points.shape[-1])
            dearest.append(own[self._pricer.lower_usd_per_h(family, own).argmax()])
        return dearest

    def split(
        self, node: Node, points: list[Floats], prices: list[Price], scale_usd: float
    ) -> list[Node]:
        """Split a node on the decision that raises the bound most.

        `prices` are the stages' at `points`. A gain above `scale_usd` counts for no more.
        """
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
        children = {each: self._children(node.families[each[0]], each[1]) for each in tried}
        # All are priced in one go, which keeps every core busy.
        self._pricer.price(
            [
                (child, points[stage])
                for (stage, decision), own in children.items()
                for child in own
                if child and (node.families[stage].key, decision) not in self._rises
            ]
        )
        for stage, decision in tried:
            self._scores[stage, decision] = self._score(
                node, stage, decision, children[stage, decision], points[stage], scale_usd
            )
        stage, decision = max(tried, key=self._scores.__getitem__)
        family = node.families[stage]
        return [node.with_family(stage, family.fixed(decision, value)) for value in (False, True)]

    def _children(self, family: Family, decision: int) -> list[Family | None]:
        return [narrow(self._problem.grid, family.fixed(decision, x)) for x in (False, True)]

    def _score(
        self,
        node: Node,
        stage: int,
        decision: int,
        children: list[Family | None],
        point: Floats,
        scale_usd: float,
    ) -> float:
        """Score a decision by the product of what its two children add to the bound."""
        problem, family = self._problem, node.families[stage]
        if (family.key, decision) not in self._rises:
            requests = [(each, point) for each in (family, *children) if each]
            parent, *others = (price.usd_per_h for price in self._pricer.price(requests))
            rises = [others.pop(0) - parent if child else math.inf for child in children]
            self._rises[family.key, decision] = rises
        hours = problem.horizon.hours[problem.horizon.spans(node.earliest)[stage]].sum()
        score = 1.0
        for child, rise in zip(children, self._rises[family.key, decision], strict=True):
            families = node.with_family(stage, child or family).families
            switching_usd = problem.switching_usd(families) - problem.switching_usd(node.families)
            gain = (rise * hours + switching_usd) / max(scale_usd, 1e-9)
            score *= 1.0 if math.isnan(gain) else min(max(gain, 1e-6), 1.0)
        return score


def _doubt(price: Price, decision: int) -> float:
    return 0.0 if price.decisions is None else 0.5 - abs(0.5 - float(price.decisions[decision]))
