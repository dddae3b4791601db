"""Roads from link tables, TNTP files and GraphML."""

import re
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from scenarios.errors import InputError
from scenarios.reading.files import locate, read_text
from scenarios.reading.problems import Names, Problems
from scenarios.reading.schema import RoadsSpec
from scenarios.reading.tables import Row, read_table
from scenarios.reading.values import parse_number
from scenarios.roads import RoadLink

_LINK_COLUMNS = {
    "from": ("from_node", "start", "source", "init_node", "u"),
    "to": ("to_node", "end", "target", "term_node", "v"),
    "minutes": ("time_min", "time_minutes", "off_peak_minutes", "travel_time_min"),
    "peak_minutes": ("peak_min", "rush_minutes"),
    "length_km": ("km", "distance_km"),
    "speed_kmh": ("speed_kph", "kmh"),
    "one_way": (),
}
_NODE_COLUMNS = {
    "node": ("junction", "id", "name"),
    "x": ("longitude", "lon"),
    "y": ("latitude", "lat"),
}
_KM_PER_MILE = 1.609344


class RoadMap:
    """Links by their two ends, and the positions of junctions."""

    def __init__(self, peak_factor: float) -> None:
        self.links: dict[tuple[str, str], RoadLink] = {}
        self.positions: dict[str, tuple[float, float]] = {}
        self._peak_factor = peak_factor
        self._implied: set[tuple[str, str]] = set()

    def add(
        self, start: str, end: str, off_peak_s: float, peak_s: float | None, *, one_way: bool
    ) -> None:
        """Of parallel roads the quickest counts. A way back that is given beats one implied."""
        peak_s = off_peak_s * self._peak_factor if peak_s is None else peak_s
        if min(off_peak_s, peak_s) < 0:
            raise InputError("a driving time cannot be negative.")
        if start == end:
            return
        rival = self.links.get((start, end))
        if rival is None or (start, end) in self._implied or off_peak_s < rival.off_peak_s:
            self.links[start, end] = RoadLink(start, end, off_peak_s, peak_s)
            self._implied.discard((start, end))
            if not one_way and ((end, start) not in self.links or (end, start) in self._implied):
                self.links[end, start] = RoadLink(end, start, off_peak_s, peak_s)
                self._implied.add((end, start))


def read_road_files(spec: RoadsSpec, folder: Path, problems: Problems) -> RoadMap:
    roads = RoadMap(spec.peak_factor)
    nodes = locate(folder, spec.nodes) if spec.nodes else None
    with problems.stage():
        path = locate(folder, spec.source) if spec.source else None
        if path and path.suffix.lower() == ".tntp":
            flow = locate(folder, spec.flow) if spec.flow else _beside(path, "flow")
            _read_tntp(path, flow, spec.time_unit_s, roads, problems)
            nodes = nodes or _beside(path, "node")
        elif spec.flow:
            raise InputError(f"{spec.where}: flow goes with a TNTP network file as source.")
        elif path and path.suffix.lower() in (".graphml", ".xml"):
            _read_graphml(path, spec.speed_kmh, roads, problems)
        elif path:
            _read_link_table(path, spec.speed_kmh, roads, problems)
        if nodes:
            _read_positions(nodes, roads, problems)
    return roads


def _read_link_table(path: Path, speed_kmh: float, roads: RoadMap, problems: Problems) -> None:
    table = read_table(path, _LINK_COLUMNS, problems)
    table.require("from", "to", "length_km" if "length_km" in table.columns else "minutes")
    spellings: dict[str, str] = {}
    for row in table.rows:
        with problems.collect(row.where):
            ends = [row.text("from"), row.text("to")]
            start, end = (spellings.setdefault(each.casefold(), each) for each in ends)
            peak_s = row.number("peak_minutes") * 60 if row.has("peak_minutes") else None
            roads.add(start, end, _driving_s(row, speed_kmh), peak_s, one_way=row.flag("one_way"))


def _driving_s(row: Row, speed_kmh: float) -> float:
    if row.has("minutes") or not row.has("length_km"):
        return row.number("minutes") * 60
    if (own_kmh := row.number("speed_kmh", speed_kmh)) <= 0:
        raise InputError("speed_kmh must be above 0.")
    return row.number("length_km") / own_kmh * 3600


def _read_positions(path: Path, roads: RoadMap, problems: Problems) -> None:
    junctions = Names("junction", (node for ends in roads.links for node in ends))
    if path.suffix.lower() == ".tntp":
        for where, fields in _tntp_rows(path, 3, problems):
            with problems.collect(where):
                roads.positions[fields[0]] = (parse_number(fields[1]), parse_number(fields[2]))
        return
    table = read_table(path, _NODE_COLUMNS, problems)
    table.require("node", "x", "y")
    for row in table.rows:
        with problems.collect(row.where):
            node = junctions.get(row.text("node")) or row.text("node")
            roads.positions[node] = (row.number("x"), row.number("y"))


def _beside(path: Path, kind: str) -> Path | None:
    """Town_flow.tntp for Town_net.tntp, if it is there."""
    name, found = re.subn(r"net(?=\.tntp$)", kind, path.name.lower())
    other = locate(path.parent, name)
    return other if found and other.is_file() else None


def _tntp_rows(path: Path, width: int, problems: Problems) -> Iterator[tuple[str, list[str]]]:
    """The rows of numbers, without metadata, comments and the header."""
    for number, line in enumerate(read_text(path, problems).split("\n"), start=1):
        fields = re.sub(r"[;:]", " ", line.partition("~")[0]).split()
        where = f"{path.name}, line {number}"
        if fields and fields[0].isdecimal():
            if len(fields) < width:
                problems.error(where, f"a row needs at least {width} values.")
            else:
                yield where, fields


def _read_tntp(
    path: Path, flow: Path | None, unit_s: float, roads: RoadMap, problems: Problems
) -> None:
    """Rush-hour times follow from the flow file's volumes by each link's own BPR curve."""
    volumes = {}
    for where, fields in _tntp_rows(flow, 3, problems) if flow else ():
        with problems.collect(where):
            volumes[fields[0], fields[1]] = parse_number(fields[2])
    rows = list(_tntp_rows(path, 7, problems))
    for where, (start, end, *values) in rows:
        with problems.collect(where):
            capacity, _, free_time, slope, power = map(parse_number, values[:5])
            peak_s = None
            if (start, end) in volumes and capacity > 0:
                load = max(volumes[start, end], 0.0) / capacity
                peak_s = free_time * unit_s * (1 + slope * load ** min(max(power, 0), 20))
            roads.add(start, end, free_time * unit_s, peak_s, one_way=True)
    stated = re.search(r"<NUMBER OF LINKS>\s*(\d+)", read_text(path, problems), re.IGNORECASE)
    if not rows or (stated and int(stated[1]) != len(rows)):
        expected = f"the {stated[1]} that it announces" if stated else "a TNTP network"
        problems.error(path.name, f"it has {len(rows)} links, not {expected}. Is it cut short?")


def _read_graphml(path: Path, speed_kmh: float, roads: RoadMap, problems: Problems) -> None:
    text = re.sub(r"^\s*<\?xml.*?\?>", "", read_text(path, problems))
    if "<!ENTITY" in text:
        raise InputError(f"{path.name} declares XML entities, which GraphML has no use for.")
    try:
        graph = nx.parse_graphml(text, force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, KeyError) as error:
        raise InputError(f"{path.name} is not valid GraphML: {error}.") from None
    for node, data in graph.nodes(data=True):
        if "x" in data and "y" in data:
            with problems.collect(f"{path.name}, node {node}"):
                roads.positions[node] = (parse_number(str(data["x"])), parse_number(str(data["y"])))
    for start, end, data in graph.edges(data=True):
        with problems.collect(f"{path.name}, edge from {start} to {end}"):
            roads.add(start, end, _edge_s(data, speed_kmh), None, one_way=graph.is_directed())


def _edge_s(data: dict[str, Any], speed_kmh: float) -> float:
    """OSMnx gives seconds, or else metres with a speed or the signposted limits."""
    if "travel_time" in data:
        return parse_number(str(data["travel_time"]))
    if "length" not in data:
        raise InputError("it needs a travel_time in seconds or a length in metres.")
    posted = str(data.get("speed_kph") or data.get("maxspeed") or "")
    speeds = [
        float(number) * (_KM_PER_MILE if miles else 1)
        for number, miles in re.findall(r"(\d+(?:\.\d+)?)\s*(mph)?", posted)
    ]
    return parse_number(str(data["length"])) * 3.6 / fmean([*filter(None, speeds)] or [speed_kmh])
