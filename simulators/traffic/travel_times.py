"""Driving times for observations, which are searched for again only if they may have changed."""

import math
from collections.abc import Collection
from typing import NamedTuple

from scenarios.model.roads import RoadPosition, Roads
from simulators.traffic.router import Factors, RoadRouter

_MOST_PLACES_KEPT = 256


class _Search(NamedTuple):
    start_s: float
    travel_s: dict[str, float]
    longest_s: float
    """Of the drives that end."""


class TravelTimes:
    """Keeps the latest search from each place for as long as the traffic stays the same."""

    def __init__(self, roads: Roads) -> None:
        self._roads, self._router = roads, RoadRouter(roads)
        self._changes_s = [time_s for peak_s in roads.peaks_s for time_s in peak_s]
        self._factors: Factors = {}
        self._searches: dict[RoadPosition, _Search] = {}

    def to(
        self, goals: Collection[str], start: RoadPosition, time_s: float, factors: Factors
    ) -> dict[str, float]:
        """Give the time to drive to each junction, which is infinite where there is no way."""
        if factors is not self._factors and factors != self._factors:
            self._searches = {}
        self._factors = factors
        search = self._searches.pop(start, None)
        if search is None or not self._holds(search, goals, time_s):
            routes = self._router.routes(start, time_s, goals, factors)
            found_s = {junction: route.arrival_s - time_s for junction, route in routes.items()}
            travel_s = dict.fromkeys(goals, math.inf) | found_s
            search = _Search(time_s, travel_s, max(found_s.values(), default=0.0))
        self._searches[start] = search
        if len(self._searches) > _MOST_PLACES_KEPT:
            del self._searches[next(iter(self._searches))]
        return {goal: search.travel_s[goal] for goal in goals}

    def _holds(self, search: _Search, goals: Collection[str], time_s: float) -> bool:
        """Say whether a search has these goals, and its drives would take as long from now."""
        if any(goal not in search.travel_s for goal in goals):
            return False
        return time_s == search.start_s or (
            self._roads.is_peak(time_s) == self._roads.is_peak(search.start_s)
            and not any(
                start_s < change_s < start_s + search.longest_s
                for start_s in (search.start_s, time_s)
                for change_s in self._changes_s
            )
        )
