"""The search for one stage's configuration, by exchanges on its skeleton."""

import heapq
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from scenarios.arrays import Bools
from solvers.backends.errors import LimitReachedError
from solvers.network.configurations import grow, narrow, stores_last, with_needed_stores
from solvers.network.subnetworks import BlockForest
from solvers.staging.appraisal import Appraiser, Choice, Trials
from solvers.staging.stage import StageTask

_PATIENCE = 40
"""How many skeletons in a row may bring no gain while load is unserved."""
_WORSE_IN_A_ROW = 2
_LEAST_GAIN = 1e-6
_MOST_SETTLINGS = 4


def choose_stage(task: StageTask, trials: Trials, guide: Bools, work: float) -> Choice:
    """The best configuration that so much work finds, starting from one like `guide`."""
    grid = task.problem.grid
    if narrow(grid, task.options) is None:  # the crews' jobs form a loop, or feed a fault
        nothing, lower = np.zeros(grid.block_count), task.options.lower
        return Choice(
            lower, lower, math.inf, np.zeros(len(grid.links)), False, nothing > 0, nothing
        )
    search = _Search(task, trials, first_skeleton(task, guide))
    with suppress(LimitReachedError):
        search.run(trials.effort.work + work)
    return _settled(task, trials, search.best)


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


class _Search:
    """Best-first search. It goes on from worse skeletons too, since one exchange may make room."""

    def __init__(self, task: StageTask, trials: Trials, skeleton: Bools) -> None:
        self._task, self._grid, self._effort = task, task.problem.grid, trials.effort
        self._appraiser, self._turn = Appraiser(task, trials), count()
        self._movable = (narrow(self._grid, task.options) or task.options).undecided
        self.best = self._appraiser.choose(BlockForest(self._grid, skeleton))
        self._queue = [(self.best.usd, next(self._turn), self.best)]
        self._seen = {skeleton.tobytes()}

    def run(self, work_limit: float) -> None:
        self._work_limit, fruitless = work_limit, 0
        while self._queue and fruitless < (_PATIENCE if self.best.is_short else 1):
            before, current = self.best, heapq.heappop(self._queue)[2]
            loops, was_closed = list(self._loops(current)), self._task.history.decisions
            # Another tie in place of one takes no further operation, so all of those come first.
            for decision, side in loops:
                self._walk(current, decision, [each for each in side if not was_closed[each]])
            for decision, side in loops if self.best is before else ():
                if self._is_spent:
                    return
                self._walk(current, decision, side)
                if self.best is not before:
                    break
            fruitless = fruitless + 1 if self.best is before else 0

    @property
    def _is_spent(self) -> bool:
        return self._effort.work >= self._work_limit or self._effort.out_of_time

    def _loops(self, current: Choice) -> Iterator[tuple[int, list[int]]]:
        """Each decision that can come in, with those that could leave on one side of its loop.

        Feeders that the outage does not affect are left alone. Ways into dark blocks come first.
        """
        grid, ways, skeleton = self._grid, self._grid.decisions, current.skeleton
        forest, live = BlockForest(grid, skeleton), BlockForest(grid, current.decisions).live
        loops = []
        for decision, start, end in ways.edges(self._movable & ways.feeds_block & ~skeleton):
            ends = [start, end] if ways.joins[decision] else [end]
            if current.is_affected[ends].any() and forest.live[ends].all():
                loops.append((bool(live[ends].all()), decision, ends))
        for _, decision, ends in sorted(loops):
            paths = [forest.path(block) for block in ends]
            shared = set(paths[0]).intersection(paths[-1]) if len(ends) > 1 else set()
            for path in paths:
                yield decision, [x for x in path if x not in shared and self._movable[x]]

    def _walk(self, current: Choice, decision: int, side: list[int]) -> None:
        """Try the exchanges along one side of a loop, each of which shifts more than the last."""
        last_usd, worse, neutral = math.inf, 0, None
        for leaving in side:
            saves_operation = not self._task.history.decisions[leaving]
            if self._is_spent or (worse >= _WORSE_IN_A_ROW and not saves_operation):
                continue
            if (choice := self._exchanged(current.skeleton, decision, leaving)) is None:
                continue
            worse = worse + 1 if choice.usd > max(last_usd, current.usd) * (1 + _LEAST_GAIN) else 0
            last_usd = choice.usd
            if (choice.decisions == current.decisions).all():
                neutral = choice
            elif math.isfinite(choice.usd) or math.isinf(self.best.usd):
                heapq.heappush(self._queue, (choice.usd, next(self._turn), choice))
            if choice.usd < self.best.usd * (1 - _LEAST_GAIN):
                self.best = choice
        # Hanging dark blocks elsewhere gains nothing yet, but may once their feeder is relieved.
        if neutral is not None:
            heapq.heappush(self._queue, (neutral.usd, next(self._turn), neutral))

    def _exchanged(self, skeleton: Bools, decision: int, leaving: int) -> Choice | None:
        grid, wanted = self._grid, skeleton.copy()
        wanted[decision], wanted[leaving] = True, False
        if wanted.tobytes() in self._seen:
            return None
        self._seen.add(wanted.tobytes())
        if wanted[grid.forming].any():
            held = with_needed_stores(grid, wanted, self._task.options.upper[grid.holding])
            if (held != wanted)[grid.forming].any():
                return None
        return self._appraiser.choose(BlockForest(grid, wanted))
