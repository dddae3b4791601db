"""The parts that every page is made of. They hold plain text, which the templates escape."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from relight.reporting.wording import clock_ticks, cost_parts, dollars, percent
from scenarios.model.case import Case
from scenarios.model.costs import Cost

if TYPE_CHECKING:
    from relight.reporting.charts.frame import Chart

Tone = Literal["", "good", "bad"]
MOST_ROWS = 1000


@dataclass(frozen=True)
class KeyFigure:
    label: str
    value: str
    note: str = ""
    tone: Tone = ""


@dataclass(frozen=True)
class Notice:
    text: str
    tone: Tone = ""


@dataclass(frozen=True)
class Cell:
    text: str
    kind: Literal["", "number", "strong", "time"] = ""
    time_s: float | None = None
    """The moment in the player that the cell links to, if any."""
    colour: str | None = None


TableRows = list[list[Cell | str]]


@dataclass(frozen=True)
class PageTable:
    headers: Sequence[str]
    rows: TableRows
    folded_as: str = ""
    """The words behind which the table is hidden until it is asked for, if any."""
    rest_in: str = "the folder's CSV files"
    count: int = 0
    """How many rows there are in all, if `rows` holds only the first."""

    @property
    def shown(self) -> list[list[Cell]]:
        return [
            [Cell(cell) if isinstance(cell, str) else cell for cell in row]
            for row in self.rows[:MOST_ROWS]
        ]


@dataclass(frozen=True)
class PageSection:
    anchor: str
    title: str
    lede: str = ""
    charts: Sequence["Chart | None"] = ()
    """The figures, with None for one that has nothing to show."""
    tables: Sequence[PageTable] = ()

    @property
    def is_empty(self) -> bool:
        return not (self.lede or any(self.charts) or any(table.rows for table in self.tables))


@dataclass(frozen=True)
class Player:
    """The player of a page. With a playback it replays a run, and without it follows a live one."""

    case: Case
    scene: dict[str, Any]
    playback: dict[str, Any] | None = None
    opening_s: float = 0.0

    @property
    def ticks(self) -> dict[float, str]:
        return clock_ticks(self.case.start_clock_s, self.case.duration_s)


@dataclass(frozen=True, kw_only=True)
class Page:
    title: str
    context: Sequence[str] = ()
    headline: str
    notices: Sequence[Notice] = ()
    key_figures: Sequence[KeyFigure] = ()
    player: Player | None = None
    sections: Sequence[PageSection] = ()
    versions: Mapping[str, str] = field(default_factory=dict)

    @property
    def charts(self) -> list["Chart"]:
        return [chart for section in self.sections for chart in section.charts if chart]


def numbers(*texts: str) -> list[Cell]:
    return [Cell(text, "number") for text in texts]


def moment(case: Case, time_s: float) -> Cell:
    return Cell(case.clock(time_s), "time", float(time_s))


def present(*texts: str | None) -> list[str]:
    return [text for text in texts if text]


def warning_notices(warnings: Iterable[str]) -> list[Notice]:
    text = "\n".join(warnings)
    return [Notice(text)] if text else []


def cost_table(case: Case, cost: Cost) -> PageTable:
    """The paper's Table III."""
    parts = cost_parts(case, cost)
    rows: TableRows = [["Cost", *numbers(*map(dollars, parts.values()))]]
    if cost.total > 0:
        rows.append(["Share", *numbers(*(percent(usd / cost.total) for usd in parts.values()))])
    return PageTable(["", *parts], rows)
