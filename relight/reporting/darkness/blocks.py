"""Unserved energy by block and by cause. A block is a part of the grid between switches."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from relight.reporting.darkness.connectivity import Connectivity
from relight.reporting.darkness.diagnosis import Diagnosis
from relight.reporting.darkness.reasons import Cause, Reason
from relight.reporting.darkness.repairs import Repairs
from relight.reporting.darkness.room import Sizing
from relight.reporting.history import History
from scenarios.arrays import Ints
from scenarios.model.damage import Damage, conducting, substation_buses

NEGLIGIBLE_KW = 0.01


@dataclass
class DarkBlock:
    """A block's buses and demand, and the energy that it lost for each reason."""

    buses: list[str]
    demand_kwh: float
    unserved_kwh: dict[Reason, float] = field(default_factory=lambda: defaultdict(float))

    @property
    def total_kwh(self) -> float:
        return sum(self.unserved_kwh.values())

    def kwh_from(self, cause: Cause) -> float:
        return sum(kwh for reason, kwh in self.unserved_kwh.items() if reason.cause is cause)

    def reasons(self, cause: Cause) -> list[Reason]:
        """List the reasons of one cause, worst first."""
        ranked = sorted(self.unserved_kwh, key=lambda reason: -self.unserved_kwh[reason])
        return [reason for reason in ranked if reason.cause is cause]


def dark_blocks(history: History) -> list[DarkBlock]:
    """List the blocks that lost any energy, worst first."""
    block_of, blocks = _blocks(history)
    known: dict[tuple, Connectivity] = {}
    sizing = Sizing(history) if history.case.has_block_loads else None
    repairs = Repairs(history)
    for step, hours in enumerate(history.durations_s / 3600):
        lacking = np.flatnonzero(history.unserved_kw[step] > NEGLIGIBLE_KW)
        if not (hours and len(lacking)):
            continue
        configuration = Connectivity.configuration(history, step)
        if configuration not in known:
            known[configuration] = Connectivity(history, step, repairs)
        diagnosis = Diagnosis(history, step, known[configuration], sizing)
        lost_kwh = (hours * history.unserved_kw[step, lacking]).tolist()
        for bus, block, kwh in zip(lacking.tolist(), block_of[lacking], lost_kwh, strict=True):
            blocks[block].unserved_kwh[diagnosis.reason(bus)] += kwh
    return sorted(
        (block for block in blocks if block.unserved_kwh), key=lambda block: -block.total_kwh
    )


def ranked_causes(blocks: Sequence[DarkBlock]) -> list[tuple[Cause, float, list[Reason]]]:
    """List each cause with its share of the unserved energy and its reasons, all worst first."""
    whole = DarkBlock([], 0.0)
    for block in blocks:
        for reason, kwh in block.unserved_kwh.items():
            whole.unserved_kwh[reason] += kwh
    shares = {x: kwh / whole.total_kwh for x in Cause if (kwh := whole.kwh_from(x))}
    return [(x, shares[x], whole.reasons(x)) for x in sorted(shares, key=lambda x: -shares[x])]


def _blocks(history: History) -> tuple[Ints, list[DarkBlock]]:
    """Divide the buses into blocks, which substations and branches that are ever lost part too."""
    network, graph = history.network, history.graph
    unswitched = conducting(network, network.switch_by_name, Damage())
    substations = substation_buses(network, Damage())
    at_substation = np.isin([graph.start, graph.end], substations).any(axis=0)
    block_of, joined = graph.blocks(
        unswitched & ~at_substation & ~history.lost_branches.any(axis=0)
    )
    blocks = [DarkBlock([], 0.0) for _ in range(joined.node_count)]
    demand_kwh = history.durations_s / 3600 @ history.demand_kw.clip(min=0)
    for bus, block, kwh in zip(network.buses, block_of, demand_kwh, strict=True):
        blocks[block].buses.append(bus.name)
        blocks[block].demand_kwh += kwh
    return block_of, blocks
