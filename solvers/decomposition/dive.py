"""Schedules to start from, chiefly by rounding each stage's cone relaxation step by step."""

import math

import numpy as np

from scenarios.arrays import Bools, Floats
from solvers.backends.effort import Effort
from solvers.backends.errors import LimitReachedError
from solvers.decomposition.relaxation import Relaxation
from solvers.network.configurations import Family, grow, narrow
from solvers.network.grid import PlanningGrid
from solvers.problem.fleet import Legs
from solvers.problem.restoration import Problem
from solvers.problem.schedule import Schedule
from solvers.problem.summary_points import summary_points

_SHARE_RULED_OUT = 0.4


def dive(
    problem: Problem, starts: tuple[int, ...], stays: Legs, supply: Floats, effort: Effort
) -> Schedule:
    """Round each stage's relaxation. Trucks hold links up only during their first `stays`."""
    grid, closed = problem.grid, problem.grid.switches.closed
    stages: list[Bools] = []
    changed = np.zeros(len(grid.switches), dtype=bool)
    docked = stays.presence(*problem.reachable.shape)
    for span in problem.horizon.spans(starts):
        family = problem.options(span.start)
        family.upper[grid.holding] &= docked[span.start]
        slow_again = changed & (problem.operating_s > 0)
        family = family.fixed(grid.closed[slow_again], closed[slow_again])
        points, hours = summary_points(problem, span, supply, shares=(0.5, 1.0))
        stages.append(_round(grid, family, closed, points[0], hours.sum(), effort))
        changed |= stages[-1][grid.closed] != closed
        closed = stages[-1][grid.closed]
    return Schedule(starts, tuple(stages))


def least_switching(problem: Problem, starts: tuple[int, ...]) -> Schedule:
    """Close just enough to reach all that can be reached at once, and keep to that."""
    grid, closed = problem.grid, problem.grid.switches.closed
    preference = np.full(len(grid.decisions), -1.0)
    preference[grid.closed] = closed
    family = problem.options(0)
    family.upper[grid.decisions.from_store] = False
    return Schedule(starts, (grow(grid, family, preference, closed),) * len(starts))


def _round(
    grid: PlanningGrid, family: Family, closed: Bools, point: Floats, hours: float, effort: Effort
) -> Bools:
    """Rule out the least used of the decisions that the best tree leaves out, and solve again."""
    preference = np.zeros(len(grid.decisions))
    preference[grid.closed] = closed
    family, levels = narrow(grid, family) or family, point[: len(grid.profiles)]
    while not effort.out_of_time:
        relaxation = Relaxation(grid, family, (levels, levels))
        relaxation.count_switching(closed, hours)
        effort.work += relaxation.work
        try:
            reliance = relaxation.price(point, effort).reliance
        except LimitReachedError:
            break
        if reliance is None:
            break
        preference = reliance
        unused = np.flatnonzero(family.undecided & ~grow(grid, family, preference, closed))
        doubtful = unused[preference[unused] > 1e-4]
        if len(doubtful) <= 1:
            break
        weakest = doubtful[np.argsort(preference[doubtful], kind="stable")]
        kept = weakest[math.ceil(_SHARE_RULED_OUT * len(weakest)) :]
        family = narrow(grid, family.fixed(np.setdiff1d(unused, kept), False)) or family
    return grow(grid, family, preference, closed)
