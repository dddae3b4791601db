"""A first scenario for a user's network."""

import logging
import os
from pathlib import Path
from typing import Any

from relight.studies.check import check_network, native_warnings
from relight.studies.new.choices import choose
from relight.studies.new.text import SCHEMA_FILE, scenario_text
from scenarios.errors import InputError
from scenarios.loading import SCENARIO_FILE, load_network
from scenarios.reading.networks.formats import SAMPLE_PREFIXES
from scenarios.reading.networks.saved_network import write_saved_network
from scenarios.reading.notes import without_stand_ins
from scenarios.reading.schema.json_schema import schema_text
from scenarios.reading.text.problems import Problems, unused_name

log = logging.getLogger(__name__)


def new(network: Any, *, out: str | Path) -> Path:
    """Write a commented scenario.yaml that runs as it is into the folder `out`. Returns its path.

    `network` is a file, a folder of tables, `pandapower:NAME`, `simbench:CODE` or a pandapowerNet.
    The scenario refers to a file where it is, and a pandapowerNet is saved beside it.
    """
    folder = Path(out).expanduser()
    path = folder / SCENARIO_FILE
    if os.path.lexists(path):
        raise InputError(f"{path} already exists. Name another folder, or delete that file.")
    grid, warnings = load_network(network, problems := Problems())
    try:
        choices = choose(without_stand_ins(grid, problems.notes))
    except InputError:
        # If the network as read has no solution either, this says whether its own tool has one.
        check_network(grid, native=problems.native)
        raise
    for warning in native_warnings(grid, problems.native):
        log.warning("%s", warning)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if isinstance(network, str | Path):
            source = _reference_to(str(network), folder)
        else:
            source = unused_name("network", {each.stem for each in folder.iterdir()}) + ".json"
            write_saved_network(folder / source, grid, warnings, problems.notes)
        if not os.path.lexists(folder / SCHEMA_FILE):
            (folder / SCHEMA_FILE).write_text(schema_text(), encoding="utf-8")
        text = scenario_text(folder.resolve().name, source, choices, problems.notes)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Name another.") from None
    return path


def _reference_to(source: str, folder: Path) -> str:
    if source.lower().startswith(SAMPLE_PREFIXES):
        return source
    target = Path(source).expanduser().resolve()
    if target.anchor != folder.resolve().anchor:  # Another drive, on Windows.
        return target.as_posix()
    return Path(os.path.relpath(target, folder.resolve())).as_posix()
