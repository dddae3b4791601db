"""The live part of the grid as trees, each fed from its voltage source.

The plant walks them itself, so that it shares no fault with the controllers that it judges.
"""

from collections.abc import Collection, Sequence

import networkx as nx
import numpy as np

from scenarios.arrays import Complexes, Ints
from scenarios.errors import InputError
from scenarios.model.damage import Damage
from scenarios.model.network import Network


def conducting_graph(
    network: Network, open_switches: Collection[str], damage: Damage
) -> nx.MultiGraph:
    """The sound buses, joined by the branches that conduct. Edge keys are branch names."""
    idle = {network.switch_by_name[name].branch for name in open_switches} | damage.branches
    graph = nx.MultiGraph()
    graph.add_nodes_from(bus.name for bus in network.buses if bus.name not in damage.buses)
    for branch in network.branches:
        if branch.name not in idle:
            graph.add_edge(branch.from_bus, branch.to_bus, key=branch.name)
    return graph


class Forest:
    """Who feeds whom. Arrays follow the buses, and hold -1 where there is nothing to point to."""

    def __init__(self, network: Network, graph: nx.MultiGraph, roots: Sequence[str]) -> None:
        """Walk a `conducting_graph` from `roots`, the buses of the sources."""
        count = len(network.buses)
        self.roots = np.array([network.bus_index[bus] for bus in roots], dtype=np.intp)
        self.island = np.full(count, -1)
        """The position in `roots` of each bus's source."""
        self.parent = np.full(count, -1)
        self.feeder = np.full(count, -1)
        """The branch through which each bus is fed."""
        self.depth = np.zeros(count, dtype=np.intp)

        order = [
            bus for at, root in enumerate(roots) for bus in self._walk(network, graph, root, at)
        ]
        self.order: Ints = np.array(order, dtype=np.intp)
        """The live buses, each directly followed by all that it feeds."""
        self.live = self.island >= 0

        sizes, parents = self.live.astype(int).tolist(), self.parent.tolist()
        for bus in reversed(order):
            if parents[bus] >= 0:
                sizes[parents[bus]] += sizes[bus]
        self._first = np.zeros(count, dtype=np.intp)
        self._first[self.order] = np.arange(len(order))
        self._stop = self._first + sizes

    def _walk(self, network: Network, graph: nx.MultiGraph, root: str, island: int) -> list[int]:
        order = []
        stack: list[tuple[str, int, str | None]] = [(root, -1, None)]
        while stack:
            name, parent, feeder = stack.pop()
            bus = network.bus_index[name]
            if self.island[bus] >= 0:
                raise InputError(
                    f"Bus {name} is fed by two ways at once. Open a switch, so that the network "
                    "has no loop and no two sources are joined."
                )
            order.append(bus)
            self.island[bus], self.parent[bus] = island, parent
            if feeder is not None:
                self.feeder[bus] = network.branch_index[feeder]
                self.depth[bus] = self.depth[parent] + 1
            stack += [
                (other, bus, branch)
                for other, branches in graph.adj[name].items()
                for branch in branches
                if branch != feeder
            ]
        return order

    def below(self, bus: int) -> Ints:
        """The bus and all that it feeds."""
        return self.order[self._first[bus] : self._stop[bus]]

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
        return running[self._stop] - running[self._first]

    def sum_above(self, values: Complexes) -> Complexes:
        """For each bus, the sum of `values` over the buses from its source to itself."""
        steps = np.zeros(len(self.order) + 1, dtype=complex)
        steps[:-1] = values[self.order]
        np.subtract.at(steps, self._stop[self.order], values[self.order])
        sums = np.zeros(len(values), dtype=complex)
        sums[self.order] = np.cumsum(steps[:-1])
        return sums

    def sum_shared(self, bus: int, values: Complexes) -> Complexes:
        """Sum as `sum_above` does, but only over the way that each bus shares with `bus`."""
        on_the_way = (self._first <= self._first[bus]) & (self._first[bus] < self._stop)
        return self.sum_above(values * on_the_way)
