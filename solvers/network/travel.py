"""Driving times through rush hours."""

import math
from collections import defaultdict
from collections.abc import Iterable

from scenarios.graph.search import Route, quickest_routes
from scenarios.model.devices import DcLink
from scenarios.model.roads import RoadLink, Roads


def crossing_time_s(time_now_s: float, time_after_s: float, change_in_s: float) -> float:
    """(6): the time for a drive during which the traffic may change once.

    The whole drive would take `time_now_s` in the present traffic and `time_after_s` in the
    traffic that follows `change_in_s` from now. The paper writes the two directions of change as
    a minimum and a maximum of the same two terms.
    """
    if time_now_s <= change_in_s:
        return time_now_s
    return time_after_s + (1 - time_after_s / time_now_s) * change_in_s


class DriveTimes:
    """Driving times where rush hours come as scheduled, and the present congestion lasts."""

    def __init__(self, roads: Roads, factors: dict[tuple[str, str], float] | None = None) -> None:
        self._roads, self._factors = roads, factors or {}
        self._changes_s = sorted({edge_s for span in roads.peaks_s for edge_s in span})
        self._leaving: dict[str, list[tuple[str, RoadLink]]] = defaultdict(list)
        for link in roads.links:
            if math.isfinite(self._factors.get((link.start, link.end), 1.0)):
                self._leaving[link.start].append((link.end, link))

    def to_links_s(
        self, sites: Iterable[DcLink], node: str | None, start_s: float
    ) -> dict[str, float]:
        """The time to drive from a road node to each DC link that can be reached, and connect."""
        drives_s = self.from_s(node, start_s)
        reached = (site for site in sites if site.road_node in drives_s)
        return {site.name: drives_s[str(site.road_node)] + site.connect_s for site in reached}

    def from_s(self, node: str | None, start_s: float) -> dict[str, float]:
        """The driving time from a road node to each that can be reached."""
        starts: list[Route[RoadLink]] = [] if node is None else [Route(start_s, node)]
        routes = quickest_routes(starts, self._leaving.__getitem__, self._leaves_link_s)
        return {route.junction: route.arrival_s - start_s for route in routes}

    def _leaves_link_s(self, link: RoadLink, time_s: float) -> float:
        """When a drive along a link ends. (6) by link stays exact where roads slow unequally."""
        share = self._factors.get((link.start, link.end), 1.0)

        def rest_takes_s(at_s: float) -> float:
            return share * (link.peak_s if self._roads.is_peak(at_s) else link.off_peak_s)

        changes_s = [change_s for change_s in self._changes_s if change_s > time_s]
        for change_s, next_change_s in zip(changes_s, [*changes_s[1:], math.inf], strict=False):
            now_s, after_s = rest_takes_s(time_s), rest_takes_s(change_s)
            leaves_s = time_s + crossing_time_s(now_s, after_s, change_s - time_s)
            if leaves_s <= next_change_s:
                return leaves_s
            share *= 1 - (change_s - time_s) / now_s
            time_s = change_s
        return time_s + rest_takes_s(time_s)
