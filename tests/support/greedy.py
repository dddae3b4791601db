"""Tiny cases under the conditions of real grids, and runs of greedy that nothing may stop."""

from dataclasses import replace

import numpy as np

from scenarios.model.breakers import with_feeder_breakers
from scenarios.model.case import Uncertainty
from scenarios.model.cold_load import ColdLoad
from scenarios.model.network import Load, Switch
from tests.support.plugins import (
    completed,
    logged,
    random_scenario,
    served_kw,
    tiny,
)

CERTAIN = Uncertainty(load_spread=0, generation_spread=0)


def block(bus, kw, priority=1, shedding="none", name=None, **more):
    return Load(name or bus, bus, kw, 0, "flat", priority, shedding=shedding, **more)


def manual(name, branch, **more):
    return Switch(name, branch, 1800, kind="manual", **more)


def with_network(scenario, network):
    return replace(scenario, case=replace(scenario.case, network=network))


def study(lines, loads, faulted, **more):
    more = {"switching": "stepwise", "uncertainty": CERTAIN} | more
    scenario = tiny(lines, {each.name: each for each in loads}, faulted, **more)
    return with_network(scenario, with_feeder_breakers(scenario.case.network))


def greedy(scenario, refused=(), **options):
    """Run greedy, and check that nothing tripped and that just these elements were refused."""
    recording = completed(scenario, "greedy", **options)
    assert [element for _, element, _ in logged(recording, "refusal")] == list(refused)
    assert logged(recording, "trip") == []
    return recording


def lit(recording, time_s):
    return {name for name, kw in served_kw(recording, time_s).items() if kw > 0}


def random_practice(seed):
    """A random case under a random choice of the rules, with a breaker at each feeder's head."""
    scenario, draw = random_scenario(seed), np.random.default_rng([seed, 1])
    network = scenario.case.network
    kinds = [["none"], ["whole"], ["partial"], ["none", "whole", "partial"]][seed % 4]
    cold = [None, ColdLoad(1.6, 300, 600, 0), ColdLoad()][draw.integers(3)]
    loads = [replace(x, shedding=str(draw.choice(kinds)), cold_load=cold) for x in network.loads]
    switches = [replace(x, kind="manual") if x.operating_s > 30 else x for x in network.switches]
    network = replace(network, loads=tuple(loads), switches=tuple(switches))
    case = replace(
        scenario.case,
        network=with_feeder_breakers(network),
        switching=str(draw.choice(["stepwise", "stepwise", "together"])),
        isolation=str(draw.choice(["element", "switched"])),
        uncertainty=CERTAIN,
    )
    return replace(scenario, case=case)
