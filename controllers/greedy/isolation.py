"""What must be opened before a bus beside a faulted zone may be energised."""

from collections.abc import Collection, Mapping

from controllers.greedy.knowledge import Knowledge
from scenarios.graph.feeders import Layout
from scenarios.graph.islands import Islands
from scenarios.model.damage import opens_end
from scenarios.model.network import Switch

Isolators = list[tuple[int, Switch]]
"""Sound buses that are joined to a fault, each with a switch that must open to part them."""


def find_isolators(known: Knowledge, closed: Mapping[str, bool]) -> Isolators:
    """The closed switches round the faulted zones. Only switched isolation leaves any."""
    network, observation = known.case.network, known.observation
    lost_buses, found = observation.damage.buses, []
    for name in sorted(observation.damage.branches & network.switches_on.keys()):
        branch = network.branches[network.branch_index[name]]
        ends = {"from": branch.from_bus, "to": branch.to_bus}
        # Between two sound buses the branch itself is faulted, and each end needs its own switch.
        is_faulted = lost_buses.isdisjoint(ends.values())
        for end, bus in ends.items():
            if bus in lost_buses or observation.buses[bus].energized:
                continue
            parting = [
                x for x in network.switches_on[name] if opens_end([x], end) or not is_faulted
            ]
            if parting and all(closed[each.name] for each in parting):
                ranks = [
                    (observation.switches[x.name].stuck, x.operating_s, not opens_end([x], end))
                    for x in parting
                ]
                found.append((network.bus_index[bus], parting[ranks.index(min(ranks))]))
    return found


def barred_blocks(
    known: Knowledge, buses: list[int], layout: Layout, switchable: Collection[int]
) -> set[int]:
    """The blocks that no switchable branch parts from these buses, which must stay dark."""
    if not buses:
        return set()
    blocks = known.blocks
    fixed = (x for x in blocks.between if x not in layout and x not in switchable)
    joins = (blocks.graph.ends[branch] for branch in fixed)
    is_barred = Islands(blocks.graph.node_count, joins, blocks.block[buses].tolist()).fed()
    return set(is_barred.nonzero()[0].tolist())
