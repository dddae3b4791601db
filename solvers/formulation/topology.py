"""Which blocks are energised, by what, and that the network stays radial: (7), (10) and (13)."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.network.configurations import Family, spread, surely_live
from solvers.network.grid import PlanningGrid
from solvers.network.subnetworks import Subnetwork


@dataclass(frozen=True)
class Topology:
    """A configuration of a family, as constants where the family fixes them."""

    family: Family
    may_live: Bools
    decisions: Affine
    live: Affine
    """E of each block."""
    conducts: Affine
    """Whether each switch is both closed and energised."""

    @staticmethod
    def known(grid: PlanningGrid, family: Family) -> "Topology":
        """The topology of a family that has one configuration."""
        decisions, live = family.lower, spread(grid, family).live
        conducts = decisions[grid.closed] & live[grid.switches.start]
        return Topology(family, live, Affine.of(decisions), Affine.of(live), Affine.of(conducts))

    def subnetwork(self, grid: PlanningGrid) -> Subnetwork:
        """All that this topology may energise, and every DC link."""
        return Subnetwork.whole(grid, self.family, self.may_live)


def add_topology(
    program: Program, grid: PlanningGrid, family: Family, *, integer: bool = False
) -> Topology:
    """(7), (10), (13): a radial configuration of the family, and the blocks that it energises.

    Only the decisions need to be integer, since energisation follows from them.
    """
    may_live = spread(grid, family).live
    decisions = program.shares(family.lower, family.upper, integer=integer)
    live = program.shares(surely_live(grid, family), may_live)
    conducts = _add_conduction(program, grid, family, decisions[grid.closed], live, may_live)
    topology = Topology(family, may_live, decisions, live, conducts)
    add_one_feed_per_block(program, grid, topology)
    add_energisation_flow(program, grid, topology)
    add_forming_needs_supply(program, grid, topology)
    return topology


def _add_conduction(
    program: Program,
    grid: PlanningGrid,
    family: Family,
    closed: Affine,
    live: Affine,
    may_live: Bools,
) -> Affine:
    """Whether each switch conducts, y = s E at both ends. Joined blocks live or die together."""
    switches, sure = grid.switches, surely_live(grid, family)
    shut = family.lower[grid.closed]
    program.equal(live[switches.start[shut]], live[switches.end[shut]])
    undecided = family.undecided[grid.closed] & may_live[switches.start] & may_live[switches.end]
    for near, far in ((switches.start, switches.end), (switches.end, switches.start)):
        to_fault = family.undecided[grid.closed] & may_live[near] & ~may_live[far]
        program.at_most(closed[to_fault] + live[near[to_fault]], 1)
        program.at_most(closed[undecided & sure[near]], live[far[undecided & sure[near]]])
    unsure = undecided & ~sure[switches.start] & ~sure[switches.end]
    product = program.variables(int(unsure.sum()), lower=0)
    program.at_most(product, closed[unsure])
    for ends in (switches.start[unsure], switches.end[unsure]):
        program.between(closed[unsure] + live[ends] - 1, product, live[ends])
    conducts = (closed * undecided).replaced(shut, live[switches.start[shut]])
    return conducts.replaced(unsure, product)


def add_one_feed_per_block(program: Program, grid: PlanningGrid, topology: Topology) -> None:
    """(10a), (10b), (10g): a live block is fed by one substation, switch or forming source.

    Summed over the blocks this is the count of (10a). Block by block it is much tighter.
    """
    switches, ways, count = grid.switches, grid.decisions, grid.block_count
    used = _may_conduct(grid, topology)
    either_way = used & ~grid.has_substation[switches.start] & ~grid.has_substation[switches.end]
    share = program.variables(int(either_way.sum()), lower=0)
    program.at_most(share, topology.conducts[either_way])
    feeds_end = (topology.conducts * grid.has_substation[switches.start]).replaced(
        either_way, share
    )
    feeds = (
        feeds_end.sum_by(switches.end, count)
        + (topology.conducts - feeds_end).sum_by(switches.start, count)
        + topology.decisions[ways.forms].sum_by(ways.end[ways.forms], count)
    )
    program.equal(feeds + grid.has_substation, topology.live)


def add_energisation_flow(program: Program, grid: PlanningGrid, topology: Topology) -> None:
    """(7), (10d)-(10f): each live block draws a fictitious flow from a substation or a store.

    An SOP is an edge of this flow, not a source: the flow enters a DC link by a following
    terminal or a docked store, and leaves it by a forming terminal.
    """
    ways, terminals, count = grid.decisions, grid.terminals, grid.block_count
    forming, used = topology.decisions[grid.forming], _may_conduct(grid, topology)
    through = program.variables(int(used.sum()))
    program.between(-topology.conducts[used], through, topology.conducts[used])
    working = topology.may_live[terminals.block]
    out_of_link = program.variables(int(working.sum()))
    following = topology.live[terminals.block] - forming
    program.between(-following[working], out_of_link, forming[working])
    from_store = np.flatnonzero(ways.from_store)
    edges = np.concatenate((grid.closed[used], grid.forming[working], from_store))
    flow = Affine.join([through, out_of_link, topology.decisions[from_store]])
    into, out_of = (flow.sum_by(nodes[edges], ways.node_count) for nodes in (ways.end, ways.start))
    drawn, blocks = into - out_of, np.flatnonzero(~grid.has_substation)
    program.at_most(0, drawn[ways.links])
    program.at_most(topology.live[blocks] / count, drawn[blocks])


def add_forming_needs_supply(program: Program, grid: PlanningGrid, topology: Topology) -> None:
    """(1a), (13): a terminal forms only if a store or a following terminal holds its link."""
    terminals, forming = grid.terminals, topology.decisions[grid.forming]
    following = topology.live[terminals.block] - forming
    held = following.sum_by(terminals.link, len(grid.links)) + topology.decisions[grid.holding]
    may_form = topology.family.upper[grid.forming]
    program.at_most(forming[may_form], (held[terminals.link] - following)[may_form])


def add_no_loops(program: Program, grid: PlanningGrid, topology: Topology) -> None:
    """(10): forbid loops among dark blocks, where no flow rules them out.

    Closed switches form a forest just if each can be shared between its two blocks so that no block
    gets a whole switch: a loop has as many switches as blocks, and a tree one fewer.
    """
    switches, count = grid.switches, grid.block_count
    inner = ~grid.has_substation[switches.start] & ~grid.has_substation[switches.end]
    closed = topology.decisions[grid.closed][inner]
    share = program.variables(len(closed), lower=0)
    program.at_most(share, closed)
    held = share.sum_by(switches.start[inner], count) + (closed - share).sum_by(
        switches.end[inner], count
    )
    program.at_most(held, 1 - 1 / count)


def _may_conduct(grid: PlanningGrid, topology: Topology) -> Bools:
    both_may_live = topology.may_live[grid.switches.start] & topology.may_live[grid.switches.end]
    return np.asarray(topology.family.upper[grid.closed] & both_may_live)
