"""What can keep load dark."""

from dataclasses import dataclass
from enum import Enum

FULL = 0.98
"""The share of its rating at which a line, converter or store has no more to give."""
VOLTAGE_MARGIN_PU = 0.002


class Cause(Enum):
    NO_PATH = "No path"
    SWITCH = "Waiting for a switch"
    FAULT = "Fault not yet isolated"
    TRIPPED = "Tripped breaker"
    LINE = "Line limit"
    VOLTAGE = "Voltage"
    CONVERTER = "Converter rating"
    ENERGY = "Stored energy"
    TOO_LARGE = "Too large to pick up"
    CHOICE = "Controller's choice"


@dataclass(frozen=True)
class Reason:
    cause: Cause
    element: str = ""
    """The switch, branch, bus, terminal, truck or limit that stood in the way."""
    until: str = ""
    """A switch that is being operated, and that will ease this limit."""
