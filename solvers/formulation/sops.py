"""What a soft open point needs besides its voltage sources: their loss, and its DC link, (2)."""

from solvers.formulation.sources import SourcePowers
from solvers.formulation.topology import Topology
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.network.grid import PlanningGrid
from solvers.network.subnetworks import Subnetwork


def terminal_loss(grid: PlanningGrid, terminals: SourcePowers) -> Affine:
    """(2c): a terminal loses A S, a share of its apparent power."""
    return grid.terminals.loss[terminals.index] * terminals.apparent


def add_link_balance(
    program: Program,
    grid: PlanningGrid,
    subnet: Subnetwork,
    terminals: SourcePowers,
    supply: Affine,
) -> None:
    """(2a): terminal outputs plus their losses equal what the stores supply after their own."""
    link = grid.terminals.link[terminals.index]
    taken = (terminals.p + terminal_loss(grid, terminals)).sum_by(link, len(grid.links))
    program.equal(taken[subnet.links], supply[subnet.links])


def add_needs_store(
    program: Program, grid: PlanningGrid, topology: Topology, terminals: SourcePowers
) -> None:
    """A dock or a unit gives not even reactive power without its store."""
    link = grid.terminals.link[terminals.index]
    holding = topology.decisions[grid.holding[link]]
    unsure = grid.needs_store[link] & holding.varies
    rating = grid.terminals.rating[terminals.index]
    program.at_most(terminals.apparent[unsure], (rating * holding)[unsure])
