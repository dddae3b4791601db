"""The dispatch of a network that is too large for cone programs, or on which one has stalled.

The devices keep the set-points that the cone model gave them on the sketch. Each tree of the whole
network is then trimmed to its limits, islands before the feeders that supply them.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Complexes, Floats
from scenarios.model.operating_point import OperatingPoint
from solvers.backends.errors import SolverError
from solvers.dispatch.points import PointBuilder
from solvers.dispatch.trimming import SourceRange, Trimmer
from solvers.network.configurations import Family, spread
from solvers.network.grid import PlanningGrid
from solvers.network.subnetworks import BlockForest, Part
from solvers.network.sweep import RadialFlow
from solvers.problem.fleet import Legs
from solvers.problem.schedule import NO_PLAN

_LEAST_P = 1e-6


@dataclass(frozen=True)
class _Tree:
    flow: RadialFlow
    trimmer: Trimmer
    forming: int | None
    following: list[int]
    """Terminals, like `forming`."""


class Refiner:
    def __init__(self, grid: PlanningGrid) -> None:
        self._grid = grid
        self._trees: dict[bytes, _Tree] = {}
        self._layouts: dict[bytes, list[_Tree]] = {}

    def refine(
        self, builder: PointBuilder, family: Family, stays: Legs, guide: OperatingPoint | None
    ) -> None:
        """Fill in one point. Without a `guide`, devices do no more than form their islands."""
        grid, devices = self._grid, _Devices(self._grid, family, stays, guide)
        waiting = list(self._layout(family))
        while waiting:
            unsolved = {
                int(grid.terminals.link[x.forming]) for x in waiting if x.forming is not None
            }
            tree = next(x for x in waiting if not unsolved & devices.links_fed_by(x.following))
            waiting.remove(tree)
            self._trim(tree, builder, devices)
        devices.balance(range(len(grid.terminals)))
        builder.take_devices(devices.power, *devices.stores(), stays)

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

    def _trim(self, tree: _Tree, builder: PointBuilder, devices: "_Devices") -> None:
        grid, terminals, following = self._grid, self._grid.terminals, tree.following
        devices.balance(following)
        source_pu = None if tree.forming is None else devices.voltage_pu[tree.forming]
        flow = tree.flow.with_sources(terminals.bus[following], devices.power[following], source_pu)
        levels = np.append(
            flow.levels(builder.levels[None], builder.surge)[:, 0], np.ones(len(following))
        )
        loads_usd_per_h = np.where(
            grid.loads.firm, np.inf, grid.shedding_usd_per_h / (1 + builder.surge)
        )
        may_yield = grid.needs_store[terminals.link[following]]
        prices = np.concatenate(
            (
                loads_usd_per_h[flow.loads],
                grid.loss_usd_per_h * grid.generators.p[flow.generators],
                np.where(
                    may_yield, 2 * grid.loss_usd_per_h * np.abs(devices.power[following]), np.inf
                ),
            )
        )
        source = None if tree.forming is None else devices.range_of(tree.forming)
        if (swept := tree.trimmer.trim(flow, levels, prices, source)) is None:
            raise SolverError(NO_PLAN)
        builder.take_trimmed(swept)
        devices.power[following] *= swept.levels[len(levels) - len(following) :, 0]
        if tree.forming is not None:
            devices.power[tree.forming] = swept.source_power[0]


class _Devices:
    """The terminals' powers at one point, and what keeps each DC link in balance."""

    def __init__(
        self, grid: PlanningGrid, family: Family, stays: Legs, guide: OperatingPoint | None
    ) -> None:
        self._grid, self._stays, self._is_guided = grid, stays, guide is not None
        terminals, case = grid.terminals, grid.case
        self.power: Complexes = np.zeros(len(terminals), dtype=complex)
        self.voltage_pu, self._store_power = np.sqrt(terminals.forming_v2), np.zeros(len(stays))
        if guide is not None and grid.stand_in is not None:
            slots, sketched = [case.terminals.index(x) for x in terminals.names], grid.stand_in.grid
            self.power += (guide.terminal_kw + 1j * guide.terminal_kvar)[slots] / grid.base_kva
            self.voltage_pu = np.minimum(
                guide.vm_pu[sketched.terminals.bus], np.sqrt(grid.buses.max_v2[terminals.bus])
            )
            stores = [case.stores.index(grid.situation.stores[at].store) for at in stays.store]
            self._store_power = guide.truck_kw[stores] / grid.base_kva
        feeds = spread(grid, family).link_feed
        self._feeding = defaultdict[int, list[int]](list)
        """The link that each terminal balances, for those that do."""
        for terminal in np.flatnonzero(
            np.isin(grid.forming, feeds) & ~grid.needs_store[terminals.link]
        ).tolist():
            self._feeding[terminal].append(int(terminals.link[terminal]))

    def links_fed_by(self, terminals: list[int]) -> set[int]:
        return {link for terminal in terminals for link in self._feeding[terminal]}

    def balance(self, terminals: range | list[int]) -> None:
        """Have those of the terminals that feed a link make up what it lacks."""
        for terminal, link in ((at, link) for at in terminals for link in self._feeding[at]):
            for _ in range(6):
                self.power[terminal] += self._supply()[link] - self._taken()[link]

    def range_of(self, terminal: int) -> SourceRange:
        """A forming terminal keeps to the guide's power, unless its stores have fuel to spare."""
        grid, link = self._grid, self._grid.terminals.link[terminal]
        rating, p = float(grid.terminals.rating[terminal]), float(self.power[terminal].real)
        own = self._stays.store[self._stays.target == link]
        if grid.needs_store[link] and grid.stores.is_ample[own].all():
            p = float(grid.stores.rating[own] @ (1 - grid.stores.loss[own]))
        elif not self._is_guided:
            hours = (grid.case.duration_s - grid.situation.time_s) / 3600
            even = np.minimum(grid.stores.initial / hours, grid.stores.rating)[own].sum()
            is_fed = any(link in links for links in self._feeding.values())
            p = rating if is_fed else 0.9 * float(even)
        return SourceRange(min(p, 0.0) - _LEAST_P, max(p, 0.0) + _LEAST_P, rating)

    def stores(self) -> tuple[Floats, Floats]:
        """Each docked store's power and loss. They balance a link that no terminal feeds."""
        grid, stays = self._grid, self._stays
        lack, loss = self._taken() - self._supply(), grid.stores.loss[stays.store]
        weights = np.abs(self._store_power) + 1e-9 * grid.stores.rating[stays.store]
        shares = weights / np.bincount(stays.target, weights, len(lack))[stays.target]
        output = self._store_power - loss * np.abs(self._store_power) + shares * lack[stays.target]
        power = output / (1 - loss * np.sign(output))
        return power, loss * np.abs(power)

    def _taken(self) -> Floats:
        terminals = self._grid.terminals
        taken = self.power.real + terminals.loss * np.abs(self.power)
        return np.bincount(terminals.link, taken, len(self._grid.links)).astype(float)

    def _supply(self) -> Floats:
        loss = self._grid.stores.loss[self._stays.store] * np.abs(self._store_power)
        return np.bincount(
            self._stays.target, self._store_power - loss, len(self._grid.links)
        ).astype(float)
