"""Let repaired branches back into the network."""

from dataclasses import replace
from itertools import pairwise

import networkx as nx

from controllers.observation import Observation
from controllers.situation import open_switches
from scenarios.case import Case
from scenarios.network import Switch
from scenarios.topology import conducting_graph
from solvers.plan import Plan

_UPSTREAM = ("the grid behind all substations",)


def with_room_for_repairs(case: Case, observation: Observation, plan: Plan) -> Plan:
    """The plan, opening one more switch if a repaired branch waits for a loop to be broken.

    The branch reconnects as that switch opens, and the change of damage brings a new plan.
    """
    for branch in case.network.branches:
        if branch.name in observation.repaired_branches:
            switches = _closed_between(case, observation, branch.from_bus, branch.to_bus)
            if switches:
                tie = min(switches, key=lambda each: (each.operating_s, not each.normally_open))
                stages = (
                    replace(stage, open_switches=stage.open_switches | {tie.name})
                    for stage in plan.stages
                )
                return replace(plan, stages=tuple(stages))
    return plan


def _closed_between(case: Case, observation: Observation, start: str, end: str) -> list[Switch]:
    """The working switches on the path that joins two buses now."""
    network, readings = case.network, observation.switches
    graph = conducting_graph(network, open_switches(observation), observation.damage)
    graph.add_edges_from((_UPSTREAM, each.bus) for each in network.substations if each.bus in graph)
    if not nx.has_path(graph, start, end):
        return []
    return [
        switch
        for ends in pairwise(nx.shortest_path(graph, start, end))
        for branch in graph.get_edge_data(*ends)
        for switch in network.switches_on.get(branch, ())
        if not readings[switch.name].stuck
    ]
