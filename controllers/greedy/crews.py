"""Where each crew should work: the nearest free one goes to the job with the most load per hour.

That is the load that a job restores, at its price, over the time for driving and working.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from controllers.greedy.errands import Errand
from controllers.greedy.knowledge import Knowledge
from controllers.greedy.repairs import Prospect, Repairs
from scenarios.model.crews import Crew, JobKey

# A crew leaves a repair only for a job that is this many times better.
_CLEARLY_BETTER = 1.5


class _Offer(NamedTuple):
    rate: float
    """The dollars an hour that the job restores, for each second that it takes."""
    takes_s: float
    crew: str
    job: JobKey


def choose_jobs(known: Knowledge, repairs: Repairs, errands: list[Errand]) -> dict[str, JobKey]:
    """The job of each crew that is to have one. Those of `known.switch_crews` keep theirs."""
    board, crews = _Board(known, repairs, errands), known.case.crews
    jobs = board.jobs
    jobs |= {crew: ("switch", switch) for switch, crew in known.switch_crews.items()}
    repairing = []
    for crew in crews:
        job = known.observation.crews[crew.name].job
        if job is None or job not in repairs.work_s or crew.name in jobs or job in jobs.values():
            continue
        if known.drive_s(crew.name, job) < math.inf:
            jobs[crew.name] = job
            repairing.append(crew)

    while offers := list(board.offers([each for each in crews if each.name not in jobs])):
        best = max(offers, key=_merit)
        jobs[best.crew] = best.job
    for crew in repairing:
        job = jobs.pop(crew.name)
        offers = list(board.offers([crew]))
        best, own = max(offers, key=_merit), next(each for each in offers if each.job == job)
        jobs[crew.name] = best.job if best.rate > _CLEARLY_BETTER * own.rate else job
    return jobs


def _merit(offer: _Offer) -> tuple[float, float]:
    """Of the jobs that restore nothing yet, the quickest comes first."""
    return offer.rate, -offer.takes_s


class _Board:
    """The jobs that have been given out, and what the others offer."""

    def __init__(self, known: Knowledge, repairs: Repairs, errands: list[Errand]) -> None:
        self._known, self._repairs, self._errands = known, repairs, errands
        self.jobs: dict[str, JobKey] = {}

    def offers(self, crews: list[Crew]) -> Iterator[_Offer]:
        """Each job that has no crew, for each of these that can do it and can get there."""
        if not crews:
            return
        known, work_s = self._known, self._repairs.work_s
        ends_s = {
            job: known.time_s + known.drive_s(crew, job) + work_s[job]
            for crew, job in self.jobs.items()
            if job in work_s
        }
        for job, prospects in self._repairs.prospects(ends_s).items():
            for crew, drive_s in self._drives_s(crews, job):
                takes_s = drive_s + work_s[job]
                in_time = known.time_s + takes_s < known.case.duration_s
                rate = max((self._rate(x, drive_s) for x in prospects if in_time), default=0.0)
                yield _Offer(rate, takes_s, crew, job)
        for errand in self._errands:
            yield from self._switching(errand, crews, ends_s)

    def _switching(
        self, errand: Errand, crews: list[Crew], ends_s: dict[JobKey, float]
    ) -> Iterator[_Offer]:
        """An errand's next operations, unless a repair brings its load back before they would."""
        known, taken = self._known, set(self.jobs.values())
        turns = [
            [each.device for each in turn if ("switch", each.device.name) not in taken]
            for turn in errand.turns
        ]
        switches = [each for turn in turns for each in turn]
        work_s = sum(each.operating_s for each in switches)
        prospect = Prospect(errand.usd_per_h, work_s, known.time_s)
        buses = [bus for each in switches for bus in known.model.buses_of(each)]
        back_s = min(self._repairs.back_s(buses, ends_s), known.case.duration_s)
        for switch in next(filter(None, turns), []):
            job: JobKey = "switch", switch.name
            for crew, drive_s in self._drives_s(crews, job):
                if known.time_s + drive_s + work_s < back_s:
                    yield _Offer(self._rate(prospect, drive_s), drive_s + work_s, crew, job)

    def _drives_s(self, crews: list[Crew], job: JobKey) -> Iterator[tuple[str, float]]:
        for crew in crews:
            if crew.can_do(job[0]) and (drive_s := self._known.drive_s(crew.name, job)) < math.inf:
                yield crew.name, drive_s

    def _rate(self, prospect: Prospect, drive_s: float) -> float:
        waits_s = prospect.not_before_s - self._known.time_s
        return prospect.usd_per_h / max(drive_s + prospect.work_s, waits_s, 1.0)
