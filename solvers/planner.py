"""The steps that every plan takes: pose, choose on the sketch, carry over, dispatch and bound."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from scenarios.model.case import Case
from scenarios.model.profiles import Forecast
from solvers.backends.effort import Effort
from solvers.backends.errors import SolverError
from solvers.network.grid import PlanningGrid
from solvers.network.margins import widen_margins
from solvers.network.situation import Situation
from solvers.network.sketch import Sketch
from solvers.plan import Plan
from solvers.problem.restoration import Problem
from solvers.problem.schedule import Answer, Schedule
from solvers.problem.settings import PlanSettings
from solvers.staging.ordered_plan import SlowOrderError, ordered_plan
from solvers.staging.stager import settled_schedule, staged_schedules

_MOST_RETRIES = 4
_EXACT_RETRIES = 2
"""Later ones allow for ever more lag than the last order took, so that one of them holds."""


class Planner:
    """Turns the answers that a search finds on a sketch into plans for the whole grid."""

    def __init__(
        self,
        sketch: Sketch,
        situation: Situation,
        forecast: Forecast,
        settings: PlanSettings,
        effort: Effort,
        headroom: float = 0.0,
    ) -> None:
        self.sketch, self._situation, self._forecast = sketch, situation, forecast
        self._settings, self._effort, self._headroom = settings, effort, headroom
        self.most_intervals = math.inf
        """Control intervals are joined to keep to so many, where time is short."""
        self._whole: Problem | None = None
        self.chosen = Schedule((), ())
        """The sketch's schedule for the latest plan."""

    def pose(self, case: Case, situation: Situation) -> Problem:
        """The rest of the outage, for a case and a situation of the sketch."""
        grid, stages = PlanningGrid(case, situation), self._settings.stages
        return Problem.to_the_end(grid, self._forecast, stages, self._headroom, self.most_intervals)

    def whole(self, sketched: Problem) -> Problem:
        """The same problem on the whole grid."""
        if self.sketch.is_whole:
            return sketched
        if self._whole is None:
            situation = replace(self._situation, jobs=sketched.grid.situation.jobs)
            grid = self.sketch.whole_grid(sketched.grid, situation)
            self._whole = Problem.between(
                grid, self._forecast, sketched.horizon.edges_s, sketched.stages, self._headroom
            )
        self._whole.lag_s = sketched.lag_s
        return self._whole

    def carried_over(self, sketched: Problem, schedule: Schedule) -> Schedule:
        grid = self.whole(sketched).grid
        stages = (grid.carried_from(sketched.grid, each) for each in schedule.decisions)
        return Schedule(schedule.starts, tuple(stages))

    def plan(self, sketched: Problem, choose: Callable[[], Answer]) -> Plan:
        """Choose an answer and price it, and choose again if there is a lesson in its failure."""
        attempts = 0
        while True:
            answer, attempts = choose(), attempts + 1
            self._effort.tell("Dispatching the plan")
            self.chosen = answer.schedule
            answer = replace(answer, schedule=self.carried_over(sketched, answer.schedule))
            try:
                return self._ordered(sketched, answer)
            except SolverError as error:
                if attempts > _MOST_RETRIES or not self._learns(sketched, answer, error, attempts):
                    return self._mended(sketched, answer, error)

    def _learns(self, sketched: Problem, answer: Answer, error: SolverError, attempts: int) -> bool:
        """Allow for slow operations, and for laterals that sag more than on the sketch."""
        if isinstance(error, SlowOrderError):
            sketched.lag_s = max(attempts - _EXACT_RETRIES + 1, 1) * error.lag_s
        whole = self.whole(sketched)
        families = whole.families(answer.schedule)
        has_widened = widen_margins(whole.grid, families, whole.horizon.levels)
        return has_widened or isinstance(error, SlowOrderError)

    def _mended(self, sketched: Problem, answer: Answer, error: SolverError) -> Plan:
        """The first fallback that holds, in place of an answer that breaks a limit."""
        for other in self._fallbacks(sketched, answer, error):
            try:
                return self._ordered(sketched, other)
            except SlowOrderError as slow:
                self.whole(sketched).lag_s = sketched.lag_s = 2 * slow.lag_s
            except SolverError:
                continue
        raise error

    def _fallbacks(self, sketched: Problem, answer: Answer, error: SolverError) -> Iterator[Answer]:
        """After a sketch that was too kind: other blocks, then a search on the whole grid.

        The blocks are chosen again for as long as their order turns out slower than allowed for.
        """
        problem, is_slow = self.whole(sketched), isinstance(error, SlowOrderError)
        if not self.sketch.is_whole:
            self._effort.tell("Choosing again on the whole grid")
            tried_lag_s = None
            while problem.grid.case.has_block_loads and problem.lag_s != tried_lag_s:
                tried_lag_s = problem.lag_s
                schedule = settled_schedule(problem, answer.schedule, answer.route)
                yield replace(answer, schedule=schedule)
            route = problem.legs.staying_put()
            docked = route.presence(*problem.reachable.shape)[0]
            schedule = staged_schedules(problem, self._effort)[0].held_up_at(problem.grid, docked)
            yield replace(answer, schedule=schedule, route=route)
        if self._effort.out_of_time:
            reason = "The search found no plan within its time limit"
            yield problem.idle_answer(answer.lower_bound_usd, reason)
        elif is_slow or not self.sketch.is_whole:
            reason = "Every plan that the search found breaks a limit"
            yield problem.idle_answer(answer.lower_bound_usd, reason)

    def _ordered(self, sketched: Problem, answer: Answer) -> Plan:
        return ordered_plan(self.whole(sketched), answer, self._settings, self._effort, sketched)
