"""What a fault takes out, and what stays connected."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scenarios.arrays import Bools
from scenarios.graph.islands import Graph, Islands
from scenarios.graph.trees import Trees
from scenarios.model.events import Fault
from scenarios.model.network import Network, Switch

Isolation = Literal["element", "zone", "switched"]


@dataclass(frozen=True)
class Damage:
    """Buses and branches that are out of use. Every branch at a lost bus is lost too."""

    buses: frozenset[str] = frozenset()
    """The names of the lost buses."""
    branches: frozenset[str] = frozenset()
    """The names of the lost branches."""


def isolate(network: Network, faults: Iterable[Fault], isolation: Isolation = "element") -> Damage:
    """What the faults take out: just their elements, or all up to the nearest switches."""
    faulted = tuple(faults)
    buses = {fault.element for fault in faulted if fault.kind == "bus"}
    branches = {fault.element for fault in faulted if fault.kind == "branch"}
    if isolation != "element":
        buses |= _buses_in_zones(network, buses, branches)
    branches.update(
        branch.name for branch in network.branches if {branch.from_bus, branch.to_bus} & buses
    )
    return Damage(frozenset(buses), frozenset(branches))


def _buses_in_zones(network: Network, buses: set[str], branches: set[str]) -> frozenset[str]:
    """The buses that no switch parts from any of these buses and branches."""
    faulted = set(buses)
    for name in branches:
        branch = network.branches[network.branch_index[name]]
        ends = (("from", branch.from_bus), ("to", branch.to_bus))
        switches = network.switches_on.get(name, ())
        faulted.update(bus for end, bus in ends if not opens_end(switches, end))
    unswitched = conducting(network, network.switch_by_name, Damage())
    zones = bus_graph(network).islands(unswitched, [network.bus_index[bus] for bus in faulted])
    return bus_names(network, zones.fed())


def opens_end(switches: Iterable[Switch], end: str) -> bool:
    """Whether any of a branch's switches parts it from the bus at `end` ("from" or "to")."""
    return any(switch.end in (end, "both") for switch in switches)


def isolating_switches(network: Network, damage: Damage) -> frozenset[str]:
    """The switches on lost branches. Isolation opens them, at once and for free."""
    return frozenset(each.name for each in network.switches if each.branch in damage.branches)


def bus_graph(network: Network) -> Graph:
    """The buses as nodes and all branches as edges, both numbered in the network's order."""
    index = network.bus_index
    ends = ((index[branch.from_bus], index[branch.to_bus]) for branch in network.branches)
    return Graph.from_pairs(len(network.buses), ends)


def bus_names(network: Network, marked: Bools) -> frozenset[str]:
    """The names of the marked buses."""
    return frozenset(network.buses[bus].name for bus in np.flatnonzero(marked).tolist())


def substation_buses(network: Network, damage: Damage) -> list[int]:
    """The numbers of the sound buses that have a substation."""
    buses = (each.bus for each in network.substations if each.bus not in damage.buses)
    return [network.bus_index[bus] for bus in dict.fromkeys(buses)]


def conducting(network: Network, open_switches: Collection[str], damage: Damage) -> Bools:
    """Marks the branches that are sound and have no open switch."""
    idle = {network.switch_by_name[name].branch for name in open_switches} | damage.branches
    return np.array([branch.name not in idle for branch in network.branches], dtype=bool)


def bus_islands(network: Network, open_switches: Collection[str], damage: Damage) -> Islands:
    """The islands of buses, with the sound substations as their sources."""
    closed = conducting(network, open_switches, damage)
    return bus_graph(network).islands(closed, substation_buses(network, damage))


def normal_trees(network: Network) -> Trees:
    """Who feeds whom in the normal state, from the substations down."""
    closed = conducting(network, network.normally_open, Damage())
    return Trees(bus_graph(network), closed, substation_buses(network, Damage()))


def substation_fed_buses(
    network: Network, open_switches: Collection[str], damage: Damage
) -> frozenset[str]:
    """The buses that conducting branches join to a sound substation."""
    return bus_names(network, bus_islands(network, open_switches, damage).fed())


def outage_area(network: Network, damage: Damage, opened: Iterable[str] = ()) -> frozenset[str]:
    """The buses that the damage cuts off, with the switches that it has `opened` and no others."""
    normally_fed = substation_fed_buses(network, network.normally_open, Damage())
    return normally_fed - substation_fed_buses(network, network.normally_open.union(opened), damage)


def reconnection_order(network: Network, repaired: Collection[str]) -> list[str]:
    """Order repaired branches, nearest their substation first. If not all can return, those do."""
    if len(repaired) < 2:
        return list(repaired)
    trees = normal_trees(network)
    depth = np.append(trees.depth, 0)[trees.place]
    remoteness = depth[trees.graph.start] + depth[trees.graph.end]
    return sorted(repaired, key=lambda name: (remoteness[network.branch_index[name]], name))
