"""The steps that every plan takes: pose, choose on the sketch, carry over, dispatch and bound."""

import math
from collections.abc import Callable
from dataclasses import replace

from scenarios.model.case import Case
from scenarios.model.profiles import Forecast
from solvers.backends.effort import Effort
from solvers.backends.errors import SolverError
from solvers.network.grid import PlanningGrid
from solvers.network.situation import Situation
from solvers.network.sketch import Sketch
from solvers.plan import Plan
from solvers.problem.restoration import Problem
from solvers.problem.schedule import Answer, Schedule
from solvers.problem.settings import PlanSettings
from solvers.staging.ordered_plan import SlowOrderError, ordered_plan
from solvers.staging.stager import settled_schedule

_MOST_LAGS_TRIED = 3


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
            grid, edges_s = (
                self.sketch.whole_grid(sketched.grid, situation),
                sketched.horizon.edges_s,
            )
            self._whole = Problem.between(
                grid, self._forecast, edges_s, sketched.stages, self._headroom
            )
        self._whole.lag_s = sketched.lag_s
        return self._whole

    def carried_over(self, sketched: Problem, schedule: Schedule) -> Schedule:
        grid = self.whole(sketched).grid
        stages = (grid.carried_from(sketched.grid, each) for each in schedule.decisions)
        return Schedule(schedule.starts, tuple(stages))

    def plan(self, sketched: Problem, choose: Callable[[], Answer]) -> Plan:
        """Choose an answer and price it, again with a longer lag if its operations are slow."""
        for attempt in range(1, _MOST_LAGS_TRIED + 1):
            try:
                return self._priced(sketched, choose())
            except SlowOrderError as slow:
                sketched.lag_s = attempt * slow.lag_s
        return self._priced(sketched, choose())

    def _priced(self, sketched: Problem, answer: Answer) -> Plan:
        self._effort.tell("Dispatching the plan")
        problem, self.chosen = self.whole(sketched), answer.schedule
        carried = replace(answer, schedule=self.carried_over(sketched, answer.schedule))
        try:
            return self._ordered(sketched, carried)
        except SolverError as error:
            is_slow = isinstance(error, SlowOrderError)
            if not self.sketch.is_whole and problem.grid.case.has_block_loads:
                # The sketch was too kind, so the blocks are chosen again on the whole grid.
                problem.lag_s = error.lag_s if isinstance(error, SlowOrderError) else problem.lag_s
                schedule = settled_schedule(problem, carried.schedule, carried.route)
                return self._ordered(sketched, replace(carried, schedule=schedule))
            if is_slow or not self._effort.out_of_time:
                raise
        note = "The search found no plan within its time limit"
        return self._ordered(sketched, problem.idle_answer(answer.lower_bound_usd, note))

    def _ordered(self, sketched: Problem, answer: Answer) -> Plan:
        problem = self._whole or sketched
        return ordered_plan(problem, answer, self._settings, self._effort, sketched)
