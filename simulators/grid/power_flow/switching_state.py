"""Which branches conduct and who feeds whom, whatever plant works out the flows."""

from functools import cached_property, lru_cache, partial

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.model.damage import Damage, bus_graph, opens_end
from scenarios.model.network import Branch, Network
from simulators.grid.power_flow.forest import ConductingGraph, Forest
from simulators.grid.power_flow.per_unit import base_a, base_ohm


def is_coupler(branch: Branch) -> bool:
    """Say whether the branch, while it conducts, makes one node of its two buses."""
    parts = (branch.r_ohm, branch.x_ohm, branch.from_shunt_siemens, branch.to_shunt_siemens)
    return not any(parts) and branch.ratio == 1


class IndexedNetwork:
    """A network's branches as arrays, which all its switching states share."""

    def __init__(self, network: Network) -> None:
        wiring, branches = bus_graph(network), network.branches
        self.network = network
        self.ends: Ints = np.column_stack([wiring.start, wiring.end])
        self.is_coupler = np.array([is_coupler(branch) for branch in branches], dtype=bool)

        vn_kv = [network.buses[end].vn_kv for _, end in wiring.ends]
        self.base_a = np.array([base_a(kv) for kv in vn_kv])
        self.ratio = np.array([branch.ratio for branch in branches])
        self.rating_a = np.array([branch.rating_a for branch in branches])
        series_ohm = np.array([complex(branch.r_ohm, branch.x_ohm) for branch in branches])
        self.series_pu = series_ohm / [base_ohm(kv) for kv in vn_kv]

        # A controller tends to come back to switching states that it has tried.
        self.graph = lru_cache(maxsize=16)(partial(ConductingGraph, network, wiring))
        self.switched = lru_cache(maxsize=16)(lambda *state: SwitchingState(self, *state))


@lru_cache(maxsize=4)
def indexed(network: Network) -> IndexedNetwork:
    """Index a network, once for all the runs of a batch."""
    return IndexedNetwork(network)


class SwitchingState:
    """The network with some switches open, and a source at each of the buses `roots`."""

    def __init__(
        self,
        grid: IndexedNetwork,
        open_switches: frozenset[str],
        damage: Damage,
        roots: tuple[str, ...],
    ) -> None:
        network = grid.network
        self.grid, self.open_switches, self.damage = grid, open_switches, damage
        self.forest = Forest(network, grid.graph(open_switches, damage), roots)

        self.joined: Bools = np.ones(grid.ends.shape, dtype=bool)
        """Whether each branch is joined to its bus, at its from end and at its to end."""
        self.joined[[network.branch_index[name] for name in damage.branches]] = False
        for switch in (network.switch_by_name[name] for name in open_switches):
            kept = [not opens_end([switch], end) for end in ("from", "to")]
            self.joined[network.branch_index[switch.branch]] &= kept
        self.closed: Bools = self.joined[:, 0] & self.joined[:, 1]

        # Every state solved on this one shares these two, in this run and in later ones.
        self.closed.flags.writeable = self.forest.live.flags.writeable = False

    @cached_property
    def at_source(self) -> Bools:
        """The buses whose voltage a source holds, directly or through couplers."""
        has_drop = np.append(~self.grid.is_coupler, False)[self.forest.feeder]
        return self.forest.live & (self.forest.sum_above(has_drop.astype(complex)) == 0)

    @cached_property
    def feeder_pu(self) -> Complexes:
        """The series impedance of the branch that feeds each bus."""
        return np.append(self.grid.series_pu, 0)[self.forest.feeder]

    @cached_property
    def distance_pu(self) -> Floats:
        """The resistance between each bus and its source."""
        return self.forest.sum_above(self.feeder_pu).real
