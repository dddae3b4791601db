"""What crews have to do, and when each job ends if they take them in a given order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scenarios.model.case import Case
from scenarios.model.crews import JobKey
from solvers.network.situation import CrewState, Situation
from solvers.plan import Job

_NOBODY = -1
_IN_TURN_S = 2.0
"""Keeps an operation apart from one that it must follow."""


@dataclass(frozen=True)
class Task:
    """A repair, or one operation of a manual switch."""

    key: JobKey
    work_s: float
    closes: bool = False
    after: tuple[int, ...] = ()
    """The tasks that must end first."""

    @property
    def is_repair(self) -> bool:
        return self.key[0] != "switch"


def repairs_of(situation: Situation) -> list[Task]:
    """The repairs whose length is known."""
    known = (fault for fault in situation.faults if fault.repair_s is not None)
    return [Task((fault.kind, fault.element), fault.repair_s or 0.0) for fault in known]


def drive_s(travel_s: dict[str, float], site: str | None) -> float:
    """The drive to a job's site, which is None in a case without roads."""
    return 0.0 if site is None else travel_s.get(site, math.inf)


class Roster:
    """Gives each task in turn to the crew that can end it first.

    A crew's *place* is the number of its last task, or until it has had one its own start. The
    starts are numbered on from the tasks.
    """

    def __init__(self, case: Case, situation: Situation, tasks: Sequence[Task]) -> None:
        self.tasks, self._situation, crews = tasks, situation, situation.crews
        self._sites = sites = [case.site_of(task.key) for task in tasks]
        self._starts = [len(tasks) + crew for crew in range(len(crews))]
        self._able = [
            [at for at, each in enumerate(crews) if each.crew.can_do(task.key[0])] for task in tasks
        ]
        from_site = {x: situation.drive_times.from_s(x, situation.time_s) for x in set(sites)}
        from_place = [*(from_site[site] for site in sites), *(crew.travel_s for crew in crews)]
        self._drive_s = [[drive_s(travel_s, site) for site in sites] for travel_s in from_place]
        """By place and task, in the present traffic."""
        self._work_s = [[task.work_s for task in tasks]] * len(tasks)
        """By place and task."""
        self._work_s += [[_work_left_s(task, crew) for task in tasks] for crew in crews]

    def assign(self, order: Sequence[int]) -> tuple[list[float], list[int]]:
        """When each task ends, which is never for one that is left out, and its crew."""
        ends_s, crew_of = [math.inf] * len(self.tasks), [_NOBODY] * len(self.tasks)
        free_s, places = [self._situation.time_s] * len(self._starts), self._starts.copy()
        for task in order:
            best_s, best = math.inf, _NOBODY
            for crew in self._able[task]:
                place = places[crew]
                end_s = free_s[crew] + self._drive_s[place][task] + self._work_s[place][task]
                if end_s < best_s:
                    best_s, best = end_s, crew
            for earlier in self.tasks[task].after:
                best_s = max(best_s, ends_s[earlier] + _IN_TURN_S)
            if best_s < math.inf:
                ends_s[task], crew_of[task] = best_s, best
                free_s[best], places[best] = best_s, task
        return ends_s, crew_of

    def jobs(self, order: Sequence[int]) -> tuple[Job, ...]:
        """The same assignment, timed with the traffic of the hour at which each drive begins."""
        situation, crew_of, places = self._situation, self.assign(order)[1], self._starts.copy()
        jobs: dict[int, Job] = {}
        for at in (each for each in order if crew_of[each] != _NOBODY):
            task, crew = self.tasks[at], situation.crews[crew_of[at]]
            place, places[crew_of[at]] = places[crew_of[at]], at
            free_s, travel_s = situation.time_s, crew.travel_s
            if place in jobs:
                free_s = jobs[place].end_s
                travel_s = situation.drive_times.from_s(self._sites[place], free_s)
            start_s = free_s + drive_s(travel_s, self._sites[at])
            waits_s = (jobs[earlier].end_s + _IN_TURN_S for earlier in task.after)
            end_s = max([start_s + self._work_s[place][at], *waits_s])
            jobs[at] = Job(*task.key, crew.crew.name, start_s, round(end_s, 3), task.closes)
        return tuple(sorted(jobs.values(), key=lambda job: job.end_s))


def _work_left_s(task: Task, crew: CrewState) -> float:
    """An operation that is under way is shorter only if its crew stays with it."""
    if task.key == crew.job and crew.left_s is not None and not task.is_repair:
        return min(crew.left_s, task.work_s)  # the rest is waiting for the time of its order
    return task.work_s
