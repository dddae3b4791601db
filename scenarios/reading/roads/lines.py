"""Roads that follow the grid's branches, with a junction at each bus."""

import math
from collections.abc import Callable, Mapping
from statistics import median

from scenarios.errors import InputError
from scenarios.model.network import Branch, Network
from scenarios.reading.roads.files import RoadBuilder
from scenarios.reading.roads.nearest import Point, are_degrees
from scenarios.reading.schema.sections import RoadsSpec
from scenarios.reading.text.problems import Problems, listing

_KM_PER_DEGREE = 111.2
_LONGEST_USUAL_DEGREES = 0.05
_SHORTEST_USUAL_M = 20.0
"""The bounds on the median line by which the unit of coordinates is told."""


def roads_along_lines(spec: RoadsSpec, network: Network, problems: Problems) -> RoadBuilder:
    """Lay a two-way road along every branch, open ties included."""
    roads = RoadBuilder(spec.peak_factor)
    roads.positions = {bus.name: bus.position for bus in network.buses if bus.position}
    if spec.branch_s is not None:
        times_s = dict.fromkeys(network.branch_index, spec.branch_s)
        if "speed_kmh" in spec.model_fields_set:
            problems.warn("minutes_per_branch gives the driving times, so speed_kmh does nothing.")
    else:
        lengths_km = _lengths_km(spec, network, roads.positions, problems)
        times_s = {name: km / spec.speed_kmh * 3600 for name, km in lengths_km.items()}
    for branch in network.branches:
        for ends in ((branch.from_bus, branch.to_bus), (branch.to_bus, branch.from_bus)):
            roads.add(*ends, times_s[branch.name], None, one_way=True)
    return roads


def _lengths_km(
    spec: RoadsSpec, network: Network, positions: Mapping[str, Point], problems: Problems
) -> dict[str, float]:
    """Take each line's length as stated, or else from its ends. Other branches have none."""
    stated_km = problems.notes.lengths_km
    lengths_km = {each.name: stated_km.get(each.name, 0.0) for each in network.branches}
    lines = [each for each in network.branches if each.kind == "line"]
    if not (unknown := [each for each in lines if each.name not in stated_km]):
        return lengths_km
    spans = {
        each.name: (positions[each.from_bus], positions[each.to_bus])
        for each in lines
        if each.from_bus in positions and each.to_bus in positions
    }
    drawn = {name: ends for name, ends in spans.items() if ends[0] != ends[1]}
    if lost := [each.name for each in unknown if not drawn or each.name not in spans]:
        raise InputError(
            f"{spec.where}: the network gives neither a length nor coordinates for line "
            f"{listing(lost)}, so follow_lines cannot tell how long driving takes. Write "
            "minutes_per_branch in place of speed_kmh, or give length_km under branches."
        )
    measure_km, reading = _measure(spec, drawn, stated_km)
    measured_km = {each.name: measure_km(*spans[each.name]) for each in unknown}
    if spec.km_per_coordinate is None:
        problems.warn(_assumption(unknown, reading, sum(measured_km.values())))
    return lengths_km | measured_km


def _assumption(lines: list[Branch], reading: str, total_km: float) -> str:
    return (
        f"Roads along line {listing(each.name for each in lines)} are measured by the buses' "
        f"coordinates, {reading}, and come to {total_km:,.1f} km. If that is wrong, give "
        "km_per_coordinate or minutes_per_branch under roads."
    )


def _measure(
    spec: RoadsSpec, drawn: Mapping[str, tuple[Point, Point]], stated_km: Mapping[str, float]
) -> tuple[Callable[[Point, Point], float], str]:
    """Choose how to turn two positions into kilometres, and say how they are read."""
    usual = median(math.dist(*ends) for ends in drawn.values())
    scales = [stated_km[x] / math.dist(*ends) for x, ends in drawn.items() if stated_km.get(x)]
    if spec.km_per_coordinate:
        scale, reading = spec.km_per_coordinate, ""
    elif usual < _LONGEST_USUAL_DEGREES and are_degrees([x for xs in drawn.values() for x in xs]):
        return _km_between_degrees, "taken as longitude and latitude"
    elif scales:
        scale, reading = median(scales), "at the scale of the lines that have a length"
    elif usual < _SHORTEST_USUAL_M:
        scale, reading = 1.0, "taken as kilometres"
    else:
        scale, reading = 0.001, "taken as metres"
    return lambda start, end: scale * math.dist(start, end), reading


def _km_between_degrees(start: Point, end: Point) -> float:
    east = (end[0] - start[0]) * math.cos(math.radians((start[1] + end[1]) / 2))
    return _KM_PER_DEGREE * math.hypot(east, end[1] - start[1])
