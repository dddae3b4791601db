"""Repaired branches that have no switch, and so come back by themselves with all their load."""

import math
from dataclasses import replace

import numpy as np

from controllers.greedy.criteria import REACTION_S
from controllers.greedy.knowledge import Knowledge
from controllers.interface.observation import FaultReading
from scenarios.graph.feeders import Layout
from scenarios.model.damage import Damage, reconnection_order, substation_buses


def next_reconnection(known: Knowledge, layout: Layout) -> tuple[float, Knowledge, Layout] | None:
    """When repairs soon reconnect a branch, what is known after them, and what the layout becomes.

    Only block loads need such a look ahead, since no set-point can keep them from tripping.
    """
    case, observation, network = known.case, known.observation, known.case.network
    if not case.has_block_loads or case.isolation != "element":
        return None
    soon_s = min(known.time_s + case.interval_s + REACTION_S, case.duration_s)
    ends_s = {each.fault: _end_s(known, each) for each in observation.faults}
    standing = [known.model.damage_of(fault) for fault, end_s in ends_s.items() if end_s >= soon_s]
    if len(standing) == len(ends_s):
        return None
    buses = frozenset().union(*(each.buses for each in standing))
    mended = observation.damage.branches.difference(*(each.branches for each in standing))

    graph, number = known.model.network.graph, network.branch_index
    closed = np.ones(len(network.branches), bool)
    closed[list(layout)] = False
    islands = graph.islands(closed, substation_buses(network, Damage(buses)))
    unswitched = reconnection_order(network, mended - network.switches_on.keys())
    back = {name for name in unswitched if islands.join(*graph.ends[number[name]])}
    if not back:
        return None
    damage = Damage(buses, observation.damage.branches - back)
    after = Knowledge(known.model, replace(observation, damage=damage), None)
    return min(ends_s.values()), after, layout - {number[name] for name in back}


def _end_s(known: Knowledge, reading: FaultReading) -> float:
    """The earliest time at which a fault can be repaired by those who are at work on it."""
    if reading.left_s is None:
        return math.inf
    job = reading.fault.kind, reading.fault.element
    drives_s = [known.drive_s(name, job) for name, each in known.jobs.items() if each == job]
    waits_s = min(drives_s, default=math.inf) if known.case.crews else 0.0
    return known.time_s + waits_s + reading.left_s
