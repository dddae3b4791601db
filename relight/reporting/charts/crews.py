"""Figures of the jobs in time: what the crews did in a run, and what a plan gives them to do."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from matplotlib.artist import Artist
from matplotlib.patches import Patch

from relight.reporting import palette
from relight.reporting.charts.frame import (
    Chart,
    legend_above,
    name_rows,
    new_figure,
    plain,
    time_strips,
)
from relight.reporting.history import History
from relight.reporting.wording import job_words
from scenarios.model.case import Case
from solvers.plan import Job

_COLOURS = {
    "repairing": palette.SKY,
    "switching": palette.ORANGE,
    "driving": palette.SOFT,
    "waiting": palette.RULE,
}
_LETTERS_ACROSS = 170
"""About how many letters of a bar's label fit along the whole axis."""


class _Bar(NamedTuple):
    row: str
    start_s: float
    end_s: float
    activity: str
    label: str = ""


def jobs(history: History) -> Chart | None:
    case, bars = history.case, []
    if not case.crews:
        return None
    columns = [history.crews(name, object) for name in ("state", "job_kind", "job")]
    for at, crew in enumerate(case.crews):
        first = 0
        for (state, kind, name), run in groupby(zip(*(x[:, at] for x in columns), strict=True)):
            after = first + len(list(run))
            start_s, end_s = history.edges_s[[first, after]]
            if state == "working":
                bars.append(_Bar(crew.name, start_s, end_s, _work(kind), f"{kind} {name}"))
            elif state != "idle":
                bars.append(_Bar(crew.name, start_s, end_s, state))
            first = after
    caption = "What each crew did. It waits for an order, an open road or another crew."
    return _chart(case, [crew.name for crew in case.crews], bars, caption)


def planned_jobs(case: Case, planned: Sequence[Job]) -> Chart | None:
    if not planned:
        return None
    bars = [
        _Bar(x.crew or job_words(x), x.start_s, x.end_s, _work(x.kind), f"{x.kind} {x.element}")
        for x in planned
    ]
    rows = [*dict.fromkeys([*(crew.name for crew in case.crews), *(bar.row for bar in bars)])]
    return _chart(case, rows, bars, "The time on site that the plan counts on.")


def _work(kind: str) -> str:
    return "switching" if kind == "switch" else "repairing"


def _chart(case: Case, rows: list[str], bars: list[_Bar], caption: str) -> Chart:
    figure = new_figure(min(1.0 + 0.36 * len(rows), 8.0), wide=True)
    (axes,) = time_strips(figure, case)
    place = {name: at for at, name in enumerate(rows)}
    entries: dict[str, Artist] = {}
    for activity, colour in _COLOURS.items():
        if own := [bar for bar in bars if bar.activity == activity]:
            axes.barh(
                [place[bar.row] for bar in own],
                [bar.end_s - bar.start_s for bar in own],
                0.25 if activity == "driving" else 0.7,
                [bar.start_s for bar in own],
                color=colour,
                edgecolor="white",
                lw=0.5,
            )
            entries[activity] = Patch(color=colour)
    for bar in bars:
        end_s = min(bar.end_s, case.duration_s)
        letters = int(_LETTERS_ACROSS * (end_s - bar.start_s) / case.duration_s)
        if bar.label and letters >= min(len(bar.label), 6):
            middle = (bar.start_s + end_s) / 2, place[bar.row]
            axes.text(*middle, plain(bar.label, letters), ha="center", va="center", size=8)
    name_rows(axes, rows)
    legend_above(figure, entries)
    return Chart("jobs", "Jobs in time", caption, figure)
