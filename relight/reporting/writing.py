"""Writes the report and the figures of a folder of results."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from relight.reporting.charts.frame import house_style
from relight.reporting.pages.comparison import comparison_page
from relight.reporting.pages.html import document
from relight.reporting.pages.parts import Page
from relight.reporting.pages.plan import plan_page
from relight.reporting.pages.run import run_page
from relight.reporting.pages.validation import validation_page
from relight.results.comparison import COMPARISON_FILE, load_comparison
from relight.results.folder import REPORT, own, replace_file
from relight.results.inputs import load_inputs
from relight.results.plan_result import PLAN_FILE
from relight.results.run_result import SUMMARY_FILE, RunResult, load_results
from relight.results.stored_plan import load_plan
from relight.results.validation import VALIDATION_FILE, load_validation
from scenarios.errors import InputError

FIGURES = "figures"
FIGURE_FORMATS = ("svg", "pdf", "png")


def report(folder: str | Path, *, figures: str | Iterable[str] = ()) -> Path:
    """Write report.html for the stored results of `run`, `plan`, `validate` or `compare`.

    Args:
        folder: The result folder. Nothing outside it is read.
        figures: Any of "svg", "pdf" and "png". Each figure is also saved as figures/NAME.FORMAT.

    Returns:
        The path of report.html.
    """
    formats = _checked_formats(figures)
    return write_report(Path(folder).expanduser(), formats)


def write_report(folder: Path, formats: Sequence[str] = (), run: RunResult | None = None) -> Path:
    """Write a folder's report and figures. `run` is what it holds, if that is at hand."""
    page = _page_of(folder, run)
    contents = {REPORT: document(page).encode("utf-8", "replace")}
    for chart in page.charts:
        contents |= {f"{FIGURES}/{chart.name}.{each}": chart.render(each) for each in formats}
    try:
        for name, content in contents.items():
            replace_file(folder / name, content)
        own(folder, *contents)
    except OSError as error:
        raise InputError(f"Cannot write the report in {folder}: {error.strerror}.") from error
    return folder / REPORT


def figures(folder: str | Path) -> dict[str, Figure]:
    """The figures of a folder's report by name, as matplotlib figures to restyle and save."""
    return {chart.name: chart.figure for chart in _page_of(Path(folder).expanduser()).charts}


def _checked_formats(figures: str | Iterable[str]) -> list[str]:
    given = [figures] if isinstance(figures, str) else figures
    formats = [part.strip().lower().lstrip(".") for each in given for part in each.split(",")]
    if unknown := [each for each in formats if each not in FIGURE_FORMATS]:
        raise InputError(f"Figures can be saved as svg, pdf or png, but not as {unknown[0]!r}.")
    return list(dict.fromkeys(formats))


def _page_of(folder: Path, run: RunResult | None = None) -> Page:
    with house_style():
        if (folder / SUMMARY_FILE).is_file():
            return run_page(run or load_results(folder))
        if (folder / PLAN_FILE).is_file():
            return plan_page(load_plan(folder))
        if (folder / VALIDATION_FILE).is_file():
            return validation_page(load_validation(folder), load_inputs(folder).case)
        if (folder / COMPARISON_FILE).is_file():
            return comparison_page(load_comparison(folder))
    markers = f"{SUMMARY_FILE}, {PLAN_FILE}, {VALIDATION_FILE}, {COMPARISON_FILE}"
    problem = f"holds none of {markers}" if folder.is_dir() else "is not a folder"
    raise InputError(f"{folder} {problem}. Name a folder of run, plan, validate or compare.")
