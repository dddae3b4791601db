"""The rows of an order, as a run's commands and events give them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from controllers.interface.commands import (
    CapGenerator,
    CapLoad,
    SetTerminal,
    SetTruckPower,
    SetUnit,
)
from controllers.replay.order_file import trip_name
from relight.results.events import movement
from scenarios.model.case import Case
from scenarios.model.devices import terminal_name
from simulators.log import LogEntry

CONTROL_ROOM, CREW, PROTECTION = "control room", "crew", "protection"


class OrderRow(NamedTuple):
    """One step, without its time and figures. docs/switching-order.md lists the actions."""

    action: str
    element: str
    element_kind: str
    value: float | None = None
    by: str = CONTROL_ROOM


def setting_rows(command: object) -> Iterator[OrderRow]:
    """Give the rows of an accepted cap or set-point. Any other command has none."""
    match command:
        case CapLoad(load, max_kw):
            yield OrderRow("cap_load", str(load), "load", _cap_kw(max_kw))
        case CapGenerator(generator, max_kw):
            yield OrderRow("cap_generator", str(generator), "generator", _cap_kw(max_kw))
        case SetTruckPower(truck, p_kw):
            yield OrderRow("set_truck_power", str(truck), "truck", float(p_kw))
        case SetTerminal(sop, bus):
            yield from _mode_rows(command, terminal_name(str(sop), str(bus)), "terminal")
        case SetUnit(unit):
            yield from _mode_rows(command, str(unit), "unit")


def _mode_rows(command: SetTerminal | SetUnit, name: str, kind: str) -> Iterator[OrderRow]:
    value = {"forming": float(command.voltage_pu), "pq": float(command.p_kw)}.get(command.mode)
    yield OrderRow(f"set_{command.mode}", name, kind, value)
    if command.mode in ("pq", "dc_voltage"):
        yield OrderRow("set_kvar", name, kind, float(command.q_kvar))


def _cap_kw(max_kw: float | None) -> float | None:
    return None if max_kw in (None, math.inf) else max(float(max_kw or 0), 0.0)


def event_rows(case: Case, events: Sequence[LogEntry]) -> Iterator[OrderRow]:
    """Give a row for each event that changed what is connected, or where a truck or crew goes."""
    done = {f"{x.element_kind} {x.element}" for x in events if x.kind in ("switch", "repair")}
    for event in events:
        name, kind = event.element, event.element_kind
        if action := movement(event):
            yield OrderRow(action, name, kind, by=event.by)
        elif event.kind == "fault" or (event.kind == "breakdown" and kind != "switch"):
            yield OrderRow(event.kind, name, kind, by=PROTECTION)
        elif event.kind == "repair":
            yield OrderRow(event.action or "repair", name, kind, by=event.by or CREW)
        elif event.kind == "arrival" or (event.kind, event.action) == ("command", "drive"):
            action = "dock_truck" if event.kind == "arrival" else "send_truck"
            yield OrderRow(action, trip_name(name, event.site), kind, by=CREW)
        elif (event.kind, kind) == ("engine", "unit"):
            yield OrderRow("started", name, kind)
        elif (event.kind, event.action) == ("battery", "empty") and _stops_empty(case, name):
            yield OrderRow("run_out", name, kind, by=PROTECTION)
        elif kind == "crew":
            yield from _crew_rows(event, done, drives=bool(case.roads.links))


def _stops_empty(case: Case, store: str) -> bool:
    """Say whether a store is a unit or a mobile generator. An empty battery truck drives on."""
    return store in case.unit_by_name or any(
        each.name == store and not each.can_charge for each in case.trucks
    )


def _crew_rows(event: LogEntry, done: set[str], *, drives: bool) -> Iterator[OrderRow]:
    """Give a crew's row, if the event has one. `done` names the jobs that ended just then."""
    crew, trip = event.element, trip_name(event.element, event.site)
    if event.action == "send":
        yield OrderRow("send_crew", trip, "crew", by=crew)
    elif event.action == "arrive" and drives:
        yield OrderRow("reach_site", trip, "crew", by=crew)
    # An operation that is called off or refused has no row, but it stops its crew.
    elif event.action == "stop" or (event.action == "free" and event.site not in done):
        yield OrderRow("stop_crew", crew, "crew", by=crew)
