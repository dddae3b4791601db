"""The way that each truck and crew took across the road map, junction by junction."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from relight.reporting.drawing.roads import RoadDiagram
from relight.reporting.history import History
from scenarios.arrays import Floats
from scenarios.model.roads import RoadPosition


class Tracker:
    """Follows vehicles between instants, past the junctions that their logged routes name."""

    def __init__(self, history: History, road_map: RoadDiagram) -> None:
        self._history, self._junctions = history, road_map.junctions
        self._drive_s: dict[tuple[str, str | None], float] = {
            (link.start, link.end): link.off_peak_s for link in history.case.roads.links
        }
        self._routes = [each for each in history.entries_of("route", "crew") if each.route]

    def tracks(self) -> list[list[list[float]]]:
        """Give the track of each truck, and then of each crew."""
        case = self._history.case
        vehicles = [("truck", x.name) for x in case.trucks] + [("crew", x.name) for x in case.crews]
        return list(map(self._track, vehicles, self._history.road_positions()))

    def _track(self, vehicle: tuple[str, str], positions: list[RoadPosition]) -> list[list[float]]:
        """List [time, x, y] wherever it started, stopped or turned. Empty if off road."""
        history = self._history
        if not positions or any(each.node not in self._junctions for each in positions):
            return []
        track = [[history.times_s[0], *self._point(positions[0])]]
        for step, (here, there) in enumerate(pairwise(positions)):
            if here != there:
                start_s, end_s = history.times_s[step : step + 2]
                way = [here, *self._passed(here, there, self._route(vehicle, start_s)), there]
                times_s = start_s + (end_s - start_s) * self._progress(way)
                track += [
                    [time_s, *self._point(at)] for time_s, at in zip(times_s, way, strict=True)
                ]
        return [[float(time_s), round(x, 1), round(y, 1)] for time_s, x, y in track]

    def _route(self, vehicle: tuple[str, str], time_s: float) -> Sequence[str]:
        """Find the junctions of the route that a vehicle last set out on."""
        own = (each for each in self._routes if (each.element_kind, each.element) == vehicle)
        taken = [each for each in own if each.time_s <= time_s]
        return taken[-1].route if taken else ()

    def _passed(
        self, here: RoadPosition, there: RoadPosition, route: Sequence[str]
    ) -> list[RoadPosition]:
        """List the junctions of a route that lie between two positions."""
        if here.toward is not None and {here.node, here.toward} == {there.node, there.toward}:
            return []
        has_turned_back = here.node in route[:1]
        first = here.node if here.toward is None or has_turned_back else here.toward
        ahead = route[route.index(first) :] if first in route else [first, *route]
        for count, junction in enumerate(ahead, start=1):
            # A truck that turns round in mid-road is recorded facing the end that it came from.
            if junction in (there.node, there.toward):
                return list(map(RoadPosition, ahead[:count]))
        return []

    def _progress(self, way: list[RoadPosition]) -> Floats:
        """Measure a way from 0 to 1, in proportion to the usual driving times."""
        spent_s = np.cumsum([0.0, *(self._between_s(*pair) for pair in pairwise(way))])
        return spent_s / spent_s[-1] if spent_s[-1] else np.linspace(0, 1, len(way))

    def _between_s(self, here: RoadPosition, there: RoadPosition) -> float:
        """The usual driving time between two positions on one road."""
        on_road = next((each for each in (here, there) if each.toward is not None), None)
        start, end = (on_road.node, on_road.toward) if on_road else (here.node, there.node)
        shares = [
            each.fraction if each.node == start else 1 - each.fraction for each in (here, there)
        ]
        return abs(shares[1] - shares[0]) * self._drive_s.get((start, end), 0)

    def _point(self, position: RoadPosition) -> list[float]:
        start = self._junctions[position.node]
        end = start if position.toward is None else self._junctions[position.toward]
        return (start + position.fraction * (end - start)).tolist()
