"""An order in words, for the terminal and the pages. Long lists are summed up, and none is lost."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import pandas as pd

from controllers.replay.order_file import MODES
from relight.reporting.wording import counted, some

MOST_LISTED = 3
"""How many like events of one instant get a line each."""

_WORDS = {
    "open": "open {name}",
    "close": "close {name}",
    "load_off": "switch off load {name}",
    "load_on": "switch on load {name}",
    "fault": "fault on {kind} {name}",
    "isolate": "open {name} for the fault",
    "trip": "trip {name}",
    "shut_down": "shut down {name}",
    "restart": "restart {name}",
    "repair": "{kind} {name} is repaired",
    "reconnect": "reconnect branch {name}",
    "breakdown": "{name} breaks down",
    "send_truck": "send {name}",
    "dock_truck": "dock {name}",
    "send_crew": "send {name}",
    "reach_site": "{name}",
    "stop_crew": "stop {name}",
    "started": "{name} has started",
    "run_out": "{name} runs out",
    "cap_load": "cap load {name} at {value:z,.1f} kW",
    "cap_generator": "cap generator {name} at {value:z,.1f} kW",
    "set_forming": "form the grid at {name}, at {value:.3f} pu",
    "set_dc_voltage": "let {name} hold its DC link",
    "set_pq": "set {name} to {value:z,.1f} kW",
    "set_off": "stop {name}",
    "set_kvar": "set {name} to {value:z,.1f} kvar",
    "set_truck_power": "set {name} to {value:z,.1f} kW",
    "shed_load": "shed load {name} to {value:z,.1f} kW",
    "curtail_generator": "curtail generator {name} to {value:z,.1f} kW",
    "cut_back_kw": "cut {name} back to {value:z,.1f} kW",
    "cut_back_kvar": "cut {name} back to {value:z,.1f} kvar",
}
_STARTS = {
    "set_forming": "start {name}, to form the grid at {value:.3f} pu",
    "set_pq": "start {name}, at {value:z,.1f} kW",
}
_CAPS = ("cap_load", "cap_generator")
_TRIMS = ("shed_load", "curtail_generator", "cut_back_kw", "cut_back_kvar")
_POWERS = ("set_kvar", "set_truck_power")
_ERRANDS = {
    "send_truck": " to ",
    "dock_truck": " at ",
    "send_crew": " to ",
    "reach_site": " is at ",
}
_OPERATIONS = ("open", "close")
_LISTS = ("load_off", "load_on", "fault", "trip", "shut_down", "restart", "reconnect")
"""The actions of which many at one instant share a line."""
_CHANGES = ("stop", "stop forming at", "start", "start and form the grid at", "form the grid at")
_CORRECTIONS = {
    **dict.fromkeys(_CAPS, "cap"),
    **dict.fromkeys((*MODES, *_POWERS), "set-point"),
    **dict.fromkeys(_TRIMS, "trim"),
}
"""The actions that may only correct a value, and what to call them."""


@dataclass(frozen=True)
class OrderLine:
    """Consecutive rows in words, with the figures of the last."""

    rows: Sequence[Any]
    text: str

    @property
    def steps(self) -> str:
        first, last = self.rows[0].step, self.rows[-1].step
        return str(first) if first == last else f"{first}-{last}"

    @property
    def clock(self) -> str:
        return " to ".join(dict.fromkeys((self.rows[0].clock, self.rows[-1].clock)))

    @property
    def by(self) -> str:
        return ", ".join(dict.fromkeys(row.by for row in self.rows))

    @property
    def interrupted_kw(self) -> float:
        return float(sum(row.interrupted_kw for row in self.rows))

    @property
    def interrupted_loads(self) -> str:
        names = (row.interrupted_loads for row in self.rows if pd.notna(row.interrupted_loads))
        return ", ".join(names)


def every_line(order: pd.DataFrame) -> list[OrderLine]:
    return [OrderLine([row], _worded(row)) for row in _rows(order)]


def summed_up(order: pd.DataFrame) -> list[OrderLine]:
    """Give each operation a line, and each list of caps or run of corrections one too."""
    lines: list[OrderLine] = []
    for is_routine, run in groupby(_instants(order), lambda instant: instant[0]):
        instants = [rows for _, rows in run]
        if is_routine and sum(map(len, instants)) > 1:
            lines.append(_corrections([row for rows in instants for row in rows]))
        else:
            lines += (line for rows in instants for line in _lines(rows))
    return lines


def _rows(order: pd.DataFrame) -> Iterator[Any]:
    """Give the rows. One that sets a mode has the action before it as `was`."""
    sets_mode = order["action"].isin([*MODES, "trip", "isolate"])
    modes = order[sets_mode & order["element_kind"].isin(("terminal", "unit"))]
    was = modes["action"].groupby(modes["element"]).shift(fill_value="set_off")
    return order.assign(was=was.reindex(order.index)).itertuples()


def _instants(order: pd.DataFrame) -> Iterator[tuple[bool, list[Any]]]:
    """Give each instant's rows, and whether they only correct values that were set before."""
    for time_s, together in groupby(_rows(order), lambda row: row.time_s):
        rows = list(together)
        is_routine = all(row.action in _CORRECTIONS and not _changes_mode(row) for row in rows)
        yield is_routine and time_s > 0, rows


def _changes_mode(row: Any) -> bool:
    return row.action in MODES and row.action != row.was


def _corrections(rows: list[Any]) -> OrderLine:
    counts = Counter(_CORRECTIONS[row.action] for row in rows)
    changes = ", ".join(counted(count, noun) for noun, count in counts.items())
    times = len({row.time_s for row in rows})
    return OrderLine(rows, f"adjust {changes}" + (f", at {times} times" if times > 1 else ""))


def _lines(rows: list[Any]) -> Iterator[OrderLine]:
    for _, alike in groupby(rows, _family):
        run = list(alike)
        if run[0].action in (*MODES, *_POWERS):
            yield OrderLine(run, _devices(run))
        elif run[0].action in (*_CAPS, *_TRIMS):
            yield OrderLine(run, _limits(run))
        elif run[0].action == "isolate" or (len(run) > MOST_LISTED and run[0].action in _LISTS):
            yield OrderLine(run, _worded(run[0], some([row.element for row in run], 6)))
        else:
            yield from (OrderLine([row], _worded(row)) for row in run)


def _family(row: Any) -> object:
    if row.action in _OPERATIONS:
        return row.step
    return _CORRECTIONS.get(row.action, (row.action, row.element_kind))


def _devices(rows: list[Any]) -> str:
    """Name the sources that start, stop or change whether they form, and count the rest."""
    if len(rows) == 1:
        return _worded(rows[0])
    changes = [row for row in rows if _changes_mode(row)]
    kinds = [(_change(row), row.element) for row in changes]
    named = {words: [name for kind, name in kinds if kind == words] for words in _CHANGES}
    parts = [f"{words} {some(names, 6)}" for words, names in named.items() if names]
    if others := len(rows) - sum(map(len, named.values())):
        parts.append(f"give {counted(others, 'set-point')}")
    return "; ".join(parts)


def _change(row: Any) -> str:
    """Word a change of mode that is worth naming."""
    is_unit = row.element_kind == "unit"
    if row.action == "set_forming":
        return (
            "start and form the grid at"
            if is_unit and row.was not in _STARTS
            else "form the grid at"
        )
    if is_unit and (row.action == "set_off" or row.was not in _STARTS):
        return "stop" if row.action == "set_off" else "start"
    return "stop forming at" if row.was == "set_forming" else ""


def _limits(rows: list[Any]) -> str:
    if len(rows) == 1:
        return _worded(rows[0])
    alike: dict[tuple[str, str, bool], list[float]] = {}
    for row in rows:
        verb = "cut back" if row.action.startswith("cut_back") else row.action.partition("_")[0]
        alike.setdefault((verb, row.element_kind, pd.isna(row.value)), []).append(row.value)
    parts = []
    for (verb, kind, is_lifted), values in alike.items():
        total = "" if is_lifted or verb == "cut back" else f" to {sum(values):z,.0f} kW in all"
        parts.append(f"{'release' if is_lifted else verb} {counted(len(values), kind)}{total}")
    return "; ".join(parts)


def _worded(row: Any, name: str = "") -> str:
    if row.action in (*_CAPS, *_TRIMS) and pd.isna(row.value):
        return f"release {row.element_kind} {row.element}"
    words = _WORDS.get(row.action, "{action} {name}")
    name = name or row.element
    if row.action == "set_forming" and not _changes_mode(row):
        words = "hold {name} at {value:.3f} pu"
    elif row.element_kind == "unit" and row.action in _STARTS and row.was not in _STARTS:
        words = _STARTS[row.action]
    elif row.was == "set_forming" and row.action == "set_pq":
        words = "stop forming at {name}, and give {value:z,.1f} kW"
    elif row.action in _ERRANDS and name.count("@") == 1:
        name = name.replace("@", _ERRANDS[row.action])
    return words.format(action=row.action, name=name, kind=row.element_kind, value=row.value)
