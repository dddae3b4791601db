"""The AC power flow of a radial network's normal state, quick enough for every loading.

The simulated grid's own power flow would have to load pandapower and build a model first.
"""

import math
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Complexes, Floats
from scenarios.model.damage import normal_trees, opens_end
from scenarios.model.network import Network

_MOST_SWEEPS = 200
_SETTLED_PU = 1e-8


class NormalState(NamedTuple):
    vm_pu: Floats
    """Of each bus. NaN where no substation feeds it."""
    current_a: Floats
    """Of each branch that conducts."""


class NormalFlow:
    """A backward-forward sweep, in per unit of 1 kVA and referred to the substations' side."""

    def __init__(self, network: Network) -> None:
        self._network, self._trees = network, (trees := normal_trees(network))
        self._fed = fed = np.flatnonzero(~trees.is_root)
        branches = [network.branches[at] for at in trees.edge[fed]]
        is_forward = trees.graph.end[trees.edge[fed]] == trees.node[fed]
        log_step = np.zeros(trees.size)
        log_step[fed] = np.where(is_forward, -1, 1) * np.log([each.ratio for each in branches])
        self._scale = np.exp(trees.sum_along(log_step))

        to_place = np.where(is_forward, fed, trees.parent[fed])
        vn_kv = np.array([bus.vn_kv for bus in network.buses])[trees.node]
        base_kv = vn_kv * self._scale
        base_ohm = 1000 * base_kv[to_place] ** 2
        self._base_a = 1 / (math.sqrt(3) * base_kv[to_place])
        self._impedance = np.zeros(trees.size, complex)
        self._impedance[fed] = [complex(each.r_ohm, each.x_ohm) for each in branches] / base_ohm
        at_from = [each.from_shunt_siemens for each in branches] * base_ohm
        at_to = [each.to_shunt_siemens for each in branches] * base_ohm
        self._upper_shunt = np.where(is_forward, at_from, at_to)
        self._lower_shunt = np.where(is_forward, at_to, at_from)
        self._shunt = _bus_shunts(network)[trees.node] * self._scale**2
        np.add.at(self._shunt, trees.parent[fed], self._upper_shunt)
        self._shunt[fed] += self._lower_shunt

        held_pu = np.zeros(len(network.buses), complex)
        for substation in network.substations:
            held_pu[network.bus_index[substation.bus]] = substation.voltage_pu
        self._source_pu = held_pu[trees.node[trees.root]]

    def solve(self, drawn_kva: Complexes) -> NormalState | None:
        """Find the state with this power drawn at each bus. None means that there is none."""
        trees, voltage = self._trees, self._source_pu
        for _ in range(_MOST_SWEEPS):
            with np.errstate(all="ignore"):
                drawn = (drawn_kva[trees.node] / voltage).conjugate() + self._shunt * voltage
                current = trees.sum_below(drawn)
                last = voltage
                voltage = self._source_pu - trees.sum_along(self._impedance * current)
                if np.abs(voltage - last).max(initial=0) < _SETTLED_PU:
                    return self._state(voltage, current)
        return None

    def _state(self, voltage: Complexes, series: Complexes) -> NormalState:
        trees, fed = self._trees, self._fed
        upper = series[fed] + self._upper_shunt * voltage[trees.parent[fed]]
        lower = series[fed] - self._lower_shunt * voltage[fed]
        vm_pu = np.full(len(self._network.buses), np.nan)
        vm_pu[trees.node] = np.abs(voltage) * self._scale
        current_a = np.zeros(len(self._network.branches))
        current_a[trees.edge[fed]] = np.maximum(np.abs(upper), np.abs(lower)) * self._base_a
        return NormalState(vm_pu, current_a)


def _bus_shunts(network: Network) -> Complexes:
    """Sum each bus's shunt admittances, with the cables that are open at their far end only."""
    index, admittance = network.bus_index, np.zeros(len(network.buses), complex)
    for shunt in network.shunts:
        admittance[index[shunt.bus]] += complex(shunt.p_kw, -shunt.q_kvar)
    for branch in network.branches:
        opened = [x for x in network.switches_on.get(branch.name, ()) if x.normally_open]
        for end, bus in (("from", branch.from_bus), ("to", branch.to_bus)) if opened else ():
            if not opens_end(opened, end):
                base_ohm = 1000 * network.buses[index[branch.to_bus]].vn_kv ** 2
                admittance[index[bus]] += (
                    branch.from_shunt_siemens + branch.to_shunt_siemens
                ) * base_ohm
    return admittance
