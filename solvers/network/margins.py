"""Correct a sketch's voltage margins by a configuration that only held there.

A margin is a lateral's drop at its peak load, to first order. The true drop grows with the cold
load's surge and with the lateral's own losses.
"""

from collections.abc import Sequence

import numpy as np

from scenarios.arrays import Floats
from solvers.network.configurations import Family
from solvers.network.grid import PlanningGrid
from solvers.network.sketch import to_sketch
from solvers.network.subnetworks import BlockForest
from solvers.network.sweep import ROUGH, RadialFlow

_SPARE = 1.02
"""The next configuration will differ, and should not fail by a hair."""


def widen_margins(whole: PlanningGrid, families: Sequence[Family], levels: Floats) -> bool:
    """Give the block loads that sag first their true margins. Say whether any has grown.

    `levels` run by outlook, interval and profile.
    """
    if (stand_in := whole.stand_in) is None:
        return False
    sketched, lowest_v2 = stand_in.grid, whole.buses.min_v2[whole.loads.bus]
    profiles = [whole.profiles.index(name) for name in sketched.profiles]
    for family, own in zip(families, levels.swapaxes(0, 1), strict=True):
        true_v2 = _at_loads_v2(whole, family, own)
        if not (sags := whole.loads.firm & (true_v2 < lowest_v2)).any():
            continue
        lumps = stand_in.lump[sags]
        believed_v2 = _at_loads_v2(sketched, to_sketch(whole, stand_in, family), own[:, profiles])
        needed_v2 = lowest_v2[sags] + _SPARE * (believed_v2[lumps] - true_v2[sags])
        buses, min_v2 = sketched.loads.bus[lumps], sketched.buses.min_v2
        grows = np.isfinite(needed_v2) & (needed_v2 > min_v2[buses])
        np.maximum.at(min_v2, buses[grows], needed_v2[grows])
        if grows.any():
            return True
    return False


def _at_loads_v2(grid: PlanningGrid, family: Family, levels: Floats) -> Floats:
    """Each load's lowest squared voltage with the devices idle. Infinite where no feeder has it."""
    v2 = np.full(len(grid.block), np.inf)
    for tree in BlockForest(grid, family.lower).single_trees:
        if not tree.is_formed:
            flow = RadialFlow(grid, tree.subnetwork(grid))
            swept = flow.solve(flow.levels(levels, family.surge), ROUGH)
            v2[flow.trees.node] = swept.v2[:, swept.is_solved].min(axis=1, initial=np.inf)
    return v2[grid.loads.bus]
