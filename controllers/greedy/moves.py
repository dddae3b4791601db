"""The moves that an operator considers from one switching state."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import combinations
from typing import NamedTuple

from scenarios.graph.feeders import Feeders
from scenarios.graph.islands import FED

# How many pick-ups are tried after each shift of load.
_FOLLOW_UPS = 4


class Move(NamedTuple):
    switched: frozenset[int]
    """The branches that open or close."""
    picks_up: int | None = None
    """The dark bus that is to get supply, through those branches or from its terminal."""


class Moves:
    """Lists the radial moves that touch a feeder which is short of supply."""

    def __init__(
        self,
        feeders: Feeders,
        switchable: Collection[int],
        ends: list[tuple[int, int]],
        live: set[int],
        short: set[int],
    ) -> None:
        """`ends` holds each branch's buses. `live` and `short` are sets of feeders."""
        self._feeders, self._switchable, self._ends = feeders, switchable, ends
        self._live, self._short = live, short
        self._ties = [branch for branch in switchable if branch in feeders.layout]
        self._dark_ties: dict[int, list[tuple[int, int]]] = defaultdict(list)
        """For each feeder, the open branches into the dark, with their far buses."""
        for tie in self._ties:
            for near, far in (ends[tie], ends[tie][::-1]):
                if feeders.feeder_at(far) not in live:
                    self._dark_ties[feeders.feeder_at(near)].append((tie, far))

    def pick_ups(self, idle_terminals: Collection[int]) -> Iterator[Move]:
        """Energise dark load through a tie or from a terminal."""
        ways: list[tuple[set[int], int]] = [(set(), bus) for bus in sorted(idle_terminals)]
        ways += [({x}, far) for near in sorted(self._live) for x, far in self._dark_ties[near]]
        for closing, bus in ways:
            for reach in self._reaches(bus):
                yield Move(frozenset(closing | reach), bus)
        yield from self._bridges()

    def shifts(self, idle_terminals: Collection[int]) -> Iterator[list[list[Move]]]:
        """Rows of moves that take an open point further and further along its loop.

        Each entry holds the shift alone, and then with each pick-up that it may make room for.
        """
        feeders = self._feeders
        for tie in self._ties:
            ends = self._ends[tie]
            if not self._are_live(tie) or not feeders.would_loop(tie):
                continue
            for bus, side in zip(ends, feeders.paths_apart(*ends), strict=True):
                relieved = feeders.linked({feeders.feeder_at(bus)})
                follow_ups = self._follow_ups(relieved, idle_terminals)
                if follow_ups or not self._short.isdisjoint(relieved):
                    others = _thinned([each for each in side if each in self._switchable])
                    yield [
                        [Move(shift), *(Move(shift | x.switched, x.picks_up) for x in follow_ups)]
                        for shift in (frozenset({tie, other}) for other in others)
                    ]

    def regroupings(self, idle_terminals: Collection[int], *, drops_blocks: bool) -> Iterator[Move]:
        """Join live islands, or part them: to share them among SOPs, or to drop a block.

        Joined islands pool their sources, which may make room for a pick-up.
        """
        feeders = self._feeders
        needy = feeders.linked(self._short & self._live)
        for branch in self._switchable:
            start, end = self._ends[branch]
            if not self._are_live(branch):
                continue
            is_needy = not needy.isdisjoint(map(feeders.feeder_at, (start, end)))
            if branch not in feeders.layout:
                if is_needy and (drops_blocks or feeders.island_at(start) != FED):
                    yield Move(frozenset({branch}))
            elif self._short and not feeders.would_loop(branch):
                yield Move(frozenset({branch}))
                joined = feeders.linked({feeders.feeder_at(start), feeders.feeder_at(end)})
                for each in self._follow_ups(joined, idle_terminals):
                    yield Move(each.switched | {branch}, each.picks_up)
                partners = feeders.paths_to_links(start) | feeders.paths_to_links(end)
                for other in sorted(partners):
                    if other in self._switchable:
                        yield Move(frozenset({branch, other}))

    def _bridges(self) -> Iterator[Move]:
        """Close onto a dark island from two sides, where at most one of them has a substation."""
        feeders, sides = self._feeders, defaultdict(list)
        for near in sorted(self._live):
            for tie, far in self._dark_ties[near]:
                island = feeders.island_at(sum(self._ends[tie]) - far)
                dark = feeders.feeder_at(far)
                is_wanted = dark in self._short or (island != FED and near in self._short)
                sides[dark].append((tie, far, island, is_wanted))
        for ties in sides.values():
            for (one, bus, island, wanted), (other, _, beyond, too) in combinations(ties, 2):
                if island != beyond and (wanted or too):
                    yield Move(frozenset({one, other}), bus)

    def _are_live(self, branch: int) -> bool:
        return self._live.issuperset(map(self._feeders.feeder_at, self._ends[branch]))

    def _reaches(self, bus: int) -> list[frozenset[int]]:
        """What else to switch to reach a bus's island, all dark load beyond, or just its block."""
        feeders = self._feeders
        island = feeders.feeder_at(bus)
        way: dict[int, frozenset[int]] = {island: frozenset()}
        for near in (queue := [island]):
            for tie, far in self._dark_ties[near]:
                if (beyond := feeders.feeder_at(far)) not in way:
                    way[beyond] = way[near] | {tie}
                    queue.append(beyond)
        wanted = [ties for each, ties in way.items() if each in self._short]
        if not wanted:
            return []
        onward = (
            branch for _, branch in feeders.blocks.graph.neighbours[feeders.blocks.block[bus]]
        )
        parting = frozenset(x for x in onward if x in self._switchable and x not in feeders.layout)
        return list(dict.fromkeys([frozenset(), frozenset().union(*wanted), parting]))

    def _follow_ups(self, relieved: set[int], idle_terminals: Collection[int]) -> list[Move]:
        feeder_at = self._feeders.feeder_at
        moves = [
            Move(frozenset({tie}), far)
            for near in sorted(relieved)
            for tie, far in self._dark_ties[near]
        ]
        moves += [Move(frozenset(), bus) for bus in sorted(idle_terminals)]
        return [x for x in moves if feeder_at(x.picks_up or 0) in self._short][:_FOLLOW_UPS]


def _thinned(branches: list[int]) -> list[int]:
    """The first few, and then ever fewer. Later moves can refine what these find."""
    kept, at = [], 0
    while at < len(branches):
        kept.append(branches[at])
        at += 1 + at // 3
    return kept
