"""The batteries, engines and line lengths of pandapower and OpenDSS files."""

import re
from pathlib import Path

import pandapower as pp
import pytest

from relight.studies.check import check
from relight.studies.new import new
from relight.studies.run import run
from scenarios.loading import load_network, load_scenario
from scenarios.model.units import Battery, Engine
from scenarios.reading.networks.saved_network import write_saved_network
from scenarios.saving import save_scenario
from tests.support.opendss import FEEDER, written
from tests.support.readers import refusal

EMPTY = Path(__file__).parents[1] / "faults/pandapower/empty-storage.json"
OUTAGE = "outage: {duration_hours: 1, faults: []}\n"
FORMING = {"storage": [{"name": "bat", "grid_forming": True}], "outage.faults": [{"branch": "L2"}]}


@pytest.fixture
def study(tmp_path):
    certain = "uncertainty: {load_spread: 0}\n"
    return written(tmp_path, f"network: '{EMPTY}'\n{OUTAGE}{certain}", "study.yaml")


@pytest.mark.parametrize("controller", ["greedy", "bilevel"])
def test_an_empty_battery_gives_nothing(study, controller):
    result = run(study, controller=controller, overrides=FORMING)
    assert result.summary.cost_usd.unserved / 30 == pytest.approx(500, abs=0.1)


def test_storage_becomes_a_battery_and_check_still_agrees_with_pandapower(study, tmp_path):
    scenario = load_scenario(study)
    assert scenario.case.storage == (Battery("bat", "C", 500, 1000, 500, False, 0, 0, 1),)
    assert scenario.case.network.generators == ()
    assert load_scenario(save_scenario(scenario, tmp_path / "copy")) == scenario

    as_read = check(EMPTY)
    assert as_read.loss_kw == pytest.approx(as_read.native.loss_kw, rel=1e-6)
    assert "far from" not in "".join(check(study).warnings)


def test_a_saved_network_that_holds_storage_as_a_generator_keeps_it(study, tmp_path):
    write_saved_network(tmp_path / "network.json", *load_network(EMPTY))
    case = load_scenario(study, overrides={"network": "network.json"}).case
    assert ([each.name for each in case.network.generators], case.storage) == (["bat"], ())


def test_entries_that_took_storage_for_a_generator_still_load(study):
    entries = [{"names": "bat", "scale": 2}, {"buses": "C", "scale": 2}]
    sop = {"name": "bat", "terminals": ["C"], "rating_kva": 1}
    scenario = load_scenario(study, overrides={"generators": entries, "sops": [sop]})
    assert "bat is a battery and no generator" in "".join(scenario.warnings)
    assert [(each.name, each.power_kw) for each in scenario.case.storage] == [("bat-2", 500)]


def test_a_files_battery_cannot_be_moved_or_misspelt(study):
    assert "at bus 'C'" in refusal(
        load_scenario, study, overrides={"storage": [{"name": "bat", "bus": "B"}]}
    )
    assert "'bat'?" in refusal(load_scenario, study, overrides={"storage": [{"name": "batt"}]})


def test_storage_without_a_capacity_is_left_out_until_it_is_given_one(study):
    net = pp.from_json(str(EMPTY))
    net.storage["max_e_mwh"] = float("nan")
    assert load_scenario(study, network=net).case.storage == ()
    sized = {"storage": [{"name": "bat", "capacity_kwh": 70}]}
    [battery] = load_scenario(study, network=net, overrides=sized).case.storage
    assert (battery.bus, battery.power_kw, battery.capacity_kwh) == ("C", 500, 70)


def with_examples(path):
    path.write_text(re.sub(r"(?m)^( *)# (?!yaml)", r"\1", path.read_text()))
    return load_scenario(path).case


def test_new_offers_a_pandapower_nets_units(tmp_path):
    net = pp.from_json(str(EMPTY))
    pp.create_sgen(net, 1, 0.1, sn_mva=0.5, name="works", type="CHP diesel")
    pp.create_sgen(net, 1, 0.1, name="roof", type="PV")
    pp.create_storage(net, 3, 0.1, 2, soc_percent=75, min_e_mwh=0.2, name="big", sn_mva=0.4)
    pp.create_line(net, 2, 3, 1.5, "NA2XS2Y 1x185 RM/25 12/20 kV", in_service=False)
    case = with_examples(new(net, out=tmp_path))
    assert case.engines == (Engine("works", "B", 400, 500, True, 0.4, start_s=300),)
    assert case.storage[1] == Battery("big", "D", 400, 2000, 400, True, 0.75, 0.1, 1)
    assert sorted({link.off_peak_s for link in case.roads.links}) == pytest.approx([180, 600])


def test_opendss_gives_ratings_energy_and_lengths(tmp_path):
    script = f"""{FEEDER}Line.main.units=mi
        New Linecode.c nphases=3 r1=0.1 x1=0.1 units=kft
        New Line.on mid end linecode=c length=2
        New Generator.diesel bus1=end kv=12.47 kw=100 kva=775
        New Generator.small bus1=end kv=12.47 kw=50
        New Storage.idle bus1=end kv=12.47 kwrated=90 kva=120 kwhrated=400 %stored=50 %reserve=10
        New Storage.busy bus1=mid kv=12.47 kwrated=45 kwhrated=100 state=discharging
    """
    written(tmp_path, script)
    entries = "generators: [{buses: end, grid_forming: true}]\nroads: {follow_lines: true}"
    path = written(tmp_path, f"network: master.dss\n{OUTAGE}{entries}", "study.yaml")
    result = check(path)
    case = result.case
    assert "far from" not in "".join(result.warnings)
    assert case.engines == (
        Engine("diesel", "end", 620, 775, True),
        Engine("small", "end", 50, 60, True),
    )
    assert case.storage[0] == Battery("idle", "end", 100, 400, 120, False, 0.5, 0.1, 1, 0.1)
    assert (case.storage[1].power_kw, case.storage[1].initial_kwh) == (50, 100)
    assert (case.network.generators, case.network.shunts, len(case.network.loads)) == ((), (), 1)
    lengths_km = sorted({link.off_peak_s / 3600 * 40 for link in case.roads.links})
    assert lengths_km == pytest.approx([0.6096, 3.218688])
