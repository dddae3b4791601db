"""Reports, figures and the live view."""

from relight.reporting.writing import figures, report

__all__ = ["figures", "report"]
