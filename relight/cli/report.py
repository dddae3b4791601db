"""relight report"""

from pathlib import Path
from typing import Annotated

import typer

from relight.cli.console import stdout, working

Folder = Annotated[
    Path, typer.Argument(metavar="DIR", help="The results of run, plan, validate or compare.")
]
Figures = Annotated[
    list[str] | None,
    typer.Option(metavar="FORMATS", help="Also save each figure in DIR/figures: svg,pdf,png."),
]


def report(folder: Folder, figures: Figures = None) -> None:
    """Write report.html again from stored results."""
    from relight.reporting import writing

    with working("Writing the report"):
        page = writing.report(folder, figures=figures or ())
    stdout.print(f"Report   {page}", soft_wrap=True)
    if figures:
        stdout.print(f"Figures  {page.with_name(writing.FIGURES)}", soft_wrap=True)
