"""The AC power flow of one feeder, by backward and forward sweeps over many points at once.

Where nothing needs to be dispatched, this gives the cone program's optimum in a twentieth of the
time. Arrays run by place in the feeder's tree and then by point. Voltages, currents and impedances
are referred to the source's side of every transformer.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.graph.trees import Trees
from solvers.network.grid import PlanningGrid
from solvers.network.subnetworks import Subnetwork

EXACT, ROUGH = 1e-11, 1e-7
"""The change of voltage at which a sweep rests: for a dispatch, and for a search."""

_MOST_SWEEPS = 60
_COLLAPSED_PU = 0.3
_ROUNDING = 1e-9


class RadialFlow:
    """A feeder on a substation, or an island on a source at the highest voltage allowed."""

    def __init__(
        self, grid: PlanningGrid, subnet: Subnetwork, forming_bus: int | None = None
    ) -> None:
        self.grid, lines = grid, grid.branches
        ends = np.append(lines.start[subnet.branches], lines.end[subnet.branches])
        source = (
            int(ends[grid.buses.is_substation[ends]][0]) if forming_bus is None else forming_bus
        )
        self.trees = trees = Trees(grid.graph, subnet.branches, [source])
        self.source_pu = float(np.sqrt(grid.buses.max_v2[source]))
        self.loads = np.flatnonzero(subnet.buses[grid.loads.bus])
        self.generators = np.flatnonzero(subnet.buses[grid.generators.bus])
        buses = np.append(grid.loads.bus[self.loads], grid.generators.bus[self.generators])
        self.unit_place = trees.place[buses]
        """The place of each load, and then of each generator."""
        self.unit_power = np.append(
            grid.loads.power[self.loads], -grid.generators.power[self.generators]
        )
        self._set_branches()

    def _set_branches(self) -> None:
        """Give each place the branch above it. The source's has no impedance and no limit."""
        grid, trees, lines = self.grid, self.trees, self.grid.branches
        self.branch = branch = trees.edge[1:]
        forward, ratio = lines.end[branch] == trees.node[1:], np.sqrt(lines.ratio2[branch])
        steps = np.append(0.0, np.where(forward, -1, 1) * np.log(ratio))
        self.scale = np.exp(trees.sum_along(steps))
        """True voltage over referred voltage."""
        end_scale = np.where(forward, self.scale[1:], self.scale[trees.parent[1:]])
        self.impedance = np.append(0j, lines.impedance[branch] / end_scale**2)

        def near_and_far(at_start: np.ndarray, at_end: np.ndarray) -> np.ndarray:
            return np.where(forward, (at_start, at_end), (at_end, at_start))

        self.current_scale = end_scale
        """Referred current over that in each branch's own pi section, which is what is rated."""
        self.end_shunts = near_and_far(lines.start_shunt[branch], lines.end_shunt[branch])
        self.end_shunts *= end_scale**2
        stubs = near_and_far(grid.start_stub[branch], grid.end_stub[branch])
        self.charging = grid.bus_stub[trees.node] * self.scale**2
        """The admittance to earth of all branches at each place, open ones included."""
        for places, shunt, stub in zip(
            (trees.parent[1:], np.arange(1, trees.size)), self.end_shunts, stubs, strict=True
        ):
            np.add.at(self.charging, places, shunt - stub * self.scale[places] ** 2)
        if grid.buses.is_substation[trees.node[0]]:
            self.charging[0] = self.end_shunts[0][trees.parent[1:] == 0].sum()
        self.admittance = self.charging + grid.buses.shunt[trees.node] * self.scale**2

    def with_sources(self, buses: Ints, powers: Complexes, source_pu: float | None) -> "RadialFlow":
        """The same with further units that give these powers, and perhaps another voltage."""
        other = copy(self)
        other.unit_place = np.append(self.unit_place, self.trees.place[buses])
        other.unit_power = np.append(self.unit_power, -powers)
        other.source_pu = source_pu or self.source_pu
        return other

    def levels(self, profile_levels: Floats, surge: Floats | None = None) -> Floats:
        """What each load and then each generator stands at, given levels by point and profile."""
        grid = self.grid
        loads = profile_levels[:, grid.loads.profile[self.loads]]
        loads = loads if surge is None else loads * (1 + surge[..., self.loads])
        return np.hstack((loads, profile_levels[:, grid.generators.profile[self.generators]])).T

    def solve(
        self, levels: Floats, tolerance: float = EXACT, energised: Bools | None = None
    ) -> "SweptFlow":
        """Serve all, with every generator at its level. Places not `energised` draw nothing."""
        trees, admittance = self.trees, self.admittance
        power = np.zeros((trees.size, levels.shape[1]), dtype=complex)
        np.add.at(power, self.unit_place, self.unit_power[:, None] * levels)
        energised = np.ones(trees.size, dtype=bool) if energised is None else energised
        nominal, power, admittance = power, power * energised[:, None], admittance * energised
        voltage: Complexes = np.full_like(power, self.source_pu)
        has_shunts = admittance.any()
        for _ in range(_MOST_SWEEPS):
            drawn = (power / voltage).conj()
            current = trees.sum_below(
                drawn + admittance[:, None] * voltage if has_shunts else drawn
            )
            drop = trees.sum_along(self.impedance[:, None] * current)
            before, voltage = voltage, np.asarray(self.source_pu - drop, dtype=complex)
            standing = voltage.real.min(axis=0) > _COLLAPSED_PU
            rests = np.abs(voltage - before).max(axis=0) < tolerance
            if (rests | ~standing).all():
                break
            voltage[:, ~standing] = before[:, ~standing]
        return SweptFlow(self, levels, nominal, energised, voltage, current, rests & standing)

    def drop_at(self, place: int, draw: Complexes) -> Floats:
        """How much of a place's squared voltage each draw takes, if there are no losses."""
        shared = self.trees.sum_along(self.impedance * self.trees.above(place))
        return np.asarray(2 * (shared.conj() * draw).real)


@dataclass(frozen=True, eq=False)
class SweptFlow:
    """A feeder's state at each of several points."""

    feeder: RadialFlow
    levels: Floats
    power: Complexes
    """What the loads and generators at each place draw while it is energised."""
    energised: Bools
    voltage: Complexes
    current: Complexes
    """In the series impedance above each place, away from the substation."""
    is_solved: Bools

    @property
    def source_power(self) -> Complexes:
        return np.asarray(self.feeder.source_pu * self.current[0].conj())

    def nominal_draw(self, point: int) -> Complexes:
        """What each place would draw at the substation's voltage, with its shunts."""
        feeder = self.feeder
        return np.asarray(self.power[:, point] + feeder.admittance.conj() * feeder.source_pu**2)

    @cached_property
    def v2(self) -> Floats:
        """The true squared voltage."""
        return np.asarray(np.abs(self.voltage * self.feeder.scale[:, None]) ** 2)

    @cached_property
    def i2(self) -> Floats:
        """The larger of each branch's true squared end currents. The substation has no row."""
        feeder, series = self.feeder, self.current[1:]
        near_shunt, far_shunt = feeder.end_shunts[..., None]
        near = series + near_shunt * self.voltage[feeder.trees.parent[1:]]
        far = series - far_shunt * self.voltage[1:]
        larger = np.maximum(np.abs(near), np.abs(far))
        return np.asarray((larger / feeder.current_scale[:, None]) ** 2)

    @cached_property
    def branch_loss(self) -> Floats:
        """What each conducting branch loses."""
        feeder, squared = self.feeder, np.abs(self.voltage) ** 2
        near, far = feeder.end_shunts.real[..., None]
        in_series = feeder.impedance.real[1:, None] * np.abs(self.current[1:]) ** 2
        return np.asarray(in_series + near * squared[feeder.trees.parent[1:]] + far * squared[1:])

    @cached_property
    def usd_per_h(self) -> Floats:
        """(9c): the cost of the losses."""
        feeder = self.feeder
        in_series = feeder.impedance.real @ np.abs(self.current) ** 2
        in_shunts = (feeder.charging.real * self.energised) @ np.abs(self.voltage) ** 2
        return np.asarray(feeder.grid.loss_usd_per_h * (in_series + in_shunts))

    @cached_property
    def excess(self) -> Floats:
        """How far low voltage, high voltage and current pass their limits, by branch and point.

        Each is a share of its squared limit, and a voltage belongs to the branch above its bus.
        """
        feeder, v2 = self.feeder, self.v2[1:]
        buses, bus = feeder.grid.buses, feeder.trees.node[1:, None]
        loading = self.i2 / feeder.grid.branches.max_i2[feeder.branch, None]
        shares = (buses.min_v2[bus] - v2, v2 - buses.max_v2[bus], loading - 1)
        return np.where(self.energised[1:, None], shares, -1.0) - _ROUNDING

    @cached_property
    def holds(self) -> Bools:
        """Whether each point keeps every limit."""
        return np.asarray(self.is_solved & (self.excess.max(axis=(0, 1), initial=0.0) <= 0))

    @cached_property
    def saved_usd_per_h(self) -> Floats:
        """What curtailing each unit by a level of 1 saves in losses, to first order."""
        feeder = self.feeder
        per_power = 2 * feeder.impedance.real[:, None] * self.current / self.voltage
        marginal = feeder.trees.sum_along(per_power)[feeder.unit_place]
        return np.asarray(feeder.grid.loss_usd_per_h * (marginal * feeder.unit_power[:, None]).real)

    @cached_property
    def is_optimal(self) -> Bools:
        """Whether each point holds, and no curtailment would save more in losses than it costs."""
        feeder, grid, saved_usd_per_h = self.feeder, self.feeder.grid, self.saved_usd_per_h
        # Half the price leaves room for the error of these first-order losses.
        prices = np.where(grid.loads.firm, np.inf, grid.shedding_usd_per_h / 2)[feeder.loads]
        spilling = np.full(len(feeder.generators), np.inf if grid.is_practical else 0.0)
        pays = (saved_usd_per_h > np.append(prices, spilling)[:, None]) & (self.levels > 0)
        return np.asarray(self.holds & ~pays.any(axis=0))

    @cached_property
    def is_short(self) -> Bools:
        """Whether each point breaks a limit because it draws too much."""
        low, _, overloaded = self.excess > 0
        imports = (self.current[1:] * self.voltage[1:].conj()).real > 0
        return np.asarray(~self.is_solved | (low | overloaded & imports).any(axis=0))

    @cached_property
    def is_hopeless(self) -> Bools:
        """Whether each point breaks a limit that, with block loads alone, no dispatch can keep."""
        feeder, grid = self.feeder, self.feeder.grid
        if not (grid.case.has_block_loads and grid.loads.firm[feeder.loads].all()):
            return np.zeros_like(self.is_solved)
        reactive = grid.generators.q[feeder.generators]
        low, _, overloaded = self.excess > 0
        imports = (self.current[1:] * self.voltage[1:].conj()).real > 0
        idle = ~self.levels[len(feeder.loads) :].any(axis=0)
        sags = (
            low.any(axis=0) & (reactive >= 0).all() & (self.is_solved | (self.current[0].real > 0))
        )
        overdraws = (overloaded & imports).any(axis=0) & (reactive == 0).all() & self.is_solved
        return np.asarray(~self.holds & (idle | sags | overdraws))
