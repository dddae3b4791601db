"""A radial power flow that is linear while its losses are held, so that changes simply add up.

Buses are known by their places in the trees. The "carriers" are all that has a power limit: the
branch above each place, then each port. Impedances and voltages are referred to the source's side
of any transformer.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Complexes, Floats, Ints
from scenarios.graph.feeding import Feeding, Port

_LOWEST_VOLTAGE_SQ = 0.25
"""Losses are worked out at no less than this, so that a hopeless state stays finite."""
_AT_LIMIT_SQ = 2e-4


class LinearState(NamedTuple):
    """A state of the grid, or a change of one."""

    power_kva: Complexes
    """In each carrier: away from the source in a branch, and out of the DC link at a port."""
    voltage_sq: Floats

    def plus(self, change: "LinearState", times: float = 1.0) -> "LinearState":
        return LinearState(
            self.power_kva + times * change.power_kva, self.voltage_sq + times * change.voltage_sq
        )


class Sensitivity(NamedTuple):
    """How much a quantity grows with one more kW (real part) or kvar (imaginary part)."""

    places: Complexes
    """Drawn at each place."""
    ports: list[complex]
    """Sent out of each port, and made up by its link's balancing port."""


class LinearFlow:
    """Solves the states of one `Feeding`. It starts without series losses."""

    def __init__(self, feeding: Feeding) -> None:
        self.feeding, self.size = feeding, feeding.trees.size
        self._trees, self._links = feeding.trees, feeding.links
        self._set_branches()
        self._set_voltage_limits()
        self._set_ports()
        self._sags: dict[tuple[int, float], Sensitivity] = {}
        self.hold_losses(LinearState(np.zeros(len(self.centre_kva), complex), self._source_sq))

    def solve(self, draw_kva: Complexes) -> LinearState:
        """The state with these draws at the places, and every free port at rest."""
        power_kva, rise_sq = self._sweep(draw_kva + self._loss_kva, {}, self._link_loss_kw)
        return LinearState(power_kva, rise_sq + self._source_sq + self._loss_rise_sq)

    def respond(self, draw_kva: Complexes, port_kva: Mapping[int, complex]) -> LinearState:
        """What further draws, and outputs of free ports, change. The other ports follow."""
        return self._sweep(draw_kva, port_kva, [0.0] * len(self._links))

    def hold_losses(self, state: LinearState) -> None:
        """Take losses, and the power that each current limit allows, from this state."""
        voltage_sq = np.maximum(state.voltage_sq, _LOWEST_VOLTAGE_SQ)
        sending_sq = voltage_sq[self._trees.parent]
        current_sq = np.abs(state.power_kva[: self.size]) ** 2 / sending_sq
        self._loss_kva = self._impedance * current_sq + self._shunt_kva * voltage_sq
        self._loss_rise_sq = self._trees.sum_along(np.abs(self._impedance) ** 2 * current_sq)
        port_loss_kw = (self._port_loss * np.abs(state.power_kva[self.size :])).tolist()
        self._link_loss_kw = [sum(port_loss_kw[at] for at in link.ports) for link in self._links]
        self.loss_kw = float(self._loss_kva.real.sum() + sum(port_loss_kw))
        branch_limit_kva = self._rating_kva * np.sqrt(sending_sq)
        self.limit_kva = np.concatenate([branch_limit_kva, self._port_rating_kva])
        """A carrier's power must stay within this of `centre_kva`."""

    def choose_forming_voltages(self, state: LinearState) -> None:
        """Hold each formed island as high as its highest bus allows: that carries the most load.

        Stores that follow raise the voltage, so beside them room is kept on the side that needs it.
        """
        for link in self._links:
            for island in link.forming.values():
                rise_sq = (self.high_sq[island] - state.voltage_sq[island]).min()
                if self.feeding.has_followers(island):
                    fall_sq = (state.voltage_sq[island] - self.low_sq[island]).min()
                    rise_sq = _shared_rise_sq(rise_sq, fall_sq)
                wanted_sq = self._source_sq[island.start] + rise_sq
                self._source_sq[island] = max(wanted_sq, self.low_sq[island.start])

    def power_sensitivity(self, carrier: int, direction: complex) -> Sensitivity:
        """The sensitivity of a carrier's power, measured along a direction of length 1."""
        places, ports = np.zeros(self.size + 1, complex), [0j] * len(self._port_place)
        if carrier < self.size:
            places[self._trees.below(carrier)] = direction
        else:
            ports[carrier - self.size] = direction
        return self._through_links(places, ports)

    def sag_sensitivity(self, place: int, sign: float) -> Sensitivity:
        """The sensitivity of the fall in a place's squared voltage, or with -1 of its rise."""
        if (place, sign) not in self._sags:
            on_the_way = 2 * sign * self._impedance * self._trees.above(place)
            shared = np.zeros(self.size + 1, complex)
            shared.real[:-1] = self._trees.sum_along(on_the_way.real)
            shared.imag[:-1] = self._trees.sum_along(on_the_way.imag)
            self._sags[place, sign] = self._through_links(shared, [0j] * len(self._port_place))
        return self._sags[place, sign]

    def far_first(self, carriers: Ints) -> Ints:
        """These carriers, each before those that feed it."""
        if len(carriers) < 2:
            return carriers
        return carriers[np.lexsort(-self._distances[:, carriers])]

    def _sweep(
        self, draw_kva: Complexes, free_kva: Mapping[int, complex], link_loss_kw: list[float]
    ) -> LinearState:
        """Sum the powers up each tree and through the links, and the voltage drops back down."""
        net_kva = np.zeros(self.size + 1, complex)
        net_kva[:-1] = draw_kva
        port_kva = [0j] * len(self._port_place)
        for port, kva in free_kva.items():
            port_kva[port] = 1j * kva.imag if port in self._balancing else kva
            net_kva[self._port_place[port]] -= port_kva[port]
        for link, loss_kw in zip(self._links[::-1], link_loss_kw[::-1], strict=True):
            for port, island in link.forming.items():
                port_kva[port] = complex(net_kva[island].sum())
            taken_kw = sum(port_kva[link.ports.start : link.ports.stop]).real + loss_kw
            port_kva[link.balancing] -= taken_kw
            net_kva[self._port_place[link.balancing]] += taken_kw
        branch_kva = self._trees.sum_below(net_kva[:-1])
        rise_sq = self._trees.sum_along((self._rise_sq_per_kva * branch_kva).real)
        return LinearState(np.concatenate([branch_kva, port_kva]), rise_sq)

    def _through_links(self, places: Complexes, ports: list[complex]) -> Sensitivity:
        """Add what a formed island's load, or a port's output, does on the link's feeding side."""
        for link in self._links:
            feeding = (places.item(self._port_place[link.balancing]) - ports[link.balancing]).real
            for port in link.ports:
                ports[port] += feeding
            for port, island in link.forming.items():
                if ports[port]:
                    places[island] += ports[port]
        outputs = [0j] * len(ports)
        for port in self.free_ports:
            outputs[port] = ports[port] - places.item(self._port_place[port])
        return Sensitivity(places[:-1], outputs)

    def _set_branches(self) -> None:
        network, trees = self.feeding.network, self._trees
        fed = np.flatnonzero(~trees.is_root)
        branch = trees.edge[fed]
        is_forward = network.graph.end[branch] == trees.node[fed]
        start = np.where(is_forward, trees.parent[fed], fed)
        end = trees.parent[fed] + fed - start

        log_step = np.zeros(self.size)
        log_step[fed] = np.where(is_forward, -1, 1) * np.log(network.ratio[branch])
        self.scale = np.exp(trees.sum_along(log_step))
        """True voltage per referred voltage, at each place."""
        self._impedance, self._rating_kva = np.zeros(self.size, complex), np.full(self.size, np.inf)
        self._impedance[fed] = network.impedance[branch] / self.scale[end] ** 2
        self._rating_kva[fed] = network.rating_kva[branch] * self.scale[end]
        self._rise_sq_per_kva = -2 * self._impedance.conjugate()

        shunt_kva = network.bus_shunt_kva[trees.node]
        np.add.at(shunt_kva, start, network.start_shunt_kva[branch])
        np.add.at(shunt_kva, end, network.end_shunt_kva[branch])
        self._shunt_kva = shunt_kva * self.scale**2

    def _set_voltage_limits(self) -> None:
        network = self.feeding.network
        low_pu, high_pu = network.voltage_limits_pu
        self.low_sq, self.high_sq = (low_pu / self.scale) ** 2, (high_pu / self.scale) ** 2
        root_sq = self.high_sq.copy()
        for bus, voltage_pu in network.substation_pu.items():
            if (place := self._trees.place[bus]) < self.size:
                self.low_sq[place], self.high_sq[place], root_sq[place] = 0, np.inf, voltage_pu**2
        self._source_sq = root_sq[self._trees.root]
        for island in (each for link in self._links for each in link.forming.values()):
            if self.feeding.has_followers(island):
                self._source_sq[island] = (self.low_sq + self.high_sq)[island.start] / 2

    def _set_ports(self) -> None:
        ports, place = self.feeding.ports, self._trees.place
        self._port_place = [self.size if bus is None else int(place[bus]) for _, bus in ports]
        """Storage has the place after the last."""
        self._port_loss = np.array([0 if bus is None else link.loss for link, bus in ports])
        self._balancing = {link.balancing for link in self._links}
        self.free_ports = [
            at for link in self._links for at in link.ports if at not in link.forming
        ]
        """Those that form no island. Of a balancing one, only the reactive power is free."""
        centre_kva, self._port_rating_kva = np.array([*map(self._range, ports)]).reshape(-1, 2).T
        self.centre_kva = np.concatenate([np.zeros(self.size, complex), centre_kva])

    def _range(self, port: Port) -> tuple[float, float]:
        """The centre and the radius of the powers that a port can carry."""
        if port.bus is not None:
            return 0.0, port.link.rating_kva
        stored = self.feeding.storage[port.link.name]
        radius_kw = (stored.charge_kw + stored.discharge_kw) / 2
        return radius_kw - stored.discharge_kw, radius_kw

    @cached_property
    def _distances(self) -> Floats:
        """Each carrier's remoteness, depth and hops, as three rows."""
        ports = [(link, port) for link in self._links for port in link.ports]
        hops = np.append(self.feeding.hops, [link.hops for link, _ in ports])
        port_depths = [-1 if port in link.forming else -2 for link, port in ports]
        remoteness = np.append(self.feeding.network.remoteness[self._trees.node], 0)
        remoteness = np.append(remoteness[:-1], remoteness[self._port_place])
        return np.array([remoteness, np.append(self._trees.depth, port_depths), hops])


def _shared_rise_sq(above_sq: float, below_sq: float) -> float:
    """How far to raise an island with this room: away from a limit that binds, or to the middle."""
    if below_sq < _AT_LIMIT_SQ:
        return above_sq
    if above_sq < _AT_LIMIT_SQ:
        return min(above_sq, -below_sq / 2)
    return (above_sq - below_sq) / 2
