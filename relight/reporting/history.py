"""A run's tables as arrays with a row for each recorded instant, which every view reads."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from functools import cached_property
from itertools import compress
from typing import TypeVar

import numpy as np
import pandas as pd

from relight.reporting.columns import Columns
from relight.reporting.switching import Operation, read_operations
from relight.results.events import ROUTINE, log_entries, movement
from relight.results.run_result import RunResult
from relight.results.units import store_table, terminal_names, terminal_table
from scenarios.arrays import Bools, Floats
from scenarios.graph.islands import Graph
from scenarios.model.case import Scenario
from scenarios.model.cold_load import ColdLoad
from scenarios.model.damage import Damage, bus_graph
from scenarios.model.devices import Source
from scenarios.model.events import Fault, FaultOccurs, SopBreaks, SwitchSticks, TruckBreaks
from scenarios.model.roads import RoadPosition
from simulators.log import LogEntry
from simulators.records.accounting import cut_off_times_s
from simulators.records.tables import Tables

Kind = TypeVar("Kind")


class History:
    """A run as arrays of instants by elements, with the elements in the case's order."""

    def __init__(
        self, scenario: Scenario, tables: Tables, devices: Mapping[str, pd.DataFrame] | None = None
    ) -> None:
        """`devices` holds the tables of the case's engines, batteries and crews."""
        devices = devices or {}
        self.scenario = scenario
        self.case = case = scenario.case
        self.network = network = case.network
        events = tables.events
        # Set-points are many, and explain nothing that the other tables do not.
        is_set_point = events["kind"].isin(ROUTINE) & (events["element_kind"] != "switch")
        self._entries = log_entries(events[~is_set_point])
        self.terminal_names = terminal_names(case)

        buses = Columns("buses", tables.buses, {"bus": list(network.bus_index)})
        self.times_s: Floats = buses("time_s")[:, 0]
        self.durations_s: Floats = buses("duration_s")[:, 0]
        self.energized: Bools = buses("energized", bool)
        self.lost_buses: Bools = buses("lost", bool)
        self.source = buses("source", object)
        self.vm_pu = buses("vm_pu")
        self.demand_kw = buses("demand_kw")
        self.served_kw = buses("served_kw")
        self.generation_kw = buses("generation_kw")

        self._loads = tables.loads

        names = {"branch": list(network.branch_index)}
        branches = Columns("branches", tables.branches, names, len(self))
        self.closed: Bools = branches("closed", bool)
        self.lost_branches: Bools = branches("lost", bool)
        self.current_a = branches("current_a")

        names = {"sop": [x for x, _ in case.terminals], "bus": [x for _, x in case.terminals]}
        terminals = Columns("sops", terminal_table(tables.sops, devices), names, len(self))
        self.terminal_mode = terminals("mode", object)
        self.terminal_kw = terminals("p_kw")
        self.terminal_kvar = terminals("q_kvar")

        names = {"truck": [store.name for store in case.stores]}
        trucks = Columns("trucks", store_table(tables.trucks, devices), names, len(self))
        self.docked_at = trucks("docked_at", object)
        self.destination = trucks("destination", object)
        self.truck_kw = trucks("p_kw")
        self.driving_kw = trucks("driving_kw")
        self.energy_kwh = trucks("energy_kwh")
        self._stores, self._crews = trucks, devices.get("crews", pd.DataFrame())

    def __len__(self) -> int:
        return len(self.times_s)

    @property
    def end_s(self) -> float:
        return float(self.times_s[-1] + self.durations_s[-1]) if len(self) else 0.0

    @property
    def edges_s(self) -> Floats:
        """The start of each instant, and the end of the last."""
        return np.append(self.times_s, self.end_s)

    def step_at(self, time_s: float) -> int:
        return max(int(np.searchsorted(self.times_s, time_s, side="right")) - 1, 0)

    @cached_property
    def crews(self) -> Columns:
        """The columns of crews.csv, which only a case with crews has."""
        names = {"crew": [crew.name for crew in self.case.crews]}
        return Columns("crews", self._crews, names, len(self))

    def road_positions(self) -> list[list[RoadPosition]]:
        """List where each truck, and then each crew, was at each instant."""
        fleets = [(self._stores, len(self.case.trucks))]
        fleets += [(self.crews, len(self.case.crews))] if self.case.crews else []
        found = []
        for rows, count in fleets:
            columns = rows("road_node", object), rows("road_toward", object), rows("road_fraction")
            found += [list(map(RoadPosition, *(x[:, at] for x in columns))) for at in range(count)]
        return found

    @cached_property
    def in_outage(self) -> Bools:
        """Whether each bus has joined the outage area, at each instant."""
        cut_off_s = cut_off_times_s(self.scenario)
        since_s = [cut_off_s.get(name, np.inf) for name in self.network.bus_index]
        return self.times_s[:, None] >= np.array(since_s)

    @cached_property
    def outage_demand_kw(self) -> Floats:
        return (self.demand_kw * self.in_outage).sum(axis=1)

    @cached_property
    def restored_kw(self) -> Floats:
        return (self.served_kw * self.in_outage).sum(axis=1)

    @cached_property
    def unserved_kw(self) -> Floats:
        return np.maximum(self.demand_kw - self.served_kw, 0.0)

    @cached_property
    def _load_columns(self) -> Columns:
        names = {"load": [load.name for load in self.network.loads]}
        return Columns("loads", self._loads, names, len(self))

    @cached_property
    def pickup_kw(self) -> Floats:
        """The cold-load surge at each bus."""
        pickup_kw, network = np.zeros_like(self.served_kw), self.network
        if self.case.has_cold_loads:
            at = [network.bus_index[load.bus] for load in network.loads]
            np.add.at(pickup_kw.T, at, self._load_columns("pickup_kw").T)
        return pickup_kw

    @cached_property
    def waiting_kw(self) -> Floats:
        """What each load without supply would draw, with its surge, if it were picked up."""
        demand_kw, is_dark = self._load_columns("demand_kw"), self._load_columns("served_kw") == 0
        since_s = np.maximum.accumulate(np.where(is_dark, 0.0, self.edges_s[1:, None]), axis=0)
        dark_s = np.maximum(self.times_s[:, None] - since_s, 0)
        alike: dict[ColdLoad, list[int]] = {}
        for at, load in enumerate(self.network.loads):
            if load.cold_load:
                alike.setdefault(load.cold_load, []).append(at)
        for cold_load, loads in alike.items():
            demand_kw[:, loads] *= 1 + cold_load.surge(dark_s[:, loads], 0.0)
        return demand_kw * is_dark

    def net_load_kw(self, step: int) -> Floats:
        """Give what each bus draws, less what its generators and terminals give."""
        load_kw = self.served_kw[step] + self.pickup_kw[step] - self.generation_kw[step]
        for (_, bus), p_kw in zip(self.case.terminals, self.terminal_kw[step], strict=True):
            load_kw[self.network.bus_index[bus]] -= p_kw
        return load_kw

    @cached_property
    def served_share(self) -> Floats:
        return share(self.served_kw, self.demand_kw)

    @cached_property
    def restored(self) -> Floats:
        """The share of the outage area's demand that is served at each instant, or NaN for none."""
        return restored_share(self.restored_kw, self.outage_demand_kw)

    @cached_property
    def sources(self) -> list[str]:
        """Whatever held an island's voltage, in order of first appearance."""
        return [name for name in dict.fromkeys(self.source.ravel().tolist()) if name is not None]

    @cached_property
    def final_energy_kwh(self) -> Floats:
        """Each store's energy at the end of each instant."""
        return (
            self.energy_kwh - (self.truck_kw + self.driving_kw) * self.durations_s[:, None] / 3600
        )

    @cached_property
    def operations(self) -> list[Operation]:
        return read_operations(self.network, self._entries)

    @cached_property
    def switch_closed(self) -> Bools:
        column = {name: number for number, name in enumerate(self.network.switch_by_name)}
        normal = [not switch.normally_open for switch in self.network.switches]
        closed = np.tile(np.array(normal, dtype=bool), (len(self), 1))
        for each in self.operations:
            if each.moved:
                closed[self.times_s >= each.ended_s, column[each.switch.name]] = each.closes
        return closed

    @cached_property
    def rating_a(self) -> Floats:
        return np.array([branch.rating_a for branch in self.network.branches], dtype=float)

    @cached_property
    def graph(self) -> Graph:
        """The buses and branches, numbered as the columns are."""
        return bus_graph(self.network)

    def entries_of(self, *kinds: str) -> list[LogEntry]:
        """List the events of these kinds, oldest first."""
        return [entry for entry in self._entries if entry.kind in kinds]

    @cached_property
    def truck_events(self) -> list[LogEntry]:
        """Each time that a truck set off or had to wait."""
        return self.entries_of("route", "waiting")

    @cached_property
    def trip_events(self) -> list[LogEntry]:
        """Each trip by protection, and each event that ends one."""
        return [each for each in self._entries if "trip" in (each.kind, each.action)]

    @cached_property
    def holding(self) -> Bools:
        """Whether each of the case's sources holds an island's voltage, at each instant."""
        sources, index = self.case.sources, self.network.bus_index
        names = np.array([source.name for source in sources], dtype=object)
        return self.source[:, [index[source.bus] for source in sources]] == names

    def holding_sources(self, step: int) -> list[Source]:
        """List the sources that hold an island's voltage at an instant."""
        return list(compress(self.case.sources, self.holding[step]))

    def forming_changes(self) -> Iterator[tuple[int, Source, bool]]:
        """Yield the instant, the source and whether it forms, each time that it starts or stops."""
        for step, column in np.argwhere(np.diff(self.holding, axis=0, prepend=False)).tolist():
            if (source := self.case.sources[column]).fixed_voltage_pu is None:
                yield step, source, self.holding[step, column]

    def under_way(self, step: int) -> list[Operation]:
        time_s = self.times_s[step]
        return [each for each in self.operations if each.ordered_s <= time_s < each.ended_s]

    def is_busy(self, start_s: float, end_s: float) -> bool:
        """Say whether a stepwise control room works without pause until it ends an operation."""
        return (
            self.case.switching == "stepwise" and self._busy_since_s.get(end_s, np.inf) <= start_s
        )

    @cached_property
    def _busy_since_s(self) -> dict[float, float]:
        """For the end of each operation of the control room, since when it has had no pause."""
        operating_s = {("load", x.name): x.operating_s for x in self.network.loads}
        operating_s |= {("switch", x.name): x.operating_s for x in self.network.switches}
        found: dict[float, float] = {}
        since_s, ended_s = 0.0, 0.0
        for entry in self.entries_of("switch"):
            if entry.by == "control room":
                start_s = entry.time_s - operating_s[entry.element_kind, entry.element]
                since_s = start_s if start_s > ended_s + 0.01 else since_s
                ended_s, found[entry.time_s] = entry.time_s, since_s
        return found

    @cached_property
    def load_closings(self) -> dict[int, list[tuple[str, float, float]]]:
        """For each bus, the loads that were switched on, and from when to when that took."""
        loads = {load.name: load for load in self.network.loads}
        found: dict[int, list[tuple[str, float, float]]] = {}
        for entry in (each for each in self._entries if movement(each) == "load_on"):
            load, end_s = loads[entry.element], entry.time_s
            start_s = end_s - load.operating_s
            if self.case.switching == "stepwise":
                start_s = self._busy_since_s.get(end_s, start_s)
            found.setdefault(self.network.bus_index[load.bus], []).append(
                (load.name, start_s, end_s)
            )
        return found

    def tripped(self, step: int) -> list[Operation]:
        """List the trips of breakers that nobody has closed again by an instant."""
        moved = (x for x in self.operations if x.moved and x.ended_s <= self.times_s[step])
        latest = {each.switch.name: each for each in moved}.values()
        is_switched = self.case.isolation == "switched"
        return [x for x in latest if x.outcome == "isolation" and (x.reason or is_switched)]

    def faults(self, step: int) -> list[Fault]:
        """List the faults that stand at an instant."""
        standing: dict[tuple[str, str], Fault] = {(x.kind, x.element): x for x in self.case.faults}
        further = (event.fault for event in self.happened(FaultOccurs, step))
        known = standing | {(x.kind, x.element): x for x in further}
        for entry in self.fault_events:
            if entry.time_s > self.times_s[step]:
                break
            if entry.kind == "repair":
                standing.pop((entry.element_kind, entry.element), None)
            elif fault := known.get((entry.element_kind, entry.element)):
                standing[fault.kind, fault.element] = fault
        return list(standing.values())

    @cached_property
    def fault_events(self) -> list[LogEntry]:
        """Each fault's occurrence and its repair."""
        return [each for each in self.entries_of("fault", "repair") if not each.action]

    def starting(self, step: int) -> list[str]:
        """Name the engines that are within their starting time at an instant."""
        units, time_s = self.case.unit_by_name, self.times_s[step]
        return [
            each.element
            for each in self._starts
            if 0 < each.time_s - time_s <= units[each.element].start_s + 1e-3
        ]

    @cached_property
    def _starts(self) -> list[LogEntry]:
        return [each for each in self.entries_of("engine") if each.element_kind == "unit"]

    def damage(self, step: int) -> Damage:
        buses, branches = self.network.buses, self.network.branches
        return Damage(
            frozenset(buses[each].name for each in np.flatnonzero(self.lost_buses[step])),
            frozenset(branches[each].name for each in np.flatnonzero(self.lost_branches[step])),
        )

    def happened(self, kind: type[Kind] | tuple[type[Kind], ...], step: int) -> list[Kind]:
        """The scenario's events of this kind up to an instant, oldest first."""
        past = (each for each in self.scenario.events if each.time_s <= self.times_s[step])
        return [
            each for each in sorted(past, key=lambda each: each.time_s) if isinstance(each, kind)
        ]

    def broken_sops(self, step: int) -> frozenset[str]:
        return frozenset(event.sop for event in self.happened(SopBreaks, step))

    def broken_trucks(self, step: int) -> frozenset[str]:
        return frozenset(event.truck for event in self.happened(TruckBreaks, step))

    def stuck_switches(self, step: int) -> frozenset[str]:
        return frozenset(event.switch for event in self.happened(SwitchSticks, step))


def history_of(result: RunResult) -> History:
    """Arrange the tables of a run as arrays."""
    tables = Tables(**{table.name: getattr(result, table.name) for table in fields(Tables)})
    return History(result.scenario, tables, result.device_tables)


def share(part: Floats, whole: Floats) -> Floats:
    """Divide a part by its whole. The result is between 0 and 1, and 1 where there is no whole."""
    return np.divide(part, whole, out=np.ones(np.shape(whole)), where=whole > 0).clip(0, 1)


def restored_share(served: Floats, cut_off: Floats) -> Floats:
    """Divide as `share` does, but give NaN where nothing is cut off and so nothing is restored."""
    return np.where(cut_off > 0, share(served, cut_off), np.nan)
