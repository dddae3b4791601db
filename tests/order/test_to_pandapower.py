"""`to_pandapower`: plain `runpp` must find the recorded voltages."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

import relight
from relight import CapGenerator, CapLoad, CloseSwitch, OpenSwitch, SetTerminal
from relight.results.states import net_at
from scenarios.loading import load_network, load_scenario
from scenarios.model.devices import Sop
from scenarios.model.events import Fault
from scenarios.model.network import Branch, Generator, Shunt, Switch
from scenarios.reading.networks.radial import made_radial
from scenarios.reading.text.problems import Problems
from tests.support.order import COLD, VOLTAGE_PU, Restless, real_town
from tests.support.power_flow import users_grid
from tests.support.product import TINY
from tests.support.world import Reckless, line, load, network, run, scenario

RELEASED = Path(__file__).parents[1] / "release" / "frozen" / "965b7c0"


def assert_solves_alike(net, result, time_s):
    pp.runpp(net, numba=False)
    network = result.scenario.case.network
    buses = result.buses[result.buses.time_s == time_s]
    by_name = dict(zip(net.bus.name, net.bus.index, strict=True))
    for bus, vm_pu in zip(network.buses, buses.vm_pu, strict=True):
        if not bus.origin or bus.origin.table == "bus":
            found_pu = net.res_bus.vm_pu[bus.origin.index if bus.origin else by_name[bus.name]]
            assert np.nan_to_num(found_pu) == pytest.approx(vm_pu, abs=VOLTAGE_PU), (bus, time_s)


def assert_states(recording, every=1):
    for frame in recording.frames[::every]:
        if frame.grid.energized.any():
            net = net_at(recording, recording.seed, frame.time_s)
            assert_solves_alike(net, recording, frame.time_s)
    return net


def test_formed_islands_caps_and_trucks_of_a_network_from_tables():
    assert_states(run(load_scenario("small"), Reckless(), seed=1), every=5)


def test_cold_load_trips_and_switched_loads():
    recording = run(real_town(cold_load=COLD), Restless(), seed=2)
    assert recording.totals.pickup_kwh > 0
    assert_states(recording, every=4)


@pytest.mark.parametrize("end", ["from", "to", "both"])
def test_switches_on_taps_and_couplers(end):
    cable = {"from_shunt_siemens": 1e-4j, "to_shunt_siemens": 1e-5 + 3e-4j}
    grid = network(
        [
            line("a", "s", 1e-7, 1e-7, ratio=1.05),
            Branch("coupler", "b", "a", 0, 0, kind="coupler"),
            line("b", "c", 2, 1, ratio=0.97, **cable),
            line("c", "a", ratio=1.02, **cable),
        ],
        [load("b", 300, 500), load("c", 0, 200), load("a", 100)],
        shunts=(Shunt("bank", "b", 1.0, -100.0),),
        switches=(Switch("tie", "c-a", normally_open=True, end=end), Switch("S", "coupler")),
    )
    assert_states(run(scenario(grid), {0: [OpenSwitch("S"), CloseSwitch("tie")]}), every=4)


@pytest.mark.parametrize("lost", ["impedance 0", "trafo3w 0 lv", "line 0"])
def test_a_users_model_keeps_its_indices(lost):
    theirs = users_grid()
    pp.create_gen(theirs, 54, 0.2, vm_pu=1.0, name="engine")
    pp.create_ward(theirs, 45, 0.1, 0.02, 0.01, 0.03)
    pp.create_storage(theirs, 18, -0.1, 1.0)
    pp.create_load(theirs, 45, 0.2, 0.1, const_z_p_percent=50, index=40)
    grid = made_radial(load_network(theirs)[0], Problems())
    grid = replace(
        grid,
        generators=(*grid.generators, Generator("added", "45", 300.0, kvar_per_kw=-0.2)),
        switches=(*grid.switches, Switch("mine", "line 1"), Switch("other", "trafo 0", end="to")),
        voltage_limits_pu=(0.8, 1.2),
    )
    study = scenario(grid, faults=[Fault("branch", lost)], sops=(Sop("X", ("9", "63"), 5000.0),))
    script = {
        0: [SetTerminal("X", "63", "dc_voltage", q_kvar=100), SetTerminal("X", "9", "forming")],
        900: [CapLoad("load 2", 700), CapGenerator("added", 50), OpenSwitch("mine", 1800)],
    }
    net = assert_states(run(study, script), every=2)
    for table in ("bus", "line", "trafo", "trafo3w", "switch", "load", "sgen"):
        assert net[table].index[: len(theirs[table])].tolist() == theirs[table].index.tolist()


def test_an_opendss_feeder():
    pytest.importorskip("dss")
    feeder = Path(__file__).parents[1] / "faults" / "opendss" / "one-phase-regulator.dss"
    assert_states(run(scenario(made_radial(load_network(feeder)[0], Problems()))), every=9)


@pytest.mark.parametrize("name", ["run", "protection"])
def test_a_folder_without_an_order(name):
    stored = relight.load_results(RELEASED / name)
    assert stored.order.empty
    for time_s in stored.buses.time_s.unique()[::3]:
        assert_solves_alike(stored.to_pandapower(time_s + 1e-4), stored, time_s)
    with pytest.raises(relight.InputError, match="Give 0 to"):
        stored.to_pandapower(1e9)


def test_a_plan_gives_the_voltages_that_it_planned():
    planned = relight.plan(TINY)
    net = planned.to_pandapower(2000)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.tolist() == pytest.approx(planned.plan.point_at(2000).vm_pu, abs=1e-5)


@pytest.mark.parametrize(("side", "tap"), [("hv", -5), ("hv", 5), ("lv", 5), ("lv", -5)])
def test_protection_holds_a_tapped_transformer_at_what_pandapower_calls_full(side, tap):
    theirs = pp.create_empty_network()
    high, low = pp.create_buses(theirs, 2, [110, 20])
    pp.create_ext_grid(theirs, high)
    taps = {"tap_side": side, "tap_neutral": 0, "tap_pos": tap, "tap_step_percent": 1.5}
    pp.create_transformer_from_parameters(
        theirs, high, low, 10, 112, 20, 0.3, 6, 0, 0, tap_changer_type="Ratio", **taps
    )
    pp.create_load(theirs, low, 14, 1)
    grid = replace(load_network(theirs)[0], voltage_limits_pu=(0.8, 1.2))
    net = net_at(run(scenario(grid)), 0, 0.0)
    pp.runpp(net, numba=False)
    assert net.res_trafo.loading_percent[0] == pytest.approx(100, abs=0.02)
