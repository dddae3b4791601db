"""Frames as tables: a row for each element at each time, with the state from then on."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from scenarios.model.case import Case
from simulators.log import LogEntry
from simulators.records import quantities
from simulators.records.accounting import durations_s
from simulators.state import Frame


@dataclass(frozen=True, eq=False)
class Tables:
    """A run's tables, which docs/results.md describes."""

    buses: pd.DataFrame
    branches: pd.DataFrame
    loads: pd.DataFrame
    sops: pd.DataFrame
    trucks: pd.DataFrame
    events: pd.DataFrame


def device_tables(case: Case, frames: Sequence[Frame], end_s: float) -> dict[str, pd.DataFrame]:
    """Make those of the tables `generators`, `storage` and `crews` that the case has rows for."""
    tables = {}
    if case.engines:
        table = _table(quantities.units(case, case.engines), frames, end_s).drop(columns="loss_kw")
        tables["generators"] = table.rename(columns={"unit": "generator", "energy_kwh": "fuel_kwh"})
    if case.storage:
        table = _table(quantities.units(case, case.storage), frames, end_s)
        tables["storage"] = table.rename(columns={"unit": "battery"})
    if case.crews:
        tables["crews"] = _table(quantities.crews(case), frames, end_s)
    return tables


def _table(
    kind: quantities.Quantities[Any, Any], frames: Sequence[Frame], end_s: float
) -> pd.DataFrame:
    times_s, count = [frame.time_s for frame in frames], len(kind.keys)
    spans_s = durations_s(frames, end_s)
    data = {"time_s": np.repeat(times_s, count), "duration_s": np.repeat(spans_s, count)}
    for name, quantity in kind.columns.items():
        data[name] = np.concatenate([quantity(frame) for frame in frames] or [np.zeros(0)])
    return pd.DataFrame(data)


def tabulate(case: Case, frames: Sequence[Frame], end_s: float) -> Tables:
    """Make the tables of consecutive frames, the last of which holds until `end_s`."""
    table = partial(_table, frames=frames, end_s=end_s)
    return Tables(
        buses=table(quantities.buses(case)),
        branches=table(quantities.branches(case)),
        loads=table(quantities.loads(case)),
        sops=table(quantities.terminals(case)),
        trucks=table(quantities.trucks(case)),
        events=event_table(event for frame in frames for event in frame.events),
    )


def event_table(events: Iterable[LogEntry]) -> pd.DataFrame:
    """Make a column of each field. An absent number is NaN, and a route is a JSON list."""
    rows = [
        vars(each) | {"route": json.dumps(each.route, ensure_ascii=False) if each.route else ""}
        for each in events
    ]
    table = pd.DataFrame(rows, columns=[each.name for each in fields(LogEntry)])
    numbers = (each.name for each in fields(LogEntry) if each.type in (float, float | None))
    return table.astype(dict.fromkeys(numbers, float))
