"""The tables of a run's report."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from relight.reporting.charts.supply import CAUSE_COLOURS
from relight.reporting.darkness.blocks import DarkBlock
from relight.reporting.darkness.reasons import Cause, culprits
from relight.reporting.history import History
from relight.reporting.pages.parts import MOST_ROWS, Cell, PageTable, TableRows, moment, numbers
from relight.reporting.stages import RunStage
from relight.reporting.switching import Operation
from relight.reporting.wording import MODES, bus_ranges, duration, number, percent, some
from relight.results.events import ROUTINE
from scenarios.model.case import Case

NOTABLE_SHARE = 0.05
"""The share of a block's unserved energy below which a cause shows in the figure only."""


@dataclass(frozen=True)
class _Step:
    time_s: float
    rank: int
    """Its place among the steps of one instant."""
    action: str
    where: str
    how: str
    ordered_s: float | None = None
    is_action: bool = True


def switching(history: History) -> PageTable:
    """What an operator would do, in order: isolate, open, close, and set the terminals."""
    case, count = history.case, itertools.count(1)
    steps = [
        *_incidents(history),
        *_isolations(history),
        *_operations(history),
        *_forming_changes(history),
    ]
    rows: TableRows = [
        [
            str(next(count)) if step.is_action else "",
            moment(case, step.time_s),
            Cell(step.action, "strong" if step.is_action else ""),
            step.where,
            step.how,
            "" if step.ordered_s is None else moment(case, step.ordered_s),
            *numbers(percent(history.restored[history.step_at(step.time_s)])),
        ]
        for step in sorted(steps, key=lambda step: (step.time_s, step.rank))
    ]
    headers = ("Step", "Time", "Action", "Where", "How", "Ordered at", "Restored after")
    return PageTable(headers, rows, rest_in="events.csv")


def _incidents(history: History) -> Iterator[_Step]:
    """List the faults, repairs and trips, which nobody orders but which explain the other steps."""
    kinds = {"fault": (0, "Fault"), "repair": (0, "Repair"), "trip": (5, "Protection trips")}
    for event in history.entries_of(*kinds):
        yield _Step(
            event.time_s, *kinds[event.kind], f"at {event.element}", event.detail, is_action=False
        )


def _isolations(history: History) -> Iterator[_Step]:
    isolating = (each for each in history.operations if each.outcome == "isolation")
    for (time_s, why), together in itertools.groupby(isolating, lambda x: (x.ended_s, x.reason)):
        names = ", ".join(each.switch.name for each in together)
        if why or history.case.isolation == "switched":
            rank, where = (5, f"for {why}") if why else (1, "above the fault")
            yield _Step(time_s, rank, f"{names} trips", where, "at once", is_action=False)
        else:
            yield _Step(time_s, 1, f"Open {names}", "round the fault", "isolation, at once")


def _operations(history: History) -> Iterator[_Step]:
    network = history.network
    for each in history.operations:
        if each.outcome not in ("isolation", "withdrawn"):
            branch = network.branches[network.branch_index[each.switch.branch]]
            yield _Step(
                min(each.ended_s, history.end_s),
                2 + each.closes,
                f"{'Close' if each.closes else 'Open'} {each.switch.name}",
                f"between {branch.from_bus} and {branch.to_bus}",
                _how(each),
                each.ordered_s,
            )


def _how(operation: Operation) -> str:
    if operation.moved:
        return f"{operation.switch.kind}, takes {duration(operation.switch.operating_s)}"
    return f"NOT DONE: {operation.reason or 'the run ended first'}"


def _forming_changes(history: History) -> Iterator[_Step]:
    for step, source, forms in history.forming_changes():
        time_s = history.times_s[step]
        name, where = source.link or source.name, f"at bus {source.bus}"
        if forms:
            how = f"at {history.vm_pu[step, history.network.bus_index[source.bus]]:.3f} pu"
            yield _Step(time_s, 4, f"Form the grid from {name}", where, how)
        else:
            modes = dict(zip(history.terminal_names, history.terminal_mode[step], strict=True))
            how = f"now: {MODES[modes.get(source.name, 'off')]}"
            yield _Step(time_s, 4, f"Stop forming from {name}", where, how)


def stages(history: History, found: list[RunStage]) -> PageTable:
    """Tabulate the stages as in the paper's Table IV. The switching order is its other half."""
    case, modes = history.case, ("forming", "dc_voltage", "pq") if history.terminal_names else ()
    names = np.array(history.terminal_names, dtype=object)
    rows: TableRows = [
        [
            Cell(stage.name, "time"),
            moment(case, stage.start_s),
            moment(case, stage.end_s),
            *(
                some(list(names[history.terminal_mode[stage.typical_step] == mode]), 6)
                for mode in modes
            ),
            *numbers(percent(stage.restored)),
        ]
        for stage in found
    ]
    terminals = [f"{'Sources' if case.units else 'Terminals'}: {MODES[mode]}" for mode in modes]
    return PageTable(["Stage", "From", "To", *terminals, "Energy restored"], rows)


def darkness(blocks: list[DarkBlock]) -> PageTable:
    """A row for each block's main cause, and one for each other cause of note."""
    rows: TableRows = []
    for block in blocks:
        heading: list[Cell | str] = [
            Cell(bus_ranges(block.buses), "strong"),
            *numbers(number(block.total_kwh), percent(block.total_kwh / block.demand_kwh)),
        ]
        for cause in sorted(Cause, key=lambda cause: -block.kwh_from(cause)):
            if (part := block.kwh_from(cause) / block.total_kwh) >= NOTABLE_SHARE:
                named = Cell(cause.value, colour=CAUSE_COLOURS[cause])
                rows.append(
                    [*heading, named, culprits(block.reasons(cause)), *numbers(percent(part))]
                )
                heading = ["", *numbers("", "")]
    return PageTable(("Buses", "Not served, kWh", "Of their demand", "Cause", "At", "Share"), rows)


def events(case: Case, table: pd.DataFrame) -> list[PageTable]:
    def listed(rows: pd.DataFrame, what: str) -> PageTable:
        cells: TableRows = [
            [moment(case, row.time_s), row.kind, row.element or "", row.detail or ""]
            for row in rows.head(MOST_ROWS).itertuples()
        ]
        headers = ("Time", "Kind", "Element", "Detail")
        return PageTable(headers, cells, f"{what} ({len(rows)})", "events.csv", len(rows))

    routine = table["kind"].isin(ROUTINE)
    return [listed(table[~routine], "List the events"), listed(table[routine], "List the commands")]
