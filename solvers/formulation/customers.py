"""Loads and generators, (12).

Both are written in profile levels, not in ratios, so that the forecast enters the right-hand
side only. The cost of a configuration is then convex in the forecast.
"""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats, Ints
from solvers.formulation.power_flow import Draws
from solvers.formulation.topology import Topology
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.network.grid import PlanningGrid
from solvers.network.per_unit import Injectors
from solvers.network.subnetworks import Subnetwork


@dataclass(frozen=True)
class Levels:
    """The level of each profile, and the range that it lies in."""

    value: Affine
    lowest: Floats
    highest: Floats

    @staticmethod
    def exactly(levels: Floats) -> "Levels":
        return Levels(Affine.of(levels), levels, levels)


@dataclass(frozen=True)
class Curtailed:
    """A subnetwork's loads or generators, and the part of its level that each goes without."""

    index: Ints
    curtailment: Affine
    draws: Draws
    pickup: Affine | None = None
    """The cold-load surge of each load, in levels, in a case that has any."""


def add_loads(
    program: Program, grid: PlanningGrid, topology: Topology, subnet: Subnetwork, levels: Levels
) -> Curtailed:
    """(12a): 0 <= R <= E. A block load, or one without active power, has R = E."""
    loads = grid.loads
    index, shed, served = _add_curtailment(program, grid, topology, subnet, loads, levels)
    pickup = add_pickup(program, grid, topology, index, served) if grid.cold_loads else None
    drawn = served if pickup is None else served + pickup
    draws = Draws(loads.bus[index], loads.p[index] * drawn, loads.q[index] * drawn)
    return Curtailed(index, shed, draws, pickup)


def add_pickup(
    program: Program, grid: PlanningGrid, topology: Topology, index: Ints, served: Affine
) -> Affine:
    """The cold-load surge: a known share of what is served, or else any share up to the peak."""
    if topology.family.surge is not None:
        return topology.family.surge[index] * served
    most = grid.most_surge[index]
    pickup = program.variables(int((most > 0).sum()), lower=0)
    program.at_most(pickup, (most * served)[most > 0])
    return Affine.of(np.zeros(len(index))).replaced(most > 0, pickup)


def add_generators(
    program: Program, grid: PlanningGrid, topology: Topology, subnet: Subnetwork, levels: Levels
) -> Curtailed:
    """(12b), (12c): 0 <= P <= available E, at a fixed power factor."""
    units = grid.generators
    index, spilt, output = _add_curtailment(program, grid, topology, subnet, units, levels)
    draws = Draws(units.bus[index], -units.p[index] * output, -units.q[index] * output)
    return Curtailed(index, spilt, draws)


def _add_curtailment(
    program: Program,
    grid: PlanningGrid,
    topology: Topology,
    subnet: Subnetwork,
    units: Injectors,
    levels: Levels,
) -> tuple[Ints, Affine, Affine]:
    """0 <= kept <= level E, with the product as its envelope, which is exact for a binary E."""
    index = np.flatnonzero(subnet.buses[units.bus])
    profile, live = units.profile[index], topology.live[grid.block[units.bus[index]]]
    level, lowest, highest = levels.value[profile], levels.lowest[profile], levels.highest[profile]
    free = ~units.firm[index] | live.varies
    curtailment = Affine.of(np.zeros(len(index))).replaced(free, program.variables(int(free.sum())))
    kept = level - curtailment
    program.between((lowest * (1 - live))[free], curtailment[free], level[free])
    unsure = live.varies & (lowest != highest)
    program.at_most(kept[unsure], (highest * live)[unsure])
    if (firm := units.firm[index] & live.varies).any():
        program.at_most(curtailment[firm], (highest * (1 - live))[firm])
        program.at_most((lowest * live)[firm & unsure], kept[firm & unsure])
    return index, curtailment, kept
