"""A scenario's roads and rush hours."""

import math
from pathlib import Path

from scenarios.errors import InputError
from scenarios.model.network import Network
from scenarios.model.roads import RoadLink, Roads
from scenarios.reading.profiles.times import Window
from scenarios.reading.roads.files import RoadBuilder, read_road_files
from scenarios.reading.roads.lines import roads_along_lines
from scenarios.reading.schema.sections import RoadsSpec
from scenarios.reading.text.problems import Names, Problems
from scenarios.reading.text.values import DAY_S


def read_roads(
    spec: RoadsSpec, folder: Path, network: Network | None, window: Window, problems: Problems
) -> Roads:
    """Read the roads. `network` is None if it could not be read."""
    if spec.follow_lines and network:
        from_file = roads_along_lines(spec, network, problems)
    else:
        from_file = read_road_files(spec, folder, problems)
    written = RoadBuilder(spec.peak_factor)
    in_file = from_file.junctions()
    for link in spec.links:
        start, end = (in_file.get(node) or node for node in link.between)
        written.add(start, end, link.off_peak_s, link.peak_s, one_way=link.one_way)
    links = tuple((from_file.links | written.links).values())
    peaks_s = _peaks_s(spec, window)
    if not (spec.rush_hours or spec.peaks_s) and spec.source and _any_congested(links):
        problems.warn("The roads have rush-hour times, which apply only once rush_hours is set.")
    lon_lat = {node: at for node, at in from_file.lon_lat.items() if node not in spec.positions}
    return Roads(links, peaks_s, from_file.positions | spec.positions, lon_lat)


def _any_congested(links: tuple[RoadLink, ...]) -> bool:
    return any(link.peak_s != link.off_peak_s for link in links)


def _peaks_s(spec: RoadsSpec, window: Window) -> tuple[tuple[float, float], ...]:
    if any(end_s <= start_s for start_s, end_s in spec.peaks_s):
        raise InputError(f"{spec.where}: each of rush_after_minutes must end after it begins.")
    spans = list(spec.peaks_s)
    for first_s, last_s in spec.rush_hours:
        length_s = last_s - first_s if last_s > first_s else last_s - first_s + DAY_S
        for day in range(-1, math.ceil(window.duration_s / DAY_S) + 2):
            start_s = first_s + day * DAY_S - window.start_clock_s
            if start_s < window.duration_s and start_s + length_s > 0:
                spans.append((max(start_s, 0.0), start_s + length_s))
    merged: list[tuple[float, float]] = []
    for start_s, end_s in sorted(spans):
        if merged and start_s < merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], end_s))
        else:
            merged.append((start_s, end_s))
    return tuple(merged)


def junctions(roads: Roads) -> Names:
    ends = [node for link in roads.links for node in (link.start, link.end)]
    return Names("road junction", [*ends, *roads.positions])
