"""The operator's decisions as commands."""

from collections.abc import Collection, Iterator

from controllers.greedy.appraisal import Storage
from controllers.greedy.criteria import WATCH_S
from controllers.greedy.dispatch import IDLE_KVA, DistrictDispatch
from controllers.greedy.knowledge import Knowledge
from controllers.greedy.operations import Device, Operation, reading_of
from controllers.greedy.stores import Sites
from controllers.greedy.switching import SwitchingStep
from controllers.interface.commands import (
    CloseSwitch,
    Command,
    OpenSwitch,
    SendCrew,
    SendTruck,
    SetTerminal,
    SetTruckPower,
    SetUnit,
    SwitchLoad,
)
from controllers.interface.orders import cap_orders
from scenarios.arrays import Bools
from scenarios.graph.feeders import Feeders
from scenarios.model.network import Switch


def switching_orders(known: Knowledge, steps: list[SwitchingStep]) -> Iterator[Command]:
    """Order each switch's next move unless it is under way, and stop what is no longer wanted."""
    wanted = {name: step for step in reversed(steps) for name in step.moves}
    for name, reading in known.observation.switches.items():
        if name in wanted and reading.due_s != wanted[name].time_s:
            order = CloseSwitch if wanted[name].moves[name] else OpenSwitch
            yield order(name, wanted[name].time_s)
        elif name not in wanted and reading.due_s is not None:
            yield CloseSwitch(name) if reading.closed else OpenSwitch(name)


def operation_orders(known: Knowledge, table: list[tuple[float, Operation]]) -> Iterator[Command]:
    """Stop what a timetable does not want, and order each device's next operation in its turn."""
    network, observation = known.case.network, known.observation
    wanted: dict[Device, tuple[bool, float]] = {}
    for time_s, (device, closes) in table:
        wanted.setdefault(device, (closes, time_s))
    busy: list[Device] = [
        network.switch_by_name[name]
        for name, x in observation.switches.items()
        if x.due_s is not None
    ]
    for name, reading in observation.load_switches.items():
        if reading.due_s is not None:
            busy.append(network.loads[known.model.load_customer[name]])
    for device in busy:
        if device not in wanted:
            yield _order(device, reading_of(observation, device).closed, None)
    for device, (closes, time_s) in wanted.items():
        if reading_of(observation, device).due_s != time_s:
            yield _order(device, closes, time_s)


def _order(device: Device, closes: bool, at_s: float | None) -> Command:
    if isinstance(device, Switch):
        return (CloseSwitch if closes else OpenSwitch)(device.name, at_s)
    return SwitchLoad(device.name, closes, at_s)


def driving_orders(known: Knowledge, sites: Sites) -> Iterator[Command]:
    """Send off each truck whose site has changed."""
    for name, site in sites.items():
        if site is not None and site != known.truck_sites[name]:
            yield SendTruck(name, site)


def crew_orders(known: Knowledge) -> Iterator[Command]:
    """Send off each crew whose job has changed, or stop it."""
    for name, reading in known.observation.crews.items():
        if (job := known.jobs.get(name)) != reading.job:
            yield SendCrew(name, **dict([job] if job else []))


def staying(known: Knowledge, sites: Sites) -> Sites:
    """The trucks that are docked where they are to be."""
    readings = known.observation.trucks
    return {name: site for name, site in sites.items() if site == readings[name].docked_at}


def present_span_s(known: Knowledge) -> float:
    """For how long set-points must last."""
    case = known.case
    span_s = min(case.interval_s - known.time_s % case.interval_s, case.duration_s - known.time_s)
    return min(span_s, WATCH_S) if case.has_block_loads else span_s


def present_storage(known: Knowledge, sites: Sites) -> Storage:
    """What the trucks that stay and the units that are ready can keep up until the next call."""
    return known.stores.storage(staying(known, sites), present_span_s(known), known.time_s)


def setpoint_orders(
    known: Knowledge, sites: Sites, feeders: Feeders, planned: Collection[str] = ()
) -> Iterator[Command]:
    """Order the dispatch of the present feeders. The engines that are `planned` on keep running."""
    docked, span_s = staying(known, sites), present_span_s(known)
    storage = present_storage(known, sites)
    dispatches = known.at_present.appraise(feeders, storage).dispatches
    caps_kw: list[float | None] = [None] * len(known.model.customer_bus)
    for dispatch in dispatches:
        yield from _terminal_orders(known, dispatch)
        yield from _truck_orders(known, dispatch, docked, span_s)
        for at in ((dispatch.share < 1) & ~known.model.is_block[dispatch.customers]).nonzero()[0]:
            customer = dispatch.customers[at]
            caps_kw[customer] = round(float(known.customer_kw[customer] * dispatch.share[at]), 3)
    yield from _off_orders(known, dispatches)
    yield from _unit_orders(known, dispatches, planned)
    yield from cap_orders(known.case.network, known.observation, caps_kw)


def _terminal_orders(known: Knowledge, dispatch: DistrictDispatch) -> Iterator[Command]:
    feeding, buses = dispatch.feeding, known.case.network.buses
    for link in feeding.links:
        for port in link.ports:
            sop, bus = feeding.ports[port].link.name, feeding.ports[port].bus
            if bus is None or sop in known.case.unit_by_name:
                continue
            name, kva = buses[bus].name, dispatch.port_kva[port]
            kw, kvar = round(float(kva.real), 3), round(float(kva.imag), 3)
            if port in link.forming:
                voltage_pu = round(dispatch.voltage_pu(bus), 6)
                yield SetTerminal(sop, name, "forming", voltage_pu=voltage_pu)
            elif port == link.balancing:
                yield SetTerminal(sop, name, "dc_voltage", q_kvar=kvar)
            else:
                yield SetTerminal(sop, name, "pq", kw, kvar)


def _off_orders(known: Knowledge, dispatches: list[DistrictDispatch]) -> Iterator[Command]:
    """Switch off each terminal that has no task. Trucks at an idle SOP rest by themselves."""
    in_use = {(link.name, bus) for each in dispatches for link, bus in each.feeding.ports}
    for link in known.links:
        for bus in link.buses:
            if (link.name, bus) not in in_use and link.name not in known.case.unit_by_name:
                yield SetTerminal(link.name, known.case.network.buses[bus].name, "off")


def _unit_orders(
    known: Knowledge, dispatches: list[DistrictDispatch], planned: Collection[str]
) -> Iterator[Command]:
    """Set each engine and battery. An engine without a task idles if it can help, or else stops."""
    orders: dict[str, SetUnit] = {}
    can_help = set(planned)
    for dispatch in dispatches:
        feeding = dispatch.feeding
        if dispatch.breach or (dispatch.share < 1)[_is_partial_load(known, dispatch)].any():
            can_help.update(link.name for link in feeding.district.links)
        forming = {port for link in feeding.links for port in link.forming}
        for port, ((link, bus), kva) in enumerate(
            zip(feeding.ports, dispatch.port_kva, strict=True)
        ):
            if bus is None or (unit := known.case.unit_by_name.get(link.name)) is None:
                continue
            if port in forming:
                voltage_pu = round(dispatch.voltage_pu(bus), 6)
                orders[unit.name] = SetUnit(unit.name, "forming", voltage_pu=voltage_pu)
            elif abs(kva) > IDLE_KVA:
                kw = min(max(float(kva.real), -unit.power_kw * unit.can_charge), unit.power_kw)
                orders[unit.name] = SetUnit(
                    unit.name, "pq", round(kw, 3), round(float(kva.imag), 3)
                )
    for unit in known.case.units:
        idles = not unit.can_charge and unit.name in can_help and unit.name in known.stores.ready_s
        yield orders.get(unit.name, SetUnit(unit.name, "pq" if idles else "off"))


def _is_partial_load(known: Knowledge, dispatch: DistrictDispatch) -> Bools:
    return known.model.is_load[dispatch.customers] & ~known.model.is_block[dispatch.customers]


def _truck_orders(
    known: Knowledge, dispatch: DistrictDispatch, docked: Sites, span_s: float
) -> Iterator[Command]:
    """Share each site's task among its trucks, in proportion to what each can do."""
    for site, link_kw in dispatch.storage_kw().items():
        together = dispatch.feeding.storage[site]
        for truck in known.stores.trucks:
            if docked.get(truck.name) != site:
                continue
            own = known.stores.power(truck, span_s)
            if link_kw > 0 and together.discharge_kw:
                p_kw = link_kw * own.discharge_kw / together.discharge_kw / (1 - truck.loss)
            elif link_kw < 0 and together.charge_kw:
                p_kw = link_kw * own.charge_kw / together.charge_kw / (1 + truck.loss)
            else:
                p_kw = 0.0
            yield SetTruckPower(
                truck.name, max(min(round(p_kw, 3), truck.power_kw), -truck.power_kw)
            )
