"""Puts the rows of each instant into a sequence that is safe to follow, and measures each step."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from controllers.interface.commands import SetUnit
from relight.results.order.columns import order_table
from relight.results.order.gauges import Figures
from relight.results.order.rounds import accepted_at, rounds_of
from relight.results.order.rows import OrderRow, event_rows, setting_rows
from relight.results.order.state import OrderState
from scenarios.model.case import Case
from scenarios.reading.text.problems import listing
from simulators.log import LogEntry
from simulators.records.recording import Received, Recording
from simulators.state import Frame

MOST_NAMES = 100
"""In one cell, of which a spreadsheet takes 32,767 letters."""

_INCIDENTS = ("fault", "isolate", "repair", "breakdown", "run_out")
_TURNS = {"load_off": 0, "open": 0, "close": 1, "reconnect": 1, "load_on": 2}
_CAPS = ("cap_load", "cap_generator")

Group = list[OrderRow]
"""Consecutive rows that share the figures of the state after them all."""


class _Step(NamedTuple):
    rows: Group
    figures: Figures
    interrupted_kw: float
    interrupted: list[int]


def order_of(recording: Recording) -> pd.DataFrame:
    """Tabulate all that was done in a run, with the AC state after each step."""
    case = recording.scenario.case
    received = accepted_at(recording)
    state, records = OrderState(case), []
    for frame in recording.frames:
        state.meet(frame)
        state, steps = _instant(case, state, frame, received[frame.time_s])
        records += [cells for step in steps for cells in _records(case, frame.time_s, step)]
    return order_table([(number, *cells) for number, cells in enumerate(records, start=1)])


def _records(case: Case, time_s: float, step: _Step) -> Iterator[tuple]:
    """Give a step's rows their cells. What it interrupts stands in the first that could do so."""
    harmless = (*_CAPS, "dock_truck", "started", "repair")
    blamed = next((at for at, row in enumerate(step.rows) if row.action not in harmless), 0)
    names = listing([case.network.loads[at].name for at in step.interrupted], MOST_NAMES)
    served_kw, min_vm_pu, loading_percent, _ = step.figures
    clock = case.clock(time_s)
    for at, (action, element, kind, value, by) in enumerate(step.rows):
        lost_kw, who = (step.interrupted_kw, names or None) if at == blamed else (0.0, None)
        figures = served_kw, lost_kw, min_vm_pu, loading_percent
        yield time_s, action, element, value, by, *figures, clock, kind, who


def _instant(
    case: Case, state: OrderState, frame: Frame, received: Sequence[Received]
) -> tuple[OrderState, list[_Step]]:
    """Carry out an instant's rows, and give the state that they leave with the steps."""
    rows = list(event_rows(case, frame.events))
    returning = {row.element for row in rows if row.action == "reconnect"}
    state.lose(replace(frame.grid.damage, branches=frame.grid.damage.branches | returning))
    incidents = [row for row in rows if row.action in _INCIDENTS]
    rounds = list(rounds_of(case, frame, received))
    # A fault that stops a terminal makes the same command for it a change.
    settled = state.branched()
    settled.apply(incidents)

    steps: list[_Step] = []
    before = [incidents] if incidents else []
    for answer in rounds:
        tried = []
        for groups in _sequences(case, settled, *answer):
            trial = state.branched()
            found = _carried_out(trial, [*before, *groups], ends_instant=answer is rounds[-1])
            tried.append((max((step.figures.excess for step in found), default=0), trial, found))
            if not tried[-1][0]:
                break
        _, state, found = min(tried, key=lambda each: each[0])
        steps, before, settled = steps + found, [], state
    return state, steps


def _sequences(
    case: Case, state: OrderState, events: list[LogEntry], received: Sequence[Received]
) -> Iterator[list[Group]]:
    """Give the sequences in which a round's rows could be followed, the likeliest to be safe first.

    They differ in when the terminals, units and trucks get their set-points: between the openings
    and the closings, after both, or before both.
    """
    rows = list(event_rows(case, events))
    settings = _settings(case, state, received)
    lowered = [row for row in settings if row.action in _CAPS and state.lowers(row)]
    released = [row for row in settings if row.action in _CAPS and not state.lowers(row)]
    devices = [row for row in settings if row.action not in _CAPS]
    devices += (row for row in rows if row.action in ("send_truck", "dock_truck", "started"))
    devices.sort(key=lambda row: row.action not in ("dock_truck", "started", "set_off"))
    crews = [row for row in rows if row.element_kind == "crew"]
    trips = [row for row in rows if row.action == "trip"]

    moves = [row for row in rows if row.action in _TURNS]
    if case.switching == "together" and len({row[1:3] for row in moves}) == len(moves):
        moves.sort(key=lambda row: _TURNS[row.action])
    closing = next((at for at, row in enumerate(moves) if _TURNS[row.action]), len(moves))
    for at in dict.fromkeys((closing, len(moves), 0) if devices else (0,)):
        sequence = chain(lowered, moves[:at], devices, moves[at:], released, crews, trips)
        yield [list(group) for _, group in groupby(sequence, _sharing)]


def _sharing(row: OrderRow) -> object:
    """Give a key that is equal for rows which may share their figures."""
    if row.action in ("reconnect", "trip"):
        return row.action
    return row if row.action in _TURNS else None


def _settings(case: Case, state: OrderState, received: Sequence[Received]) -> Group:
    """List the caps and set-points that a round leaves other than it found them.

    An engine that one answer stops and a later one starts needs its starting time again.
    """
    latest = {
        (row.element_kind, row.element, row.action == "set_kvar"): row
        for each in received
        for row in setting_rows(each.command)
    }
    modes = {
        (x.answer, str(x.command.unit)): x.command.mode
        for x in received
        if isinstance(x.command, SetUnit)
    }
    stopped = dict.fromkeys(unit for (_, unit), mode in modes.items() if mode == "off")
    stops = [OrderRow("set_off", x, "unit") for x in stopped if case.unit_by_name[x].start_s]
    stops = list(filter(state.changes, stops))
    state = state.branched()
    state.apply(stops)
    return [*stops, *filter(state.changes, latest.values())]


def _carried_out(state: OrderState, groups: list[Group], *, ends_instant: bool) -> list[_Step]:
    """Apply each group and measure it. Protection's rows follow the last group of an instant."""
    steps = []
    remaining, is_protected = list(groups) or [[]], not ends_instant
    while remaining:
        group, supplied, served_kw = remaining.pop(0), state.supplied, state.served_kw
        state.apply(group)
        if not (remaining or is_protected):
            is_protected = True
            remaining += filter(None, [state.protection_rows()])
        if ends_instant and not remaining:
            figures = state.recorded()
        elif group:
            figures = state.solved()
        if group:
            lost = np.flatnonzero(supplied & ~state.supplied)
            steps.append(_Step(group, figures, float(served_kw[lost].sum()), lost.tolist()))
    return steps
