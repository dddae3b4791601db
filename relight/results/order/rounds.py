"""The rounds of an instant. A trip that latches ends one, and the controller may answer it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import cast

from controllers.interface.commands import Command
from relight.results.events import movement
from scenarios.model.case import Case
from simulators.log import LogEntry
from simulators.records.recording import Received, Recording
from simulators.state import Frame
from simulators.wording import command_entry

_ERRANDS = ("drive", "send", "stop")


def accepted_at(recording: Recording) -> dict[float, list[Received]]:
    """Give the commands that the world took at each time."""
    received: dict[float, list[Received]] = defaultdict(list)
    for each in recording.commands:
        if each.accepted:
            received[each.time_s].append(each)
    return received


def trips_before(recording: Recording) -> dict[int, str]:
    """Name, for each answer that came after a trip of its instant, what had tripped last.

    Only the first answer to each trip is listed, since the others follow it anyway.
    """
    case, received = recording.scenario.case, accepted_at(recording)
    return {
        each.answer: events[-1].element
        for frame in recording.frames
        for (events, _), (_, later) in pairwise(rounds_of(case, frame, received[frame.time_s]))
        for each in later[:1]
    }


def rounds_of(
    case: Case, frame: Frame, received: Sequence[Received]
) -> Iterator[tuple[list[LogEntry], Sequence[Received]]]:
    """Part an instant's events and commands after each trip, as the trip came between them."""
    events: list[LogEntry] = []
    start = reached = 0
    for is_trip, run in groupby(frame.events, lambda each: movement(each) == "trip"):
        events += run
        if is_trip:
            # The traffic logs its commands first, so they are out of turn.
            for event in (x for x in events if x.kind == "command" and x.action not in _ERRANDS):
                commands = (cast(Command, each.command) for each in received[reached:])
                logged = (command_entry(frame.time_s, each, case) for each in commands)
                reached += next((at for at, x in enumerate(logged, start=1) if x == event), 0)
            answer = received[reached - 1].answer if reached else -1
            reached = sum(each.answer <= answer for each in received)
            yield events, received[start:reached]
            events, start = [], reached
    yield events, received[start:]
