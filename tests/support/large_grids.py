"""Grids with laterals and runs to fold, which are small enough to plan unfolded too."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from scenarios.model.devices import Sop
from scenarios.model.network import Generator, Load, Switch
from scenarios.model.units import Battery
from solvers.problem.settings import PlanSettings
from solvers.upper_level import plan_restoration
from tests.support.optimiser import case_of, curves
from tests.support.world import line, network

TRUNK_BUSES, LATERAL_BUSES, BUSES_PER_SECTION = 8, 2, 3


def unproven_plan(case, watcher=None, **settings):
    """The plan of the search alone, which on a sketch is never followed by branching."""
    return plan_restoration(
        case, case.forecast, PlanSettings(**settings), proof_work=0, watcher=watcher
    )


def branching_case(seed, *, feeders="abc", devices="none", shedding="partial"):
    """Feeder a has lost its head, and the others, tied in a ring, cannot carry all its load."""
    rng, branches, switches = np.random.default_rng(seed), [], []
    for feeder in feeders:
        trunk = ["s", *(f"{feeder}{place}" for place in range(TRUNK_BUSES))]
        for place, (above, bus) in enumerate(pairwise(trunk)):
            branches.append(line(above, bus, *rng.uniform(0.2, 0.6, 2), 2000))
            if place % BUSES_PER_SECTION == 0:
                switches.append(Switch(bus, branches[-1].name))
            lateral = [bus]
            for depth in range(LATERAL_BUSES):
                branches.append(line(rng.choice(lateral), f"{bus}.{depth}", 0.5, 0.2, 500))
                lateral.append(branches[-1].to_bus)
    loads = [
        Load(x.to_bus, x.to_bus, p_kw, 0.3 * p_kw, "day", rng.choice([1, 1, 3]), shedding=shedding)
        for x, p_kw in zip(branches, rng.uniform(30, 90, len(branches)), strict=True)
    ]
    for one, other in zip(feeders, feeders[1:] + feeders[0], strict=True):
        branches.append(line(f"{one}7", f"{other}4", 0.5, 0.5, 1500))
        switches.append(Switch(f"tie {one}", branches[-1].name, normally_open=True))
    grid = network(
        branches,
        loads,
        switches=tuple(switches),
        generators=tuple(Generator(x, f"{x}5.1", 150, "sun") for x in feeders),
        voltage_limits_pu=(0.95, 1.05),
    )
    case = case_of(grid, "s-a0", curves(day=[1.0, 1.15], sun=[0.8, 0.4]))
    if devices == "sop":
        return replace(case, sops=(Sop("P", ("a2", "c0"), 150),))
    if devices == "battery":
        return replace(case, storage=(Battery("B", "a2.1", 150, 60, 170),))
    return case
