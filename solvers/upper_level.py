"""The upper level, (14) under (17): stages and truck routes for the rest of the outage.

Every plan takes the same three steps. The problem is posed, its integer decisions are chosen, and
these are dispatched and priced.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from scenarios.model.case import Case
from scenarios.model.profiles import Forecast, Profiles
from solvers.backends.effort import Effort
from solvers.backends.errors import LimitReachedError, SolverError
from solvers.backends.gurobi import solve_with_gurobi
from solvers.backends.mixed_integer import solve_with_scip
from solvers.crews.scheduling import scheduled_jobs
from solvers.decomposition.pricing import Pricer
from solvers.decomposition.search import (
    CONTROL_PROOF_WORK,
    PLAN_PROOF_WORK,
    first_schedules,
    search,
)
from solvers.dispatch.dispatcher import dispatch_work
from solvers.formulation.whole_model import write_whole_model
from solvers.modelling.program import SearchLimits
from solvers.network.grid import PlanningGrid
from solvers.network.situation import Situation
from solvers.plan import Plan, Stage
from solvers.problem.fleet import Legs
from solvers.problem.horizon import Horizon
from solvers.problem.restoration import NO_PLAN, Answer, Problem
from solvers.problem.settings import OPEN_ENDED_NODE_FACTOR, PlanSettings
from solvers.staging.ordered_plan import SlowOrderError, ordered_plan
from solvers.staging.stager import STAGE_WORK, staged_schedules

_WHOLE_MODEL_GAP = 1e-4
_NODE_LIMIT = 100_000
_MOST_LAGS_TRIED = 3
_FEW_DECISIONS = 24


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
) -> Plan:
    """Plan from a situation, which by default is the moment after the faults were isolated.

    A deadline ends the search like a time limit, but does not invite it to use the time,
    and lets it finish the step that is under way. `cautious` is as for `search`, and `headroom`
    as for `with_peak`.
    """
    limit_s = settings.time_limit_s
    strict = limit_s is not None and (deadline_s is None or limit_s <= deadline_s)
    effort = Effort(limit_s if strict else deadline_s, strict=strict)
    situation = situation or Situation.at_outset(case)

    def pose(case: Case, situation: Situation) -> Problem:
        return Problem.to_the_end(
            PlanningGrid(case, situation), forecast, settings.stages, headroom
        )

    problem = pose(case, replace(situation, jobs=scheduled_jobs(case, situation, pose, effort)))
    grid = problem.grid
    if grid.situation.jobs and settings.solver != "auto":
        problem.set_stages(len(problem.job_starts))
    if grid.is_practical:
        proof_work = _practical_proof_work(grid, proof_work)

    def answer() -> Answer:
        if settings.solver != "auto":
            return solve_whole_model(problem, settings, effort)
        effort.reserved_work = dispatch_work(grid, problem.horizon)
        return search(problem, settings, effort, proof_work, cautious=cautious)

    return _planned(problem, answer, settings, effort)


def _practical_proof_work(grid: PlanningGrid, wanted: float) -> float:
    """Branching gets nowhere among many blocks, so those get the first bound at most."""
    if len(grid.decisions) <= _FEW_DECISIONS:
        return min(wanted, CONTROL_PROOF_WORK)
    return float(wanted > CONTROL_PROOF_WORK)


def revise_plan(
    grid: PlanningGrid,
    stages: Sequence[Stage],
    forecast: Forecast,
    settings: PlanSettings,
    headroom: float,
    deadline_s: float | None = None,
) -> Plan:
    """Choose the live blocks again, with a short search that starts from a plan's stages."""
    problem, effort = (
        Problem.to_the_end(grid, forecast, settings.stages, headroom),
        Effort(deadline_s),
    )

    def answer() -> Answer:
        candidates = staged_schedules(problem, effort, problem.planned(stages), STAGE_WORK / 4)
        return search(problem, settings, effort, 0.0, candidates=candidates)

    return _planned(problem, answer, settings, effort)


def _planned(
    problem: Problem, answer: Callable[[], Answer], settings: PlanSettings, effort: Effort
) -> Plan:
    """Find an answer and price it, again with a longer lag if its operations take too long."""
    for _ in range(_MOST_LAGS_TRIED):
        found = answer()
        try:
            return ordered_plan(problem, found, settings, effort)
        except SlowOrderError as slow:
            problem.lag_s = slow.lag_s
        except SolverError:
            if not effort.out_of_time:
                raise
            note = "The search found no plan within its time limit"
            return ordered_plan(
                problem, problem.idle_answer(found.lower_bound_usd, note), settings, effort
            )
    problem.lag_s *= 2
    return ordered_plan(problem, answer(), settings, effort)


def plan_first_stage(
    case: Case, present: Profiles, situation: Situation, *, deadline_s: float | None = None
) -> Plan:
    """Plan stage 1 from the present state alone, as one interval until slow switches act."""
    effort, grid = Effort(deadline_s), PlanningGrid(case, situation)
    slowest_s = max((each.operating_s for each in case.network.switches), default=0.0)
    end_s = min(situation.time_s + max(slowest_s, case.interval_s), case.duration_s)
    edges_s = np.array([situation.time_s, end_s])
    horizon = Horizon.of(Forecast.certain(present), grid.profiles, edges_s)
    problem = Problem(grid, horizon, legs=Legs.possible(grid, horizon).staying_put())
    if grid.is_practical:
        schedule = staged_schedules(problem, effort, work=STAGE_WORK / 10)[0]
    else:
        schedule = first_schedules(problem, Pricer(grid, problem.horizon.levels, effort))[0]
    with suppress(SolverError):
        return ordered_plan(problem, Answer(schedule, problem.legs, 0.0), PlanSettings(), effort)
    # The trucks' power was only guessed, and may not even cover their islands' losses.
    schedule = schedule.held_up_at(grid, np.zeros(len(grid.links), dtype=bool))
    return ordered_plan(problem, Answer(schedule, problem.legs, 0.0), PlanSettings(), effort)


def plan_single_stage(case: Case, forecast: Forecast, situation: Situation) -> Plan:
    """Plan one configuration, from now or after waiting for slow switches if that pays."""
    settings = PlanSettings(stages=1)
    plans = [plan_restoration(case, forecast, settings, situation, proof_work=CONTROL_PROOF_WORK)]
    grid, effort = PlanningGrid(case, situation), Effort()
    problem = Problem.to_the_end(grid, forecast, stages=2)
    if len(problem.natural_starts) > 1 and not plans[0].jobs:
        problem.first_stage_idle = True
        answer = search(problem, settings, effort, CONTROL_PROOF_WORK)
        plans.append(ordered_plan(problem, answer, settings, effort))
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
