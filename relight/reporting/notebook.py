"""Results as a notebook shows them: the top of their report, without any script."""

from relight.reporting.charts.frame import house_style
from relight.reporting.pages.comparison import comparison_digest
from relight.reporting.pages.html import fragment
from relight.reporting.pages.parts import Page
from relight.reporting.pages.plan import plan_digest
from relight.reporting.pages.run import run_digest
from relight.reporting.pages.validation import validation_digest
from relight.results.comparison import Comparison
from relight.results.plan_result import PlanResult
from relight.results.run_result import RunResult
from relight.results.stored_plan import as_stored
from relight.results.validation import Validation


def result_html(result: object) -> str:
    """Return the HTML of a run, a plan, a validation or a comparison."""
    with house_style():
        return fragment(_digest(result))


def _digest(result: object) -> Page:
    match result:
        case RunResult():
            return run_digest(result)
        case PlanResult():
            return plan_digest(as_stored(result))
        case Validation():
            return validation_digest(result)
        case Comparison():
            return comparison_digest(result)
    raise TypeError(f"{type(result).__name__} is not a result")
