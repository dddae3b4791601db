"""Where and when the trucks can be: their time-space network, which stands in for (5c) and (5d)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from solvers.network.grid import PlanningGrid
from solvers.network.situation import StoreState
from solvers.problem.horizon import TIME_TOLERANCE_S, Horizon

ON_ROAD = -1
"""The place of a truck that is at no DC link: the virtual node of (19)."""


class _Leg(NamedTuple):
    store: int
    origin: int
    target: int
    departs: int
    arrives: int
    docked: bool
    driving_h: float


@dataclass(frozen=True)
class Legs:
    """Steps of a route. Places are DC links, and times are edges of the horizon.

    A leg is docked at its target for one interval, or drives there. A truck that is at a link's
    junction already can dock at once, and one that starts on the road may also stay there. A store
    that no road leads away from has docked legs only.
    """

    store: Ints
    origin: Ints
    target: Ints
    departs: Ints
    arrives: Ints
    docked: Bools
    driving_h: Floats

    @staticmethod
    def possible(grid: PlanningGrid, horizon: Horizon, instant_s: float = 0.0) -> "Legs":
        """All legs. A truck on the road that is within `instant_s` of a link docks at once."""
        roads = _Roads(grid, horizon, instant_s)
        legs = [
            leg
            for store, state in enumerate(grid.situation.stores)
            for leg in roads.legs_of(store, state)
        ]
        table = np.array(legs, dtype=float).reshape(-1, len(_Leg._fields)).T
        store, origin, target, departs, arrives, docked = table[:-1].astype(np.intp)
        return Legs(store, origin, target, departs, arrives, docked > 0, table[-1])

    def __len__(self) -> int:
        return len(self.store)

    def __getitem__(self, chosen: Bools | Ints) -> "Legs":
        return Legs(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def moves(self) -> Bools:
        """Whether each leg begins with an order to go somewhere."""
        return np.asarray(self.origin != self.target)

    @property
    def hops_at_once(self) -> Bools:
        """Whether each is a first leg that changes from one link to another in no time."""
        return np.asarray((self.departs == 0) & (self.origin != ON_ROAD) & self.moves & self.docked)

    @property
    def has_choices(self) -> bool:
        """Whether any truck has two legs that depart together, which a whole route has not."""
        return len(set(zip(self.store, self.departs, strict=True))) < len(self)

    def under_way(self, grid: PlanningGrid) -> Bools:
        """Whether each leg is the trip on which its truck has been sent already."""
        bound_for = [state.destination for state in grid.situation.stores]
        sent = np.array([[sop.name == name for sop in grid.links] for name in bound_for], bool)
        first = (self.departs == 0) & self.moves
        first[first] = sent[self.store[first], self.target[first]]
        return np.asarray(first)

    def destinations(self, grid: PlanningGrid) -> dict[str, str]:
        """The DC link at which each truck's first leg ends, by name."""
        is_truck = self.store < grid.stores.truck_count
        first = self[(self.departs == 0) & (self.target != ON_ROAD) & is_truck]
        return {
            grid.situation.stores[store].store.name: grid.links[target].name
            for store, target in zip(first.store, first.target, strict=True)
        }

    def among(self, others: "Legs") -> Bools:
        """Whether each leg is one of the others."""
        theirs = set(others._identities())
        return np.array([each in theirs for each in self._identities()], dtype=bool)

    def _identities(self) -> Iterator[tuple[int, ...]]:
        return zip(self.store, self.origin, self.target, self.departs, strict=True)

    def staying_put(self) -> "Legs":
        """The route on which no truck moves, and every engine starts."""
        return self._from_first_legs(self._at_rest)

    @property
    def _at_rest(self) -> Bools:
        """Marks each store's first leg if it gets no order to go anywhere."""
        is_only = np.bincount(self.store, self.departs == 0)[self.store] == 1
        return np.asarray((self.departs == 0) & (~self.moves | is_only))

    def setting_off(self, grid: PlanningGrid, trips: Ints) -> "Legs":
        """The route on which each truck makes the first of its `trips` that leads to a free dock.

        It stays there, or else where it is.
        """
        first = self._at_rest
        free = grid.docks - np.bincount(self.target[first & self.docked], minlength=len(grid.docks))
        for leg in trips:
            own = self.store == self.store[leg]
            if free[self.target[leg]] > 0 and not (own & first & self.moves).any():
                free[self.target[leg]] -= 1
                first[own], first[leg] = False, True
        return self._from_first_legs(first)

    def _from_first_legs(self, first: Bools) -> "Legs":
        """The route on which each store stays where its first leg ends."""
        place, since = np.zeros((2, self.store.max(initial=-1) + 1), dtype=np.intp)
        place[self.store[first]], since[self.store[first]] = self.target[first], self.arrives[first]
        there = (self.origin == place[self.store]) & (self.departs >= since[self.store])
        return self[first | (there & ~self.moves)]

    def stays_in(self, interval: int) -> "Legs":
        """The legs that are docked in an interval, as a route for that interval alone."""
        stays = self[self.docked & (self.departs == interval)]
        first = np.zeros(len(stays), dtype=np.intp)
        return Legs(
            stays.store,
            stays.target,
            stays.target,
            first,
            first + 1,
            stays.docked,
            np.zeros(len(stays)),
        )

    def presence(self, intervals: int, links: int) -> Bools:
        """Whether any of these legs is docked, by interval and link."""
        present = np.zeros((intervals, links), dtype=bool)
        present[self.departs[self.docked], self.target[self.docked]] = True
        return present


def drive_times_s(grid: PlanningGrid, state: StoreState) -> dict[int, float]:
    """How long a truck that leaves now takes to each other link at which it could dock."""
    return {
        link: duration_s
        for link, duration_s in _to_docks_s(grid, state.travel_s).items()
        if grid.links[link].name != state.docked_at
    }


def _to_docks_s(grid: PlanningGrid, travel_s: dict[str, float]) -> dict[int, float]:
    return {
        link: travel_s[sop.name]
        for link, sop in enumerate(grid.links)
        if grid.docks[link] > 0 and math.isfinite(travel_s.get(sop.name, math.inf))
    }


class _Roads:
    def __init__(self, grid: PlanningGrid, horizon: Horizon, instant_s: float) -> None:
        self._grid, self._horizon, self._instant_s = grid, horizon, instant_s
        self._places = {sop.name: link for link, sop in enumerate(grid.links)}
        self._travel_s: dict[tuple[str | None, int], dict[int, float]] = {}

    def legs_of(self, store: int, state: StoreState) -> Iterator[_Leg]:
        """Every leg from each place and edge that a store can reach."""
        start, end = self._places.get(state.docked_at or "", ON_ROAD), len(self._horizon)
        # Setting off later is of use only where another truck may hold the dock until then.
        may_wait = state.standing_at is not None and self._grid.stores.truck_count > 1
        is_starting = store >= self._grid.stores.truck_count and start == ON_ROAD
        reached: list[set[int]] = [{start}, *(set() for _ in range(end))]
        for edge in range(end):
            for place in sorted(reached[edge]):
                docked = place != ON_ROAD
                until = edge + 1 if docked or may_wait else end
                stay = _Leg(store, place, place, edge, until, docked, 0.0)
                node = self._grid.links[place].road_node if docked else state.standing_at
                travel_s = self._from(node, edge) if edge else drive_times_s(self._grid, state)
                # An engine that is starting has no choice but to "arrive" at its own link.
                stays = () if is_starting and not docked else (stay,)
                for leg in (*stays, *self._moves(stay, travel_s)):
                    reached[leg.arrives].add(leg.target)
                    yield leg

    def _moves(self, stay: _Leg, travel_s: dict[int, float]) -> Iterator[_Leg]:
        horizon = self._horizon
        instant_s = 0.0 if stay.docked else self._instant_s
        for target, duration_s in travel_s.items():
            if target != stay.origin:
                at_once = duration_s <= instant_s + TIME_TOLERANCE_S
                arrives = horizon.edge_from(horizon.edges_s[stay.departs] + duration_s)
                yield stay._replace(
                    target=target,
                    arrives=stay.departs + 1 if at_once else max(arrives, stay.departs + 1),
                    docked=at_once,
                    driving_h=duration_s / 3600,
                )

    def _from(self, node: str | None, edge: int) -> dict[int, float]:
        if (node, edge) not in self._travel_s:
            grid, start_s = self._grid, self._horizon.edges_s[edge]
            travel_s = grid.situation.drive_times.to_links_s(grid.links, node, start_s)
            self._travel_s[node, edge] = _to_docks_s(grid, travel_s)
        return self._travel_s[node, edge]
