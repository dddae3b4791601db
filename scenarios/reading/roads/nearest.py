"""Finding the junction that is nearest to a point."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from scenarios.errors import InputError

Point = tuple[float, float]


def are_degrees(points: Sequence[Point]) -> bool:
    """Say whether points look like the longitudes and latitudes of one district."""
    xs, ys = zip(*points, strict=True)
    return max(map(abs, xs)) <= 180 and max(map(abs, ys)) <= 90 and max(ys) - min(ys) < 2


class Locator:
    """Junctions in one system of coordinates. Of equally near ones, the first by name counts."""

    def __init__(self, positions: Mapping[str, Point]) -> None:
        self._positions, self._names = positions, sorted(positions)
        if not positions:
            return
        from scipy.spatial import KDTree  # Slow to import, and most scenarios place nothing.

        points = list(positions.values())
        x_scale = math.cos(math.radians(points[0][1])) if are_degrees(points) else 1.0
        self._scale = np.array([x_scale, 1.0])
        self._tree = KDTree(self._scale * [positions[name] for name in self._names])
        self._extent = math.hypot(*np.ptp(points, axis=0))

    def nearest(self, point: Point) -> str:
        if not self._names:
            raise InputError("the roads have no coordinates. Give them nodes or positions.")
        distance, found = self._tree.query(self._scale * point)
        as_near = self._tree.query_ball_point(self._scale * point, distance * (1 + 1e-12))
        name = self._names[min([found, *as_near])]
        if distance > self._extent > 0:
            raise InputError(
                f"{list(point)} is far from every road. Give x or longitude first, in the units of "
                f"the roads, where junction {name} is at {list(self._positions[name])}."
            )
        return name
