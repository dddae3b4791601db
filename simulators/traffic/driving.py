"""The roads as they are now, and how any vehicle drives them. Each trip is a SimPy process."""

import math
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass, replace

import simpy

from scenarios.graph.search import Route
from scenarios.model.case import Case, Future
from scenarios.model.events import RoadChanges
from scenarios.model.roads import RoadPosition
from simulators.instants import after, instant
from simulators.log import LogEntry, News
from simulators.traffic.router import Leg, RoadRouter

Process = Generator[simpy.Event, object, None]

_MOST_JUNCTIONS_TOLD = 20
"""In the words of an event. Its `route` holds them all."""


@dataclass
class Vehicle:
    """Where a truck or a crew is, and the trip that it is on."""

    position: RoadPosition
    """Where the present leg began, while there is one."""
    trip: simpy.Process | None = None
    route: Route[Leg] | None = None
    leg: tuple[Leg, float] | None = None
    """The leg that it is driving, and when that began."""
    told: str = ""
    """The last thing logged of its way, which planning again need not repeat."""


class Streets:
    """The clock, the traffic and the news that all vehicles share."""

    def __init__(self, case: Case, future: Future) -> None:
        self._case, self._router = case, RoadRouter(case.roads)
        self._usual_factors = future.road_factors
        self.factors = {link: each for link, each in future.road_factors.items() if each != 1}
        self.clock, self.time_s, self.news = simpy.Environment(), 0.0, News()

    def run(self) -> None:
        """Run SimPy up to and including `time_s`, which its own `run` leaves out."""
        while instant(self.clock.peek()) <= self.time_s:
            self.clock.step()
        if self.clock.now < self.time_s:
            self.clock.run(until=self.time_s)

    def change(self, event: RoadChanges) -> None:
        """Close, slow or clear links. Whoever is on the way must then plan again."""
        factors = {link: event.factor * self._usual_factors.get(link, 1.0) for link in event.links}
        self.factors = {link: x for link, x in (self.factors | factors).items() if x != 1}
        words = {math.inf: ("close", "closed"), 1.0: ("clear", "clear")}
        action, detail = words.get(event.factor, ("slow", f"takes {event.factor:g} times as long"))
        roads = ", ".join(f"{start}>{end}" for start, end in event.links)
        entry = LogEntry(self.time_s, "road", roads, detail, "road", action, value=event.factor)
        self.news.log(entry, cause="road")

    def position(self, vehicle: Vehicle) -> RoadPosition:
        return self._router.position(*vehicle.leg, self.time_s) if vehicle.leg else vehicle.position

    def halt(self, vehicle: Vehicle) -> None:
        """End the present trip where the vehicle is. Like `set_off`, it needs a `run` after it."""
        vehicle.position = self.position(vehicle)
        if vehicle.trip and vehicle.trip.is_alive:
            vehicle.trip.interrupt()
        vehicle.trip = vehicle.route = vehicle.leg = None

    def route_to(self, vehicle: Vehicle, junction: str) -> Route[Leg] | None:
        """Find the quickest open way for a vehicle that stands, if there is one."""
        routes = self._router.routes(vehicle.position, self.time_s, [junction], self.factors)
        return routes.get(junction)

    def set_off(self, vehicle: Vehicle, route: Route[Leg], on_arrival: Process) -> None:
        """Begin a trip, which goes on with `on_arrival` unless it is halted first."""
        vehicle.route = route
        vehicle.trip = self.clock.process(self._trip(vehicle, route, on_arrival))

    def _trip(self, vehicle: Vehicle, route: Route[Leg], on_arrival: Process) -> Process:
        with suppress(simpy.Interrupt):
            for leg in route.legs:
                now_s = self.clock.now
                vehicle.leg = leg, now_s
                yield self.clock.timeout(self._router.end_s(leg, now_s) - now_s)
                vehicle.position, vehicle.leg = RoadPosition(leg.end), None
            yield from on_arrival

    def stop_s(self, vehicle: Vehicle, range_s: float = math.inf) -> float:
        """Find when a moving vehicle arrives, or has driven for `range_s` if that is sooner."""
        if not (vehicle.leg and vehicle.route):
            return math.inf
        stop_s = instant(min(vehicle.route.arrival_s, self.time_s + range_s))
        return max(stop_s, after(self.time_s))

    def tell(self, vehicle: Vehicle, entry: LogEntry, cause: str = "") -> None:
        """Log news of a vehicle's way, unless it is what was logged last."""
        if entry.detail != vehicle.told:
            vehicle.told = entry.detail
            self.news.log(entry, cause)

    def tell_way(self, vehicle: Vehicle, entry: LogEntry, route: Route[Leg] | None) -> None:
        """Complete and log an event with the way to its `site`, or with the lack of one."""
        if route is None:
            reason = f"no road to {entry.site} is open"
            self.tell(vehicle, replace(entry, detail=reason, obstacle="no_road", reason=reason))
        elif way := tuple(leg.end for leg in route.legs):
            by = ", ".join(way) if len(way) <= _MOST_JUNCTIONS_TOLD else f"{len(way)} junctions"
            detail = f"to {entry.site} by {by}, due {self._case.clock(route.arrival_s)}"
            self.tell(vehicle, replace(entry, detail=detail, route=way, due_s=route.arrival_s))
