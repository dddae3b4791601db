"""Everything that a run leaves behind."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import pandas as pd

from controllers.interface.commands import Prediction
from scenarios.model.case import Scenario
from simulators.records.accounting import Totals, account, cut_off_times_s
from simulators.records.tables import Tables, device_tables, tabulate
from simulators.state import Frame

__all__ = ["Call", "Frame", "Received", "Recording", "Status"]

Status = Literal["complete", "failed", "interrupted"]


@dataclass(frozen=True)
class Call:
    """One call of the controller's `act`."""

    time_s: float
    causes: frozenset[str]
    seconds: float
    """Wall-clock time spent on it."""
    answered_s: float | None
    """When its commands took effect. None if the run ended first."""
    late: bool = False
    """Whether a whole control interval passed without the answer."""


@dataclass(frozen=True)
class Received:
    """A command as it arrived. A refused one may be any object at all."""

    time_s: float
    command: object
    accepted: bool
    reason: str = ""
    answer: int = 0
    """The position in `Recording.calls` of the call that returned it."""


@dataclass(frozen=True, eq=False)
class Recording:
    """A run up to `end_s`, which falls short of the case's duration unless it is complete."""

    scenario: Scenario
    seed: int
    status: Status
    error: BaseException | None
    end_s: float
    frames: tuple[Frame, ...]
    calls: tuple[Call, ...] = ()
    commands: tuple[Received, ...] = ()
    lags_s: tuple[float, ...] = ()
    """In a paced run, the wall-clock seconds by which each tick began late."""
    seconds: float = 0.0

    @cached_property
    def cut_off_s(self) -> dict[str, float]:
        return cut_off_times_s(self.scenario)

    @cached_property
    def totals(self) -> Totals:
        return account(self.scenario.case, self.frames, self.end_s, self.cut_off_s)

    @cached_property
    def tables(self) -> Tables:
        return tabulate(self.scenario.case, self.frames, self.end_s)

    @cached_property
    def device_tables(self) -> dict[str, pd.DataFrame]:
        """The tables `generators`, `storage` and `crews`, where the case has such things."""
        return device_tables(self.scenario.case, self.frames, self.end_s)

    @property
    def predictions(self) -> tuple[tuple[float, Prediction], ...]:
        """Each prediction, after the time at which it arrived."""
        return tuple(
            (each.time_s, each.command)
            for each in self.commands
            if each.accepted and isinstance(each.command, Prediction)
        )

    @property
    def buses(self) -> pd.DataFrame:
        return self.tables.buses

    @property
    def branches(self) -> pd.DataFrame:
        return self.tables.branches

    @property
    def loads(self) -> pd.DataFrame:
        return self.tables.loads

    @property
    def sops(self) -> pd.DataFrame:
        return self.tables.sops

    @property
    def trucks(self) -> pd.DataFrame:
        return self.tables.trucks

    @property
    def events(self) -> pd.DataFrame:
        return self.tables.events
