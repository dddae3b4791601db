"""Switch everything on, then relieve one breached limit after another, cheapest remedy first."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from controllers.greedy.grid import Complexes, Conditions, Grid
from controllers.greedy.load_flow import Flow, LoadFlow, Sensitivity
from controllers.greedy.supply import Supply
from scenarios.profiles import Floats

_POWER_TOLERANCE_KVA = 0.05
_POWER_TOLERANCE = 2e-4
_VOLTAGE_TOLERANCE_SQ = 5e-5
_NEGLIGIBLE = 1e-10
_MOST_REMEDIES = 200

# A sending terminal that has filled its own feeder makes room there with this much kvar per kW.
_SENDER_KVAR_PER_KW = (0.0, 1.0, 3.0)


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Set-points that keep every limit, and what they cost."""

    supply: Supply
    unit_kw: Floats
    """Load served, then generation taken."""
    is_cut: NDArray[np.bool_]
    port_kva: Complexes
    voltage_pu: Floats
    """By node."""
    unserved_usd_per_h: float
    usd_per_h: float
    short_buses: frozenset[int]
    """Where load is dark or cut back."""

    def battery_kw(self) -> dict[str, float]:
        """What the trucks at each SOP give to its DC link."""
        ports = zip(self.supply.ports, self.port_kva, strict=True)
        return {port.sop.name: -float(kva.real) for port, kva in ports if port.bus is None}


@dataclass(frozen=True, eq=False)
class _Breach:
    place: tuple[str, int]
    excess: float
    sensitivity: Sensitivity


def dispatch(grid: Grid, supply: Supply, conditions: Conditions, passes: int) -> Dispatch:
    """Each pass begins anew, with the losses that the one before found."""
    load_flow = LoadFlow(grid, supply)
    for _ in range(passes):
        relief = _Relief(grid, load_flow, conditions)
        relief.keep_limits()
        relief.charge_trucks()
        load_flow.hold_losses(relief.flow)
        load_flow.raise_forming_voltages(relief.flow)
    return relief.result()


class _Relief:
    def __init__(self, grid: Grid, load_flow: LoadFlow, conditions: Conditions) -> None:
        self._grid, self._load_flow = grid, load_flow
        self._unit_node = load_flow.node_of[grid.unit_bus]
        self._unit_kw = grid.unit_kw(conditions)
        self._unit_kva = grid.unit_draw_kva(conditions)
        self._is_live = self._unit_node < load_flow.size
        self._share = self._is_live.astype(float)
        self._no_draw = np.zeros(load_flow.size, complex)
        self._no_output = np.zeros(len(load_flow.supply.ports), complex)
        self._beyond_help: set[tuple[str, int]] = set()
        self.flow = load_flow.solve(self._draw_kva(self._share))

    def keep_limits(self) -> None:
        for _ in range(_MOST_REMEDIES):
            breach = self._next_breach()
            if breach is None:
                return
            if not (self._use_converters(breach) or self._cut_back(breach)):
                self._beyond_help.add(breach.place)

    def charge_trucks(self) -> None:
        """With whatever the grid can spare."""
        for link in self._load_flow.supply.links:
            if link.battery is None or not link.from_grid:
                continue
            if self.flow.gate_kva[self._load_flow.size + link.battery].real > -_NEGLIGIBLE:
                self._pull({link.battery: 1}, np.inf)

    def result(self) -> Dispatch:
        loads = len(self._grid.network.loads)
        lost_kw = np.maximum(self._unit_kw, 0) * (1 - self._share)
        unserved_usd = float(lost_kw[:loads] @ self._grid.unit_usd_per_kwh[:loads])
        return Dispatch(
            supply=self._load_flow.supply,
            unit_kw=self._unit_kw * self._share,
            is_cut=self._is_live & (self._share < 1),
            port_kva=self.flow.gate_kva[self._load_flow.size :],
            voltage_pu=np.sqrt(np.maximum(self.flow.voltage_sq, 0)) * self._load_flow.scale,
            unserved_usd_per_h=unserved_usd,
            usd_per_h=unserved_usd + self._load_flow.loss_kw * self._grid.case.costs.energy_per_kwh,
            short_buses=frozenset(self._grid.unit_bus[:loads][lost_kw[:loads] > 0].tolist()),
        )

    def _next_breach(self) -> _Breach | None:
        """Overloads before voltages, and far ones first: relieving them helps upstream too."""
        load_flow = self._load_flow
        offset_kva = self.flow.gate_kva - load_flow.centre_kva
        size_kva = np.abs(offset_kva)
        tolerated_kva = load_flow.limit_kva * (1 + _POWER_TOLERANCE) + _POWER_TOLERANCE_KVA
        overloaded = np.flatnonzero(size_kva > tolerated_kva).tolist()
        for gate in sorted(overloaded, key=load_flow.depth.__getitem__, reverse=True):
            if ("gate", gate) not in self._beyond_help:
                sensitivity = load_flow.gate_sensitivity(gate, offset_kva[gate] / size_kva[gate])
                excess_kva = size_kva[gate] - load_flow.limit_kva[gate]
                return _Breach(("gate", gate), excess_kva, sensitivity)
        sag_sq = load_flow.low_sq - self.flow.voltage_sq
        excess_sq = np.maximum(sag_sq, self.flow.voltage_sq - load_flow.high_sq)
        outside = np.flatnonzero(excess_sq > _VOLTAGE_TOLERANCE_SQ).tolist()
        for node in sorted(outside, key=excess_sq.__getitem__, reverse=True):
            if ("node", node) not in self._beyond_help:
                sensitivity = load_flow.sag_sensitivity(node, np.sign(sag_sq[node]))
                return _Breach(("node", node), excess_sq[node], sensitivity)
        return None

    def _use_converters(self, breach: _Breach) -> bool:
        """Whether they made enough headway to look at the breach afresh."""
        excess = breach.excess
        for outputs in self._levers(breach.sensitivity.ports):
            gain = -sum(
                (breach.sensitivity.ports[port].conjugate() * kva).real
                for port, kva in outputs.items()
            )
            if gain > _NEGLIGIBLE and excess > _NEGLIGIBLE:
                excess -= gain * self._pull(outputs, excess / gain)
        return excess < 0.8 * breach.excess

    def _levers(self, effect: Complexes) -> Iterator[dict[int, complex]]:
        """Ways to move the ports: power from another feeder, reactive power, stored energy."""
        supply = self._load_flow.supply
        free = np.flatnonzero(~self._load_flow.is_forming).tolist()
        pairs = [
            (sender, receiver)
            for link in supply.links
            for sender, receiver in permutations(link.ports, 2)
            if sender in free
            and receiver in free
            and (effect[sender] - effect[receiver]).real > _NEGLIGIBLE
        ]
        pairs.sort(key=lambda pair: self._preference(effect, *pair))
        from_trucks = [pair for pair in pairs if supply.ports[pair[0]].bus is None]
        from_feeders = [pair for pair in pairs if pair not in from_trucks]
        for sender, receiver in from_feeders:
            for kvar_per_kw in _SENDER_KVAR_PER_KW:
                yield self._transfer(effect, sender, receiver, kvar_per_kw)
        reactive = [port for port in free if abs(effect[port].imag) > _NEGLIGIBLE]
        for port in sorted(reactive, key=lambda port: self._preference(1j * effect, port, None)):
            yield {port: -1j * np.sign(effect[port].imag)}
        for sender, receiver in from_trucks:
            yield self._transfer(effect, sender, receiver, 0.0)

    def _preference(self, effect: Complexes, first: int, second: int | None) -> tuple[float, float]:
        """The most effective first, and among equals the most remote."""
        ports = [first] if second is None else [first, second]
        gain = abs(effect[first].real - (0 if second is None else effect[second].real))
        buses = [self._load_flow.supply.ports[port].bus for port in ports]
        remoteness = sum(self._grid.remoteness[bus] for bus in buses if bus is not None)
        return -float(f"{gain:.6g}"), -remoteness

    @staticmethod
    def _transfer(
        effect: Complexes, sender: int, receiver: int, sender_kvar: float
    ) -> dict[int, complex]:
        """One kW across a link, delivered at the power factor that helps the most."""
        helpful_kvar = -effect[receiver].imag / (effect[sender] - effect[receiver]).real
        return {
            sender: complex(-1, sender_kvar),
            receiver: complex(1, np.clip(helpful_kvar, -3, 3)),
        }

    def _pull(self, outputs: Mapping[int, complex], wanted: float) -> float:
        """Move the ports by up to `wanted` times `outputs`, as far as other limits allow."""
        port_kva = self._no_output.copy()
        port_kva[list(outputs)] = list(outputs.values())
        change = self._load_flow.respond(self._no_draw, port_kva)
        step = min(wanted, self._room(change))
        self.flow = self.flow.plus(change, step)
        return step

    def _room(self, change: Flow) -> float:
        """How many times the change fits before a limit is breached, or a breach gets worse."""
        load_flow = self._load_flow
        moving = np.abs(change.gate_kva) > 1e-6
        slope = change.gate_kva[moving]
        start = (self.flow.gate_kva - load_flow.centre_kva)[moving]
        slack = np.maximum(load_flow.limit_kva[moving] ** 2 - np.abs(start) ** 2, 0)
        outward, speed_sq = (start.conjugate() * slope).real, np.abs(slope) ** 2
        to_rating = (np.sqrt(outward**2 + speed_sq * slack) - outward) / speed_sq

        moving = np.abs(change.voltage_sq) > _NEGLIGIBLE
        limit_sq = np.where(change.voltage_sq > 0, load_flow.high_sq, load_flow.low_sq)
        to_voltage = (limit_sq - self.flow.voltage_sq)[moving] / change.voltage_sq[moving]
        return max(min(to_rating.min(initial=np.inf), to_voltage.min(initial=np.inf)), 0.0)

    def _cut_back(self, breach: _Breach) -> bool:
        """Shed or curtail whatever helps the most for its price. False if nothing helps."""
        relief = (breach.sensitivity.nodes[self._unit_node].conjugate() * self._unit_kva).real
        helpful = np.flatnonzero((relief * self._share > _NEGLIGIBLE) & (self._unit_kw > 0))
        if not helpful.size:
            return False
        usd_per_relief = (self._grid.unit_usd_per_kwh * self._unit_kw)[helpful] / relief[helpful]
        # Load that suffers low voltage goes sooner, which spares a second cut for the voltage.
        sag_sq = (self._load_flow.low_sq - self.flow.voltage_sq)[self._unit_node[helpful]]
        discount = 1 + 10 * np.maximum(sag_sq, 0) + 1e-3 * sag_sq
        order = helpful[np.argsort(usd_per_relief / discount)]
        offered = relief[order] * self._share[order]
        taken = np.clip(breach.excess - (offered.cumsum() - offered), 0, offered)
        cut = np.zeros_like(self._share)
        cut[order] = taken / offered * self._share[order]
        self._share -= cut
        self.flow = self.flow.plus(self._load_flow.respond(-self._draw_kva(cut), self._no_output))
        return True

    def _draw_kva(self, shares: Floats) -> Complexes:
        draw_kva = np.zeros(self._load_flow.size + 1, complex)
        np.add.at(draw_kva, self._unit_node, shares * self._unit_kva)
        return draw_kva[:-1]
