"""What can keep load dark."""

from dataclasses import dataclass
from enum import Enum


class Cause(Enum):
    NO_PATH = "No path"
    SWITCH = "Waiting for a switch"
    LINE = "Line limit"
    VOLTAGE = "Voltage"
    CONVERTER = "Converter rating"
    ENERGY = "Stored energy"
    CHOICE = "Controller's choice"


@dataclass(frozen=True)
class Reason:
    cause: Cause
    element: str = ""
    """The switch, branch, bus, terminal or truck that stood in the way."""
    until: str = ""
    """A switch that is being operated, and that will ease this limit."""
