"""The errors that a solve without an answer raises."""


class SolverError(RuntimeError):
    """The input is sound, but the solver gave no plan."""


class LimitReachedError(SolverError):
    """A solver came to its limit before it had any solution."""

    def __init__(self, message: str, bound: float = 0.0) -> None:
        super().__init__(message)
        self.bound = bound


class StalledError(SolverError):
    """A solver made no more progress on a program that may well have a solution."""
