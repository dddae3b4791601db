"""The live part of the grid as trees, each fed from its voltage source.

The plant walks them itself, so that it shares no fault with the controllers that it judges.
"""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from scenarios.arrays import Complexes, Ints
from scenarios.errors import InputError
from scenarios.graph.islands import Graph
from scenarios.model.damage import Damage, bus_graph
from scenarios.model.network import Network


class ConductingGraph:
    """The buses, joined by the branches that conduct."""

    def __init__(
        self, network: Network, wiring: Graph, open_switches: Collection[str], damage: Damage
    ) -> None:
        """`wiring` is the network's `bus_graph`, which all its switching states can share."""
        self.wiring, self.lost_buses = wiring, damage.buses
        idle = {network.switch_by_name[name].branch for name in open_switches} | damage.branches
        self.conducts = np.ones(len(network.branches), dtype=bool)
        self.conducts[[network.branch_index[name] for name in idle]] = False

    @cached_property
    def island(self) -> Ints:
        """A number for each bus, which it shares with those that it is joined to."""
        wiring, conducts = self.wiring, self.conducts
        entries = np.ones(conducts.sum()), (wiring.start[conducts], wiring.end[conducts])
        joins = sparse.csr_array(entries, shape=(wiring.node_count,) * 2)
        return connected_components(joins, directed=False)[1]


def conducting_graph(
    network: Network, open_switches: Collection[str], damage: Damage
) -> ConductingGraph:
    return ConductingGraph(network, bus_graph(network), open_switches, damage)


class Forest:
    """Who feeds whom. Arrays follow the buses, and hold -1 where there is nothing to point to."""

    def __init__(self, network: Network, graph: ConductingGraph, roots: Sequence[str]) -> None:
        """Walk the graph from `roots`, the buses of the sources."""
        count = len(network.buses)
        self.roots = np.array([network.bus_index[bus] for bus in roots], dtype=np.intp)
        steps = _walk(network, graph, self.roots.tolist())
        order, parent, feeder, depth = np.array(steps, dtype=np.intp).reshape(4, -1)
        self.order: Ints = order
        """The live buses, each directly followed by all that it feeds."""

        def by_bus(values: Ints, absent: int) -> Ints:
            spread = np.full(count, absent)
            spread[order] = values
            return spread

        self.island = by_bus(np.cumsum(depth == 0) - 1, -1)
        """The position in `roots` of each bus's source."""
        self.parent = by_bus(parent, -1)
        self.feeder = by_bus(feeder, -1)
        """The branch through which each bus is fed."""
        self.depth = by_bus(depth, 0)
        self.live = self.island >= 0
        self.place = by_bus(np.arange(len(order)), 0)
        """The position of each live bus in `order`."""

        sizes = [*self.live.astype(int).tolist(), 0]
        for bus, above in zip(reversed(steps[0]), reversed(steps[1]), strict=True):
            sizes[above] += sizes[bus]
        self._stop = self.place + sizes[:-1]

    def span(self, bus: int) -> slice:
        """The part of `order` that holds the bus and all that it feeds."""
        return slice(int(self.place[bus]), int(self._stop[bus]))

    def below(self, bus: int) -> Ints:
        """The bus and all that it feeds."""
        return self.order[self.span(bus)]

    def path(self, bus: int) -> list[int]:
        """The branches from a bus up to its source."""
        branches = []
        while self.feeder[bus] >= 0:
            branches.append(int(self.feeder[bus]))
            bus = self.parent[bus]
        return branches

    def sum_below(self, values: Complexes) -> Complexes:
        """For each bus, the sum of `values` over the buses `below` it."""
        running = np.concatenate([[0], np.cumsum(values[self.order])])
        return running[self._stop] - running[self.place]

    def sum_above(self, values: Complexes) -> Complexes:
        """For each bus, the sum of `values` over the buses from its source to itself."""
        steps = np.zeros(len(self.order) + 1, dtype=complex)
        steps[:-1] = values[self.order]
        np.subtract.at(steps, self._stop[self.order], values[self.order])
        sums = np.zeros(len(values), dtype=complex)
        sums[self.order] = np.cumsum(steps[:-1])
        return sums

    def sum_shared(self, bus: int, values: Complexes) -> tuple[slice, Complexes]:
        """Sum over the way that each bus shares with `bus`, without the source's own bus.

        Only the buses of its feeder share any, so the sums are those of that span of `order`.
        """
        place = self.place[bus]
        span = self.span(self.order[self._head_places[place]])
        earlier = self.order[span.start : place + 1]
        way = earlier[self._stop[earlier] > place]
        steps = np.zeros(span.stop - span.start + 1, dtype=complex)
        steps[self.place[way] - span.start] = values[way]
        np.subtract.at(steps, self._stop[way] - span.start, values[way])
        return span, np.cumsum(steps[:-1])

    @cached_property
    def _head_places(self) -> Ints:
        """For each place in `order`, that of the first bus of its feeder."""
        return np.maximum.accumulate(np.arange(len(self.order)) * (self.depth[self.order] <= 1))


def _walk(network: Network, graph: ConductingGraph, roots: list[int]) -> list[Sequence[int]]:
    """List the live buses depth first, and for each its parent, its branch and its depth."""
    neighbours, conducts = graph.wiring.neighbours, graph.conducts.tolist()
    steps, is_reached = [], [False] * len(neighbours)
    stack = [(root, -1, -1, 0) for root in reversed(roots)]
    while stack:
        bus, _, feeder, depth = step = stack.pop()
        if is_reached[bus]:
            raise InputError(
                f"Bus {network.buses[bus].name} is fed by two ways at once. Open a switch, so "
                "that the network has no loop and no two sources are joined."
            )
        is_reached[bus] = True
        steps.append(step)
        for other, branch in neighbours[bus]:
            if conducts[branch] and branch != feeder:
                stack.append((other, bus, branch, depth + 1))
    return list(zip(*steps, strict=True)) or [()] * 4
