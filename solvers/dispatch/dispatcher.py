"""The exact dispatch and cost of a schedule and a route, from the cone model itself."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.model.costs import CostSplit, Usage
from scenarios.model.operating_point import OperatingPoint
from scenarios.model.profiles import Forecast
from solvers.backends.cone import ConeProgram
from solvers.backends.effort import Effort
from solvers.backends.errors import SolverError, StalledError
from solvers.backends.stopping import in_parallel
from solvers.dispatch.points import PointBuilder
from solvers.dispatch.refinement import Refiner
from solvers.dispatch.tightening import Tightened, Tightener
from solvers.formulation.customers import Levels
from solvers.formulation.robust import worst_probabilities
from solvers.formulation.scaling import IMBALANCE_PRICE, MOST_CONE_BUSES, OBJECTIVE_SCALE
from solvers.formulation.snapshot import add_snapshot, spilt_usd_per_h
from solvers.formulation.topology import Topology
from solvers.formulation.trucks import add_store_use, driving_kwh
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.network.configurations import Family
from solvers.network.grid import PlanningGrid, StandIn
from solvers.network.sketch import Sketch, to_sketch
from solvers.network.subnetworks import BlockForest, Part, Subnetwork
from solvers.network.sweep import RadialFlow
from solvers.problem.fleet import Legs
from solvers.problem.horizon import Horizon
from solvers.problem.schedule import NO_PLAN

_HURRIED_S_PER_BUS = 1e-4
_SOLVES_PER_POINT = 4.0
"""The work of dispatching a point: two solves, each about twice as dear as one in the search."""


@dataclass(frozen=True)
class Dispatch:
    points: dict[str, tuple[OperatingPoint, ...]]
    cost_usd: CostSplit
    tightening_usd: float
    tightened_points: int
    inexact_points: int
    has_idle_devices: bool = False
    """Whether no cone program gave the devices set-points, so that they only form islands."""


@dataclass(frozen=True)
class _Group:
    """Subnetworks that are solved together: all where stores dock, or one interval's others."""

    outlook: int
    subnets: dict[int, Subnetwork]
    """The subnetwork of each interval."""
    has_stores: bool

    def points(self, places: Sequence[int]) -> set[tuple[int, int]]:
        """The outlook and interval of the snapshots at these places in the group."""
        return {(self.outlook, list(self.subnets)[place]) for place in places}

    @property
    def work(self) -> float:
        return _SOLVES_PER_POINT * sum(int(subnet.buses.sum()) for subnet in self.subnets.values())


def dispatch_work(buses: int, horizon: Horizon) -> float:
    """About how much work a dispatch of so many buses is, in the unit of `Effort`."""
    return _SOLVES_PER_POINT * buses * len(horizon) * len(horizon.outlooks)


def intervals_within(time_s: float, sketch: Sketch, forecast: Forecast) -> float:
    """How many intervals can be dispatched in a time, if that may be fewer than a plan has."""
    case, buses = sketch.whole_case, min(sketch.buses_in_focus, 2 * MOST_CONE_BUSES)
    each_s = _HURRIED_S_PER_BUS * buses * len(forecast.outlooks)
    count = max(time_s // each_s, 1.0)
    return count if count < case.duration_s / case.interval_s else math.inf


@dataclass(frozen=True)
class Dispatcher:
    """Finds the powers and cost of given configurations and routes."""

    grid: PlanningGrid
    horizon: Horizon
    configurations: Sequence[Family]
    """The configuration of each interval."""
    route: Legs
    tighten: bool = True
    reserve: Floats | None = None
    """The energy above its minimum that each store should be left with, in per-unit hours."""
    effort: Effort = field(default_factory=Effort)
    is_rough: bool = False
    """Whether only costs and set-points are wanted, so that rounding may stay in the cones."""
    keeps_peak: bool = False
    """Whether the points of the peak are handed back too, if the horizon has one."""

    def run(self, switching_usd: float = 0.0) -> Dispatch:
        """Dispatch each outlook by itself, which is optimal since (17) grows with each cost."""
        grid, horizon = self.grid, self.horizon
        known = {each.key: Topology.known(grid, each) for each in self.configurations}
        topologies = [known[each.key] for each in self.configurations]
        builders, parts = self._builders(topologies), self._parts()
        pairs, has_idle_devices = None, False
        if self._suits_cones(parts):
            with suppress(StalledError):
                pairs = self._solve_groups(topologies, builders, parts)
        if pairs is None:
            pairs, builders = [], self._builders(topologies)
            has_idle_devices = not self._refine(builders) and len(grid.terminals) > 0
        points = {
            name: tuple(builder.point() for builder in row)
            for name, row in zip(horizon.outlooks, builders, strict=True)
        }
        hours, driven_kwh = horizon.hours.tolist(), float(driving_kwh(grid, self.route).sum())
        costs = [CostSplit.of(grid.case, Usage(row, hours, driven_kwh)) for row in points.values()]
        worst = worst_probabilities(horizon, np.array([each.total for each in costs]))
        return Dispatch(
            points if self.keeps_peak else dict(list(points.items())[: horizon.forecast_outlooks]),
            replace(CostSplit.expected(costs, worst), switching=switching_usd),
            sum(worst[group.outlook] * self._unit_usd * each.added_cost for group, each in pairs),
            len({point for group, each in pairs for point in group.points(each.tightened)}),
            len({point for group, each in pairs for point in group.points(each.still_inexact)}),
            has_idle_devices,
        )

    def _suits_cones(self, parts: list[tuple[Part, list[int]]]) -> bool:
        """Whether every part is small, or else has devices that no sketch could dispatch."""
        grid = self.grid
        large = [x for x, _ in parts if grid.block_size[x.blocks].sum() > MOST_CONE_BUSES]
        return not large or (grid.stand_in is None and any(x.terminals for x, _ in parts))

    def _builders(self, topologies: list[Topology]) -> list[list[PointBuilder]]:
        return [
            [PointBuilder(self.grid, self.horizon, outlook, t, x) for t, x in enumerate(topologies)]
            for outlook in range(len(self.horizon.outlooks))
        ]

    def _solve_groups(
        self,
        topologies: list[Topology],
        builders: list[list[PointBuilder]],
        parts: list[tuple[Part, list[int]]],
    ) -> list[tuple[_Group, Tightened]]:
        groups = self._groups(builders, parts)
        work_left = np.cumsum([group.work for group in reversed(groups)])[::-1]
        results = in_parallel(
            lambda task: self._solve(topologies, builders, *task),
            list(zip(groups, work_left, strict=True)),
        )
        return list(zip(groups, results, strict=True))

    def _refine(self, builders: list[list[PointBuilder]]) -> bool:
        """Trim the whole network round the devices. Say whether a sketch gave their set-points."""
        grid, horizon = self.grid, self.horizon
        refiner = Refiner(grid, self.configurations, self.route)
        if grid.stand_in is not None and len(grid.terminals):
            # The sketch may be a little too harsh for a configuration that holds after all.
            with suppress(SolverError):
                guide = self._on_sketch(grid.stand_in).run()
                for name, row in zip(horizon.outlooks, builders, strict=True):
                    refiner.refine(row, guide.points[name])
                return not guide.has_idle_devices
        for row in builders:
            refiner.refine(row, ())
        return False

    def _on_sketch(self, stand_in: StandIn) -> "Dispatcher":
        grid, horizon, sketched = self.grid, self.horizon, stand_in.grid
        profiles = [grid.profiles.index(name) for name in sketched.profiles]
        to_its_base = grid.base_kva / sketched.base_kva
        return replace(
            self,
            grid=sketched,
            horizon=replace(horizon, levels=horizon.levels[..., profiles]),
            configurations=[to_sketch(grid, stand_in, each) for each in self.configurations],
            reserve=None if self.reserve is None else self.reserve * to_its_base,
            is_rough=True,
            keeps_peak=True,
        )

    @property
    def _unit_usd(self) -> float:
        """What 1 stands for in the objectives."""
        return self.grid.dearest_usd_per_h * float(self.horizon.hours.mean()) / OBJECTIVE_SCALE

    def _groups(
        self, builders: list[list[PointBuilder]], parts: list[tuple[Part, list[int]]]
    ) -> list[_Group]:
        """Sweep what needs no dispatch, and group the rest."""
        grid, outlooks = self.grid, range(len(builders))
        docked = self.route.presence(len(self.horizon), len(grid.links))
        with_stores: dict[int, Subnetwork] = {}
        without: dict[tuple[int, int], Subnetwork] = {}
        for part, intervals in parts:
            subnet = part.subnetwork(grid)
            for t in (t for t in intervals if (subnet.links & docked[t]).any()):
                with_stores[t] = subnet | with_stores.get(t, subnet)
            points = [
                (o, t) for t in intervals for o in outlooks if not (subnet.links & docked[t]).any()
            ]
            for point in (
                self._unswept(subnet, points, builders) if part.is_plain_feeder else points
            ):
                without[point] = subnet | without.get(point, subnet)
        with_stores = dict(sorted(with_stores.items()))
        return [
            *(_Group(outlook, with_stores, True) for outlook in outlooks if with_stores),
            *(_Group(outlook, {t: without[outlook, t]}, False) for outlook, t in sorted(without)),
        ]

    def _parts(self) -> list[tuple[Part, list[int]]]:
        """Each independent part, with the intervals that have it."""
        forests: dict[bytes, BlockForest] = {}
        found: dict[bytes, tuple[Part, list[int]]] = {}
        for interval, family in enumerate(self.configurations):
            if (key := family.lower.tobytes()) not in forests:
                forests[key] = BlockForest(self.grid, family.lower)
            for part in forests[key].parts:
                found.setdefault(part.key, (part, []))[1].append(interval)
        return list(found.values())

    def _unswept(
        self, subnet: Subnetwork, points: list[tuple[int, int]], builders: list[list[PointBuilder]]
    ) -> Iterator[tuple[int, int]]:
        """Sweep a feeder at these outlooks and intervals, and yield those that need a dispatch."""
        flow, own = RadialFlow(self.grid, subnet), [builders[outlook][t] for outlook, t in points]
        surge = np.array([each.surge for each in own]) if self.grid.cold_loads else None
        swept = flow.solve(flow.levels(np.array([each.levels for each in own]), surge))
        if swept.is_hopeless.any():
            raise SolverError(NO_PLAN)
        for column, point in enumerate(points):
            if swept.is_optimal[column]:
                own[column].take_sweep(swept, column)
            else:
                yield point

    def _solve(
        self,
        topologies: list[Topology],
        builders: list[list[PointBuilder]],
        group: _Group,
        work_left: float,
    ) -> Tightened:
        grid, horizon, program, links = self.grid, self.horizon, Program(), len(self.grid.links)
        powers, supply, costs_usd = None, Affine.of(np.zeros(len(horizon) * links)), []
        if group.has_stores:
            taken = Affine.of(np.ones(len(self.route)))
            use = add_store_use(program, grid, horizon, self.route, taken, group.outlook)
            powers, supply = use.powers, use.supply
            costs_usd += [use.usd, self._add_reserve(program, use.energy_after)]
        snapshots = {
            t: add_snapshot(
                program,
                grid,
                topologies[t],
                subnet,
                Levels.exactly(horizon.levels[group.outlook, t]),
                supply[t * links : (t + 1) * links],
            )
            for t, subnet in group.subnets.items()
        }
        costs_usd += [horizon.hours[t] * each.usd_per_h for t, each in snapshots.items()]
        if grid.is_practical:
            costs_usd += [horizon.hours[t] * spilt_usd_per_h(grid, x) for t, x in snapshots.items()]
        objective = Affine.join(costs_usd).sum() / self._unit_usd
        tightener = Tightener(grid, ConeProgram(program), objective, [*snapshots.values()], powers)
        found = tightener.solve(
            tighten=self.tighten, hurried=self.is_rough or self.effort.lacks_time_for(work_left)
        )
        for t, snapshot in snapshots.items():
            builders[group.outlook][t].take(snapshot, found.values)
            if powers is not None:
                builders[group.outlook][t].take_stores(self.route, powers, found.values)
        return found

    def _add_reserve(self, program: Program, energy_after: Affine) -> Affine:
        """Price the energy by which stores miss their reserve.

        It is no hard limit, because the power to charge with may not be there after all.
        """
        if self.reserve is None:
            return Affine.of(0.0)
        last = self.route.arrives == len(self.horizon)
        lack = self.horizon.hours.sum() * program.variables(int(last.sum()), lower=0)
        program.at_most(self.reserve[self.route.store[last]], energy_after[last] + lack)
        return IMBALANCE_PRICE * self.grid.dearest_usd_per_h * lack.sum()
