"""Branch and bound over stage start times and configurations, which proves the lower bound."""

import heapq
import math
from dataclasses import replace
from itertools import count

import numpy as np

from scenarios.arrays import Floats
from solvers.backends.errors import SolverError
from solvers.decomposition.benders import sample
from solvers.decomposition.incumbent import Incumbent
from solvers.decomposition.master import Master, Proposal
from solvers.decomposition.nodes import DecisionSplitter, Node, split_times
from solvers.decomposition.pricing import NEGLIGIBLE_USD
from solvers.decomposition.relaxation import Price
from solvers.network.configurations import Family, grow, narrow, stores_last
from solvers.problem.schedule import Schedule

_ROUNDS = 4
_LEAST_PROGRESS = 0.3
_NODES_PER_RESTART = 50


class BranchAndBound:
    """Searches the schedules, best bound first.

    Every schedule lies in an open node, or was proven no cheaper than the incumbent.
    """

    def __init__(self, incumbent: Incumbent, gap: float) -> None:
        self._incumbent, self._gap = incumbent, gap
        self._problem, self._pricer = incumbent.problem, incumbent.pricer
        self._open: list[tuple[float, int, Node]] = []
        self._order = count(0, -1)
        self._closed_usd = self._given_up_usd = math.inf
        self._splitter = DecisionSplitter(self._problem, self._pricer)
        self.nodes = 0
        earliest, latest = self._problem.earliest_starts, self._problem.latest_starts
        self._can_split = earliest == latest or not self._problem.grid.situation.jobs
        """Jobs fix switches for a time, so that a later stage's family holds no earlier one's."""
        self._push(0.0, Node(earliest, latest, tuple(map(self._problem.options, latest))))

    @property
    def lower_bound_usd(self) -> float:
        return min(self._closed_usd, self._open[0][0] if self._open else math.inf)

    @property
    def finished(self) -> bool:
        return not self._open or self._open[0][0] >= self._cutoff_usd

    @property
    def gave_up(self) -> bool:
        """Whether a node that might hold a better plan was closed for want of an answer."""
        return self._given_up_usd < self._cutoff_usd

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
            self._given_up_usd = min(self._given_up_usd, bound_usd)

    def _explore(self, bound_usd: float, node: Node) -> None:
        timed = node.earliest == node.latest
        if timed and not any(family.undecided.any() for family in node.families):
            self._settle_leaf(bound_usd, node)
            return
        own_usd, proposal = self._bound(node)
        bound_usd = max(bound_usd, own_usd)
        if proposal is None or bound_usd >= self._cutoff_usd or not self._can_split:
            self._close(bound_usd)
            return
        node = replace(node, proposal=proposal)
        for child in self._split_decision(node, proposal.supply) if timed else split_times(node):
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
        """The members of a family that can be in force by an interval."""
        options = self._problem.options(start)
        lower, upper = family.lower | options.lower, family.upper & options.upper
        return None if (lower & ~upper).any() else narrow(self._problem.grid, Family(lower, upper))

    def _bound(self, node: Node) -> tuple[float, Proposal | None]:
        """Bound a node, adding cuts only while they bring the cutoff markedly nearer."""
        master = Master(self._problem, self._pricer, self._by_interval(node))
        switching_usd = self._problem.switching_usd(node.families) * self._can_split
        proposal, bound_usd = node.proposal, -math.inf
        with_waiting_usd = self._problem.transitions.with_least_waiting_usd
        for _ in range(_ROUNDS):
            if proposal is not None:
                master.remember(proposal)
                wanted_usd = _LEAST_PROGRESS * (self._cutoff_usd - bound_usd)
                if sample(master, proposal) < wanted_usd < math.inf:
                    break
            proposal = master.propose(self._problem.legs, for_bound=True)
            running_usd = proposal.bound_usd if proposal else math.inf
            bound_usd = switching_usd + with_waiting_usd(running_usd, node.families[0])
            if bound_usd >= self._cutoff_usd:
                break
        return bound_usd, proposal

    def _by_interval(self, node: Node) -> list[Family]:
        """Each interval's family: the widest of the stages that it could be in.

        Decisions are split only after times, so that is the last such stage.
        """
        if not self._can_split:
            options = map(self._problem.options, range(len(self._problem.horizon)))
            return [narrow(self._problem.grid, each) or each for each in options]
        families = []
        for interval in range(len(self._problem.horizon)):
            stage = int(np.searchsorted(node.earliest, interval, side="right")) - 1
            family = node.families[stage]
            unsure = interval < node.latest[stage]
            families.append((self._by(family, interval) or family) if unsure else family)
        return families

    def _split_decision(self, node: Node, supply: Floats) -> list[Node]:
        points = self._splitter.dearest_points(node, supply)
        prices = self._pricer.price(list(zip(node.families, points, strict=True)))
        self._try_rounding(node, prices)
        scale_usd = self._incumbent.cost_usd if self._incumbent.best else 1.0
        return self._splitter.split(node, points, prices, scale_usd)

    def _try_rounding(self, node: Node, prices: list[Price]) -> None:
        """Round the node's relaxation, which may give a plan that local search cannot reach."""
        grid, stages = self._problem.grid, []
        closed = grid.switches.closed
        for family, price in zip(node.families, prices, strict=True):
            reliance = np.zeros(len(grid.decisions)) if price.reliance is None else price.reliance
            stages.append(grow(grid, family, stores_last(grid, reliance), closed))
            closed = stages[-1][grid.closed]
        rounded = Schedule(node.earliest, tuple(stages))
        self._incumbent.borrow_from(rounded, search=self.nodes % _NODES_PER_RESTART == 0)
