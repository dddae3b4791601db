"""Whole schedules, chosen stage by stage and then split wherever more blocks fit for a time."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools
from solvers.backends.effort import Effort
from solvers.backends.errors import LimitReachedError
from solvers.network.configurations import Family, spread
from solvers.problem.fleet import Legs
from solvers.problem.guesses import first_route, first_starts, with_spare_stages
from solvers.problem.restoration import Problem
from solvers.problem.schedule import Schedule
from solvers.staging.appraisal import Choice, Trials
from solvers.staging.skeletons import choose_stage
from solvers.staging.stage import History, StageTask

STAGE_WORK = 20_000.0
"""The work of searching one stage. Splitting stages gets twice as much in all."""

_LONG_STAGE_WORK = 8 * STAGE_WORK
_FULLY_SEARCHED = 3
"""More stages than these share their work."""
_SHARE_FOR_LATER_GUESSES, _SHARE_FOR_A_SPLIT = 1 / 8, 1 / 5
"""Of a stage's work. Both start from a skeleton that has been searched already."""
_LEAST_SHARE = 0.25
_MOST_SPLITS_TRIED = 6
_MOST_OTHER_ROUTES = 2
_WORK_FOR_GUESSES = 7
"""After so many times a stage's work, no further guess at the stores is begun."""
_MOST_KEPT, _NEARLY = 2, 1.005
"""Each schedule that is kept must be routed, so a second one has to be nearly as good."""
_LEAST_GAIN = 0.002
_LEAST_RELIEF = 0.005


@dataclass(frozen=True)
class ChosenStage:
    task: StageTask
    choice: Choice


def staged_schedules(
    problem: Problem, effort: Effort, guides: Sequence[Bools] = (), work: float = STAGE_WORK
) -> list[Schedule]:
    """The `best_stages` as schedules, or else the one that switches nothing."""
    found = best_stages(problem, effort, guides, work)
    return [schedule_of(problem, stages) for stages in found] or [problem.idle_schedule()]


def best_stages(
    problem: Problem, effort: Effort, guides: Sequence[Bools] = (), work: float = STAGE_WORK
) -> list[list[ChosenStage]]:
    """Good stages for the best of a few guesses at what the stores do, the cheapest first.

    `guides` gives a configuration to start from in each interval, such as that of an earlier plan.
    """
    trials, found = Trials(problem.grid, effort), list[list[ChosenStage]]()
    # With block loads, even a skeleton that is kept takes much work.
    work_limit = (
        effort.work + _WORK_FOR_GUESSES * work if problem.grid.case.has_block_loads else math.inf
    )
    with suppress(LimitReachedError):
        for route, saves_energy in _store_guesses(problem):
            own_work = _SHARE_FOR_LATER_GUESSES * work if found else work
            stager = _Stager(problem, trials, route, saves_energy, own_work)
            found.append(stager.first_stages(guides))
            found[-1] = stager.split(found[-1])
            is_short = any(each.choice.is_short for each in found[0])
            is_spent = effort.work > work_limit and math.isfinite(min(map(total_usd, found)))
            if effort.out_of_time or is_spent or not is_short:
                break
            guides = [stage.choice.skeleton for stage in found[0] for _ in stage.task.span]
    found.sort(key=total_usd)
    return [x for x in found[:_MOST_KEPT] if total_usd(x) <= _NEARLY * total_usd(found[0])]


def searched_longer(
    problem: Problem, effort: Effort, found: list[list[ChosenStage]]
) -> list[list[ChosenStage]]:
    """Search on from the best stages with far more work. What that gains is put first."""
    task, starts = found[0][0].task, [stage.task.span.start for stage in found[0]]
    trials = Trials(problem.grid, effort)
    stager = _Stager(problem, trials, task.route, task.saves_energy, _LONG_STAGE_WORK)
    guides = {stage.task.span.start: stage.choice.skeleton for stage in found[0]}
    with suppress(LimitReachedError):
        if not effort.out_of_time:
            stages = stager.chosen([], starts, guides, stager.shared_work(starts))
            if total_usd(stages) < (1 - _LEAST_GAIN) * total_usd(found[0]):
                return [stages, found[0]]
    return found


def settled_schedule(problem: Problem, schedule: Schedule, route: Legs) -> Schedule:
    """The schedule without the blocks that break a limit."""
    stager = _Stager(problem, Trials(problem.grid, Effort()), route, True, 0.0)
    guides = dict(zip(schedule.starts, schedule.decisions, strict=True))
    return schedule_of(problem, stager.chosen([], schedule.starts, guides, {}))


def rough_stages(problem: Problem, effort: Effort, work: float) -> list[ChosenStage]:
    """Stages for the first guess at the stores, without splitting any."""
    trials = Trials(problem.grid, effort)
    return _Stager(problem, trials, first_route(problem), True, work).first_stages(())


def schedule_of(problem: Problem, stages: Sequence[ChosenStage]) -> Schedule:
    starts = tuple(each.task.span.start for each in stages)
    return with_spare_stages(problem, Schedule(starts, tuple(x.choice.decisions for x in stages)))


def _store_guesses(problem: Problem) -> Iterator[tuple[Legs, bool]]:
    """Routes, each with whether energy is saved for later stages."""
    grid, legs, route = problem.grid, problem.legs, first_route(problem)
    yield route, True
    if len(first_starts(problem)) > 1 and not grid.stores.is_ample[route.store[route.docked]].all():
        yield route, False
    if legs.has_choices:
        moves = np.flatnonzero(legs.among(route) & legs.moves)
        for trip in _other_trips(problem, route)[:_MOST_OTHER_ROUTES]:
            other = legs.setting_off(grid, np.append(trip, moves))
            yield other, True
            if grid.case.has_block_loads:  # energy that is spread thinly may carry no block at all
                yield other, False


def _other_trips(problem: Problem, route: Legs) -> list[int]:
    """Trips to links with a dark terminal that the route leaves out, the shortest first.

    A block may be too much for the truck that the route sends, so fuller ones are tried there too.
    """
    grid, legs = problem.grid, problem.legs
    unfed = ~spread(grid, Family.only(grid.idle)).live[grid.terminals.block]
    is_useful = (legs.departs == 0) & legs.moves & np.isin(legs.target, grid.terminals.link[unfed])
    trips = np.flatnonzero(is_useful)
    others = []
    for trip in trips[np.argsort(legs.driving_h[trips], kind="stable")].tolist():
        sent = route.store[route.target == legs.target[trip]]
        is_fuller = (grid.stores.initial[legs.store[trip]] > grid.stores.initial[sent]).all()
        if not sent.size or (is_fuller and grid.case.has_block_loads):
            others.append(trip)
    return others


def total_usd(stages: Sequence[ChosenStage]) -> float:
    return sum(each.choice.usd for each in stages)


@dataclass(frozen=True)
class _Stager:
    problem: Problem
    trials: Trials
    route: Legs
    saves_energy: bool
    work: float

    def first_stages(self, guides: Sequence[Bools]) -> list[ChosenStage]:
        """A stage from each time at which more switches or a store become available."""
        problem, route = self.problem, self.route
        arrivals = route.arrives[
            route.moves & ~route.docked & (route.arrives < len(problem.horizon))
        ]
        starts = first_starts(problem, sorted(set(arrivals.tolist())))
        work = self.shared_work(starts)
        return self.chosen([], starts, {start: guides[start] for start in starts if guides}, work)

    def split(self, stages: list[ChosenStage]) -> list[ChosenStage]:
        """Add the stage that gains most, for as long as one is allowed and gains."""
        effort = self.trials.effort
        work_limit = effort.work + 2 * self.work
        with suppress(LimitReachedError):
            while len(stages) < self.problem.stages:
                best, start = self._best_split(stages, work_limit)
                if not total_usd(best) < (1 - _LEAST_GAIN) * total_usd(stages):
                    break
                stages = best
                if effort.work < work_limit:
                    stages = min(best, self._split_at(best, start, searches=True), key=total_usd)
        return stages

    def _best_split(
        self, stages: list[ChosenStage], work_limit: float
    ) -> tuple[list[ChosenStage], int]:
        """The cheapest stages with one more start, and that start. No skeleton changes."""
        effort, best, best_start = self.trials.effort, stages, 0
        for start in self._likely_starts(stages):
            holds = math.isfinite(total_usd(best))
            if effort.out_of_time or (holds and effort.work > work_limit):
                break
            trial = self._split_at(stages, start, searches=False)
            if total_usd(trial) < total_usd(best):
                best, best_start = trial, start
        return best, best_start

    def _split_at(
        self, stages: list[ChosenStage], start: int, *, searches: bool
    ) -> list[ChosenStage]:
        done = [each for each in stages if each.task.span.stop < start]
        starts = sorted({start, *(each.task.span.start for each in stages[len(done) :])})
        guides = {
            at: next(each.choice.skeleton for each in stages if at in each.task.span)
            for at in starts
        }
        work = {start: _SHARE_FOR_A_SPLIT * self.work} if searches else {}
        return self.chosen(done, starts, guides, work)

    def chosen(
        self,
        done: list[ChosenStage],
        starts: Sequence[int],
        guides: dict[int, Bools],
        work: dict[int, float],
    ) -> list[ChosenStage]:
        """Choose the stages that follow `done`. Those without `work` keep their skeleton."""
        stages = list(done)
        for span in self.problem.horizon.spans(tuple(starts)):
            history = History.at_start(self.problem)
            if stages:
                last = stages[-1]
                history = last.task.after(last.choice.decisions, last.choice.supplied)
            task = StageTask(self.problem, history, span, self.route, self.saves_energy)
            guide = guides.get(span.start, history.decisions)
            choice = choose_stage(task, self.trials, guide, work.get(span.start, 0.0))
            stages.append(ChosenStage(task, choice))
        return stages

    def shared_work(self, starts: Sequence[int]) -> dict[int, float]:
        """Each stage's share. With trimming, what a search can gain goes with a stage's length."""
        work, horizon = self.work * min(1.0, _FULLY_SEARCHED / len(starts)), self.problem.horizon
        if self.problem.grid.is_practical:
            return dict.fromkeys(starts, work)
        hours = np.array([horizon.hours[span].sum() for span in horizon.spans(tuple(starts))])
        shares = np.maximum(hours / hours.mean(), _LEAST_SHARE)
        return dict(zip(starts, (work * shares).tolist(), strict=True))

    def _likely_starts(self, stages: list[ChosenStage]) -> list[int]:
        """Intervals that part a short stage into two, of which one has a lower peak."""
        gains: dict[int, float] = {}
        for stage in stages if self.problem.grid.case.has_block_loads else ():
            if stage.choice.is_short and len(stage.task.span) > 1:
                gains |= self._room_by_start(stage)
        # The best guess comes first, and the others are spread out, as a block needs enough room.
        starts = sorted(gains)
        spread_out = starts[:: math.ceil(len(starts) / _MOST_SPLITS_TRIED) or 1]
        return list(
            dict.fromkeys([max(gains, key=gains.__getitem__), *spread_out] if gains else [])
        )

    def _room_by_start(self, stage: ChosenStage) -> dict[int, float]:
        """What a split at each worthwhile interval frees, in hours of the stage's peak load."""
        span, is_short_of_energy = stage.task.span, stage.task.is_short_of_energy
        load, hours = self._peak_load(stage), self.problem.horizon.hours[span]
        room_before = 1 - np.maximum.accumulate(load)[:-1] / load.max()
        room_after = 1 - np.maximum.accumulate(load[::-1])[-2::-1] / load.max()
        # Stored energy may carry a block for part of a stage.
        room_before += 2 * _LEAST_RELIEF * is_short_of_energy
        before_h = hours.cumsum()[:-1]
        room_h = room_before * before_h + room_after * (hours.sum() - before_h)

        peak_has_passed = np.diff(room_after, prepend=0.0) > 1e-9
        peak_comes_next = np.diff(room_before, append=0.0) < -1e-9
        worthwhile = peak_has_passed | peak_comes_next | is_short_of_energy
        worthwhile &= np.maximum(room_before, room_after) > _LEAST_RELIEF
        return {span[1 + at]: room_h[at] for at in np.flatnonzero(worthwhile).tolist()}

    def _peak_load(self, stage: ChosenStage) -> np.ndarray:
        """The highest net load of the affected parts in each of a stage's intervals."""
        grid, task, choice = self.problem.grid, stage.task, stage.choice
        levels = self.problem.horizon.levels[:, task.span]
        live = spread(grid, Family.only(choice.decisions)).live
        surge = task.after(choice.decisions, choice.supplied).pickups.surge[task.span]
        own = grid.loads.p * choice.is_affected[grid.load_block]
        load = (levels[..., grid.loads.profile] * (1 + surge * live[grid.load_block])) @ own
        made = grid.generators.p * (choice.is_affected & live)[grid.block[grid.generators.bus]]
        net = (load - levels[..., grid.generators.profile] @ made).max(axis=0)
        return np.asarray(net - net.max() + max(load.max(), 1e-9))
