"""Seeded cases with enough blocks and ties for a search over trees to have to prune."""

from dataclasses import replace

import numpy as np

from scenarios.model.cold_load import ColdLoad
from scenarios.model.devices import Sop, Truck
from scenarios.model.network import Generator, Load, Shunt, Switch
from scenarios.model.profiles import Forecast, Outlook
from scenarios.model.units import Battery, Engine
from tests.support.optimiser import case_of, curves
from tests.support.world import line, network, roads

_FEEDERS = "abc"
_TIES = (("a2", "b2"), ("a3", "c2"), ("a1", "c1"), ("b3", "c3"))


def random_meshed_case(seed, *, intervals=3):
    """Three feeders of three blocks, of which one has lost its head. The seed picks the devices."""
    rng = np.random.default_rng(seed)

    def has(chance):
        return bool(rng.random() < chance)

    def branch(start, end, low_kva, high_kva):
        plain = line(start, end, *rng.uniform(0.2, 1.5, 2), rng.uniform(low_kva, high_kva))
        siemens = has(0.3) * rng.uniform(0, 4e-4) * (0.02 + 1j)
        ratio = rng.uniform(0.98, 1.02) if has(0.2) else 1.0
        return replace(plain, from_shunt_siemens=siemens, to_shunt_siemens=siemens, ratio=ratio)

    heads = [branch("s", f"{x}1", 1700, 2400) for x in _FEEDERS]
    trunks = [branch(f"{x}{n}", f"{x}{n + 1}", 1000, 2000) for x in _FEEDERS for n in (1, 2)]
    ties = [branch(*ends, 400, 1500) for ends in _TIES]
    switches = tuple(
        Switch(
            x.name, x.name, 900 if has(0.25) else 30, x in ties, end="to" if has(0.5) else "from"
        )
        for x in (*trunks, *ties)
    )
    buses = [f"{x}{n}" for x in _FEEDERS for n in (1, 2, 3)]
    kinds = ["partial", "none", "whole"][: rng.choice([1, 1, 3])]
    surge = ColdLoad(rng.uniform(1.2, 1.8), 600, 900, 0) if has(0.3) else None
    loads = [
        replace(
            Load(bus, bus, p_kw, p_kw * rng.uniform(-0.1, 0.5), "x", float(rng.choice([1, 1, 3]))),
            shedding=str(rng.choice(kinds)) if bus[0] == "a" else "partial",
            cold_load=surge,
        )
        for bus, p_kw in zip(buses, rng.uniform(200, 700, len(buses)), strict=True)
    ]
    grid = network(
        [*heads, *trunks, *ties],
        loads,
        switches=switches,
        voltage_limits_pu=(0.94, 1.06),
        generators=(Generator("g", str(rng.choice(buses)), rng.uniform(0, 600), "y", 0.2),),
        shunts=(Shunt("C", str(rng.choice(buses)), 0.0, -rng.uniform(0, 300)),),
    )
    outlooks = tuple(
        Outlook(str(n), p, curves(x=rng.uniform(0.6, 1.2, intervals), y=rng.random(intervals)))
        for n, p in enumerate([0.6, 0.4] if has(0.4) else [1.0])
    )
    sops = (Sop("P", ("a3", "b1"), rng.uniform(200, 600), road_node="P"),) * has(0.6)
    return case_of(
        grid,
        "s-a1",
        Forecast(outlooks, probability_margin=0.15),
        sops=sops,
        trucks=(Truck("T", "P", 300, rng.uniform(100, 400)),) * (bool(sops) and has(0.5)),
        roads=roads(("P", "Q", 600)),
        engines=(Engine("G", "a2", 400, 450, True, 0.4, rng.uniform(100, 400)),) * has(0.25),
        storage=(Battery("B", "a1", 300, rng.uniform(100, 400), 300, has(0.5)),) * has(0.25),
        switching="stepwise" if has(0.3) else "together",
    )
