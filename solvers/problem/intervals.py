"""Where the rest of an outage is parted into intervals."""

import math

import numpy as np

from scenarios.arrays import Floats
from solvers.network.grid import PlanningGrid
from solvers.problem.horizon import (
    control_edges_s,
    with_breaks_s,
    with_edges_s,
)
from solvers.problem.timing import (
    first_arrivals_s,
    shortest_s,
    switching_times_s,
)

_MOST_BREAKS = 4
_SHORTEST_JOB_STAGE_S = 1.0
_FINE_INTERVALS = 16


def edges_to_the_end_s(grid: PlanningGrid, most_intervals: float = math.inf) -> Floats:
    """Edges where jobs end and slow switches and trucks become available, then at control steps.

    An edge is left out if it lies too near one that comes earlier in this order. Control intervals
    are joined to keep to `most_intervals`.
    """
    case, situation = grid.case, grid.situation
    span_s, least_s = (situation.time_s, case.duration_s), shortest_s(case)
    switches_s = _slow_switches_s(grid)
    # Operations that are under way come first, so that planning again does not put them off.
    under_way_s = [x for x in situation.due_s.values() if np.isclose(x, switches_s).any()]
    edges_s = with_breaks_s(span_s, [job.end_s for job in situation.jobs], _SHORTEST_JOB_STAGE_S)
    edges_s = with_breaks_s(edges_s, under_way_s, least_s)
    if grid.is_practical:  # block loads wait for their source's stage, so that is not put off
        edges_s = with_breaks_s(edges_s, first_arrivals_s(grid), _SHORTEST_JOB_STAGE_S)
    edges_s = with_breaks_s(edges_s, [*switches_s, *first_arrivals_s(grid)], least_s)
    control_s = _thinned_s(grid, control_edges_s(case, *span_s))
    if math.isfinite(most_intervals):
        control_s = control_s[:: math.ceil(len(control_s) / most_intervals) or 1][1:]
    return with_edges_s(edges_s, control_s, least_s)


def _slow_switches_s(grid: PlanningGrid) -> Floats:
    """The last few times at which a slow switch can first have changed, other than by a repair."""
    lead_s = switching_times_s(grid)[0]
    ready_s = grid.situation.time_s + lead_s
    return np.unique(ready_s[(lead_s > 0) & ~np.isin(ready_s, grid.available_s)])[-_MOST_BREAKS:]


def _thinned_s(grid: PlanningGrid, edges_s: Floats) -> Floats:
    """Keep the near control intervals of a long outage, and ever fewer of the later ones."""
    if not grid.is_practical or len(edges_s) <= 2 * _FINE_INTERVALS:
        return edges_s
    kept = list(range(_FINE_INTERVALS))
    while (later := kept[-1] + max(4, kept[-1] // 8)) < len(edges_s):
        kept.append(later)
    return edges_s[kept]
