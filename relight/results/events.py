"""Reads a run's table of events by its fields. `detail` may be quoted, but is never parsed."""

import json
from dataclasses import fields

import pandas as pd

from scenarios.errors import InputError
from simulators.log import LogEntry

ROUTINE = ("command",)
"""The kinds of event that are too many to list with the others."""
TROUBLE = ("fault", "breakdown", "road", "refusal", "stranded", "shed", "trip", "late", "limit")
"""The kinds of event that say that something went wrong."""


def movement(event: LogEntry) -> str:
    """Name the action of an order by which an event moved a switch or a load, or stopped a source.

    Any other event gives "".
    """
    if event.kind == "isolation":
        return "trip" if event.limit else "isolate"
    if event.kind == "switch" and event.element_kind == "load":
        return "load_on" if event.action == "close" else "load_off"
    return event.action if event.kind == "switch" else ""


def log_entries(events: pd.DataFrame) -> list[LogEntry]:
    """Turn the rows of a table of events back into entries. An empty cell takes its default."""
    known = events[[each.name for each in fields(LogEntry) if each.name in events]]
    try:
        return [_entry(row) for row in known.to_dict("records")]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"events.csv has a row that cannot be read ({error}). "
            "If it was edited, restore it or run the study again."
        ) from error


def _entry(row: dict) -> LogEntry:
    cells = {name: cell for name, cell in row.items() if not pd.isna(cell)}
    route = tuple(json.loads(cells.get("route") or "[]"))
    return LogEntry(**{"element": "", "detail": "", **cells, "route": route})
