"""What each load waits for: the sets of tasks after which it has supply, or a share of it.

This is all that the search for the crews' order knows of the grid, so that trying an order takes
microseconds. The sets come from the network's paths, and from stages that have been solved.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from scenarios.arrays import Floats
from solvers.problem.restoration import Problem

_SHARE_STEP = 0.01
"""Fine enough to tell supply from the grid and from fuel apart."""
_WEIGHT_AFTER_THE_END = 0.01
"""Time after the study's end costs nothing, but should still put the last repairs in order."""
_SPANS_AFTER_THE_END = 20

Tasks = frozenset[int]
"""Tasks by their numbers."""
Ways = dict[Tasks, float]
"""Sets of tasks, each with the share of a load's worth that is served once they have all ended."""


class Prospects:
    """The cost of unserved load, as a function of when the tasks end."""

    def __init__(self, problem: Problem, ways: Sequence[Ways], task_count: int) -> None:
        """`ways` has an entry for each load."""
        grid, horizon = problem.grid, problem.horizon
        levels = np.tensordot(horizon.probabilities, horizon.levels, 1)[:, grid.loads.profile]
        dark_usd = horizon.hours[:, None] * levels * grid.shedding_usd_per_h
        so_far_usd = np.append(0.0, dark_usd.sum(axis=1).cumsum())
        after_s = _SPANS_AFTER_THE_END * np.ptp(horizon.edges_s)
        after_usd = _SPANS_AFTER_THE_END * _WEIGHT_AFTER_THE_END * so_far_usd[-1]
        self._times_s = np.append(horizon.edges_s, horizon.edges_s[-1] + after_s)
        self._so_far_usd = np.append(so_far_usd, so_far_usd[-1] + after_usd)
        """What all load would cost from now to each time, if it stayed dark."""

        layers = _layers(ways, (dark_usd.sum(axis=0) / max(so_far_usd[-1], 1e-12)).tolist())
        self._weights = np.array(list(layers.values()))
        sets = [sorted(tasks) for alternatives in layers for tasks in alternatives]
        self._sets = np.full((len(sets), max(map(len, sets), default=1)), task_count)
        """A row for each set of tasks, filled up with a further task that has always ended."""
        for row, tasks in zip(self._sets, sets, strict=True):
            row[: len(tasks)] = tasks
        self._first_rows = np.cumsum([0, *map(len, layers)])[:-1]

    def usd(self, ends_s: Sequence[float]) -> float:
        """Each layer is dark until the last task of any one of its sets has ended."""
        if not len(self._weights):
            return 0.0
        ready_s: Floats = np.array([*ends_s, 0.0])[self._sets].max(axis=1)
        served_s = np.minimum.reduceat(ready_s, self._first_rows)
        return float(self._weights @ np.interp(served_s, self._times_s, self._so_far_usd))


def _layers(ways: Sequence[Ways], weights: Sequence[float]) -> dict[frozenset[Tasks], float]:
    """Slice each load at the shares of its ways, and add up the slices that wait for the same.

    Returns the weight that waits for any one of each group of sets.
    """
    layers: defaultdict[frozenset[Tasks], float] = defaultdict(float)
    for own, weight in zip(ways, weights, strict=True):
        for below, share in pairwise((0.0, *sorted(set(own.values())))):
            sets = _least(tasks for tasks, served in own.items() if served >= share)
            if weight > 0 and frozenset() not in sets:
                layers[sets] += weight * (share - below)
    return layers


def add_way(ways: Ways, tasks: Tasks, share: float) -> None:
    """Note a way to supply a load, unless one that needs no more tasks serves as much."""
    share = round(share / _SHARE_STEP) * _SHARE_STEP
    if share > 0 and not any(known <= tasks and served >= share for known, served in ways.items()):
        ways[tasks] = share


def _least(sets: Iterable[Tasks]) -> frozenset[Tasks]:
    """The sets that contain no other."""
    found = set(sets)
    return frozenset(each for each in found if not any(other < each for other in found))
