import copy
import json
import math
import sys

import pandapower as pp
import pandapower.networks as samples
import pytest

from relight.studies.check import check
from scenarios.loading import load_network, load_scenario
from scenarios.reading.networks.saved_network import write_saved_network
from scenarios.saving import save_scenario
from tests.support.readers import refusal, sweep, write_study

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


def awkward_net():
    """Nearly everything that real grids bring, with ids in no order."""
    net = pp.create_empty_network(sn_mva=7, f_hz=60)
    levels = {90: 110, 3: 20, 41: 20, 8: 20, 17: 20, 5: 0.4, 60: 20, 61: 10, 62: 20, 70: 20, 71: 20}
    for index, vn_kv in levels.items():
        pp.create_bus(net, vn_kv, index=index, name="twin" if index in (41, 8) else None)
    pp.create_bus(net, 20, index=99, in_service=False)
    pp.create_ext_grid(net, 90, vm_pu=1.02)
    pp.create_transformer(net, 90, 3, "25 MVA 110/20 kV", tap_pos=-2, parallel=2, df=0.8, index=4)
    pp.create_transformer_from_parameters(
        net, 17, 5, 0.63, 21, 0.42, 1.2, 6, 1.7, 0.9, 150, index=2, tap_side="lv",
        tap_neutral=0, tap_step_percent=2.5, tap_pos=1, tap_changer_type="Ratio",
    )  # fmt: skip
    pp.create_transformer3w(net, 90, 60, 61, "63/25/38 MVA 110/20/10 kV", tap_pos=2, index=6)
    pp.create_switch(net, 3, 41, "b")
    pp.create_switch(net, 62, 70, "b", z_ohm=0.3)
    pp.create_switch(net, 3, 4, "t")
    pp.create_switch(net, 61, 6, "t3")
    pp.create_line(net, 41, 8, 4.0, CABLE, parallel=2, df=0.9, index=30)
    pp.create_line_from_parameters(net, 17, 8, 3, 0.3, 0.2, 250, 99999, g_us_per_km=2, index=11)
    pp.create_switch(net, 62, pp.create_line(net, 17, 62, 9.0, CABLE, index=12), "l", closed=False)
    pp.create_line(net, 3, 17, 1.0, CABLE, in_service=False, index=13)
    pp.create_impedance(net, 60, 62, 0.01, 0.02, 5)
    pp.create_line(net, 70, 71, 1.0, CABLE, index=14)
    pp.create_load(net, 8, 4, 1, scaling=0.6, name="mill")
    pp.create_load(net, 5, 0.3, 0.1)
    pp.create_load(net, 61, 9, 3)
    pp.create_load(net, 71, -0.5, 0.1, name="exporter")
    pp.create_load(net, 99, 1, 0)
    pp.create_sgen(net, 17, 1.5, -0.3, scaling=0.5)
    pp.create_sgen(net, 62, 0, 0.4, name="statcom")
    pp.create_gen(net, 70, 0.8, vm_pu=0.99, name="turbine")
    pp.create_storage(net, 8, -0.2, 1, name="battery")
    pp.create_motor(net, 8, 0.2, 0.85, efficiency_percent=90, loading_percent=70, scaling=0.9)
    pp.create_shunt(net, 17, -0.2, 0.002, vn_kv=21, step=2, max_step=3)
    pp.create_ward(net, 62, 0.3, 0.1, 0.2, -0.1)
    pp.create_xward(net, 8, 0.1, 0.1, 0.1, 0.1, 1, 30, 1.04)
    return net


@pytest.fixture(scope="module")
def net():
    return awkward_net()


@pytest.fixture(scope="module")
def read(net):
    return load_network(net)


def assert_matches(network, net):
    solved = copy.deepcopy(net)
    pp.runpp(solved, numba=False, tolerance_mva=1e-10)
    voltages, loss_kw = sweep(network)
    own = {b.origin.index: voltages[b.name] for b in network.buses if b.origin.table == "bus"}
    assert own == pytest.approx(solved.res_bus.vm_pu.dropna().to_dict(), abs=1e-8)
    tables = ("res_line", "res_trafo", "res_trafo3w", "res_impedance")
    in_switches = (solved.res_switch.p_from_mw + solved.res_switch.p_to_mw)[net.switch.et == "b"]
    expected_mw = sum(solved[table].pl_mw.sum() for table in tables) + in_switches.sum()
    assert loss_kw == pytest.approx(expected_mw * 1000, abs=1e-3)
    return solved


def test_neutral_model_has_pandapowers_voltages_losses_and_loadings(net, read):
    network, _ = read
    solved = assert_matches(network, net)
    loading = check(net).branch_table.set_index("branch").loading * 100
    assert loading["line 30"] == pytest.approx(solved.res_line.loading_percent[30], rel=1e-6)
    assert loading["trafo 4"] == pytest.approx(solved.res_trafo.loading_percent[4], rel=2e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:tap_dependency_table")  # pandapower's, on its own sample
@pytest.mark.parametrize("name", ["mv_oberrhein", "create_cigre_network_lv", "example_simple"])
def test_sample_grids_match(name):
    assert_matches(load_network(f"pandapower:{name}")[0], getattr(samples, name)())


def test_meshed_normal_state_is_the_files_own():
    net = samples.create_cigre_network_mv()
    net.switch["closed"] = True
    result = check(net)
    pp.runpp(net, numba=False)
    assert not result.radial
    assert result.bus_table.vm_pu.tolist() == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-7)


def test_everything_changed_or_left_out_is_named(read):
    warnings = "\n".join(read[1])
    for name in ("exporter", "statcom", "turbine", "battery", "xward 0", "line 13", "bus 99"):
        assert name in warnings


def test_names_ratings_and_switch_ends(read):
    network, _ = read
    assert {"twin (8)", "twin (41)", "90"} <= set(network.bus_index)
    assert math.isinf(network.branches[network.branch_index["line 11"]].rating_a)
    (tie,) = network.switches_on["line 12"]
    assert (tie.normally_open, tie.end) == (True, "to")
    assert next(load.p_kw for load in network.loads if load.name == "mill") == 2400


def test_the_users_net_is_left_alone(net, read):
    assert pp.toolbox.nets_equal(net, awkward_net())


def test_unmodelled_elements_and_zero_impedance():
    net = samples.simple_mv_open_ring_net()
    net.line.loc[0, "length_km"] = 0
    pp.create_dcline(net, 2, 5, 0.1, 1, 0, 1, 1)
    pp.control.ContinuousTapControl(net, 0, 1.0)
    network, warnings = load_network(net)
    assert network.branches[0].kind == "coupler"
    assert warnings == ("Not modelled, and left out: dcline 0, controller 0.",)


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_files_give_what_the_object_gives(net, read, tmp_path, suffix):
    path = str(tmp_path / f"grid.{suffix}")
    if suffix == "xlsx":
        pytest.importorskip("xlsxwriter")
    (pp.to_json if suffix == "json" else pp.to_excel)(net, path)
    network, warnings = load_network(path)
    assert warnings == read[1]
    assert network.switches == read[0].switches
    assert_matches(network, net)


def test_a_study_of_a_net_object_is_saved_whole(net, tmp_path):
    head = "outage: {duration_hours: 1, faults: [{branch: line 30}]}\n"
    scenario = load_scenario(write_study(tmp_path, head=head), network=net)
    assert load_scenario(save_scenario(scenario, tmp_path / "saved")) == scenario


def test_all_mistakes_are_named_by_table_and_index(net):
    broken = copy.deepcopy(net)
    broken.line.loc[30, "r_ohm_per_km"] = math.nan
    broken.load.loc[1, "bus"] = 1234
    broken.trafo.loc[2, "sn_mva"] = 0
    text = refusal(load_network, broken)
    assert "line 30: r_ohm_per_km is missing" in text
    assert "load 1: bus is not in the table of buses" in text
    assert "trafo 2: set sn_mva above 0" in text


@pytest.fixture
def bait(tmp_path, monkeypatch):
    """An object in pandapower's JSON that names a module which can be imported."""
    (tmp_path / "bait_module.py").write_text("class Thing: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield {"_module": "bait_module", "_class": "Thing", "_object": "{}"}
    assert "bait_module" not in sys.modules


def with_cell(document, value):
    table = json.loads(document["_object"]["bus"]["_object"])
    table["data"][0][table["columns"].index("zone")] = value
    document["_object"]["bus"]["_object"] = json.dumps(table)
    return document


def test_a_file_never_imports_what_it_names(net, read, tmp_path, bait):
    document = with_cell(json.loads(pp.to_json(net)), bait)
    document["_object"] |= {"extra": bait, "name": bait}
    (tmp_path / "grid.json").write_text(json.dumps(document))
    network, _ = load_network(tmp_path / "grid.json")
    assert network.buses == read[0].buses
    assert "bait_module" not in network.pandapower_json


def test_a_table_is_never_read_from_a_file_that_it_names(net, tmp_path):
    document = json.loads(pp.to_json(net))
    (tmp_path / "other.json").write_text(document["_object"]["bus"]["_object"])
    document["_object"]["bus"]["_object"] = str(tmp_path / "other.json")
    (tmp_path / "grid.json").write_text(json.dumps(document))
    assert "not a network as pandapower" in refusal(load_network, tmp_path / "grid.json")


@pytest.mark.parametrize("place", ["cell", "top"])
def test_the_model_inside_a_saved_network_is_screened(read, tmp_path, bait, place):
    model = json.loads(read[0].pandapower_json)
    if place == "cell":
        with_cell(model, bait)
    else:
        model["_object"]["extra"] = bait
    network = {"buses": [], "branches": [], "substations": [], "pandapower_json": json.dumps(model)}
    (tmp_path / "network.json").write_text(json.dumps({"format": 1, "relight_network": network}))
    assert "more than plain tables" in refusal(load_network, tmp_path / "network.json")


def test_pickles_and_unknown_samples_are_refused(tmp_path):
    assert "pickle can run code" in refusal(load_network, tmp_path / "grid.p")
    assert "Did you mean 'mv_oberrhein'?" in refusal(load_network, "pandapower:mv_oberhein")
    assert "no pandapower sample" in refusal(load_network, "pandapower:from_pickle")


def test_a_saved_network_holds_only_finite_numbers(read, tmp_path):
    path = tmp_path / "network.json"
    write_saved_network(path, read[0], ())
    path.write_text(path.read_text().replace('"p_kw": 2400.0', '"p_kw": NaN'))
    assert "p_kw: Input should be a finite number" in refusal(load_network, path)
