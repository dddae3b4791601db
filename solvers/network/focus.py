"""The feeders round an outage, to which a search on a large grid keeps."""

import math
from itertools import chain, combinations, repeat

import numpy as np

from scenarios.arrays import Bools, Ints
from scenarios.graph.islands import FED
from scenarios.model.breakers import feeder_heads
from scenarios.model.case import Case
from scenarios.model.damage import Damage, bus_graph, bus_islands, conducting, substation_buses
from scenarios.model.network import Network
from solvers.network.situation import Situation
from solvers.network.virtual_switches import switches_and_loads

_FEW_SWITCHES = 150
"""With no more than these, the focus is widened whether the outage needs it or not."""
_MOST_FOR_RELIEF = 450
"""Up to these, it takes in the feeders that could relieve the outage's own neighbours."""


def buses_in_focus(
    case: Case, situation: Situation, to_move: frozenset[str] = frozenset()
) -> Bools:
    """Mark the buses of the disturbed feeders, of those tied to them, and of the substations.

    `to_move` names further switches that must be in focus.
    """
    network, graph = case.network, bus_graph(case.network)
    if len(network.switches) <= _FEW_SWITCHES:
        return np.ones(graph.node_count, dtype=bool)
    feeder = _feeder_of_each_bus(network)
    ends = feeder[np.hstack((np.stack((graph.start, graph.end)), _link_ends(case)))]
    switched = [network.branch_index[switch.branch] for switch in network.switches]
    feeder_of_switch = ends[:, switched].max(axis=0)

    chosen = np.setdiff1d(feeder[_disturbed(case, situation, to_move)], [FED])
    for most_switches in chain((math.inf, _MOST_FOR_RELIEF), repeat(_FEW_SWITCHES)):
        tied = ends[:, np.isin(ends, chosen).any(axis=0)]
        wider = np.setdiff1d(np.union1d(chosen, tied), [FED])
        if len(wider) == len(chosen) or np.isin(feeder_of_switch, wider).sum() > most_switches:
            break
        chosen = wider
    return np.isin(feeder, [*chosen, FED])


def _feeder_of_each_bus(network: Network) -> Ints:
    """A label for each feeder of the normal state. The substations' busbars have `FED`."""
    inside = conducting(network, network.normally_open, Damage())
    inside[[network.branch_index[name] for name in feeder_heads(network)]] = False
    return bus_graph(network).islands(inside, substation_buses(network, Damage())).labels()


def _link_ends(case: Case) -> Ints:
    """Two rows of buses, with a column for each pair of terminals that a DC link joins."""
    index = case.network.bus_index
    pairs = [pair for link in case.dc_links for pair in combinations(link.terminals, 2)]
    return np.array([(index[one], index[other]) for one, other in pairs], np.intp).reshape(-1, 2).T


def _disturbed(case: Case, situation: Situation, to_move: frozenset[str]) -> Ints:
    """The buses that are cut off or have been, and those beside a fault or a displaced switch."""
    network = case.network
    opened, loads_off = switches_and_loads(situation.open_switches)
    moving, loads_moving = switches_and_loads({*situation.due_s, *to_move})
    displaced = (opened ^ network.normally_open) | moving
    names = situation.damage.branches.union(network.switch_by_name[x].branch for x in displaced)
    branches = (network.branches[network.branch_index[name]] for name in names)
    loads = loads_off.union(loads_moving, situation.interruptions)
    buses = [
        *(bus for branch in branches for bus in (branch.from_bus, branch.to_bus)),
        *(load.bus for load in network.loads if load.name in loads),
    ]
    cut_off = np.flatnonzero(~bus_islands(network, opened, situation.damage).fed())
    return np.append(cut_off, [network.bus_index[bus] for bus in buses]).astype(np.intp)
