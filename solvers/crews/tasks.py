"""What crews have to do, and when each job ends if they take them in a given order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scenarios.model.case import Case
from scenarios.model.crews import JobKey
from solvers.network.situation import Situation
from solvers.plan import Job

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


class Roster:
    """Gives each task in turn to the crew that can end it first."""

    def __init__(self, case: Case, situation: Situation, tasks: Sequence[Task]) -> None:
        self.tasks, self._situation = tasks, situation
        self._sites = sites = [case.site_of(task.key) for task in tasks]
        reached = {
            x: situation.drive_times.from_s(x, situation.time_s) for x in dict.fromkeys(sites)
        }
        origins = [*(reached[site] for site in sites), *(crew.travel_s for crew in situation.crews)]
        self._drive_s = [[_drive_s(origin, site) for site in sites] for origin in origins]
        """By where a crew is, at a task's site or where it stands now, and by task."""
        self._work_s = [[task.work_s for task in tasks] for _ in origins]
        for row, crew in zip(self._work_s[len(tasks) :], situation.crews, strict=True):
            for at, task in enumerate(tasks):
                if task.key == crew.job and crew.left_s is not None and not task.is_repair:
                    row[at] = crew.left_s
        crews = list(enumerate(situation.crews))
        self._able = [[at for at, x in crews if x.crew.can_do(task.key[0])] for task in tasks]

    def ends_s(self, order: Sequence[int]) -> tuple[list[float], list[int]]:
        """When each task ends, which is never for one that is left out, and its crew."""
        count, crews = len(self.tasks), len(self._situation.crews)
        ends_s, crew_of = [math.inf] * count, [-1] * count
        free_s, place = [self._situation.time_s] * crews, list(range(count, count + crews))
        for task in order:
            best_s, best = math.inf, -1
            for crew in self._able[task]:
                at = place[crew]
                if (
                    end_s := free_s[crew] + self._drive_s[at][task] + self._work_s[at][task]
                ) < best_s:
                    best_s, best = end_s, crew
            for earlier in self.tasks[task].after:
                best_s = max(best_s, ends_s[earlier] + _IN_TURN_S)
            if best_s < math.inf:
                ends_s[task], crew_of[task], free_s[best], place[best] = best_s, best, best_s, task
        return ends_s, crew_of

    def jobs(self, order: Sequence[int]) -> tuple[Job, ...]:
        """The same assignment, timed with the traffic of the hour at which each drive begins."""
        situation, crew_of = self._situation, self.ends_s(order)[1]
        last: dict[int, int] = {}
        jobs: dict[int, Job] = {}
        for at in (each for each in order if crew_of[each] >= 0):
            task, crew = self.tasks[at], crew_of[at]
            free_s, place = situation.time_s, len(self.tasks) + crew
            drive_s = self._drive_s[place][at]
            if crew in last:
                free_s, place = jobs[last[crew]].end_s, last[crew]
                drive_s = _drive_s(
                    situation.drive_times.from_s(self._sites[place], free_s), self._sites[at]
                )
            waits_s = (jobs[earlier].end_s + _IN_TURN_S for earlier in task.after)
            end_s = max([free_s + drive_s + self._work_s[place][at], *waits_s])
            name, last[crew] = situation.crews[crew].crew.name, at
            jobs[at] = Job(*task.key, name, free_s + drive_s, round(end_s, 3), task.closes)
        return tuple(sorted(jobs.values(), key=lambda job: job.end_s))


def _drive_s(times_s: dict[str, float], site: str | None) -> float:
    return 0.0 if site is None else times_s.get(site, math.inf)
