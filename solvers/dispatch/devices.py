"""The devices' powers at one point of a refined dispatch, with each DC link kept in balance."""

from collections.abc import Iterable

import numpy as np

from scenarios.arrays import Complexes, Floats
from scenarios.model.operating_point import OperatingPoint
from solvers.dispatch.trimming import SourceRange
from solvers.network.configurations import Family, spread
from solvers.network.grid import PlanningGrid
from solvers.problem.fleet import Legs

_LEAST_P = 1e-6
_BRIEFEST_H = 1e-6
_BALANCING_ROUNDS = 6
"""Each round leaves as much of the imbalance as the share that a converter loses."""
_UNGUIDED_SHARE = 0.9
"""Of a store's energy, what an island may draw. The rest covers the converter's losses."""


class Devices:
    """Starts from the set-points of a `guide` on the sketch, or else with every device idle.

    `energy` is what each store holds above its minimum as the point's `hours` begin.
    """

    def __init__(
        self,
        grid: PlanningGrid,
        family: Family,
        stays: Legs,
        guide: OperatingPoint | None,
        energy: Floats,
        hours: float,
    ) -> None:
        self._grid, self._stays, self._is_guided = grid, stays, guide is not None
        terminals, stores = grid.terminals, grid.stores
        self.power: Complexes = np.zeros(len(terminals), dtype=complex)
        self.voltage_pu, self._store_power = np.sqrt(terminals.forming_v2), np.zeros(len(stays))
        hours = max(hours, _BRIEFEST_H)
        self._most_given = np.clip(energy / hours, 0, stores.rating)
        self._most_taken = np.clip((stores.capacity - energy) / hours, 0, stores.rating)
        self._most_taken *= stores.can_charge

        feeds = np.isin(grid.forming, spread(grid, family).link_feed)
        self._feeds = feeds & ~grid.needs_store[terminals.link]
        """Whether supply reaches its link through each terminal, which then balances the link."""
        self._is_fed = np.isin(np.arange(len(grid.links)), terminals.link[self._feeds])
        if guide is not None:
            self._follow(guide)
            self._keep_within_energy()

    def links_fed_by(self, terminals: Iterable[int]) -> set[int]:
        return {int(self._grid.terminals.link[at]) for at in terminals if self._feeds[at]}

    def balance(self, terminals: Iterable[int]) -> None:
        """Have those of the terminals that feed a link make up what it lacks."""
        for terminal in (at for at in terminals if self._feeds[at]):
            link = self._grid.terminals.link[terminal]
            for _ in range(_BALANCING_ROUNDS):
                self.power[terminal] += self._supply()[link] - self._taken()[link]

    def ranges_of(self, terminal: int) -> list[SourceRange]:
        """What a forming terminal should keep to, and then all that it could give or take.

        The guide rations stored energy, but block loads may need a little more than on the sketch.
        """
        grid, stores, link = self._grid, self._grid.stores, self._grid.terminals.link[terminal]
        docked = self._stays.store[self._stays.target == link]
        least_p, most_p = self._limits_p(terminal)
        if grid.needs_store[link] and stores.is_ample[docked].all():
            planned_p = most_p
        elif self._is_guided:
            planned_p = float(self.power[terminal].real)
        elif self._is_fed[link]:
            planned_p = most_p
        else:
            hours_left = (grid.case.duration_s - grid.situation.time_s) / 3600
            evenly = np.minimum(stores.initial / hours_left, stores.rating)[docked].sum()
            planned_p = min(_UNGUIDED_SHARE * float(evenly), most_p)
        rating = float(grid.terminals.rating[terminal])
        return [
            SourceRange(min(low, 0.0) - _LEAST_P, max(high, 0.0) + _LEAST_P, rating)
            for low, high in ((planned_p, planned_p), (least_p, most_p))
        ]

    def stores(self) -> tuple[Floats, Floats]:
        """Each docked store's power and loss. They balance a link that no terminal feeds."""
        grid, stays = self._grid, self._stays
        lack, loss = self._taken() - self._supply(), grid.stores.loss[stays.store]
        weights = np.abs(self._store_power) + 1e-9 * grid.stores.rating[stays.store]
        shares = weights / np.bincount(stays.target, weights, len(lack))[stays.target]
        output = self._store_power - loss * np.abs(self._store_power) + shares * lack[stays.target]
        power = output / (1 - loss * np.sign(output))
        return power, loss * np.abs(power)

    def _limits_p(self, terminal: int) -> tuple[float, float]:
        """The least and the most that a terminal's link can give it, besides what others take."""
        terminals, stores = self._grid.terminals, self._grid.stores
        link = terminals.link[terminal]
        feeding = self._feeds & (terminals.link == link)
        if feeding.any():
            rating, q = terminals.rating[feeding], self.power[feeding].imag
            passes = np.sqrt(np.maximum(rating**2 - q**2, 0)).sum()
            least = self._supply()[link] - passes
            most = self._supply()[link] + passes - terminals.loss[feeding] @ rating
        else:
            docked = self._stays.store[self._stays.target == link]
            least = -self._most_taken[docked].sum()
            most = self._most_given[docked] @ (1 - stores.loss[docked])
        others = (terminals.link == link) & ~feeding & (np.arange(len(terminals)) != terminal)
        taken = (self.power.real + terminals.loss * np.abs(self.power))[others].sum()
        own_loss = terminals.loss[terminal] * terminals.rating[terminal]
        return float(least - taken), float(most - taken - own_loss)

    def _follow(self, guide: OperatingPoint) -> None:
        grid, case, terminals = self._grid, self._grid.case, self._grid.terminals
        slots = [case.terminals.index(name) for name in terminals.names]
        self.power += (guide.terminal_kw + 1j * guide.terminal_kvar)[slots] / grid.base_kva
        sketched = grid.stand_in.grid if grid.stand_in else grid
        highest_pu = np.sqrt(grid.buses.max_v2[terminals.bus])
        self.voltage_pu = np.minimum(guide.vm_pu[sketched.terminals.bus], highest_pu)
        stores = [case.stores.index(grid.situation.stores[at].store) for at in self._stays.store]
        self._store_power = guide.truck_kw[stores] / grid.base_kva

    def _keep_within_energy(self) -> None:
        """Earlier trimming may have left a store emptier or fuller than the guide has it."""
        planned, docked = self._supply(), self._stays.store
        self._store_power = self._store_power.clip(
            -self._most_taken[docked], self._most_given[docked]
        )
        is_scaled = ~self._is_fed & (np.abs(planned) > _LEAST_P)
        scale = np.divide(self._supply(), planned, out=np.ones(len(planned)), where=is_scaled)
        self.power *= scale.clip(0, 1)[self._grid.terminals.link]

    def _taken(self) -> Floats:
        """What the terminals take from each link."""
        terminals = self._grid.terminals
        taken = self.power.real + terminals.loss * np.abs(self.power)
        return np.bincount(terminals.link, taken, len(self._grid.links)).astype(float)

    def _supply(self) -> Floats:
        """What the stores give each link."""
        loss = self._grid.stores.loss[self._stays.store] * np.abs(self._store_power)
        output = self._store_power - loss
        return np.bincount(self._stays.target, output, len(self._grid.links)).astype(float)
