"""A scenario's faults and events."""

import math
from collections.abc import Sequence

from scenarios.errors import InputError
from scenarios.model.case import Case
from scenarios.model.events import (
    Event,
    Fault,
    FaultOccurs,
    FaultRepaired,
    RoadChanges,
    SopBreaks,
    SwitchSticks,
    TruckBreaks,
)
from scenarios.model.network import Network
from scenarios.reading.equipment import find_branch
from scenarios.reading.profiles.times import Window
from scenarios.reading.roads.section import junctions
from scenarios.reading.schema.sections import ElementRef, EventSpec, FaultSpec
from scenarios.reading.text.problems import Names, Problems


def read_faults(
    specs: Sequence[FaultSpec], network: Network, problems: Problems
) -> tuple[Fault, ...]:
    """Find the first faults. One that is listed twice keeps the longer of its stated repairs."""
    faults: dict[Fault, Fault] = {}
    for spec in specs:
        with problems.collect(spec.where):
            fault = _fault(spec, network, spec.repair_s)
            faults[fault] = max(fault, faults.get(fault, fault), key=lambda x: x.repair_s or 0.0)
    return tuple(faults.values())


def _fault(spec: ElementRef, network: Network, repair_s: float | None = None) -> Fault:
    if spec.bus is not None:
        return Fault("bus", Names("bus", network.bus_index).find(spec.bus), repair_s)
    return Fault("branch", find_branch(network, spec), repair_s)


def read_events(
    specs: Sequence[EventSpec], case: Case, window: Window, problems: Problems
) -> tuple[Event, ...]:
    """The events in order of time. Those at the same time keep the file's order."""
    timed = [(_time_s(spec, window), spec) for spec in specs]
    events, standing = [], set(case.faults)
    for time_s, spec in sorted(timed, key=lambda each: each[0]):
        with problems.collect(spec.where):
            event = _event(spec, time_s, case)
            events.append(event)
            if isinstance(event, FaultOccurs):
                standing.add(event.fault)
            elif isinstance(event, FaultRepaired):
                if event.fault not in standing:
                    place = f"{event.fault.kind} '{event.fault.element}'"
                    problems.warn(f"At {case.clock(time_s)}, {place} has no fault to repair.")
                standing.discard(event.fault)
            if time_s >= case.duration_s:
                problems.warn(f"The event at {case.clock(time_s)} comes after the outage's end.")
    return tuple(events)


def _time_s(spec: EventSpec, window: Window) -> float:
    return spec.after_s or 0.0 if spec.at_clock_s is None else window.time_of(spec.at_clock_s)


def _event(spec: EventSpec, time_s: float, case: Case) -> Event:
    if spec.fault:
        return FaultOccurs(time_s, _fault(spec.fault, case.network, spec.fault.repair_s))
    if spec.repair:
        return FaultRepaired(time_s, _fault(spec.repair, case.network))
    if spec.switch_sticks:
        switches = Names("switch", case.network.switch_by_name)
        return SwitchSticks(time_s, switches.find(spec.switch_sticks))
    if spec.sop_breaks:
        sops = Names("SOP", (sop.name for sop in case.sops))
        return SopBreaks(time_s, sops.find(spec.sop_breaks))
    if spec.truck_breaks:
        trucks = Names("truck", (truck.name for truck in case.trucks))
        return TruckBreaks(time_s, trucks.find(spec.truck_breaks))
    links = [link for road in spec.roads or () for link in _links(road, spec.one_way, case)]
    factor = math.inf if spec.road_closes is not None else spec.factor or 1.0
    return RoadChanges(time_s, tuple(dict.fromkeys(links)), factor)


def _links(road: list[str], one_way: bool, case: Case) -> list[tuple[str, str]]:
    existing = [(link.start, link.end) for link in case.roads.links]
    if len(road) == 1:
        sites = {x.name: x.road_node for x in (*case.sops, *case.docks) if x.road_node}
        node = junctions(case.roads).find(sites.get(road[0], road[0]))
        return [link for link in existing if node in link]
    start, end = junctions(case.roads).find_all(road)
    wanted = [(start, end)] if one_way else [(start, end), (end, start)]
    if not (found := [link for link in wanted if link in existing]):
        raise InputError(f"no road leads directly from '{start}' to '{end}'. Name a single link.")
    return found
