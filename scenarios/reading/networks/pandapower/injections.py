"""The sources, loads, generators and shunts of a pandapower model."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from scenarios.model.network import Origin, Shunt, Substation
from scenarios.model.units import Battery
from scenarios.reading.networks.pandapower.native import solved_copy
from scenarios.reading.networks.parts import Parts
from scenarios.reading.notes import ENGINE_POWER_FACTOR, FileBattery, Nameplate

INJECTION_TABLES = (
    "ext_grid",
    "load",
    "sgen",
    "gen",
    "storage",
    "motor",
    "asymmetric_load",
    "asymmetric_sgen",
    "shunt",
    "ward",
    "xward",
)
_ENGINE_TYPES = re.compile(r"chp|diesel|engine|gas|bio|hydro|fuel|sync", re.IGNORECASE)
_WEATHER_TYPES = re.compile(r"pv|solar|wind|\bwp\b|\bwka\b", re.IGNORECASE)
_NO_LIMIT_MW = 1e6
"""pandapower writes a huge number for a limit that does not apply."""


class Element(NamedTuple):
    name: str
    bus: str
    origin: Origin
    row: Any


def add_injections(net: Any, elements: Iterable[Element], parts: Parts) -> None:
    # If the power flow fails, the model's own empty results stand in.
    solved = cache(lambda: solved_copy(net) or net)
    for element in elements:
        name, bus, origin, row = element
        match origin.table:
            case "ext_grid" | "gen" if origin.table == "ext_grid" or getattr(row, "slack", False):
                angle_degree = float(np.nan_to_num(getattr(row, "va_degree", 0.0)))
                parts.add_substation(Substation(name, bus, row.vm_pu, origin, angle_degree))
            case "gen":
                text = "Generators that control voltage keep their normal power factor instead"
                if solved() is net:
                    text = "pandapower finds no power flow, so these give no reactive power"
                parts.remark(text, name)
                p_kw, q_kvar = (
                    row.p_mw * row.scaling * 1e3,
                    solved().res_gen.q_mvar.dropna().get(row.Index, 0) * 1e3,
                )
                parts.add_generator(
                    name, bus, p_kw, float(q_kvar), _nameplate(element), origin=origin
                )
                if (held_pu := getattr(row, "vm_pu", 0)) > 0:
                    parts.buses[bus] = replace(parts.buses[bus], held_pu=held_pu)
            case "shunt":
                parts.shunts.append(_shunt(net, element, parts.buses[bus].vn_kv))
            case "ward" | "xward":
                _add_ward(element, parts)
                if origin.table == "xward":
                    _add_ward_source(element, solved(), parts)
            case _:
                _add_power(element, parts)


def _add_power(element: Element, parts: Parts) -> None:
    name, bus, origin, row = element
    if origin.table == "motor":
        p_mw = row.pn_mech_mw * row.loading_percent / row.efficiency_percent
        q_mvar = p_mw * math.tan(math.acos(min(row.cos_phi, 1.0)))
    elif origin.table.startswith("asymmetric"):
        parts.remark("Unbalanced loads and generators are taken as balanced", name)
        p_mw = row.p_a_mw + row.p_b_mw + row.p_c_mw
        q_mvar = row.q_a_mvar + row.q_b_mvar + row.q_c_mvar
    else:
        p_mw, q_mvar = row.p_mw, row.q_mvar
    p_kw, q_kvar = p_mw * row.scaling * 1e3, q_mvar * row.scaling * 1e3
    if any((getattr(row, field) or 0) > 0 for field in row._fields if field.startswith("const_")):
        parts.remark("Loads that depend on voltage are taken as constant power", name)
    if origin.table.endswith("sgen"):
        parts.add_generator(name, bus, p_kw, q_kvar, _nameplate(element), origin=origin)
    elif origin.table == "storage":
        parts.add_battery(_battery(element, parts), complex(p_kw, q_kvar), origin=origin)
    else:
        parts.add_load(name, bus, p_kw, q_kvar, origin=origin)


def _kilo(row: Any, column: str) -> float:
    """Give the size of a value in thousandths of its unit, or 0 if the row has none."""
    with suppress(TypeError, ValueError):
        if (size := abs(float(getattr(row, column, 0)))) < _NO_LIMIT_MW:
            return round(size * 1e3, 9)
    return 0.0


def _nameplate(generator: Element) -> Nameplate | None:
    name, _, origin, row = generator
    if origin.table == "asymmetric_sgen":
        return None
    rating_kva, words = _kilo(row, "sn_mva"), f"{getattr(row, 'type', '')} {name}"
    power_kw = _kilo(row, "max_p_mw") or max(_kilo(row, "p_mw"), rating_kva * ENGINE_POWER_FACTOR)
    is_engine = origin.table == "gen" or _ENGINE_TYPES.search(words)
    could_form = bool(is_engine and not _WEATHER_TYPES.search(words))
    return Nameplate(power_kw, rating_kva or None, could_form)


def _battery(storage: Element, parts: Parts) -> FileBattery:
    name, bus, _, row = storage
    capacity_kwh, rating_kva = _kilo(row, "max_e_mwh"), _kilo(row, "sn_mva")
    limit_kw = max(_kilo(row, "min_p_mw"), _kilo(row, "max_p_mw"))
    if not (power_kw := limit_kw or rating_kva or _kilo(row, "p_mw")) and capacity_kwh:
        parts.remark("Storage without any power is taken to empty in an hour", name)
        power_kw = capacity_kwh
    soc_min = min(_kilo(row, "min_e_mwh") / capacity_kwh, 1.0) if capacity_kwh else 0.0
    percent = getattr(row, "soc_percent", None)
    if isinstance(percent, int | float) and math.isfinite(percent):
        soc_initial = min(max(percent / 100, 0.0), 1.0)
    else:
        soc_initial = max(Battery.soc_initial, soc_min)
        parts.remark(f"Storage without soc_percent starts at {Battery.soc_initial:.0%}", name)
    return FileBattery(
        name,
        bus,
        power_kw,
        capacity_kwh,
        rating_kva or power_kw,
        soc_initial,
        soc_min,
        Battery.loss,
    )


def _shunt(net: Any, element: Element, bus_kv: float) -> Shunt:
    name, bus, origin, row = element
    p_mw, q_mvar = row.p_mw * row.step, row.q_mvar * row.step
    if getattr(row, "step_dependency_table", False) is True:
        for step in net.shunt_characteristic_table.itertuples():
            if (step.id_characteristic, step.step) == (row.id_characteristic_table, row.step):
                p_mw, q_mvar = step.p_mw, step.q_mvar
    to_kw = 1e3 * (bus_kv / row.vn_kv) ** 2 if row.vn_kv > 0 else 1e3
    return Shunt(name, bus, p_mw * to_kw, q_mvar * to_kw, origin)


def _add_ward(element: Element, parts: Parts) -> None:
    name, bus, origin, row = element
    parts.add_load(name, bus, row.ps_mw * 1e3, row.qs_mvar * 1e3, origin=origin)
    shunt_name = f"{name} ({origin.table})"
    parts.shunts.append(Shunt(shunt_name, bus, row.pz_mw * 1e3, row.qz_mvar * 1e3, origin))


def _add_ward_source(element: Element, solved: Any, parts: Parts) -> None:
    name, bus, origin, row = element
    parts.remark("The voltage sources of extended wards keep their normal power instead", name)
    for result in solved.res_xward[solved.res_xward.index == row.Index].dropna().itertuples():
        p_mw = result.p_mw - row.ps_mw - row.pz_mw * result.vm_pu**2
        q_mvar = result.q_mvar - row.qs_mvar - row.qz_mvar * result.vm_pu**2
        p_kw = max(round(p_mw * 1e3, 6), 0.0)
        parts.add_load(f"{name} source", bus, p_kw, q_mvar * 1e3, origin=origin)
