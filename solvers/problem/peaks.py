"""The peak at which block loads must hold, since nothing trims them when it comes."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from scenarios.arrays import Floats
from scenarios.model.profiles import Forecast, Profiles
from scenarios.uncertainty import LARGEST_LASTING_ERROR
from solvers.network.grid import PlanningGrid
from solvers.problem.horizon import TIME_TOLERANCE_S, Horizon


def with_peak(grid: PlanningGrid, horizon: Horizon, forecast: Forecast, headroom: float) -> Horizon:
    """Add an outlook with the most load and the least generation that each interval may see.

    The outlooks' own means are enough unless a curve changes within an interval, or there is
    `headroom`: so many standard deviations of what the levels can do in one control interval,
    which is how long they go unwatched.
    """
    if not grid.case.has_block_loads:
        return horizon
    is_load = np.isin(np.arange(len(grid.profiles)), grid.loads.profile)
    sign = np.where(is_load, 1.0, -1.0)
    own = [_highest(each.profiles, grid, horizon.edges_s, sign) for each in forecast.outlooks]
    uncertainty = grid.case.uncertainty
    spread = np.where(is_load, uncertainty.load_spread, uncertainty.generation_spread)
    spread *= [name is not None for name in grid.profiles]
    memory = grid.case.interval_s / max(uncertainty.correlation_s, TIME_TOLERANCE_S)
    margin = sign * headroom * spread * math.sqrt(-math.expm1(-2 * memory))
    expected = np.tensordot(horizon.probabilities, own, axes=1)
    if headroom:
        expected = np.maximum(expected, _if_error_lasts(grid, horizon, expected[0], sign))
    highest = np.maximum(np.max(own, axis=0), expected * np.maximum(1 + margin, 0))
    if (highest <= (sign * horizon.levels).max(axis=0) + 1e-9).all():
        return horizon
    return replace(
        horizon,
        outlooks=(*horizon.outlooks, "\0peak"),
        probabilities=np.append(horizon.probabilities, 0.0),
        levels=np.concatenate((horizon.levels, [sign * highest])),
        has_peak=True,
    )


def _if_error_lasts(grid: PlanningGrid, horizon: Horizon, present: Floats, sign: Floats) -> Floats:
    """Each load's level up to the end of the next control interval, at its present error.

    Outlooks let that error fade. A block that was picked up on the strength of it would be live
    before the next measurement could show that it has not. Other entries are minus infinity.
    """
    forecast = _highest(grid.case.forecast.expected(), grid, horizon.edges_s, sign)
    is_load = forecast[0] > 0
    share = np.minimum(present / np.where(is_load, forecast[0], 1.0), 1 + LARGEST_LASTING_ERROR)
    is_near = horizon.edges_s[:-1] <= horizon.edges_s[0] + grid.case.interval_s + TIME_TOLERANCE_S
    return np.where(is_near[:, None] & is_load, share * forecast, -np.inf)


def _highest(profiles: Profiles, grid: PlanningGrid, edges_s: Floats, sign: Floats) -> Floats:
    """The highest of the signed levels, by interval and profile."""
    ones = np.ones(len(profiles.times_s))
    signed = sign * np.array([ones if x is None else profiles.values[x] for x in grid.profiles]).T
    rows = (
        np.searchsorted(
            profiles.times_s[1:], (start_s + TIME_TOLERANCE_S, end_s - TIME_TOLERANCE_S)
        )
        for start_s, end_s in pairwise(edges_s)
    )
    return np.array([signed[first : last + 1].max(axis=0) for first, last in rows])
