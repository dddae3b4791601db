"""Islands that stay dark although they have sources, because none of them can form the grid."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from relight.reporting.wording import bus_ranges, number, some
from scenarios.graph.islands import FED
from scenarios.model.case import Case
from scenarios.model.damage import bus_graph, conducting, substation_buses

ADVICE = (
    "A generator or battery that follows the grid gives nothing without a voltage to follow. "
    "Give `grid_forming: true` to one that can hold an island."
)


class Follower(NamedTuple):
    name: str
    bus: int
    power_kw: float


def followers(case: Case) -> list[Follower]:
    """List the generators and stationary batteries that cannot form an island, largest first."""
    index = case.network.bus_index
    found = [Follower(x.name, index[x.bus], x.rating_kw) for x in case.network.generators]
    found += (Follower(x.name, index[x.bus], x.power_kw) for x in case.units if not x.grid_forming)
    return sorted((x for x in found if x.power_kw > 0), key=lambda x: -x.power_kw)


def stranded_followers(case: Case) -> list[str]:
    """Word each part of the grid that the first faults leave with load and only such sources."""
    network, damage, index = case.network, case.damage, case.network.bus_index
    forming = [x.bus for x in case.units if x.grid_forming]
    if case.trucks:
        forming += (bus for link in (*case.sops, *case.docks) for bus in link.terminals)
    sources = [index[bus] for bus in forming if bus not in damage.buses]
    sources += substation_buses(network, damage)
    islands = bus_graph(network).islands(conducting(network, (), damage), sources)
    for sop in case.sops:
        for pair in pairwise(index[bus] for bus in sop.terminals if bus not in damage.buses):
            islands.join(*pair)
    part = islands.labels()
    loaded = {part[index[x.bus]] for x in network.loads if x.p_kw and x.bus not in damage.buses}

    stranded: dict[int, list[Follower]] = {}
    for each in followers(case):
        if part[each.bus] != FED and part[each.bus] in loaded:
            stranded.setdefault(part[each.bus], []).append(each)
    sentences = []
    for label, own in stranded.items():
        buses = [network.buses[bus].name for bus in np.flatnonzero(part == label)]
        sentences.append(
            f"The island of {'buses' if buses[1:] else 'bus'} {bus_ranges(buses)} has only "
            f"following sources: {some([each.name for each in own])}, "
            f"with {number(sum(each.power_kw for each in own))} kW."
        )
    return sentences
