"""The balanced branch that stands for all the elements between the same buses.

The phases of a bank share its power equally, and it becomes the three-phase branch with the same
loss and voltage drop. With self and mutual impedances zs and zm, a line of three phases gets
zs - zm, of two 1.5 (zs - zm / 2), and of one 3 zs. Two phases that are each other's return get
2 (zs - zm). Everything is worked out from the engine's admittance matrices, so no way of connecting
windings needs a rule of its own.
"""

import math
from dataclasses import dataclass, replace
from statistics import harmonic_mean
from typing import Any

import numpy as np

from scenarios.model.network import Branch
from scenarios.reading.networks.opendss.phases import ROOT_3, Phases, balanced
from scenarios.reading.networks.opendss.survey import (
    TRANSFORMERS,
    BusNode,
    CircuitElement,
    Voltages,
)
from scenarios.reading.networks.parts import Protection

_NEGLIGIBLE_PU = 1e-5
"""On a base of 1 MVA. Scripts write such impedances where they mean none."""
_STRAY_SHARE = 0.1
"""The most of a two-wire line's current that returns through earth, as charging current does."""


@dataclass(frozen=True)
class BankLink:
    """A branch, with the phases that it has at each of its buses."""

    branch: Branch
    phases: dict[str, frozenset[int]]
    is_open: bool | None = None
    """None if it has no switch."""
    protection: Protection | None = None


def branch_name(element: CircuitElement) -> str:
    return element.name if element.kind == "line" else f"{element.kind}.{element.name}"


def is_negligible(impedance_ohm: complex, vn_kv: float) -> bool:
    return abs(impedance_ohm) <= _NEGLIGIBLE_PU * vn_kv**2


def phasors(nodes: list[BusNode], phases: Phases) -> Any:
    """The unit phasor of each node. It is zero on neutrals, which are taken to be earthed."""
    return np.array([phases[bus].get(node, 0j) for bus, node in nodes])


def shunt_siemens(element: CircuitElement, phases: Phases) -> complex:
    volts = phasors(element.nodes, phases)
    # Windings on one bus carry only what is unbalanced, so the core alone is left.
    is_wound = element.kind in TRANSFORMERS
    admittances = element.core_admittances if is_wound else element.admittances
    return complex(volts.conj() @ admittances @ volts) / 3


def series_link(
    bank: list[CircuitElement], phases: Phases, bases_kv: dict[str, float], solved: Voltages
) -> BankLink | None:
    """The branch for lines, reactors and capacitors. None if no conductor is a phase."""
    start, end = bank[0].buses
    units = [(unit, found) for unit in bank if (found := _conductors(unit, start, phases))]
    if not units:
        return None
    nodes = sorted({near for _, conductors in units for _, near, _ in conductors})
    total, charging, blocks = np.zeros((len(nodes), len(nodes)), complex), 0j, []
    for unit, conductors in units:
        used, size = np.array([at for at, _, _ in conductors]), len(unit.terminals[0])
        spread = np.array([[near == node for node in nodes] for _, near, _ in conductors], float)
        series = -unit.admittances[np.ix_(used, used + size)]
        total += spread.T @ series @ spread
        blocks.append(series @ spread)
        volts = phasors([(start, near) for _, near, _ in conductors], phases)
        charging += volts.conj() @ (unit.admittances[np.ix_(used, used)] - series) @ volts / 3
    amperes = phasors([(start, node) for node in nodes], phases) * 3 / len(nodes)
    if len(nodes) == 2 and _has_no_earth_return(bank, start, nodes, solved):
        amperes = (
            np.array([3, -3]) / (phases[start][nodes[0]] - phases[start][nodes[1]]).conjugate()
        )
    drops = np.linalg.solve(total, amperes)
    impedance = complex(amperes.conj() @ drops) / 3
    rating_a = min(
        unit.rating / abs(block @ drops).max()
        for (unit, _), block in zip(units, blocks, strict=True)
    )
    branch = Branch(branch_name(units[0][0]), start, end, 0.0, 0.0, _tidy(rating_a), "coupler")
    if not is_negligible(impedance, bases_kv[start]):
        branch = replace(
            _with_impedance(branch, impedance),
            kind="line",
            from_shunt_siemens=complex(charging),
            to_shunt_siemens=complex(charging),
        )
    far_nodes = frozenset(far for _, conductors in units for _, _, far in conductors)
    return BankLink(branch, {start: frozenset(nodes), end: far_nodes}, _is_open(bank))


def _has_no_earth_return(
    bank: list[CircuitElement], start: str, pair: list[int], solved: Voltages
) -> bool:
    """Whether the currents of two phases are opposed in OpenDSS's solution."""
    amperes = dict.fromkeys(((start, node) for node in pair), 0j)
    for unit in bank:
        volts = [solved.get(bus, {}).get(node, 0j) for bus, node in unit.nodes]
        for node, current in zip(unit.nodes, unit.admittances @ volts, strict=True):
            if node in amperes and not unit.is_open:
                amperes[node] += current
    out, back = amperes.values()
    return abs(out + back) < _STRAY_SHARE * abs(out)


def _conductors(unit: CircuitElement, start: str, phases: Phases) -> list[tuple[int, int, int]]:
    """The position of each conductor that is a phase, and its nodes at `start` and the far end."""
    near, far = unit.terminals if unit.buses[0] == start else unit.terminals[::-1]
    size = len(near)
    closed = abs(np.diag(unit.admittances[:size, size:])) > 0
    return [
        (at, node, far_node)
        for at, ((_, node), (far_bus, far_node)) in enumerate(zip(near, far, strict=True))
        if closed[at] and node in phases[start] and (unit.is_open or far_node in phases[far_bus])
    ]


def transformer_links(
    bank: list[CircuitElement], phases: Phases, bases_kv: dict[str, float]
) -> list[BankLink]:
    """One link for two buses, and for more a star whose point is named `NAME star`.

    The bank is fed balanced at its first bus. The voltages at which the others then stand give
    the ratios, and the drops under balanced currents give the impedances.
    """
    first = next(unit for unit in bank if unit.kind in TRANSFORMERS)
    nodes = sorted({(bus, n) for unit in bank for bus, n in unit.nodes if n in phases[bus]})
    buses = [bus for bus in dict.fromkeys(first.buses) if any(bus == at for at, _ in nodes)]
    if len(buses) < 2:
        return []
    start, *others = buses
    spreads = [np.array([[a == b for b in nodes] for a in unit.nodes], float) for unit in bank]
    total: Any = sum(s.T @ unit.admittances @ s for s, unit in zip(spreads, bank, strict=True))
    fed = np.array([bus == start for bus, _ in nodes])
    # A winding with no path to earth leaves the matrix singular.
    impedances = np.linalg.pinv(total[np.ix_(~fed, ~fed)], rcond=1e-13)
    idle = phasors(nodes, phases) * fed * bases_kv[start] * 1e3 / ROOT_3
    idle[~fed] = -impedances @ total[np.ix_(~fed, fed)] @ idle[fed]

    # Each column draws 1 VA from one of the other buses.
    amperes, idle_kv = np.zeros((len(nodes), len(others)), complex), []
    for column, other in enumerate(others):
        own = {at: idle[at] for at, (bus, _) in enumerate(nodes) if bus == other}
        volts, mean_v = balanced(own), _mean_volts(own)
        amperes[list(volts), column] = [v / abs(v) / mean_v / len(volts) for v in volts.values()]
        idle_kv.append(mean_v * ROOT_3 / 1e3)
    drops = np.zeros_like(amperes)
    drops[~fed] = impedances @ amperes[~fed]
    z_pu = amperes.conj().T @ drops * 1e6  # On 1 MVA and the idle voltages.
    rating_kva = min(
        _rating_kva(unit, spread @ idle, spread @ drops[:, 0])
        for unit, spread in zip(bank, spreads, strict=True)
    )

    def leg(name: str, ends: tuple[str, str], to_kv: float, own_pu: complex) -> BankLink:
        base_kv = bases_kv.get(ends[1], bases_kv[start])
        rating_a, ratio = _tidy(rating_kva / ROOT_3 / base_kv), round(base_kv / to_kv, 8)
        branch = Branch(name, *ends, 0.0, 0.0, rating_a, "transformer", ratio)
        at_ends = {end: frozenset(n for bus, n in nodes if bus == end) for end in ends}
        return BankLink(_with_impedance(branch, own_pu * to_kv**2), at_ends)

    name = branch_name(first)
    if len(others) == 1:
        links = [leg(name, (start, others[0]), idle_kv[0], z_pu[0, 0])]
    else:
        star, shared_pu = f"{name} star", z_pu[~np.eye(len(others), dtype=bool)].mean()
        links = [leg(name, (start, star), bases_kv[start], shared_pu)] + [
            leg(f"{name} {at + 2}", (star, other), idle_kv[at], z_pu[at, at] - shared_pu)
            for at, other in enumerate(others)
        ]
    # OpenDSS puts the core at the second winding.
    cored = 0 if len(others) == 1 else 1
    core_va = sum(
        (spread @ idle).conj() @ unit.core_admittances @ spread @ idle
        for unit, spread in zip(bank, spreads, strict=True)
    )
    siemens = complex(core_va) / (idle_kv[0] * 1e3) ** 2
    links[cored] = replace(
        links[cored], branch=replace(links[cored].branch, to_shunt_siemens=siemens)
    )
    return [replace(links[0], is_open=_is_open(bank)), *links[1:]]


def _mean_volts(volts: dict[int, complex]) -> float:
    """The mean voltage, which for unequal taps in a wye is that of the mean current."""
    centred = balanced(volts)
    gains = [volts[node] / centred[node] for node in volts]
    if len(volts) == 3 and all(abs(gain.imag) < 1e-4 and gain.real > 0.75 for gain in gains):
        return harmonic_mean([float(abs(volt)) for volt in volts.values()])
    return sum(map(abs, centred.values())) / len(centred)


def _rating_kva(unit: CircuitElement, idle_volts: Any, drops_per_va: Any) -> float:
    """The bank's power at which this unit reaches its rating."""
    first = [at for at, (bus, _) in enumerate(unit.terminals[0]) if bus == unit.buses[0]]
    amperes = (unit.admittances @ drops_per_va)[first]
    if unit.kind in TRANSFORMERS:
        share = abs(idle_volts[first] @ amperes.conj())
    else:
        share = abs(amperes).max() * 1e3
    return unit.rating / share if share else math.inf


def _is_open(bank: list[CircuitElement]) -> bool | None:
    """Whether a bank is open, or None unless all its units have a switch."""
    return None if any(unit.is_open is None for unit in bank) else bank[0].is_open


def _with_impedance(branch: Branch, impedance_ohm: complex) -> Branch:
    # Rounding must not leave a lossless element with a resistance, least of all a negative one.
    r_ohm = (
        float(impedance_ohm.real) if abs(impedance_ohm.real) > 1e-9 * abs(impedance_ohm) else 0.0
    )
    return replace(branch, r_ohm=r_ohm, x_ohm=float(impedance_ohm.imag))


def _tidy(value: float) -> float:
    return float(f"{value:.7g}")
