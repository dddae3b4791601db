"""The stores through time: their energy, and the trucks' trips. Docks are SimPy resources."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import simpy

from controllers.interface.commands import SendTruck
from scenarios.model.case import Case
from scenarios.model.devices import Store
from scenarios.model.roads import RoadPosition
from simulators import tolerances
from simulators.instants import instant
from simulators.log import ElementKind, LogEntry, Obstacle
from simulators.state import TruckState
from simulators.traffic.driving import Process, Streets, Vehicle
from simulators.wording import command_entry


@dataclass(kw_only=True)
class _Truck(Vehicle):
    store: Store
    energy_kwh: float
    goal: str | None = None
    """The DC link that it is docked at, waiting at or bound for."""
    docked: bool = False
    connected_s: float = math.inf
    """While it is being connected, when that ends."""
    broken: bool = False

    @property
    def driving_kw(self) -> float:
        return self.store.driving_kw if self.leg else 0.0


class Trucks:
    """Drives and docks the trucks, and keeps the energy of every store."""

    def __init__(self, case: Case, streets: Streets) -> None:
        self._case, self._streets = case, streets
        self._links = {link.name: link for link in case.dc_links}
        self._nodes = {link.name: link.road_node or link.name for link in case.dc_links}
        self._docks = {
            x.name: simpy.Resource(streets.clock, max(x.docks, 1)) for x in case.dc_links
        }
        self._trucks: dict[str, _Truck] = {}
        for store in case.stores:
            # A junction may have the name of a unit, at which no truck can start.
            is_docked = store.start_at in self._links and (
                store.name in case.unit_by_name or store.start_at not in case.unit_by_name
            )
            start = RoadPosition(self._nodes[store.start_at] if is_docked else store.start_at)
            truck = _Truck(start, store=store, energy_kwh=store.initial_kwh)
            self._trucks[store.name] = truck
            if is_docked:
                self._send(truck, store.start_at, is_connected=True)

    def drain(self, elapsed_h: float, truck_kw: Sequence[float] | None) -> None:
        """Take from each store what it has given, and what it has used in driving."""
        trucks = self._trucks.values()
        for truck, p_kw in zip(trucks, truck_kw or [0.0] * len(trucks), strict=True):
            store, before_kwh = truck.store, truck.energy_kwh
            truck.energy_kwh = max(before_kwh - (float(p_kw) + truck.driving_kw) * elapsed_h, 0.0)
            empty_kwh = store.min_kwh + tolerances.ENERGY_KWH
            full_kwh = store.max_kwh - tolerances.ENERGY_KWH
            if truck.docked and truck.energy_kwh <= empty_kwh < before_kwh:
                detail = "empty" if store.can_charge else "out of fuel"
                self._streets.news.log(self._entry(truck, "battery", detail, "empty"), "battery")
            if truck.docked and store.can_charge and truck.energy_kwh >= full_kwh > before_kwh:
                self._streets.news.log(self._entry(truck, "battery", "full", "full"), "battery")

    def strand(self) -> None:
        """Stop the trucks that have run out of energy on the road."""
        for truck in self._trucks.values():
            if truck.driving_kw and truck.energy_kwh <= 0:
                self._send(truck, truck.goal)

    def obey(self, command: SendTruck) -> None:
        truck, sop, news = self._trucks[str(command.truck)], str(command.sop), self._streets.news
        if sop != truck.goal:
            news.log(command_entry(self._streets.time_s, command, self._case))
            if truck.docked and (left := truck.goal):
                news.log(self._entry(truck, "departure", f"left {left}", site=left))
            self._send(truck, sop)

    def plan_again(self) -> None:
        """Find new ways for the trucks that have not arrived."""
        for truck in self._trucks.values():
            if truck.goal and self._streets.position(truck) != RoadPosition(
                self._nodes[truck.goal]
            ):
                self._send(truck, truck.goal)

    def break_down(self, name: str) -> None:
        truck = self._trucks[name]
        truck.broken = True
        self._streets.news.log(self._entry(truck, "breakdown", "the truck stops"), "breakdown")
        if not truck.docked:
            self._send(truck, None)

    @property
    def next_s(self) -> float:
        """When a truck next stops, or has been connected."""
        return min(map(self._next_s, self._trucks.values()), default=math.inf)

    def _next_s(self, truck: _Truck) -> float:
        range_s = 3600 * truck.energy_kwh / truck.driving_kw if truck.driving_kw else math.inf
        return min(self._streets.stop_s(truck, range_s), truck.connected_s)

    def states(self) -> tuple[TruckState, ...]:
        return tuple(
            TruckState(
                docked_at=truck.goal if truck.docked else None,
                destination=None if truck.docked else truck.goal,
                position=self._streets.position(truck),
                energy_kwh=truck.energy_kwh,
                driving_kw=truck.driving_kw,
                broken=truck.broken,
                connected_s=truck.connected_s,
            )
            for truck in self._trucks.values()
        )

    def _send(self, truck: _Truck, goal: str | None, *, is_connected: bool = False) -> None:
        """End the present trip where the truck is, and begin one to `goal`."""
        truck.goal, truck.docked, truck.connected_s = goal, False, math.inf
        self._streets.halt(truck)
        if goal is not None:
            self._set_off(truck, goal, 0.0 if is_connected else self._links[goal].connect_s)
        self._streets.run()

    def _set_off(self, truck: _Truck, goal: str, connect_s: float) -> None:
        streets = self._streets
        route = streets.route_to(truck, self._nodes[goal])
        if route and route.legs and truck.store.driving_kw and truck.energy_kwh <= 0:
            streets.tell(truck, self._entry(truck, "stranded", "out of energy"), cause="battery")
            return
        entry = self._entry(truck, "route" if route else "waiting", "", site=goal)
        streets.tell_way(truck, entry, route)
        if route:
            streets.set_off(truck, route, self._dock(truck, goal, connect_s))

    def _dock(self, truck: _Truck, sop: str, connect_s: float) -> Process:
        streets = self._streets
        with self._docks[sop].request() as place:
            if not place.triggered:
                reason = f"all docks of {sop} are taken"
                streets.news.log(self._waiting(truck, sop, "docks_taken", reason), cause="arrival")
            yield place
            if connect_s:
                truck.connected_s = instant(streets.clock.now + connect_s)
                entry = self._waiting(truck, sop, "connecting", f"being connected at {sop}")
                streets.news.log(replace(entry, due_s=truck.connected_s))
                yield streets.clock.timeout(connect_s)
            truck.docked, truck.connected_s, truck.told = True, math.inf, ""
            entry = self._entry(truck, "arrival", f"docked at {sop}", site=sop)
            streets.news.log(entry, cause="arrival")
            yield streets.clock.event()  # holds the dock until the next trip interrupts this one

    def _entry(
        self, truck: _Truck, kind: str, detail: str, action: str = "", site: str = ""
    ) -> LogEntry:
        name = truck.store.name
        what: ElementKind = "unit" if name in self._case.unit_by_name else "truck"
        return LogEntry(self._streets.time_s, kind, name, detail, what, action, site=site)

    def _waiting(self, truck: _Truck, site: str, obstacle: Obstacle, reason: str) -> LogEntry:
        entry = self._entry(truck, "waiting", reason, site=site)
        return replace(entry, obstacle=obstacle, reason=reason)
