"""Vectors of affine expressions.

The search writes a new program for each configuration that it tries, so writing one has to cost
far less than solving it. The modelling layers of the solvers, which handle one term at a time,
take longer than the solve.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from scenarios.arrays import Bools, Floats, Ints

ONE = 0
"""The column that always holds 1, so that a constant is just another term."""

Operand: TypeAlias = "Affine | np.ndarray | float"


class Affine:
    """Entry i is the sum over k of `weights[i, k]` times the value of column `columns[i, k]`."""

    __slots__ = ("columns", "weights")
    __array_ufunc__ = None  # makes NumPy leave `array * expression` to us

    def __init__(self, columns: Ints, weights: Floats) -> None:
        self.columns = columns
        self.weights = weights

    @staticmethod
    def of(value: Operand) -> "Affine":
        if isinstance(value, Affine):
            return value
        weights = np.asarray(value, dtype=float).reshape(-1, 1)
        return Affine(np.zeros(weights.shape, dtype=np.intp), weights)

    @staticmethod
    def join(parts: Sequence["Affine"]) -> "Affine":
        """The entries of all parts, one after another."""
        width = max((part.columns.shape[1] for part in parts), default=1)
        joined = Affine._zeros(sum(len(part) for part in parts), width)
        row = 0
        for part in parts:
            length, part_width = part.columns.shape
            joined.columns[row : row + length, :part_width] = part.columns
            joined.weights[row : row + length, :part_width] = part.weights
            row += length
        return joined

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, index: int | slice | Ints | Bools) -> "Affine":
        rows: Any = [index] if isinstance(index, int | np.integer) else index
        return Affine(self.columns[rows], self.weights[rows])

    def __add__(self, other: Operand) -> "Affine":
        left, right = self, Affine.of(other)
        if (length := len(left.columns)) != len(right.columns):
            length = len(right) if length == 1 else length
            left, right = left._stretched(length), right._stretched(length)
        return Affine(
            np.concatenate((left.columns, right.columns), axis=1),
            np.concatenate((left.weights, right.weights), axis=1),
        )

    def __mul__(self, factor: np.ndarray | float) -> "Affine":
        weights = self.weights * np.asarray(factor, dtype=float).reshape(-1, 1)
        return Affine(self._stretched(len(weights)).columns, weights)

    def __neg__(self) -> "Affine":
        return Affine(self.columns, -self.weights)

    def __sub__(self, other: Operand) -> "Affine":
        return self + -Affine.of(other)

    def __rsub__(self, other: Operand) -> "Affine":
        return -self + other

    def __truediv__(self, divisor: np.ndarray | float) -> "Affine":
        return self * (1 / divisor)

    __radd__ = __add__
    __rmul__ = __mul__

    @property
    def varies(self) -> Bools:
        """Whether each entry is anything but a constant."""
        return np.asarray(((self.columns != ONE) & (self.weights != 0)).any(axis=1))

    def sum(self) -> "Affine":
        used = self.weights != 0
        return Affine(self.columns[used][None, :], self.weights[used][None, :])

    def sum_by(self, groups: Ints, count: int) -> "Affine":
        """Entry g is the sum of the entries of group g. Those of a negative group are left out."""
        members = np.flatnonzero(groups >= 0)
        members = members[np.argsort(groups[members], kind="stable")]
        rows = groups[members]
        places = np.arange(len(rows)) - np.searchsorted(rows, rows)
        depth, width = int(places.max(initial=0)) + 1, self.columns.shape[1]
        summed = Affine._zeros(count, depth * width)
        summed.columns.reshape(count, depth, width)[rows, places] = self.columns[members]
        summed.weights.reshape(count, depth, width)[rows, places] = self.weights[members]
        return summed

    def replaced(self, where: Ints | Bools, entries: Operand) -> "Affine":
        """A copy with other entries in the given places."""
        others = Affine.of(entries)
        source = np.arange(len(self))
        source[where] = len(self) + np.arange(len(others))
        return Affine.join([self, others])[source]

    def value(self, solution: Floats) -> Floats:
        values: Floats = (self.weights * solution[self.columns]).sum(axis=1)
        return values

    def _stretched(self, length: int) -> "Affine":
        if len(self.columns) == length:
            return self
        if len(self) != 1:
            raise ValueError(f"cannot combine expressions of lengths {len(self)} and {length}")
        return Affine(self.columns.repeat(length, axis=0), self.weights.repeat(length, axis=0))

    @staticmethod
    def _zeros(length: int, width: int) -> "Affine":
        return Affine(np.zeros((length, width), dtype=np.intp), np.zeros((length, width)))
