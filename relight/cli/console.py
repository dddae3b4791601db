"""The terminal: results go to standard output, progress and logs to standard error.

Markup, emoji codes and highlighting are off, so that users' names are printed as they are.
"""

import logging
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    ProgressColumn,
    Task,
    TaskProgressColumn,
    TimeElapsedColumn,
)
from rich.table import Table
from rich.text import Text

_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class PlainConsole(Console):
    """Shows control characters in a string as escapes, where a terminal would obey them."""

    def __init__(self, *, stderr: bool = False) -> None:
        super().__init__(stderr=stderr, markup=False, emoji=False, highlight=False)

    def render_str(self, text: str, **settings: Any) -> Text:
        return super().render_str(printable(text), **settings)


stdout = PlainConsole()
stderr = PlainConsole(stderr=True)


def printable(text: str) -> str:
    return _CONTROL_CHARACTER.sub(lambda found: repr(found[0])[1:-1], text)


def show_errors(problems: Iterable[str]) -> None:
    _show_each(problems, "Error: ", "bold red")


def show_warnings(warnings: Iterable[str]) -> None:
    _show_each(warnings, "Warning: ", "yellow")


def _show_each(lines: Iterable[str], label: str, style: str) -> None:
    for line in lines:
        stderr.print(Text.assemble((label, style), printable(line)), soft_wrap=True)


class WarningHandler(logging.Handler):
    """Prints log records as warnings, above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        show_warnings([record.getMessage()])


def table(*headers: str) -> Table:
    """An empty table in the style that all commands share."""
    return Table(*headers, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)


class _Description(ProgressColumn):
    def render(self, task: Task) -> Text:
        return Text(printable(task.description))


def progress_bar() -> Progress:
    """A bar on standard error. Where that is no terminal, only its last state is printed."""
    return Progress(
        _Description(),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=stderr,
        refresh_per_second=4,
    )


def prints_as_logs() -> AbstractContextManager[object]:
    """Send what a user's code prints to standard error, so that it is not among the results."""
    return redirect_stdout(sys.stderr)


@contextmanager
def working(message: str) -> Iterator[Callable[[str], None]]:
    """A spinner, for work of unknown length, and the means to change what it says.

    Where standard error is no terminal, each change is a line of its own.
    """
    with stderr.status(Text(printable(message)), refresh_per_second=4) as status:
        yield (
            lambda text: (
                status.update(Text(printable(text))) if stderr.is_terminal else stderr.print(text)
            )
        )
