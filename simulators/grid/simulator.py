"""The grid through time: commands, weather and events go in, and an AC solution comes out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controllers.interface.commands import (
    CapGenerator,
    CapLoad,
    CloseSwitch,
    Command,
    OpenSwitch,
    SetTerminal,
    SetTruckPower,
    SetUnit,
    SwitchLoad,
)
from controllers.interface.observation import FaultReading, SwitchReading
from scenarios.arrays import Bools, Floats
from scenarios.model.case import Case, Future, level_of
from scenarios.model.crews import JobKey
from scenarios.model.damage import bus_names
from scenarios.model.events import FaultOccurs, FaultRepaired, SopBreaks, SwitchSticks
from simulators import tolerances
from simulators.agenda import Agenda
from simulators.grid.cold_load import Cells, Interruptions, Surges
from simulators.grid.engines import Engines
from simulators.grid.latches import Latches
from simulators.grid.power_flow.balance import GridConditions
from simulators.grid.power_flow.interface import Plant
from simulators.grid.power_flow.setpoints import Devices
from simulators.grid.power_flow.supply import SourceOrder
from simulators.grid.repairs import Repairs
from simulators.grid.settling import Connections, GridInputs, Settlement, Settler
from simulators.grid.switchgear import Switchgear
from simulators.instants import after, instant, next_interval_s
from simulators.log import LogEntry, News
from simulators.state import CrewState, GridState, TruckState
from simulators.wording import command_entry


@dataclass(frozen=True, eq=False)
class GridReport:
    """What one step of the grid hands to the control centre."""

    state: GridState
    switches: dict[str, SwitchReading]
    load_caps_kw: dict[str, float]
    generator_caps_kw: dict[str, float]
    broken_sops: frozenset[str]
    repaired_branches: frozenset[str]
    news: News
    next_s: float
    """When the grid next changes by itself."""
    load_switches: dict[str, SwitchReading]
    interruptions: Interruptions
    has_unlatched_trips: bool
    """If so, the instant needs another step: with commands that avert them, or with `latch`."""
    ready_s: dict[str, float]
    """When each engine that is ordered to run can give power."""
    faults: tuple[FaultReading, ...]
    ended_jobs: frozenset[JobKey]
    """If there are any, the instant needs another step, in which the traffic frees their crews."""
    unstaffed_switches: tuple[str, ...]
    """Those with an order that no crew has been sent to, the most urgent first."""
    working_crews: frozenset[str]


class GridSimulator:
    """Keeps the standing commands, and settles the grid on its plant when anything changes."""

    def __init__(self, case: Case, future: Future, plant: Plant) -> None:
        self._case, self._actual, self._devices = case, future.actual, Devices(case)
        self._settler = Settler(plant, self._devices)
        self._row_times_s = np.array([*map(instant, future.actual.times_s[1:]), math.inf])
        first = [FaultOccurs(0.0, fault) for fault in case.faults]
        own = (FaultOccurs, FaultRepaired, SwitchSticks, SopBreaks)
        self._agenda = Agenda([*first, *(each for each in future.events if isinstance(each, own))])
        self._switchgear = Switchgear(case, lambda: bus_names(case.network, self._live()))
        self._broken_sops: frozenset[str] = frozenset()

        self._orders: dict[int, SourceOrder] = {}
        self._load_caps_kw: dict[str, float] = {}
        self._generator_caps_kw: dict[str, float] = {}
        self._store_kw: dict[str, float] = {}
        self._latches = Latches(case, self._switchgear, self._orders)
        self._engines = Engines(case, self._orders)
        self._repairs = Repairs(needs_crews=bool(case.crews))
        self._stores: Sequence[TruckState] = ()
        self._solved: tuple[object, Settlement] | None = None

        loads = case.network.loads
        self._time_s, self._surges = 0.0, Surges(loads)
        # An instant has several rounds, each of which starts from where the instant before ended.
        self._interruptions = self._earlier_interruptions = Interruptions.none(len(loads))
        self._cells = self._earlier_cells = Cells.none(len(loads))

    def step(
        self,
        time_s: float,
        commands: Sequence[Command],
        stores: Sequence[TruckState],
        crews: Sequence[CrewState] = (),
        *,
        latch: bool = False,
    ) -> GridReport:
        """Move on to `time_s`, which may be the present time, and obey screened commands.

        `latch` makes the trips of the last step stand, as the controller has had its say.
        """
        news = News()
        if time_s > self._time_s:
            self._time_s = time_s
            self._earlier_interruptions, self._earlier_cells = self._interruptions, self._cells
        jobs, operations = self._jobs(), self._switchgear.operations
        self._stores, operations.on_job = stores, _first_on_each_job(self._case, crews)
        if latch and self._solved:
            self._latches.hold(self._solved[1].latches, time_s, news)
        self._meet_events(time_s, news)
        self._operate(time_s, news)
        for command in commands:
            if self._obey(command, time_s):
                news.log(command_entry(time_s, command, self._case))
        self._operate(time_s, news)
        dry = {self._case.stores[at].name for at in self._empty_stores()}
        self._engines.follow_orders(time_s, dry, news)

        row = int(np.searchsorted(self._row_times_s, time_s, side="right"))
        parts = self._switchgear, self._engines, self._repairs
        next_s = min(float(self._row_times_s[row]), *(part.next_s for part in parts))
        if self._case.has_cold_loads:
            self._cells = self._cut_surges(time_s, next_s)
        settled = self._settle(row)
        state = settled.state
        self._interruptions = self._earlier_interruptions.after(time_s, self._dark(state.energized))
        limit_s = self._next_store_limit_s(time_s, stores, state.truck_kw)
        return GridReport(
            state,
            self._switchgear.readings(),
            dict(self._load_caps_kw),
            dict(self._generator_caps_kw),
            self._broken_sops,
            self._switchgear.repaired_branches,
            news,
            min(next_s, self._agenda.next_s, self._cells.next_s, limit_s),
            self._switchgear.load_readings(),
            self._interruptions,
            has_unlatched_trips=bool(settled.latches),
            ready_s=self._engines.ready_s,
            faults=self._repairs.readings(time_s),
            ended_jobs=frozenset((jobs - self._jobs()) & operations.on_job.keys()),
            unstaffed_switches=operations.unstaffed(time_s),
            working_crews=frozenset(self._repairs.working | operations.working),
        )

    def _jobs(self) -> set[JobKey]:
        """Gather what there is for crews to do."""
        operations = self._switchgear.operations.for_crews
        return self._repairs.jobs.union(("switch", each.target.name) for each in operations)

    def _operate(self, time_s: float, news: News) -> None:
        self._switchgear.operate(time_s, news)
        self._latches.release()

    def _meet_events(self, time_s: float, news: News) -> None:
        self._finish_repairs(time_s, news)
        for event in self._agenda.due(time_s):
            match event:
                case FaultOccurs(fault=fault):
                    self._switchgear.add_fault(fault, time_s, news)
                    self._repairs.add(fault, time_s)
                case FaultRepaired(fault=fault) if fault not in self._repairs.finished:
                    self._repairs.remove(fault)
                    self._switchgear.repair(fault, time_s, news)
                case SwitchSticks(switch=switch):
                    self._switchgear.stuck |= {switch}
                    detail = "the switch sticks, as yet unnoticed"
                    news.log(LogEntry(time_s, "breakdown", switch, detail, "switch"))
                case SopBreaks(sop=sop):
                    self._broken_sops |= {sop}
                    entry = LogEntry(time_s, "breakdown", sop, "the SOP stops", "sop")
                    news.log(entry, cause="breakdown")
        self._repairs.staff(self._switchgear.operations.on_job, time_s)
        self._finish_repairs(time_s, news)  # Those that take no time.
        if news.causes & {"fault", "repair"}:
            self._clear_faults(time_s, news)
        if "fault" in news.causes:
            earlier = self._earlier_interruptions
            is_dark = earlier.is_dark | self._dark(self._live())
            self._earlier_interruptions = earlier.after(time_s, is_dark)

    def _finish_repairs(self, time_s: float, news: News) -> None:
        for fault, crew in self._repairs.take_due(time_s):
            self._switchgear.repair(fault, time_s, news, crew)

    def _clear_faults(self, time_s: float, news: News) -> None:
        """Trip a breaker for each fault that is fed, or else stop the terminal that feeds it."""
        modes = self._solved[1].state.terminal_modes if self._solved else ()
        terminals = zip(self._case.source_positions("terminal").tolist(), modes, strict=False)
        bus = self._devices.source_kw.bus.tolist()
        forming = {bus[at]: at for at, mode in terminals if mode == "forming"}
        for feeding in sorted(self._switchgear.clear_faults(forming, time_s, news) & set(forming)):
            self._latches.stop_for_fault(forming[feeding], time_s, news)

    def _obey(self, command: Command, time_s: float) -> bool:
        """Carry out a command, and say whether it changed anything."""
        match command:
            case OpenSwitch() | CloseSwitch() | SwitchLoad():
                return self._switchgear.order(command, time_s)
            case SetTerminal(sop=sop, bus=bus):
                terminal = self._case.terminals.index((str(sop), str(bus)))
                source = int(self._case.source_positions("terminal")[terminal])
                return self._set_source(source, _order_of(command))
            case SetUnit(unit=unit):
                return self._set_source(self._case.source_of_unit[str(unit)], _order_of(command))
            case CapLoad(load=load, max_kw=max_kw):
                return _replace(self._load_caps_kw, str(load), _cap_kw(max_kw), math.inf)
            case CapGenerator(generator=generator, max_kw=max_kw):
                return _replace(self._generator_caps_kw, str(generator), _cap_kw(max_kw), math.inf)
            case SetTruckPower(truck=truck, p_kw=p_kw):
                return _replace(self._store_kw, str(truck), float(p_kw), 0.0)
        return False

    def _set_source(self, source: int, order: SourceOrder) -> bool:
        before = self._orders.get(source, SourceOrder())
        self._orders[source] = order
        return order != before

    def _connections(self) -> Connections:
        gear = self._switchgear
        faults = gear.damage, gear.joined_to_faults, self._broken_sops
        sites = tuple(None if now.broken else now.docked_at for now in self._stores)
        stores = sites, self._empty_stores(), self._engines.starting
        return Connections(gear.open, *faults, dict(self._orders), *stores)

    def _empty_stores(self) -> frozenset[int]:
        return frozenset(at for at, able in enumerate(self._can_discharge()) if not able)

    def _can_discharge(self) -> list[bool]:
        pairs = zip(self._case.stores, self._stores, strict=True)
        return [now.energy_kwh > store.min_kwh + tolerances.ENERGY_KWH for store, now in pairs]

    def _can_charge(self) -> list[bool]:
        return [
            store.can_charge and now.energy_kwh < store.max_kwh - tolerances.ENERGY_KWH
            for store, now in zip(self._case.stores, self._stores, strict=True)
        ]

    def _live(self) -> Bools:
        """Mark the buses that the sources reach, before protection acts."""
        return self._settler.energise(self._connections())[0].forest.live

    def _on(self) -> Bools:
        """Mark the loads that are not switched off."""
        loads, off = self._case.network.loads, self._switchgear.loads_off
        return np.array([x.name not in off for x in loads]) if off else np.ones(len(loads), bool)

    def _dark(self, live_buses: Bools) -> Bools:
        return ~(live_buses[self._devices.loads.bus] & self._on())

    def _cut_surges(self, time_s: float, next_s: float) -> Cells:
        """Give the surges to hold. Their cells end at each change that controllers know of."""
        spans = self._earlier_interruptions.after(time_s, self._dark(self._live()))
        end_s = instant(self._case.duration_s)
        latest_s = min(next_s, next_interval_s(time_s, self._case.interval_s), end_s)
        return self._surges.cells(time_s, self._earlier_cells, spans, latest_s)

    def _settle(self, row: int) -> Settlement:
        """Give the AC solution, which is worked out only when an input has changed."""
        can_discharge, can_charge = self._can_discharge(), self._can_charge()
        gear, connections, surge = self._switchgear, self._connections(), self._cells.surge
        # Whether a breaker is stuck matters only where limits trip them.
        stuck = gear.stuck if self._case.has_block_loads else frozenset()
        latched = self._latches.standing
        standing = [dict(x) for x in (self._load_caps_kw, self._generator_caps_kw, self._store_kw)]
        switched = connections, gear.loads_off, gear.tripped, stuck, list(latched)
        key = (row, can_discharge, can_charge, standing, switched, surge.tobytes())

        if self._solved is None or self._solved[0] != key:
            conditions = self._conditions(row, can_discharge, can_charge)
            setpoints = self._setpoints(conditions)
            inputs = GridInputs(connections, conditions, setpoints, surge, stuck, latched)
            settled = self._settler.settle(inputs)
            state = replace(settled.state, loads_off=gear.loads_off, tripped_switches=gear.tripped)
            self._solved = key, replace(settled, state=state)
        return self._solved[1]

    def _conditions(
        self, row: int, can_discharge: list[bool], can_charge: list[bool]
    ) -> GridConditions:
        case = self._case
        levels = {name: float(curve[row]) for name, curve in self._actual.values.items()}
        fixed_kvar = [
            0.0 if load.p_kw else load.q_kvar * level_of(load.profile, levels)
            for load in case.network.loads
        ]
        return GridConditions(
            demand_kw=case.demand_kw(levels),
            fixed_kvar=np.array(fixed_kvar, dtype=float) * self._on(),
            available_kw=case.available_kw(levels),
            can_discharge=np.array(can_discharge, dtype=bool),
            can_charge=np.array(can_charge, dtype=bool),
        )

    def _setpoints(self, conditions: GridConditions) -> Floats:
        case, network, devices = self._case, self._case.network, self._devices
        load_caps_kw = [self._load_caps_kw.get(x.name, math.inf) for x in network.loads]
        output_caps_kw = [self._generator_caps_kw.get(x.name, math.inf) for x in network.generators]
        orders = [self._orders.get(at, SourceOrder()) for at in range(len(case.sources))]
        return devices.vector(
            {
                devices.loads: np.minimum(conditions.demand_kw, load_caps_kw) * self._on(),
                devices.generators: np.minimum(conditions.available_kw, output_caps_kw),
                devices.source_kw: [order.p_kw for order in orders],
                devices.source_kvar: [order.q_kvar for order in orders],
                devices.stores: [self._store_kw.get(store.name, 0.0) for store in case.stores],
            }
        )

    def _next_store_limit_s(
        self, time_s: float, stores: Sequence[TruckState], store_kw: Floats
    ) -> float:
        """Find when a store next becomes empty or full."""
        soonest_s = math.inf
        interval_end_s = next_interval_s(time_s, self._case.interval_s)
        for store, now, p_kw in zip(self._case.stores, stores, store_kw.tolist(), strict=True):
            left_kwh = (
                now.energy_kwh - store.min_kwh if p_kw > 0 else store.max_kwh - now.energy_kwh
            )
            if p_kw == 0 or left_kwh <= tolerances.ENERGY_KWH:
                continue
            # A plan that reaches the limit as the interval ends may miss it by a rounding error.
            needed_kwh = abs(p_kw) * (interval_end_s - time_s) / 3600
            if needed_kwh > left_kwh + tolerances.ENERGY_KWH:
                limit_s = instant(time_s + 3600 * left_kwh / abs(p_kw))
                soonest_s = min(soonest_s, max(limit_s, after(time_s)))
        return soonest_s


def _first_on_each_job(
    case: Case, crews: Sequence[CrewState]
) -> dict[JobKey, tuple[str, CrewState]]:
    """Find the name and state of the crew that reaches each job first."""
    named = zip((crew.name for crew in case.crews), crews, strict=True)
    in_turn = sorted(named, key=lambda each: each[1].arrival_s)
    return {now.job: (name, now) for name, now in reversed(in_turn) if now.job is not None}


def _order_of(command: SetTerminal | SetUnit) -> SourceOrder:
    """Keep of a command only the fields that its mode uses."""
    match command.mode:
        case "forming":
            return SourceOrder("forming", voltage_pu=float(command.voltage_pu))
        case "dc_voltage":
            return SourceOrder("dc_voltage", q_kvar=float(command.q_kvar))
        case "pq":
            return SourceOrder("pq", float(command.p_kw), float(command.q_kvar))
    return SourceOrder()


def _cap_kw(max_kw: float | None) -> float:
    return math.inf if max_kw is None else max(float(max_kw), 0.0)


def _replace(standing: dict[str, float], name: str, value: float, default: float) -> bool:
    """Set a value, keeping only those off the default, and say whether it has changed."""
    before = standing.pop(name, default)
    if value != default:
        standing[name] = value
    return value != before
