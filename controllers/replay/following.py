"""Gives the commands that bring about each row of an order at the row's own time."""

import logging
from collections import deque
from collections.abc import Iterator, Sequence

from controllers.interface.commands import CloseSwitch, Command, OpenSwitch, SwitchLoad, WakeAt
from controllers.interface.observation import Observation
from controllers.replay.order_file import Move, Setting
from scenarios.model.case import Case
from scenarios.model.devices import terminal_name

log = logging.getLogger(__name__)

_TICK_S = 1e-3
"""The step of the world's clock."""


class OrderFollower:
    """Orders each operation ahead, for its time, and gives each setting when its time has come."""

    def __init__(self, case: Case, moves: Sequence[Move], settings: Sequence[Setting]) -> None:
        self._case, self._settings = case, deque(settings)
        self._moves = list(_timed_commands(case, moves))
        self._ordered: set[Move] = set()
        self._alarms_s: set[float] = set()
        self._stopped_s: dict[str, float] = {}
        """When each terminal was last seen off."""
        self._has_warned = False

    def act(self, observation: Observation) -> list[Command]:
        commands = [*self._operations(observation), *self._due_settings(observation)]
        for terminal, reading in observation.terminals.items():
            if reading.mode == "off":
                self._stopped_s[terminal_name(*terminal)] = observation.time_s
        return commands

    def _due_settings(self, observation: Observation) -> Iterator[Command]:
        """Give what is due. What follows a trip waits for it, as it might otherwise avert it."""
        settings, now_s = self._settings, observation.time_s
        while settings and settings[0].time_s <= now_s:
            time_s, trip, command = settings[0]
            if trip and time_s == now_s and not self._has_tripped(trip, observation):
                yield from self._alarm(now_s + _TICK_S)
                return
            settings.popleft()
            yield command
        if settings:
            yield from self._alarm(settings[0].time_s)

    def _has_tripped(self, name: str, observation: Observation) -> bool:
        if name in observation.switches:
            return observation.switches[name].tripped
        # A terminal reads as off already in the call that could still avert its trip.
        return observation.causes == {"trip"} and self._stopped_s.get(name) == observation.time_s

    def _operations(self, observation: Observation) -> Iterator[Command]:
        """Order the next operation of each element, once that has something to do."""
        outstanding, busy = [], set()
        for move, command in self._moves:
            if (move.is_load, move.element) not in busy:
                readings = observation.load_switches if move.is_load else observation.switches
                reading = readings[move.element]
                if move in self._ordered:
                    if reading.due_s is None:
                        continue
                    self._warn_if_late(move, reading.due_s)
                elif reading.closed != move.closes:
                    self._ordered.add(move)
                    yield command
                elif move.time_s < observation.time_s:
                    continue
                else:  # A fault or a trip may yet open the switch that this row closes.
                    yield from self._alarm(move.time_s + _TICK_S)
            busy.add((move.is_load, move.element))
            outstanding.append((move, command))
        self._moves = outstanding

    def _alarm(self, time_s: float) -> Iterator[Command]:
        if time_s not in self._alarms_s:
            self._alarms_s.add(time_s)
            yield WakeAt(time_s)

    def _warn_if_late(self, move: Move, due_s: float) -> None:
        if due_s > move.time_s + _TICK_S and not self._has_warned:
            self._has_warned = True
            log.warning(
                "%s: %s cannot have moved by %s, as operations take time. It moves at %s, while "
                "caps and set-points keep their times. Later rows may be late too.",
                *(move.where, move.element, self._case.clock(move.time_s), self._case.clock(due_s)),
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
