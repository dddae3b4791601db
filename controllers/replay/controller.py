"""Commands that were written down beforehand."""

import logging
from collections import deque
from pathlib import Path

from controllers.interface.base import Controller
from controllers.interface.commands import Command, WakeAt
from controllers.interface.observation import Observation
from controllers.replay.command_log import (
    COMMANDS_FILE,
    TimedCommands,
    read_commands,
    recorded_seed,
)
from controllers.replay.following import OrderFollower
from controllers.replay.order_file import ORDER_FILE, is_order, read_order
from controllers.replay.schedule import COLUMNS, read_schedule
from controllers.replay.trips import TICK_S, TripWatch
from scenarios.errors import InputError
from scenarios.model.case import Case
from scenarios.reading.text.problems import Problems
from scenarios.reading.text.tables import read_table

log = logging.getLogger(__name__)


class Replay(Controller):
    """Follows an order or a schedule (CSV or xlsx), or repeats the run in a result folder."""

    def __init__(self, *, file: str | Path) -> None:
        path = Path(file).expanduser()
        if path.is_dir():
            is_plan = (path / ORDER_FILE).is_file() and not (path / COMMANDS_FILE).is_file()
            path /= ORDER_FILE if is_plan else COMMANDS_FILE
        self._path = path
        if not self._path.is_file():
            raise InputError(
                f"controller replay finds no file {path}. "
                "Name an order, a schedule or a run's folder."
            )

    def reset(self, case: Case, seed: int) -> None:
        self._source = self._read(case)
        if (first_seed := recorded_seed(self._path)) not in (None, seed):
            log.warning(
                "These commands were given under seed %s, and meet other weather under seed %s. "
                "To reproduce their run, add --seed %s.",
                *(first_seed, seed, first_seed),
            )

    def act(self, observation: Observation) -> list[Command]:
        return self._source.act(observation)

    def _read(self, case: Case) -> "_Answers | OrderFollower":
        if self._path.suffix == Path(COMMANDS_FILE).suffix:
            return _Answers(read_commands(self._path))
        problems = Problems()
        source: _Answers | OrderFollower
        with problems.reported():
            table = read_table(self._path, COLUMNS, problems)
            if is_order(table):
                source = OrderFollower(case, *read_order(table, case, problems))
            else:
                source = _Answers(read_schedule(table, case, problems))
        for warning in problems.warnings:
            log.warning("%s", warning)
        return source


class _Answers:
    """Gives commands at the times at which they are to arrive."""

    def __init__(self, answers: list[TimedCommands]) -> None:
        self._answers = deque(answers)
        self._alarm_s: float | None = None
        self._trips = TripWatch()

    def act(self, observation: Observation) -> list[Command]:
        """Give one answer a call, so that the grid settles between two as it first did."""
        commands: list[Command] = []
        if self._answers and self._due_s(observation) <= observation.time_s:
            commands += self._answers.popleft().commands
            self._alarm_s = None
        if self._answers and self._alarm_s != (due_s := self._due_s(observation)):
            self._alarm_s = due_s
            commands.append(WakeAt(due_s))
        self._trips.note(observation, commands)
        return commands

    def _due_s(self, observation: Observation) -> float:
        """Find when the next answer is due at the latest. Its trip makes it due at once."""
        time_s, _, trip = self._answers[0]
        return time_s + TICK_S * self._trips.is_awaited(trip, time_s, observation)
