"""The cold-load surge that each load has, given when its block goes dark and when it returns.

An interval takes the surge at its start, which is its highest. Where a load returns twice, the
higher of the two surges counts, so that no plan gains by blinking a load.
"""

from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Bools, Floats
from solvers.network.grid import PlanningGrid


@dataclass(frozen=True, eq=False)
class Pickups:
    """What has happened to the loads up to some stage."""

    grid: PlanningGrid
    starts_s: Floats
    """When each interval starts."""
    dark_since_s: Floats
    """When each load lost its supply. NaN means that it has one."""
    surge: Floats
    """By interval and load, from the returns so far."""

    @staticmethod
    def so_far(grid: PlanningGrid, edges_s: Floats) -> "Pickups":
        """Start from the interruptions of the grid's situation."""
        seen = [grid.situation.interruptions.get(load.name) for load in grid.network.loads]
        pairs = [(each.start_s, each.end_s) if each else (None, None) for each in seen]
        start_s, end_s = np.array(pairs, dtype=float).reshape(-1, 2).T
        starts_s, is_back = edges_s[:-1], ~np.isnan(end_s)
        surge = _surge(
            grid, np.nan_to_num(end_s - start_s), starts_s[:, None] - np.nan_to_num(end_s)
        )
        measured = [grid.situation.surges.get(load.name, 0.0) for load in grid.network.loads]
        surge[0] = np.maximum(surge[0], np.round(measured, 9))
        return Pickups(grid, starts_s, np.where(is_back, np.nan, start_s), surge * is_back)

    def returning(self, interval: int, lag_s: Floats | float) -> Floats:
        """The surge by interval and load if all loads return `lag_s` after an interval's start.

        Those that have supply count as interrupted for that long.
        """
        now_s = self.starts_s[interval]
        dark_s = np.nan_to_num(now_s - self.dark_since_s) + lag_s
        anew = _surge(self.grid, dark_s, (self.starts_s - now_s)[:, None] - lag_s)
        anew[:interval] = 0.0
        return np.maximum(self.surge, anew)

    def after(self, interval: int, live: Bools, waiting: Bools, lag_s: Floats | float) -> "Pickups":
        """Go on to a stage in which these blocks are live, and those waited for its switching."""
        if not self.grid.case.has_cold_loads:
            return self
        block, was_dark = self.grid.load_block, ~np.isnan(self.dark_since_s)
        returns = live[block] & (was_dark | waiting[block])
        since_s = np.where(was_dark, self.dark_since_s, self.starts_s[interval])
        return replace(
            self,
            dark_since_s=np.where(live[block], np.nan, since_s),
            surge=np.where(returns, self.returning(interval, lag_s), self.surge),
        )


def _surge(grid: PlanningGrid, dark_s: Floats, since_s: Floats) -> Floats:
    surge = np.zeros((len(since_s), len(dark_s)))
    since_s = np.broadcast_to(since_s, surge.shape)
    for cold_load, loads in grid.cold_loads.items():
        surge[:, loads] = cold_load.surge(dark_s[loads], np.maximum(since_s[:, loads], 0.0))
    # Times that differ by rounding must give equal surges, or no price could be used twice.
    return surge.round(9)
