"""The upper level, (14) under (17): stages and truck routes for the rest of the outage."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from scenarios.arrays import Bools
from scenarios.model.case import Case
from scenarios.model.profiles import Forecast, Profiles
from solvers.backends.effort import Effort, Watcher
from solvers.backends.errors import LimitReachedError, SolverError
from solvers.backends.gurobi import solve_with_gurobi
from solvers.backends.mixed_integer import solve_with_scip
from solvers.backends.ortools_process import start_ahead
from solvers.bounds.bound import Replan, lower_bound_usd
from solvers.crews.scheduling import scheduled_jobs
from solvers.decomposition.search import (
    CONTROL_PROOF_WORK,
    DEFAULT_GAP,
    PLAN_PROOF_WORK,
    search,
)
from solvers.dispatch.dispatcher import dispatch_work, intervals_within
from solvers.dispatch.priced_plan import checked_bound_usd
from solvers.formulation.whole_model import write_whole_model
from solvers.modelling.program import SearchLimits
from solvers.network.grid import PlanningGrid
from solvers.network.situation import Situation
from solvers.network.sketch import Sketch
from solvers.plan import Plan, Stage
from solvers.planner import Planner
from solvers.problem.fleet import Legs
from solvers.problem.horizon import Horizon
from solvers.problem.restoration import Problem
from solvers.problem.schedule import NO_PLAN, Answer, Schedule
from solvers.problem.settings import OPEN_ENDED_NODE_FACTOR, PlanSettings
from solvers.staging.stager import STAGE_WORK, staged_schedules

_WHOLE_MODEL_GAP = 1e-4
_NODE_LIMIT = 100_000
_FIRST_STAGE_WORK = STAGE_WORK / 10
_SHARE_FOR_DISPATCH, _SHARE_BEFORE_BRANCHING = 0.4, 0.8
_TREE_BOUND_WORK = 15_000.0
_CUT_SHORT = "The search was interrupted, so this is the best plan that it had found."
_FEW_DECISIONS, _FEW_FREE_STAGES = 24, 3
_PROVING = "Proving a lower bound"


def plan_restoration(
    case: Case,
    forecast: Forecast,
    settings: PlanSettings = PlanSettings(),  # noqa: B008
    situation: Situation | None = None,
    *,
    deadline_s: float | None = None,
    proof_work: float = PLAN_PROOF_WORK,
    cautious: bool = False,
    headroom: float = 0.0,
    watcher: Watcher | None = None,
) -> Plan:
    """Plan from a situation, which by default is the moment after the faults were isolated.

    A deadline ends the search like a time limit, but does not invite it to use the time,
    and lets it finish the step that is under way. `cautious` is as for `search`, and `headroom`
    as for `with_peak`.
    """
    limit_s = settings.time_limit_s
    strict = limit_s is not None and (deadline_s is None or limit_s <= deadline_s)
    effort = Effort(limit_s if strict else deadline_s, strict=strict, watcher=watcher)
    situation = situation or Situation.at_outset(case)
    if case.stores:
        start_ahead()
    sketch = Sketch(case, situation, whole=settings.solver != "auto")
    planner = Planner(sketch, situation, forecast, settings, effort, headroom)
    if strict and limit_s is not None:
        planner.most_intervals = intervals_within(_SHARE_FOR_DISPATCH * limit_s, sketch, forecast)

    sketched = sketch.for_sketch(situation)
    jobs = scheduled_jobs(sketch.case, sketched, planner.pose, effort)
    problem = planner.pose(sketch.case, replace(sketched, jobs=jobs))
    if settings.solver != "auto":
        problem.set_stages(len(problem.job_starts) if jobs else problem.stages)
        return planner.plan(problem, lambda: solve_whole_model(problem, settings, effort))

    effort.reserved_work = dispatch_work(sketch.buses_in_focus, problem.horizon)
    proving = _proving(problem, sketch, settings, proof_work)
    wants_bound = settings.open_ended or proof_work > CONTROL_PROOF_WORK
    bound = partial(_tree_bound_usd, planner, problem, settings, effort)
    searched = partial(search, problem, settings, effort, proving, cautious=cautious)
    if sketch.is_whole:
        plan = planner.plan(problem, partial(searched, other_bound=bound if wants_bound else None))
    else:
        # A sketch's cost is only an estimate, so the bound waits for the dispatch.
        plan = planner.plan(problem, partial(searched, is_sketch=True))
        if wants_bound:
            plan = _proven(planner, problem, settings, effort, plan)
    if effort.is_cut_short:
        plan = replace(plan, notes=(*plan.notes, _CUT_SHORT))
    return plan


def _proven(
    planner: Planner, sketched: Problem, settings: PlanSettings, effort: Effort, plan: Plan
) -> Plan:
    """The plan with its bound, or a cheaper one from the trees that the proof has come upon."""
    reserved_work, effort.reserved_work = effort.reserved_work, 0.0

    def replan(guides: Sequence[Bools]) -> float:
        nonlocal plan
        if effort.out_of_time or effort.lacks_time_for(2 * reserved_work):
            return plan.objective_usd
        effort.reserved_work, whole = reserved_work, planner.whole(sketched).grid
        guides = [sketched.grid.carried_from(whole, each) for each in guides]
        with suppress(SolverError):
            found = staged_schedules(sketched, effort, guides, work=0.0)
            choose = partial(
                search, sketched, settings, effort, 0.0, candidates=found, is_sketch=True
            )
            plan = min(plan, planner.plan(sketched, choose), key=lambda each: each.objective_usd)
        effort.reserved_work = 0.0
        effort.allow(math.inf)
        effort.tell(_PROVING)
        return plan.objective_usd

    bound = partial(_tree_bound_usd, planner, sketched, settings, effort)
    bound_usd = bound(planner.chosen, plan.objective_usd, replan if settings.open_ended else None)
    bound_usd = checked_bound_usd(sketched, bound_usd, plan.objective_usd)
    return replace(plan, lower_bound_usd=bound_usd, seconds=effort.seconds)


def _tree_bound_usd(
    planner: Planner,
    sketched: Problem,
    settings: PlanSettings,
    effort: Effort,
    schedule: Schedule,
    plan_usd: float,
    replan: Replan | None = None,
) -> float:
    """The bound from whole trees. It leaves time for branching where that can follow."""
    effort.tell(_PROVING)
    whole = planner.whole(sketched)
    share_of_time = _SHARE_BEFORE_BRANCHING if planner.sketch.is_whole else 1.0
    effort.allow(math.inf if settings.open_ended else _TREE_BOUND_WORK, share_of_time)
    families = whole.families(planner.carried_over(sketched, schedule))
    gap = DEFAULT_GAP if settings.gap is None else settings.gap
    return lower_bound_usd(
        whole, effort, plan_usd=plan_usd, gap=gap, configurations=families, replan=replan
    )


def _proving(problem: Problem, sketch: Sketch, settings: PlanSettings, wanted: float) -> float:
    """How much to branch. Among many blocks it gets nowhere, and on a sketch it is no proof."""
    if not sketch.is_whole:
        return 0.0
    if settings.open_ended:
        return math.inf
    if not problem.grid.is_practical:
        return wanted
    if wanted <= CONTROL_PROOF_WORK and problem.stages - len(problem.job_starts) > _FEW_FREE_STAGES:
        return 0.0  # a controller would spend it all on the times at which the stages start
    if len(problem.grid.decisions) <= _FEW_DECISIONS:
        return min(wanted, CONTROL_PROOF_WORK)
    return float(wanted > CONTROL_PROOF_WORK)


def revise_plan(
    sketch: Sketch,
    situation: Situation,
    stages: Sequence[Stage],
    forecast: Forecast,
    settings: PlanSettings,
    headroom: float,
    deadline_s: float | None = None,
) -> Plan:
    """Choose the live blocks again, with a short search that starts from a plan's stages."""
    effort = Effort(deadline_s)
    planner = Planner(sketch, situation, forecast, settings, effort, headroom)
    problem = planner.pose(sketch.case, sketch.for_sketch(situation))

    def answer() -> Answer:
        candidates = staged_schedules(problem, effort, problem.planned(stages), STAGE_WORK / 4)
        return search(problem, settings, effort, 0.0, candidates=candidates)

    return planner.plan(problem, answer)


def plan_first_stage(
    case: Case, present: Profiles, situation: Situation, *, deadline_s: float | None = None
) -> Plan:
    """Plan stage 1 from the present state alone, as one interval until slow switches act."""
    effort, sketch, forecast = (
        Effort(deadline_s),
        Sketch(case, situation),
        Forecast.certain(present),
    )
    planner = Planner(sketch, situation, forecast, PlanSettings(), effort)
    grid = PlanningGrid(sketch.case, sketch.for_sketch(situation))
    slowest_s = max((each.operating_s for each in case.network.switches), default=0.0)
    end_s = min(situation.time_s + max(slowest_s, case.interval_s), case.duration_s)
    horizon = Horizon.of(forecast, grid.profiles, np.array([situation.time_s, end_s]))
    problem = Problem(grid, horizon, legs=Legs.possible(grid, horizon).staying_put())
    schedule = staged_schedules(problem, effort, work=_FIRST_STAGE_WORK)[0]
    with suppress(SolverError):
        return planner.plan(problem, lambda: Answer(schedule, problem.legs, 0.0))
    # The trucks' power was only guessed, and may not even cover their islands' losses.
    unheld = schedule.held_up_at(grid, np.zeros(len(grid.links), dtype=bool))
    return planner.plan(problem, lambda: Answer(unheld, problem.legs, 0.0))


def plan_single_stage(case: Case, forecast: Forecast, situation: Situation) -> Plan:
    """Plan one configuration, from now or after waiting for slow switches if that pays."""
    settings, effort, sketch = PlanSettings(stages=1), Effort(), Sketch(case, situation)
    plans = [plan_restoration(case, forecast, settings, situation, proof_work=CONTROL_PROOF_WORK)]
    planner = Planner(sketch, situation, forecast, PlanSettings(stages=2), effort)
    problem = planner.pose(sketch.case, sketch.for_sketch(situation))
    if len(problem.natural_starts) > 1 and not plans[0].jobs:
        problem.first_stage_idle = True
        proving = _proving(problem, sketch, settings, CONTROL_PROOF_WORK)
        plans.append(planner.plan(problem, lambda: search(problem, settings, effort, proving)))
    return min(plans, key=lambda plan: plan.objective_usd)


def solve_whole_model(problem: Problem, settings: PlanSettings, effort: Effort) -> Answer:
    """Choose the stages and routes by handing the whole program to SCIP or Gurobi."""
    solve = solve_with_scip if settings.solver == "scip" else solve_with_gurobi
    gap = _WHOLE_MODEL_GAP if settings.gap is None else settings.gap
    nodes = _NODE_LIMIT * (OPEN_ENDED_NODE_FACTOR if settings.open_ended else 1)
    try:
        model = write_whole_model(problem)
        limits = SearchLimits(gap, nodes, effort.seconds_for_call())
        found = solve(model.program, model.objective_usd, limits)
    except LimitReachedError as limit:
        return problem.idle_answer(limit.bound, str(limit))
    if found is None:
        raise SolverError(NO_PLAN)
    return model.answer(problem, found)
