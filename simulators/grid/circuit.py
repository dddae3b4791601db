"""The AC circuit of one switching state: voltages and flows for given injections."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from pandapower.pypower.idx_brch import BR_STATUS, F_BUS, T_BUS
from scipy import sparse
from scipy.sparse.linalg import splu

from scenarios.network import Network
from scenarios.profiles import Floats
from scenarios.topology import Damage, conducting_graph, cuts_end
from simulators.grid.forest import Complexes, Forest
from simulators.grid.newton import Newton
from simulators.grid.sections import BASE_KVA, base_a, base_ohm, is_coupler, sections_of
from simulators.state import Flags, Indices

_SWEEPS = 60
_SWEEP_TOLERANCE_PU = 1e-11


@dataclass(frozen=True, eq=False)
class Flows:
    """Arrays follow the network's buses or branches, and hold 0 where those are dead."""

    vm_pu: Floats
    fed_kva: Complexes
    """What each bus receives from upstream, for itself and all that it feeds."""
    shunt_kw: Floats
    current_a: Floats
    loss_kw: Floats


class Wiring:
    """What all the circuits of a network have in common."""

    def __init__(self, network: Network) -> None:
        index, branches = network.bus_index, network.branches
        self.network = network
        self.sections = sections_of(network)
        ends = [(index[branch.from_bus], index[branch.to_bus]) for branch in branches]
        self.ends: Indices = np.array(ends, dtype=np.intp).reshape(-1, 2)
        self.is_coupler = np.array([is_coupler(branch) for branch in branches], dtype=bool)

        vn_kv = [network.buses[end].vn_kv for _, end in ends]
        self.base_a = np.array([base_a(kv) for kv in vn_kv])
        self.ratio = np.array([branch.ratio for branch in branches])
        self.rating_a = np.array([branch.rating_a for branch in branches])
        series_ohm = np.array([complex(branch.r_ohm, branch.x_ohm) for branch in branches])
        self.series_pu = series_ohm / [base_ohm(kv) for kv in vn_kv]

        self.shunt_kva = np.zeros(len(network.buses), dtype=complex)
        for shunt in network.shunts:
            self.shunt_kva[index[shunt.bus]] += complex(shunt.p_kw, shunt.q_kvar)

        # A controller tends to come back to switching states that it has tried.
        self.graph = lru_cache(maxsize=16)(lambda *state: conducting_graph(network, *state))
        self.circuit = lru_cache(maxsize=16)(lambda *state: Circuit(self, *state))

    def joined(self, open_switches: frozenset[str], damage: Damage) -> Flags:
        """Whether each branch is joined to its bus, at its from end and at its to end."""
        network = self.network
        joined = np.ones(self.ends.shape, dtype=bool)
        joined[[network.branch_index[name] for name in damage.branches]] = False
        for switch in (network.switch_by_name[name] for name in open_switches):
            kept = [not cuts_end([switch], end) for end in ("from", "to")]
            joined[network.branch_index[switch.branch]] &= kept
        return joined


@lru_cache(maxsize=4)
def wiring_of(network: Network) -> Wiring:
    return Wiring(network)


class Circuit:
    """Live buses become nodes: one for all that couplers join, one more at each loose end."""

    def __init__(
        self, wiring: Wiring, open_switches: frozenset[str], damage: Damage, roots: tuple[str, ...]
    ) -> None:
        self.wiring = wiring
        self.open_switches, self.damage = open_switches, damage
        self.forest = forest = Forest(wiring.network, wiring.graph(open_switches, damage), roots)
        joined = wiring.joined(open_switches, damage)
        self.closed: Flags = joined[:, 0] & joined[:, 1]

        # Every state solved on this circuit shares these two, in this run and in later ones.
        self.closed.flags.writeable = forest.live.flags.writeable = False

        self._fed = np.flatnonzero(forest.feeder >= 0)
        self._coupled = self._fed[wiring.is_coupler[forest.feeder[self._fed]]]
        self._number_nodes(joined & forest.live[wiring.ends])
        self._slacks = self._node[forest.roots]
        self.at_source: Flags = np.isin(self._node, self._slacks)
        """The buses whose voltage a source holds."""
        if roots:
            self._build_matrices()

    @cached_property
    def feeder_pu(self) -> Complexes:
        """The series impedance of the branch that feeds each bus."""
        return np.append(self.wiring.series_pu, 0)[self.forest.feeder]

    @cached_property
    def distance_pu(self) -> Floats:
        """The resistance between each bus and its source."""
        return self.forest.sum_above(self.feeder_pu).real

    def _number_nodes(self, charged_ends: Flags) -> None:
        wiring, forest = self.wiring, self.forest
        own = np.setdiff1d(forest.order, self._coupled)
        self._node = np.full(len(forest.live), -1)
        self._node[own] = np.arange(len(own))
        for bus in self._coupled[np.argsort(forest.depth[self._coupled])]:
            self._node[bus] = self._node[forest.parent[bus]]

        # A branch's loss is drawn at the bus that feeds or charges it.
        self._charged = charged_ends.any(axis=1) & ~wiring.is_coupler
        self._upstream = np.where(charged_ends[:, 0], wiring.ends[:, 0], wiring.ends[:, 1])
        self._upstream[forest.feeder[self._fed]] = forest.parent[self._fed]

        loose = self._charged[:, None] & ~charged_ends
        self._end_nodes = self._node[wiring.ends]
        self._end_nodes[loose] = len(own) + np.arange(loose.sum())
        hung_on = np.concatenate([own, self._upstream[loose.any(axis=1)]])
        self._island_of_node = forest.island[hung_on]

    def _build_matrices(self) -> None:
        sections = self.wiring.sections
        used = self._charged[sections.branch]
        branch, side = sections.branch[used], sections.reversed[used].astype(np.intp)
        matrix = sections.matrix[used]
        matrix[:, F_BUS] = self._end_nodes[branch, side]
        matrix[:, T_BUS] = self._end_nodes[branch, 1 - side]
        matrix[:, BR_STATUS] = 1
        self._newton = Newton(matrix, self._at_nodes(self.wiring.shunt_kva), self._slacks)
        self._section_ends = (branch, side), (branch, 1 - side)

        # With the identity in the slacks' rows, one solve turns currents into voltages.
        y = self._newton.y_nodes.tocoo()
        kept = ~np.isin(y.row, self._slacks)
        values = np.concatenate([y.data[kept], np.ones(len(self._slacks))])
        places = [np.concatenate([index[kept], self._slacks]) for index in (y.row, y.col)]
        self._factors = splu(sparse.csc_matrix((values, places), shape=y.shape, dtype=complex))

    def _at_nodes(self, power_kva: Complexes) -> Complexes:
        live = self.forest.order
        power_pu = np.zeros(len(self._island_of_node), dtype=complex)
        np.add.at(power_pu, self._node[live], power_kva[live] / BASE_KVA)
        return power_pu

    def _sweep(self, current_pu: Complexes, source_pu: Complexes | Floats) -> Complexes:
        current_pu[self._slacks] = source_pu
        return self._factors.solve(current_pu)

    def unloaded(self, source_pu: Floats) -> Complexes:
        """Each node's voltage with nothing injected, so with every tap and phase shift in it."""
        nothing = np.zeros(len(self._island_of_node), dtype=complex)
        return self._sweep(nothing, source_pu) if len(nothing) else nothing

    def estimate(self, injection_kva: Complexes, start_pu: Complexes) -> tuple[Complexes, Flags]:
        """Node voltages by fixed-point sweeps, and whether they settled in each island.

        A sweep costs a hundredth of a Newton step, so protection searches with these.
        """
        settled = np.ones(len(self._slacks), dtype=bool)
        if not len(settled):
            return start_pu, settled
        power_pu, source_pu = self._at_nodes(injection_kva), start_pu[self._slacks]
        voltage_pu = start_pu
        with np.errstate(all="ignore"):
            for _ in range(_SWEEPS):
                last_pu = voltage_pu
                voltage_pu = self._sweep(np.conj(power_pu / last_pu), source_pu)
                at_rest = np.abs(voltage_pu - last_pu) < _SWEEP_TOLERANCE_PU
                if at_rest.all():
                    break
        settled[self._island_of_node[~at_rest]] = False
        return np.where(settled[self._island_of_node], voltage_pu, start_pu), settled

    def linear_vm_pu(self, injection_kva: Complexes, unloaded_pu: Complexes) -> Floats:
        """Bus voltages to first order, which exist even where the true ones have collapsed."""
        current_pu = np.conj(self._at_nodes(injection_kva) / unloaded_pu)
        voltage_pu = self._sweep(current_pu, unloaded_pu[self._slacks])
        return self._at_buses((voltage_pu * np.conj(unloaded_pu)).real / np.abs(unloaded_pu))

    def solve(self, injection_kva: Complexes, guess_pu: Complexes) -> Complexes:
        """Node voltages by pandapower's Newton-Raphson. Raises `NotConverged`."""
        if not len(guess_pu):
            return guess_pu
        return self._newton.solve(self._at_nodes(injection_kva), guess_pu)

    def _at_buses(self, of_nodes: Floats) -> Floats:
        return np.append(of_nodes, 0.0)[self._node]

    def flows(self, injection_kva: Complexes, voltage_pu: Complexes) -> Flows:
        wiring, forest = self.wiring, self.forest
        end_pu = np.zeros(wiring.ends.shape, dtype=complex)
        loss_kva = np.zeros(len(end_pu), dtype=complex)
        if len(voltage_pu):
            np.add.at(end_pu, self._section_ends[0], self._newton.y_from @ voltage_pu)
            np.add.at(end_pu, self._section_ends[1], self._newton.y_to @ voltage_pu)
            loss_kva = (voltage_pu[self._end_nodes] * np.conj(end_pu)).sum(axis=1) * BASE_KVA

        vm_pu = self._at_buses(np.abs(voltage_pu))
        shunt_kva = wiring.shunt_kva * vm_pu**2
        drawn_kva = shunt_kva - injection_kva
        np.add.at(drawn_kva, self._upstream, loss_kva)
        fed_kva = forest.sum_below(drawn_kva)

        current_pu = np.maximum(np.abs(end_pu[:, 0]) * wiring.ratio, np.abs(end_pu[:, 1]))
        coupled = self._coupled
        current_pu[forest.feeder[coupled]] = np.abs(fed_kva[coupled]) / vm_pu[coupled] / BASE_KVA
        return Flows(vm_pu, fed_kva, shunt_kva.real, current_pu * wiring.base_a, loss_kva.real)
