"""The error that a solve without an answer raises."""

NO_PLAN = (
    "no configuration keeps the voltages and currents within their limits, even with load shed: "
    "check the substation voltages, transformer taps and shunts against the limits"
)


class SolverError(RuntimeError):
    """The input is sound, but the solver gave no plan."""


class PlanOutdatedError(SolverError):
    """The plan cannot be followed from the present state."""
