"""Feeder heads, and the switch that a fault or a broken limit trips."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import count
from typing import Literal, NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.graph.trees import Trees
from scenarios.model.damage import (
    Damage,
    Isolation,
    bus_graph,
    bus_names,
    conducting,
    isolate,
    isolating_switches,
    normal_trees,
    opens_end,
    outage_area,
    substation_buses,
)
from scenarios.model.events import Fault
from scenarios.model.network import Branch, Network, Switch

End = Literal["from", "to"]

_MEDIUM_KV = 1.0, 50.0
"""The voltages at which a distribution substation feeds."""
_MOST_OF_THE_LOAD = 0.9


def feeder_heads(network: Network) -> frozenset[str]:
    """Name the first branch of each feeder: the lines that leave a substation's busbar.

    The busbars are all that transformers, couplers and sub-transmission lines join to a substation
    in the normal state.
    """
    return frozenset(branch.name for branch, _ in _heads(network))


def _heads(network: Network) -> Iterator[tuple[Branch, End]]:
    """Yield each feeder's head, with the end at which it meets the busbar."""
    trees, graph = normal_trees(network), bus_graph(network)
    is_line = np.array([branch.kind == "line" for branch in network.branches], dtype=bool)
    vn_kv, bus_kw = np.array([bus.vn_kv for bus in network.buses]), np.zeros(len(network.buses))
    for load in network.loads:
        bus_kw[network.bus_index[load.bus]] += abs(load.p_kw)
    below_kw = trees.sum_below(bus_kw[trees.node])
    by_line = np.append(is_line, False)[trees.edge]

    def branches_to(places: Bools) -> Bools:
        return np.isin(np.arange(len(is_line)), trees.edge[places])

    is_supply = branches_to(
        by_line & _is_sub_transmission(trees, vn_kv[trees.node], by_line, below_kw)
    )
    inside = conducting(network, network.normally_open, Damage()) & (is_supply | ~is_line)
    on_busbar = graph.islands(inside, substation_buses(network, Damage())).fed()
    at_start, at_end = on_busbar[graph.start], on_busbar[graph.end]
    # The ties and spurs of a sub-transmission grid are no feeders, unless they have customers.
    is_spare = np.isin(vn_kv[graph.end], vn_kv[graph.end[is_supply & at_end]])
    is_spare &= ~branches_to(below_kw > 1e-6)
    for at in np.flatnonzero(is_line & ~is_supply & ~is_spare & (at_start | at_end)).tolist():
        yield network.branches[at], "from" if at_start[at] else "to"


def _is_sub_transmission(trees: Trees, vn_kv: Floats, by_line: Bools, below_kw: Floats) -> Bools:
    """Mark the places that lead to distribution substations. All arrays are by place.

    Such a substation steps down to medium voltage, and has lines below it. A place of medium
    voltage counts only if nearly all its load lies behind them, since feeders step down too.
    """
    low_kv, high_kv = _MEDIUM_KV
    steps_down = (vn_kv < 0.9 * vn_kv[trees.parent]) & (low_kv < vn_kv) & (vn_kv < high_kv)
    steps_down &= trees.sum_below(by_line.astype(float)) > 0
    leads_there = trees.sum_below(steps_down.astype(float)) > 0
    behind_kw = np.zeros(trees.size)
    for place in np.flatnonzero(leads_there & ~trees.is_root)[::-1].tolist():
        behind_kw[trees.parent[place]] += (below_kw if steps_down[place] else behind_kw)[place]
    return leads_there & ((vn_kv >= high_kv) | (behind_kw >= _MOST_OF_THE_LOAD * below_kw))


def with_feeder_breakers(network: Network) -> Network:
    """Give each feeder's head a remote breaker at the busbar's end, unless a switch is there."""
    taken, added = set(network.switch_by_name), []
    for branch, end in _heads(network):
        if not opens_end(network.switches_on.get(branch.name, ()), end):
            names = (f"CB {branch.name}" + (f" ({n})" if n > 1 else "") for n in count(1))
            name = next(each for each in names if each not in taken)
            added.append(Switch(name, branch.name, end=end, trips=True))
            taken.add(name)
    return replace(network, switches=(*network.switches, *added)) if added else network


@lru_cache(maxsize=4)
def head_switches(network: Network) -> frozenset[str]:
    """Name the switch of each feeder's head that is nearest to the busbar."""
    return frozenset(
        _from_end(network.switches_on[branch.name], end)[0].name
        for branch, end in _heads(network)
        if branch.name in network.switches_on
    )


def breakers(network: Network) -> frozenset[str]:
    """Name the switches that protection opens: those that `trips`, and those of the heads."""
    return head_switches(network) | {switch.name for switch in network.switches if switch.trips}


def switches_upstream(network: Network, bus: str, path: Iterable[int]) -> list[str]:
    """List the switches that are met on a path of branches from a bus to its source."""
    met: list[Switch] = []
    for branch in (network.branches[at] for at in path):
        is_reversed = branch.from_bus == bus
        met += _from_end(network.switches_on.get(branch.name, ()), "from" if is_reversed else "to")
        bus = branch.to_bus if is_reversed else branch.from_bus
    return [switch.name for switch in met]


def _from_end(switches: Iterable[Switch], end: End) -> list[Switch]:
    """Sort a branch's switches as they are met from one end, and breakers first at each place."""
    return sorted(switches, key=lambda switch: (not opens_end([switch], end), not switch.trips))


class Trip(NamedTuple):
    """What protection does on the way from a fault or a broken limit up to the source."""

    switch: str | None
    """The switch that opens. None means that the source must stop."""
    stuck: tuple[str, ...] = ()
    """The switches below it that should have opened."""


def first_to_open(candidates: Iterable[str], stuck: Collection[str]) -> Trip:
    """Try switches in turn, as backup protection does, until one is not stuck."""
    failed: list[str] = []
    for name in dict.fromkeys(candidates):
        if name not in stuck:
            return Trip(name, tuple(failed))
        failed.append(name)
    return Trip(None, tuple(failed))


def fault_trips(
    network: Network,
    faults: Iterable[Fault],
    open_switches: Collection[str],
    source_buses: Iterable[int],
    stuck: Collection[str] = (),
) -> Iterator[tuple[int, Trip]]:
    """Yield the trip for each source that feeds a fault, after the number of the source's bus.

    The nearest breaker opens, or else the topmost switch. All faults are judged in the same state,
    so their order does not matter.
    """
    trees = Trees(bus_graph(network), conducting(network, open_switches, Damage()), source_buses)
    can_trip = breakers(network)
    for fault in faults:
        for bus, own in _contacts(network, fault, open_switches):
            node = network.bus_index[bus]
            if (place := trees.place[node]) == trees.size:
                continue
            path = trees.path(node)
            if fault.kind == "branch" and network.branch_index[fault.element] in path[:1]:
                continue  # This end is fed through the fault.
            way = [*own, *switches_upstream(network, bus, path)]
            candidates = [*(name for name in way if name in can_trip), *way[-1:]]
            yield int(trees.node[trees.root[place]]), first_to_open(candidates, stuck)


def _contacts(
    network: Network, fault: Fault, open_switches: Collection[str]
) -> Iterator[tuple[str, list[str]]]:
    """Yield each bus that a fault touches, with the closed switches between the two."""
    if fault.kind == "bus":
        yield fault.element, []
        return
    branch = network.branches[network.branch_index[fault.element]]
    switches = sorted(network.switches_on.get(branch.name, ()), key=lambda each: not each.trips)
    for end, bus in (("from", branch.from_bus), ("to", branch.to_bus)):
        between = [switch.name for switch in switches if opens_end([switch], end)]
        if not any(name in open_switches for name in between):
            yield bus, between


def joined_to_faults(
    network: Network, faults: Iterable[Fault], open_switches: Collection[str]
) -> frozenset[str]:
    """Find the buses that no open switch parts from a fault. None of them may be energised."""
    touched = [bus for fault in faults for bus, _ in _contacts(network, fault, open_switches)]
    closed = conducting(network, open_switches, Damage())
    islands = bus_graph(network).islands(closed, [network.bus_index[bus] for bus in touched])
    return bus_names(network, islands.fed())


def opened_by(network: Network, faults: Collection[Fault], isolation: Isolation) -> frozenset[str]:
    """Find the switches that faults leave open by themselves, if they strike the normal state."""
    damage = isolate(network, faults, isolation)
    if isolation != "switched":
        return isolating_switches(network, damage)
    trips = fault_trips(network, faults, network.normally_open, substation_buses(network, damage))
    return frozenset(trip.switch for _, trip in trips if trip.switch is not None)


def cut_off_by(network: Network, faults: Collection[Fault], isolation: Isolation) -> frozenset[str]:
    """Find the buses that faults darken, if they strike the normal state and nobody switches."""
    damage = isolate(network, faults, isolation)
    return outage_area(network, damage, opened_by(network, faults, isolation))
