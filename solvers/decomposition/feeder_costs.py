"""The cost of a feeder without DC links, which depends on the profile levels alone."""

import numpy as np

from scenarios.arrays import Floats
from solvers.backends.effort import Effort
from solvers.network.sweep import RadialFlow

_TOLERANCE = 1e-9


class FeederCosts:
    """Exact where a sweep settles it, and bounded by the feeder's own cuts elsewhere."""

    def __init__(self, flow: RadialFlow, surge: Floats | None) -> None:
        self._flow, self._surge = flow, surge
        self._swept: dict[bytes, float] = {}
        self.cuts = [np.zeros(1 + len(flow.grid.profiles))]

    def swept_usd_per_h(self, levels: Floats, effort: Effort) -> Floats:
        """The cost at each row of levels: infinite if it cannot hold, NaN if it needs a solve."""
        keys = [row.tobytes() for row in levels.round(9)]
        if new := {key: row for row, key in enumerate(keys) if key not in self._swept}:
            flow = self._flow
            swept = flow.solve(flow.levels(levels[list(new.values())], self._surge), _TOLERANCE)
            effort.work += 8 + swept.voltage.size / 150
            unsettled = np.where(swept.is_hopeless, np.inf, np.nan)
            found = np.where(swept.is_optimal, swept.usd_per_h, unsettled)
            self._swept.update(zip(new, found.tolist(), strict=True))
        return np.array([self._swept[key] for key in keys])

    def lower_usd_per_h(self, levels: Floats, effort: Effort) -> Floats:
        usd_per_h = self.swept_usd_per_h(levels, effort)
        if (unknown := np.isnan(usd_per_h)).any():
            cuts = np.array(self.cuts)
            usd_per_h[unknown] = (cuts[:, 0] + levels[unknown] @ cuts[:, 1:].T).max(axis=1)
        return usd_per_h
