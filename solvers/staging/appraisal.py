"""The best use of a skeleton: a configuration that reaches every block it can, and may overload."""

from collections import Counter, OrderedDict
from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from solvers.backends.effort import Effort
from solvers.network.configurations import with_needed_stores
from solvers.network.grid import PlanningGrid
from solvers.network.subnetworks import BlockForest, Part
from solvers.staging.stage import StageTask
from solvers.staging.subtrees import Burden, Subtrees
from solvers.staging.trials import PartTrials, Verdict

_KEPT_PARTS = 400
_MOST_ROUNDS = 40
_CLOSE_ENOUGH = 0.005
_STRAIN_BESIDE_DARK = 0.5
_SHARE_THAT_WAITS = 0.1
"""A guess at how much of a part's moved load waits for one more opening. It only settles ties."""


@dataclass(frozen=True, eq=False)
class Choice:
    """A configuration for a stage, with its cost from switching to unserved load."""

    skeleton: Bools
    decisions: Bools
    usd: float
    supplied: Floats
    """The energy that stores give each DC link."""
    is_short: bool
    """Whether load that the skeleton reaches goes unserved."""
    is_affected: Bools
    """Marks the blocks of every part that is short, switched or formed."""
    served: Floats
    """Roughly what share of its load's worth each block gets, after trimming, losses and fuel."""
    strain: Floats
    """Roughly what share of its worth one more load in each block would cost."""

    @staticmethod
    def impossible(grid: PlanningGrid, decisions: Bools) -> "Choice":
        nothing = np.zeros(grid.block_count)
        return Choice(
            skeleton=decisions,
            decisions=decisions,
            usd=np.inf,
            supplied=np.zeros(len(grid.links)),
            is_short=False,
            is_affected=nothing.astype(bool),
            served=nothing,
            strain=nothing,
        )


@dataclass(frozen=True, eq=False)
class _Outcome:
    """What a part comes to, with arrays over its blocks."""

    live: Bools
    verdict: Verdict
    is_short: bool
    is_affected: bool
    served: Floats
    strain: Floats


class Trials:
    """Counts the work of a search, and keeps the power flows of the parts that it last tried."""

    def __init__(self, grid: PlanningGrid, effort: Effort) -> None:
        self.effort, self._grid = effort, grid
        self._kept: OrderedDict[bytes, PartTrials] = OrderedDict()

    def of(self, decisions: Bools, part: Part) -> PartTrials:
        if part.key not in self._kept:
            self._kept[part.key] = PartTrials(self._grid, decisions, part)
            self.effort.work += 8 + self._grid.block_size[part.blocks].sum() / 50
            if len(self._kept) > _KEPT_PARTS:
                self._kept.popitem(last=False)
        self._kept.move_to_end(part.key)
        return self._kept[part.key]


class Appraiser:
    """Chooses which blocks of each skeleton stay dark. A part that recurs is solved once."""

    def __init__(
        self, task: StageTask, trials: Trials, *, every_peak: bool = False, may_drop: bool = True
    ) -> None:
        self.task, self._trials, self._grid = task, trials, task.problem.grid
        self._may_drop = may_drop
        self._duties = task.duties(every_peak=every_peak)
        self._droppable = np.append(task.options.undecided & may_drop, False)
        self._droppable[self._grid.closed[self._grid.self_closing]] = False
        self._outcomes: dict[bytes, _Outcome] = {}
        trials.effort.work += 15

    def choose(self, forest: BlockForest) -> Choice:
        grid, task, trees, before = self._grid, self.task, forest.trees, self.task.history.decisions
        self._trials.effort.work += 6 + grid.block_count / 40
        # A block is moved if a switch on its way to the source has yet to close.
        is_new = np.append(~before[grid.closed], False)[trees.edge]
        moved, live = np.zeros(grid.block_count, dtype=bool), forest.live.copy()
        moved[trees.node] = trees.sum_along(is_new.astype(float)) > 0.5
        usd, supplied, is_short = 0.0, np.zeros(len(grid.links)), False
        is_affected, (served, strain) = np.zeros_like(live), np.zeros((2, grid.block_count))
        for part in forest.parts:
            if part.key not in self._outcomes:
                self._outcomes[part.key] = self._outcome(forest, part, moved)
            found, blocks = self._outcomes[part.key], part.blocks
            usd, supplied = usd + found.verdict.usd, supplied + found.verdict.supplied
            live[blocks], served[blocks], strain[blocks] = found.live, found.served, found.strain
            is_affected[blocks], is_short = found.is_affected, is_short or found.is_short

        decisions = self._realised(forest.decisions, live)
        changed, transitions = (decisions != before)[grid.closed], task.problem.transitions
        usd += task.dark_usd @ ~live + grid.switches.operation_usd @ changed
        usd += (transitions.wait_h @ changed) * (transitions.block_usd_per_h @ (moved & live))
        if self._may_drop and (self._reconnected(decisions) != decisions[grid.closed]).any():
            usd = np.inf
        return Choice(
            forest.decisions, decisions, float(usd), supplied, is_short, is_affected, served, strain
        )

    def _reconnected(self, decisions: Bools) -> Bools:
        start_s = self.task.problem.horizon.edges_s[self.task.span.start]
        return self._grid.reconnected(decisions[self._grid.closed], start_s)

    def _realised(self, skeleton: Bools, live: Bools) -> Bools:
        """The skeleton without its dark blocks, among which the switches stay as they are."""
        grid, ways, decisions = self._grid, self._grid.decisions, skeleton.copy()
        start, end = live[grid.switches.start], live[grid.switches.end]
        options = self.task.options
        as_before = ((self.task.history.decisions | options.lower) & options.upper)[grid.closed]
        decisions[grid.closed] = np.where(
            start | end, skeleton[grid.closed] & start & end, as_before
        )
        if grid.self_closing:
            decisions[grid.closed] |= ~start & ~end & self._reconnected(decisions)
        decisions[ways.forms] &= live[ways.end[ways.forms]]
        if not (skeleton & ways.forms).any():
            return decisions
        return with_needed_stores(grid, decisions, self.task.options.upper[grid.holding])

    def _outcome(self, forest: BlockForest, part: Part, moved: Bools) -> _Outcome:
        live, verdict = self._best_blocks(forest, part, moved)
        worth_usd = self.task.dark_usd[part.blocks]
        drops = bool(np.isinf(verdict.usd) or worth_usd @ ~live > 0)
        live_usd = max(float(worth_usd @ live), 1e-9)
        lost = min(verdict.usd / live_usd, 1.0)
        strain = np.full(len(live), _STRAIN_BESIDE_DARK if drops else lost)
        if verdict.burdens and not drops:
            strain = _marginal_strain(verdict.burdens[-1].use, worth_usd, forest.parents(part))
        is_short = drops or verdict.is_trimmed
        is_affected = is_short or part.is_formed or bool(moved[part.blocks].any())
        return _Outcome(
            live,
            verdict,
            is_short,
            is_affected,
            np.where(live, 1 - lost, 0.0),
            np.where(live, strain, 1.0),
        )

    def _best_blocks(self, forest: BlockForest, part: Part, moved: Bools) -> tuple[Bools, Verdict]:
        """Alternate between choosing blocks under what is known, and trying that choice."""
        kept, waited = self._duties
        waits = moved[self._grid.load_block] & self.task.problem.transitions.is_stepwise
        duty = replace(kept, surge=np.where(waits, waited.surge, kept.surge))
        trials, effort = self._trials.of(forest.decisions, part), self._trials.effort
        parent, feed = forest.parents(part), forest.feeds(part)
        live_usd = self._live_usd(part, parent, feed, moved[part.blocks])
        subtrees = Subtrees(parent, self._droppable[feed], live_usd)

        everything = np.ones(len(part.blocks), dtype=bool)
        best, best_usd, misses = (everything, Verdict(np.inf)), np.inf, Counter[object]()
        burdens: list[Burden] = []
        if part.links and not self._grid.case.has_block_loads:
            return everything, trials.verdict(duty, everything, effort, misses)
        live = everything if part.links else subtrees.best(burdens)
        tried: set[bytes] = set()
        while live is not None and live.tobytes() not in tried and len(tried) < _MOST_ROUNDS:
            tried.add(live.tobytes())
            verdict = trials.verdict(duty, live, effort, misses)
            if live_usd @ live + verdict.usd < best_usd:
                best, best_usd = (live, verdict), float(live_usd @ live) + verdict.usd
            if not verdict.burdens:
                break
            burdens += verdict.burdens
            live = subtrees.best(burdens)
            if live is not None and np.isfinite(best_usd):
                costs = (each.use @ live - each.room for each in burdens if not each.is_limit)
                gain_usd = best_usd - live_usd @ live - max(costs, default=0.0)
                if gain_usd <= _CLOSE_ENOUGH * best[1].usd:
                    break
        effort.work += subtrees.work
        return best

    def _live_usd(self, part: Part, parent: Ints, feed: Ints, moved: Bools) -> Floats:
        """What each block adds to the cost by being live, with the switching that this takes."""
        grid, transitions = self._grid, self.task.problem.transitions
        moved_usd_per_h = transitions.block_usd_per_h[part.blocks] * moved
        wait_h = np.append(transitions.wait_h, 0.0)[part.switches]
        operation_usd = np.append(grid.switches.operation_usd, 0.0)[part.switches]
        was_closed = np.append(self.task.history.decisions, False)[feed]
        opening_usd = was_closed * (
            operation_usd + _SHARE_THAT_WAITS * wait_h * moved_usd_per_h.sum()
        )
        # A live block spares the opening above it, but needs one above each child that is dark.
        below_usd = np.bincount(parent + 1, opening_usd, len(parent) + 1)[1:]
        waiting_usd = 2 * wait_h.max(initial=0.0) * moved_usd_per_h
        switching_usd = ~was_closed * operation_usd + below_usd - opening_usd
        return np.asarray(switching_usd + waiting_usd - self.task.dark_usd[part.blocks])


def _marginal_strain(adds_usd: Floats, worth_usd: Floats, parents: Ints) -> Floats:
    """What each block adds to the cost, over its worth. One without load takes its parent's."""
    strain = np.clip(adds_usd / np.maximum(worth_usd, 1e-9), 0, 1)
    for block, parent in enumerate(parents.tolist()):
        if parent >= 0 and not worth_usd[block]:
            strain[block] = strain[parent]
    return np.asarray(strain)


def holding_usd(appraiser: Appraiser, decisions: Bools) -> float:
    """The cost of a configuration as it is, for an appraiser that may drop nothing."""
    return appraiser.choose(BlockForest(appraiser.task.problem.grid, decisions)).usd
