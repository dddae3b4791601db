"""The grid as the rows so far leave it, and its AC power flow without protection."""

import math
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from controllers.replay.order_file import MODES, trip_name
from relight.results.events import movement
from relight.results.order.gauges import Figures, Gauges
from relight.results.order.rows import PROTECTION, OrderRow
from scenarios.arrays import Bools, Floats
from scenarios.model.breakers import joined_to_faults
from scenarios.model.case import Case
from scenarios.model.damage import Damage, substation_fed_buses
from scenarios.model.events import Fault
from simulators import tolerances
from simulators.grid.plants import DEFAULT_PLANT
from simulators.grid.power_flow.balance import GridConditions, PowerFlow
from simulators.grid.power_flow.setpoints import Devices
from simulators.grid.power_flow.supply import SourceOrder, SupplyState, find_supply
from simulators.grid.power_flow.switching_state import indexed
from simulators.state import Frame

_ROUNDING_KW = 1e-6
_OFF = SourceOrder()


class _Slot(NamedTuple):
    """One set-point of one element."""

    element_kind: str
    element: str
    command: str
    """The action that sets it."""
    trim: str
    """The action by which protection reduces it."""


class _Layout:
    """What all states of a case share: where each row acts in a vector of set-points."""

    def __init__(self, case: Case) -> None:
        self.devices = devices = Devices(case)
        self.gauges, self.grid = Gauges(case.network), indexed(case.network)
        sources: list[tuple[str, str]] = [(x.element_kind, x.name) for x in case.sources]
        self.slots = [
            *(_Slot("load", x.name, "cap_load", "shed_load") for x in case.network.loads),
            *(
                _Slot("generator", each.name, "cap_generator", "curtail_generator")
                for each in case.network.generators
            ),
            *(_Slot(*source, "set_pq", "cut_back_kw") for source in sources),
            *(_Slot(*source, "set_kvar", "cut_back_kvar") for source in sources),
            *(_Slot("truck", x.name, "set_truck_power", "cut_back_kw") for x in case.stores),
        ]
        self.slot_of = {
            (slot.element_kind, slot.element, action): at
            for at, slot in enumerate(self.slots)
            for action in (slot.command, slot.trim)
        }
        self.is_cap = np.arange(len(self.slots)) < devices.generators.at.stop
        self.source_of = {source: at for at, source in enumerate(sources)}
        self.trips = {
            trip_name(store.name, link.name): (store.name, link.name)
            for store in case.stores
            if store.name not in case.unit_by_name
            for link in case.dc_links
        }
        self.start_s = {engine.name: engine.start_s for engine in case.engines}


class OrderState:
    """Carries out rows. It reads nothing but them and the weather, as a user who checks us does."""

    def __init__(self, case: Case) -> None:
        self._case, self._layout, network = case, _Layout(case), case.network
        self._open, self._damage = network.normally_open, Damage()
        self._is_on = np.ones(len(network.loads), dtype=bool)
        self._commanded = np.where(self._layout.is_cap, math.inf, 0.0)
        self._trimmed = np.full(len(self._commanded), math.nan)
        self._orders: dict[int, SourceOrder] = {}
        self._stopped: frozenset[int] = frozenset()
        self._starting: frozenset[str] = frozenset()
        self._faults: frozenset[Fault] = frozenset()
        self._broken_sops: frozenset[str] = frozenset()
        self._sites: dict[str, str | None] = {each.name: each.start_at for each in case.stores}

        fed = substation_fed_buses(network, self._open, self._damage)
        self._live = np.array([bus.name in fed for bus in network.buses])
        self._surge, self._dark_since_s = np.zeros((2, len(network.loads)))
        self._fixed_kvar = np.array([0.0 if x.p_kw else x.q_kvar for x in network.loads])
        self._has_no_kw = np.array([not each.p_kw for each in network.loads], dtype=bool)
        self._plant = DEFAULT_PLANT(case)

    def branched(self) -> Self:
        """Make a copy on which rows can be tried. Rows replace arrays and never change them."""
        return copy(self)

    @property
    def supplied(self) -> Bools:
        """Whether each load had supply in the state that was last measured."""
        return self._live[self._layout.devices.loads.bus] & self._is_on

    @property
    def served_kw(self) -> Floats:
        """What each load gets in that state."""
        return self._setpoints()[self._layout.devices.loads.at] * self.supplied

    def meet(self, frame: Frame) -> None:
        """Move on to an instant's demand, generation and stored energy."""
        self._frame, grid = frame, frame.grid
        stores = list(zip(self._case.stores, frame.trucks, strict=True))
        margin_kwh = tolerances.ENERGY_KWH
        self._can_discharge = [now.energy_kwh > x.min_kwh + margin_kwh for x, now in stores]
        self._can_charge = [
            x.can_charge and now.energy_kwh < x.max_kwh - margin_kwh for x, now in stores
        ]
        is_served = grid.served_kw > 0
        self._surge = np.divide(grid.pickup_kw, grid.served_kw, self._surge.copy(), where=is_served)
        self._dark_since_s = np.where(self.supplied, frame.time_s, self._dark_since_s)
        if self._case.has_cold_loads and "trip" in map(movement, frame.events):
            # A load that trips as it is picked up leaves no record of its surge.
            for at in np.flatnonzero(~self.supplied & ~is_served).tolist():
                if cold := self._case.network.loads[at].cold_load:
                    self._surge[at] = cold.surge(frame.time_s - self._dark_since_s[at], 0.0)
        is_known = self._has_no_kw & (grid.served_kvar != 0)
        self._fixed_kvar = np.where(is_known, grid.served_kvar, self._fixed_kvar)

    def lose(self, damage: Damage) -> None:
        self._damage = damage

    def changes(self, row: OrderRow) -> bool:
        """Say whether a cap or set-point differs from the one in force."""
        if row.action in MODES:
            source = self._layout.source_of[row.element_kind, row.element]
            if self._orders.get(source, _OFF) != _order_of(row):
                return True
            if row.action != "set_pq":
                return False
        return _number(row) != self._in_force(row)

    def lowers(self, row: OrderRow) -> bool:
        return _number(row) < self._in_force(row)

    def _in_force(self, row: OrderRow) -> float:
        return float(self._commanded[self._slot(row)])

    def _slot(self, row: OrderRow) -> int:
        return self._layout.slot_of[row.element_kind, row.element, row.action]

    def apply(self, rows: Iterable[OrderRow]) -> None:
        self._commanded, self._trimmed = self._commanded.copy(), self._trimmed.copy()
        self._is_on, self._orders = self._is_on.copy(), dict(self._orders)
        self._sites = dict(self._sites)
        for row in rows:
            if (row.element_kind, row.element, row.action) in self._layout.slot_of:
                self._set(row)
            self._connect(row)

    def _set(self, row: OrderRow) -> None:
        at = self._slot(row)
        if row.by == PROTECTION:
            self._trimmed[at] = math.nan if row.value is None else row.value
        else:
            self._commanded[at], self._trimmed[at] = _number(row), math.nan

    def _connect(self, row: OrderRow) -> None:
        name, layout = row.element, self._layout
        match row.action, row.element_kind:
            case "open" | "isolate" | "trip", "switch":
                self._open |= {name}
            case "close", _:
                self._open -= {name}
            case "load_off" | "load_on", _:
                self._is_on[layout.slot_of["load", name, "cap_load"]] = row.action == "load_on"
            case "reconnect", _:
                self._damage = replace(self._damage, branches=self._damage.branches - {name})
            case "breakdown", "sop":
                self._broken_sops |= {name}
            case "breakdown", "truck":
                self._sites[name] = None
            case "send_truck" | "dock_truck", _:
                truck, site = layout.trips[name]
                self._sites[truck] = site if row.action == "dock_truck" else None
            case "fault", "bus" | "branch" as kind:
                self._faults |= {Fault(kind, name)}
            case "repair", "bus" | "branch" as kind:
                self._faults -= {Fault(kind, name)}
            case "trip" | "isolate", kind:
                self._orders.pop(layout.source_of[kind, name], None)
            case "shut_down", kind:
                self._stopped |= {layout.source_of[kind, name]}
            case "restart", kind:
                self._stopped -= {layout.source_of[kind, name]}
            case "started", _:
                self._starting -= {name}
            case action, kind if action in MODES:
                source = layout.source_of[kind, name]
                if layout.start_s.get(name) and self._orders.get(source, _OFF) == _OFF:
                    self._starting |= {name}
                self._orders[source] = _order_of(row)

    def solved(self) -> Figures:
        """Work out the AC state that the rows so far leave."""
        case, devices, frame = self._case, self._layout.devices, self._frame
        supply = self._supply(self._stopped)
        switching = self._layout.grid.switched(self._open, self._damage, supply.roots(case))
        self._live = switching.forest.live

        conditions = GridConditions(
            frame.grid.demand_kw,
            self._fixed_kvar * self._is_on,
            frame.grid.available_kw,
            np.array(self._can_discharge, dtype=bool),
            np.array(self._can_charge, dtype=bool),
        )
        flow = PowerFlow(self._plant, devices, switching, supply, conditions)
        setpoints = self._setpoints()
        setpoints[devices.loads.at] *= self._is_on * (1 + self._surge)
        trial = flow.attempt(flow.in_effect(setpoints))
        served_kw = float(self.served_kw.sum())
        if not trial.is_solved:
            return Figures(served_kw, math.nan, math.nan, math.inf)
        return self._layout.gauges.read(served_kw, trial.flows.vm_pu, trial.flows.current_a)

    def recorded(self) -> Figures:
        """Take the state in which the instant ended, which needs no power flow."""
        grid, stores = self._frame.grid, zip(self._sites, self._frame.trucks, strict=True)
        self._live, self._damage = grid.energized, grid.damage
        self._sites = {name: None if now.broken else now.docked_at for name, now in stores}
        return self._layout.gauges.read(float(grid.served_kw.sum()), grid.vm_pu, grid.current_a)

    def _supply(self, stopped: frozenset[int]) -> SupplyState:
        sources, joined = self._case.sources, frozenset[str]()
        if self._case.isolation == "switched":
            joined = joined_to_faults(self._case.network, self._faults, self._open)
        return find_supply(
            self._case,
            self._layout.grid.graph(self._open, self._damage),
            {at: order for at, order in self._orders.items() if at not in stopped},
            list(self._sites.values()),
            blocked_links=self._broken_sops,
            tripped_buses=[*joined, *(sources[at].bus for at in stopped if not sources[at].link)],
            empty_stores=[at for at, able in enumerate(self._can_discharge) if not able],
            starting_engines=self._starting,
        )

    def _wanted(self) -> Floats:
        devices, grid = self._layout.devices, self._frame.grid
        most = devices.vector(
            {devices.loads: grid.demand_kw, devices.generators: grid.available_kw}
        )
        return np.where(self._layout.is_cap, np.minimum(most, self._commanded), self._commanded)

    def _setpoints(self) -> Floats:
        wanted, trimmed = self._wanted(), self._trimmed
        return np.where(np.abs(trimmed) < np.abs(wanted), trimmed, wanted)

    def protection_rows(self) -> list[OrderRow]:
        """List what protection did at this instant, besides opening switches."""
        kinds = {each.kind for each in self._frame.grid.interventions} - {"standby"}
        stops = self._stop_rows() if "trip" in kinds or self._stopped else ()
        return [*stops, *(self._trim_rows() if kinds or np.isfinite(self._trimmed).any() else ())]

    def _stop_rows(self) -> Iterator[OrderRow]:
        """Find the sources that the rows have running and the record has off, or the reverse."""
        case, running = self._case, self._recorded_modes() != "off"
        stopped = (np.array(self._supply(frozenset()).modes) != "off") & ~running
        for at, source in enumerate(case.sources):
            if stopped[at] and at not in self._stopped:
                yield OrderRow("shut_down", source.name, source.element_kind, by=PROTECTION)
            elif running[at] and at in self._stopped:
                yield OrderRow("restart", source.name, source.element_kind, by=PROTECTION)

    def _recorded_modes(self) -> np.ndarray:
        grid = self._frame.grid
        is_live = grid.energized[self._layout.devices.source_kw.bus]
        modes = np.where(is_live, "forming", "off").astype(object)
        modes[self._case.source_positions("terminal")] = grid.terminal_modes
        return modes

    def _trim_rows(self) -> Iterator[OrderRow]:
        wanted, (found, counts) = self._wanted(), self._recorded_setpoints()
        is_trimmed = counts & (np.abs(found) < np.abs(wanted) - _ROUNDING_KW)
        trimmed = np.where(is_trimmed, found, math.nan)
        is_same = np.isclose(trimmed, self._trimmed, rtol=0, atol=_ROUNDING_KW, equal_nan=True)
        for at in np.flatnonzero(~is_same).tolist():
            slot, value = self._layout.slots[at], float(found[at]) if is_trimmed[at] else None
            yield OrderRow(slot.trim, slot.element, slot.element_kind, value, PROTECTION)

    def _recorded_setpoints(self) -> tuple[Floats, Bools]:
        """Give the recorded power behind each set-point, and whether the set-point decided it."""
        case, devices, grid = self._case, self._layout.devices, self._frame.grid
        modes, source_kva = self._recorded_modes(), np.zeros(len(case.sources), dtype=complex)
        source_kva[case.source_positions("terminal")] = grid.terminal_kw + 1j * grid.terminal_kvar
        is_ordered = [self._orders.get(at, _OFF).mode == "pq" for at in range(len(modes))]
        balanced = {
            x.link for x, mode in zip(case.sources, modes, strict=True) if mode == "dc_voltage"
        }
        is_cut_back = any(each.kind == "cutback" for each in grid.interventions)
        found = {
            devices.loads: (grid.served_kw, grid.energized[devices.loads.bus] & self._is_on),
            devices.generators: (grid.generation_kw, grid.energized[devices.generators.bus]),
            devices.source_kw: (source_kva.real, (modes == "pq") & is_ordered),
            devices.source_kvar: (source_kva.imag, np.isin(modes, ("pq", "dc_voltage"))),
            devices.stores: (
                grid.truck_kw,
                [is_cut_back and site in balanced for site in self._sites.values()],
            ),
        }
        powers, counts = (devices.vector({x: found[x][at] for x in found}) for at in (0, 1))
        return powers, counts > 0


def _number(row: OrderRow) -> float:
    return math.inf if row.value is None else row.value


def _order_of(row: OrderRow) -> SourceOrder:
    """Give a terminal's mode. Its powers are in the vector of set-points."""
    mode = MODES[row.action]
    return SourceOrder(mode, voltage_pu=_number(row)) if mode == "forming" else SourceOrder(mode)
