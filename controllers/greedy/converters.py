"""What SOPs and stores can do about a breach, before any load has to go."""

import math
from collections.abc import Iterator
from itertools import chain, permutations

import numpy as np

from scenarios.graph.breaches import NEGLIGIBLE, Breach, FlowLimit, Headroom
from scenarios.graph.linear_flow import LinearFlow, LinearState

Adjustment = dict[int, complex]
"""A change in the output of some ports."""
Effect = list[complex]
"""What a kW and a kvar from each port add to one limit."""

_LEAST_KVA = 0.5
# A forming store keeps this share of its load, so that a fall in load drives no power into it.
_LEFT_TO_FORMER = 0.1


class ConverterRemedies:
    """Adjusts the ports of one district that form no island."""

    def __init__(self, flow: LinearFlow) -> None:
        self._flow, ports = flow, flow.feeding.ports
        remoteness = flow.feeding.network.remoteness
        self._remoteness = [0.0 if bus is None else float(remoteness[bus]) for _, bus in ports]
        pairs = [
            pair
            for link in flow.feeding.links
            for pair in permutations([port for port in link.ports if port not in link.forming], 2)
        ]
        self._from_stores = [pair for pair in pairs if ports[pair[0]].bus is None]
        self._from_feeders = [pair for pair in pairs if ports[pair[0]].bus is not None]
        self._limit_kva: list[float] = flow.limit_kva[flow.size :].tolist()
        self._responses = np.zeros((2 * len(ports), 2 * len(flow.limit_kva) + flow.size))
        """What a kW, then a kvar, from each port changes, as real rows that are quick to add up."""
        self._responded: set[int] = set()

    def relieve(self, now: Headroom, breach: Breach) -> Headroom:
        """Relieve a breach by power from another feeder, then reactive power, then stores."""
        if not self._flow.free_ports:
            return now
        self._breach, self._effect = breach, breach.sensitivity.ports
        self._move_to(now)
        from_stores = self._transfers(self._effect, self._from_stores)
        for adjustment in chain(self._from_grid(self._effect), from_stores):
            if obstacle := self._apply(adjustment):
                self._apply_past(obstacle, adjustment)
            if self._excess < NEGLIGIBLE:
                break
        return self._now

    def spare_forming_stores(self, now: Headroom) -> Headroom:
        """Let followers take load off each store that holds an island, if they are cheaper."""
        feeding, size = self._flow.feeding, self._flow.size
        price = feeding.usd_per_kwh
        for former in (link.balancing for link in feeding.links if price[link.balancing]):
            least_kw = -_LEFT_TO_FORMER * now.state.power_kva[size + former].real
            cheaper = {port for port, _ in self._from_stores if price[port] < price[former]}
            for port in sorted(cheaper, key=lambda each: (price[each], each)):
                change = self._response({port: -1})
                wanted_kw = -now.state.power_kva[size + former].real - least_kw
                if min(least_kw, wanted_kw, change.power_kva[size + former].real) > NEGLIGIBLE:
                    now = now.after(change, min(wanted_kw, now.fits(change)[0]))
        return now

    def charge_batteries(self, now: Headroom) -> Headroom:
        """Charge the batteries that are not discharging, with whatever the grid can spare."""
        feeding = self._flow.feeding
        for link in feeding.links:
            converter, bus = feeding.ports[port := link.ports[-1]]
            has_room = bus is None and feeding.storage[converter.name].charge_kw > 0
            can_charge = link.from_grid and has_room
            if can_charge and now.state.power_kva[self._flow.size + port].real > -NEGLIGIBLE:
                change = self._response({port: 1})
                now = now.after(change, now.fits(change)[0])
        return now

    def _move_to(self, now: Headroom) -> None:
        self._now, self._excess = now, now.excess(self._breach.limit)
        self._offset_kva: list[complex] = now.offset_kva[self._flow.size :].tolist()

    def _apply(self, adjustment: Adjustment) -> FlowLimit | None:
        """Adjust as far as the breach needs and as it keeps helping, or say what was in the way."""
        gain = _gain(self._effect, adjustment)
        if gain < NEGLIGIBLE:
            return None
        change, wanted = self._response(adjustment), self._excess / gain
        kind, carrier = self._breach.limit
        if kind == "power":
            wanted = min(wanted, -(self._now.offset_kva[carrier] / change.power_kva[carrier]).real)
        if wanted <= 0:
            return None
        possible, obstacle = self._now.fits(change)
        if possible > 0:
            self._move_to(self._now.after(change, min(wanted, possible)))
        return obstacle if possible < wanted else None

    def _apply_past(self, obstacle: FlowLimit, adjustment: Adjustment) -> None:
        """Go on adjusting, while a second adjustment eases the limit that was in the way."""
        if self._is_spent(adjustment):
            return
        effect = self._now.sensitivity(obstacle).ports
        harm = -_gain(effect, adjustment)
        for easing in self._from_grid(effect):
            # A little more than enough, because ratings are circles.
            if (times := 1.05 * harm / _gain(effect, easing)) > 0:
                ports = adjustment | easing
                both = {x: adjustment.get(x, 0) + times * easing.get(x, 0) for x in ports}
                if not self._is_spent(both):
                    self._apply(both)

    def _from_grid(self, effect: Effect) -> Iterator[Adjustment]:
        """The adjustments that need no stored energy: transfers, then reactive power."""
        yield from self._transfers(effect, self._from_feeders)
        gains = [(abs(effect[port].imag), port, port) for port in self._flow.free_ports]
        for _, port, _ in self._best_first(gains):
            adjustment = {port: -1j * math.copysign(self._limit_kva[port], effect[port].imag)}
            if not self._is_spent(adjustment):
                yield adjustment

    def _transfers(self, effect: Effect, pairs: list[tuple[int, int]]) -> Iterator[Adjustment]:
        """Take each receiving port towards its full rating, at the power factor that helps most."""
        gains = [((effect[one] - effect[other]).real, one, other) for one, other in pairs]
        for _, sender, receiver in self._best_first(gains):
            best = effect[sender].real - effect[receiver]
            kva = self._limit_kva[receiver] * best / abs(best) - self._offset_kva[receiver]
            adjustment = {sender: complex(-kva.real), receiver: kva}
            if _gain(effect, adjustment) > NEGLIGIBLE and not self._is_spent(adjustment):
                yield adjustment

    def _best_first(self, gains: list[tuple[float, int, int]]) -> list[tuple[float, int, int]]:
        """Keep the (gain, port, port) that help: the cheapest, most effective, most remote."""
        helpful, far = [each for each in gains if each[0] > NEGLIGIBLE], self._remoteness
        if len(helpful) > 1:
            price = self._flow.feeding.usd_per_kwh
            helpful.sort(
                key=lambda x: (-price[x[1]], round(math.log(x[0]), 6), far[x[1]], far[x[2]]),
                reverse=True,
            )
        return helpful

    def _is_spent(self, adjustment: Adjustment) -> bool:
        """Whether the ports' own ratings rule an adjustment out, which spares most a power flow."""
        size_kva = max(map(abs, adjustment.values()))
        if size_kva < _LEAST_KVA:
            return True
        for port, kva in adjustment.items():
            offset_kva = self._offset_kva[port]
            nudged_kva = abs(offset_kva + kva * _LEAST_KVA / size_kva) - NEGLIGIBLE
            if nudged_kva > self._limit_kva[port] and nudged_kva > abs(offset_kva):
                return True
        return False

    def _response(self, adjustment: Adjustment) -> LinearState:
        output_kva, places = np.zeros(len(self._limit_kva), complex), self._flow.size
        for port, kva in adjustment.items():
            output_kva[port] = kva
            if port not in self._responded:
                self._work_out_responses(port)
        total = output_kva.view(float).dot(self._responses)
        return LinearState(total[:-places].view(complex), total[-places:])

    def _work_out_responses(self, port: int) -> None:
        self._responded.add(port)
        for row, unit in enumerate((1, 1j), start=2 * port):
            change = self._flow.respond(np.zeros(self._flow.size, complex), {port: unit})
            self._responses[row] = np.concatenate([change.power_kva.view(float), change.voltage_sq])


def _gain(effect: Effect, adjustment: Adjustment) -> float:
    """By how much an adjustment lowers the excess at a limit."""
    gain = 0.0
    for port, kva in adjustment.items():
        gain -= (effect[port].conjugate() * kva).real
    return gain
