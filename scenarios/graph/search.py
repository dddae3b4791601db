"""Best-first searches: how supply spreads from its sources, and the quickest routes by road."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import Generic, NamedTuple, TypeVar

Rank = TypeVar("Rank")
AnyLeg = TypeVar("AnyLeg")


def spread_supply(
    sources: Iterable[tuple[Rank, int, int]],
    onward: Callable[[int], Iterable[tuple[Rank, int, int]]],
) -> Iterator[tuple[Rank, int, int]]:
    """Yield the way by which each node is supplied, lowest rank first (Prim's algorithm).

    A way is (rank, what it goes through, the node that it reaches). `onward` gives those that open
    once a node is live, and is asked only after that node's own way has been yielded. Nodes are
    blocks or islands, and DC links, so SOPs cannot hold each other up with no source behind them.
    """
    queue = list(sources)
    heapq.heapify(queue)
    live: set[int] = set()
    while queue:
        way = heapq.heappop(queue)
        if way[2] not in live:
            live.add(way[2])
            yield way
            for further in onward(way[2]):
                if further[2] not in live:
                    heapq.heappush(queue, further)


class Route(NamedTuple, Generic[AnyLeg]):
    """A drive that ends at a junction. Routes share their beginnings, so none is ever copied."""

    arrival_s: float
    junction: str
    last_legs: tuple[AnyLeg, ...] = ()
    before: "Route[AnyLeg] | None" = None
    """The drive up to the last legs."""

    @property
    def legs(self) -> tuple[AnyLeg, ...]:
        """All its legs, from the first."""
        routes = [self]
        while (before := routes[-1].before) is not None:
            routes.append(before)
        return tuple(leg for route in reversed(routes) for leg in route.last_legs)


def quickest_routes(
    starts: Iterable[Route[AnyLeg]],
    legs_from: Callable[[str], Iterable[tuple[str, AnyLeg]]],
    end_s: Callable[[AnyLeg, float], float],
) -> Iterator[Route[AnyLeg]]:
    """Yield the quickest route to each junction that can be reached, soonest first.

    `legs_from` gives the open legs from a junction, each with the junction that it leads to.
    `end_s` says when a leg ends if it is begun at a given time, which networkx's weights cannot
    express. Dijkstra's algorithm still holds, since leaving later never means arriving sooner.
    """
    turn = count()  # Of equally quick routes, the one found first is kept.
    queue = [(start.arrival_s, start.junction, next(turn), start) for start in starts]
    heapq.heapify(queue)
    reached: set[str] = set()
    while queue:
        time_s, junction, _, route = heapq.heappop(queue)
        if junction not in reached:
            reached.add(junction)
            yield route
            for end, leg in legs_from(junction):
                if end not in reached:
                    onward = Route(end_s(leg, time_s), end, (leg,), route)
                    heapq.heappush(queue, (onward.arrival_s, end, next(turn), onward))
