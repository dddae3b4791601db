"""DistFlow with its cone relaxation, (11). v and l are squared voltage and current."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats, Ints
from solvers.formulation.scaling import cone_scales
from solvers.formulation.topology import Topology
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.network.grid import PlanningGrid
from solvers.network.subnetworks import Subnetwork


@dataclass(frozen=True)
class BranchFlows:
    """The flows in the series impedances of branches. P and Q are taken at a branch's start."""

    branch: Ints
    p: Affine
    q: Affine
    l: Affine  # noqa: E741
    start_v: Affine
    """The squared voltage behind the transformer ratio, and 0 while the branch is open."""
    end_v: Affine


@dataclass(frozen=True)
class Draws:
    """Power taken out of the grid at some buses."""

    bus: Ints
    p: Affine
    q: Affine


def add_voltages(
    program: Program, grid: PlanningGrid, topology: Topology, subnet: Subnetwork
) -> Affine:
    """(11l): Vmin^2 E <= v <= Vmax^2 E. The result has an entry for every bus of the grid."""
    buses, live = grid.buses, topology.live[grid.block[subnet.buses]]
    v = program.variables(len(live))
    program.between(buses.min_v2[subnet.buses] * live, v, buses.max_v2[subnet.buses] * live)
    return Affine.of(buses.is_substation * buses.max_v2).replaced(subnet.buses, v)


def add_flows(
    program: Program, grid: PlanningGrid, topology: Topology, subnet: Subnetwork, v: Affine
) -> BranchFlows:
    """(11e)-(11k), (11m): the flows of a subnetwork's branches, with their voltages and limits."""
    lines, branch = grid.branches, np.flatnonzero(subnet.branches)
    switches = np.flatnonzero(
        topology.family.undecided[grid.closed] & subnet.branches[grid.switches.branch]
    )
    switched = np.searchsorted(branch, grid.switches.branch[switches])
    conducts = topology.conducts[switches]
    start_v, end_v = (
        v[ends].replaced(
            switched, add_switched_voltage(program, grid, topology, ends[switched], v, conducts)
        )
        for ends in (lines.start[branch], lines.end[branch])
    )
    flows = BranchFlows(
        branch,
        p=program.variables(len(branch)),
        q=program.variables(len(branch)),
        l=program.variables(len(branch)),
        start_v=start_v / lines.ratio2[branch],
        end_v=end_v,
    )
    in_use = topology.live[grid.block[lines.start[branch]]].replaced(switched, conducts)
    add_voltage_drop(program, grid, flows)
    add_current_limits(program, grid, flows, in_use)
    add_current_cone(program, flows, cone_scales(grid, topology, branch))
    return flows


def add_switched_voltage(
    program: Program, grid: PlanningGrid, topology: Topology, bus: Ints, v: Affine, conducts: Affine
) -> Affine:
    """(11e), (11f), (11h), (11i): the voltage that a switch's branch sees at one end, v y.

    With it, an open branch obeys the same equations as a closed one, with everything at 0. This
    is the convex hull of the two states, so it needs no big M.
    """
    low, high = grid.buses.min_v2[bus], grid.buses.max_v2[bus]
    idle = topology.live[grid.block[bus]] - conducts
    varies = ~grid.buses.is_substation[bus]
    seen = program.variables(int(varies.sum()))
    program.between((low * conducts)[varies], seen, (high * conducts)[varies])
    program.between((low * idle)[varies], v[bus[varies]] - seen, (high * idle)[varies])
    return (high * conducts).replaced(varies, seen)


def add_voltage_drop(program: Program, grid: PlanningGrid, flows: BranchFlows) -> None:
    """(11g): v_j = v_i - 2 (r P + x Q) + (r^2 + x^2) l."""
    z = grid.branches.impedance[flows.branch]
    drop = 2 * (z.real * flows.p + z.imag * flows.q) - np.abs(z) ** 2 * flows.l
    program.equal(flows.end_v, flows.start_v - drop)


def add_current_limits(
    program: Program, grid: PlanningGrid, flows: BranchFlows, in_use: Affine
) -> None:
    """(11j), (11k): l <= Imax^2, at both ends where charging or a ratio makes them differ."""
    lines, branch = grid.branches, flows.branch
    at_start, at_end = end_currents(grid, flows)
    differ = ((lines.start_shunt != 0) | (lines.end_shunt != 0) | (lines.ratio2 != 1))[branch]
    program.at_most(at_start / lines.max_i2[branch], in_use)
    program.at_most((at_end / lines.max_i2[branch])[differ], in_use[differ])


def add_current_cone(program: Program, flows: BranchFlows, scale: Floats) -> None:
    """(11m): P^2 + Q^2 <= v l, which AC power flow meets with equality.

    It is written with l / S and v S, for a scale S of its power. A solver takes the difference of
    the two, in which l would otherwise be lost on a service line, and v at the head of a feeder.
    """
    program.cone(flows.p, flows.q, flows.l / scale, flows.start_v * scale)


def add_power_balance(program: Program, subnet: Subnetwork, draws: list[Draws]) -> None:
    """(11a)-(11d): at each bus, all that is drawn sums to 0."""
    count = int(subnet.buses.sum())
    row = np.where(subnet.buses, subnet.buses.cumsum() - 1, -1)
    program.equal(sum(each.p.sum_by(row[each.bus], count) for each in draws), 0)
    program.equal(sum(each.q.sum_by(row[each.bus], count) for each in draws), 0)


def branch_draws(
    grid: PlanningGrid, subnet: Subnetwork, flows: BranchFlows, v: Affine
) -> list[Draws]:
    """What branches take at their ends, whether they conduct or hang open from one end."""
    lines, branch = grid.branches, flows.branch
    z, start, end = lines.impedance[branch], lines.start[branch], lines.end[branch]
    draws = [
        Draws(start, flows.p, flows.q),
        Draws(end, z.real * flows.l - flows.p, z.imag * flows.l - flows.q),
    ]
    if lines.start_shunt.any() or lines.end_shunt.any():
        draws += [
            admittance_draws(start, lines.start_shunt[branch], flows.start_v),
            admittance_draws(end, lines.end_shunt[branch], flows.end_v),
        ]
        for ends, stub, seen in (
            (lines.start, grid.start_stub, flows.start_v * lines.ratio2[branch]),
            (lines.end, grid.end_stub, flows.end_v),
        ):
            hangs = (stub != 0) & subnet.buses[ends]
            while_open = v[ends] - seen.sum_by(branch, len(ends))
            draws.append(admittance_draws(ends[hangs], stub[hangs], while_open[hangs]))
    return draws


def shunt_draws(grid: PlanningGrid, subnet: Subnetwork, v: Affine) -> Draws:
    bus = np.flatnonzero(subnet.buses & (grid.buses.shunt != 0))
    return admittance_draws(bus, grid.buses.shunt[bus], v[bus])


def admittance_draws(bus: Ints, admittance: np.ndarray, v: Affine) -> Draws:
    return Draws(bus, admittance.real * v, -admittance.imag * v)


def end_currents(grid: PlanningGrid, flows: BranchFlows) -> tuple[Affine, Affine]:
    """The squared currents |I + y V|^2 at a branch's two ends, which are linear in l, P, Q, v."""
    lines, branch = grid.branches, flows.branch
    z, first, second = lines.impedance[branch], lines.start_shunt[branch], lines.end_shunt[branch]
    end_p, end_q = flows.p - z.real * flows.l, flows.q - z.imag * flows.l
    at_start = np.abs(first) ** 2 * flows.start_v + 2 * (
        first.real * flows.p - first.imag * flows.q
    )
    at_end = np.abs(second) ** 2 * flows.end_v - 2 * (second.real * end_p - second.imag * end_q)
    return flows.l + at_start, flows.l + at_end
