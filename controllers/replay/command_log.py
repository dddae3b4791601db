"""A run's commands on file, from which `replay` runs it again.

The first line is `{"format": 1}`. Each further line is one answer of the controller, with the time
at which it reached the world. Answers stay apart because the grid settles between them. One that
came after a trip had latched at its instant names what tripped, as `after_trip`.
"""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from controllers.interface.codec import decode_command, encode_command, is_portable
from controllers.interface.commands import Command
from controllers.replay.order_file import ORDER_FILE
from scenarios.errors import InputError

COMMANDS_FILE = "commands.jsonl"
_HEADER = {"format": 1}


class TimedCommands(NamedTuple):
    """Commands that arrived together."""

    time_s: float
    commands: Sequence[Command]
    after_trip: str = ""
    """The switch, terminal or unit that tripped last before them at their instant, if any."""


def write_commands(folder: Path, answers: Iterable[TimedCommands]) -> Path:
    lines: list[object] = [_HEADER]
    for time_s, commands, after_trip in answers:
        if encoded := [encode_command(each) for each in commands if is_portable(each)]:
            trip = {"after_trip": after_trip} if after_trip else {}
            lines.append({"time_s": float(time_s), **trip, "commands": encoded})
    path = folder / COMMANDS_FILE
    path.write_text("".join(f"{json.dumps(line)}\n" for line in lines), encoding="utf-8")
    return path


def read_commands(path: Path) -> list[TimedCommands]:
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
        is_ours = bool(lines) and json.loads(lines[0]) == _HEADER
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError:
        is_ours = False
    if not is_ours:
        raise InputError(f"{path}: not a run's commands, which begin with {json.dumps(_HEADER)}")
    numbered = enumerate(lines[1:], start=2)
    return [_answer(line, f"{path}, line {number}") for number, line in numbered if line.strip()]


def recorded_seed(path: Path) -> int | None:
    """The seed of the run that wrote these commands, if its summary is still beside them."""
    if path.name in (COMMANDS_FILE, ORDER_FILE):
        with suppress(OSError, ValueError, KeyError, TypeError):
            return int(json.loads(path.with_name("summary.json").read_bytes())["seed"])
    return None


def _answer(line: str, where: str) -> TimedCommands:
    try:
        data = json.loads(line)
        time_s, commands = float(data["time_s"]), list(map(decode_command, data["commands"]))
        return TimedCommands(time_s, commands, str(data.get("after_trip", "")))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f'{where}: expected {{"time_s": ..., "commands": [...]}}') from None
