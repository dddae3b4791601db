"""Greedy with engines, stationary batteries, docks and mobile generators."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from scenarios.model.case import Scenario
from scenarios.model.crews import Crew
from scenarios.model.devices import Truck
from scenarios.model.events import Fault
from scenarios.model.network import Switch
from scenarios.model.units import Battery, Dock, Engine
from tests.support.greedy import block, greedy, lit, random_practice, study
from tests.support.local_sources import with_forming_unit
from tests.support.plugins import completed, line, logged, roads, served_kw, tie

SHEDDINGS = ["partial", "none"]


def engine(name, bus, kw, *, forms=True, **more):
    return Engine(name, bus, kw, 1.25 * kw, forms, 0.4, **more)


def battery(name, bus, kw, kwh, *, forms=True):
    return Battery(name, bus, kw, kwh, kw, forms, soc_initial=1, soc_min=0, soc_max=1, loss=0)


def stranded(loads, repair_s=None, switches=(), **devices):
    """Bus a and its spur x lose their feeder."""
    lines, switches = [line("grid", "a"), line("a", "x")], [Switch("SX", "a-x"), *switches]
    scenario = study(lines, loads, [], switches=switches, **devices)
    faults = (Fault("branch", "grid-a", repair_s),)
    return replace(scenario, case=replace(scenario.case, faults=faults))


def state(recording, time_s):
    return [each for each in recording.frames if each.time_s <= time_s][-1].grid


@pytest.mark.parametrize("shedding", SHEDDINGS)
def test_an_engine_forms_an_island_as_soon_as_it_has_started(shedding):
    loads = [block("a", 200, 1, shedding), block("x", 100, 1, shedding)]
    recording = greedy(stranded(loads, engines=(engine("G", "a", 400, start_s=300),)))
    assert recording.totals.unserved_kwh == approx(300 * 300 / 3600)
    assert recording.totals.cost_usd.fuel == approx(0.4 * 300 * 3300 / 3600, rel=1e-3)


def test_sectionalises_while_the_engine_starts():
    loads = [block("a", 300), block("x", 300)]
    recording = greedy(stranded(loads, engines=(engine("G", "a", 400, start_s=300),)))
    assert (lit(recording, 299), lit(recording, 300)) == (set(), {"a"})


def test_sheds_by_priority_within_the_power_of_the_engine():
    loads = [block("a", 300, 1, "partial"), block("x", 300, 2, "partial")]
    recording = greedy(stranded(loads, engines=(engine("G", "a", 400),)))
    assert served_kw(recording, 0) == approx({"a": 100, "x": 300}, abs=1)


def test_keeps_within_the_apparent_power():
    load = replace(block("a", 400, 1, "partial"), q_kvar=400)
    recording = greedy(stranded([load], engines=(engine("G", "a", 400),)))
    assert served_kw(recording, 0)["a"] == approx(500 / 2**0.5, abs=1)


@pytest.mark.parametrize("shedding", SHEDDINGS)
def test_the_strongest_unit_forms_and_the_others_follow(shedding):
    loads = [block("a", 600, 1, shedding), block("x", 300, 1, shedding)]
    engines = engine("small", "a", 200), engine("large", "x", 400)
    storage = (battery("B", "a", 500, 2000, forms=False),)
    recording = greedy(stranded(loads, engines=engines, storage=storage))
    assert recording.totals.unserved_kwh == approx(0, abs=1e-6)
    assert set(state(recording, 60).sources) == {"grid", "large"}


def test_units_that_only_follow_cannot_light_an_island():
    recording = greedy(stranded([block("a", 100)], engines=(engine("G", "a", 400, forms=False),)))
    assert (lit(recording, 3000), recording.totals.cost_usd.fuel) == (set(), 0)


def test_a_following_engine_spares_the_battery_that_holds_the_island():
    # Alone, the battery lasts for a third of the hour.
    units = {"engines": (engine("G", "x", 300, forms=False),)}
    units["storage"] = (battery("B", "a", 400, 100),)
    recording = greedy(stranded([block("a", 300, 1, "partial")], **units))
    assert recording.totals.unserved_kwh == approx(0, abs=1e-6)


def test_uses_all_the_fuel_and_no_more():
    engines = (engine("G", "a", 400, capacity_kwh=130),)
    recording = greedy(stranded([block("a", 300, 1, "partial")], engines=engines))
    assert recording.totals.unserved_kwh == approx(300 - 130, abs=1)


def test_gives_up_a_block_before_the_fuel_runs_out():
    recording = greedy(
        stranded([block("a", 300)], engines=(engine("G", "a", 400, capacity_kwh=130),))
    )
    assert 300 - 130 <= recording.totals.unserved_kwh <= 300 - 130 + 300 * 5 / 60


@pytest.mark.parametrize("shedding", SHEDDINGS)
def test_hands_over_to_the_substation_without_a_break(shedding):
    scenario = stranded([block("a", 300, 1, shedding)], 1200, engines=(engine("G", "a", 400),))
    recording = greedy(scenario)
    assert recording.totals.unserved_kwh == approx(0, abs=1e-6)
    assert recording.totals.cost_usd.fuel == approx(0.4 * 300 * 1230 / 3600, rel=1e-3)
    assert state(recording, 1230).terminal_modes == ("off",)


@pytest.mark.parametrize("shedding", SHEDDINGS)
def test_an_engine_makes_up_what_a_tie_cannot_carry(shedding):
    lines = [line("grid", "a"), line("grid", "b", 300), line("a", "b")]
    engines = engine("G", "a", 300, forms=False, start_s=120), engine("far", "grid", 300)
    loads, switches = [block("a", 500, 1, shedding)], [tie("T", "a-b")]
    recording = greedy(study(lines, loads, ["grid-a"], switches=switches, engines=engines))
    assert served_kw(recording, 120) == approx({"a": 500})
    assert state(recording, 120).truck_kw == approx([200, 0], abs=1)
    assert state(recording, 120).terminal_modes[1] == "off"


@pytest.mark.parametrize(("switches", "charges"), [([], False), ([tie("T", "a-b")], True)])
def test_a_battery_stocks_up_only_while_the_grid_is_under_strain(switches, charges):
    lines = [line("grid", "a"), line("grid", "b"), *(line("a", "b") for _ in switches)]
    storage = (replace(battery("B", "b", 100, 400), soc_initial=0.5),)
    scenario = study(lines, [block("a", 100)], ["grid-a"], switches=switches, storage=storage)
    assert state(greedy(scenario), 1000).truck_kw == approx([-100 * charges], abs=1)


@pytest.mark.parametrize("shedding", SHEDDINGS)
def test_sends_a_mobile_generator_to_the_dock_where_it_saves_most(shedding):
    devices = {
        "docks": tuple(Dock(f"D{x}", (x,), 500, road_node=x, connect_s=300) for x in ("grid", "x")),
        "trucks": (Truck("M", "depot", 400, 2000, fuel_per_kwh=0.4),),
        "roads": roads(("depot", "grid", 1), ("depot", "x", 5)),
    }
    recording = greedy(stranded([block("x", 300, 1, shedding)], **devices))
    assert recording.totals.unserved_kwh == approx(300 * 600 / 3600)


@pytest.mark.parametrize(("factor", "most_kw"), [(1, 2180), (1.5, 1480), (2, 1075)])
def test_comes_near_the_enumerated_optima_with_a_forming_unit(shared_data, factor, most_kw):
    case = with_forming_unit(shared_data, factor)
    recording = greedy(Scenario(case, actual=case.forecast.outlooks[0].profiles))
    assert 0.9 * most_kw <= sum(served_kw(recording, 3000).values()) <= most_kw + 1e-6


def random_means(seed):
    """A random case of real grids, with units, a dock, repair times and, mostly, crews."""
    scenario, draw = random_practice(seed), np.random.default_rng([seed, 2])
    case, hours = scenario.case, 3
    buses = [each.name for each in case.network.buses if each.name[0] in "abc"]

    def unit(name):
        return name, str(draw.choice(buses)), draw.uniform(300, 1200)

    def forms():
        return bool(draw.random() < 0.7)

    engines = [
        engine(*unit(x), forms=forms(), capacity_kwh=kwh, start_s=draw.choice([0.0, 300.0]))
        for x, kwh in (("G1", np.inf), ("G2", draw.uniform(200, 1500)))
    ]
    sites = {each.name: f"J{draw.integers(3)}" for each in case.network.buses}
    case = replace(
        case,
        duration_s=hours * 3600.0,
        faults=tuple(replace(x, repair_s=draw.uniform(1000, 6000)) for x in case.faults),
        sops=case.sops[:1],
        engines=tuple(engines),
        storage=(battery(*unit("B"), draw.uniform(200, 1500), forms=forms()),),
        docks=(Dock("D", (str(draw.choice(buses)),), 600, road_node="J2", connect_s=300),),
        trucks=(*case.trucks[:1], Truck("M", "depot", 500, 1000, fuel_per_kwh=0.4)),
        crews=tuple(Crew(f"C{n}", "depot") for n in range(draw.integers(3))),
        roads=replace(case.roads, sites=sites),
    )
    return replace(scenario, case=case)


@pytest.mark.parametrize(
    "seed", [*range(2), *(pytest.param(each, marks=pytest.mark.slow) for each in range(2, 12))]
)
def test_random_cases_trip_nothing_and_cost_no_more_than_doing_nothing(seed):
    scenario = random_means(seed)
    recording = greedy(scenario)
    assert logged(recording, "limit") == []
    assert recording.totals.cost_usd.total <= completed(scenario, "none").totals.cost_usd.total
