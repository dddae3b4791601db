"""The dispatch of a network that is too large for cone programs, or on which one has stalled.

The devices keep the set-points that the cone model gave them on the sketch. Each tree of the whole
network is then trimmed to its limits, islands before the feeders that supply them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.model.operating_point import OperatingPoint
from solvers.backends.errors import SolverError
from solvers.dispatch.devices import Devices
from solvers.dispatch.points import PointBuilder
from solvers.dispatch.trimming import Trimmer
from solvers.formulation.trucks import driving_kwh
from solvers.network.configurations import Family
from solvers.network.grid import PlanningGrid
from solvers.network.subnetworks import BlockForest, Part
from solvers.network.sweep import RadialFlow
from solvers.problem.fleet import Legs
from solvers.problem.schedule import NO_PLAN


@dataclass(frozen=True)
class _Tree:
    flow: RadialFlow
    trimmer: Trimmer
    forming: int | None
    following: list[int]
    """Terminals, like `forming`."""


class Refiner:
    """Dispatches a route and a configuration for each interval, outlook by outlook."""

    def __init__(self, grid: PlanningGrid, configurations: Sequence[Family], route: Legs) -> None:
        self._grid, self._configurations, self._route = grid, configurations, route
        self._trees: dict[bytes, _Tree] = {}
        self._layouts: dict[bytes, list[_Tree]] = {}

    def refine(self, builders: list[PointBuilder], guides: Sequence[OperatingPoint]) -> None:
        """Fill in an outlook's points. Without `guides`, devices only form their islands."""
        grid, route, energy = self._grid, self._route, self._grid.stores.initial.copy()
        driven = driving_kwh(grid, route) / grid.base_kva
        for t, (builder, family) in enumerate(zip(builders, self._configurations, strict=True)):
            stays, hours = route.stays_in(t), builder.lasts_h
            energy -= np.bincount(route.store, driven * (route.departs == t), len(energy))
            devices = Devices(grid, family, stays, guides[t] if guides else None, energy, hours)
            self._trim_all(self._layout(family), builder, devices)
            power, loss = devices.stores()
            builder.take_devices(devices.power, power, loss, stays)
            energy[stays.store] -= hours * power

    def _trim_all(self, trees: list[_Tree], builder: PointBuilder, devices: Devices) -> None:
        """A tree waits for the islands that it supplies, since it must know what they draw."""
        terminals, waiting = self._grid.terminals, list(trees)
        while waiting:
            unsolved = {int(terminals.link[x.forming]) for x in waiting if x.forming is not None}
            tree = next(x for x in waiting if not unsolved & devices.links_fed_by(x.following))
            waiting.remove(tree)
            self._trim(tree, builder, devices)
        devices.balance(range(len(terminals)))

    def _layout(self, family: Family) -> list[_Tree]:
        if (key := family.lower.tobytes()) not in self._layouts:
            forest = BlockForest(self._grid, family.lower)
            self._layouts[key] = [self._tree(family, each) for each in forest.single_trees]
        return self._layouts[key]

    def _tree(self, family: Family, part: Part) -> _Tree:
        if part.key not in self._trees:
            grid = self._grid
            forming = [at for at in part.terminals if family.lower[grid.forming[at]]]
            flow = RadialFlow(grid, part.subnetwork(grid), *grid.terminals.bus[forming].tolist())
            following = [at for at in part.terminals if at not in forming]
            self._trees[part.key] = _Tree(flow, Trimmer(), next(iter(forming), None), following)
        return self._trees[part.key]

    def _trim(self, tree: _Tree, builder: PointBuilder, devices: Devices) -> None:
        terminals, following = self._grid.terminals, tree.following
        devices.balance(following)
        source_pu = None if tree.forming is None else devices.voltage_pu[tree.forming]
        flow = tree.flow.with_sources(terminals.bus[following], devices.power[following], source_pu)
        customers = flow.levels(builder.levels[None], builder.surge)[:, 0]
        levels = np.append(customers, np.ones(len(following)))
        prices = self._prices(tree, builder.surge, devices)

        sources = [None] if tree.forming is None else devices.ranges_of(tree.forming)
        trimmed = (tree.trimmer.trim(flow, levels, prices, source) for source in sources)
        if (swept := next(filter(None, trimmed), None)) is None:
            raise SolverError(NO_PLAN)
        builder.take_trimmed(swept)
        devices.power[following] *= swept.levels[len(customers) :, 0]
        if tree.forming is not None:
            devices.power[tree.forming] = swept.source_power[0]

    def _prices(self, tree: _Tree, surge: Floats, devices: Devices) -> Floats:
        """The cost per hour of curtailing each load, generator and terminal by a level of 1.

        A terminal may yield only to its own store, and does so after the generators.
        """
        grid, flow = self._grid, tree.flow
        loads = np.where(grid.loads.firm, np.inf, grid.shedding_usd_per_h / (1 + surge))
        generators = grid.loss_usd_per_h * grid.generators.p
        terminals = 2 * grid.loss_usd_per_h * np.abs(devices.power)
        terminals[~grid.needs_store[grid.terminals.link]] = np.inf
        return np.concatenate(
            (loads[flow.loads], generators[flow.generators], terminals[tree.following])
        )
