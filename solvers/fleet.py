"""Where and when the trucks can be: their time-space network, which stands in for (5c) and (5d)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.grid import Grid
from solvers.horizon import Horizon
from solvers.situation import TruckState

ON_ROAD = -1
"""The place of a truck that is at no DC link: the virtual node of (19)."""


class _Leg(NamedTuple):
    truck: int
    origin: int
    target: int
    departs: int
    arrives: int
    driving_h: float


@dataclass(frozen=True)
class Legs:
    """Steps of a route. Places are DC links, and times are edges of the horizon.

    A leg stays at a link for one interval or drives to another. A truck that starts on the road
    may also stay there to the end.
    """

    truck: Ints
    origin: Ints
    target: Ints
    departs: Ints
    arrives: Ints
    driving_h: Floats

    @staticmethod
    def possible(grid: Grid, horizon: Horizon) -> "Legs":
        roads = _Roads(grid, horizon)
        legs = [
            leg
            for truck, state in enumerate(grid.situation.trucks)
            for leg in roads.legs_of(truck, state)
        ]
        table = np.array(legs, dtype=float).reshape(-1, len(_Leg._fields)).T
        truck, origin, target, departs, arrives = table[:-1].astype(np.intp)
        return Legs(truck, origin, target, departs, arrives, table[-1])

    def __len__(self) -> int:
        return len(self.truck)

    def __getitem__(self, chosen: Bools) -> "Legs":
        return Legs(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def docked(self) -> Bools:
        return np.asarray((self.origin == self.target) & (self.origin != ON_ROAD))

    @property
    def has_choices(self) -> bool:
        """False for a whole route, on which no truck has two legs that depart together."""
        return len(set(zip(self.truck, self.departs, strict=True))) < len(self)

    def among(self, others: "Legs") -> Bools:
        theirs = set(others._identities())
        return np.array([each in theirs for each in self._identities()], dtype=bool)

    def _identities(self) -> Iterator[tuple[int, ...]]:
        return zip(self.truck, self.origin, self.target, self.departs, strict=True)

    def staying_put(self) -> "Legs":
        """The route on which no truck moves."""
        start = np.zeros(self.truck.max(initial=-1) + 1, dtype=np.intp)
        start[self.truck[self.departs == 0]] = self.origin[self.departs == 0]
        return self[(self.origin == self.target) & (self.origin == start[self.truck])]

    def presence(self, intervals: int, links: int) -> Bools:
        """Whether any of these legs is docked, by interval and link."""
        present = np.zeros((intervals, links), dtype=bool)
        present[self.departs[self.docked], self.origin[self.docked]] = True
        return present


class _Roads:
    def __init__(self, grid: Grid, horizon: Horizon) -> None:
        self._grid, self._horizon = grid, horizon
        self._places = {sop.name: link for link, sop in enumerate(grid.links)}
        self._travel_s: dict[tuple[int, int], dict[str, float]] = {}

    def legs_of(self, truck: int, state: TruckState) -> Iterator[_Leg]:
        start, end = self._places.get(state.docked_at or "", ON_ROAD), len(self._horizon)
        reached: list[set[int]] = [{start}, *(set() for _ in range(end))]
        for edge in range(end):
            for place in sorted(reached[edge]):
                travel_s = state.travel_s if edge == 0 else self._from_link(place, edge)
                stay = _Leg(truck, place, place, edge, end if place == ON_ROAD else edge + 1, 0.0)
                for leg in (stay, *self._drives(stay, travel_s)):
                    reached[leg.arrives].add(leg.target)
                    yield leg

    def _drives(self, stay: _Leg, travel_s: dict[str, float]) -> Iterator[_Leg]:
        horizon = self._horizon
        for target, sop in enumerate(self._grid.links):
            duration_s = travel_s.get(sop.name, math.inf)
            if target != stay.origin and sop.docks > 0 and math.isfinite(duration_s):
                arrives = horizon.edge_from(horizon.edges_s[stay.departs] + duration_s)
                yield stay._replace(
                    target=target,
                    arrives=max(arrives, stay.departs + 1),
                    driving_h=duration_s / 3600,
                )

    def _from_link(self, link: int, edge: int) -> dict[str, float]:
        if (link, edge) not in self._travel_s:
            links, traffic = self._grid.links, self._grid.situation.traffic
            self._travel_s[link, edge] = traffic.to_sops_s(
                links, links[link].road_node, self._horizon.edges_s[edge]
            )
        return self._travel_s[link, edge]
