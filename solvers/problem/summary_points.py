"""A few points that stand for all the intervals and outlooks of a stage."""

from itertools import pairwise

import numpy as np

from scenarios.arrays import Floats
from solvers.network.grid import PlanningGrid
from solvers.problem.horizon import Horizon
from solvers.problem.restoration import Problem


def summary_points(
    problem: Problem, span: range, supply: Floats, shares: tuple[float, ...]
) -> tuple[Floats, Floats]:
    """The mean point and the expected hours of each band of net load, the heaviest first.

    `shares` says where the bands end. One mean would hide the peak, where load is shed.
    Charging is left out, because a truck charges wherever the configuration leaves room.
    """
    grid, horizon = problem.grid, problem.horizon
    levels = horizon.levels[:, span].reshape(-1, len(grid.profiles))
    given = np.maximum(supply[:, span], 0).reshape(len(levels), len(grid.links))
    load = net_load(grid, levels) - given.sum(axis=1)
    weights = band_hours(horizon, span, load, shares)
    return weights @ np.hstack((levels, given)) / weights.sum(axis=1)[:, None], weights.sum(axis=1)


def net_load(grid: PlanningGrid, levels: Floats) -> Floats:
    """All load less all generation, at each row of levels."""
    load = levels[:, grid.loads.profile] @ grid.loads.p
    return np.asarray(load - levels[:, grid.generators.profile] @ grid.generators.p)


def band_hours(horizon: Horizon, span: range, load: Floats, shares: tuple[float, ...]) -> Floats:
    """The expected hours that each band of `load` takes from each outlook and interval."""
    hours = np.outer(horizon.probabilities, horizon.hours[span]).ravel()
    order, before = np.argsort(-load, kind="stable"), np.empty(len(load))
    before[order] = (hours[order].cumsum() - hours[order]) / hours.sum()
    bands = [hours * ((before >= low) & (before < high)) for low, high in pairwise((0, *shares))]
    return np.array([band for band in bands if band.any()])
