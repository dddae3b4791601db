"""Whether the blocks that a plan keeps live still fit the load, and whether more would."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenarios.arrays import Bools
from scenarios.model.case import Case
from scenarios.model.damage import Damage
from scenarios.model.profiles import Forecast
from solvers.backends.effort import Effort
from solvers.network.configurations import adapt
from solvers.network.grid import PlanningGrid
from solvers.network.situation import Situation
from solvers.network.subnetworks import BlockForest
from solvers.network.sweep import ROUGH, RadialFlow
from solvers.plan import Stage
from solvers.problem.horizon import Horizon, control_edges_s
from solvers.problem.peaks import with_peak
from solvers.problem.restoration import Problem
from solvers.staging.appraisal import Appraiser, Trials, holding_usd
from solvers.staging.skeletons import choose_stage
from solvers.staging.stage import History, StageTask

_KEEPING_SHARE = 0.7
"""A block stays live with less headroom than it needs to be picked up, or it would come and go."""
_INTERVALS_TO_HOLD, _INTERVALS_TO_GAIN = 2, 4
_LEAST_GAIN = 0.02
_SEARCH_WORK = 1500.0


def usable_headroom(case: Case, wanted: float) -> float:
    """The wanted headroom, or less where even the grid's normal state would not have it."""
    if not (case.has_block_loads and wanted):
        return 0.0
    normal = replace(
        Situation.at_outset(case),
        damage=Damage(),
        faults=(),
        open_switches=case.network.normally_open,
    )
    grid, forecast = PlanningGrid(case, normal), case.forecast
    edges_s = np.array([0.0, *control_edges_s(case, 0.0, case.duration_s), case.duration_s])
    horizon = Horizon.of(forecast, grid.profiles, edges_s)
    parts = BlockForest(grid, grid.idle).parts
    feeders = [RadialFlow(grid, part.subnetwork(grid)) for part in parts if part.is_plain_feeder]
    for headroom in (wanted, wanted / 2):
        levels = with_peak(grid, horizon, forecast, headroom).levels[-1]
        if not any(x.solve(x.levels(levels), ROUGH).is_hopeless.any() for x in feeders):
            return headroom
    return 0.0


def reason_to_revise(
    grid: PlanningGrid, stages: Sequence[Stage], forecast: Forecast, headroom: float
) -> str | None:
    """Say why the stages, at their real times, no longer suit the forecast, if they do not."""
    trials = Trials(grid, Effort())
    lenient = Problem.to_the_end(grid, forecast, headroom=_KEEPING_SHARE * headroom)
    if not _holds(lenient, trials, lenient.planned(stages)):
        return "the load has outgrown the plan"
    strict = Problem.to_the_end(grid, forecast, headroom=headroom)
    if _has_room(strict, trials, strict.planned(stages)):
        return "there is room for more load"
    return None


def _holds(problem: Problem, trials: Trials, planned: Sequence[Bools]) -> bool:
    """Whether the configurations of the next intervals keep every limit."""
    route, history = problem.legs.staying_put(), History.at_start(problem)
    for interval, wanted in enumerate(planned[:_INTERVALS_TO_HOLD]):
        task = StageTask(problem, history, range(interval, interval + 1), route, False)
        decisions = _possible(task, wanted)
        appraiser = Appraiser(task, trials, every_peak=True, may_drop=False)
        if np.isinf(holding_usd(appraiser, decisions)):
            return False
        history = task.after(decisions, np.zeros(len(problem.grid.links)))
    return True


def _has_room(problem: Problem, trials: Trials, planned: Sequence[Bools]) -> bool:
    """Whether a short search gains on the present configuration, for as long as that is to last."""
    is_same = [np.array_equal(each, planned[0]) for each in planned[:_INTERVALS_TO_GAIN]]
    lasting = [*is_same, False].index(False)
    if lasting < min(_INTERVALS_TO_HOLD, len(planned)):
        return False
    task = StageTask(problem, History.at_start(problem), range(lasting), problem.legs.staying_put())
    decisions = _possible(task, planned[0])
    if not task.dark_usd @ ~BlockForest(problem.grid, decisions).live:
        return False
    as_planned_usd = holding_usd(Appraiser(task, trials, may_drop=False), decisions)
    if np.isinf(as_planned_usd):
        return False
    found = choose_stage(task, trials, decisions, _SEARCH_WORK)
    return found.usd < (1 - _LEAST_GAIN) * as_planned_usd


def _possible(task: StageTask, wanted: Bools) -> Bools:
    grid = task.problem.grid
    return adapt(grid, wanted, task.options.upper[grid.holding])
