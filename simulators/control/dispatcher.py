"""Finds crews for the manual operations that the controller has sent nobody to."""

import math
from collections.abc import Iterable

from controllers.interface.commands import SendCrew
from scenarios.model.case import Case
from scenarios.model.crews import JobKey
from simulators.state import CrewState
from simulators.traffic.simulator import TrafficReport
from simulators.traffic.travel_times import TravelTimes


class Dispatcher:
    """Knows how far each crew is from where it may be needed."""

    def __init__(self, case: Case, travel: TravelTimes) -> None:
        self._case, self._travel = case, travel
        manual = [x.name for x in case.network.switches if x.is_manual] if case.crews else []
        self._switch_sites = [case.site_of(("switch", name)) for name in manual]
        self._sent: dict[str, JobKey | None] = {}
        """The job of each crew that was last sent from here, and not by the controller."""

    def leave_to_controller(self, crew: str) -> None:
        self._sent.pop(crew, None)

    def travel_s(
        self,
        crew: CrewState,
        time_s: float,
        traffic: TrafficReport,
        other_sites: Iterable[str | None] = (),
    ) -> dict[str, float]:
        """Give a crew's driving time to these junctions, and to those of the manual switches."""
        sites = {x: 0.0 for x in (*other_sites, *self._switch_sites) if x is not None}
        if crew.position is None:
            return sites
        return self._travel.to(sites, crew.position, time_s, traffic.road_factors)

    def recalls(self, traffic: TrafficReport) -> list[SendCrew]:
        """Stop the crews sent from here that a closure has cut off, which frees crew and switch."""
        return [
            SendCrew(crew.name)
            for crew, now in zip(self._case.crews, traffic.crews, strict=True)
            if now.job and now.job == self._sent.get(crew.name) and now.arrival_s == math.inf
        ]

    def orders(
        self, switches: Iterable[str], time_s: float, traffic: TrafficReport
    ) -> list[SendCrew]:
        """Give each switch in turn to the nearest idle crew that can work it and can get there."""
        crews = zip(self._case.crews, traffic.crews, strict=True)
        idle = {
            crew.name: self.travel_s(now, time_s, traffic)
            for crew, now in crews
            if now.job is None and crew.can_do("switch")
        }
        orders = []
        for switch in switches:
            site = self._case.site_of(("switch", switch))
            away_s = {name: 0.0 if site is None else idle[name][site] for name in idle}
            if min(away_s.values(), default=math.inf) < math.inf:
                nearest = min(away_s, key=away_s.__getitem__)
                orders.append(SendCrew(nearest, switch=switch))
                self._sent[nearest] = orders[-1].job
                del idle[nearest]
        return orders
