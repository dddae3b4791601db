"""A synthetic utility of any size, with the same outage in each.

Feeders of 120 buses stand in a ring, seven to a substation. Each has a breaker, ten sectionalising
switches and two ties: a remote one to the next feeder and a manual one to the next but one. Three
neighbours lose their heads, and the feeders round them cannot carry all their load. The default of
84 feeders has 10,092 buses and 1,092 switches.
"""

import numpy as np

from scenarios.model.case import Case, Scenario
from scenarios.model.events import Fault
from scenarios.model.network import Branch, Bus, Generator, Load, Network, Substation, Switch
from scenarios.model.profiles import Forecast, Profiles

VN_KV = 12.47
FEEDERS_PER_SUBSTATION = 7
TRUNK_BUSES, LATERAL_BUSES = 40, 2
BUSES_PER_SECTION = 4
TIES = {"remote": (1, 22, 30.0), "manual": (2, 38, 1800.0)}
"""How many feeders further on each tie ends, its place on the trunk, and its operating time."""
LOST_FEEDERS = (3, 4, 5)


def utility_case(feeders: int = 84) -> Scenario:
    if feeders < 8:
        raise ValueError(f"The utility needs at least 8 feeders, not {feeders}.")
    substations = [f"S{number}" for number in range(-(-feeders // FEEDERS_PER_SUBSTATION))]
    branches: list[Branch] = []
    switches: list[Switch] = []
    loads: list[Load] = []
    for feeder in range(feeders):
        own = _feeder(feeder, substations[feeder // FEEDERS_PER_SUBSTATION])
        sectioned = [own[0], *own[2:TRUNK_BUSES:BUSES_PER_SECTION]]
        switches += [Switch(f"S{line.to_bus}", line.name) for line in sectioned]
        loads += _loads(feeder, [line.to_bus for line in own])
        branches += own
    buses = [Bus(name, VN_KV) for name in (*substations, *(line.to_bus for line in branches))]
    for feeder in range(feeders):
        for kind, (further, place, operating_s) in TIES.items():
            tie = _line(f"{feeder}-{place}", f"{(feeder + further) % feeders}-{place}", 0.1, 300)
            branches.append(tie)
            switches.append(Switch(f"T{tie.from_bus}", tie.name, operating_s, True, kind))
    network = Network(
        tuple(buses),
        tuple(branches),
        tuple(Substation(name, name, 1.03) for name in substations),
        tuple(switches),
        tuple(loads),
        tuple(Generator(f"pv-{x}", f"{x}-30", 500.0, "pv") for x in range(feeders)),
        voltage_limits_pu=(0.95, 1.05),
    )
    heads = (f"{substations[x // FEEDERS_PER_SUBSTATION]}/{x}-1" for x in LOST_FEEDERS)
    faults = tuple(Fault("branch", name) for name in heads)
    name = f"utility-{len(buses)}"
    return Scenario(Case(name, network, faults, 4 * 3600.0, _forecast(), start_clock_s=10 * 3600.0))


def _feeder(feeder: int, substation: str) -> list[Branch]:
    """The trunk, whose far half is thinner, and then a lateral from each of its buses."""
    trunk = [substation, *(f"{feeder}-{place}" for place in range(1, TRUNK_BUSES + 1))]
    lines = [
        _line(trunk[at], trunk[at + 1], *((0.03, 400) if at < TRUNK_BUSES // 2 else (0.05, 300)))
        for at in range(TRUNK_BUSES)
    ]
    for root in trunk[1:]:
        lateral = [root, *(f"{root}.{depth}" for depth in range(1, LATERAL_BUSES + 1))]
        lines += [_line(lateral[at], lateral[at + 1], 0.2, 100) for at in range(LATERAL_BUSES)]
    return lines


def _line(start: str, end: str, r_ohm: float, rating_a: float) -> Branch:
    return Branch(f"{start}/{end}", start, end, r_ohm, 1.6 * r_ohm, rating_a)


def _loads(feeder: int, buses: list[str]) -> list[Load]:
    sizes_kw = np.random.default_rng(feeder).integers(15, 90, len(buses)).tolist()
    return [
        Load(
            bus,
            bus,
            float(p_kw),
            0.4 * p_kw,
            "homes" if at % 6 else "shops",
            1.0 + 2 * (at % 17 == 0),
        )
        for at, (bus, p_kw) in enumerate(zip(buses, sizes_kw, strict=True))
    ]


def _forecast() -> Forecast:
    times_s = np.arange(0, 4 * 3600.0, 900.0)
    hours = 10 + times_s / 3600
    curves = {
        "homes": 0.7 + 0.15 * np.exp(-((hours - 12.5) ** 2)),
        "shops": 0.9 - 0.02 * (hours - 12) ** 2,
        "pv": 0.75 * np.cos(np.pi * (hours - 12.5) / 13),
    }
    return Forecast.certain(Profiles(times_s, curves))
