"""Switching operations from their order to their end: who works them, and when each falls due."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from controllers.interface.commands import CloseSwitch, OpenSwitch, SwitchLoad
from scenarios.model.case import Case
from scenarios.model.crews import JobKey
from simulators.instants import after, instant
from simulators.state import CrewState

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
    is_manual: bool
    operating_s: float
    earliest_s: float
    """When it could start, if nothing else were being worked."""
    start_s: float = math.inf
    """When the control room takes it up, if it has to wait for its turn."""
    due_s: float = math.inf
    crew: str | None = None
    """The crew that has been sent to it."""

    @property
    def by(self) -> str:
        """Who works it."""
        return (self.crew or "crew") if self.is_manual else "control room"

    @property
    def at_s(self) -> float:
        """The time before which it must not end."""
        return float(self.command.at_s or 0)


class Operations:
    """The operations under way. They run side by side, unless they wait for a turn or a crew."""

    def __init__(self, case: Case) -> None:
        self._is_stepwise, self._has_crews = case.switching == "stepwise", bool(case.crews)
        self.on_job: Mapping[JobKey, tuple[str, CrewState]] = {}
        """The name and state of the crew that reaches each job first."""
        self._pending: dict[Target, Operation] = {}
        self._last_turn_ended_s = -1.0

    @property
    def due_s(self) -> dict[Target, float]:
        """When each operation will end, as of the latest `take_due`."""
        return {target: operation.due_s for target, operation in self._pending.items()}

    @property
    def for_crews(self) -> list[Operation]:
        """The operations that need a crew, in the order given."""
        return list(filter(self._needs_crew, self._pending.values()))

    @property
    def working(self) -> set[str]:
        """The crews that are on site at an operation."""
        jobs = (self.on_job.get(("switch", each.target.name)) for each in self.for_crews)
        return {name for name, crew in filter(None, jobs) if crew.on_site}

    def unstaffed(self, time_s: float) -> tuple[str, ...]:
        """Name the switches that no crew has been sent to, by `at_s` and then as ordered."""
        waiting = (operation for operation in self.for_crews if operation.crew is None)
        return tuple(x.target.name for x in sorted(waiting, key=lambda x: max(x.at_s, time_s)))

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
        if self._needs_crew(operation):
            return under_way is None or max(under_way.at_s, time_s) != max(operation.at_s, time_s)
        ready_s = operation.earliest_s + operation.operating_s
        operation.due_s = instant(max(ready_s, time_s, operation.at_s))
        return under_way is None or under_way.due_s != operation.due_s

    def take_due(self, time_s: float) -> list[Operation]:
        """Hand over what ends by now: openings first, then closings in the order given."""
        self._schedule(time_s)
        self._staff(time_s)
        due = [operation for operation in self._pending.values() if operation.due_s <= time_s]
        for operation in due:
            del self._pending[operation.target]
            if self._takes_turns(operation):
                self._last_turn_ended_s = time_s
        return sorted(due, key=lambda operation: operation.closes)

    def _takes_turns(self, operation: Operation) -> bool:
        return self._is_stepwise and not operation.is_manual

    def _needs_crew(self, operation: Operation) -> bool:
        return self._has_crews and operation.is_manual

    def _staff(self, time_s: float) -> None:
        """Time each manual operation from when both its order and its crew are there."""
        for operation in self.for_crews:
            operation.crew, crew = self.on_job.get(("switch", operation.target.name), (None, None))
            operation.due_s = math.inf
            if crew is not None and crew.arrival_s < math.inf:
                start_s = max(crew.arrival_s, operation.earliest_s)
                end_s = instant(max(start_s + operation.operating_s, operation.at_s, time_s))
                # A crew works one switch at a time, even if that takes no time.
                operation.due_s = max(end_s, after(start_s))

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
