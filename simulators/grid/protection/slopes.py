"""How each set-point bears on a limit.

Slopes leave out losses and need nothing of the plant, whose flows correct them.
"""

from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Complexes, Floats
from simulators.grid.power_flow.balance import PowerFlow, Trial
from simulators.grid.protection.families import Weights, direction
from simulators.grid.protection.limits import Limits

_LIMITS_AT_ONCE = 128
"""Bounds the memory where every limit reaches every bus, as behind one transformer."""


class Slopes:
    """Works out slopes with an effort that follows the buses which each limit reaches."""

    def __init__(self, flow: PowerFlow, limits: Limits) -> None:
        self._flow, self._limits, self._forest = flow, limits, flow.switching.forest
        devices, forest = flow.devices, self._forest
        acting = np.flatnonzero(forest.live[devices.bus] & (devices.unit_kva != 0))
        self._setpoints = acting[np.argsort(forest.place[devices.bus[acting]], kind="stable")]
        """Those at live buses, in the forest's order, so a span of buses has a span of them."""
        self._places = forest.place[devices.bus[self._setpoints]]
        self._starts = np.searchsorted(self._places, np.arange(len(forest.order) + 1))

    def of(self, limits: list[int], directions: Complexes, trial: Trial) -> Iterator[Floats]:
        """Yield how each limit's value grows with each set-point, in its one of `directions`."""
        for first in range(0, len(limits), _LIMITS_AT_ONCE):
            some = limits[first : first + _LIMITS_AT_ONCE]
            sources = np.zeros((len(some), len(trial.source_kva)), dtype=complex)
            links = np.zeros((len(some), len(trial.link_kw)))
            rows = [Weights([], *each) for each in zip(sources, links, strict=True)]
            for limit, row in zip(some, rows, strict=True):
                self._limits.weigh(limit, directions[limit], row)
            islands, stores = self._hand_on(self._at_source_buses(rows), sources, links, trial)
            yield from map(self._slopes, rows, islands, stores)

    def _at_source_buses(self, rows: list[Weights]) -> Complexes:
        """Pick from each row the weight of each source's bus."""
        buses = self._flow.devices.source_kw.bus
        places = np.where(self._forest.live[buses], self._forest.place[buses], -1)
        picked = np.zeros((len(rows), len(buses)), dtype=complex)
        for row, own in zip(rows, picked, strict=True):
            for span, weights in row.buses:
                inside = (span.start <= places) & (places < span.stop)
                own[inside] += weights[places[inside] - span.start]
        return picked

    def _hand_on(
        self, at_buses: Complexes, sources: Complexes, links: Floats, trial: Trial
    ) -> tuple[Complexes, Floats]:
        """Hand the weights on, tier by tier, from sources to their islands and through DC links.

        Each array has a row for each limit. Give the weights that reach each island and each store.
        """
        devices, supply = self._flow.devices, self._flow.supply
        island_of = self._forest.island[devices.source_kw.bus]
        islands = np.zeros((len(sources), len(supply.forming)), dtype=complex)
        stores = np.zeros((len(sources), len(devices.store_loss)))

        def to_island(source: int) -> None:
            if supply.modes[source] == "forming":
                islands[:, island_of[source]] -= sources[:, source]

        for each in supply.forming:
            if devices.case.sources[each.position].link is None:
                to_island(each.position)
        link_kw_per_kva = 1 + devices.source_loss * direction(trial.source_kva)
        for link, weight in zip(supply.links, links.T, strict=True):
            for at in link.balancing:
                own = at_buses[:, at] + islands[:, island_of[at]] + sources[:, at]
                weight = weight - own.real / len(link.balancing)
            stores[:, list(link.stores)] = -weight[:, None]
            for at in link.terminals:
                sources[:, at] += weight * link_kw_per_kva[at]
                to_island(at)
        return islands, stores

    def _slopes(self, row: Weights, islands: Complexes, stores: Floats) -> Floats:
        devices, forest = self._flow.devices, self._forest
        spans = list(row.buses)
        for island in np.flatnonzero(islands):
            span = forest.span(forest.roots[island])
            spans.append((span, np.full(span.stop - span.start, islands[island])))

        slopes = np.zeros(len(devices.bus))
        for span, weights in spans:
            own = slice(self._starts[span.start], self._starts[span.stop])
            at, weight = self._setpoints[own], weights[self._places[own] - span.start]
            slopes[at] += (np.conj(weight) * devices.unit_kva[at]).real
        slopes[devices.source_kw.at] += row.sources.real
        slopes[devices.source_kvar.at] += row.sources.imag
        slopes[devices.stores.at] += stores
        # Sums along the tree leave rounding errors where there is no effect at all.
        sizes = np.abs(slopes)
        slopes[sizes <= 1e-9 * sizes.max(initial=0)] = 0
        return slopes
