"""The error that a solve without an answer raises."""

NO_PLAN = (
    "no configuration keeps the voltages and currents within their limits, even with load shed: "
    "check the substation voltages, transformer taps and shunts against the limits"
)


class SolverError(RuntimeError):
    """The input is sound, but the solver gave no plan."""


class LimitReachedError(SolverError):
    """A solver came to its limit before it had any solution."""

    def __init__(self, message: str, bound: float = 0.0) -> None:
        super().__init__(message)
        self.bound = bound


class PlanOutdatedError(SolverError):
    """The plan cannot be followed from the present state."""
