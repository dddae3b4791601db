"""The JSON files of a result folder, each stamped with the format it follows."""

import json
import math
import os
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from scenarios.errors import InputError

Kind = TypeVar("Kind")

FORMAT = 1
_LIBRARIES = ("relight", "mosaik", "pandapower", "simpy", "ortools", "clarabel", "numpy")


def write_document(path: str | Path, content: Mapping[str, object]) -> None:
    """Write strict JSON: a number that is not finite becomes null."""
    document = plain({"format": FORMAT, **content})
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
    # A file name that is not UTF-8 holds lone surrogates. Their escapes are valid JSON.
    Path(path).write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def read_document(path: str | Path) -> dict[str, Any]:
    """Read what `write_document` wrote, in this release or an earlier one."""
    try:
        document = json.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: cannot read this file: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{path}: this is not valid JSON: {error}") from error
    written_as = document.get("format") if isinstance(document, dict) else None
    if not isinstance(written_as, int):
        raise InputError(f"{path}: this is not a result of Relight, as it names no format.")
    if written_as > FORMAT:
        raise InputError(
            f"{path}: these results have format {written_as}, and this Relight reads up to "
            f"format {FORMAT}. Upgrade Relight to open them."
        )
    return document


def validated(kind: type[Kind], document: object, path: Path) -> Kind:
    """Turn a document into a dataclass, or say which of its keys are wrong."""
    from pydantic import TypeAdapter, ValidationError

    try:
        return TypeAdapter(kind).validate_python(document)
    except ValidationError as error:
        problems = (
            f"{path}: {'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors()
        )
        raise InputError(*problems) from error


def plain(value: object) -> Any:
    """Convert a value to what JSON can hold. Any other object is described by its repr."""
    match value:
        case np.generic() | np.ndarray():
            return plain(value.tolist())
        case float():
            return value if math.isfinite(value) else None
        case None | int() | str():
            return value
        case Mapping():
            return {str(key): plain(item) for key, item in value.items()}
        case list() | tuple():
            return [plain(item) for item in value]
        case set() | frozenset():
            return [plain(item) for item in sorted(value, key=str)]
        case os.PathLike():
            return os.fspath(value)
    return repr(value)


def versions() -> dict[str, str]:
    """The versions of Python and of the libraries that a result's figures depend on."""
    return {"python": platform.python_version()} | {name: _version(name) for name in _LIBRARIES}


@cache
def _version(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "unknown"
