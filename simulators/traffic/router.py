"""Driving times and quickest ways, under the rush-hour schedule and the traffic of the moment."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice

from scenarios.graph.search import Route, quickest_routes
from scenarios.model.roads import RoadLink, RoadPosition, Roads

Factors = Mapping[tuple[str, str], float]


@dataclass(frozen=True)
class Leg:
    """A drive along a link from `fraction` of its length to its end, or back to its start."""

    link: RoadLink
    factor: float
    fraction: float = 0.0
    backing: bool = False

    @property
    def share(self) -> float:
        return self.fraction if self.backing else 1 - self.fraction

    @property
    def end(self) -> str:
        return self.link.start if self.backing else self.link.end


class RoadRouter:
    """Finds quickest ways, and where a vehicle is along them."""

    def __init__(self, roads: Roads) -> None:
        self._peaks_s = roads.peaks_s
        self._links: dict[str, dict[str, RoadLink]] = {}
        for link in roads.links:
            self._links.setdefault(link.start, {})[link.end] = link
        self._meet({})

    def _meet(self, factors: Factors) -> None:
        """Take in the traffic, and keep each junction's legs for all searches in it."""
        self._factors = dict(factors)
        self._legs_from = cache(partial(self._open_legs, self._factors))

    def _open_legs(self, factors: Factors, node: str) -> list[tuple[str, Leg]]:
        ends = self._links.get(node, ())
        return [(end, leg) for end in ends if (leg := self._leg(node, end, factors))]

    def end_s(self, leg: Leg, start_s: float) -> float:
        """When a leg ends. Speed changes on the way as a rush hour starts or ends, as in (6)."""
        share = leg.share
        if not self._peaks_s:
            return start_s + share * (leg.link.off_peak_s * leg.factor)
        for from_s, until_s, whole_s in self._paces(leg, start_s):
            if from_s + share * whole_s <= until_s:
                return from_s + share * whole_s
            share -= (until_s - from_s) / whole_s
        return math.inf

    def position(self, leg: Leg, start_s: float, time_s: float) -> RoadPosition:
        """Where a vehicle that began the leg at `start_s` is: the virtual node of (19)."""
        covered = sum(
            (min(until_s, time_s) - from_s) / whole_s if whole_s else math.inf
            for from_s, until_s, whole_s in self._paces(leg, start_s)
            if from_s < time_s
        )
        fraction = leg.fraction + (-covered if leg.backing else covered)
        if fraction <= 0:
            return RoadPosition(leg.link.start)
        if fraction >= 1:
            return RoadPosition(leg.link.end)
        return RoadPosition(leg.link.start, leg.link.end, fraction)

    def _paces(self, leg: Leg, time_s: float) -> Iterator[tuple[float, float, float]]:
        """Spans of constant speed from `time_s` on, with the time the whole link takes in each."""
        for start_s, end_s in self._peaks_s:
            if time_s < start_s:
                yield time_s, start_s, leg.link.off_peak_s * leg.factor
                time_s = start_s
            if time_s < end_s:
                yield time_s, end_s, leg.link.peak_s * leg.factor
                time_s = end_s
        yield time_s, math.inf, leg.link.off_peak_s * leg.factor

    def routes(
        self, start: RoadPosition, time_s: float, goals: Collection[str], factors: Factors
    ) -> dict[str, Route[Leg]]:
        """The quickest way to each goal that can be reached."""
        if factors != self._factors:
            self._meet(factors)
        first_legs = self._ways_off_link(start, factors)
        starts = [Route(self.end_s(leg, time_s), leg.end, (leg,)) for leg in first_legs]
        routes = quickest_routes(starts or [Route(time_s, start.node)], self._legs_from, self.end_s)
        wanted = set(goals)
        to_goals = (route for route in routes if route.junction in wanted)
        return {route.junction: route for route in islice(to_goals, len(wanted))}

    def _leg(self, start: str, end: str, factors: Factors, fraction: float = 0.0) -> Leg | None:
        """Make a leg along a link, unless there is no such link or it is closed."""
        factor = factors.get((start, end), 1.0)
        if factor == math.inf or end not in self._links.get(start, ()):
            return None
        return Leg(self._links[start][end], factor, fraction)

    def _ways_off_link(self, start: RoadPosition, factors: Factors) -> list[Leg]:
        """List the legs that drive on or turn round. One can always back out of a closure."""
        if start.toward is None:
            return []
        onward = self._leg(start.node, start.toward, factors, start.fraction)
        back = self._leg(start.toward, start.node, factors, 1 - start.fraction)
        if onward is None and back is None:
            link = self._links[start.node][start.toward]
            return [Leg(link, 1.0, start.fraction, backing=True)]
        return [leg for leg in (onward, back) if leg]
