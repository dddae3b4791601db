"""What is joined to what, and what could be, in one configuration of the grid."""

from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise

import numpy as np

from relight.reporting.darkness.awaited import Awaited
from relight.reporting.darkness.followers import followers
from relight.reporting.darkness.repairs import Repairs
from relight.reporting.history import History
from relight.reporting.switching import Operation
from relight.reporting.wording import some
from scenarios.arrays import Bools
from scenarios.graph.trees import Trees, nearest_edges
from scenarios.model.breakers import joined_to_faults
from scenarios.model.damage import conducting, substation_buses
from scenarios.model.devices import DcLink


class Connectivity:
    """The islands and trees of every instant with the same `configuration`. Buses are numbers."""

    def __init__(self, history: History, step: int, repairs: Repairs) -> None:
        self._history, self._step, self._repairs = history, step, repairs
        self._network = network = history.network
        self._graph = graph = history.graph
        self._damage = damage = history.damage(step)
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
        self._ties: dict[int, list[tuple[int, int, int]]] = {}
        self._awaited: dict[tuple[Operation, ...], Awaited] = {}
        self.dark_group = graph.islands(self._dark_edges).labels()
        """A label that each dark bus shares with the dark buses that switching could join it to."""

    @staticmethod
    def configuration(history: History, step: int) -> tuple:
        """Make a key that is equal for instants with the same connectivity."""
        arrays = (history.switch_closed, history.lost_branches, history.lost_buses)
        return (
            *(array[step].tobytes() for array in (*arrays, history.energized)),
            tuple(history.holding_sources(step)),
            tuple(history.faults(step)),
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

    def repair_for(self, bus: int) -> str:
        """Name the repairs that must come before a substation can supply a bus, if they will."""
        return self._awaited_repairs.get(bus, "")

    @cached_property
    def _awaited_repairs(self) -> dict[int, str]:
        return self._repairs.awaited(self._step, self._usable)

    @cached_property
    def followers(self) -> dict[int, str]:
        """The sources of each dark group that could run only if another held its voltage."""
        found: dict[int, list[str]] = {}
        for each in followers(self._history.case):
            if not self._history.lost_buses[self._step, each.bus]:
                found.setdefault(self.dark_group[each.bus], []).append(each.name)
        return {group: some(names) for group, names in found.items()}

    def awaited(self, under_way: Iterable[Operation]) -> Awaited:
        """Find the buses that some operations bear on."""
        sound = tuple(x for x in under_way if x.switch.branch not in self._damage.branches)
        if sound not in self._awaited:
            branches = [self._network.branch_index[each.switch.branch] for each in sound]
            joined = self._closed.copy()
            joined[branches] = True
            self._awaited[sound] = Awaited(self._graph, joined, self._substations, sound, branches)
        return self._awaited[sound]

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
        if group not in self._ties:
            is_inside = self.dark_group == group
            crosses = self._usable & (is_inside[self._graph.start] != is_inside[self._graph.end])
            ties = []
            for edge in np.flatnonzero(crosses).tolist():
                live, dark = sorted(self._graph.ends[edge], key=lambda bus: is_inside[bus])
                ties.append((live, dark, edge))
            self._ties[group] = sorted(ties, key=lambda tie: self._network.buses[tie[0]].name)
        return self._ties[group]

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
