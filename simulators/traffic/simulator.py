"""The traffic through time: commands and events go in, and trucks and crews move."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from controllers.interface.commands import Command, SendCrew, SendTruck
from scenarios.model.case import Case, Future
from scenarios.model.crews import JobKey
from scenarios.model.events import RoadChanges, TruckBreaks
from simulators.agenda import Agenda
from simulators.log import News
from simulators.state import CrewState, TruckState
from simulators.traffic.crews import Crews
from simulators.traffic.driving import Streets
from simulators.traffic.trucks import Trucks


@dataclass(frozen=True, eq=False)
class TrafficReport:
    """What one step of the traffic hands to the grid and the control centre."""

    trucks: tuple[TruckState, ...]
    crews: tuple[CrewState, ...]
    road_factors: dict[tuple[str, str], float]
    news: News
    next_s: float
    """When a truck or a crew next stops, a truck is connected, or the roads change."""


class TrafficSimulator:
    """Moves the trucks and the crews on the same roads."""

    def __init__(self, case: Case, future: Future) -> None:
        own = (RoadChanges, TruckBreaks)
        self._agenda = Agenda(event for event in future.events if isinstance(event, own))
        self._streets = Streets(case, future)
        self._trucks, self._crews = Trucks(case, self._streets), Crews(case, self._streets)

    def step(
        self,
        time_s: float,
        commands: Sequence[Command],
        truck_kw: Sequence[float] | None,
        ended_jobs: Collection[JobKey] = (),
    ) -> TrafficReport:
        """Move on to `time_s` with the stores giving `truck_kw` until then, and obey commands."""
        streets, trucks, crews = self._streets, self._trucks, self._crews
        elapsed_h = (time_s - streets.time_s) / 3600
        streets.time_s, streets.news = time_s, News()
        trucks.drain(elapsed_h, truck_kw)
        streets.run()
        trucks.strand()
        crews.release(ended_jobs)

        for event in self._agenda.due(time_s):
            if isinstance(event, RoadChanges):
                streets.change(event)
                trucks.plan_again()
                crews.plan_again()
            elif isinstance(event, TruckBreaks):
                trucks.break_down(event.truck)
        for command in commands:
            if isinstance(command, SendTruck):
                trucks.obey(command)
            elif isinstance(command, SendCrew):
                crews.obey(command)

        next_s = min(self._agenda.next_s, trucks.next_s, crews.next_s)
        return TrafficReport(trucks.states(), crews.states(), streets.factors, streets.news, next_s)
