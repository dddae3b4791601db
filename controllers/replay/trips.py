"""Tells when a trip has latched. A command that first followed it must wait, or may avert it."""

from collections.abc import Iterable

from controllers.interface.commands import Command, SetTerminal, SetUnit
from controllers.interface.observation import Observation
from scenarios.model.devices import terminal_name

TICK_S = 1e-3
"""The step of the world's clock, after which a trip that has not come is no longer awaited."""


class TripWatch:
    """A source reads as off already in the call that could avert its trip, so that takes two."""

    def __init__(self) -> None:
        self._stopped_s: dict[str, float] = {}
        """When each terminal or unit was last seen off, and left so."""

    def is_awaited(self, name: str, time_s: float, observation: Observation) -> bool:
        """Say whether this switch or source, if any, has yet to trip at the present `time_s`."""
        if not name or time_s != observation.time_s:
            return False
        if name in observation.switches:
            return not observation.switches[name].tripped
        return observation.causes != {"trip"} or self._stopped_s.get(name) != time_s

    def note(self, observation: Observation, answer: Iterable[Command]) -> None:
        """Take in a call and what was answered to it."""
        modes = {terminal_name(*key): each.mode for key, each in observation.terminals.items()}
        modes |= {name: each.mode for name, each in observation.units.items()}
        self._stopped_s |= {x: observation.time_s for x, mode in modes.items() if mode == "off"}
        for command in answer:
            if isinstance(command, SetTerminal):
                self._stopped_s.pop(terminal_name(str(command.sop), str(command.bus)), None)
            elif isinstance(command, SetUnit):
                self._stopped_s.pop(str(command.unit), None)
