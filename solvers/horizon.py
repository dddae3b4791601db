"""The intervals that a plan covers, and the profile levels in each."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from scenarios.case import Case, level_of
from scenarios.profiles import Forecast
from solvers.arrays import Floats

TIME_TOLERANCE_S = 1e-6


@dataclass(frozen=True)
class Horizon:
    edges_s: Floats
    """Interval t runs from edge t to edge t + 1."""
    outlooks: tuple[str, ...]
    probabilities: Floats
    probability_margin: float
    levels: Floats
    """By outlook, interval and profile."""

    @staticmethod
    def of(forecast: Forecast, profiles: tuple[str | None, ...], edges_s: Floats) -> "Horizon":
        means = [
            [outlook.profiles.mean(start_s, end_s) for start_s, end_s in pairwise(edges_s)]
            for outlook in forecast.outlooks
        ]
        return Horizon(
            edges_s,
            tuple(outlook.name for outlook in forecast.outlooks),
            np.array([outlook.probability for outlook in forecast.outlooks]),
            forecast.probability_margin,
            np.array(
                [[[level_of(name, mean) for name in profiles] for mean in row] for row in means]
            ),
        )

    def __len__(self) -> int:
        return len(self.edges_s) - 1

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.edges_s) / 3600

    def points(self, supply: Floats) -> Floats:
        """The levels followed by the supply to each link, whose last axes are those of `levels`."""
        levels = np.broadcast_to(self.levels, (*supply.shape[:-1], self.levels.shape[-1]))
        return np.concatenate((levels, supply), axis=-1)

    def edge_from(self, time_s: float) -> int:
        """The first edge that is not before a time. The last edge stands for all later times."""
        return min(int(np.searchsorted(self.edges_s, time_s - TIME_TOLERANCE_S)), len(self))


def interval_edges_s(
    case: Case, start_s: float, end_s: float, breaks_s: Iterable[float] = ()
) -> Floats:
    """The control intervals between two times, cut once more at each of `breaks_s`."""
    inner_s = np.append(np.arange(0.0, end_s, case.interval_s), list(breaks_s)).round(6)
    inside = (inner_s > start_s + TIME_TOLERANCE_S) & (inner_s < end_s - TIME_TOLERANCE_S)
    return np.unique([start_s, *inner_s[inside], end_s])
