"""The scales of objectives, penalties and cones, which keep the programs well conditioned."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from scenarios.arrays import Floats, Ints
from solvers.formulation.topology import Topology
from solvers.modelling.program import Program
from solvers.network.grid import PlanningGrid

IMBALANCE_PRICE = 10.0
"""For power that a DC link lacks or cannot take, in multiples of the dearest load's price."""
MOST_CONE_BUSES = 1000
"""A part with more takes seconds for each of its cone programs."""

OBJECTIVE_SCALE = 10.0
"""What 1 pu of the dearest load weighs in a cone program's objective."""

_WORK_PER_SOLVE = 5.0
_COLUMNS_PER_BUS = 5.0
_LEAST_POWER = 0.01
_STIFF, _LEAK = 1e3, 1e-9
"""Admittances to earth: at a source, and at any bus, so that an island without one solves too."""


def solve_work(program: Program) -> float:
    """The work of solving a snapshot's program, in the unit of `Effort`."""
    return _WORK_PER_SOLVE + program.width / _COLUMNS_PER_BUS


def cone_scales(grid: PlanningGrid, topology: Topology, branch: Ints) -> Floats:
    """The scale of each branch's cone, on which no optimum depends.

    It lies halfway, in decades, from 1 pu to the nameplate power, of which most may be shed.
    """
    return np.sqrt(np.maximum(_nameplate_power(grid, topology, branch), _LEAST_POWER))


def _nameplate_power(grid: PlanningGrid, topology: Topology, branch: Ints) -> Floats:
    """The nameplate power of all that lies behind each branch, in per unit.

    It flows as a current would through equal resistors, which shares it out on loops too.
    """
    if len(branch) == 0:
        return np.zeros(0)
    count, drawn = len(grid.block), np.abs(grid.buses.shunt)
    is_source = grid.buses.is_substation.copy()
    for sources, forming in grid.sources:
        drawn += np.bincount(sources.bus, sources.rating, count)
        is_source[sources.bus[topology.family.lower[forming]]] = True
    for units in (grid.loads, grid.generators):
        drawn += np.bincount(units.bus, np.hypot(units.p, units.q), count)

    ends = np.stack((grid.branches.start[branch], grid.branches.end[branch]))
    bus, places = np.unique(ends, return_inverse=True)
    (start, end), every = places.reshape(ends.shape), np.arange(len(bus))
    ones, earth = np.ones(len(branch)), np.where(is_source[bus], _STIFF, _LEAK)
    entries = np.concatenate((ones, ones, -ones, -ones, earth))
    rows = np.concatenate((start, end, start, end, every))
    columns = np.concatenate((start, end, end, start, every))
    potential = spsolve(sparse.csc_array((entries, (rows, columns))), drawn[bus])
    return np.asarray(np.abs(potential[start] - potential[end]))
