"""The first study that `new` writes is sound without its fault, and has a fault that matters."""

from pathlib import Path

import pytest

from relight.studies.check import check, outage_load_kw
from relight.studies.new import new
from relight.studies.run import run
from scenarios.loading import load_scenario
from tests.support.opendss import FEEDER, MAIN, STIFF, written

FAULTS = Path(__file__).parents[1] / "faults/opendss"


def unserved_without_fault_kwh(path, seed=0):
    summary = run(path, controller="none", seed=seed, overrides={"outage.faults": []}).summary
    return summary.cost_usd.unserved / 30


@pytest.mark.parametrize("name", ["reactor", "missing-base"])
def test_limits_are_the_usual_ones_and_nothing_is_shed(tmp_path, name):
    path = new(FAULTS / f"{name}.dss", out=tmp_path)
    assert load_scenario(path).case.network.voltage_limits_pu == (0.9, 1.1)
    assert "rating_a: " not in path.read_text().replace("default_rating_a", "")
    assert unserved_without_fault_kwh(path) == 0


@pytest.mark.parametrize(
    "edit", ["Line.main.normamps=44.5", "Line.main.length=50"], ids=["rating", "voltage"]
)
def test_forecast_errors_shed_nothing_near_a_limit(tmp_path, edit):
    path = new(written(tmp_path, f"{FEEDER}{edit}\n"), out=tmp_path / "study")
    assert [unserved_without_fault_kwh(path, seed) for seed in range(3)] == [0, 0, 0]


def test_the_voltage_may_rise_behind_a_regulator_when_the_fault_cuts_off_load(tmp_path):
    script = (
        f"{STIFF}{MAIN}Line.main.length=25\nNew Line.onward up end\n"
        "New Transformer.r buses=[mid up] kvas=[9000 9000] xhl=0.1 taps=[1 1.125]\n"
        "New Load.big bus1=end kw=1200\nNew Load.small bus1=up kw=1\n"
    )
    path = new(written(tmp_path, script), out=tmp_path / "study")
    assert load_scenario(path).case.network.voltage_limits_pu[1] == 1.13


def test_without_ties_the_fault_is_on_the_trunk_and_not_on_one_of_many_services(tmp_path):
    services = "".join(
        f"New Line.s{at} {'mid' if at % 2 else 'end'} h{at}\nNew Load.h{at} bus1=h{at} kw=10\n"
        for at in range(20)
    )
    script = f"{STIFF}{MAIN}New Line.onward mid end\n{services}"
    case = load_scenario(new(written(tmp_path, script), out=tmp_path / "study")).case
    assert [fault.element for fault in case.faults] == ["onward"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "source",
    [
        "13Bus/IEEE13Nodeckt.dss",
        "34Bus/Run_IEEE34Mod2.dss",
        "37Bus/ieee37.dss",
        "123Bus/IEEE123Switches.dss",
        "iowa240/network.iowa240.dss",
        "smartds/Master.dss",
    ],
)
def test_public_feeders_from_new_to_run(shared_data, tmp_path, source):
    path = new(shared_data / "opendss" / source, out=tmp_path)
    study = check(path)
    assert outage_load_kw(study.case) > study.load_kw / 5
    assert unserved_without_fault_kwh(path) == 0
    assert run(path, controller="greedy").summary.restoration_ratio > 0.95
