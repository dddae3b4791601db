"""Which switches to move: the quick ones first, then what slower ones can add.

A move closes a tie, opens a sectionaliser, or does both to shift load to another feeder. The
operator makes the move that saves the most, then the next, until none pays for its operations.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from controllers.commands import CloseSwitch, Command, OpenSwitch
from controllers.greedy.desk import Desk
from controllers.greedy.grid import Layout
from controllers.greedy.relief import Dispatch
from scenarios.network import Switch

# Switches whose operating times are within this factor act together.
_SIMILAR_SPEED = 3.0
# A move must save this share of what is being lost, or it is not worth the disturbance.
_LEAST_SAVING = 0.002


@dataclass(frozen=True)
class Step:
    """A layout from `time_s` on, and whether each switch that moves then ends up closed."""

    time_s: float
    layout: Layout
    moves: dict[str, bool]


def plan_switching(desk: Desk) -> list[Step]:
    steps: list[Step] = []
    closed = {name: each.closed for name, each in desk.observation.switches.items()}
    free_from_s = dict.fromkeys(closed, desk.time_s)
    layout = desk.layout
    deadlines_s = _deadlines_s(desk)
    for deadline_s, end_s in zip(
        deadlines_s, [*deadlines_s[1:], desk.case.duration_s], strict=False
    ):
        usable = {
            each.name
            for each in desk.grid.network.switches
            if _done_s(desk, each, free_from_s[each.name]) <= deadline_s
        }
        search = _Search(desk, layout, _operations(desk, layout, closed, usable), deadline_s, end_s)
        layout = search.run()
        if switches := search.switches(layout):
            moves = {each.name: not closed[each.name] for each in switches}
            done_s = [_done_s(desk, each, free_from_s[each.name]) for each in switches]
            time_s = max(done_s + [step.time_s for step in steps])
            time_s = math.ceil(round(time_s * 1000, 3)) / 1000  # As the world's clock will have it.
            steps.append(Step(time_s, layout, moves))
            closed |= moves
            free_from_s |= dict.fromkeys(moves, time_s)
    return steps


def switching_orders(desk: Desk, steps: list[Step]) -> Iterator[Command]:
    """Each switch's next move, unless it is under way, and a stop to what is no longer wanted."""
    wanted = {name: step for step in reversed(steps) for name in step.moves}
    for name, reading in desk.observation.switches.items():
        if name in wanted and reading.due_s != wanted[name].time_s:
            order = CloseSwitch if wanted[name].moves[name] else OpenSwitch
            yield order(name, wanted[name].time_s)
        elif name not in wanted and reading.due_s is not None:
            yield CloseSwitch(name) if reading.closed else OpenSwitch(name)


def _done_s(desk: Desk, switch: Switch, free_from_s: float) -> float:
    """The earliest time at which the switch can have moved."""
    reading = desk.observation.switches[switch.name]
    if reading.stuck or switch.branch in desk.observation.damage.branches:
        return math.inf
    if reading.due_s is not None and free_from_s == desk.time_s:
        return min(reading.due_s, free_from_s + switch.operating_s)
    return free_from_s + switch.operating_s


def _deadlines_s(desk: Desk) -> list[float]:
    """When each group of about equally quick switches can have moved."""
    times_s = {_done_s(desk, each, desk.time_s) for each in desk.grid.network.switches}
    groups: list[list[float]] = []
    for time_s in sorted(each for each in times_s if each < desk.case.duration_s):
        if groups and time_s - desk.time_s <= _SIMILAR_SPEED * (groups[-1][0] - desk.time_s):
            groups[-1].append(time_s)
        else:
            groups.append([time_s])
    return [group[-1] for group in groups]


def _operations(
    desk: Desk, layout: Layout, closed: dict[str, bool], usable: set[str]
) -> dict[int, list[Switch]]:
    """For each branch that can be switched in time, the switches that it takes."""
    network, found = desk.grid.network, {}
    for name, switches in network.switches_on.items():
        branch = network.branch_index[name]
        if branch in layout:
            able = [each for each in switches if each.name in usable]
            needed = sorted(able, key=lambda each: (each.operating_s, each.end))[:1]
        else:
            needed = [each for each in switches if not closed[each.name]]
        if needed and all(each.name in usable for each in needed):
            found[branch] = needed
    return found


class _Search:
    """Moves from one layout, judged at the peak of the span in which they will hold."""

    def __init__(
        self,
        desk: Desk,
        layout: Layout,
        operations: dict[int, list[Switch]],
        start_s: float,
        end_s: float,
    ) -> None:
        self._desk, self._start, self._operations = desk, layout, operations
        self._hours = (desk.case.duration_s - start_s) / 3600
        self._conditions = desk.peak(start_s, end_s)
        self._batteries = desk.batteries(desk.truck_sites, end_s - start_s)
        self._known: dict[Layout, Dispatch] = {}

    def run(self) -> Layout:
        layout = self._start
        while (better := self._after_one_round(layout)) != layout:
            layout = better
        return layout

    def switches(self, layout: Layout) -> list[Switch]:
        return [each for branch in layout ^ self._start for each in self._operations[branch]]

    def _after_one_round(self, layout: Layout) -> Layout:
        """Make the best move, and then those of the others that have kept their worth."""
        savings = {move: self._saving_usd(layout, move) for move in self._moves(layout)}
        for move in sorted(savings, key=savings.__getitem__, reverse=True):
            if savings[move] <= 0:
                break
            if move in self._moves(layout) and self._saving_usd(layout, move) > 0.9 * savings[move]:
                layout ^= move
        return layout

    def _saving_usd(self, layout: Layout, move: frozenset[int]) -> float:
        before, after = self._outcome(layout), self._outcome(layout ^ move)
        saved_usd_per_h = (1 - _LEAST_SAVING) * before.usd_per_h - after.usd_per_h
        if after.unserved_usd_per_h >= before.unserved_usd_per_h:
            return 0.0
        operations = len(self.switches(layout ^ move)) - len(self.switches(layout))
        return saved_usd_per_h * self._hours - operations * self._desk.case.costs.switch_operation

    def _outcome(self, layout: Layout) -> Dispatch:
        if layout not in self._known:
            self._known[layout] = self._desk.what_if(layout, self._batteries, self._conditions)
        return self._known[layout]

    def _moves(self, layout: Layout) -> set[frozenset[int]]:
        """The moves that keep the network radial and touch a feeder that is short of supply."""
        feeders = _Feeders(self._desk, layout)
        outcome = self._outcome(layout)
        needy = feeders.linked(
            {feeders.head[bus] for bus in outcome.short_buses & feeders.head.keys()}
        )
        moves: set[frozenset[int]] = set()
        for branch in self._operations:
            ends = self._desk.grid.ends[branch]
            if not any(feeders.head[bus] in needy for bus in ends):
                continue
            if branch in layout:
                if not feeders.has_substation(ends[0]):
                    moves.add(frozenset({branch}))
                continue
            if not feeders.would_loop(*ends):
                moves.add(frozenset({branch}))
            partners = feeders.branches_to_open(*ends) & self._operations.keys()
            moves.update(frozenset({branch, partner}) for partner in partners)
        return moves


class _Feeders:
    """The trees of a layout. A feeder is what hangs on one branch from a substation's bus, or a
    whole island that has no substation."""

    def __init__(self, desk: Desk, layout: Layout) -> None:
        self._desk = desk
        self.head: dict[int, int] = {}
        self._root: dict[int, int] = {}
        self._above: dict[int, tuple[int, int]] = {}
        for root in [*desk.substations, *range(len(desk.grid.neighbours))]:
            if root not in self._root:
                self._add_island(root, layout)

    def _add_island(self, root: int, layout: Layout) -> None:
        for bus, parent, branch in self._desk.grid.walk(root, layout):
            self._root[bus] = root
            starts_feeder = parent < 0 or parent in self._desk.substations
            self.head[bus] = bus if starts_feeder else self.head[parent]
            if parent >= 0:
                self._above[bus] = (parent, branch)

    def linked(self, heads: set[int]) -> set[int]:
        """These feeders, and those that can help them through an SOP."""
        reach = [{self.head[bus] for bus in each.buses} for each in self._desk.converters]
        return heads.union(*(each for each in reach if each & heads))

    def has_substation(self, bus: int) -> bool:
        return self._root[bus] in self._desk.substations

    def would_loop(self, start: int, end: int) -> bool:
        both_fed = self.has_substation(start) and self.has_substation(end)
        return both_fed or self._root[start] == self._root[end]

    def branches_to_open(self, start: int, end: int) -> set[int]:
        """What may open as a tie closes: its loop, or the way to an SOP that can take over."""
        if self.would_loop(start, end):
            return self._path(start) ^ self._path(end)
        terminals = [bus for each in self._desk.converters for bus in each.buses]
        return {
            branch
            for bus in (start, end)
            for terminal in terminals
            if self._root[terminal] == self._root[bus] and not self.has_substation(bus)
            for branch in self._path(bus) ^ self._path(terminal)
        }

    def _path(self, bus: int) -> set[int]:
        branches = set()
        while bus in self._above:
            bus, branch = self._above[bus]
            branches.add(branch)
        return branches
