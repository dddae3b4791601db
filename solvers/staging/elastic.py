"""A part's cone program with every load's level as a parameter, and with block loads that yield.

One program then serves for every choice of live blocks and every surge. It always has a solution,
and its duals say how much each block adds to the cost, or to the power that is lacking.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from solvers.backends.cone import QUICK, ConeProgram
from solvers.backends.effort import Effort
from solvers.backends.errors import LimitReachedError, SolverError
from solvers.formulation.customers import Levels
from solvers.formulation.scaling import IMBALANCE_PRICE, OBJECTIVE_SCALE, solve_work
from solvers.formulation.snapshot import add_snapshot
from solvers.formulation.topology import Topology
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.network.configurations import Family
from solvers.network.grid import PlanningGrid
from solvers.network.subnetworks import Subnetwork

_NEARLY_NOTHING = 1e-7
"""Stands in for 0, at which a cone or a pair of bounds would have no interior."""
_DARK_LEVEL = 1e-3
"""Stands in for the level of what is dark. Nearer to 0, its dual would be little but noise."""
_LEAST_SHORTFALL = 1e-5


@dataclass(frozen=True)
class ElasticSolution:
    value: float
    slopes: Floats
    """What each of the part's blocks adds to the value by being live."""
    falls_short: bool
    supply: Floats
    """What stores give each DC link."""
    is_trimmed: bool = False


class ElasticFlow:
    def __init__(self, grid: PlanningGrid, decisions: Bools, subnet: Subnetwork, own: Ints) -> None:
        """`own` gives each block's number within the part."""
        self._grid, program = grid, Program()
        self._loads = np.flatnonzero(subnet.buses[grid.loads.bus])
        self._generators = np.flatnonzero(subnet.buses[grid.generators.bus])
        self._links = np.flatnonzero(subnet.links)
        terminals = np.flatnonzero(subnet.terminals)
        buses = (
            grid.loads.bus[self._loads],
            grid.generators.bus[self._generators],
            grid.terminals.bus[terminals],
        )
        self._block = own[grid.block[np.concatenate(buses)]]
        self._on_busbar = np.concatenate([grid.buses.is_substation[each] for each in buses])

        units = np.append(self._loads, len(grid.loads.p) + self._generators)
        unused = np.zeros(len(grid.loads.p) + len(grid.generators.p))
        levels = Levels(
            Affine.of(unused).replaced(units, program.parameters(len(units))), unused, unused
        )
        working, most = program.parameters(len(terminals)), program.parameters(len(self._links))
        self._given, lack = (program.variables(len(self._links), lower=0) for _ in range(2))
        program.at_most(self._given, most)
        supply = Affine.of(np.zeros(len(grid.links))).replaced(self._links, self._given + lack)
        topology = Topology.known(grid, Family.only(decisions))
        snapshot = add_snapshot(program, _yielding(grid), topology, subnet, levels, supply)
        program.at_most(snapshot.terminals.apparent, grid.terminals.rating[terminals] * working)

        is_block_load = (grid.loads.firm & (grid.loads.p > 0))[self._loads]
        self.has_block_loads = bool(is_block_load.any())
        shed = np.abs(grid.loads.power[self._loads]) * snapshot.loads.curtailment
        self._trimmed = (~is_block_load * shed).sum()
        self._shortfall = (is_block_load * shed).sum() + lack.sum()
        self._usd_per_h = (
            snapshot.usd_per_h + IMBALANCE_PRICE * grid.dearest_usd_per_h * self._shortfall
        )
        self._cones, self._work = ConeProgram(program), solve_work(program)
        self._setup_work = self._work

    def cheapest(
        self,
        supply_usd_per_h: Floats,
        levels: Floats,
        surge: Floats,
        supply: Floats,
        live: Bools,
        effort: Effort,
    ) -> ElasticSolution:
        """The least cost per hour."""
        unit_usd_per_h = self._grid.dearest_usd_per_h / OBJECTIVE_SCALE
        objective = self._usd_per_h + (supply_usd_per_h[self._links] * self._given).sum()
        return self._solve(objective, unit_usd_per_h, levels, surge, supply, live, effort)

    def least_shortfall(
        self, levels: Floats, surge: Floats, supply: Floats, live: Bools, effort: Effort
    ) -> ElasticSolution:
        """The least power that block loads and DC links must go without."""
        unit = 1 / OBJECTIVE_SCALE
        return self._solve(self._shortfall, unit, levels, surge, supply, live, effort)

    def _solve(
        self,
        objective: Affine,
        unit: float,
        levels: Floats,
        surge: Floats,
        supply: Floats,
        live: Bools,
        effort: Effort,
    ) -> ElasticSolution:
        grid, if_live = self._grid, np.ones(len(self._block))
        drawn = levels[grid.loads.profile[self._loads]] * (1 + surge[self._loads])
        units = np.append(drawn, levels[grid.generators.profile[self._generators]])
        if_live[: len(units)] = units
        is_on = np.append(live, True)[np.where(self._on_busbar, -1, self._block)]
        wanted, inputs = (
            np.maximum(np.append(if_live * shares, supply[self._links]), _NEARLY_NOTHING)
            for shares in (is_on, np.where(is_on, 1.0, _DARK_LEVEL))
        )
        effort.work += self._work + self._setup_work
        self._setup_work, given = 0.0, np.zeros(len(grid.links))
        try:
            found = self._cones.solve(
                objective / unit, inputs, tolerance=QUICK, time_s=effort.seconds_for_call()
            )
        except LimitReachedError:
            raise
        except SolverError:
            return ElasticSolution(np.inf, np.zeros(len(live)), True, given)
        by_unit = unit * found.slopes[: len(if_live)] * if_live * ~self._on_busbar
        slopes = np.bincount(self._block, by_unit, len(live))[: len(live)].astype(float)
        value = unit * float(found.intercept + found.slopes @ wanted)
        if not found.feasible:
            return ElasticSolution(
                value if objective is self._shortfall else np.inf, slopes, True, given
            )
        given[self._links] = self._given.value(found.values)
        short, trimmed = (x.value(found.values).item() for x in (self._shortfall, self._trimmed))
        short = value if objective is self._shortfall else short
        return ElasticSolution(
            max(value, 0.0), slopes, short > _LEAST_SHORTFALL, given, trimmed > _LEAST_SHORTFALL
        )


def _yielding(grid: PlanningGrid) -> PlanningGrid:
    """The grid with a profile for each load and generator, and with no load firm that has power."""
    yielding, count = copy(grid), len(grid.loads.p)
    yielding.loads = replace(grid.loads, profile=np.arange(count), firm=grid.loads.p == 0)
    yielding.generators = replace(
        grid.generators, profile=count + np.arange(len(grid.generators.p))
    )
    yielding.cold_loads = {}
    return yielding
