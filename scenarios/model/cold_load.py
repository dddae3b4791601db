"""Cold load pickup: the surge that a load draws when its supply returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from scenarios.arrays import Floats


@dataclass(frozen=True)
class ColdLoad:
    """How far a load's draw exceeds its demand after an interruption."""

    peak: float = 2.0
    """The draw over the demand, just after a long interruption."""
    hold_s: float = 1200.0
    """How long the surge stays at its height."""
    decay_s: float = 1800.0
    """The time in which it then falls to 1/e. At 0 it ends at once."""
    build_s: float = 1800.0
    """The time without supply that brings 63% of the full surge. At 0 any brings it all."""

    def surge(self, dark_s: ArrayLike, since_s: ArrayLike) -> Floats:
        """Give the excess as a share of the demand, `since_s` after `dark_s` without supply."""
        dark, late = np.asarray(dark_s, float), np.asarray(since_s, float) - self.hold_s
        built = -np.expm1(-dark / self.build_s) if self.build_s else np.ones_like(dark)
        left = np.exp(-np.maximum(late, 0) / self.decay_s) if self.decay_s else late < 0
        return np.asarray((self.peak - 1) * built * left)


@dataclass(frozen=True)
class Interruption:
    """The present or the latest time for which a load was without supply."""

    start_s: float
    """When the supply was lost, counted from the outage's start."""
    end_s: float | None = None
    """When it returned. None means that it has not."""
