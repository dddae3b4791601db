"""Turn the optimiser's dispatch into commands."""

from collections.abc import Collection, Iterator

from controllers.interface.commands import (
    Command,
    SendTruck,
    SetTerminal,
    SetTruckPower,
    SetUnit,
)
from controllers.interface.observation import Observation, TruckReading
from controllers.interface.orders import cap_orders
from controllers.optimising.situation import is_dry, open_switches, other_links_s
from scenarios.model.case import Case
from scenarios.model.devices import TerminalMode
from scenarios.model.operating_point import OperatingPoint
from scenarios.model.units import Unit
from solvers.network.virtual_switches import switches_and_loads
from solvers.plan import Plan

_LEAST_CURTAILMENT_KW = 0.01


def planned_setpoints(case: Case, observation: Observation, plan: Plan) -> list[Command]:
    """The plan's own dispatch for this moment, uncorrected."""
    point = planned_point(observation, plan)
    return setpoints(case, observation, point, plan.destinations(observation.time_s))


def planned_point(observation: Observation, plan: Plan) -> OperatingPoint:
    """The plan's dispatch for this moment, and for the switches as they stand if it has one."""
    timely = plan.point_at(observation.time_s)
    if plan.opening_point is None:
        return timely
    others = [plan.opening_point, *(step.point for step in plan.steps)]
    others += next(iter(plan.points.values()))
    others.sort(key=lambda point: abs(point.start_s - observation.time_s))
    state = switches_and_loads(open_switches(observation))
    return next((x for x in (timely, *others) if (x.open_switches, x.loads_off) == state), timely)


def setpoints(
    case: Case, observation: Observation, point: OperatingPoint, destinations: dict[str, str]
) -> list[Command]:
    """The commands that bring each kind of device to an operating point."""
    return [
        *_terminals(case, observation, point),
        *_stores(case, observation, point, destinations),
        *_caps(case, observation, point),
    ]


def _terminals(case: Case, observation: Observation, point: OperatingPoint) -> Iterator[Command]:
    units = {unit.name: unit for unit in case.units}
    for slot, (sop, bus) in enumerate(case.terminals):
        if sop in observation.broken_sops or bus in observation.damage.buses:
            continue
        mode = point.terminal_modes[slot]
        p_kw, q_kvar = float(point.terminal_kw[slot]), float(point.terminal_kvar[slot])
        vm_pu = float(point.vm_pu[case.network.bus_index[bus]])
        if sop in units:
            yield _unit(units[sop], mode, p_kw, q_kvar, vm_pu)
        elif mode == "forming":
            yield SetTerminal(sop, bus, mode, voltage_pu=vm_pu)
        else:
            yield SetTerminal(sop, bus, mode, p_kw if mode == "pq" else 0.0, q_kvar)


def _unit(unit: Unit, mode: TerminalMode, p_kw: float, q_kvar: float, vm_pu: float) -> SetUnit:
    """An engine that needs time to start is kept idling, since plans count on it from now."""
    if mode == "forming":
        return SetUnit(unit.name, mode, voltage_pu=vm_pu)
    if mode == "off":
        return SetUnit(unit.name, "pq" if unit.start_s else "off")
    return SetUnit(unit.name, "pq", p_kw if unit.can_charge else max(p_kw, 0.0), q_kvar)


def _stores(
    case: Case, observation: Observation, point: OperatingPoint, destinations: dict[str, str]
) -> Iterator[Command]:
    for store, p_kw in zip(case.stores, point.truck_kw, strict=True):
        reading, wanted = observation.trucks.get(store.name), destinations.get(store.name)
        if reading is not None and not reading.broken:
            yield SetTruckPower(store.name, float(p_kw))
            if is_dry(store, reading) and reading.docked_at in destinations.values():
                wanted = _out_of_the_way(reading, destinations.values())
            if wanted and wanted != (reading.docked_at or reading.destination):
                yield SendTruck(store.name, wanted)


def _out_of_the_way(reading: TruckReading, needed: Collection[str]) -> str | None:
    """Where a generator without fuel can go, to leave its dock to another truck."""
    links_s = other_links_s(reading)
    return min(links_s, key=lambda link: (link in needed, links_s[link]), default=None)


def _caps(case: Case, observation: Observation, point: OperatingPoint) -> Iterator[Command]:
    """Cap only what is curtailed, so that the rest may follow its own ups and downs."""
    network = case.network

    def cap_kw(bus: str, kept_kw: float, wanted_kw: float) -> float | None:
        live = point.vm_pu[network.bus_index[bus]] > 0
        return float(kept_kw) if live and wanted_kw - kept_kw > _LEAST_CURTAILMENT_KW else None

    buses = [each.bus for each in network.loads] + [each.bus for each in network.generators]
    kept_kw = [*point.served_kw, *point.generation_kw]
    # A block load that is switched off has a live bus, and takes no cap.
    partial = [load.shedding == "partial" for load in network.loads]
    wanted_kw = [*(point.demand_kw * partial), *point.available_kw]
    return cap_orders(network, observation, map(cap_kw, buses, kept_kw, wanted_kw))
