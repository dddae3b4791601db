"""`bilevel` with engines, batteries and docks in the simulated world."""

import pytest

from benchmarks.messy_outages import random_contest
from benchmarks.random_outages import FIRST_EQUIPPED_SEED
from scenarios.model.case import Scenario
from scenarios.model.devices import Truck
from scenarios.model.events import Fault
from scenarios.model.units import Battery, Dock, Engine
from tests.support.local_sources import lawful_run, with_forming_unit
from tests.support.world import at, line, load, network, roads, scenario

SHEDDINGS = pytest.mark.parametrize("shedding", ["partial", "none"])


def island(shedding="partial", repair_s=None, **fields):
    """The 200 kW at b are cut off for an hour, behind lines that lose next to nothing."""
    grid = network([line(*"sa"), line(*"ab", 1e-3, 1e-3)], [load("b", 200, shedding=shedding)])
    return scenario(grid, faults=[Fault("branch", "s-a", repair_s)], **fields)


def engine(name="G", power_kw=300.0, fuel_per_kwh=0.4, **fields):
    return Engine(name, "a", power_kw, 1.2 * power_kw, True, fuel_per_kwh, **fields)


def battery(usable_kwh, *, forms=True):
    return Battery("B", "b", 250.0, usable_kwh, 250.0, forms, 1.0, 0.0, 1.0, 0.0)


@SHEDDINGS
@pytest.mark.parametrize("start_s", [0.0, 30.0, 300.0, 1000.0])
def test_load_waits_for_an_engines_start_and_no_longer(shedding, start_s):
    totals = lawful_run(island(shedding, engines=(engine(start_s=start_s),))).totals
    assert totals.unserved_kwh == pytest.approx(200 * start_s / 3600, abs=0.05)
    assert totals.cost_usd.fuel == pytest.approx(0.4 * (200 - totals.unserved_kwh), abs=0.05)


@SHEDDINGS
def test_all_of_too_little_fuel_is_used(shedding):
    totals = lawful_run(island(shedding, engines=(engine(capacity_kwh=120.0),))).totals
    assert totals.fuel_kwh == pytest.approx(120, abs=0.5)
    assert totals.unserved_kwh == pytest.approx(80, abs=0.5)


@SHEDDINGS
def test_a_dearer_engine_takes_over_from_one_that_runs_dry(shedding):
    engines = engine(capacity_kwh=120.0), engine("H", 250.0, 0.9, start_s=300.0)
    totals = lawful_run(island(shedding, engines=engines)).totals
    assert totals.unserved_kwh == pytest.approx(0, abs=0.5)
    assert totals.cost_usd.fuel == pytest.approx(0.4 * 120 + 0.9 * 80, rel=0.02)


@SHEDDINGS
def test_an_island_passes_from_battery_to_engine_to_substation_without_a_gap(shedding):
    study = island(shedding, 2000.0, engines=(engine(start_s=600.0),), storage=(battery(40),))
    recording = lawful_run(study)
    assert recording.totals.unserved_kwh == pytest.approx(0, abs=0.05)
    assert at(recording.storage, 300, "battery")["mode"]["B"] == "forming"
    assert at(recording.generators, 1500, "generator").p_kw["G"] > 150
    assert at(recording.generators, 2000, "generator").p_kw["G"] == pytest.approx(0, abs=0.05)


def test_a_following_battery_helps_only_once_an_engine_forms():
    alone = lawful_run(island(storage=(battery(100, forms=False),)))
    assert alone.totals.unserved_kwh == pytest.approx(200)
    both = lawful_run(island(storage=(battery(100, forms=False),), engines=(engine(power_kw=50),)))
    assert both.totals.unserved_kwh == pytest.approx(200 - 100 - 50, abs=0.5)


@SHEDDINGS
def test_a_mobile_generator_serves_once_it_has_driven_and_connected(shedding):
    study = island(
        shedding,
        docks=(Dock("D", ("a",), 400.0, road_node="d", connect_s=600.0),),
        trucks=(Truck("G", "depot", 250.0, 1000.0, loss=0.0, fuel_per_kwh=0.5),),
        roads=roads(("depot", "d", 420.0)),
    )
    totals = lawful_run(study).totals
    assert totals.unserved_kwh == pytest.approx(200 * 1020 / 3600, abs=0.05)
    assert totals.cost_usd.fuel == pytest.approx(0.5 * 200 * 2580 / 3600, abs=0.05)


@pytest.mark.parametrize(("factor", "optimum_kw"), [(1, 2180), (1.5, 1480), (2, 1075)])
def test_an_island_on_one_unit_serves_the_enumerated_optimum(shared_data, factor, optimum_kw):
    recording = lawful_run(Scenario(with_forming_unit(shared_data, factor)))
    served_kw = recording.loads.groupby("time_s").served_kw.sum()
    assert served_kw[served_kw.index >= 30].to_numpy() == pytest.approx(optimum_kw)
