"""A table's columns as arrays of instants by elements."""

from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scenarios.errors import InputError


class Columns:
    """Gives a table's columns as arrays of instants by elements, in whatever order its rows are."""

    def __init__(
        self,
        name: str,
        table: pd.DataFrame,
        keys: dict[str, list[str]],
        instants: int | None = None,
    ) -> None:
        """Sort the rows. `keys` holds each naming column's values, in the order wanted."""
        self._name, self._table = name, table
        place = {element: at for at, element in enumerate(zip(*keys.values(), strict=True))}
        named = zip(*(self._values(key, object).tolist() for key in keys), strict=True)
        columns = np.fromiter(map(place.get, named, repeat(-1)), dtype=int)
        times_s = self._values("time_s", float)
        self._shape = (len(np.unique(times_s)) if instants is None else instants, len(place))
        self._order = np.lexsort((columns, times_s))
        if not np.array_equal(columns[self._order], np.tile(range(len(place)), self._shape[0])):
            raise self._error("does not have one row for each element of the scenario at each time")

    def __call__(self, column: str, dtype: type = float) -> NDArray[Any]:
        values = self._values(column, dtype)[self._order].reshape(self._shape)
        return np.where(pd.isna(values), np.array(None), values) if dtype is object else values

    def _values(self, column: str, dtype: type) -> NDArray[Any]:
        try:
            return self._table[column].to_numpy(dtype)
        except (KeyError, ValueError):
            raise self._error(f"has no usable column {column}") from None

    def _error(self, problem: str) -> InputError:
        return InputError(
            f"{self._name}.csv {problem}. If it was edited, restore it or run the study again."
        )
