"""Plain `pandapower.runpp` as the judge, and the nets that it is given."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from relight.results.tolerances import TOLERANCES
from relight.studies.validate.runpp import Runpp
from scenarios.loading import load_network, load_scenario
from scenarios.model.events import Fault
from scenarios.model.network import Branch, Shunt, Switch
from scenarios.reading.networks.radial import made_radial
from scenarios.reading.text.problems import Problems
from simulators.grid.power_flow.pandapower import sweep
from simulators.grid.power_flow.pandapower.elements import LEAST_IMPEDANCE_PU
from simulators.grid.power_flow.pandapower.net import StateNet
from simulators.grid.replay import normal_state
from tests.support.cases import exact_point, two_line_case
from tests.support.power_flow import known_feeder, users_grid
from tests.support.world import Reckless, line, load, network, run, scenario

# A judge must be well within the errors that it judges.
VOLTAGE_PU = TOLERANCES.voltage_error_pu / 10
POWER_KW = TOLERANCES.least_power_error_kw


def assert_same_flow(case, state):
    flow = Runpp(case).flow_of(state)
    assert flow.energized.tolist() == state.energized.tolist()
    assert flow.vm_pu == pytest.approx(state.vm_pu, abs=VOLTAGE_PU)
    for field in ("current_a", "branch_loss_kw", "terminal_kw", "terminal_kvar"):
        assert getattr(flow, field) == pytest.approx(getattr(state, field), abs=POWER_KW), field


def test_the_judge_needs_nothing_of_the_simulated_grids_power_flow(monkeypatch):
    monkeypatch.delattr(sweep.Sweep, "once")
    point = exact_point()
    flow = Runpp(two_line_case()).flow_of(point)
    assert flow.vm_pu == pytest.approx(point.vm_pu, abs=VOLTAGE_PU)
    assert flow.terminal_kw == pytest.approx(point.terminal_kw, abs=POWER_KW)


@pytest.mark.parametrize("seed", range(6))
def test_impedances_over_many_decades_give_the_known_solution(seed):
    grid, vm_pu, current_pu, _ = known_feeder(seed, 60)
    flow = Runpp(scenario(grid).case).flow_of(normal_state(grid))
    added_drop_pu = LEAST_IMPEDANCE_PU * current_pu.sum()
    assert flow.vm_pu == pytest.approx(vm_pu, abs=VOLTAGE_PU + added_drop_pu)


@pytest.mark.parametrize("seed", range(2))
def test_runpp_finds_every_state_of_a_reckless_run(seed):
    study = load_scenario("small")
    for frame in run(study, Reckless(), seed=seed).frames[::3]:
        assert_same_flow(study.case, frame.grid)


@pytest.mark.parametrize("end", ["from", "to", "both"])
def test_couplers_taps_and_loose_ends(end):
    cable = {"from_shunt_siemens": 1e-4j, "to_shunt_siemens": 1e-5 + 3e-4j}
    branches = [
        line("a", "s", 1e-7, 1e-7, ratio=1.1),
        Branch("coupler", "b", "a", 0, 0, kind="coupler"),
        line("b", "c", 2, 1, ratio=0.97, **cable),
        line("c", "a", ratio=1.05, **cable),
    ]
    grid = network(
        branches,
        [load("b", 300, 500), load("c", 0, 200), load("a", 100)],
        shunts=(Shunt("bank", "b", 1.0, -100.0),),
        switches=(Switch("tie", "c-a", normally_open=True, end=end),),
    )
    assert_same_flow(scenario(grid).case, normal_state(grid))


def test_a_grid_without_a_source_is_dark():
    study = scenario(network([line("s", "a")], [load("a", 5)]), faults=[Fault("bus", "s")])
    assert_same_flow(study.case, run(study).frames[0].grid)


def test_a_users_model_keeps_its_own_rows_and_solves_as_it_did():
    theirs = users_grid()
    grid = made_radial(load_network(theirs)[0], Problems())
    case, state = scenario(grid).case, normal_state(grid)
    assert_same_flow(case, state)

    net = StateNet(case, state.open_switches, state.damage, forming=()).set_to(state)
    ours = pp.from_json_string(pp.to_json(net))
    pp.runpp(ours)
    pp.runpp(theirs, numba=False)
    assert ours.trafo.tap_pos.tolist() == theirs.trafo.tap_pos.tolist()
    assert np.sort(ours.res_line.loading_percent.dropna()) == pytest.approx(
        np.sort(theirs.res_line.loading_percent), abs=100 * TOLERANCES.rating_share
    )


def test_a_misread_transformer_does_not_mislead_the_judge():
    grid = made_radial(load_network(users_grid())[0], Problems())
    misread = tuple(
        replace(x, r_ohm=2 * x.r_ohm) if x.origins[0].table == "trafo" else x for x in grid.branches
    )
    assert misread != grid.branches
    assert_same_flow(scenario(replace(grid, branches=misread)).case, normal_state(grid))
