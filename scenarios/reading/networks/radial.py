"""The rule that makes a study's normal state radial.

1. Closed circuits in parallel between the same two buses become one equivalent branch.
2. While a loop or a path between substations is left, the switch on it that carries the least
   current is opened. Where no such branch has a switch, the least loaded one is given one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from scenarios.graph.trees import edges_on_loops
from scenarios.model.damage import Damage, bus_graph, bus_islands, conducting, substation_buses
from scenarios.model.network import Branch, Network, Switch
from scenarios.reading.networks.parts import switch_for
from scenarios.reading.text.problems import Problems, listing

_LEAST_IMPEDANCE_PU = 1e-7


Equip = Callable[[Switch], Switch]


def made_radial(network: Network, problems: Problems, equip: Equip | None = None) -> Network:
    """Apply the rule. `equip` gives any switch that has to be added its kind and time."""
    network = _with_parallels_merged(network, problems)
    while looped := _branches_on_loops(network):
        currents = _currents_pu(network)
        switched = [name for name in looped if name in network.switches_on]
        # Rounded, so that of branches in series the choice does not hang on the order of rows.
        weakest = min(switched or looped, key=lambda name: (round(currents[name], 6), name))
        network = _opened(network, weakest, equip, problems)
    return network


def is_radial(network: Network) -> bool:
    """Whether the normal state has no loop, and no path between substations."""
    return bus_islands(network, network.normally_open, Damage()).is_radial


def _opened(network: Network, branch: str, equip: Equip | None, problems: Problems) -> Network:
    existing = min(network.switches_on.get(branch, ()), key=lambda each: each.name, default=None)
    if existing:
        switch = replace(existing, normally_open=True)
        switches = tuple(switch if each is existing else each for each in network.switches)
    else:
        switch = switch_for(branch, normally_open=True)
        switch = equip(switch) if equip else switch
        switches = (*network.switches, switch)
    problems.warn(
        f"The normal state has a closed loop, which a study cannot have. It is opened where it "
        f"carries least current: at {'' if existing else 'a new '}switch '{switch.name}' on branch "
        f"'{branch}'. To choose another place, set normally_open under switches."
    )
    return replace(network, switches=switches)


def _branches_on_loops(network: Network) -> list[str]:
    closed = conducting(network, network.normally_open, Damage())
    on_loop = edges_on_loops(bus_graph(network), closed, substation_buses(network, Damage()))
    return [branch.name for branch in compress(network.branches, on_loop)]


def _currents_pu(network: Network) -> dict[str, float]:
    """Branch currents in the meshed state, with loads as fixed currents at nominal voltage."""
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import spsolve

    index, closed = network.bus_index, _closed_branches(network)
    impedances = np.array(
        [complex(b.r_ohm, b.x_ohm) / network.buses[index[b.to_bus]].vn_kv ** 2 for b in closed]
    )
    admittances = 1 / np.where(
        abs(impedances) < _LEAST_IMPEDANCE_PU, _LEAST_IMPEDANCE_PU, impedances
    )
    ends = [index[bus] for branch in closed for bus in (branch.from_bus, branch.to_bus)]
    incidence = coo_array(
        (np.tile([1.0, -1.0], len(closed)), (np.repeat(range(len(closed)), 2), ends)),
        shape=(len(closed), len(index)),
    )
    drawn = np.zeros(len(index), dtype=complex)
    for load in network.loads:
        drawn[index[load.bus]] += complex(load.p_kw, -load.q_kvar) / 1000
    # Substations hold their buses. A slight leak everywhere else keeps unfed islands solvable.
    grounding = np.full(len(index), 1e-6)
    grounding[[index[substation.bus] for substation in network.substations]] = 1e9
    matrix = incidence.T @ diags_array(admittances) @ incidence + diags_array(grounding)
    currents = abs(admittances * (incidence @ spsolve(matrix.tocsc(), drawn)))
    return {branch.name: float(current) for branch, current in zip(closed, currents, strict=True)}


def _closed_branches(network: Network) -> list[Branch]:
    return list(compress(network.branches, conducting(network, network.normally_open, Damage())))


def _with_parallels_merged(network: Network, problems: Problems) -> Network:
    groups: dict[object, list[Branch]] = {}
    for branch in _closed_branches(network):
        if branch.r_ohm or branch.x_ohm:
            ends = (branch.from_bus, branch.to_bus)
            sides = frozenset(ends) if branch.kind == "line" else ends
            groups.setdefault((sides, round(branch.ratio, 9), bool(branch.origins)), []).append(
                branch
            )
    for group in groups.values():
        if len(group) > 1:
            network = _merged(network, sorted(group, key=lambda branch: branch.name), problems)
    return network


def _merged(network: Network, circuits: Sequence[Branch], problems: Problems) -> Network:
    first, names = circuits[0], [circuit.name for circuit in circuits]
    switches = _ganged(network, circuits)
    lost = not switches and any(name in network.switches_on for name in names)
    problems.warn(
        f"The parallel circuits {listing(names)} count as one branch, '{first.name}'"
        + (", which has no switch because not all of them have one." if lost else "."),
        may_cause_errors=True,
    )
    branches = [equivalent_branch(circuits) if each is first else each for each in network.branches]
    return replace(
        network,
        branches=tuple(each for each in branches if each.name not in names[1:]),
        switches=(*(each for each in network.switches if each.branch not in names), *switches),
    )


def equivalent_branch(circuits: Sequence[Branch]) -> Branch:
    """One branch for parallel circuits, with the same voltages and losses.

    It reaches its rating when the first of the circuits does.
    """
    first = circuits[0]
    admittances = [1 / complex(each.r_ohm, each.x_ohm) for each in circuits]
    total = sum(admittances)
    shunts = [
        (each.from_shunt_siemens, each.to_shunt_siemens)[:: 1 if _aligned(each, first) else -1]
        for each in circuits
    ]
    shares = zip(circuits, admittances, strict=True)
    return replace(
        first,
        r_ohm=(1 / total).real,
        x_ohm=(1 / total).imag,
        rating_a=min((each.rating_a * abs(total / own) for each, own in shares), default=math.inf),
        from_shunt_siemens=sum(at_from for at_from, _ in shunts),
        to_shunt_siemens=sum(at_to for _, at_to in shunts),
        origins=tuple(origin for each in circuits for origin in each.origins),
    )


def _aligned(circuit: Branch, first: Branch) -> bool:
    return circuit.from_bus == first.from_bus


def _ganged(network: Network, circuits: Sequence[Branch]) -> list[Switch]:
    """A switch for each end at which every circuit has one, or else one for all their switches."""
    first = circuits[0]
    on_each = [network.switches_on.get(circuit.name, ()) for circuit in circuits]
    if not all(on_each):
        return []
    gangs = []
    for lead in on_each[0]:
        opposite = {"from": "to", "to": "from", "both": "both"}[lead.end]
        gang = [
            switch
            for circuit, switches in zip(circuits, on_each, strict=True)
            for switch in switches
            if switch.end == (lead.end if _aligned(circuit, first) else opposite)
        ]
        if len({switch.branch for switch in gang}) == len(circuits):
            gangs.append((lead, gang))
    everything = [switch for switches in on_each for switch in switches]
    return [
        replace(
            lead,
            operating_s=max(switch.operating_s for switch in gang),
            trips=any(switch.trips for switch in gang),
            origins=tuple(origin for switch in gang for origin in switch.origins),
        )
        for lead, gang in gangs or [(replace(on_each[0][0], end="both"), everything)]
    ]
