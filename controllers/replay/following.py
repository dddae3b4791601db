"""Gives the commands that bring about each row of an order at the row's own time."""

import logging
import math
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import astuple
from itertools import takewhile

from controllers.interface.commands import (
    CloseSwitch,
    Command,
    OpenSwitch,
    SendCrew,
    SetUnit,
    SwitchLoad,
    WakeAt,
)
from controllers.interface.observation import Observation
from controllers.replay.order_file import Move, Setting
from controllers.replay.trips import TICK_S, TripWatch
from scenarios.model.case import Case
from scenarios.model.crews import JobKey

log = logging.getLogger(__name__)


class OrderFollower:
    """Orders each operation ahead, for its time, and gives each setting when its time has come."""

    def __init__(self, case: Case, moves: Sequence[Move], settings: Sequence[Setting]) -> None:
        self._case, self._settings = case, deque(settings)
        self._moves = list(_timed_commands(case, moves))
        self._ordered: set[Move] = set()
        self._alarms_s: set[float] = set()
        self._trips = TripWatch()
        self._has_warned = False

    def act(self, observation: Observation) -> list[Command]:
        settings = list(self._due_settings(observation))
        jobs = {name: crew.job for name, crew in observation.crews.items()}
        jobs |= {str(each.crew): each.job for each in settings if isinstance(each, SendCrew)}
        self._trips.note(observation, settings)
        return [*self._operations(observation, set(jobs.values())), *settings]

    def _due_settings(self, observation: Observation) -> Iterator[Command]:
        """Give what is due. What follows a trip waits for it, as it might otherwise avert it."""
        settings, now_s = self._settings, observation.time_s
        sent = set()
        while settings and settings[0].time_s <= now_s:
            time_s, trip, command = settings[0]
            if self._trips.is_awaited(trip, time_s, observation):
                yield from self._alarm(now_s + TICK_S)
                return
            if isinstance(command, SendCrew | SetUnit):
                whom = type(command), astuple(command)[0]
                if whom in sent:  # The world must see a job that takes no time, or a restart.
                    yield WakeAt(now_s)
                    return
                sent.add(whom)
            settings.popleft()
            yield command
        if settings:
            yield from self._alarm(settings[0].time_s)

    def _operations(
        self, observation: Observation, staffed: Collection[JobKey | None]
    ) -> Iterator[Command]:
        """Order the next operation of each element, once that has something to do."""
        outstanding, busy = [], set()
        for move, command in self._moves:
            if (move.is_load, move.element) not in busy:
                readings = observation.load_switches if move.is_load else observation.switches
                reading = readings[move.element]
                if self._awaits_its_crew(move, staffed):
                    if move in self._ordered:  # Or the world would send whichever crew is idle.
                        self._ordered.remove(move)
                        yield (CloseSwitch if reading.closed else OpenSwitch)(move.element)
                elif move in self._ordered:
                    if reading.due_s is None:
                        continue
                    self._warn_if_late(move, reading.due_s, observation.time_s)
                elif reading.closed != move.closes:
                    self._ordered.add(move)
                    yield command
                    if self._needs_crew(move):
                        yield from self._alarm(move.time_s)
                elif move.time_s < observation.time_s:
                    continue
                else:  # A fault or a trip may yet open the switch that this row closes.
                    yield from self._alarm(move.time_s + TICK_S)
            busy.add((move.is_load, move.element))
            outstanding.append((move, command))
        self._moves = outstanding

    def _alarm(self, time_s: float) -> Iterator[Command]:
        if time_s not in self._alarms_s:
            self._alarms_s.add(time_s)
            yield WakeAt(time_s)

    def _needs_crew(self, move: Move) -> bool:
        switches = self._case.network.switch_by_name
        return bool(self._case.crews) and not move.is_load and switches[move.element].is_manual

    def _awaits_its_crew(self, move: Move, staffed: Collection[JobKey | None]) -> bool:
        """Say whether no crew is on a manual operation, and a row will yet send one in time."""
        job = "switch", move.element
        if not self._needs_crew(move) or job in staffed:
            return False
        sooner = takewhile(lambda setting: setting.time_s < move.time_s, self._settings)
        return any(isinstance(x.command, SendCrew) and x.command.job == job for x in sooner)

    def _warn_if_late(self, move: Move, due_s: float, now_s: float) -> None:
        # Until its time has come, a nearer crew or a cleared road can still save an operation.
        is_sure = now_s >= move.time_s or not self._needs_crew(move)
        if due_s > move.time_s + TICK_S and is_sure and not self._has_warned:
            self._has_warned, clock = True, self._case.clock
            log.warning(
                "%s: %s cannot have moved by %s, as operations take time. It moves %s, while "
                "caps and set-points keep their times. Later rows may be late too.",
                *(move.where, move.element, clock(move.time_s)),
                f"at {clock(due_s)}" if due_s < math.inf else "once a crew can get to it",
            )


def _timed_commands(case: Case, moves: Sequence[Move]) -> Iterator[tuple[Move, Command]]:
    """Make each move's command. A stepwise control room starts none before the row above it."""
    load_s = {load.name: load.operating_s for load in case.network.loads}
    started_s = 0.0
    for move in moves:
        switch = None if move.is_load else case.network.switch_by_name[move.element]
        at_s, operating_s = move.time_s, switch.operating_s if switch else load_s[move.element]
        if case.switching == "stepwise" and not (switch and switch.is_manual):
            at_s = max(at_s, round(started_s + operating_s, 6))
            started_s = at_s - operating_s
        if switch is None:
            yield move, SwitchLoad(move.element, move.closes, at_s)
        else:
            yield move, (CloseSwitch if move.closes else OpenSwitch)(move.element, at_s)
