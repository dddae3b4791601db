"""What is joined to what, and what could be, in one configuration of the grid."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from relight.reporting.history import History
from relight.reporting.switching import Operation
from scenarios.arrays import Bools
from scenarios.graph.search import spread_supply
from scenarios.graph.trees import Trees, nearest_edges
from scenarios.model.breakers import joined_to_faults
from scenarios.model.damage import conducting, substation_buses
from scenarios.model.devices import DcLink


class Connectivity:
    """The islands and trees of every instant with the same `configuration`. Buses are numbers."""

    def __init__(self, history: History, step: int) -> None:
        self._network = network = history.network
        self._graph = graph = history.graph
        self._damage = damage = history.damage(step)
        self._under_way = history.under_way(step)
        self._substations = substation_buses(network, damage)
        states = zip(network.switch_by_name, history.switch_closed[step], strict=True)
        opened = {name for name, closed in states if not closed}
        self._opened, self._faults = opened, history.faults(step)
        self._is_switched = history.case.isolation == "switched"
        self._closed = conducting(network, opened, damage)
        self._usable = conducting(network, opened & history.stuck_switches(step), damage)

        self.links = [x for x in history.case.dc_links if x.name not in history.broken_sops(step)]
        """The DC links that work."""
        roots = sorted(network.bus_index[source.bus] for source in history.holding_sources(step))
        self.trees = Trees(graph, self._closed, roots)
        """Who feeds whom among the live buses."""
        self.island = graph.islands(self._closed).labels()
        """Each bus's island."""
        dark = ~history.energized[step]
        self._dark_edges = self._usable & dark[graph.start] & dark[graph.end]
        self._dark_trees: dict[int, Trees] = {}
        self.dark_group = graph.islands(self._dark_edges).labels()
        """A label that each dark bus shares with the dark buses that switching could join it to."""

    @staticmethod
    def configuration(history: History, step: int) -> tuple:
        """Make a key that is equal for instants with the same connectivity."""
        arrays = (history.switch_closed, history.lost_branches, history.lost_buses)
        return (
            *(array[step].tobytes() for array in (*arrays, history.energized)),
            tuple(history.holding_sources(step)),
            tuple(history.under_way(step)),
            history.stuck_switches(step),
            history.broken_sops(step),
        )

    @cached_property
    def on_grid(self) -> Bools:
        """Marks the buses that switching could supply from a substation, if need be by SOPs."""
        return self._reach(self._substations)

    @cached_property
    def near_docks(self) -> Bools:
        """Marks the buses that a truck could supply from a DC link with a road to it."""
        sites = (link for link in self.links if link.road_node is not None)
        return self._reach(bus for link in sites for bus in self.terminal_buses(link))

    @cached_property
    def awaited(self) -> dict[int, list[Operation]]:
        """For each bus, the operations on its feeder or on those about to be joined to it.

        The soonest comes first. Of those that end together, the nearest closing does.
        """
        branches = {
            operation: self._network.branch_index[operation.switch.branch]
            for operation in self._under_way
            if operation.switch.branch not in self._damage.branches
        }
        joined = self._closed.copy()
        joined[list(branches.values())] = True
        near = [
            ((operation.ended_s, not operation.closes, hops), bus, operation)
            for operation, branch in branches.items()
            for bus, hops in self._hops_from(branch, joined).items()
        ]
        awaited: dict[int, list[Operation]] = {}
        for _, bus, operation in sorted(near, key=lambda each: each[0]):
            awaited.setdefault(bus, []).append(operation)
        return awaited

    @cached_property
    def unisolated(self) -> dict[int, str]:
        """For each island that closed switches still join to a fault, the fault in words."""
        index = self._network.bus_index
        return {
            self.island[index[bus]]: f"{fault.kind} {fault.element}"
            for fault in (self._faults if self._is_switched else ())
            for bus in joined_to_faults(self._network, [fault], self._opened)
        }

    def ties_into(self, group: int) -> list[tuple[int, int, int]]:
        """List the live bus, the dark bus and the branch of each way into a dark group, by name."""
        is_inside = self.dark_group == group
        crosses = self._usable & (is_inside[self._graph.start] != is_inside[self._graph.end])
        ties = []
        for edge in np.flatnonzero(crosses).tolist():
            live, dark = sorted(self._graph.ends[edge], key=lambda bus: is_inside[bus])
            ties.append((live, dark, edge))
        return sorted(ties, key=lambda tie: self._network.buses[tie[0]].name)

    def dark_tree(self, root: int) -> Trees:
        """Give the shortest ways by which one bus of a dark group could feed the others."""
        if root not in self._dark_trees:
            edges = nearest_edges(self._graph, self._dark_edges, [root])
            self._dark_trees[root] = Trees(self._graph, edges, [root])
        return self._dark_trees[root]

    def terminal_buses(self, link: DcLink) -> list[int]:
        """List the sound buses at which a DC link has a terminal."""
        index = self._network.bus_index
        return [index[bus] for bus in link.terminals if bus not in self._damage.buses]

    def _reach(self, sources: Iterable[int]) -> Bools:
        islands = self._graph.islands(self._usable, sources)
        for link in self.links:
            for pair in pairwise(self.terminal_buses(link)):
                islands.join(*pair)
        return islands.fed()

    def _hops_from(self, branch: int, joined: Bools) -> dict[int, int]:
        """Count the branches from one branch to each bus that is joined to it by no substation."""
        hops: dict[int, int] = {}

        def onward(bus: int) -> Iterator[tuple[int, int, int]]:
            for other, edge in self._graph.neighbours[bus]:
                if joined[edge] and other not in self._substations:
                    yield hops[bus] + 1, edge, other

        ends = [
            (0, branch, bus) for bus in self._graph.ends[branch] if bus not in self._substations
        ]
        for count, _, bus in spread_supply(ends, onward):
            hops[bus] = count
        return hops
