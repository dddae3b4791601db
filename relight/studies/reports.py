"""The report that a study leaves beside its stored results."""

import logging
from pathlib import Path

from relight.results.run_result import RunResult

log = logging.getLogger(__name__)


def add_report(folder: Path, run: RunResult | None = None) -> Path | None:
    """Write report.html beside stored results. A failure is logged, as the results are safe.

    `run` is what the folder holds, which then need not be read back.
    """
    try:
        from relight.reporting.writing import write_report  # matplotlib is slow to import.

        return write_report(folder, run=run)
    except Exception as error:
        log.warning(
            "The results are in %s, but their report failed: %s: %s",
            folder,
            type(error).__name__,
            error,
        )
        return None
