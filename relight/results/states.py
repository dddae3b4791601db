"""The state at any time of a run, from its tables, as a `pandapowerNet`."""

import math
from numbers import Real
from typing import Any, Protocol

import numpy as np
import pandas as pd

from relight.results.events import log_entries, movement
from relight.results.units import terminal_table
from scenarios.arrays import Complexes, Floats
from scenarios.errors import InputError
from scenarios.model.case import Case, Scenario, level_of
from scenarios.model.damage import Damage
from scenarios.uncertainty import draw_future
from simulators.log import LogEntry


class _Tabled(Protocol):
    @property
    def scenario(self) -> Scenario: ...
    @property
    def buses(self) -> pd.DataFrame: ...
    @property
    def branches(self) -> pd.DataFrame: ...
    @property
    def loads(self) -> pd.DataFrame: ...
    @property
    def sops(self) -> pd.DataFrame: ...
    @property
    def events(self) -> pd.DataFrame: ...
    @property
    def device_tables(self) -> dict[str, pd.DataFrame]: ...


def net_at(run: _Tabled, seed: int, time_s: float) -> Any:
    """Make a net of the state that holds at `time_s`, after all that happened at that instant."""
    # pandapower is slow to import.
    from simulators.grid.power_flow.pandapower.export import Snapshot, exported_net

    case, network = run.scenario.case, run.scenario.case.network
    instant_s = _instant_s(run.buses, time_s)

    def rows(table: pd.DataFrame, keys: list[str], names: list[Any]) -> pd.DataFrame:
        return table[table["time_s"] == instant_s].set_index(keys).loc[names]

    buses = rows(run.buses, ["bus"], list(network.bus_index))
    branches = rows(run.branches, ["branch"], list(network.branch_index))
    loads = rows(run.loads, ["load"], [each.name for each in network.loads])
    terminals = rows(terminal_table(run.sops, run.device_tables), ["sop", "bus"], [*case.terminals])
    is_relevant = run.events["element_kind"].isin(("switch", "load", "generator"))
    events = log_entries(run.events[is_relevant & (run.events["time_s"] <= instant_s)])
    levels = draw_future(run.scenario, seed).actual.at(instant_s + 1e-7)

    opened = {("switch", name): True for name in network.normally_open}
    for event in events:
        if action := movement(event):
            opened[event.element_kind, event.element] = action not in ("close", "load_on")
    switches, loads_off = (
        frozenset(name for (of, name), is_open in opened.items() if is_open and of == kind)
        for kind in ("switch", "load")
    )
    state = Snapshot(
        open_switches=switches,
        loads_off=loads_off,
        damage=Damage(_lost(buses), _lost(branches)),
        vm_pu=buses["vm_pu"].to_numpy(float),
        load_kva=_load_kva(case, loads, buses, loads_off, levels),
        generator_kva=_generator_kva(case, buses, events, levels),
        terminal_modes=terminals["mode"].tolist(),
        terminal_kva=terminals["p_kw"].to_numpy(float) + 1j * terminals["q_kvar"].to_numpy(float),
    )
    return exported_net(case, state)


def _instant_s(buses: pd.DataFrame, time_s: float) -> float:
    if buses.empty:
        raise InputError("This run has no state, as it ended before any time had passed.")
    end_s = float((buses["time_s"] + buses["duration_s"]).max())
    if not isinstance(time_s, Real) or not 0 <= time_s <= end_s + 1e-6:
        raise InputError(
            f"time_s counts seconds from the outage's start. Give 0 to {end_s:g}, not {time_s!r}."
        )
    return float(buses["time_s"][buses["time_s"] <= time_s].max())


def _lost(rows: pd.DataFrame) -> frozenset[str]:
    return frozenset(rows.index[rows["lost"].astype(bool)])


def _load_kva(
    case: Case,
    rows: pd.DataFrame,
    buses: pd.DataFrame,
    loads_off: frozenset[str],
    levels: dict[str, float],
) -> Complexes:
    """Give what each load draws. One without supply gets what it would be served, if it had any."""
    loads = case.network.loads
    drawn_kw = rows["served_kw"].to_numpy(float) + np.asarray(rows.get("pickup_kw", 0.0), float)
    waiting_kw = np.fmin(rows["demand_kw"].to_numpy(float), rows["cap_kw"].to_numpy(float))
    is_live = buses["energized"].loc[[each.bus for each in loads]].to_numpy(bool)
    p_kw = np.where(is_live & ~rows.index.isin(loads_off), drawn_kw, waiting_kw)
    q_kvar = [
        each.q_kvar * (kw / each.p_kw if each.p_kw else level_of(each.profile, levels))
        for each, kw in zip(loads, p_kw.tolist(), strict=True)
    ]
    return p_kw + 1j * np.array(q_kvar, dtype=float)


def _generator_kva(
    case: Case, buses: pd.DataFrame, events: list[LogEntry], levels: dict[str, float]
) -> Complexes:
    """Share each live bus's recorded generation among its generators, by what each may give."""
    generators, index = case.network.generators, case.network.bus_index
    caps_kw = {
        each.element: math.inf if each.amount_kw is None else max(each.amount_kw, 0.0)
        for each in events
        if (each.kind, each.element_kind) == ("command", "generator")
    }
    allowed_kw = np.minimum(
        case.available_kw(levels), [caps_kw.get(each.name, math.inf) for each in generators]
    )
    bus = np.array([index[each.bus] for each in generators], dtype=np.intp)
    kvar_per_kw = np.array([each.kvar_per_kw for each in generators], dtype=float)

    def at_bus(values: Floats) -> Floats:
        return np.bincount(bus, values, len(index)).astype(float)[bus]

    weight = allowed_kw + 1e-12
    share = weight / at_bus(weight)
    p_kw = share * buses["generation_kw"].to_numpy(float)[bus]
    # Protection may have curtailed a bus's generators unevenly, which shows in their kvar.
    rest_kvar = buses["generation_kvar"].to_numpy(float)[bus] - at_bus(p_kw * kvar_per_kw)
    given_kva = p_kw + 1j * (p_kw * kvar_per_kw + share * rest_kvar)
    is_live = buses["energized"].to_numpy(bool)[bus]
    return np.where(is_live, given_kva, allowed_kw * (1 + 1j * kvar_per_kw))
