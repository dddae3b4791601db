"""Carry out a plan's jobs: which are left, when they will really end, and whom to send where."""

import math
from collections.abc import Iterator
from dataclasses import replace

from controllers.interface.commands import SendCrew
from controllers.interface.observation import Observation
from scenarios.model.case import Case
from scenarios.model.crews import JobKey
from solvers.crews.tasks import drive_s
from solvers.network.situation import Situation
from solvers.plan import Job, Plan

_SAME_TIME_S = 0.01
_ROUNDING_S = 0.002
"""The world rounds the end of a drive, and then of the work, up to a millisecond."""
_MOST_DELAY = 0.5
"""A plan stands until a job is off its time by this share of a control interval."""


def jobs_ahead(case: Case, observation: Observation, plan: Plan) -> tuple[Job, ...]:
    """The jobs that are left, each later by as much as its crew is behind."""
    jobs = (replace(job, end_s=end_s) for job, end_s in _ends_s(case, observation, plan))
    return tuple(sorted(jobs, key=lambda job: job.end_s))


def is_on_time(case: Case, observation: Observation, plan: Plan) -> bool:
    """Whether the faults that stand are those that the plan expects, and its crews keep up."""
    slack_s, standing = _MOST_DELAY * case.interval_s, _standing(observation)
    repairs = (job for job in plan.jobs if job.kind != "switch")
    early = (x for x in repairs if (x.kind, x.element) not in standing)
    return all(job.end_s <= observation.time_s + slack_s for job in early) and all(
        abs(end_s - job.end_s) <= slack_s for job, end_s in _ends_s(case, observation, plan)
    )


def has_other_work(before: Situation, now: Situation, plan: Plan) -> bool:
    """Whether the work has changed since the last call, other than by the plan's own repairs.

    The damage need not show this. A fault may strike what is out of use already, or a road may
    open to a site that a crew could not reach.
    """
    was, stands = _has_repair_time(before), _has_repair_time(now)
    if any((*was.values(), *stands.values())):
        planned = {(job.kind, job.element) for job in plan.jobs}
        if stands.items() - was.items() or was.keys() - stands.keys() - planned:
            return True
    return any(
        math.isfinite(travel_s) and then.travel_s.get(site) == math.inf
        for then, crew in zip(before.crews, now.crews, strict=True)
        for site, travel_s in crew.travel_s.items()
    )


def next_jobs(jobs: tuple[Job, ...]) -> dict[str, Job]:
    """The first of these jobs that each crew has."""
    return {job.crew: job for job in reversed(jobs) if job.crew is not None}


def crew_orders(observation: Observation, jobs: tuple[Job, ...]) -> Iterator[SendCrew]:
    """Send each crew to its next job. Those that must leave a job to another are stopped first."""
    wanted = next_jobs(jobs)
    keys = {crew: (job.kind, job.element) for crew, job in wanted.items()}
    changed = {x: each.job for x, each in observation.crews.items() if each.job != keys.get(x)}
    for crew, present in changed.items():
        if present is not None and (crew not in keys or present in keys.values()):
            yield SendCrew(crew)
    for crew in (each for each in changed if each in wanted):
        yield SendCrew(crew, **{wanted[crew].kind: wanted[crew].element})


def _has_repair_time(situation: Situation) -> dict[JobKey, bool]:
    return {(x.kind, x.element): x.repair_s is not None for x in situation.faults}


def _standing(observation: Observation) -> dict[tuple[str, str], float | None]:
    return {(x.fault.kind, x.fault.element): x.left_s for x in observation.faults}


def _ends_s(case: Case, observation: Observation, plan: Plan) -> Iterator[tuple[Job, float]]:
    """Each job that is left, with its end. A crew's delay at its next job passes to the rest."""
    delay_s: dict[str | None, float] = {}
    for job in _left(observation, plan):
        if job.kind == "switch" and job.crew not in delay_s:
            # An operation waits for its turn, where a repair ends as soon as it can.
            late_s = _operation_end_s(case, observation, job) - _turn_s(plan, job)
            delay_s[job.crew] = max(late_s, 0.0)
        elif job.crew is None or job.crew not in delay_s:
            work_s = _standing(observation)[job.kind, job.element] or 0.0
            late_s = _arrival_s(case, observation, job) + work_s - job.end_s
            delay_s[job.crew] = late_s if abs(late_s) > _SAME_TIME_S else 0.0
        end_s = round(job.end_s + delay_s[job.crew], 3) if delay_s[job.crew] else job.end_s
        yield job, max(end_s, observation.time_s + _SAME_TIME_S)


def _turn_s(plan: Plan, job: Job) -> float:
    """When the plan has a job's switch act. In a stepwise order, others may come before it."""
    own = (
        x
        for x in plan.steps
        if (x.element, x.closes, x.is_load) == (job.element, job.closes, False)
    )
    return min((x.time_s for x in own if x.time_s >= job.end_s), default=job.end_s)


def _operation_end_s(case: Case, observation: Observation, job: Job) -> float:
    """When a switch will act at the soonest. Others that act with it must not come any sooner."""
    due_s = observation.switches[job.element].due_s
    if due_s is not None and observation.crews[str(job.crew)].job == (job.kind, job.element):
        return due_s
    operating_s = case.network.switch_by_name[job.element].operating_s
    return _arrival_s(case, observation, job) + operating_s + _ROUNDING_S


def _arrival_s(case: Case, observation: Observation, job: Job) -> float:
    """When a job's crew can be on site. That is never while no road leads there."""
    if job.crew is None:
        return observation.time_s
    site = case.site_of((job.kind, job.element))
    return observation.time_s + drive_s(observation.crews[job.crew].travel_s, site)


def _left(observation: Observation, plan: Plan) -> Iterator[Job]:
    """The repairs of faults that stand, and the operations that lie ahead or are overdue."""
    standing, now_s = _standing(observation), observation.time_s + _SAME_TIME_S
    latest = {job.element: job for job in plan.jobs if job.kind == "switch" and job.end_s <= now_s}
    for job in plan.jobs:
        if job.kind != "switch":
            is_left = (job.kind, job.element) in standing
        else:
            has_moved = observation.switches[job.element].closed == job.closes
            is_left = job.end_s > now_s or (latest[job.element] is job and not has_moved)
        if is_left:
            yield job
