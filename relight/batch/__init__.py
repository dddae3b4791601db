"""Many runs, compared: controllers by seeds, faults and swept values."""

from relight.batch.comparing import compare
from relight.batch.comparison import Comparison, load_comparison

__all__ = ["Comparison", "compare", "load_comparison"]
