"""The ratings of a circuit's generators and storage, and the lengths of its lines."""

import math
import re
from collections.abc import Iterator
from typing import Any

from scenarios.reading.networks.opendss.engine import Engine
from scenarios.reading.notes import ENGINE_POWER_FACTOR, FileBattery, Nameplate
from scenarios.reading.text.headings import KM_PER_MILE

_KM_PER_FOOT = KM_PER_MILE / 5280
_KM_BY_UNIT = (
    None,
    KM_PER_MILE,
    1e3 * _KM_PER_FOOT,
    1,
    1e-3,
    _KM_PER_FOOT,
    _KM_PER_FOOT / 12,
    1e-5,
    1e-6,
)
"""In the order of OpenDSS's codes: none, mi, kft, km, m, ft, in, cm, mm."""
_WEATHER_NAMES = re.compile(r"pv|solar|wind")


def numbers(element: Any, key: str) -> list[float]:
    return [
        float(each) for each in element.Properties(key).Val.strip("[ ]").replace(",", " ").split()
    ]


def nameplate_of(name: str, element: Any, copies: int) -> Nameplate:
    """Rate a generator. Its kW is a set-point, and its kVA is 1.2 times that unless it is given."""
    set_kw, rating_kva = (copies * _size(element, key) for key in ("kw", "kva"))
    power_kw = max(set_kw, rating_kva * ENGINE_POWER_FACTOR)
    return Nameplate(power_kw, max(rating_kva, set_kw) or None, not _WEATHER_NAMES.search(name))


def _size(element: Any, key: str) -> float:
    """Give a property's value, or 0 if it is negative or no number."""
    return next((each for each in numbers(element, key) if 0 < each < math.inf), 0.0)


def battery_of(name: str, bus: str, element: Any, copies: int) -> FileBattery:
    """Read a storage element. OpenDSS rates its power at the bus, and Relight at the cells."""
    efficiency = min(_size(element, "%effdischarge") / 100, 1.0) or 1.0
    capacity_kwh = _size(element, "kwhrated")
    return FileBattery(
        name,
        bus,
        copies * _size(element, "kwrated") / efficiency,
        copies * capacity_kwh,
        copies * _size(element, "kva"),
        soc_initial=capacity_kwh and min(_size(element, "kwhstored") / capacity_kwh, 1.0),
        soc_min=min(_size(element, "%reserve") / 100, 1.0),
        loss=round(1 - efficiency, 12),
    )


def line_lengths_km(engine: Engine) -> Iterator[tuple[str, float]]:
    """Yield each line's length. Without a unit of its own it is in that of its line code."""
    lines, codes = engine.circuit.Lines, engine.circuit.LineCodes
    for name, _ in engine.elements("line"):
        lines.Name = name
        length, unit = lines.Length, int(lines.Units)
        if not unit and lines.LineCode:
            codes.Name = lines.LineCode
            unit = int(codes.Units)
        if lines.IsSwitch:
            yield name, 0.0
        elif km_per_unit := _KM_BY_UNIT[unit]:
            yield name, length * km_per_unit
