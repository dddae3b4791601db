"""Relight's own network file, which holds a `Network` exactly. A run's folder has one."""

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config

from scenarios.errors import InputError
from scenarios.model.network import Load, Network, Switch
from scenarios.reading.notes import FileNotes
from scenarios.reading.text.problems import Problems

MARK = "relight_network"
_LEFT_OUT: dict[str, dict[str, object]] = {
    "switches": {"trips": Switch.trips},
    "loads": {"shedding": Load.shedding, "operating_s": Load.operating_s},
}
"""The defaults of rules that a scenario opts into, which most networks never use."""


@with_config(ConfigDict(allow_inf_nan=False))
@dataclass(frozen=True)
class _File:
    format: Literal[1]
    relight_network: Network
    warnings: tuple[str, ...] = ()
    notes: FileNotes | None = None


def write_saved_network(
    path: Path, network: Network, warnings: tuple[str, ...], notes: FileNotes | None = None
) -> None:
    """Write a network with one element to a line, so that the file can be read and compared.

    A network as read takes its `notes` along. That of a scenario has no more use for them.
    """
    parts = []
    for key, value in asdict(network).items():
        if value and isinstance(value, tuple) and isinstance(value[0], dict):
            rows = ",\n".join(f"  {_dumps(_written(key, element))}" for element in value)
            parts.append(f'"{key}": [\n{rows}\n]')
        else:
            parts.append(f'"{key}": {_dumps(value)}')
    body = ",\n".join(parts)
    noted = f',\n"notes": {_dumps(asdict(notes))}' if notes else ""
    text = f'{{"format": 1, "{MARK}": {{\n{body}\n}},\n"warnings": {_dumps(warnings)}{noted}}}\n'
    path.write_text(text, encoding="utf-8")


def _written(kind: str, element: dict[str, Any]) -> dict[str, Any]:
    """The fields to write. Infinity, which JSON lacks, an angle of 0 and no alias are defaults."""
    return {
        key: value
        for key, value in element.items()
        if value is not None
        and value != math.inf
        and value != _LEFT_OUT.get(kind, {}).get(key)
        and (value or not key.endswith(("_degree", "aliases")))
    }


def _dumps(value: object) -> str:
    def plain(other: Any) -> object:
        return repr(complex(other)) if isinstance(other, complex) else other.item()

    return json.dumps(value, ensure_ascii=False, default=plain)


def read_saved_network(data: object, name: str, problems: Problems) -> Network:
    try:
        saved = TypeAdapter(_File).validate_python(data)
    except ValidationError as error:
        found = [(".".join(map(str, each["loc"])), each["msg"]) for each in error.errors()]
        raise InputError(*(f"{name}, {place}: {text}." for place, text in found)) from None
    for warning in saved.warnings:
        problems.warn(warning)
    network, problems.notes = saved.relight_network, saved.notes or FileNotes()
    if network.pandapower_json is not None:
        from scenarios.reading.networks.pandapower.screen import screen_json

        screen_json(network.pandapower_json, name)
    return network
