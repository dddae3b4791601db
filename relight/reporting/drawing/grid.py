"""The geometry of the one-line diagram, which the player and the figures both draw."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from relight.reporting.drawing.canvas import (
    Canvas,
    Label,
    Point,
    along,
    fit,
    page_height,
    text_width,
)
from relight.reporting.drawing.feeders import FeederLayout
from relight.reporting.wording import short
from scenarios.arrays import Floats
from scenarios.model.case import Case
from scenarios.model.damage import Damage, bus_graph
from scenarios.model.devices import DcLink
from scenarios.model.network import Branch, Network, Switch

WIDTH = 900.0
HEIGHTS = (260.0, 640.0)
MARGIN = 44.0
ROOMY_PITCH = 32.0
"""The distance between neighbouring buses at which symbols have their full size."""
PROMINENT_SCALE = 0.85
SOP_FONT = 10.0


@dataclass(frozen=True, eq=False)
class GridDiagram:
    """Page coordinates, y down, in the order of the case's own elements."""

    width: float
    height: float
    scale: float
    """The size of symbols: 1 where there is room, less in a crowded diagram."""
    buses: Floats
    branches: list[Floats]
    """Polylines from `from_bus` to `to_bus`."""
    fault_marks: list[Point]
    """Where each branch is crossed out if it is faulted."""
    busbars: dict[str, tuple[float, float]]
    """The top and bottom of the bar at each substation's bus."""
    switches: list[Point]
    sops: list[Point]
    legs: list[Floats]
    """Polylines from the SOP to the bus, one per terminal."""
    labels: list[Label]

    @property
    def symbol_scale(self) -> float:
        """The size of the few symbols that must stand out however crowded the diagram is."""
        return max(self.scale, PROMINENT_SCALE)

    def crosses(self, network: Network, damage: Damage) -> Floats:
        """Where to mark the damage: at lost buses, and on lost branches that touch none."""
        at_buses = [self.buses[network.bus_index[bus]] for bus in sorted(damage.buses)]
        on_branches = [
            mark
            for branch, mark in zip(network.branches, self.fault_marks, strict=True)
            if branch.name in damage.branches
            and not {branch.from_bus, branch.to_bus} & damage.buses
        ]
        return np.reshape([*at_buses, *on_branches], (-1, 2))


def draw_grid(case: Case) -> GridDiagram:
    """Lay out a case's network, switches, SOPs and labels on a page."""
    network = case.network
    buses, tidy = _place_buses(case)
    scale = _symbol_scale(buses)
    canvas = Canvas(WIDTH, page_height(buses), scale)
    at = dict(zip(network.bus_index, buses, strict=True))
    ringed = {*(each.bus for each in network.generators), *(bus for _, bus in case.terminals)}
    is_ringed = np.array([bus in ringed for bus in at])
    canvas.stamp_all(buses[is_ringed], 20)
    canvas.stamp_all(buses[~is_ringed], 14)
    branches = _route_branches(network, at, tidy, canvas)
    busbars = {each.bus: _busbar(each.bus, at, tidy, canvas) for each in network.substations}
    switches = [
        _place_switch(each, branches[network.branch_index[each.branch]], canvas)
        for each in network.switches
    ]
    sops, legs = _place_sops(case, at, canvas)
    _write_labels(network, at, busbars, switches, canvas)
    marks = [
        _fault_mark(path, branch.name in network.switches_on)
        for branch, path in zip(network.branches, branches, strict=True)
    ]
    return GridDiagram(
        width=WIDTH,
        height=page_height(buses),
        scale=scale,
        buses=buses,
        branches=branches,
        fault_marks=marks,
        busbars=busbars,
        switches=switches,
        sops=sops,
        legs=legs,
        labels=canvas.labels,
    )


def sop_width(link: DcLink) -> int:
    return round(text_width(short(link.name), SOP_FONT)) + 14


def _place_buses(case: Case) -> tuple[Floats, FeederLayout | None]:
    """Place the buses by the file's coordinates if most have their own, or else by feeder."""
    network = case.network
    places = {bus.position for bus in network.buses if bus.position is not None}
    if len(places) > max(len(network.buses) / 2, 1):
        return _part_twins(fit(_complete_positions(network), WIDTH, HEIGHTS, MARGIN)), None
    tidy = FeederLayout(network, [pair for x in case.dc_links for pair in pairwise(x.terminals)])
    cells = np.array([tidy.cells[bus.name] for bus in network.buses], dtype=float)
    columns, rows = np.maximum(np.ptp(cells, axis=0), 1)
    column_step = min((WIDTH - 2 * MARGIN) / columns, 130)
    row_step = min((HEIGHTS[1] - 2 * MARGIN) / rows, 2.2 * column_step, 76)
    height = max(np.ptp(cells[:, 1]) * row_step + 2 * MARGIN, HEIGHTS[0])
    middle = (cells.min(axis=0) + cells.max(axis=0)) / 2
    return (cells - middle) * (column_step, row_step) + (WIDTH / 2, height / 2), tidy


def _complete_positions(network: Network) -> Floats:
    """Each bus's coordinates. One that has none takes a neighbour's."""
    known = {bus.name: bus.position for bus in network.buses if bus.position is not None}
    graph, names = bus_graph(network), list(network.bus_index)
    queue = [network.bus_index[name] for name in known]
    for bus in queue:
        for other, _ in graph.neighbours[bus]:
            if names[other] not in known:
                known[names[other]] = known[names[bus]]
                queue.append(other)
    centre = tuple(np.mean(list(known.values()), axis=0))
    return np.array([known.get(bus.name, centre) for bus in network.buses], dtype=float)


def _part_twins(points: Floats) -> Floats:
    """Wind buses that share a place, such as a transformer's two sides, round it in a spiral."""
    seen: Counter[tuple[float, ...]] = Counter()
    turns = np.zeros(len(points))
    for number, place in enumerate(map(tuple, points.round())):
        turns[number] = seen[place]
        seen[place] += 1
    radius = np.minimum(16 * _symbol_scale(points) * np.sqrt(turns), MARGIN - 10)
    return points + radius[:, None] * np.column_stack([np.cos(2.4 * turns), np.sin(2.4 * turns)])


def _symbol_scale(points: Floats) -> float:
    distinct = np.unique(points, axis=0)
    pitch = np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1])
    return float(np.clip(pitch / ROOMY_PITCH, 0.2, 1.15))


def _route_branches(
    network: Network, at: dict[str, Floats], tidy: FeederLayout | None, canvas: Canvas
) -> list[Floats]:
    """Draw a path for each branch. Lines come first, so that ties can curve round them."""
    paths: dict[str, Floats] = {}
    joined: set[frozenset[str]] = set()
    for branch in network.branches:
        ends = frozenset((branch.from_bus, branch.to_bus))
        if ends not in joined and (tidy is None or tidy.is_feeding(branch.from_bus, branch.to_bus)):
            joined.add(ends)
            paths[branch.name] = _line(branch, at, tidy)
    canvas.stroke(*paths.values())
    for branch in network.branches:
        if branch.name not in paths:
            paths[branch.name] = canvas.curve(at[branch.from_bus], at[branch.to_bus])
    return [paths[branch.name] for branch in network.branches]


def _line(branch: Branch, at: dict[str, Floats], tidy: FeederLayout | None) -> Floats:
    """A branch's path. It is straight, but a lateral leaves its parent at a right angle."""
    start, end = at[branch.from_bus], at[branch.to_bus]
    if tidy is None or start[1] == end[1]:
        return np.array([start, end])
    parent, child = (
        (start, end) if tidy.parent.get(branch.to_bus) == branch.from_bus else (end, start)
    )
    return np.array([start, (parent[0], child[1]), end])


def _busbar(
    bus: str, at: dict[str, Floats], tidy: FeederLayout | None, canvas: Canvas
) -> tuple[float, float]:
    fed = [child for child, parent in tidy.parent.items() if parent == bus] if tidy else []
    rows = [at[each][1] for each in (bus, *fed)]
    top, bottom = round(min(rows) - 11, 1), round(max(rows) + 11, 1)
    canvas.stamp((at[bus][0], (top + bottom) / 2), 8, (bottom - top) / canvas.scale)
    return top, bottom


def _own_part(path: Floats) -> Floats:
    """The part of a branch's path that is its own, since laterals may share an upright part."""
    if len(path) != 3:
        return path
    return path[:2] if path[0][1] == path[1][1] else path[1:]


def _fault_mark(path: Floats, has_switch: bool) -> Point:
    own, share = _own_part(path), 0.76 if has_switch else 0.5
    x, y = own[0] + share * (own[1] - own[0]) if len(own) == 2 else along(own, np.array([share]))[0]
    return x, y


def _place_switch(switch: Switch, path: Floats, canvas: Canvas) -> Point:
    middle = {"from": 0.42, "both": 0.5, "to": 0.58}[switch.end]
    shares = middle + np.array([0, -0.08, 0.08, -0.16, 0.16, -0.26, 0.26])
    place = canvas.emptiest(along(_own_part(path), shares), 12, 12)
    canvas.stamp(place, 12, 12)
    return place


def _place_sops(
    case: Case, at: dict[str, Floats], canvas: Canvas
) -> tuple[list[Point], list[Floats]]:
    """Put each SOP near the middle of its terminals, with space round it for the flows to show."""
    hubs, legs = [], []
    enlarged = _enlargement(canvas)
    for link in case.dc_links:
        centre = np.mean([at[bus] for bus in link.terminals], axis=0)
        width, height = sop_width(link) * enlarged, 20 * enlarged
        hub = canvas.emptiest(canvas.around(centre, 72), width + 30, height + 26)
        legs += [canvas.curve(np.array(hub), at[bus]) for bus in link.terminals]
        canvas.stamp(hub, width, height)
        hubs.append(hub)
    return hubs, legs


def _write_labels(
    network: Network,
    at: dict[str, Floats],
    busbars: dict[str, tuple[float, float]],
    switches: list[Point],
    canvas: Canvas,
) -> None:
    """Write the labels in order of importance, since one that finds no space is dropped."""
    enlarged = _enlargement(canvas)
    for bus, (top, _) in busbars.items():
        canvas.label(
            bus, (at[bus][0], top), size=12 * enlarged, gap=5 * enlarged, kind="substation"
        )
    for switch, place in zip(network.switches, switches, strict=True):
        canvas.label(switch.name, place, size=10.5, gap=8, kind="switch")
    for bus, point in at.items():
        if bus not in busbars:
            canvas.label(bus, point, size=9.5, gap=8, kind="bus")


def _enlargement(canvas: Canvas) -> float:
    return max(PROMINENT_SCALE / canvas.scale, 1)
