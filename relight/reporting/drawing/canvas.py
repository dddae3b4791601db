"""Keeps track of where a diagram has ink, so that curves, symbols and labels find free room."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from relight.reporting.wording import short
from scenarios.arrays import Floats

Point = tuple[float, float]

LINE_INK = 1.0
SYMBOL_INK = 20.0
LETTER_WIDTH = 0.62
"""Of an average letter, as a share of the font size."""
BENDS = (0.0, 0.5, -0.5, 1.0, -1.0, 1.8, -1.8, 3.0, -3.0)
DIRECTIONS = np.array([(0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1)])
LABEL_DISTANCES = np.array([0, 3.5, 7])
_SEGMENTS = slice(None, -1), slice(1, None)
NEIGHBOURHOOD = np.array(list(product((-1, 0, 1), repeat=2)))


@dataclass(frozen=True)
class Label:
    """An element's name, cut to fit and centred on a point."""

    element: str
    text: str
    at: Point
    size: float
    kind: str


class Canvas:
    """A page with y pointing down. Sizes passed in are those at scale 1; points are not scaled."""

    def __init__(self, width: float, height: float, scale: float) -> None:
        self.labels: list[Label] = []
        self.scale = scale
        self._cell = 2 * scale
        self._ink = np.zeros((int(width / self._cell) + 1, int(height / self._cell) + 1))
        self._last_cell = np.array(self._ink.shape) - 1
        self._ink[:2] = self._ink[-2:] = self._ink[:, :2] = self._ink[:, -2:] = 50 * SYMBOL_INK

    def stamp(self, centre: ArrayLike, width: float, height: float) -> None:
        self._boxes(np.array([centre]), width, height)[0][:] += SYMBOL_INK

    def stamp_all(self, centres: Floats, size: float) -> None:
        for box in self._boxes(centres, size, size):
            box += SYMBOL_INK

    def stroke(self, *paths: Floats) -> None:
        """Ink polylines, at points no further apart than a cell."""
        if not paths:
            return
        starts, ends = (np.concatenate([path[part] for path in paths]) for part in _SEGMENTS)
        counts = (np.hypot(*(ends - starts).T) / self._cell).astype(int) + 2
        segment = np.repeat(np.arange(len(counts)), counts)
        shares = (np.arange(len(segment)) - (counts.cumsum() - counts)[segment]) / (counts - 1)[
            segment
        ]
        cells = self._cells(starts[segment] + shares[:, None] * (ends - starts)[segment])
        x, y = self._on_page(cells[:, None] + NEIGHBOURHOOD).T
        self._ink[x, y] = np.maximum(self._ink[x, y], LINE_INK)

    def curve(self, start: Floats, end: Floats) -> Floats:
        """Draw the arc or S-curve that best avoids what is there already."""
        chord = end - start
        distance = max(float(np.hypot(*chord)), self._cell)
        sideways = np.array([-chord[1], chord[0]]) / distance * 30 * self.scale
        t = np.linspace(0, 1, int(distance / self._cell / 2) + 8)[:, None]
        first, second = np.array(list(product(BENDS, repeat=2))).T[:, :, None, None]
        paths = start + t * chord + 3 * t * (1 - t) * (first * (1 - t) + second * t) * sideways
        x, y = np.moveaxis(self._cells(paths), -1, 0)
        steps = np.linalg.norm(np.diff(paths, axis=1), axis=2) / self._cell
        from_ends = np.minimum(*(np.linalg.norm(paths - each, axis=2) for each in (start, end)))
        ink = self._ink[x, y] * (from_ends > 12 * self.scale)  # Its own two symbols do not count.
        cost = ((1 + 2 * ink[:, 1:]) * steps).sum(axis=1)
        wiggle = np.abs(first).ravel() + np.abs(second).ravel() + np.abs(first - second).ravel()
        path = along(paths[np.argmin(cost + wiggle)], np.linspace(0, 1, 25))
        self.stroke(path)
        return path

    def emptiest(self, candidates: Floats, width: float, height: float) -> Point:
        """The best of these places for a symbol. Earlier ones win a tie."""
        crowding = [box.sum() for box in self._boxes(candidates, width, height)]
        x, y = candidates[np.argmin(crowding + 2 * np.arange(len(candidates)))]
        return x, y

    def around(self, centre: Floats, reach: float) -> Floats:
        """Places within `reach` page units of a point, nearest first."""
        steps = np.linspace(-reach, reach, 13)
        return centre + np.array(sorted(product(steps, steps), key=lambda step: np.hypot(*step)))

    def label(self, name: str, anchor: ArrayLike, *, size: float, gap: float, kind: str) -> None:
        """Write beside a symbol. A label that would cover a symbol or another label is left out."""
        text = short(name)
        width = text_width(text, size)
        reach = np.array([width / 2 + gap, size / 2 + gap])
        diagonal_slack = gap * 0.15 * DIRECTIONS.all(axis=1, keepdims=True)
        offsets = DIRECTIONS * (reach + LABEL_DISTANCES[:, None, None] - diagonal_slack)
        places = anchor + self.scale * offsets.reshape(-1, 2)
        # In a crowded diagram most places fail at their middle, which is quick to see.
        x, y = self._cells(places - self._cell / 2).T
        if not len(clear := np.flatnonzero(self._ink[x, y] < SYMBOL_INK)):
            return
        boxes = dict(zip(clear.tolist(), self._boxes(places[clear], width, size), strict=True))
        free = [number for number, box in boxes.items() if box.max() < SYMBOL_INK]
        if free:
            best = min(free, key=lambda number: 3 * boxes[number].sum() + number)
            self.stamp(places[best], width + 2, size)
            self.labels.append(Label(name, text, tuple(places[best]), size * self.scale, kind))

    def _cells(self, points: Floats) -> np.ndarray:
        return self._on_page(points / self._cell + 0.5).astype(int)

    def _on_page(self, cells: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(cells, 0), self._last_cell)

    def _boxes(self, centres: Floats, width: float, height: float) -> list[Floats]:
        half = np.array([width, height]) * self.scale / 2
        first = self._cells(centres - half)
        edges = np.hstack([first, np.maximum(self._cells(centres + half), first + 1)]).tolist()
        return [self._ink[left:right, top:bottom] for left, top, right, bottom in edges]


def text_width(text: str, size: float) -> float:
    return LETTER_WIDTH * size * len(text)


def along(path: Floats, shares: Floats) -> Floats:
    """The points at these shares of a polyline's length."""
    run = np.concatenate([[0], np.hypot(*np.diff(path, axis=0).T).cumsum()])
    return np.column_stack([np.interp(shares * run[-1], run, axis) for axis in path.T])


def fit(points: Floats, width: float, heights: tuple[float, float], margin: float) -> Floats:
    """Centre map coordinates on a page without distortion, north up.

    The page is as high as the points need, within `heights`; see `page_height`.
    """
    low, high = points.min(axis=0), points.max(axis=0)
    room = np.array([width, heights[1]]) - 2 * margin
    zoom = 1 / (((high - low) / room).max() or 1.0)
    height = max((high - low)[1] * zoom + 2 * margin, heights[0])
    return (points - (low + high) / 2) * (zoom, -zoom) + (width / 2, height / 2)


def page_height(points: Floats) -> float:
    """The height of the page on which these points are centred."""
    return float(points[:, 1].min() + points[:, 1].max())
