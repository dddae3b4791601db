"""Reads a switching order, as `plan` and `run` write it or as a person has changed it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, cast

from controllers.interface.commands import (
    CapGenerator,
    CapLoad,
    Command,
    SendCrew,
    SendTruck,
    SetTerminal,
    SetTruckPower,
    SetUnit,
)
from scenarios.errors import InputError
from scenarios.model.case import Case
from scenarios.model.crews import JobKey, job_name
from scenarios.model.devices import TerminalMode, UnitMode, terminal_name
from scenarios.reading.text.headings import column_key
from scenarios.reading.text.problems import Names, Problems
from scenarios.reading.text.rows import Row, Table, read_each

ORDER_FILE = "order.csv"
MODES: dict[str, TerminalMode] = {
    "set_forming": "forming",
    "set_dc_voltage": "dc_voltage",
    "set_pq": "pq",
    "set_off": "off",
}
"""The actions that set the mode of a terminal or a unit."""

_SOURCE = "terminal or unit"
_ELEMENT_KINDS = {
    **dict.fromkeys(("open", "close"), "switch"),
    **dict.fromkeys(("load_off", "load_on", "cap_load"), "load"),
    "cap_generator": "generator",
    **dict.fromkeys((*MODES, "set_kvar"), _SOURCE),
    "set_truck_power": "truck",
    "send_truck": "truck@SOP",
    "send_crew": "crew@job",
    "stop_crew": "crew",
}
_OF_THE_WORLD = (
    *("fault", "isolate", "trip", "repair", "reconnect", "breakdown", "dock_truck"),
    *("shed_load", "curtail_generator", "cut_back_kw", "cut_back_kvar", "shut_down", "restart"),
    *("started", "run_out", "reach_site"),
)
"""The actions that nobody orders. They happen again by themselves."""
_ADDED_APOSTROPHE = re.compile(r"(\A|[;\t\r\n])'")


def trip_name(vehicle: str, goal: str) -> str:
    """Name a truck together with the SOP or dock that it drives to, or a crew with its job."""
    return f"{vehicle}@{goal}"


@dataclass(frozen=True)
class Move:
    """A switch or a `whole` load that is to have moved at `time_s`."""

    time_s: float
    element: str
    closes: bool
    is_load: bool
    where: str
    """The row, for messages."""


class Setting(NamedTuple):
    """A command that takes no time."""

    time_s: float
    after_trip: str
    """The switch, terminal or unit that trips last before it at its instant, if any."""
    command: Command


class _Entry(NamedTuple):
    time_s: float
    step: float | None
    action: str
    element: str
    value: float | None
    where: str


def is_order(table: Table) -> bool:
    """Tell an order from a schedule, whose times are those at which switches are ordered."""
    names_switches = "switch" in table.columns and column_key(table.heading("switch")) != "element"
    return {"time_s", "value"} <= set(table.columns) and not names_switches


def read_order(table: Table, case: Case, problems: Problems) -> tuple[list[Move], list[Setting]]:
    """Give an order's operations and settings, by time and then by step."""
    table.require("action", "switch" if "switch" in table.columns else "element")
    reader = _RowReader(case)
    entries = read_each(table.rows, reader.entry, problems)
    step, ranked = 0.0, []
    for entry in entries:
        step = step if entry.step is None else entry.step
        ranked.append(((entry.time_s, step), entry))
    entries = [entry for _, entry in sorted(ranked, key=lambda each: each[0])]
    moves = [
        Move(x.time_s, x.element, x.action in ("close", "load_on"), "load" in x.action, x.where)
        for x in entries
        if x.action in ("open", "close", "load_off", "load_on")
    ]
    return moves, reader.settings(entries)


class _RowReader:
    def __init__(self, case: Case) -> None:
        self._case, network = case, case.network
        self._shedding = {load.name: load.shedding for load in network.loads}
        units = case.unit_by_name
        self._terminals = {terminal_name(*x): x for x in case.terminals if x[0] not in units}
        self._trips = {
            trip_name(truck.name, link.name): SendTruck(truck.name, link.name)
            for truck in case.trucks
            for link in case.dc_links
            if link.name not in units
        }
        jobs = _jobs(case) if case.crews else []
        self._errands = {
            trip_name(crew.name, job_name((kind, name))): SendCrew(crew.name, **{kind: name})
            for crew in case.crews
            for kind, name in jobs
        }
        known: dict[str, Iterable[str]] = {
            "switch": network.switch_by_name,
            "load": self._shedding,
            "generator": [each.name for each in network.generators],
            _SOURCE: [*self._terminals, *units],
            "truck": [each.name for each in case.stores if each.name not in units],
            "truck@SOP": self._trips,
            "crew@job": self._errands,
            "crew": [crew.name for crew in case.crews],
        }
        self._names = {kind: Names(kind, names) for kind, names in known.items()}
        self._actions = Names("action", [*_ELEMENT_KINDS, *_OF_THE_WORLD])

    def entry(self, row: Row) -> _Entry:
        time_s, case = row.number("time_s"), self._case
        if not 0 <= time_s <= case.duration_s:
            raise InputError(
                f"{row.text('time_s')} s is outside the outage, which lasts {case.duration_s:g} s."
            )
        step = None if row.is_blank("step") else row.number("step")
        action = self._actions.find(re.sub(r"[\s-]+", "_", row.text("action").rstrip(".")))
        if action in _OF_THE_WORLD:
            name = _ADDED_APOSTROPHE.sub(r"\1", row.cell("switch"))
            return _Entry(time_s, step, action, name, None, row.where)
        names, text = self._names[_ELEMENT_KINDS[action]], row.text("switch")
        element = names.get(_ADDED_APOSTROPHE.sub(r"\1", text)) or names.find(text)
        self._check_shedding(action, element)
        if action == "set_dc_voltage" and element not in self._terminals:
            raise InputError(f"unit '{element}' has no DC link. Use set_pq or set_forming.")
        return _Entry(time_s, step, action, element, _value(row, action), row.where)

    def _check_shedding(self, action: str, load: str) -> None:
        needed = {"cap_load": "partial", "load_off": "whole", "load_on": "whole"}.get(action)
        if needed and self._shedding[load] != needed:
            raise InputError(
                f"{action} needs a load with 'shedding: {needed}', "
                f"and load '{load}' has '{self._shedding[load]}'."
            )

    def settings(self, entries: Iterable[_Entry]) -> list[Setting]:
        """Make commands. A terminal's rows each set a part of it, and the rest holds."""
        terminals: dict[str, tuple[TerminalMode, float, float]] = {}
        found: dict[tuple, Setting] = {}
        trip, last_s = "", 0.0
        for number, (time_s, _, action, name, value, _) in enumerate(entries):
            trip = name if action == "trip" else trip if time_s == last_s else ""
            last_s = time_s
            command: Command
            key: object = number
            if _ELEMENT_KINDS.get(action) == _SOURCE:
                mode, main, q_kvar = terminals.get(name, ("off", 0.0, 0.0))
                if action == "set_kvar":
                    terminals[name] = mode, main, value or 0.0
                else:
                    terminals[name] = MODES[action], value or 0.0, q_kvar
                key, command = name, self._terminal_command(name, *terminals[name])
                if action == "set_off" and isinstance(command, SetUnit):
                    key = number  # A later row may start it afresh.
            elif action in ("cap_load", "cap_generator"):
                command = (
                    CapLoad(name, value) if action == "cap_load" else CapGenerator(name, value)
                )
            elif action == "set_truck_power":
                command = SetTruckPower(name, value or 0.0)
            elif action == "send_truck":
                command = self._trips[name]
            elif action in ("send_crew", "stop_crew"):
                command = self._errands[name] if action == "send_crew" else SendCrew(name)
            else:
                continue
            found[time_s, trip, key] = Setting(time_s, trip, command)
        return list(found.values())

    def _terminal_command(
        self, name: str, mode: TerminalMode, value: float, q_kvar: float
    ) -> SetTerminal | SetUnit:
        figures = (0.0, 0.0, value) if mode == "forming" else (value, q_kvar, 1.0)
        if name in self._terminals:
            return SetTerminal(*self._terminals[name], mode, *figures)
        return SetUnit(name, cast(UnitMode, mode), *figures)


def _jobs(case: Case) -> list[JobKey]:
    """List all that a crew could be sent to. Further faults may occur anywhere."""
    network = case.network
    jobs: list[JobKey] = [("switch", each.name) for each in network.switches if each.is_manual]
    jobs += (("branch", name) for name in network.branch_index)
    jobs += (("bus", name) for name in network.bus_index)
    return jobs


def _value(row: Row, action: str) -> float | None:
    if action in ("set_forming", "set_pq", "set_kvar", "set_truck_power"):
        return row.number("value")
    if row.is_blank("value"):
        return None
    if not action.startswith("cap_"):
        raise InputError(f"{action} takes no value. Leave the cell empty.")
    if (max_kw := row.number("value")) < 0:
        raise InputError("a cap cannot be negative. To lift it, leave the value empty.")
    return max_kw
