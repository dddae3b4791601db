"""What each load waits for: the sets of tasks after which it has supply, or a share of it.

This is all that the search for the crews' order knows of the grid, so that trying an order takes
microseconds. The sets come from the network's paths, and from stages that have been solved.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from scenarios.arrays import Floats
from solvers.problem.restoration import Problem

_SHARE_STEP = 0.05
_WEIGHT_AFTER_THE_END = 0.01
"""Time after the study's end costs nothing, but should still put the last repairs in order."""

Ways = dict[frozenset[int], float]
"""Sets of tasks, each with the share of a load's worth that is served once they have all ended."""


class Prospects:
    """The cost of unserved load, as a function of when the tasks end."""

    def __init__(self, problem: Problem, ways: Sequence[Ways], task_count: int) -> None:
        """`ways` has an entry for each load."""
        grid, horizon = problem.grid, problem.horizon
        levels = np.tensordot(horizon.probabilities, horizon.levels, 1)[:, grid.loads.profile]
        usd_per_h = levels @ grid.shedding_usd_per_h
        weights = horizon.hours @ levels * grid.shedding_usd_per_h
        weights /= max(weights.sum(), 1e-12)
        spent_usd, span_s = (
            np.append(0.0, (usd_per_h * horizon.hours).cumsum()),
            np.ptp(horizon.edges_s),
        )
        self._times_s = np.append(horizon.edges_s, horizon.edges_s[-1] + 20 * span_s)
        self._spent_usd = np.append(spent_usd, spent_usd[-1] * (1 + 20 * _WEIGHT_AFTER_THE_END))
        """What all load would cost from now to each time, if it stayed dark."""

        layers: defaultdict[frozenset[frozenset[int]], float] = defaultdict(float)
        for weight, own in zip(weights.tolist(), ways, strict=True):
            below = 0.0
            for share in sorted(set(own.values())):
                sets = _least(tasks for tasks, served in own.items() if served >= share)
                layers[sets] += weight * (share - below) * (frozenset() not in sets)
                below = share
        kept = {sets: weight for sets, weight in layers.items() if weight > 0}
        every = [sorted(tasks) for sets in kept for tasks in sets]
        self._tasks = np.full((len(every), max(map(len, every), default=1)), task_count)
        for row, tasks in zip(self._tasks, every, strict=True):
            row[: len(tasks)] = tasks
        self._firsts = np.cumsum([0, *map(len, kept)])[:-1]
        self._weights = np.array(list(kept.values()))

    def usd(self, ends_s: Sequence[float]) -> float:
        if not len(self._weights):
            return 0.0
        ready_s: Floats = np.array([*ends_s, 0.0])[self._tasks].max(axis=1)
        served_s = np.minimum.reduceat(ready_s, self._firsts)
        return float(self._weights @ np.interp(served_s, self._times_s, self._spent_usd))


def add_way(ways: Ways, tasks: frozenset[int], share: float) -> None:
    """Note a way to supply a load, unless one that needs no more tasks serves as much."""
    share = round(share / _SHARE_STEP) * _SHARE_STEP
    if share > 0 and not any(known <= tasks and served >= share for known, served in ways.items()):
        ways[tasks] = share


def _least(sets: Iterable[frozenset[int]]) -> frozenset[frozenset[int]]:
    found = set(sets)
    return frozenset(each for each in found if not any(other < each for other in found))
