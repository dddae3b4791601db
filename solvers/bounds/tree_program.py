"""One tree's cone program, whose duals bound its cost at any levels and prices."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Complexes, Floats, Ints
from solvers.backends.cone import ConeProgram
from solvers.bounds.trees import Tree
from solvers.formulation.customers import Levels, add_generators, add_loads
from solvers.formulation.power_flow import (
    Draws,
    add_flows,
    add_power_balance,
    add_voltages,
    branch_draws,
    shunt_draws,
)
from solvers.formulation.scaling import IMBALANCE_PRICE, OBJECTIVE_SCALE, solve_work
from solvers.formulation.snapshot import loss_usd_per_h, unserved_usd_per_h
from solvers.formulation.sops import terminal_loss
from solvers.formulation.sources import add_forming_voltage, add_source_powers
from solvers.formulation.topology import Topology
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.network.configurations import Family
from solvers.network.grid import PlanningGrid
from solvers.network.subnetworks import Subnetwork


@dataclass(frozen=True)
class Solution:
    """A tree's dispatch, and the plane that its duals put under the cost of its AC side."""

    usd_per_h: float
    """Without the price of the links' power. It is infinite if there is no dispatch."""
    taken: Floats
    """What the tree takes from each DC link."""
    intercept: float
    slopes: Floats
    """By profile level."""
    prices: Complexes
    """Of active and reactive power, at each terminal and then at each of the further ports."""


def terminal_gain(
    grid: PlanningGrid, terminal: Ints, price: Complexes, link_price: Floats
) -> Floats:
    """The most that 1 pu of a terminal's rating gains between the prices on its two sides."""
    loss_price = grid.terminals.loss[terminal] * (link_price + grid.loss_usd_per_h)
    return np.asarray(np.maximum(np.abs(price - link_price) - loss_price, 0.0))


class TreeProgram:
    """The snapshot of one tree, whose terminals buy and sell at their links' prices.

    The surge of cold load is left open, so that it holds however the loads have returned.
    """

    def __init__(self, grid: PlanningGrid, tree: Tree, port_buses: Ints) -> None:
        self._grid, program = grid, Program()
        topology, subnet = _alone(grid, tree)
        self._terminals = np.flatnonzero(subnet.terminals)
        ports = np.append(grid.terminals.bus[self._terminals], port_buses)
        ones = np.ones(len(grid.profiles))
        levels = Levels(program.parameters(len(ones)), ones, ones)
        drawn = Draws(ports, program.parameters(len(ports)), program.parameters(len(ports)))
        self._port_count = len(ports)

        v = add_voltages(program, grid, topology, subnet)
        branches = branch_draws(grid, subnet, add_flows(program, grid, topology, subnet, v), v)
        loads = add_loads(program, grid, topology, subnet, levels)
        generators = add_generators(program, grid, topology, subnet, levels)
        powers = add_source_powers(
            program, topology, grid.terminals, grid.forming, subnet.terminals
        )
        program.at_most(powers.apparent, program.parameters(len(self._terminals)))
        add_forming_voltage(program, grid, topology, powers, v)
        devices = [loads.draws, generators.draws, powers.draws, drawn]
        add_power_balance(program, subnet, [*branches, shunt_draws(grid, subnet, v), *devices])

        self._taken = powers.p + terminal_loss(grid, powers)
        self._usd_per_h = unserved_usd_per_h(grid, loads) + loss_usd_per_h(grid, branches, powers)
        self._cones, self.work = ConeProgram(program), solve_work(program)

    def solve(
        self, levels: Floats, ratings: Floats, link_prices: Floats, time_s: float | None
    ) -> Solution:
        """Solve with these `ratings` for the grid's terminals."""
        grid, own = self._grid, self._terminals
        link, rating = grid.terminals.link[own], ratings[own]
        unit_usd_per_h = grid.dearest_usd_per_h / OBJECTIVE_SCALE
        objective = self._usd_per_h + (link_prices[link] * self._taken).sum()
        point = np.concatenate((levels, np.zeros(2 * self._port_count), rating))
        found = self._cones.solve(objective / unit_usd_per_h, point, time_s=time_s)
        height = float(found.intercept + found.slopes @ point)
        if not found.feasible:
            # A certificate holds at any scale. This one makes the tree dearer than a blackout.
            blackout = float(grid.shedding_usd_per_h @ levels[grid.loads.profile])
            unit_usd_per_h = IMBALANCE_PRICE * (blackout + grid.dearest_usd_per_h) / height
        splits = np.cumsum([len(levels), self._port_count, self._port_count])
        slopes, active, reactive, _ = np.split(unit_usd_per_h * found.slopes, splits)
        prices = active + 1j * reactive
        intercept = unit_usd_per_h * height - float(slopes @ levels)
        if not found.feasible:
            intercept += float(rating @ np.abs(prices[: len(own)]))
            return Solution(np.inf, np.zeros(len(grid.links)), intercept, slopes, prices)
        intercept += float(rating @ terminal_gain(grid, own, prices[: len(own)], link_prices[link]))
        taken = np.bincount(link, self._taken.value(found.values), len(grid.links)).astype(float)
        return Solution(
            self._usd_per_h.value(found.values).item(), taken, intercept, slopes, prices
        )


def _alone(grid: PlanningGrid, tree: Tree) -> tuple[Topology, Subnetwork]:
    """The topology in which nothing but the tree is live."""
    decisions = np.zeros(len(grid.decisions), dtype=bool)
    inside = np.zeros(grid.block_count, dtype=bool)
    decisions[list(tree.decisions)] = inside[list(tree.blocks)] = True
    live, closed = inside | grid.is_busbar, decisions[grid.closed]
    buses = inside[grid.block] & ~grid.buses.is_substation
    branches = grid.always_closed & (buses[grid.branches.start] | buses[grid.branches.end])
    branches[grid.switches.branch[closed]] = True
    links = np.zeros(len(grid.links), dtype=bool)
    known = (Affine.of(each) for each in (decisions, live, closed))
    return (
        Topology(Family.only(decisions), live, *known),
        Subnetwork(buses, branches, links, inside[grid.terminals.block]),
    )
