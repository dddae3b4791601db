"""The crews through time. Each drives to its job, and stays until the grid reports its end."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from controllers.interface.commands import SendCrew
from scenarios.graph.search import Route
from scenarios.model.case import Case
from scenarios.model.crews import Crew, JobKey, job_name
from scenarios.model.roads import RoadPosition
from simulators.log import LogEntry
from simulators.state import CrewState
from simulators.traffic.driving import Process, Streets, Vehicle
from simulators.wording import command_entry


@dataclass(kw_only=True)
class _Van(Vehicle):
    crew: Crew
    job: JobKey | None = None
    arrived_s: float | None = None


class Crews:
    """Drives the crews to their jobs."""

    def __init__(self, case: Case, streets: Streets) -> None:
        self._case, self._streets = case, streets
        self._vans = {x.name: _Van(RoadPosition(x.start_at or ""), crew=x) for x in case.crews}

    def obey(self, command: SendCrew) -> None:
        van = self._vans[str(command.crew)]
        if command.job != van.job:
            self._streets.news.log(command_entry(self._streets.time_s, command, self._case))
            van.told = ""
            self._send(van, command.job)

    def release(self, ended: Collection[JobKey]) -> None:
        """Leave the crews of jobs that have ended idle where they stand."""
        for van in self._vans.values():
            if van.job is not None and van.job in ended:
                entry = self._entry(van, van.job, "free", f"free after {job_name(van.job)}")
                self._streets.news.log(entry, cause="crew")
                self._send(van, None)

    def plan_again(self) -> None:
        """Find new ways for the crews that have not arrived."""
        for van in self._vans.values():
            if van.job is not None and van.arrived_s is None:
                self._send(van, van.job)

    @property
    def next_s(self) -> float:
        """When a crew next arrives."""
        return min(map(self._streets.stop_s, self._vans.values()), default=math.inf)

    def states(self) -> tuple[CrewState, ...]:
        return tuple(
            CrewState(
                position=None if van.crew.start_at is None else self._streets.position(van),
                job=van.job,
                on_site=van.arrived_s is not None,
                arrival_s=self._streets.stop_s(van) if van.arrived_s is None else van.arrived_s,
            )
            for van in self._vans.values()
        )

    def _send(self, van: _Van, job: JobKey | None) -> None:
        """End the present trip or work where the crew is, and set off for `job`."""
        van.job, van.arrived_s = job, None
        self._streets.halt(van)
        if job is not None:
            self._set_off(van, job)
        self._streets.run()

    def _set_off(self, van: _Van, job: JobKey) -> None:
        streets = self._streets
        if van.crew.start_at is None or (site := self._case.site_of(job)) is None:
            streets.set_off(van, Route(streets.time_s, van.position.node), self._attend(van, job))
            return
        route = streets.route_to(van, site)
        streets.tell_way(van, self._entry(van, job, "route" if route else "wait"), route)
        if route:
            streets.set_off(van, route, self._attend(van, job))

    def _attend(self, van: _Van, job: JobKey) -> Process:
        van.arrived_s = self._streets.time_s
        self._streets.news.log(self._entry(van, job, "arrive", f"on site at {job_name(job)}"))
        yield self._streets.clock.event()  # stays until it is released or sent elsewhere

    def _entry(self, van: _Van, job: JobKey, action: str, detail: str = "") -> LogEntry:
        time_s, name = self._streets.time_s, van.crew.name
        return LogEntry(time_s, "crew", name, detail, "crew", action, site=job_name(job))
