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
from solvers.problem.restoration import Answer, Problem, Schedule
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

    def pose(self, case: Case, situation: Situation) -> Problem:
        """The rest of the outage, for a case and a situation of the sketch."""
        grid, stages = PlanningGrid(case, situation), self._settings.stages
        return Problem.to_the_end(grid, self._forecast, stages, self._headroom, self.most_intervals)

    def whole(self, sketched: Problem) -> Problem:
        """The same problem on the whole grid."""
        if self.sketch.is_whole:
            return sketched
        if self._whole is None:
            situation = replace(
                self.sketch.for_whole(self._situation), jobs=sketched.grid.situation.jobs
            )
            grid, edges_s = (
                PlanningGrid(self.sketch.whole_case, situation),
                sketched.horizon.edges_s,
            )
            self._whole = Problem.between(
                grid, self._forecast, edges_s, sketched.stages, self._headroom
            )
        self._whole.lag_s = sketched.lag_s
        return self._whole

    def carried_over(self, sketched: Problem, answer: Answer) -> Answer:
        """An answer for the whole grid. What bounds the sketch bounds nothing there."""
        if self.sketch.is_whole:
            return answer
        grids = sketched.grid, self.whole(sketched).grid
        stages = (self.sketch.decisions(grids[0], x, grids[1]) for x in answer.schedule.decisions)
        return replace(
            answer, schedule=Schedule(answer.schedule.starts, tuple(stages)), lower_bound_usd=0.0
        )

    def plan(self, sketched: Problem, choose: Callable[[], Answer]) -> Plan:
        """Choose an answer and price it, again with a longer lag if its operations take too long."""
        for attempt in range(1, _MOST_LAGS_TRIED + 1):
            try:
                return self._priced(self.whole(sketched), self.carried_over(sketched, choose()))
            except SlowOrderError as slow:
                sketched.lag_s = attempt * slow.lag_s
        return self._priced(self.whole(sketched), self.carried_over(sketched, choose()))

    def _priced(self, problem: Problem, answer: Answer) -> Plan:
        settings, effort = self._settings, self._effort
        effort.tell("Dispatching the plan")
        try:
            return ordered_plan(problem, answer, settings, effort)
        except SolverError as error:
            if not self.sketch.is_whole and problem.grid.case.has_block_loads:
                # The sketch was too kind, so the blocks are chosen again on the whole grid.
                if isinstance(error, SlowOrderError):
                    problem.lag_s = error.lag_s
                schedule = settled_schedule(problem, answer.schedule, answer.route)
                return ordered_plan(problem, replace(answer, schedule=schedule), settings, effort)
            if isinstance(error, SlowOrderError) or not effort.out_of_time:
                raise
        note = "The search found no plan within its time limit"
        return ordered_plan(
            problem, problem.idle_answer(answer.lower_bound_usd, note), settings, effort
        )
