"""Each load's interruptions, and the surge that follows them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.model.cold_load import ColdLoad, Interruption
from scenarios.model.network import Load
from simulators.instants import TICKS_PER_S, instant

LARGEST_FALL = 0.05
"""How far a surge may fall in one cell, as a share of the demand, or of its height if larger."""
SHORTEST_CELL_S = 10.0
"""Bounds the number of cells where surges decay very fast, or many holds end one after another."""
_AT_ONCE_S = 1e-9
"""Stands for a time constant of 0."""


@dataclass(frozen=True, eq=False)
class Interruptions:
    """The present or latest interruption of each load. One that has had none holds NaN."""

    start_s: Floats
    end_s: Floats
    """Infinite while it lasts."""

    @staticmethod
    def none(count: int) -> "Interruptions":
        return Interruptions(np.full(count, np.nan), np.full(count, np.nan))

    @property
    def is_dark(self) -> Bools:
        return np.isinf(self.end_s)

    def after(self, time_s: float, is_dark: Bools) -> "Interruptions":
        """Give the interruptions once just these loads are dark."""
        start_s = np.where(is_dark & ~self.is_dark, time_s, self.start_s)
        end_s = np.where(is_dark, np.inf, np.where(self.is_dark, time_s, self.end_s))
        return Interruptions(start_s, end_s)

    def by_name(self, loads: Sequence[Load]) -> dict[str, Interruption]:
        spans = zip(loads, self.start_s.tolist(), self.end_s.tolist(), strict=True)
        return {
            load.name: Interruption(start_s, None if end_s == math.inf else end_s)
            for load, start_s, end_s in spans
            if not math.isnan(start_s)
        }


@dataclass(frozen=True, eq=False)
class Cells:
    """The surge that each load holds, as a share of its demand, and until when."""

    surge: Floats
    until_s: Floats

    @staticmethod
    def none(count: int) -> "Cells":
        return Cells(np.zeros(count), np.full(count, np.inf))

    @property
    def next_s(self) -> float:
        return float(self.until_s.min(initial=np.inf))


class Surges:
    """Cuts the surges into cells of time. Each cell holds its mean, which keeps the energy exact.

    A cell is never cut again by instants that come later, so waking a controller or pacing a run
    changes nothing. All decaying loads share their cells, so that there are few.
    """

    def __init__(self, loads: Sequence[Load]) -> None:
        colds = [x.cold_load if x.cold_load and x.p_kw else ColdLoad(peak=1.0) for x in loads]
        self._excess = np.array([each.peak - 1 for each in colds], dtype=float)
        self._hold_s = np.array([each.hold_s for each in colds], dtype=float)
        self._decay_s = np.array([each.decay_s or _AT_ONCE_S for each in colds], dtype=float)
        self._build_s = np.array([each.build_s for each in colds], dtype=float)

    def cells(self, time_s: float, before: Cells, spans: Interruptions, latest_s: float) -> Cells:
        """Carry on the cells of the instant `before`. A new one ends by `latest_s`."""
        hold_end_s = np.ceil((spans.end_s + self._hold_s) * TICKS_PER_S - 1e-4) / TICKS_PER_S
        is_over = (self._decay_s == _AT_ONCE_S) & (hold_end_s <= time_s)
        surging = np.isfinite(spans.end_s) & ~is_over
        height = np.where(surging, self._height(spans.end_s - spans.start_s), 0.0)
        surging &= height != 0

        is_back = spans.end_s == time_s
        surge = np.where(is_back | ~surging, height, before.surge)
        until_s = np.where(surging, np.where(is_back, hold_end_s, before.until_s), np.inf)
        if (is_due := until_s <= time_s).any():
            is_due |= (surge == height) & (until_s < time_s + SHORTEST_CELL_S)
            late_s = (time_s - spans.end_s - self._hold_s)[is_due]
            decay_s = self._decay_s[is_due]
            span_s = max(_time_to_fall_s(height[is_due], late_s, decay_s), SHORTEST_CELL_S)
            end_s = min(instant(time_s + span_s), latest_s, until_s[~is_due].min(initial=np.inf))
            surge[is_due] = height[is_due] * _mean_left(late_s, end_s - time_s, decay_s)
            until_s[is_due] = end_s
        return Cells(surge, until_s)

    def _height(self, dark_s: Floats) -> Floats:
        built = -np.expm1(-dark_s / np.maximum(self._build_s, _AT_ONCE_S))
        return self._excess * np.where(self._build_s > 0, built, 1.0)


def _time_to_fall_s(height: Floats, late_s: Floats, decay_s: Floats) -> float:
    """Find in how many whole seconds a surge, `late_s` past its hold, has fallen by the most."""
    left = np.exp(-np.maximum(late_s, 0) / decay_s)
    then_left = left - LARGEST_FALL / np.minimum(np.abs(height), 1)
    falls = then_left > 0
    spans_s = -decay_s[falls] * np.log(then_left[falls]) - late_s[falls]
    # A surge that is too small to fall so far still ends on time if it ends at once.
    steps_s = -late_s[decay_s == _AT_ONCE_S]
    return float(np.floor(min(spans_s.min(initial=np.inf), steps_s.min(initial=np.inf))))


def _mean_left(late_s: Floats, span_s: float, decay_s: Floats) -> Floats:
    """Average exp(-max(0, t) / decay) from t = `late_s` over `span_s`."""
    held_s = np.clip(-late_s, 0, span_s)
    left = np.exp(-np.maximum(late_s, 0) / decay_s)
    return (held_s - decay_s * left * np.expm1(-(span_s - held_s) / decay_s)) / span_s
