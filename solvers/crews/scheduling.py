"""Schedule the repairs and manual operations, in turns with the stages that they allow.

An order is chosen on what each load is known to wait for. The stages are then solved for it, which
shows what ties and local sources can carry in between, and so improves the next order.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from scenarios.model.case import Case
from solvers.backends.effort import Effort
from solvers.backends.errors import LimitReachedError
from solvers.crews.ordering import best_order
from solvers.crews.prospects import Prospects
from solvers.crews.tasks import Roster, drive_s, repairs_of
from solvers.crews.ways import Findings
from solvers.network.situation import Situation
from solvers.plan import Job
from solvers.problem.restoration import Problem
from solvers.staging.stager import STAGE_WORK, rough_stages, total_usd

_MOST_ORDERS = 3
_ROUGH_WORK = STAGE_WORK / 3
_SHARE_OF_TIME = 0.4
_SHARE_HELD_UP = 0.01
"""The share of the dark load that is taken to wait while a crew is at a manual switch.

It is low because an operation must pay within one stage, and the order can still leave it out.
"""

Posing = Callable[[Case, Situation], Problem]


def scheduled_jobs(
    case: Case, situation: Situation, pose: Posing, effort: Effort
) -> tuple[Job, ...]:
    """The jobs for a plan to count on. `pose` makes the problem for the rest of the outage."""
    now_s, repairs = situation.time_s, repairs_of(situation)
    side_by_side = tuple(
        sorted((Job(*x.key, None, now_s, now_s + x.work_s) for x in repairs), key=lambda x: x.end_s)
    )
    if not case.crews:
        return side_by_side
    effort.allow(math.inf, _SHARE_OF_TIME)
    problem = pose(case, replace(situation, jobs=side_by_side))
    findings, roster = Findings(problem.grid, repairs), Roster(case, situation, repairs)
    under_way = {crew.job for crew in situation.crews}
    order = sorted(range(len(repairs)), key=lambda at: repairs[at].key not in under_way)
    guessed = Prospects(problem, findings.with_guesses(problem.grid), len(repairs))
    order = best_order(roster, guessed, order, 0.0, effort)
    costs_usd = {roster.jobs(order): math.inf}
    with suppress(LimitReachedError):
        _improve(problem, findings, order, costs_usd, pose, effort)
    return min(costs_usd, key=costs_usd.__getitem__)


def _improve(
    problem: Problem,
    findings: Findings,
    order: list[int],
    costs_usd: dict[tuple[Job, ...], float],
    pose: Posing,
    effort: Effort,
) -> None:
    """Enter further schedules in `costs_usd`, which holds the first, and price them all."""
    case, situation, jobs = problem.grid.case, problem.grid.situation, next(iter(costs_usd))
    has_operations = any(map(math.isfinite, _drives_to_switches_s(case, situation).values()))
    if has_operations:
        free = _with_unlimited_crews(case, replace(situation, jobs=jobs), pose)
        findings.learn(rough_stages(free, effort, _ROUGH_WORK))
    for turn in range(_MOST_ORDERS):
        if turn or has_operations:
            roster = Roster(case, situation, findings.tasks)
            prospects = Prospects(problem, findings.ways, len(findings.tasks))
            order = best_order(roster, prospects, order, case.costs.switch_operation, effort)
            jobs = roster.jobs(order)
        if effort.out_of_time or math.isfinite(costs_usd.get(jobs, math.inf)):
            return
        stages = rough_stages(pose(case, replace(situation, jobs=jobs)), effort, _ROUGH_WORK)
        costs_usd[jobs] = total_usd(stages)
        findings.learn(stages)


def _drives_to_switches_s(case: Case, situation: Situation) -> dict[str, float]:
    """The drive of the nearest crew that can work each manual switch. It may be infinite."""
    able = [each for each in situation.crews if each.crew.can_do("switch")]
    sites = {x.name: case.site_of(("switch", x.name)) for x in case.network.switches if x.is_manual}
    return {
        name: min((drive_s(crew.travel_s, site) for crew in able), default=math.inf)
        for name, site in sites.items()
    }


def _with_unlimited_crews(case: Case, situation: Situation, pose: Posing) -> Problem:
    """The problem in which any manual switch that a crew can get to moves without a job.

    An operation is dearer by the crew's time, so that only those are asked for which pay.
    """
    drives_s = _drives_to_switches_s(case, situation)
    stuck = situation.stuck_switches.union(x for x in drives_s if math.isinf(drives_s[x]))
    problem = pose(replace(case, crews=()), replace(situation, stuck_switches=stuck))
    grid, switches = problem.grid, problem.grid.switches
    fed = grid.block_graph.islands(switches.closed, np.flatnonzero(grid.has_substation)).fed()
    held_up_usd_per_h = (
        _SHARE_HELD_UP * (problem.transitions.block_usd_per_h @ ~fed) / len(case.crews)
    )
    to_begin = drives_s.keys() - stuck - situation.due_s.keys()
    taken_s = [
        sum(x.operating_s + drives_s[x.name] for x in own if x.name in to_begin)
        for own in switches.operated
    ]
    dearer_usd = switches.operation_usd + held_up_usd_per_h * np.array(taken_s) / 3600
    grid.switches = replace(switches, operation_usd=dearer_usd)
    return problem
