"""One snapshot of a family of configurations, as a cone program that is solved at many points.

A point is a vector of profile levels followed by the stores' supply to each DC link. The cost per
hour is convex in the point, so the duals of one solve give a cut that holds at every point.
"""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats
from solvers.backends.cone import QUICK, ConeProgram
from solvers.backends.effort import Effort
from solvers.backends.errors import LimitReachedError, SolverError
from solvers.formulation.customers import Levels
from solvers.formulation.scaling import IMBALANCE_PRICE, OBJECTIVE_SCALE, solve_work
from solvers.formulation.snapshot import add_snapshot
from solvers.formulation.stages import switching_usd
from solvers.formulation.topology import Topology, add_topology
from solvers.modelling.program import Program
from solvers.network.configurations import Family
from solvers.network.grid import PlanningGrid
from solvers.network.subnetworks import Subnetwork

_LEAST_IMBALANCE = 1e-6


@dataclass(frozen=True)
class Price:
    usd_per_h: float
    """The cost, which is infinite where no dispatch was found."""
    cut: Floats
    """The cut's intercept, and then its slopes."""
    decisions: Floats | None = None
    """The relaxed decisions, from 0 to 1. They are given only for a family with open decisions."""
    reliance: Floats | None = None
    """How much the solution relies on each decision."""
    is_balanced: bool = True
    """Whether the DC links take just the supply that the point gives them."""


def prohibitive_usd_per_h(grid: PlanningGrid, levels: Floats) -> float:
    """A price for what is impossible, which is far dearer than a blackout at these levels."""
    blackout_usd_per_h = grid.shedding_usd_per_h @ levels[grid.loads.profile]
    return float(IMBALANCE_PRICE * (blackout_usd_per_h + grid.dearest_usd_per_h))


class Relaxation:
    """Prices a family at any point. A DC link may be out of balance, at a price."""

    def __init__(
        self,
        grid: PlanningGrid,
        family: Family,
        level_range: tuple[Floats, Floats],
        subnet: Subnetwork | None = None,
    ) -> None:
        """Write the program, for the whole grid or for one subnetwork of a single configuration."""
        self._grid, self._highest, program = grid, level_range[1], Program()
        levels = Levels(program.parameters(len(grid.profiles)), *level_range)
        supply = program.parameters(len(grid.links))
        topology = Topology.known(grid, family) if subnet else add_topology(program, grid, family)
        subnet = subnet or topology.subnetwork(grid)
        # A block load may be worth more than the price of the little power that it lacks.
        yields = subnet.links & (len(grid.stores.rating) > 0 or not grid.case.has_block_loads)
        lack, excess = (program.variables(int(yields.sum()), lower=0) for _ in range(2))
        balanced = supply.replaced(yields, supply[yields] + lack - excess)
        self._imbalance = (lack + excess).sum()
        self._snapshot = add_snapshot(program, grid, topology, subnet, levels, balanced)
        self._decisions = topology.decisions
        self._is_single = not family.undecided.any()
        imbalance_usd_per_h = IMBALANCE_PRICE * grid.dearest_usd_per_h * self._imbalance
        self._usd_per_h = self._snapshot.usd_per_h + imbalance_usd_per_h
        self._cones = ConeProgram(program)
        self.work = solve_work(program)

    def count_switching(self, closed_before: Bools, hours: float) -> None:
        """Spread the cost of switching from a known state over a stage."""
        closed = self._decisions[self._grid.closed]
        self._usd_per_h += switching_usd(self._grid, closed_before, closed) / hours

    def price(self, point: Floats, effort: Effort, tolerance: float = QUICK) -> Price:
        """Solve at a point. Only the time limit raises: a solve that fails prices the point out."""
        grid, unit_usd_per_h = self._grid, self._grid.dearest_usd_per_h / OBJECTIVE_SCALE
        objective, time_s = self._usd_per_h / unit_usd_per_h, effort.seconds_for_call()
        try:
            found = self._cones.solve(objective, point, tolerance=tolerance, time_s=time_s)
        except LimitReachedError:
            raise
        except SolverError:
            return Price(np.inf, np.zeros(1 + len(point)))
        cut = np.append(found.intercept, found.slopes)
        height = float(found.intercept + found.slopes @ point)
        if not found.feasible:
            # A certificate is a cut at any scale. This one makes the point dearer than a blackout.
            return Price(np.inf, prohibitive_usd_per_h(grid, self._highest) / height * cut)
        relaxed, reliance = (None, None) if self._is_single else self._read(found.values)
        is_balanced = self._imbalance.value(found.values).item() < _LEAST_IMBALANCE
        return Price(unit_usd_per_h * height, unit_usd_per_h * cut, relaxed, reliance, is_balanced)

    def _read(self, values: Floats) -> tuple[Floats, Floats]:
        """The relaxed decisions, and the reliance on each, which is mostly the power it carries.

        The relaxed values alone mislead on long feeders, where a half-open switch serves the
        relaxation as a voltage regulator.
        """
        grid, flows, relaxed = self._grid, self._snapshot.flows, self._decisions.value(values)
        by_branch, carried = np.zeros(len(grid.branches.start)), np.zeros(len(grid.decisions))
        by_branch[flows.branch] = np.hypot(flows.p.value(values), flows.q.value(values))
        carried[grid.closed] = by_branch[grid.switches.branch]
        for sources in self._snapshot.sources:
            carried[sources.decision] = sources.apparent.value(values) * relaxed[sources.decision]
        return relaxed, (carried + 1e-3 * relaxed).round(6)
