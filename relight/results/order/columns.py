"""The columns of order.csv, and reading it back."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from controllers.replay.order_file import ORDER_FILE
from relight.results.tables import read_table
from scenarios.errors import InputError

COLUMNS = {
    "step": int,
    "time_s": float,
    "action": object,
    "element": object,
    "value": float,
    "by": object,
    "served_kw": float,
    "interrupted_kw": float,
    "min_vm_pu": float,
    "max_loading_percent": float,
    "clock": object,
    "element_kind": object,
    "interrupted_loads": object,
}


def order_table(records: Iterable[tuple] = ()) -> pd.DataFrame:
    return _typed(pd.DataFrame(list(records), columns=list(COLUMNS), dtype=object))


def read_order(folder: Path) -> pd.DataFrame:
    """Read a folder's order. That of a folder without the file has no rows."""
    if not (folder / ORDER_FILE).is_file():
        return order_table()
    try:
        return _typed(read_table(folder / ORDER_FILE))
    except (KeyError, ValueError, TypeError):
        raise InputError(
            f"{folder / ORDER_FILE} is not as Relight wrote it. Move an edited order out of the "
            "result folder, and restore this one or run the study again."
        ) from None


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    table = table[list(COLUMNS)].astype(COLUMNS)
    text = [name for name, kind in COLUMNS.items() if kind is object]
    return table.assign(**{name: table[name].where(table[name].notna(), None) for name in text})
