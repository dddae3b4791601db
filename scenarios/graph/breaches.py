"""Which limits a state of a linear flow breaks, and how far it can move before it breaks one."""

from collections.abc import Collection, Iterator
from typing import Literal, NamedTuple

import numpy as np

from scenarios.arrays import Complexes, Floats
from scenarios.graph.linear_flow import LinearFlow, LinearState, Sensitivity

NEGLIGIBLE = 1e-10
_TINY = 1e-300  # Keeps a speed of zero from dividing, or from meeting an infinite rating.

# Smaller breaches are passed over, so whoever sets the limits must keep a wider margin.
_POWER_TOLERANCE = 4e-4
_POWER_TOLERANCE_KVA = 0.005
_VOLTAGE_TOLERANCE_SQ = 1e-4

FlowLimit = tuple[Literal["power", "voltage"], int]
"""The power through a carrier, or the voltage at a place."""


class Breach(NamedTuple):
    limit: FlowLimit
    excess: float
    sensitivity: Sensitivity


class Headroom:
    """What one state leaves to each limit."""

    def __init__(self, flow: LinearFlow, state: LinearState) -> None:
        self.flow, self.state = flow, state
        self.offset_kva = state.power_kva - flow.centre_kva
        """Each carrier's power, from the centre of its range."""
        self._sensitivities: dict[FlowLimit, Sensitivity] = {}
        self._slacks: tuple[Complexes, Floats, Floats, Floats] | None = None

    def after(self, change: LinearState, times: float = 1.0) -> "Headroom":
        return Headroom(self.flow, self.state.plus(change, times))

    def next_breach(self, ignored: Collection[FlowLimit]) -> Breach | None:
        """The breach to relieve first: overloads before voltages, and far ones before near ones.

        Relieving those helps with the others too.
        """
        for limit in self._broken_limits():
            if limit not in ignored:
                return Breach(limit, self.excess(limit), self.sensitivity(limit))
        return None

    def excess(self, limit: FlowLimit) -> float:
        """By how much a limit is broken, in kVA or in squared voltage. Negative while it holds."""
        (kind, at), flow = limit, self.flow
        if kind == "power":
            return abs(self.offset_kva.item(at)) - flow.limit_kva.item(at)
        voltage_sq = self.state.voltage_sq.item(at)
        return max(flow.low_sq.item(at) - voltage_sq, voltage_sq - flow.high_sq.item(at))

    def sensitivity(self, limit: FlowLimit) -> Sensitivity:
        """How the excess at a limit grows with draws and outputs."""
        # One limit is often in the way of many changes.
        if limit not in self._sensitivities:
            self._sensitivities[limit] = self._work_out_sensitivity(limit)
        return self._sensitivities[limit]

    def _work_out_sensitivity(self, limit: FlowLimit) -> Sensitivity:
        (kind, at), flow = limit, self.flow
        if kind == "power":
            offset_kva = self.offset_kva.item(at)
            return flow.power_sensitivity(at, offset_kva / max(abs(offset_kva), NEGLIGIBLE))
        is_low = 2 * self.state.voltage_sq[at] < flow.low_sq[at] + flow.high_sq[at]
        return flow.sag_sensitivity(at, 1 if is_low else -1)

    def fits(self, change: LinearState) -> tuple[float, FlowLimit]:
        """How often a change fits before it breaks a limit or worsens a breach, and which one."""
        # Most changes do not fit, so one state is asked many times.
        self._slacks = self._slacks or self._work_out_slacks()
        outward_kva, slack, above_sq, below_sq = self._slacks
        outward = (outward_kva * change.power_kva).real
        speed_sq = np.abs(change.power_kva) ** 2 + _TINY
        to_rating = (np.sqrt(outward * outward + speed_sq * slack) - outward) / speed_sq
        to_rating[speed_sq <= NEGLIGIBLE] = np.inf

        rise_sq = change.voltage_sq + _TINY
        to_voltage = np.maximum(above_sq / rise_sq, below_sq / rise_sq)
        to_voltage[np.abs(rise_sq) <= NEGLIGIBLE] = np.inf

        carrier, place = int(to_rating.argmin()), int(to_voltage.argmin())
        if to_rating[carrier] <= to_voltage[place]:
            return max(to_rating.item(carrier), 0.0), ("power", carrier)
        return max(to_voltage.item(place), 0.0), ("voltage", place)

    def _broken_limits(self) -> Iterator[FlowLimit]:
        flow, voltage_sq = self.flow, self.state.voltage_sq
        tolerated_kva = flow.limit_kva * (1 + _POWER_TOLERANCE) + _POWER_TOLERANCE_KVA
        is_overloaded = np.abs(self.offset_kva) > tolerated_kva
        for carrier in flow.far_first(is_overloaded.nonzero()[0]).tolist():
            yield "power", carrier
        excess_sq = np.maximum(flow.low_sq - voltage_sq, voltage_sq - flow.high_sq)
        while excess_sq[place := int(excess_sq.argmax())] > _VOLTAGE_TOLERANCE_SQ:
            yield "voltage", place
            excess_sq[place] = 0

    def _work_out_slacks(self) -> tuple[Complexes, Floats, Floats, Floats]:
        flow, voltage_sq = self.flow, self.state.voltage_sq
        return (
            self.offset_kva.conjugate(),
            np.maximum(flow.limit_kva**2 - np.abs(self.offset_kva) ** 2, 0),
            flow.high_sq - voltage_sq,
            flow.low_sq - voltage_sq,
        )
