"""Which limits a state breaks, and how far it can move before it breaks another."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from controllers.greedy.load_flow import Flow, LoadFlow, Sensitivity

NEGLIGIBLE = 1e-10

# All are well inside the margins of the load flow.
_POWER_TOLERANCE = 4e-4
_POWER_TOLERANCE_KVA = 0.005
_VOLTAGE_TOLERANCE_SQ = 1e-4

Limit = tuple[Literal["gate", "node"], int]
"""The power through a gate, or the voltage at a node."""


@dataclass(frozen=True, eq=False)
class Breach:
    limit: Limit
    excess: float
    sensitivity: Sensitivity


def next_breach(load_flow: LoadFlow, flow: Flow, ignored: Collection[Limit]) -> Breach | None:
    """Overloads before voltages, and far ones first: relieving them helps upstream too."""
    for limit in _broken_limits(load_flow, flow):
        if limit not in ignored:
            excess = excess_at(load_flow, flow, limit)
            return Breach(limit, excess, sensitivity_at(load_flow, flow, limit))
    return None


def _broken_limits(load_flow: LoadFlow, flow: Flow) -> Iterator[Limit]:
    tolerated_kva = load_flow.limit_kva * (1 + _POWER_TOLERANCE) + _POWER_TOLERANCE_KVA
    overloaded = (np.abs(flow.gate_kva - load_flow.centre_kva) > tolerated_kva).nonzero()[0]
    for gate in sorted(overloaded.tolist(), key=load_flow.depth.__getitem__, reverse=True):
        yield "gate", gate
    excess_sq = np.maximum(load_flow.low_sq - flow.voltage_sq, flow.voltage_sq - load_flow.high_sq)
    outside = (excess_sq > _VOLTAGE_TOLERANCE_SQ).nonzero()[0]
    for node in sorted(outside.tolist(), key=excess_sq.__getitem__, reverse=True):
        yield "node", node


def excess_at(load_flow: LoadFlow, flow: Flow, limit: Limit) -> float:
    kind, place = limit
    if kind == "gate":
        return abs(flow.gate_kva[place] - load_flow.centre_kva[place]) - load_flow.limit_kva[place]
    voltage_sq = flow.voltage_sq[place]
    return max(load_flow.low_sq[place] - voltage_sq, voltage_sq - load_flow.high_sq[place])


def sensitivity_at(load_flow: LoadFlow, flow: Flow, limit: Limit) -> Sensitivity:
    kind, place = limit
    if kind == "gate":
        offset_kva = flow.gate_kva[place] - load_flow.centre_kva[place]
        return load_flow.gate_sensitivity(place, offset_kva / max(abs(offset_kva), NEGLIGIBLE))
    is_low = 2 * flow.voltage_sq[place] < load_flow.low_sq[place] + load_flow.high_sq[place]
    return load_flow.sag_sensitivity(place, 1 if is_low else -1)


def room(load_flow: LoadFlow, flow: Flow, change: Flow) -> tuple[float, Limit]:
    """How many times the change fits before it breaks a limit or worsens a breach, and which."""
    start, slope = flow.gate_kva - load_flow.centre_kva, change.gate_kva
    slack = np.maximum(load_flow.limit_kva**2 - np.abs(start) ** 2, 0)
    outward, speed_sq = (start.conjugate() * slope).real, np.abs(slope) ** 2
    moving = speed_sq > NEGLIGIBLE
    speed_sq[~moving] = 1
    to_rating = np.where(
        moving, (np.sqrt(outward**2 + speed_sq * slack) - outward) / speed_sq, np.inf
    )

    rise_sq = change.voltage_sq
    slack_sq = np.where(rise_sq > 0, load_flow.high_sq, load_flow.low_sq) - flow.voltage_sq
    to_voltage = np.full(len(rise_sq), np.inf)
    np.divide(slack_sq, rise_sq, out=to_voltage, where=np.abs(rise_sq) > NEGLIGIBLE)

    gate, node = int(to_rating.argmin()), int(to_voltage.argmin())
    if to_rating[gate] <= to_voltage[node]:
        return max(to_rating[gate], 0.0), ("gate", gate)
    return max(to_voltage[node], 0.0), ("node", node)
