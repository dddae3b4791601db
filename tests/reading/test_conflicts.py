"""Combinations of rules that cannot work are named when the scenario is loaded."""

import numpy as np
import pytest

from relight.studies.run import run
from scenarios.loading import load_network
from scenarios.reading.networks.radial import made_radial
from scenarios.reading.normal_flow import NormalFlow
from scenarios.reading.text.problems import Problems
from simulators.grid.replay import normal_state
from tests.support.readers import study

BLOCKS = [{"buses": "all", "shedding": "none", "profile": "homes"}]
NO_ERROR = {"load_spread": 0, "generation_spread": 0}


def warned(folder, text="", **overrides):
    keys = {key.replace("__", "."): value for key, value in overrides.items()}
    return "\n".join(study(folder, text, overrides=keys).warnings)


def healthy(folder, levels, **keys):
    """Branch 1 carries 1,750 kW and 550 kvar at nameplate, which is about 93 A at 11.4 kV."""
    curves = {"after_minutes": [0, 30, 60], "curves": {"homes": levels}}
    base = {"loads": BLOCKS, "profiles.forecast": curves, "outage.faults": []}
    return study(folder, overrides=base | {"uncertainty": NO_ERROR} | keys)


RATED = {"network.default_rating_a": 100}
TRIMMED = [*BLOCKS, {"buses": "b", "shedding": "partial"}]


@pytest.mark.parametrize(
    ("levels", "keys", "cause"),
    [
        ([0.5, 1.2, 0.5], RATED, "overloaded: 1 (112%)"),
        ([0.5, 1.0, 9.0], RATED, None),
        ([0.5, 1.2, 0.5], RATED | {"loads": TRIMMED}, None),
        ([1.2, 1.2, 1.2], RATED | {"generators": [{"buses": "b", "rating_kw": 400}]}, None),
        ([1.0, 1.0, 1.0], RATED | {"generators": [{"buses": "b", "rating_kw": 9000}]}, None),
        ([0.1, 1.0, 0.1], {"network.voltage_limits_pu": [0.99, 1.1]}, "bus c is 0.988 pu"),
        ([1.0, 0.1, 1.0], {"network.voltage_limits_pu": [0.9, 0.999]}, "bus d is 1.000 pu"),
        ([1.0, 50.0, 1.0], {}, "collapses"),
    ],
)
def test_a_warning_comes_just_where_a_healthy_feeder_trips(tmp_path, levels, keys, cause):
    scenario = healthy(tmp_path, levels, **keys)
    warnings = [each for each in scenario.warnings if "healthy feeder" in each]
    assert [cause in each for each in warnings] == ([True] if cause else [])
    assert run(scenario, controller="none").events.detail.str.contains("tripped").any() == bool(
        cause
    )


@pytest.mark.parametrize("source", ["cigre_mv_all_der", "mv_oberrhein"])
def test_the_quick_flow_agrees_with_the_simulated_grid(source):
    network = made_radial(load_network(f"pandapower:{source}")[0], Problems())
    drawn_kva = np.zeros(len(network.buses), complex)
    for load in network.loads:
        drawn_kva[network.bus_index[load.bus]] += complex(load.p_kw, load.q_kvar)
    quick, full = NormalFlow(network).solve(drawn_kva), normal_state(network, generation=False)
    conducts = quick.current_a > 0
    assert quick.vm_pu == pytest.approx(full.vm_pu, abs=1e-5)
    assert quick.current_a[conducts] == pytest.approx(full.current_a[conducts], rel=1e-3)


def test_stepwise_operations_that_take_no_time(tmp_path):
    instant = "switching_minutes: {remote: 0}\nloads: [{buses: b, shedding: whole}]"
    assert "cost nothing: tie-5, CB 1, CB 4, load b" in warned(
        tmp_path, instant, switching="stepwise"
    )
    assert "cost nothing" not in warned(tmp_path, instant)


def test_a_fault_that_no_switch_isolates(tmp_path):
    switched = {"outage__isolation": "switched"}
    assert "nothing can be restored" in warned(tmp_path, **switched)
    assert "No switch" not in warned(tmp_path, "switches: [{branch: 2}]", **switched)
    late = """
        branches: [{name: 4, r_ohm: 0, x_ohm: 0}]
        switches: [{branch: 2}, {branch: 4, at: d}]
        events: [{at: "10:30", fault: {branch: 4}}]
    """
    assert "from substation head" in warned(tmp_path, late, **switched)


def test_keys_that_do_nothing(tmp_path):
    capacitor = "loads: [{buses: b, p_kw: 0}, {buses: %s, shedding: whole, cold_load: true}]"
    assert "load b has no active power" in warned(tmp_path, capacitor % "b")
    assert "active power" not in warned(tmp_path, capacitor % "all")
    assert "trips does nothing" in warned(tmp_path, "switches: [{branch: 1, trips: true}]")
