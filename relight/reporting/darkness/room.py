"""Whether the grid has room for load that can only be picked up whole, to first order.

Voltages follow the linear DistFlow equation, V^2 = V0^2 - 2 sum(r P + x Q), from the recorded AC
state. All added load has the mean power factor of the block loads.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relight.reporting.darkness.connectivity import Connectivity
from relight.reporting.darkness.reasons import FULL, VOLTAGE_MARGIN_PU
from relight.reporting.history import History
from scenarios.arrays import Bools, Floats
from scenarios.graph.trees import Trees
from scenarios.model.devices import DcLink


class _Room(NamedTuple):
    kw: float
    limit: str
    """What more would break, in words."""


class _Start(NamedTuple):
    """A place from which load can be picked up."""

    room: _Room
    margin: float
    """Half of what the squared voltage there may fall, in pu."""
    drop_per_kw: float
    """What a kW more takes of that."""


_AMPLE = _Room(math.inf, "")


class Sizing:
    """What the sizes of all instants of a run share."""

    def __init__(self, history: History) -> None:
        network = history.network
        blocks = [load for load in network.loads if load.shedding != "partial"]
        kvar_per_kw = sum(x.q_kvar for x in blocks) / (sum(x.p_kw for x in blocks) or math.inf)
        self.power_factor = 1 / math.hypot(1, kvar_per_kw)
        kv = np.array([network.buses[network.bus_index[x.to_bus]].vn_kv for x in network.branches])
        ohm = np.array([each.r_ohm + kvar_per_kw * each.x_ohm for each in network.branches])
        self.drop_per_kw = np.append(np.maximum(ohm, 0) / kv**2 / 1000, 0.0)
        self.kw_per_a = math.sqrt(3) * kv * self.power_factor
        self.rating_a = FULL * np.array([each.rating_a for each in network.branches])
        self.is_switched = [each.name in network.switches_on for each in network.branches]
        self.least_pu = network.voltage_limits_pu[0] + VOLTAGE_MARGIN_PU
        self.load_bus = np.array([network.bus_index[x.bus] for x in network.loads], dtype=np.intp)
        self.shedding = np.array([load.shedding for load in network.loads])
        self.forecast = history.case.forecast.expected()


class Pickup:
    """The limits that whole loads and blocks would break at one instant."""

    def __init__(self, history: History, step: int, grid: Connectivity, sizing: Sizing) -> None:
        self._history, self._step, self._grid, self._sizing = history, step, grid, sizing
        self._network, self._case = history.network, history.case
        self._ways: dict[int, list[dict[int, str]]] = {}
        self._rooms: dict[int, _Room] = {}
        self._source_rooms: dict[str, _Room] = {}

    def limit(self, bus: int) -> str:
        """Name what picking up a bus's block loads would break, if every way to it has a limit."""
        if self._history.energized[self._step, bus]:
            whole_kw = self._waiting_kw["whole"][bus]
            is_too_much = whole_kw > 0 and whole_kw > self._live(bus).room.kw
            return self._live(bus).room.limit if is_too_much else ""
        group = self._grid.dark_group[bus]
        if group not in self._ways:
            self._ways[group] = [self._limits_from(*way) for way in self._ways_into(group)]
        limits = [way.get(bus, "") for way in self._ways[group]]
        return limits[0] if limits and all(limits) else ""

    @cached_property
    def _waiting_kw(self) -> dict[str, Floats]:
        """What each bus's unserved loads would draw, by their shedding. Generation offsets it."""
        history, sizing, count = self._history, self._sizing, len(self._network.buses)
        load_kw = history.waiting_kw[self._step]
        found = {
            kind: np.bincount(sizing.load_bus, load_kw * (sizing.shedding == kind), count)
            for kind in ("none", "whole")
        }
        levels = sizing.forecast.at(history.times_s[self._step])
        at = [self._network.bus_index[each.bus] for each in self._network.generators]
        np.subtract.at(found["none"], at, self._case.available_kw(levels))
        return {kind: each.astype(float) for kind, each in found.items()}

    def _margin(self, vm_pu: float) -> float:
        return (vm_pu**2 - self._sizing.least_pu**2) / 2

    def _live(self, bus: int) -> _Start:
        """Find a live bus's room: on the lines above it, at its feeder's buses and its source."""
        start, name = self._on_feeder(bus), self._history.source[self._step, bus]
        if name not in self._source_rooms:
            links = (x for x in self._case.dc_links if name in (each.name for each in x.sources))
            rooms = (min(self._terminal_room(name), self._link_room(link)) for link in links)
            self._source_rooms[name] = next(rooms, _AMPLE)
        return start._replace(room=min(start.room, self._source_rooms[name]))

    def _on_feeder(self, bus: int) -> _Start:
        """Find the room that the lines and voltages leave at a live bus."""
        history, trees, rooms = self._history, self._grid.trees, self._rooms
        vm_pu, drop_per_kw, exports = self._on_trees
        path = [int(trees.place[bus])]
        while path[-1] not in rooms and not trees.is_root[path[-1]]:
            path.append(int(trees.parent[path[-1]]))
        room = rooms.get(path[-1], _AMPLE)
        for place in reversed(path[:-1]):
            edge, lowest = trees.edge[place], place + int(vm_pu[trees.below(place)].argmin())
            used_a = history.current_a[self._step, edge] * (-1 if exports[place] else 1)
            margin = self._margin(vm_pu[lowest])
            voltage = self._voltage_room(trees.node[lowest], margin, drop_per_kw[place])
            room = rooms[place] = min(room, self._line_room(edge, used_a, vm_pu[place]), voltage)
        return _Start(room, self._margin(vm_pu[path[0]]), drop_per_kw[path[0]])

    @cached_property
    def _on_trees(self) -> tuple[Floats, Floats, Bools]:
        """Each live place's voltage, what a kW more takes of it, and whether it exports."""
        history, trees = self._history, self._grid.trees
        return (
            history.vm_pu[self._step, trees.node],
            trees.sum_along(self._sizing.drop_per_kw[trees.edge]),
            trees.sum_below(history.net_load_kw(self._step)[trees.node]) < 0,
        )

    def _line_room(self, edge: int, used_a: float, vm_pu: float) -> _Room:
        spare_kw = (self._sizing.rating_a[edge] - used_a) * self._sizing.kw_per_a[edge] * vm_pu
        return _Room(spare_kw, f"the rating of branch {self._network.branches[edge].name}")

    def _voltage_room(self, bus: int, margin: float, drop_per_kw: float) -> _Room:
        if drop_per_kw <= 0:
            return _AMPLE
        return _Room(margin / drop_per_kw, f"the voltage at bus {self._network.buses[bus].name}")

    def _terminal_room(self, name: str) -> _Room:
        history, at = self._history, self._history.terminal_names.index(name)
        used_kva = math.hypot(
            *(x[self._step, at] for x in (history.terminal_kw, history.terminal_kvar))
        )
        rating_kva = self._case.sources[self._case.source_positions("terminal")[at]].rating_kva
        spare_kw = (FULL * rating_kva - used_kva) * self._sizing.power_factor
        return _Room(spare_kw, f"the rating of {name}")

    def _link_room(self, link: DcLink) -> _Room:
        """Add up what more a DC link could get from live buses and from docked stores."""
        history, step, spare_kw = self._history, self._step, 0.0
        for source in link.sources:
            bus = self._network.bus_index[source.bus]
            if history.source[step, bus] not in (None, *(each.name for each in link.sources)):
                room = min(self._terminal_room(source.name), self._on_feeder(bus).room)
                spare_kw += max(room.kw, 0)
        for at, store in enumerate(self._case.stores):
            if history.docked_at[step, at] == link.name:
                spare_kw += FULL * store.power_kw - history.truck_kw[step, at]
        return _Room(spare_kw, f"what can feed {link.name}")

    def _ways_into(self, group: int) -> Iterator[tuple[_Start, int, int | None]]:
        """Give each tie and terminal that could feed a dark group, its first bus and branch."""
        grid = self._grid
        for live, dark, edge in grid.ties_into(group):
            yield self._live(live), dark, edge
        margin = self._margin(self._network.voltage_limits_pu[1])
        for link in (each for each in grid.links if each.can_form):
            for source in link.sources:
                bus = self._network.bus_index[source.bus]
                if grid.dark_group[bus] == group and (fed := self._link_room(link)).kw > 0:
                    yield _Start(min(self._terminal_room(source.name), fed), margin, 0), bus, None

    def _limits_from(self, start: _Start, first: int, tie: int | None) -> dict[int, str]:
        """For each dark bus, name the limit of picking up only the blocks on the way to it."""
        tree = self._grid.dark_tree(first)
        buses, edges = tree.node.tolist(), [tie, *tree.edge[1:].tolist()]
        head, carried_kw = self._blocks(tree)
        whole_kw = self._waiting_kw["whole"]

        total_kw: list[float] = []
        starts: list[_Start] = []
        rooms: list[_Room] = []
        broken: dict[int, str] = {}
        for place, (parent, edge) in enumerate(zip(tree.parent.tolist(), edges, strict=True)):
            above_kw = total_kw[parent] if place else 0.0
            total_kw.append(above_kw + carried_kw[place] * (head[place] == place))
            room, margin, drop_per_kw = starts[parent] if place else start
            if edge is not None:
                # What lies above the branch, or beside it in its block, does not pass through it.
                bypass_kw = total_kw[place] - carried_kw[place]
                line = self._line_room(edge, 0.0, 1.0)
                room = min(room, line._replace(kw=line.kw + bypass_kw))
                margin += self._sizing.drop_per_kw[edge] * bypass_kw
                drop_per_kw += self._sizing.drop_per_kw[edge]
            starts.append(_Start(room, margin, drop_per_kw))
            rooms.append(min(room, self._voltage_room(buses[place], margin, drop_per_kw)))
            if total_kw[place] > max(rooms[place].kw, 0):
                broken.setdefault(head[place], rooms[place].limit)

        limits = {}
        for place, parent in enumerate(tree.parent.tolist()):
            if place and head[parent] in broken:
                broken.setdefault(head[place], broken[head[parent]])
            own_kw = whole_kw[buses[place]]
            is_too_much = own_kw > 0 and total_kw[place] + own_kw > rooms[place].kw
            limits[buses[place]] = broken.get(head[place], rooms[place].limit * bool(is_too_much))
        return limits

    def _blocks(self, tree: Trees) -> tuple[list[int], list[float]]:
        """Give each place the top of its block, and the load below it within that block."""
        parents, head = tree.parent.tolist(), list(range(tree.size))
        for place, edge in list(enumerate(tree.edge.tolist()))[1:]:
            if not self._sizing.is_switched[edge]:
                head[place] = head[parents[place]]
        carried_kw = self._waiting_kw["none"][tree.node].tolist()
        for place in reversed(range(tree.size)):
            if head[place] != place:
                carried_kw[parents[place]] += carried_kw[place]
        return head, carried_kw
