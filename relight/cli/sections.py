"""The pieces that the printed summaries of a run and a plan share."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from relight.cli.console import stdout
from relight.reporting.wording import cost_parts, some
from relight.results.folder import REPORT
from scenarios.model.case import Case
from scenarios.model.costs import Cost

MOST_ROWS = 12
MOST_NAMES = 8
NOTICEABLE_KWH = 0.5


def show_section(title: str, rows: Sequence[Sequence[str]], *, rest_in: str = "") -> None:
    """Print rows under a title. A long list is shortened if the file `rest_in` has it all."""
    if not rows:
        return
    shown = rows[:MOST_ROWS] if rest_in else rows
    grid = Table.grid(padding=(0, 2))
    for _ in shown[0]:
        grid.add_column(overflow="fold")
    for row in shown:
        grid.add_row(*row)
    show_under(title, grid)
    if len(shown) < len(rows):
        stdout.print(f"  and {len(rows) - len(shown)} more in {rest_in}", style="dim")


def show_cost(case: Case, cost: Cost) -> None:
    grid, parts = Table.grid(padding=(0, 2)), cost_parts(case, cost)
    for _ in parts:
        grid.add_column(justify="right", overflow="fold")
    grid.add_row(*parts)
    grid.add_row(*(f"{usd:z,.2f}" for usd in parts.values()))
    show_under("Cost, $", grid)


def show_remark(text: str, style: str = "") -> None:
    """Print a paragraph beneath a section, indented as its rows are."""
    _print_indented(Text(text), style)


def show_folder(folder: Path | None) -> None:
    if folder is None:
        return
    stdout.print(f"\nResults  {folder}", soft_wrap=True)
    if (folder / REPORT).is_file():
        stdout.print(f"Report   {folder / REPORT}", soft_wrap=True)


def restored(restored_kwh: float, demand_kwh: float) -> str:
    """Word the share of the outage area's demand that is served."""
    if not demand_kwh:
        return "nothing to restore: no fault cut off any load"
    share = min(restored_kwh / demand_kwh, 1.0)
    return (
        f"{share:z.1%} of the outage area's demand: {restored_kwh:z,.0f} of {demand_kwh:,.0f} kWh"
    )


def actions(**names_by_verb: Iterable[str]) -> str:
    """List names by verb: open=["S2"], close=["T3", "T4"] gives "open S2; close T3, T4"."""
    listed = ((verb.replace("_", " "), list(names)) for verb, names in names_by_verb.items())
    return "; ".join(f"{verb} {some(names, MOST_NAMES)}" for verb, names in listed if names)


def show_under(title: str, grid: Table) -> None:
    stdout.print(f"\n{title}", style="bold")
    _print_indented(grid)


def _print_indented(content: Table | Text, style: str = "") -> None:
    for line in stdout.render_lines(Padding.indent(content, 2)):
        stdout.print("".join(segment.text for segment in line).rstrip(), style=style or None)
