"""What can keep load dark."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from relight.reporting.wording import some

FULL = 0.98
"""The share of its rating at which a line, converter or store has no more to give."""
VOLTAGE_MARGIN_PU = 0.002


class Cause(Enum):
    NO_PATH = "No path"
    FOLLOWERS = "Only following sources"
    REPAIR = "Waiting for a repair"
    START = "Engine starting"
    SWITCH = "Waiting for a switch"
    FAULT = "Fault not yet isolated"
    TRIPPED = "Tripped breaker"
    LINE = "Line limit"
    VOLTAGE = "Voltage"
    CONVERTER = "Converter rating"
    ENGINE = "Generator rating"
    ENERGY = "Stored energy"
    FUEL = "Out of fuel"
    TOO_LARGE = "Too large to pick up"
    CHOICE = "Controller's choice"


class Reason(NamedTuple):
    cause: Cause
    element: str = ""
    """The switch, branch, bus, terminal, truck, unit, fault or limit that stood in the way."""
    until: str = ""
    """A switch that is being operated, and that will ease this limit."""
    repair: str = ""
    """The faults whose repair would let a substation supply the bus."""


def culprits(reasons: Sequence[Reason]) -> str:
    """Name the elements behind the reasons of one cause, as in "branch 7, 9, until T3 acts"."""
    worst, elements = reasons[0], some([*dict.fromkeys(x.element for x in reasons if x.element)])
    kind = {Cause.LINE: "branch ", Cause.VOLTAGE: "bus "}.get(worst.cause, "")
    parts = [
        elements and kind + elements,
        elements and worst.until and f"until {worst.until} acts",
        worst.repair and f"until the repair of {worst.repair}",
    ]
    return ", ".join(filter(None, parts))
