"""Faults, and the things that may happen during a study without notice."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Fault:
    """A fault on one element of the network."""

    kind: Literal["bus", "branch"]
    """Whether it is on a `bus` or a `branch`."""
    element: str
    """The name of that bus or branch."""
    repair_s: float | None = field(default=None, compare=False)
    """How long its repair takes. None means that only an event can repair it."""


@dataclass(frozen=True)
class FaultOccurs:
    """A further fault occurs, and is isolated at once."""

    time_s: float
    """Seconds from the start of the outage."""
    fault: Fault
    """Where the fault is."""


@dataclass(frozen=True)
class FaultRepaired:
    """A fault is repaired."""

    time_s: float
    """Seconds from the start of the outage."""
    fault: Fault
    """Where the fault is."""


@dataclass(frozen=True)
class SwitchSticks:
    """From now on the switch does not move. Nobody knows until an operation on it falls due."""

    time_s: float
    """Seconds from the start of the outage."""
    switch: str
    """The switch's name."""


@dataclass(frozen=True)
class SopBreaks:
    """An SOP stops for good."""

    time_s: float
    """Seconds from the start of the outage."""
    sop: str
    """The SOP's name."""


@dataclass(frozen=True)
class TruckBreaks:
    """The truck stays where it is and exchanges no more power."""

    time_s: float
    """Seconds from the start of the outage."""
    truck: str
    """The truck's name."""


@dataclass(frozen=True)
class RoadChanges:
    """Driving these links now takes `factor` times as long. Infinity closes them, 1 clears them."""

    time_s: float
    """Seconds from the start of the outage."""
    links: tuple[tuple[str, str], ...]
    """The links, each as (start, end)."""
    factor: float
    """Multiplies their usual driving times."""


Event = FaultOccurs | FaultRepaired | SwitchSticks | SopBreaks | TruckBreaks | RoadChanges
