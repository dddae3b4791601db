"""The part of the player's data that never changes: the maps of the grid and the roads."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relight.reporting.darkness.diagnosis import FULL
from relight.reporting.drawing.canvas import Label
from relight.reporting.drawing.grid import GridDiagram, draw_grid, sop_width
from relight.reporting.drawing.roads import RoadDiagram, draw_roads
from relight.reporting.wording import MODES, short
from relight.results.units import terminal_names
from scenarios.arrays import Floats
from scenarios.model.case import Case

Json = dict[str, Any]

BRANCH_STATES = ("open", "closed", "faulted")
SWITCH_STATES = ("open", "closed", "closing", "opening")


class Scene:
    """A case's two maps, and their translation for the player."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.grid: GridDiagram = draw_grid(case)
        self.roads: RoadDiagram | None = draw_roads(case)
        junctions = self.roads.junctions if self.roads else ()
        self.junction_index = {name: number for number, name in enumerate(junctions)}

    def as_json(self) -> Json:
        case = self.case
        return {
            "start_clock_s": case.start_clock_s,
            "duration_s": case.duration_s,
            "peaks_s": case.roads.peaks_s,
            "grid": _grid_scene(case, self.grid),
            "roads": self.roads and self._road_scene(self.roads),
            "trucks": [
                {"name": x.name, "capacity_kwh": finite(x.capacity_kwh)} for x in case.trucks
            ],
            "units": [{"name": x.name, "capacity_kwh": finite(x.capacity_kwh)} for x in case.units],
            "crews": [{"name": each.name} for each in case.crews],
            "sources": [],
            "modes": MODES,
            "branch_states": BRANCH_STATES,
            "switch_states": SWITCH_STATES,
            "full": FULL,
        }

    def _road_scene(self, roads: RoadDiagram) -> Json:
        index = self.junction_index
        return {
            "width": roads.width,
            "height": round(roads.height),
            "junctions": rounded(list(roads.junctions.values()), 1),
            "roads": [(index[start], index[end]) for start, end in roads.roads],
            "sites": [index[x.road_node] for x in self.case.dc_links if x.road_node is not None],
            "labels": _labels(roads.labels),
        }


def _grid_scene(case: Case, diagram: GridDiagram) -> Json:
    network, index = case.network, case.network.bus_index
    kind_of = {dock.name: "dock" for dock in case.docks}
    kind_of |= {unit.name: "storage" if unit.can_charge else "engine" for unit in case.units}
    rating_kva = {link.name: link.rating_kva for link in case.dc_links}
    return {
        "width": diagram.width,
        "height": round(diagram.height),
        "scale": round(diagram.scale, 2),
        "symbol_scale": round(diagram.symbol_scale, 2),
        "buses": _bus_scenes(case, diagram),
        "branches": [
            {
                "name": branch.name,
                "ends": (index[branch.from_bus], index[branch.to_bus]),
                "rating_a": finite(branch.rating_a),
                "path": rounded(path, 1),
            }
            for branch, path in zip(network.branches, diagram.branches, strict=True)
        ],
        "switches": [
            {"name": switch.name, "kind": switch.kind, "at": rounded(at, 1)}
            for switch, at in zip(network.switches, diagram.switches, strict=True)
        ],
        "sops": [
            {
                "name": link.name,
                "kind": kind_of.get(link.name, ""),
                "label": short(link.name),
                "width": sop_width(link),
                "at": rounded(at, 1),
            }
            for link, at in zip(case.dc_links, diagram.sops, strict=True)
        ],
        "terminals": [
            {
                "name": name,
                "bus": index[bus],
                "rating_kva": finite(rating_kva[link]),
                "path": rounded(leg, 1),
            }
            for name, (link, bus), leg in zip(
                terminal_names(case), case.terminals, diagram.legs, strict=True
            )
        ],
        "labels": _labels(diagram.labels),
    }


def _bus_scenes(case: Case, diagram: GridDiagram) -> list[Json]:
    network = case.network
    loaded = {load.bus for load in network.loads if load.p_kw > 0}
    generating = {generator.bus for generator in network.generators}
    return [
        {
            "name": bus.name,
            "at": at,
            "has_load": bus.name in loaded,
            "has_generator": bus.name in generating,
            "bar": diagram.busbars.get(bus.name),
        }
        for bus, at in zip(network.buses, rounded(diagram.buses, 1), strict=True)
    ]


def _labels(labels: list[Label]) -> list[Json]:
    return [
        {
            "text": each.text,
            "kind": each.kind,
            "at": rounded(each.at, 1),
            "size": round(each.size, 1),
        }
        for each in labels
    ]


def rounded(values: Floats | ArrayLike, decimals: int = 0) -> Any:
    near = np.round(np.asarray(values, dtype=float), decimals)
    return (near if decimals else near.astype(int)).tolist()


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
