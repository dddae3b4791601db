"""`bilevel` with engines, batteries and docks in the simulated world."""

from dataclasses import replace

import pytest

from benchmarks.messy_outages import random_contest
from scenarios.model.case import Scenario
from scenarios.model.devices import Truck
from scenarios.model.events import Fault
from scenarios.model.network import Generator
from scenarios.model.units import Battery, Dock, Engine
from tests.support.local_sources import lawful_run, with_forming_unit
from tests.support.world import line, load, network, roads, scenario, with_case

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


@pytest.mark.parametrize(("shedding", "used_kwh"), [("partial", 120), ("none", 100)])
def test_too_little_fuel_is_used_up_or_for_the_whole_intervals_that_it_lasts(shedding, used_kwh):
    totals = lawful_run(island(shedding, engines=(engine(capacity_kwh=120.0),))).totals
    assert totals.fuel_kwh == pytest.approx(used_kwh, abs=0.5)
    assert totals.unserved_kwh == pytest.approx(200 - used_kwh, abs=0.5)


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
    # Until the repair the load takes 111 kWh, and the battery can give 40 of them.
    assert 71 <= recording.totals.fuel_kwh <= 200 * 1400 / 3600 + 0.05


def test_a_following_battery_helps_only_once_an_engine_forms():
    alone = lawful_run(island(storage=(battery(100, forms=False),)))
    assert alone.totals.unserved_kwh == pytest.approx(200)
    both = lawful_run(island(storage=(battery(100, forms=False),), engines=(engine(power_kw=50),)))
    assert both.totals.unserved_kwh == pytest.approx(200 - 100 - 50, abs=0.5)


def test_an_engine_keeps_the_fuel_that_it_needs_to_go_on_forming_for_the_sun():
    study = island(engines=(engine(capacity_kwh=30.0),))
    grid = replace(study.case.network, generators=(Generator("PV", "b", 100.0),))
    totals = lawful_run(with_case(study, network=grid)).totals
    assert totals.unserved_kwh == pytest.approx(200 - 100 - 30, abs=0.5)


def test_a_mobile_generator_without_fuel_leaves_its_dock_to_another():
    """The first lasts for 450 s, and the second needs 600 s to come."""
    trucks = (
        Truck(name, start, 250.0, fuel_kwh, loss=0.0, fuel_per_kwh=0.5)
        for name, start, fuel_kwh in (("G", "D", 25.0), ("H", "depot", 1000.0))
    )
    study = island(
        docks=(Dock("D", ("a",), 400.0, road_node="d"), Dock("E", ("s",), 400.0, road_node="e")),
        trucks=tuple(trucks),
        roads=roads(("depot", "d", 600.0), ("d", "e", 300.0)),
    )
    assert lawful_run(study).totals.unserved_kwh == pytest.approx(200 * 150 / 3600, abs=0.5)


def test_block_loads_get_an_engine_that_starts_just_after_a_truck_arrives_elsewhere():
    study = island(
        "none",
        engines=(engine(start_s=300.0),),
        docks=(Dock("D", ("s",), 400.0, road_node="d"),),
        trucks=(Truck("T", "depot", 250.0, 1000.0),),
        roads=roads(("depot", "d", 240.0)),
    )
    assert lawful_run(study).totals.unserved_kwh == pytest.approx(200 * 300 / 3600, abs=0.05)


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


@pytest.mark.slow
@pytest.mark.parametrize("seed", [10_012, 10_018, 10_058, 10_119])
def test_on_random_outages_with_equipment_bilevel_holds_its_own(seed):
    found = random_contest(seed)
    assert found.troubles == ()
    assert not found.lost, found
