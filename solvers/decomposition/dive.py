"""A first schedule, by rounding each stage's cone relaxation step by step."""

import math

import numpy as np

from solvers.areas import Area
from solvers.arrays import Bools, Floats
from solvers.backends.cone import ConeProgram
from solvers.configurations import Family, grow, tighten
from solvers.decomposition.pricing import OBJECTIVE_SCALE, add_lenient_snapshot
from solvers.decomposition.summary_points import summary_points
from solvers.effort import Effort
from solvers.errors import SolverError
from solvers.formulation.customers import Levels
from solvers.formulation.stages import switching_usd
from solvers.formulation.topology import add_topology
from solvers.grid import Grid
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.problem import Problem, Schedule

_SHARE_RULED_OUT = 0.4


def first_starts(problem: Problem) -> tuple[int, ...]:
    """Stages start when slow switches become available. Spare ones halve the longest stage."""
    later = problem.natural_starts[1:]
    starts = [0, *later[max(len(later) - problem.stages + 1, 0) :]]
    while len(starts) < problem.stages:
        lengths = np.diff([*starts, len(problem.horizon)])
        longest = int(lengths.argmax())
        starts.insert(longest + 1, starts[longest] + int(lengths[longest]) // 2)
    return tuple(starts)


def first_supply(problem: Problem, starts: tuple[int, ...]) -> Floats:
    """Docked trucks spend their energy evenly over the first stage, when it is needed most."""
    grid, horizon = problem.grid, problem.horizon
    end = (*starts, len(horizon))[1]
    supply = np.zeros((len(horizon.outlooks), len(horizon), len(grid.links)))
    for link, sop in enumerate(grid.links):
        for state in grid.situation.trucks:
            if state.docked_at == sop.name:
                even_kw = max(state.energy_kwh - state.truck.min_kwh, 0) / horizon.hours[:end].sum()
                supply[:, :end, link] += min(even_kw, state.truck.power_kw) / grid.base_kva
    return supply


def dive(problem: Problem, starts: tuple[int, ...], supply: Floats, effort: Effort) -> Schedule:
    """Only trucks that are already docked hold links up, and only in the first stage."""
    grid, closed = problem.grid, problem.grid.gates.closed
    stages: list[Bools] = []
    changed = np.zeros(len(grid.gates), dtype=bool)
    for span in Schedule(starts, ()).spans(len(problem.horizon)):
        family = problem.options(span.start)
        family.upper[grid.rooted] &= span.start == 0
        slow_again = np.flatnonzero(changed & (problem.operating_s > 0))
        family = family.fixed(slow_again, closed[slow_again])
        points, hours = summary_points(problem, span, supply, shares=(0.5, 1.0))
        stages.append(_round(grid, family, closed, points[0], hours.sum(), effort))
        changed |= stages[-1][grid.closed] != closed
        closed = stages[-1][grid.closed]
    return Schedule(starts, tuple(stages))


def _round(
    grid: Grid, family: Family, closed: Bools, point: Floats, hours: float, effort: Effort
) -> Bools:
    """Rule out the least used of the decisions that the best tree leaves out, and solve again."""
    preference = np.zeros(grid.decision_count)
    preference[grid.closed] = closed
    family = tighten(grid, family) or family
    while not effort.out_of_time:
        relaxed = _relax(grid, family, closed, point, hours, effort)
        if relaxed is None:
            break
        preference = relaxed
        unused = np.flatnonzero(family.undecided & ~grow(grid, family, preference, closed))
        doubtful = unused[preference[unused] > 1e-3]
        if len(doubtful) <= 1:
            break
        weakest = doubtful[np.argsort(preference[doubtful], kind="stable")]
        kept = weakest[math.ceil(_SHARE_RULED_OUT * len(weakest)) :]
        family = tighten(grid, family.fixed(np.setdiff1d(unused, kept), False)) or family
    return grow(grid, family, preference, closed)


def _relax(
    grid: Grid, family: Family, closed: Bools, point: Floats, hours: float, effort: Effort
) -> Floats | None:
    program = Program()
    topology = add_topology(program, grid, family)
    levels, supply = np.split(point, [len(grid.profiles)])
    area = Area.whole(grid, topology)
    _, objective = add_lenient_snapshot(
        program, grid, topology, area, Levels.exactly(levels), Affine.of(supply)
    )
    switching = switching_usd(grid, closed, topology.decisions[grid.closed])
    objective += switching * (OBJECTIVE_SCALE / grid.dearest_usd_per_h / hours)
    effort.work += 2 * area.buses.sum()
    try:
        found = ConeProgram(program).solve(objective)
    except SolverError:
        return None
    return topology.decisions.value(found.values).round(6) if found.feasible else None
