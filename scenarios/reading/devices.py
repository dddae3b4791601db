"""A scenario's SOPs, docks, trucks and crews, placed on the grid and the roads."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import networkx as nx

from scenarios.errors import InputError
from scenarios.model.crews import Crew
from scenarios.model.devices import DcLink, Sop, Truck
from scenarios.model.network import Network
from scenarios.model.units import Dock
from scenarios.reading.generators import usual_forming_pu
from scenarios.reading.notes import ENGINE_POWER_FACTOR
from scenarios.reading.roads.places import DEPOT, Places
from scenarios.reading.schema.devices import CrewSpec, DockSpec, SopSpec, TruckSpec
from scenarios.reading.text.problems import Names, Problems, listing


def read_sops(
    specs: Sequence[SopSpec], network: Network, places: Places | None, problems: Problems
) -> tuple[Sop, ...]:
    """Place the SOPs. Without `places`, since the roads could not be read, only on the grid."""
    buses, sops = Names("bus", network.bus_index), dict[str, Sop]()
    for spec in specs:
        terminals, road_node = spec.terminals, spec.road_node
        with problems.collect(spec.where):
            terminals = buses.find_all(spec.terminals)
        with problems.collect(spec.where):
            if places:
                own_bus = terminals[0] if places.follow_lines else None
                road_node = places.stated(spec.road_node, spec.coordinates) or own_bus
        if len(set(terminals)) < len(terminals):
            problems.error(spec.where, "each terminal must be at a different bus.")
        if spec.name in sops:
            problems.error(spec.where, f"there is already an SOP '{spec.name}'. Rename one.")
        settings = spec.model_dump(include={"rating_kva", "loss", "docks", "forming_voltage_pu"})
        sops[spec.name] = Sop(spec.name, tuple(terminals), road_node=road_node, **settings)
    return tuple(sops.values())


def read_docks(
    specs: Sequence[DockSpec],
    trucks: Sequence[TruckSpec],
    network: Network,
    places: Places | None,
    problems: Problems,
) -> tuple[Dock, ...]:
    """Place the docks. One without a rating takes the strongest trucks that fit."""
    buses, docks = Names("bus", network.bus_index), dict[str, Dock]()
    powers_kw = sorted((each.power_kw for each in trucks for _ in range(each.count)), reverse=True)
    for spec in specs:
        if spec.name in docks:
            problems.error(spec.where, f"there is already a dock '{spec.name}'. Rename one.")
        bus = road_node = spec.bus
        with problems.collect(spec.where):
            bus = road_node = buses.find(spec.bus)
            if places:
                road_node = places.stated(spec.road_node, spec.coordinates) or places.of_dock(bus)
        usual = Dock(
            spec.name,
            (bus,),
            sum(powers_kw[: spec.docks]) / ENGINE_POWER_FACTOR,
            road_node=road_node,
            forming_voltage_pu=usual_forming_pu(network),
        )
        given = spec.given("rating_kva", "loss", "docks", "forming_voltage_pu", "connect_s")
        docks[spec.name] = replace(usual, **given)
    return tuple(docks.values())


def read_trucks(
    specs: Sequence[TruckSpec], links: Sequence[DcLink], places: Places, problems: Problems
) -> tuple[Truck, ...]:
    """Place the trucks. Those for which their SOP or dock has no room wait at its junction."""
    trucks: dict[str, Truck] = {}
    link_by_name, docked = {link.name: link for link in links}, Counter[str]()
    for spec in specs:
        start = spec.start_at or ""
        with problems.collect(spec.where):
            start = _start(spec, link_by_name, places)
        for name in _numbered(spec):
            place, link = start, link_by_name.get(start)
            docked[start] += 1
            if link and link.road_node and docked[start] > link.docks:
                place, room = link.road_node, "place" if isinstance(link, Dock) else "dock"
                problems.warn(f"{link.name} has no {room} left for {name}, which starts beside it.")
            if name in trucks:
                problems.error(spec.where, f"there is already a truck '{name}'. Rename one.")
            trucks[name] = _truck(spec, name, place)
        if spec.fuel_per_kwh is not None and spec.model_fields_set & {"soc", "driving_kw"}:
            problems.warn(
                f"{spec.name} is a mobile generator, which starts full and drives on other fuel, "
                "so soc and driving_kw do nothing."
            )
    _warn_of_unreachable_links(list(trucks.values()), link_by_name, places, problems)
    return tuple(trucks.values())


def _numbered(spec: TruckSpec | CrewSpec) -> Iterator[str]:
    """Name each of the trucks or crews that an entry stands for."""
    return (spec.name if at == 1 else f"{spec.name}-{at}" for at in range(1, spec.count + 1))


def _truck(spec: TruckSpec, name: str, start_at: str) -> Truck:
    charge = {f"soc_{key}": share for key, share in spec.soc.model_dump().items()}
    settings = spec.given("power_kw", "capacity_kwh", "loss", "driving_kw", "fuel_per_kwh")
    return Truck(name, start_at, **settings, **charge)


def _start(spec: TruckSpec, links: dict[str, DcLink], places: Places) -> str:
    if spec.start_at is None:
        return places.nearest(spec.coordinates or (0.0, 0.0))
    start = places.start(spec.start_at, links)
    if start in links and links[start].road_node is None:
        raise InputError(f"no truck can dock at '{start}'. Give that SOP a road_node.")
    return start


def _warn_of_unreachable_links(
    trucks: Sequence[Truck], links: dict[str, DcLink], places: Places, problems: Problems
) -> None:
    graph = nx.DiGraph((link.start, link.end) for link in places.roads.links)
    starts = {links[t.start_at].road_node if t.start_at in links else t.start_at for t in trucks}
    reached = starts.union(*(nx.descendants(graph, start) for start in starts if start in graph))
    cut_off = [x.name for x in links.values() if x.road_node and x.road_node not in reached]
    if trucks and cut_off:
        problems.warn(f"No road leads any truck to {listing(cut_off)}.")


def read_crews(
    specs: Sequence[CrewSpec], links: Sequence[DcLink], places: Places, problems: Problems
) -> tuple[Crew, ...]:
    """Place the crews. Where there are no roads, they have no place."""
    crews: list[Crew] = []
    link_by_name = {link.name: link for link in links if link.road_node}
    for spec in specs:
        with problems.collect(spec.where):
            start = _crew_start(spec, link_by_name, places) if places.roads.links else None
            crews += (
                Crew(name, start, tuple(dict.fromkeys(spec.does))) for name in _numbered(spec)
            )
    return tuple(crews)


def _crew_start(spec: CrewSpec, links: dict[str, DcLink], places: Places) -> str | None:
    if spec.coordinates:
        return places.nearest(spec.coordinates)
    if spec.start_at is None and not places.finds_sites:
        return None
    if spec.start_at is None and not places.has_depot:
        raise InputError("say at which junction the crew starts, with start_at or coordinates.")
    start = places.start(spec.start_at or DEPOT, links)
    return start if start in places.junctions else links[start].road_node
