"""A plan with the operations that lead to each stage, and a dispatch for each state on the way."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.model.operating_point import OperatingPoint
from solvers.backends.effort import Effort
from solvers.backends.errors import SolverError
from solvers.dispatch.dispatcher import Dispatcher
from solvers.dispatch.priced_plan import priced_plan
from solvers.network.blocks import step_s
from solvers.network.configurations import Family, spread
from solvers.network.virtual_switches import load_behind, switches_and_loads
from solvers.plan import Plan, Step
from solvers.problem.horizon import TIME_TOLERANCE_S, Horizon
from solvers.problem.restoration import Problem
from solvers.problem.schedule import Answer
from solvers.problem.settings import PlanSettings
from solvers.staging.appraisal import Trials
from solvers.staging.sequence import Operation, Sequencer
from solvers.staging.stage import History, StageTask


class SlowOrderError(SolverError):
    """The operations take so long that the cold load of a stage breaks a limit."""

    def __init__(self, lag_s: float) -> None:
        super().__init__("the cold load that builds up during the switching breaks a limit")
        self.lag_s = lag_s


@dataclass(frozen=True)
class _Timed:
    operation: Operation
    time_s: float
    stage: int


def ordered_plan(
    problem: Problem, answer: Answer, settings: PlanSettings, effort: Effort, sketched: Problem
) -> Plan:
    """Order, dispatch and price an answer, in the same way whichever back end chose it.

    The operations are ordered on the `sketched` problem, unless the answer goes beyond it.
    """
    grid, schedule = problem.grid, answer.schedule
    if not grid.is_practical:
        return priced_plan(problem, answer, problem.families(schedule), settings, effort)
    coarse = tuple(sketched.grid.carried_from(grid, each) for each in schedule.decisions)
    back = (grid.carried_from(sketched.grid, each) for each in coarse)
    if not all(map(np.array_equal, back, schedule.decisions)):
        sketched, coarse = problem, schedule.decisions
    coarse_answer = replace(answer, schedule=replace(schedule, decisions=coarse))
    opening, timed = _sequences(sketched, coarse_answer, effort)
    opening = grid.carried_from(sketched.grid, opening)
    timed = [_carried(each, sketched, problem) for each in timed]
    lags_s = [_lags_s(problem, answer, timed, stage) for stage in range(len(schedule.starts))]
    families = problem.families(schedule, lags_s)
    try:
        plan = priced_plan(problem, answer, families, settings, effort)
    except SolverError:
        if grid.cold_loads and (lag_s := float(np.max(lags_s))) > problem.lag_s:
            raise SlowOrderError(lag_s) from None
        raise
    states = _States(problem, answer, families, plan, settings)
    first = states.point(opening, grid.situation.open_switches, grid.situation.time_s, 0)
    steps = tuple(states.steps(timed))
    return replace(
        plan,
        steps=steps,
        opening_point=first,
        notes=(*plan.notes, *states.notes),
        seconds=effort.seconds,
    )


def _carried(timed: _Timed, sketched: Problem, problem: Problem) -> _Timed:
    decisions = problem.grid.carried_from(sketched.grid, timed.operation.decisions)
    return replace(timed, operation=replace(timed.operation, decisions=decisions))


def _sequences(problem: Problem, answer: Answer, effort: Effort) -> tuple[Bools, list[_Timed]]:
    """The state before any operation, and the operations of a stepwise plan with their times."""
    grid, schedule, timed = problem.grid, answer.schedule, list[_Timed]()
    trials, history, opening = Trials(grid, Effort()), History.at_start(problem), grid.present
    ready_s = dict(grid.situation.due_s)
    for stage, (start, after) in enumerate(zip(schedule.starts, schedule.decisions, strict=True)):
        task = StageTask(problem, history, range(start, start + 1), answer.route, False)
        sequencer = Sequencer(task, trials, after, effort)
        opening = opening if stage else sequencer.opening_state()
        if not problem.transitions.is_stepwise:
            break
        operations = sequencer.operations(history.decisions if stage else opening)
        wished_s = _wished_times_s(operations, float(problem.horizon.edges_s[start]))
        for operation, time_s in zip(operations, wished_s, strict=True):
            switch, last_s = operation.switch, timed[-1].time_s if timed else -np.inf
            soonest_s = grid.situation.time_s + switch.operating_s
            if switch.is_manual and grid.case.crews:
                soonest_s = float(problem.horizon.edges_s[start])
            if timed and not switch.is_manual:
                ready_s.pop(switch.name, None)
            soonest_s = min(soonest_s, ready_s.get(switch.name, np.inf))
            timed.append(_Timed(operation, max(time_s, soonest_s, last_s + step_s(switch)), stage))
        history = task.after(after, np.zeros(len(grid.links)))
    return opening, timed


def _wished_times_s(operations: list[Operation], start_s: float) -> list[float]:
    """The first closing ends as the stage starts, so that what prepares for it is done by then."""
    ends_s = list(accumulate(step_s(each.switch) for each in operations))
    closings_s = [end_s for end_s, each in zip(ends_s, operations, strict=True) if each.energises]
    return [start_s + end_s - (closings_s or ends_s[-1:])[0] for end_s in ends_s]


def _lags_s(problem: Problem, answer: Answer, timed: list[_Timed], stage: int) -> Floats:
    """How long each load is dark during a stage's operations, counted from its start at latest."""
    grid, start_s = problem.grid, problem.horizon.edges_s[answer.schedule.starts[stage]]
    own = [each for each in timed if each.stage == stage and grid.cold_loads]
    before = answer.schedule.decisions[stage - 1] if stage else grid.present
    live = spread(grid, Family.only(before)).live
    lost_s, lags_s = np.where(live, np.inf, start_s), np.zeros(grid.block_count)
    for each in own:
        was_live, live = live, spread(grid, Family.only(each.operation.decisions)).live
        lost_s[was_live & ~live] = each.time_s
        back = live & ~was_live
        lags_s[back] = each.time_s - lost_s[back]
    return lags_s[grid.load_block]


class _States:
    """Dispatches the states between stages, under the plan's first outlook."""

    def __init__(
        self,
        problem: Problem,
        answer: Answer,
        families: list[Family],
        plan: Plan,
        settings: PlanSettings,
    ) -> None:
        self._problem, self._answer, self._families = problem, answer, families
        self._plan, self._tighten = plan, settings.repair
        self.notes: list[str] = []

    def steps(self, timed: list[_Timed]) -> Iterator[Step]:
        opened, edges_s = self._problem.grid.situation.open_switches, self._problem.horizon.edges_s
        stage_starts_s = [stage.start_s for stage in self._plan.stages]
        for each in timed:
            operation, start = each.operation, self._answer.schedule.starts[each.stage]
            name = operation.switch.name
            opened, load = opened ^ {name}, load_behind(name)
            point = self.point(operation.decisions, opened, each.time_s, start)
            stage = stage_starts_s.index(edges_s[start])
            yield Step(each.time_s, load or name, operation.closes, point, load is not None, stage)

    def point(
        self, decisions: Bools, opened: frozenset[str], time_s: float, start: int
    ) -> OperatingPoint:
        """Dispatch a state on the way to the stage that starts in an interval."""
        horizon = self._problem.horizon
        interval = start - (time_s < horizon.edges_s[start] - TIME_TOLERANCE_S)
        point = self._plan.point_at(float(horizon.edges_s[interval]))
        if (decisions != self._families[interval].lower).any():
            try:
                point = self._dispatch(decisions, interval, start)
            except SolverError:
                clock = self._problem.grid.case.clock(time_s)
                self.notes.append(
                    f"The state at {clock} may break a limit until the next operation."
                )
        switches, loads = switches_and_loads(opened)
        return replace(point, start_s=time_s, open_switches=switches, loads_off=loads)

    def _dispatch(self, decisions: Bools, interval: int, start: int) -> OperatingPoint:
        problem, grid, horizon = self._problem, self._problem.grid, self._problem.horizon
        surge = self._families[start].surge
        if surge is not None:
            earlier = self._families[start - 1].surge if start else problem.pickups.surge[0]
            surge = np.maximum(surge, np.asarray(earlier))
        levels = horizon.levels[:1, interval : interval + 1]
        edges_s = horizon.edges_s[interval : interval + 2]
        moment = Horizon(edges_s, horizon.outlooks[:1], np.ones(1), 0.0, levels)
        points = next(iter(self._plan.points.values()))[:interval]
        given_kwh = sum(
            (x.truck_kw * x.duration_s / 3600 for x in points), np.zeros(len(grid.case.stores))
        )
        stores = tuple(
            replace(
                each, energy_kwh=each.energy_kwh - given_kwh[grid.case.stores.index(each.store)]
            )
            for each in grid.situation.stores
        )
        later, route = grid.at(replace(grid.situation, stores=stores)), self._answer.route
        stays, decisions = route.stays_in(interval), decisions.copy()
        decisions[grid.holding] &= stays.presence(1, len(grid.links))[0]
        family = Family.only(decisions, surge)
        found = Dispatcher(later, moment, [family], stays, self._tighten).run()
        return found.points[horizon.outlooks[0]][0]
