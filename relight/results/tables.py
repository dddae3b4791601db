"""CSV files that are safe to open in a spreadsheet and read back exactly as they were written.

Text is always quoted and numbers never are, so a bus named 007 or NA stays text. An apostrophe
goes before text that a spreadsheet would take for a formula, and comes off again on reading.
"""

import io
import re
from collections.abc import Callable, Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scenarios.errors import InputError

# A spreadsheet set up for another locale also starts a cell after each of these separators.
_CELL_START = r"(\A|[;\t\r\n])"
_NEEDS_APOSTROPHE = re.compile(_CELL_START + r"(?='| *[=+\-@])(?![+-]\d+(?:\.\d+)?\Z)")
_ADDED_APOSTROPHE = re.compile(_CELL_START + "'")
_QUOTED_CELL = re.compile(r'"([^"]*(?:""[^"]*)*)"')
_TEXT_MARK = "\x01"
_ROWS_AT_ONCE = 100_000
_NUMERIC_KINDS = {"integer", "floating", "mixed-integer-float", "boolean"}


def table_names(result_class: Any) -> list[str]:
    """List the fields of a result's dataclass that hold a table. Each is a file of its folder."""
    return [each.name for each in fields(result_class) if each.type is pd.DataFrame]


def write_tables(result: object, names: Iterable[str], folder: Path) -> None:
    """Write each of these attributes of a result as the CSV file of its name."""
    for name in names:
        write_table(getattr(result, name), folder / f"{name}.csv")


def read_tables(names: Iterable[str], folder: Path) -> dict[str, pd.DataFrame]:
    """Read what `write_tables` wrote."""
    return {name: read_table(folder / f"{name}.csv") for name in names}


def write_table(table: pd.DataFrame, path: str | Path) -> None:
    """Write the table's columns, but not its index. A missing value is an empty cell."""
    header = [name if name.isidentifier() else _quote(name) for name in map(str, table.columns)]
    columns = [_cells(column) for _, column in table.items()]
    with Path(path).open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.write(",".join(header) + "\n")
        for start in range(0, len(table) if columns else 0, _ROWS_AT_ONCE):
            part = (column[start : start + _ROWS_AT_ONCE].tolist() for column in columns)
            file.write("\n".join(map(",".join, zip(*part, strict=True))) + "\n")


def read_table(path: str | Path) -> pd.DataFrame:
    """Read what `write_table` wrote. Missing text is None and a missing number is NaN."""
    try:
        content = Path(path).read_bytes().decode("utf-8-sig")
        if not content.strip():
            return pd.DataFrame()
        # pandas guesses types after it has dropped the quotes, so mark what they enclosed.
        pieces = _QUOTED_CELL.split(content)
        pieces[1::2] = map(_TEXT_MARK.__add__, pieces[1::2])
        table = pd.read_csv(
            io.StringIO('"'.join(pieces), newline=""),
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            float_precision="round_trip",
            low_memory=False,
        )
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else str(error).strip()
        raise InputError(f"{path}: cannot read this table: {reason}") from error
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            table[name] = pd.Series(_mapped(table[name].to_numpy(), _restore, None), dtype=object)
    return table.rename(columns=_restore)


def _cells(column: pd.Series) -> np.ndarray:
    values = column.to_numpy()
    if values.dtype == np.float64:
        # By their bits, since 0.0 equals -0.0.
        codes, distinct = pd.factorize(values.view(np.int64))
        cells = np.array(list(map(repr, distinct.view(np.float64).tolist())), dtype=object)[codes]
        cells[np.isnan(values)] = ""
        return cells
    kind = pd.api.types.infer_dtype(column, skipna=True)
    worded = str if kind in _NUMERIC_KINDS else lambda value: _quote(str(value))
    if kind in ("string", "boolean"):
        return _mapped(values, worded, "")
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return np.array(["" if missing else worded(value) for value, missing in pairs], dtype=object)


def _mapped(values: np.ndarray, function: Callable[[Any], object], missing: object) -> np.ndarray:
    """Apply a function once to each distinct value, as the same ones come back at every instant."""
    listed = values.tolist()
    results = {value: missing if pd.isna(value) else function(value) for value in set(listed)}
    return np.array(list(map(results.__getitem__, listed)), dtype=object)


def _quote(text: str) -> str:
    return '"' + _NEEDS_APOSTROPHE.sub(r"\1'", text).replace('"', '""') + '"'


def _restore(cell: object) -> object:
    if not isinstance(cell, str):
        return None if pd.isna(cell) else cell
    text = cell.removeprefix(_TEXT_MARK)
    return _ADDED_APOSTROPHE.sub(r"\1", text) if "'" in text else text
