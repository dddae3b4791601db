"""The intervals that a plan covers, and the profile levels in each."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from scenarios.arrays import Floats
from scenarios.model.case import Case, level_of
from scenarios.model.profiles import Forecast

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
    discount_per_h: float = 0.0
    """How fast the weight of a cost falls with the time until it arises."""
    has_peak: bool = False
    """Whether the last outlook is only a peak that block loads must hold at, and costs nothing."""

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

    @property
    def forecast_outlooks(self) -> int:
        """How many of the outlooks are the forecast's own."""
        return len(self.outlooks) - self.has_peak

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.edges_s) / 3600

    @cached_property
    def weighted_hours(self) -> Floats:
        """What a cost per hour in each interval counts for."""
        ahead_h = (self.edges_s[:-1] - self.edges_s[0]) / 3600 + self.hours / 2
        return np.asarray(self.hours * np.exp(-self.discount_per_h * ahead_h))

    def points(self, supply: Floats) -> Floats:
        """The levels followed by the supply to each link, whose last axes are those of `levels`."""
        levels = np.broadcast_to(self.levels, (*supply.shape[:-1], self.levels.shape[-1]))
        return np.concatenate((levels, supply), axis=-1)

    def spans(self, starts: tuple[int, ...]) -> list[range]:
        """The intervals of each stage, given those in which the stages start."""
        return [range(*span) for span in pairwise((*starts, len(self)))]

    def edge_from(self, time_s: float) -> int:
        """The first edge that is not before a time. The last edge stands for all later times."""
        return min(int(np.searchsorted(self.edges_s, time_s - TIME_TOLERANCE_S)), len(self))


def control_edges_s(case: Case, start_s: float, end_s: float) -> Floats:
    """The starts of the control intervals that lie between two times."""
    edges_s = np.arange(0.0, end_s - TIME_TOLERANCE_S, case.interval_s)
    return edges_s[edges_s > start_s + TIME_TOLERANCE_S]


def with_edges_s(edges_s: Iterable[float], more_s: Iterable[float], apart_s: float) -> Floats:
    """Edges with further ones between them, less those that would come within `apart_s` of one."""
    kept_s = list(edges_s)
    for time_s in sorted(np.round(list(more_s), 6)):
        inside = min(kept_s) < time_s < max(kept_s)
        if inside and np.abs(np.subtract(kept_s, time_s)).min() > apart_s:
            kept_s.append(time_s)
    return np.unique(kept_s)


def with_breaks_s(edges_s: Iterable[float], breaks_s: Iterable[float], apart_s: float) -> Floats:
    """Edges with one at each break, or a little later if it follows another within `apart_s`."""
    kept_s = np.array(list(edges_s), dtype=float)
    for time_s in sorted(breaks_s):
        before_s = kept_s[kept_s <= time_s + TIME_TOLERANCE_S].max()
        if time_s > before_s + TIME_TOLERANCE_S:
            kept_s = with_edges_s(kept_s, [max(time_s, before_s + 1.01 * apart_s)], apart_s)
    return kept_s
