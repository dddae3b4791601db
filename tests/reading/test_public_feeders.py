"""The figures are those published or computed with the data sets."""

import pytest

from relight.checking import check
from tests.support.readers import study

FEEDERS = [
    ("baranwu33", 33, 3715, 202.677, 0.9131, "18"),
    ("tpc84", 84, 28350, 531.994, 0.9285, "9"),
    ("mantovani136", 136, 18313.81, 320.364, 0.9307, "117"),
    ("ieee123", 124, 3490, 99.411, 0.9445, "114"),
    ("matpower/case33bw.m", 33, 3715, 202.677, 0.9131, "18"),
    ("matpower/case136ma.m", 136, 18313.81, 320.364, 0.9307, "117"),
]


@pytest.mark.parametrize(("source", "buses", "load_kw", "loss_kw", "vm_pu", "bus"), FEEDERS)
def test_normal_state(shared_data, source, buses, load_kw, loss_kw, vm_pu, bus):
    result = check(shared_data / source)
    assert result.buses == buses
    assert result.load_kw == pytest.approx(load_kw, abs=0.005)
    assert result.loss_kw == pytest.approx(loss_kw, abs=0.0005)
    assert result.min_vm_pu == pytest.approx(vm_pu, abs=0.00005)
    # An unloaded bus behind the lowest has the same voltage.
    assert result.bus_table.set_index("bus").vm_pu[bus] == pytest.approx(result.min_vm_pu)


def test_reference_network(reference):
    result = check(reference)
    assert (round(result.loss_kw, 3), round(result.min_vm_pu, 4)) == (364.436, 0.9479)


def test_opendss_feeder_is_near_its_unbalanced_solution(shared_data):
    pytest.importorskip("dss")
    result = check(shared_data / "opendss/123Bus/IEEE123Master.dss")
    assert (result.load_kw, result.load_kvar, result.open_switches) == (3490, 1920, 2)
    assert result.loss_kw == pytest.approx(95.977, rel=0.08)
    assert result.min_vm_pu == pytest.approx(0.9792, abs=0.02)


def test_opendss_feeder_at_neutral_taps_is_the_balanced_tables(shared_data, tmp_path):
    pytest.importorskip("dss")
    master = shared_data / "opendss/123Bus/IEEE123Master.dss"
    (tmp_path / "fixed.dss").write_text(f'redirect "{master}"\nset controlmode=off\n')
    result = check(tmp_path / "fixed.dss")
    # The tables give each switch a nominal impedance, and leave out line charging.
    assert result.loss_kw == pytest.approx(99.411, rel=0.005)
    assert result.min_vm_pu == pytest.approx(0.9445, abs=2e-4)


def sioux_falls_study(shared_data, folder):
    head = f"""
network: {{source: "{shared_data}/baranwu33"}}
outage: {{date: 2016-07-19, start: 11:00, end: 13:00, faults: [{{between: [6, 26]}}]}}
loads: [{{buses: all, profile: residential}}, {{buses: [24, 25], profile: commercial}}]
generators: [{{buses: [30], rating_kw: 300, profile: pv}}]
sops: [{{name: S, terminals: [30, 22], rating_kva: 400, road_node: 20}},
       {{name: T, terminals: [12, 24], rating_kva: 400, coordinates: [-96.7704, 43.6128]}}]
trucks: [{{name: M, start_at: T, power_kw: 300, capacity_kwh: 600}}]
roads:
  source: "{shared_data}/roads/SiouxFalls/SiouxFalls_net.tntp"
  rush_hours: [[12:00, 13:00]]
profiles: "{shared_data}/profiles/simbench_4weeks_15min.csv"
"""
    return study(folder, head=head)


def test_sioux_falls_roads(shared_data, tmp_path):
    import networkx as nx

    case = sioux_falls_study(shared_data, tmp_path).case
    links = {(link.start, link.end): link for link in case.roads.links}
    graph = nx.DiGraph([(*ends, {"weight": link.off_peak_s}) for ends, link in links.items()])
    assert nx.shortest_path_length(graph, "1", "20", "weight") == 22 * 60
    assert case.sops[1].road_node == "1"
    flows = (shared_data / "roads/SiouxFalls/SiouxFalls_flow.tntp").read_text().splitlines()[1:]
    costs = {(a, b): float(cost) * 60 for a, b, _, cost in map(str.split, flows)}
    assert {ends: link.peak_s for ends, link in links.items()} == pytest.approx(costs)


@pytest.mark.slow
def test_a_study_runs_on_sioux_falls_with_the_simbench_profiles(shared_data, tmp_path):
    from relight.running import run

    summary = run(sioux_falls_study(shared_data, tmp_path)).summary
    assert summary.status == "complete"
    assert summary.restoration_ratio > 0.9
