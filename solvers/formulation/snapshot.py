"""A subnetwork's operation in one interval under one outlook, and what it costs."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats
from solvers.formulation.customers import Curtailed, Levels, add_generators, add_loads
from solvers.formulation.power_flow import (
    BranchFlows,
    Draws,
    add_flows,
    add_power_balance,
    add_voltages,
    branch_draws,
    shunt_draws,
)
from solvers.formulation.sops import add_link_balance, add_needs_store, terminal_loss
from solvers.formulation.sources import SourcePowers, add_forming_voltage, add_source_powers
from solvers.formulation.topology import Topology
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.network.grid import PlanningGrid
from solvers.network.subnetworks import Subnetwork


@dataclass(frozen=True)
class Snapshot:
    subnet: Subnetwork
    v: Affine
    flows: BranchFlows
    loads: Curtailed
    generators: Curtailed
    terminals: SourcePowers
    sources: list[SourcePowers]
    """Of every kind, the terminals among them."""
    usd_per_h: Affine


def add_snapshot(
    program: Program,
    grid: PlanningGrid,
    topology: Topology,
    subnet: Subnetwork,
    levels: Levels,
    supply: Affine,
) -> Snapshot:
    """Write the power flow, each kind of device, and the balances that tie them together.

    `supply` is what stores put into each DC link of the grid, in per unit.
    """
    v = add_voltages(program, grid, topology, subnet)
    flows = add_flows(program, grid, topology, subnet, v)
    branches = branch_draws(grid, subnet, flows, v)
    shunts = shunt_draws(grid, subnet, v)
    loads = add_loads(program, grid, topology, subnet, levels)
    generators = add_generators(program, grid, topology, subnet, levels)
    terminals = add_source_powers(program, topology, grid.terminals, grid.forming, subnet.terminals)

    sources = [terminals]
    devices = [loads.draws, generators.draws, *(each.draws for each in sources)]
    add_power_balance(program, subnet, [*branches, shunts, *devices])
    for each in sources:
        add_forming_voltage(program, grid, topology, each, v)
    add_link_balance(program, grid, subnet, terminals, supply)
    if grid.needs_store.any():
        add_needs_store(program, grid, topology, terminals)

    cost = unserved_usd_per_h(grid, loads) + loss_usd_per_h(grid, branches, terminals)
    return Snapshot(subnet, v, flows, loads, generators, terminals, sources, cost)


def unserved_usd_per_h(grid: PlanningGrid, loads: Curtailed) -> Affine:
    """(9b): the cost of the curtailment of a subnetwork's loads."""
    return (grid.shedding_usd_per_h[loads.index] * loads.curtailment).sum()


def spilt_usd_per_h(grid: PlanningGrid, snapshot: Snapshot) -> Affine:
    """The worth of the generation that is curtailed.

    It is no part of the cost. A dispatch for operators counts it, so as to curtail for limits only.
    """
    generators = snapshot.generators
    return (
        grid.loss_usd_per_h * (grid.generators.p[generators.index] * generators.curtailment).sum()
    )


def dark_usd_per_h(grid: PlanningGrid, may_live: Bools) -> Floats:
    """(9b) for the loads that cannot be energised, as a price on each profile's level."""
    dark = ~may_live[grid.load_block]
    usd_per_h = dark * grid.shedding_usd_per_h
    return np.bincount(grid.loads.profile, usd_per_h, len(grid.profiles)).astype(float)


def loss_usd_per_h(grid: PlanningGrid, branches: list[Draws], terminals: SourcePowers) -> Affine:
    """(9c), (9d): the cost of losses in branches and SOPs. A branch loses what its ends draw."""
    lost = sum((each.p.sum() for each in branches), start=terminal_loss(grid, terminals).sum())
    return grid.loss_usd_per_h * lost
