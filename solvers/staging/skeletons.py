"""The search for one stage's configuration, by exchanges on its skeleton."""

import heapq
import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple
from zlib import crc32

import numpy as np

from scenarios.arrays import Bools
from solvers.backends.errors import LimitReachedError
from solvers.network.configurations import grow, narrow, stores_last, with_needed_stores
from solvers.network.subnetworks import BlockForest
from solvers.staging.appraisal import Appraiser, Choice, Trials
from solvers.staging.balancing import balanced_skeletons
from solvers.staging.stage import StageTask

_MOST_KICKS, _WORK_PER_KICK = 12, 1500
"""How many kicks in a row may bring no gain. With much work to spend, more may."""
_MOVES_AFTER_KICK, _CLEAR_RELIEF = 3, 0.02
_PATIENCE = 40
"""How many skeletons in a row may bring no gain while load is unserved."""
_DESCENT_SHARE = 2.5
"""The most work for the first descent, which mostly ends early, over that for the rest."""
_MOST_FOR_WANDERING = 60
"""Among more decisions than these, wandering seldom pays."""
_LEAST_WORK_TO_REBALANCE = 10_000
_WORSE_IN_A_ROW = 2
_LEAST_STRAIN = 0.005
_LEAST_GAIN = 1e-6
_MOST_SETTLINGS = 4


def choose_stage(task: StageTask, trials: Trials, guide: Bools, work: float) -> Choice:
    """The best configuration that so much work finds, starting from one like `guide`."""
    grid = task.problem.grid
    if narrow(grid, task.options) is None:  # the crews' jobs form a loop, or feed a fault
        return Choice.impossible(grid, task.options.lower)
    search = _Search(task, trials, first_skeleton(task, guide))
    with suppress(LimitReachedError):
        search.run(work)
    return _settled(task, trials, search.best) if grid.case.has_block_loads else search.best


def first_skeleton(task: StageTask, guide: Bools) -> Bools:
    """Reach every block by the decisions of `guide`, and else with the least switching."""
    grid, before = task.problem.grid, task.history.decisions
    preference = np.where(grid.decisions.joins, before, -0.5) + 2.0 * guide
    preference[grid.closed[grid.self_closing]] = 4.0  # a repaired branch is best not kept waiting
    family = narrow(grid, task.options) or task.options
    return grow(grid, family, stores_last(grid, preference), before[grid.closed])


def _settled(task: StageTask, trials: Trials, choice: Choice) -> Choice:
    """Choose again at every peak, and then without the dark blocks, until nothing changes."""
    appraiser, grid = Appraiser(task, trials, every_peak=True), task.problem.grid
    found = appraiser.choose(BlockForest(grid, choice.skeleton))
    again = found
    for _ in range(_MOST_SETTLINGS):
        if (again.decisions == again.skeleton).all():
            break
        again = appraiser.choose(BlockForest(grid, again.decisions))
    return replace(
        again, skeleton=choice.skeleton, is_short=found.is_short, is_affected=found.is_affected
    )


class _Loop(NamedTuple):
    """One side of the loop that a decision would close."""

    strain: float
    relief: float
    relieves: bool
    decision: int
    side: list[int]
    """The decisions that could leave, each of which shifts more load than the last."""
    key: tuple[object, ...]


class _Search:
    """Descends by exchanges that shift load away from strain, and then again from losing ones."""

    def __init__(self, task: StageTask, trials: Trials, skeleton: Bools) -> None:
        self._task, self._grid, self._effort = task, task.problem.grid, trials.effort
        self._appraiser = Appraiser(task, trials)
        self._movable = (narrow(self._grid, task.options) or task.options).undecided
        self.best = self._appraiser.choose(BlockForest(self._grid, skeleton))
        self._seen, self._work_limit = {skeleton.tobytes()}, 0.0
        self._losses_usd: dict[tuple[object, ...], dict[int, float]] = {}
        """By loop and leaving decision. They hold until the feeders of the loop change."""
        self._passed: list[tuple[float, int, Choice]] = []
        # Trimming makes the cost along a loop convex, and whole blocks make it jump.
        self._most_worse = _WORSE_IN_A_ROW if self._grid.case.has_block_loads else 1

    def run(self, work: float) -> None:
        self._work_limit = self._effort.work + _DESCENT_SHARE * work
        # Another tie in place of one takes no further operation, so all of those come first.
        if self._task.problem.transitions.is_stepwise:
            self._descend(self.best, only_ties=True)
            self._losses_usd.clear()
        self._descend(self.best)
        self._work_limit = self._effort.work + work
        if (
            work >= _LEAST_WORK_TO_REBALANCE
            and self.best.is_short
            and not self._grid.case.has_block_loads
        ):
            self._rebalance()
        self._kick(max(_MOST_KICKS, work / _WORK_PER_KICK))
        if len(self._movable) <= _MOST_FOR_WANDERING:
            if not self._grid.case.has_block_loads:
                self._work_limit = min(self._work_limit, self._effort.work + work / 10)
            self._wander()

    def _descend(self, current: Choice, *, only_ties: bool = False) -> None:
        """Take each gain as it is found."""
        was_closed, before, moves = self._task.history.decisions, None, 0
        while current is not before and not self._is_spent:
            before, moves = current, moves + 1
            loops = [each for each in self._loops(before) if each.key not in self._losses_usd]
            if before is not self.best and not self._grid.case.has_block_loads:
                # With trimming, strains are marginal prices, so they tell what can win back a kick.
                promising = [each for each in loops if each.relief >= _CLEAR_RELIEF]
                loops = promising if moves <= _MOVES_AFTER_KICK else []
            for loop in loops:
                shifts = loop.relieves and not only_ties
                side = [each for each in loop.side if shifts or not was_closed[each]]
                if (current := self._walk(before, loop._replace(side=side))) is not before:
                    break

    def _rebalance(self) -> None:
        """Descend from the best skeleton that a rough model of the feeders proposes."""
        proposed = balanced_skeletons(self._task, self.best.skeleton, self._movable, self._effort)
        new = {each.tobytes(): each for each in proposed if each.tobytes() not in self._seen}
        self._seen.update(new)
        choices = [self._appraiser.choose(BlockForest(self._grid, each)) for each in new.values()]
        if choices:
            start = min(choices, key=lambda choice: choice.usd)
            self.best = start if start.usd < self.best.usd * (1 - _LEAST_GAIN) else self.best
            self._descend(start)

    def _kick(self, patience: float) -> None:
        """Descend from each losing exchange in turn, where the strain is greatest first."""
        kicked, fruitless = set[tuple[object, ...]](), 0
        while self.best.is_short and fruitless < patience and not self._is_spent:
            before = self.best
            kicks = [
                (-round(loop.strain, 1), loss_usd, loop.decision, leaving, loop.key)
                for loop in self._loops(before)
                for leaving, loss_usd in self._losses_usd.get(loop.key, {}).items()
                if (leaving, *loop.key) not in kicked and math.isfinite(loss_usd)
            ]
            if not kicks:
                return
            *_, decision, leaving, key = min(kicks)
            kicked.add((leaving, *key))
            if (start := self._exchanged(before.skeleton, decision, leaving)) is not None:
                self._descend(start)
            fruitless = fruitless + 1 if self.best is before else 0

    def _wander(self) -> None:
        """Try every exchange on the cheapest skeletons so far, which only a small grid affords."""
        fruitless = 0
        heapq.heappush(self._passed, (self.best.usd, 0, self.best))
        while (
            self._passed
            and fruitless < (_PATIENCE if self.best.is_short else 1)
            and not self._is_spent
        ):
            before, current = self.best, heapq.heappop(self._passed)[2]
            for loop in self._loops(current):
                if self.best is before:
                    self._walk(current, loop)
            fruitless = fruitless + 1 if self.best is before else 0

    @property
    def _is_spent(self) -> bool:
        return self._effort.work >= self._work_limit or self._effort.out_of_time

    def _loops(self, current: Choice) -> list["_Loop"]:
        """Each side of each loop, by how much more strained it is than the other.

        Feeders that the outage does not affect are left alone.
        """
        grid, ways, skeleton = self._grid, self._grid.decisions, current.skeleton
        forest, part_of = BlockForest(grid, skeleton), np.zeros(grid.block_count, dtype=np.int64)
        for part in forest.parts:
            part_of[part.blocks] = crc32(part.key)
        self._effort.work += 6 + grid.block_count / 20
        loops = []
        for decision, start, end in ways.edges(self._movable & ways.feeds_block & ~skeleton):
            ends = [start, end] if ways.joins[decision] else [end]
            if not (current.is_affected[ends].any() and forest.live[ends].all()):
                continue
            paths, strains = [forest.path(block) for block in ends], [*current.strain[ends], 0.0]
            shared = set(paths[0]).intersection(paths[-1]) if len(ends) > 1 else set()
            for at, path in enumerate(paths):
                side = [x for x in path if x not in shared and self._movable[x]]
                relief, key = strains[at] - strains[1 - at], (decision, at, *part_of[ends].tolist())
                relieves = strains[at] > _LEAST_STRAIN and relief > -_LEAST_STRAIN
                loops.append(_Loop(max(strains), relief, relieves, decision, side, key))
        return sorted(loops, key=lambda loop: -round(loop.relief, 3))

    def _walk(self, current: Choice, loop: _Loop) -> Choice:
        """The best of the exchanges along one side of a loop, or `current` if none gains."""
        best, last_usd, worse, losses_usd = current, current.usd, 0, dict[int, float]()
        for leaving in loop.side:
            saves_operation = not self._task.history.decisions[leaving]
            if self._is_spent or (worse >= self._most_worse and not saves_operation):
                continue
            choice = self._exchanged(current.skeleton, loop.decision, leaving, only_new=True)
            if choice is None:
                continue
            worse = worse + 1 if choice.usd > last_usd * (1 + _LEAST_GAIN) else 0
            last_usd, losses_usd[leaving] = choice.usd, choice.usd - current.usd
            heapq.heappush(self._passed, (choice.usd, len(self._seen), choice))
            best = choice if choice.usd < best.usd * (1 - _LEAST_GAIN) else best
        if best is current:
            self._losses_usd[loop.key] = losses_usd | self._losses_usd.get(loop.key, {})
        elif best.usd < self.best.usd * (1 - _LEAST_GAIN):
            self.best = best
        return best

    def _exchanged(
        self, skeleton: Bools, decision: int, leaving: int, *, only_new: bool = False
    ) -> Choice | None:
        grid, wanted = self._grid, skeleton.copy()
        wanted[decision], wanted[leaving] = True, False
        if only_new and wanted.tobytes() in self._seen:
            return None
        self._seen.add(wanted.tobytes())
        has_formed_sop = (wanted[grid.forming] & ~grid.needs_store[grid.terminals.link]).any()
        if has_formed_sop or grid.decisions.forms[decision]:  # its DC link may be left unsupplied
            held = with_needed_stores(grid, wanted, self._task.options.upper[grid.holding])
            if (held != wanted)[grid.forming].any():
                return None
        return self._appraiser.choose(BlockForest(grid, wanted))
