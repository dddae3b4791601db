"""Greedy with block loads on public feeders."""

from dataclasses import replace

import pytest

from scenarios.loading import load_network, load_scenario
from scenarios.model.breakers import with_feeder_breakers
from scenarios.model.case import Case, Scenario
from scenarios.model.cold_load import ColdLoad
from scenarios.model.events import Fault
from scenarios.model.network import Switch
from scenarios.model.profiles import Forecast
from tests.support.plugins import FLAT, completed, logged, served_kw, write

SECTIONALISERS = (3, 6, 9, 12, 15, 18, 22, 25, 28, 31)
MOST_KW = {"2": (2135, 1865, 1565), "5": (3715, 3715, 3235), "26": (3715, 3715, 3445)}
"""By faulted branch and for each factor, the optimum that complete enumeration gives."""
FACTORS = (1, 1.5, 2)


def baran_wu(shared_data, fault, factor):
    """The 33-bus feeder, on which load that the fault cuts off comes back `factor` times as big."""
    network, _ = load_network(shared_data / "baranwu33")
    case = Case("33", network, (Fault("branch", fault),), 3600.0, Forecast.certain(FLAT))
    cold = ColdLoad(factor, hold_s=7200, build_s=0)
    loads = tuple(
        replace(
            x, profile=None, shedding="none", cold_load=cold if x.bus in case.outage_area else None
        )
        for x in network.loads
    )
    switches = (*network.switches, *(Switch(f"S{x}", str(x)) for x in SECTIONALISERS))
    network = replace(network, loads=loads, switches=switches, voltage_limits_pu=(0.9, 1.1))
    case = replace(case, network=with_feeder_breakers(network), switching="stepwise")
    return Scenario(case, actual=FLAT)


@pytest.mark.slow
@pytest.mark.parametrize("factor", FACTORS)
@pytest.mark.parametrize("fault", MOST_KW)
def test_comes_near_the_enumerated_optimum_and_never_beyond(shared_data, fault, factor):
    recording = completed(baran_wu(shared_data, fault, factor), "greedy")
    assert logged(recording, "trip", "refusal") == []
    most_kw = MOST_KW[fault][FACTORS.index(factor)]
    assert 0.9 * most_kw <= sum(served_kw(recording, 3000).values()) <= most_kw + 0.01


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["Line 10", "Line 191"])
def test_restores_a_real_grid_under_all_the_rules_without_a_trip(tmp_path, fault):
    text = f"""
        network: {{source: "pandapower:mv_oberrhein", voltage_limits_pu: [0.9, 1.1]}}
        outage: {{start: "10:00", end: "13:00", faults: [{{branch: {fault}}}]}}
    """
    scenario = load_scenario(write(tmp_path / "study.yaml", text))
    network = scenario.case.network
    loads = tuple(replace(x, shedding="none", cold_load=ColdLoad()) for x in network.loads)
    network = with_feeder_breakers(replace(network, loads=loads))
    case = replace(scenario.case, network=network, switching="stepwise", isolation="switched")
    recording = completed(replace(scenario, case=case), "greedy")
    assert logged(recording, "trip", "refusal") == []
    # The ties can carry the whole outage area once its surge has decayed.
    last = recording.frames[-1].grid
    assert last.served_kw == pytest.approx(last.demand_kw)
