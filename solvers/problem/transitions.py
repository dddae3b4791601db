"""What stepwise switching costs besides its operations: the load that waits for them."""

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from solvers.network.configurations import Family, spread
from solvers.network.grid import PlanningGrid
from solvers.problem.horizon import Horizon


class Transitions:
    """Prices the way from one configuration to the next.

    A block *waits* if it is live afterwards, but the switches that stay closed do not join it to a
    source. It is dark for half of the operations on average. For healthy load that is moved by an
    opening and a closing, that is exactly its interruption.
    """

    def __init__(self, grid: PlanningGrid, horizon: Horizon) -> None:
        self._grid, self._first_h = grid, float(horizon.hours[0])
        levels = horizon.probabilities @ horizon.levels[:, 0]
        self.block_usd_per_h = grid.by_block(grid.shedding_usd_per_h * levels[grid.loads.profile])
        """The cost of each block's load being dark, at the demand of the first interval."""
        self.is_stepwise = grid.case.switching == "stepwise"
        self.wait_h: Floats = grid.switches.step_s / 3600 / 2 * self.is_stepwise
        """What operating each switch adds to the wait."""
        self.twin = _twins(grid)
        """For a switch that isolates a fault from both sides, its other half. Else itself."""

    def waiting(self, before: Bools, after: Bools) -> Bools:
        """Marks the blocks that wait."""
        if not self.is_stepwise:
            return np.zeros(self._grid.block_count, dtype=bool)
        live = spread(self._grid, Family.only(after)).live
        return live & ~self._joined(before & after, before | after)

    def waiting_usd(self, before: Bools, after: Bools) -> float:
        changed = (before != after)[self._grid.closed]
        wait_h = float(self.wait_h @ (changed | changed[self.twin]))
        return wait_h and wait_h * float(self.block_usd_per_h @ self.waiting(before, after))

    def with_least_waiting_usd(self, running_usd: float, first: Family) -> float:
        """Raise a bound on the running cost by the wait for a first stage from this family.

        A block that is cut off either waits, or is dark for the first interval. The running cost
        may have counted the second, and so gives up the share that the wait has of that interval.
        """
        if not self.wait_h.any() or np.isinf(running_usd):
            return running_usd
        grid, present = self._grid, self._grid.present
        forced = (first.lower & ~present) | (present & ~first.upper)
        wait_h = min(max(self.wait_h @ forced[grid.closed], self.wait_h.min()), self._first_h)
        cut_off = ~self._joined(present & first.upper, present | first.upper)
        waited_usd = wait_h * (self.block_usd_per_h @ cut_off)
        return max(running_usd, float((1 - wait_h / self._first_h) * running_usd + waited_usd))

    def _joined(self, closed: Bools, forming: Bools) -> Bools:
        """Marks the blocks that `closed` switches join to a substation or a `forming` source."""
        grid, ways = self._grid, self._grid.decisions
        sources = np.append(np.flatnonzero(grid.has_substation), ways.end[forming & ways.forms])
        return grid.block_graph.islands(closed[grid.closed], sources.tolist()).fed()


def _twins(grid: PlanningGrid) -> Ints:
    twin, first = np.arange(len(grid.switches)), dict[object, int]()
    for switch, operated in enumerate(grid.switches.operated):
        if operated and not grid.is_lost[switch]:
            other = first.setdefault(tuple(each.name for each in operated), switch)
            twin[switch], twin[other] = other, switch
    return twin
