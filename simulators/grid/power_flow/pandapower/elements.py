"""Branches as rows of a `pandapowerNet`, built from the values that Relight read."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp

from scenarios.arrays import Floats
from scenarios.model.network import Branch, Network
from simulators.grid.power_flow.forest import Forest
from simulators.grid.power_flow.pandapower.newton import ROUNDING, TOLERANCE_PU
from simulators.grid.power_flow.per_unit import BASE_KVA, base_ohm
from simulators.grid.power_flow.switching_state import is_coupler

BASE_MVA = BASE_KVA / 1000
LEAST_IMPEDANCE_PU = 1e-8
"""A smaller one is raised to this, because rounding beside it sets `runpp`'s one tolerance."""


class Placed(NamedTuple):
    """A branch, its position in the network, and its two buses in the net."""

    branch: Branch
    position: int
    start: int
    end: int


@lru_cache(maxsize=1)
def source_model(network: Network) -> Any:
    """The user's own pandapower model, if the network was read from one. It is never changed."""
    return pp.from_json_string(network.pandapower_json) if network.pandapower_json else None


def has_impedance(network: Network, branch: Branch) -> bool:
    """Say whether a branch's impedance is large enough for `runpp` to take it as it is."""
    return abs(_series_pu(network, branch)) > LEAST_IMPEDANCE_PU


def add_branches(
    net: Any, network: Network, placed: Iterable[Placed]
) -> list[tuple[Placed, str, int]]:
    """Add each branch as a switch, a line or an impedance, and give its table and index."""
    tables: dict[str, list[Placed]] = {}
    for each in placed:
        tables.setdefault(_table_for(network, each.branch), []).append(each)
    return [
        (each, table, int(index))
        for table, members in tables.items()
        for each, index in zip(members, _ADDERS[table](net, network, members), strict=True)
    ]


def tolerance_mva(network: Network, placed: Iterable[Placed]) -> float:
    """The mismatch that rounding may leave where the largest admittances meet."""
    admittance_pu: Counter[int] = Counter()
    for branch, _, *ends in placed:
        if not is_coupler(branch):
            admittance_pu.update(dict.fromkeys(ends, 1 / abs(_series_pu(network, branch))))
    return max(TOLERANCE_PU, ROUNDING * max(admittance_pu.values(), default=0)) * BASE_MVA


def turns(network: Network, forest: Forest) -> Floats:
    """Each bus's voltage over its source's, with nothing but the taps between them.

    `runpp` starts from these, as from a flat start a tap with next to no impedance throws it off.
    """
    steps = np.zeros(len(network.buses), dtype=complex)
    for bus in np.flatnonzero(forest.feeder >= 0).tolist():
        branch = network.branches[forest.feeder[bus]]
        sign = 1 if network.bus_index[branch.from_bus] == bus else -1
        steps[bus] = sign * math.log(branch.ratio)
    return np.exp(forest.sum_above(steps).real)


def _base_ohm(network: Network, bus: str) -> float:
    return base_ohm(network.buses[network.bus_index[bus]].vn_kv)


def _series_pu(network: Network, branch: Branch) -> complex:
    series_pu = complex(branch.r_ohm, branch.x_ohm) / _base_ohm(network, branch.to_bus)
    return series_pu if abs(series_pu) > LEAST_IMPEDANCE_PU else 1j * LEAST_IMPEDANCE_PU


def _table_for(network: Network, branch: Branch) -> str:
    if is_coupler(branch):
        return "switch"
    is_level = _base_ohm(network, branch.from_bus) == _base_ohm(network, branch.to_bus)
    is_even = branch.ratio == 1 and branch.from_shunt_siemens == branch.to_shunt_siemens
    return "line" if is_level and is_even else "impedance"


def _add_couplers(net: Any, network: Network, placed: list[Placed]) -> Sequence[int]:
    branches, _, starts, ends = map(list, zip(*placed, strict=True))
    return list(pp.create_switches(net, starts, ends, "b", name=[each.name for each in branches]))


def _add_lines(net: Any, network: Network, placed: list[Placed]) -> Sequence[int]:
    branches, _, starts, ends = map(list, zip(*placed, strict=True))
    ohm = np.array([_series_pu(network, x) * _base_ohm(network, x.to_bus) for x in branches])
    siemens = np.array([2 * each.from_shunt_siemens for each in branches], dtype=complex)
    indices = pp.create_lines_from_parameters(
        net,
        starts,
        ends,
        length_km=1.0,
        r_ohm_per_km=ohm.real,
        x_ohm_per_km=ohm.imag,
        c_nf_per_km=1e9 * siemens.imag / (2 * math.pi * net.f_hz),
        g_us_per_km=1e6 * siemens.real,
        max_i_ka=[each.rating_a / 1000 for each in branches],
        name=[each.name for each in branches],
    )
    return list(indices)


def _add_impedances(net: Any, network: Network, placed: list[Placed]) -> Sequence[int]:
    """Add each pi section behind an ideal transformer as the equal one without it."""
    branches, _, starts, ends = map(list, zip(*placed, strict=True))
    series = 1 / np.array([_series_pu(network, each) for each in branches])
    ratio = np.array([each.ratio for each in branches])
    ohm = np.array([_base_ohm(network, each.to_bus) for each in branches])
    through = series / ratio
    at_start = (series + ohm * [x.from_shunt_siemens for x in branches]) / ratio**2 - through
    at_end = series + ohm * [x.to_shunt_siemens for x in branches] - through
    indices = pp.create_impedances(
        net,
        starts,
        ends,
        rft_pu=(1 / through).real,
        xft_pu=(1 / through).imag,
        sn_mva=BASE_MVA,
        gf_pu=at_start.real,
        bf_pu=at_start.imag,
        gt_pu=at_end.real,
        bt_pu=at_end.imag,
        name=[each.name for each in branches],
    )
    return list(indices)


_ADDERS: dict[str, Callable[[Any, Network, list[Placed]], Sequence[int]]] = {
    "switch": _add_couplers,
    "line": _add_lines,
    "impedance": _add_impedances,
}
