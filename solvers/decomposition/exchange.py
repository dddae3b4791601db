"""Local search by branch exchange: bring in one way to feed a block, and drop another."""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Bools, Floats
from solvers.backends.errors import LimitReachedError
from solvers.decomposition.pricing import NEGLIGIBLE_USD, Pricer
from solvers.network.configurations import (
    DARK,
    Family,
    SupplyForest,
    narrow,
    spread,
    with_needed_stores,
)
from solvers.network.grid import PlanningGrid
from solvers.problem.restoration import Problem
from solvers.problem.schedule import Schedule
from solvers.problem.summary_points import summary_points

Move = tuple[int, ...]
"""The decisions to flip."""

_BANDS = (0.1, 0.45, 1.0)
_LEAST_GAIN = 1e-5


class Exchange:
    """Improves a schedule by exchanges, priced at a few points with the stores' supply held."""

    def __init__(
        self,
        problem: Problem,
        pricer: Pricer,
        starts: tuple[int, ...],
        supply: Floats,
        *,
        may_weaken: bool = True,
    ) -> None:
        self._problem, self._pricer, self._may_weaken = problem, pricer, may_weaken
        spans = problem.horizon.spans(starts)
        self._movable = [problem.options(start).undecided for start in starts]
        self._summaries = [summary_points(problem, span, supply, _BANDS) for span in spans]

    def improve(self, schedule: Schedule) -> Schedule:
        """Make exchanges until none pays: first the nearest on each loop, and then all."""
        for thorough in (False, True):
            while not self._pricer.effort.spent:
                before = schedule
                for stage in range(len(schedule.starts)):
                    schedule = self._sweep(schedule, stage, thorough)
                if schedule is before:
                    break
        return schedule

    def best_stages(self, schedule: Schedule, other: Schedule) -> Schedule:
        """The schedule, with each stage taken from the other where that is better."""
        for stage, decisions in enumerate(other.decisions):
            candidate = schedule.with_stage(stage, decisions)
            if (
                candidate.key != schedule.key
                and self._problem.is_possible(candidate)
                and self._is_promising(schedule, stage, candidate)
                and self._is_better(schedule, candidate)
            ):
                schedule = candidate
        return schedule

    def cost_usd(self, schedule: Schedule) -> float:
        stages_usd = (self._stage_usd(*each) for each in enumerate(schedule.decisions))
        return sum(stages_usd) + self._problem.schedule_switching_usd(schedule)

    def _sweep(self, schedule: Schedule, stage: int, thorough: bool) -> Schedule:
        grid, movable = self._problem.grid, self._movable[stage]
        for decision in np.flatnonzero(movable & grid.decisions.feeds_block).tolist():
            for moves in _moves_along(grid, schedule, stage, decision, movable):
                try:
                    better = self._walk(schedule, stage, moves, thorough)
                except LimitReachedError:
                    return schedule
                if better is not schedule:
                    schedule = better
                    break
        return schedule

    def _walk(self, schedule: Schedule, stage: int, moves: list[Move], thorough: bool) -> Schedule:
        """The best schedule that one of the moves gives.

        Each move shifts more load than the last, so a loss ends a walk that is not `thorough`.
        """
        best = schedule
        for move in moves:
            if self._pricer.effort.spent:
                break
            candidates = list(self._applied(schedule, stage, move))
            if candidates and not self._is_promising(best, stage, candidates[0]):
                if thorough:
                    continue
                break
            for candidate in candidates:
                if self._is_better(best, candidate):
                    best = candidate
        return best

    def _applied(self, schedule: Schedule, stage: int, move: Move) -> Iterator[Schedule]:
        """The schedule with the move in its stage, and then in all that it fits, to switch less."""
        grid, flips = self._problem.grid, list(move)
        moved = {
            other: flipped
            for other, decisions in enumerate(schedule.decisions)
            if self._movable[other][flips].all()
            and (decisions[flips] == schedule.decisions[stage][flips]).all()
            and (flipped := _flipped(grid, decisions, move)) is not None
            and (self._may_weaken or not _weakens(grid, decisions, flipped))
        }
        if stage not in moved:
            return
        candidates = [schedule.with_stage(stage, moved[stage])]
        if len(moved) > 1:
            every = (moved.get(other, each) for other, each in enumerate(schedule.decisions))
            candidates.append(Schedule(schedule.starts, tuple(every)))
        yield from filter(self._problem.is_possible, candidates)

    def _is_promising(self, schedule: Schedule, stage: int, candidate: Schedule) -> bool:
        """Whether the stage runs cheaper, or dearer by less than switching could make up for."""
        grid, old, new = self._problem.grid, schedule.decisions[stage], candidate.decisions[stage]
        switching_usd = 2 * grid.switches.operation_usd[(old != new)[grid.closed]].sum()
        limit_usd = self._stage_usd(stage, old) * (1 + _LEAST_GAIN) + switching_usd
        return self._stage_usd(stage, new, limit_usd) <= limit_usd

    def _is_better(self, schedule: Schedule, candidate: Schedule) -> bool:
        return (
            self.cost_usd(candidate) < (1 - _LEAST_GAIN) * self.cost_usd(schedule) - NEGLIGIBLE_USD
        )

    def _stage_usd(self, stage: int, decisions: Bools, limit_usd: float = np.inf) -> float:
        """A stage's cost, or a lower bound on it once the cuts show that it passes the limit."""
        family, (points, hours) = Family.only(decisions), self._summaries[stage]
        total_usd = 0.0
        for band, point in enumerate(points):
            if np.isfinite(limit_usd):
                rest_usd = self._pricer.lower_usd_per_h(family, points[band:]) @ hours[band:]
                if total_usd + rest_usd > limit_usd:
                    return float(total_usd + rest_usd)
            total_usd += hours[band] * self._pricer.price([(family, point)])[0].usd_per_h
        return float(total_usd)


def _moves_along(
    grid: PlanningGrid, schedule: Schedule, stage: int, decision: int, movable: Bools
) -> list[list[Move]]:
    """The moves that flip a decision, as a list for each side of the loop that it would close."""
    ways, decisions = grid.decisions, schedule.decisions[stage]
    if decisions[decision]:
        return [] if grid.idle[decision] else [[(decision,)]]
    joins = ways.joins[decision]
    ends = [ways.start[decision], ways.end[decision]] if joins else [ways.end[decision]]
    forest = spread(grid, Family.only(decisions))
    if any(forest.feed[block] == DARK for block in ends):
        return [[(decision,)]]
    paths = [_path_to_source(grid, forest, block) for block in ends]
    shared = set(paths[0]).intersection(paths[-1]) if joins else set()
    return [
        [(decision, other) for other in path if other not in shared and movable[other]]
        for path in paths
    ]


def _path_to_source(grid: PlanningGrid, forest: SupplyForest, block: int) -> list[int]:
    """The decisions through which a block is supplied, back to its voltage source."""
    ways, path = grid.decisions, []
    while (feed := int(forest.feed[block])) >= 0:
        path.append(feed)
        if ways.forms[feed]:
            break
        block = ways.start[feed] + ways.end[feed] - block
    return path


def _weakens(grid: PlanningGrid, before: Bools, after: Bools) -> bool:
    """Whether a block goes dark, or has to rely on a converter in place of a substation."""

    def strength(decisions: Bools) -> Floats:
        unformed = decisions.copy()
        unformed[grid.forming] = False
        return np.sum([spread(grid, Family.only(x)).live for x in (decisions, unformed)], axis=0)

    return bool((strength(after) < strength(before)).any())


def _flipped(grid: PlanningGrid, decisions: Bools, move: Move) -> Bools | None:
    changed = decisions.copy()
    changed[list(move)] ^= True
    valid = with_needed_stores(grid, changed, decisions[grid.holding])
    whole = (valid[list(move)] == changed[list(move)]).all()
    return valid if whole and narrow(grid, Family.only(valid)) else None
