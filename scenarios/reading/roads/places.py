"""The junctions at which a scenario's devices, vehicles and jobs stand."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

from scenarios.errors import InputError
from scenarios.model.devices import DcLink
from scenarios.model.network import Bus, Network
from scenarios.model.roads import Roads
from scenarios.model.units import Dock
from scenarios.reading.roads.nearest import Locator, Point
from scenarios.reading.roads.section import junctions
from scenarios.reading.schema.sections import RoadsSpec
from scenarios.reading.text.problems import Names, Problems, listing

DEPOT = "depot"


class Places:
    def __init__(self, spec: RoadsSpec, roads: Roads, network: Network, problems: Problems) -> None:
        self.roads, self.follow_lines, self.finds_sites = roads, spec.follow_lines, spec.find_sites
        self.junctions = dict.fromkeys(x for link in roads.links for x in (link.start, link.end))
        self._network, self._problems, self._has_file = network, problems, bool(spec.source)
        self._names = Names("road junction", self.junctions)
        self._stated_sites: dict[str, str] = {}
        buses = Names("bus", network.bus_index)
        for bus, junction in spec.sites.items():
            with problems.collect(f"{spec.where}, sites"):
                self._stated_sites[buses.find(bus)] = self._names.find(junction)

    @property
    def has_depot(self) -> bool:
        """Whether `depot` names a junction. On roads that follow the lines it always does."""
        return self.follow_lines or self._names.get(DEPOT) is not None

    def start(self, written: str, links: Mapping[str, DcLink]) -> str:
        """Find the SOP, dock or junction at which a vehicle starts."""
        has_docks = any(isinstance(link, Dock) for link in links.values())
        junction = "bus" if self.follow_lines else "road junction"
        stops = [link.road_node for link in links.values() if link.road_node]
        kind = f"SOP{', dock' * has_docks} or {junction}"
        known = Names(kind, [*links, *stops, *self.junctions])
        if not self.follow_lines or written.lower() != DEPOT or known.get(written):
            return known.find(written)
        bus = self._network.substations[0].bus
        if bus in links and links[bus].road_node != bus:
            raise InputError(
                f"the depot is bus '{bus}', but a dock or SOP has that name. Rename it."
            )
        return bus

    def stated(self, road_node: str | None, coordinates: Point | None) -> str | None:
        """Find the junction that an entry gives by either key, if it gives one."""
        if coordinates:
            return self.nearest(coordinates)
        if road_node and self.follow_lines:
            return self.start(road_node, {})
        return junctions(self.roads).find(road_node) if road_node and self.junctions else road_node

    def nearest(self, point: Point) -> str:
        """Find the junction nearest a point in the roads' coordinates, or in degrees."""
        with suppress(InputError):
            if abs(point[0]) <= 180 and abs(point[1]) <= 90:
                return self._in_degrees.nearest(point)
        return self._as_drawn.nearest(point)

    @cached_property
    def _in_degrees(self) -> Locator:
        return Locator({x: at for x, at in self.roads.lon_lat.items() if x in self.junctions})

    @cached_property
    def _as_drawn(self) -> Locator:
        return Locator({x: at for x, at in self.roads.positions.items() if x in self.junctions})

    def of_dock(self, bus: str) -> str:
        """Find the junction of a dock at this bus. Without roads, it has the bus's name."""
        if not self.junctions:
            return bus
        if (site := self._site(self._network.buses[self._network.bus_index[bus]])) is None:
            raise InputError(
                f"no junction is known for bus '{bus}'. Give road_node or coordinates."
            )
        return site

    def sites(self, *, for_crews: bool) -> dict[str, str]:
        """Give the stated sites and, for crews, that of every other bus that can be placed.

        Placing only the buses of jobs would tell controllers where later faults will strike.
        """
        if not for_crews or not self.finds_sites:
            return self._stated_sites
        found = {bus.name: site for bus in self._network.buses if (site := self._site(bus))}
        by_name = [
            bus.name
            for bus in self._network.buses
            if bus.name in found and bus.name not in self._stated_sites
            if not (bus.position and self.roads.positions)
        ]
        if self._has_file and by_name:
            self._problems.warn(
                f"Crews reach bus {listing(by_name)} from the junction of the same name. If the "
                "names mean different places, give sites under roads."
            )
        return found

    def _site(self, bus: Bus) -> str | None:
        """Take the stated junction, else the nearest, else the one that has the bus's name."""
        if bus.name in self._stated_sites:
            return self._stated_sites[bus.name]
        namesake = self._names.get(bus.name)
        is_settled = namesake and (not self._has_file or namesake not in self.roads.positions)
        if bus.position and not is_settled:
            with suppress(InputError):
                return self.nearest(bus.position)
        return namesake
