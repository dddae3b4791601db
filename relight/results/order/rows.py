"""The rows of an order, as a run's commands and events give them."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from controllers.interface.commands import CapGenerator, CapLoad, SetTerminal, SetTruckPower
from controllers.replay.order_file import trip_name
from relight.results.events import movement
from scenarios.model.devices import terminal_name
from scenarios.model.network import Network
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
        case SetTerminal(sop, bus, mode, p_kw, q_kvar, voltage_pu):
            name = terminal_name(str(sop), str(bus))
            value = {"forming": float(voltage_pu), "pq": float(p_kw)}.get(mode)
            yield OrderRow(f"set_{mode}", name, "terminal", value)
            if mode in ("pq", "dc_voltage"):
                yield OrderRow("set_kvar", name, "terminal", float(q_kvar))


def _cap_kw(max_kw: float | None) -> float | None:
    return None if max_kw in (None, math.inf) else max(float(max_kw or 0), 0.0)


def event_rows(network: Network, events: Iterable[LogEntry]) -> Iterator[OrderRow]:
    """Give a row for each event that changed what is connected, or sent a truck on its way."""
    for event in events:
        name, kind = event.element, event.element_kind
        if action := movement(event):
            is_manual = kind == "switch" and network.switch_by_name[name].is_manual
            worker = CREW if is_manual else CONTROL_ROOM
            yield OrderRow(action, name, kind, by=worker if event.kind == "switch" else PROTECTION)
        elif event.kind == "fault" or (event.kind == "breakdown" and kind != "switch"):
            yield OrderRow(event.kind, name, kind, by=PROTECTION)
        elif event.kind == "repair":
            yield OrderRow(event.action or "repair", name, kind, by=CREW)
        elif event.kind == "arrival" or (event.kind, event.action) == ("command", "drive"):
            action = "dock_truck" if event.kind == "arrival" else "send_truck"
            yield OrderRow(action, trip_name(name, event.site), kind, by=CREW)
