"""Switching operations from their order to their end: who works them, and when each falls due."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from controllers.interface.commands import CloseSwitch, OpenSwitch, SwitchLoad
from scenarios.model.case import Switching
from simulators.instants import after, instant
from simulators.log import Actor

SwitchCommand = OpenSwitch | CloseSwitch | SwitchLoad


class Target(NamedTuple):
    """What an operation moves: a switch on a branch, or that of a `whole` load."""

    kind: Literal["switch", "load"]
    name: str


@dataclass
class Operation:
    """An order that has not yet been carried out."""

    command: SwitchCommand
    target: Target
    closes: bool
    by: Actor
    operating_s: float
    earliest_s: float
    """When it could start, if nothing else were being worked."""
    start_s: float = math.inf
    """When the control room takes it up, if it has to wait for its turn."""
    due_s: float = math.inf

    @property
    def at_s(self) -> float:
        """The time before which it must not end."""
        return float(self.command.at_s or 0)


class Operations:
    """The operations under way. They run side by side, but for a stepwise control room's."""

    def __init__(self, switching: Switching) -> None:
        self._is_stepwise = switching == "stepwise"
        self._pending: dict[Target, Operation] = {}
        self._last_turn_ended_s = -1.0

    @property
    def due_s(self) -> dict[Target, float]:
        """When each operation will end, as of the latest `take_due`."""
        return {target: operation.due_s for target, operation in self._pending.items()}

    def cancel(self, target: Target) -> bool:
        """Drop the operation on a target, and say whether there was one."""
        return self._pending.pop(target, None) is not None

    def order(self, operation: Operation) -> bool:
        """Take an order, which is given at its `earliest_s`. Say whether it changes anything."""
        under_way = self._pending.get(operation.target)
        self._pending[operation.target] = operation
        if self._takes_turns(operation):
            return _queue(operation, under_way)
        time_s = operation.earliest_s
        # Repeating an order does not send the crew back to its depot.
        operation.earliest_s = under_way.earliest_s if under_way else time_s
        ready_s = operation.earliest_s + operation.operating_s
        operation.due_s = instant(max(ready_s, time_s, operation.at_s))
        return under_way is None or under_way.due_s != operation.due_s

    def take_due(self, time_s: float) -> list[Operation]:
        """Hand over what ends by now: openings first, then closings in the order given."""
        self._schedule(time_s)
        due = [operation for operation in self._pending.values() if operation.due_s <= time_s]
        for operation in due:
            del self._pending[operation.target]
            if self._takes_turns(operation):
                self._last_turn_ended_s = time_s
        return sorted(due, key=lambda operation: operation.closes)

    def _takes_turns(self, operation: Operation) -> bool:
        return self._is_stepwise and operation.by == "control room"

    def _schedule(self, time_s: float) -> None:
        """Give the control room's operations their turns. One that has begun goes on."""
        queue = filter(self._takes_turns, self._pending.values())
        ended_s = self._last_turn_ended_s
        for operation in sorted(queue, key=lambda operation: operation.earliest_s):
            if operation.start_s >= time_s:
                operation.start_s = max(time_s, ended_s, operation.earliest_s)
            if math.isfinite(ended_s):
                # Even an operation that takes no time gets a state of its own.
                ended_s = max(instant(operation.start_s + operation.operating_s), after(ended_s))
            operation.due_s = ended_s


def _queue(operation: Operation, under_way: Operation | None) -> bool:
    """Set when an order could start, and say whether that is new. A repeated one keeps its turn."""
    time_s = operation.earliest_s
    # Rounding must not decide a tie.
    operation.earliest_s = max(time_s, round(operation.at_s - operation.operating_s, 6))
    if under_way is None:
        return True
    goes_on = under_way.start_s < time_s and operation.at_s <= under_way.due_s
    if goes_on or operation.earliest_s == max(time_s, under_way.earliest_s):
        operation.earliest_s, operation.start_s = under_way.earliest_s, under_way.start_s
        operation.due_s = under_way.due_s
        return False
    return True
