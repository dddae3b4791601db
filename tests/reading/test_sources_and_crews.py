"""The keys for engines, batteries, docks, repair times, crews and their roads."""

import math
from dataclasses import replace

import pytest

from benchmarks.random_outages import FIRST_EQUIPPED_SEED, random_outage
from relight.studies.inputs import resolve_scenario
from scenarios.loading import load_scenario
from scenarios.model.crews import Crew
from scenarios.model.units import Battery, Dock, Engine
from scenarios.saving import save_scenario
from tests.support.readers import BRANCHES, BUSES, refusal, study

HEAD = "network: .\noutage: {duration_hours: 4, faults: [{branch: 2, repair_hours: 1.5}]}\n"
ALL_KEYS = """
    generators:
      - {name: DG1, buses: [b], rating_kw: 600, rating_kva: 700, grid_forming: true,
         fuel_per_kwh: 0.4, fuel_kwh: 5000, start_minutes: 5}
      - {name: DG2, buses: [c], rating_kw: 80, fuel_per_kwh: 0.3}
      - {name: sun, buses: [c], rating_kw: 50}
    storage: [{name: B1, bus: c, power_kw: 300, capacity_kwh: 1000, soc: {initial: 0.9}}]
    sops: [{name: P, terminals: [d, b], rating_kva: 100}]
    docks: [{name: D1, bus: b, places: 2, connect_minutes: 10}]
    trucks:
      - {name: G1, start_at: Depot, power_kw: 500, capacity_kwh: 4000, fuel_per_kwh: 0.4}
      - {name: M, count: 2, start_at: D1, power_kw: 140, capacity_kwh: 200}
    crews: [{name: RC, count: 2, start_at: depot}, {name: S, start_at: D, does: Switch}]
    roads: {follow_lines: true, minutes_per_branch: 6}
    events: [{after_minutes: 5, fault: {bus: d, repair_hours: 20 min}}]
"""
CREW = "crews: [{name: RC, start_at: yard}]\n"


def placed(*positions):
    rows = zip(BUSES.splitlines(), ["x,y", *(f"{x},{y}" for x, y in positions)], strict=True)
    return "".join(f"{row},{place}\n" for row, place in rows)


def minutes(scenario, start, end):
    [link] = [x for x in scenario.case.roads.links if (x.start, x.end) == (start, end)]
    return link.off_peak_s / 60


def repairs_s(scenario):
    later = [event.fault for event in scenario.events if hasattr(event, "fault")]
    return [fault.repair_s for fault in (*scenario.case.faults, *later)]


def assert_saved_whole(scenario, folder):
    copy = load_scenario(save_scenario(scenario, folder / "copy"))
    assert copy == scenario
    assert repairs_s(copy) == repairs_s(scenario)


def test_every_key_is_read_and_saved(tmp_path):
    scenario = study(tmp_path, ALL_KEYS, head=HEAD)
    case = scenario.case
    assert case.engines == (
        Engine("DG1", "b", 600, 700, True, 0.4, 5000, 300),
        Engine("DG2", "c", 80, 100, False, 0.3, math.inf, 0),
    )
    assert [each.name for each in case.network.generators] == ["sun"]
    assert case.storage == (Battery("B1", "c", 300, 1000, 300, soc_initial=0.9),)
    assert case.docks == (Dock("D1", ("b",), 800, road_node="b", docks=2, connect_s=600),)
    assert case.sops[0].road_node == "d"
    assert [(x.start_at, x.can_charge) for x in case.trucks] == [
        ("head", False),
        *[("D1", True)] * 2,
    ]
    assert case.crews == (Crew("RC", "head"), Crew("RC-2", "head"), Crew("S", "d", ("switch",)))
    assert (len(case.roads.links), minutes(scenario, "d", "c")) == (10, 6)
    assert case.site_of(("branch", "2")) == "Mühle"
    assert (repairs_s(scenario), scenario.warnings) == ([5400, 1200], ())
    assert_saved_whole(scenario, tmp_path)


def test_random_outages_draw_every_device_and_rule_and_are_saved_whole(tmp_path):
    scenarios = [random_outage(FIRST_EQUIPPED_SEED + at) for at in range(12)]
    cases = [each.case for each in scenarios]
    for part in ("engines", "storage", "docks", "crews", "has_block_loads", "has_cold_loads"):
        assert {bool(getattr(case, part)) for case in cases} == {True, False}
    assert {"stepwise", "switched"} <= {
        x for case in cases for x in (case.switching, case.isolation)
    }
    assert any(not truck.can_charge for case in cases for truck in case.trucks)
    for scenario in scenarios:
        assert_saved_whole(scenario, tmp_path)


def test_a_generator_becomes_an_engine_and_loses_its_profile(tmp_path):
    entries = """
        profiles: {forecast: {after_minutes: [0], curves: {pv: [0.5]}}}
        generators:
          - {name: G, buses: [b], rating_kw: 80, profile: pv}
          - {buses: [b], grid_forming: true}
    """
    scenario = study(tmp_path, entries, overrides={"network.voltage_limits_pu": [0.9, 0.99]})
    assert scenario.case.engines == (Engine("G", "b", 80, 100, True, forming_voltage_pu=0.99),)
    assert "do not follow their profile: G." in scenario.warnings[0]


def test_without_roads_crews_have_no_place_and_a_truck_can_stand_at_a_dock(tmp_path):
    entries = (
        "docks: [{name: D, bus: b}]\ntrucks: [{name: T, start_at: D, power_kw: 8, capacity_kwh: 9}]"
    )
    scenario = study(tmp_path, CREW + entries, head=HEAD)
    assert (scenario.case.crews, scenario.warnings) == ((Crew("RC"),), ())
    assert_saved_whole(scenario, tmp_path)


def test_a_bus_called_depot_is_the_depot(tmp_path):
    files = {
        "buses_csv": BUSES.replace("\nd,", "\ndepot,"),
        "branches_csv": BRANCHES.replace(",d,", ",depot,"),
    }
    entries = "crews: [{name: RC}]\nroads: {follow_lines: true, minutes_per_branch: 1}"
    assert study(tmp_path, entries, head=HEAD, **files).case.crews[0].start_at == "depot"


@pytest.mark.parametrize(
    ("step", "keys", "km", "said"),
    [
        (500, {}, 0.5, "taken as metres"),
        (2, {}, 2, "taken as kilometres"),
        (0.01, {}, 1.112, "longitude and latitude"),
        (500, {"branches": [{"name": 2, "length_km": 3}]}, 3, "the lines that have a length"),
        (500, {"roads.km_per_coordinate": 0.0003048}, 0.1524, ""),
    ],
)
def test_roads_along_lines_are_measured_by_coordinates(tmp_path, step, keys, km, said):
    buses = placed(*((10, 50 + step * at) for at in range(5)))
    roads = "roads: {follow_lines: true, speed_kmh: 30}"
    scenario = study(tmp_path, roads, buses_csv=buses, overrides=keys)
    assert minutes(scenario, "head", "Mühle") == pytest.approx(2 * km)
    assert [said in each for each in scenario.warnings] == [True] * bool(said)


def test_a_tables_lengths_come_before_its_coordinates(tmp_path):
    rows = zip(BRANCHES.splitlines(), ["Length (m)", 1500, 1, 1, 1, 1], strict=True)
    files = {"branches_csv": "".join(f"{row},{length}\n" for row, length in rows)}
    buses = placed(*((at, 0) for at in range(5)))
    scenario = study(
        tmp_path, "roads: {follow_lines: true, speed_kmh: 30}", buses_csv=buses, **files
    )
    assert (minutes(scenario, "Mühle", "head"), scenario.warnings) == (pytest.approx(3), ())


def test_a_site_is_stated_or_has_the_buses_name_or_is_the_nearest(tmp_path):
    roads = """roads:
      links: [{between: [yard, far], minutes: 5}, {between: [far, c], minutes: 5}]
      positions: {yard: [0, 10], far: [400, 10]}
      sites: {HEAD: far}
    """
    buses = placed(*((100 * at - 10, 0) for at in range(5)))
    scenario = study(tmp_path, CREW + roads, head=HEAD, buses_csv=buses)
    expected = {"head": "far", "Mühle": "yard", "b": "yard", "c": "c", "d": "far"}
    assert scenario.case.roads.sites == expected
    assert_saved_whole(scenario, tmp_path)

    fewer = replace(scenario.case.roads, sites={"Mühle": "far"})
    assert_saved_whole(replace(scenario, case=replace(scenario.case, roads=fewer)), tmp_path)


UNIT = "{name: X, bus: b, power_kw: 1, capacity_kwh: 1}"


@pytest.mark.parametrize(
    ("entries", "said"),
    [
        ("generators: [{buses: b, rating_kw: 9, fuel_kwh: 1, profile: pv}]", "follows no profile"),
        ("generators: [{name: G, buses: b, grid_forming: true}]", "give rating_kw"),
        ("generators: [&g {name: G, buses: b, rating_kw: 9, fuel_kwh: 1}, *g]", "already a gen"),
        ("storage: [{name: X, bus: b, power_kw: 1}]", "To add it, give capacity_kwh."),
        (f"storage: [{UNIT}, {UNIT}]", "already a battery 'X'"),
        (f"storage: [{UNIT[:-1]}, soc: {{initial: 0.1}}}}]", "must lie from 0.2 to 0.95"),
        (f"storage: [{UNIT}]\ndocks: [{{name: X, bus: c}}]", "several devices are called X"),
        (f"storage: [{UNIT}]\nsops: [{{name: X, terminals: [c], rating_kva: 1}}]", "called X"),
        ("docks: [{name: D, bus: e}]", "there is no bus 'e'"),
        (
            "docks: [{name: D, bus: b}]\nroads: {links: [{between: [x, y], minutes: 1}]}",
            "road_node",
        ),
        ("crews: [{name: control room}]", "cannot be called 'control room'"),
        ("crews: [{name: A, count: 2}, {name: A-2}]", "several crews are called A-2"),
        ("crews: [{name: A, does: [dig]}]", "'repair' or 'switch'"),
        ("crews: [{name: A}]\nroads: {links: [{between: [x, y], minutes: 1}]}", "start_at"),
        (CREW + "roads: {links: [{between: [yard, y], minutes: 1}]}", "crews reach branch 2."),
        (CREW + "roads: {follow_lines: true, minutes_per_branch: 1}", "or bus 'yard'"),
        ("roads: {follow_lines: true}", "Write minutes_per_branch"),
        ("roads: {minutes_per_branch: 1}", "need follow_lines"),
        ("roads: {follow_lines: true, source: roads.csv}", "either follow_lines or"),
        ("events: [{after_minutes: 1, repair: {branch: 2, repair_hours: 1}}]", "unknown key"),
    ],
)
def test_mistakes_are_named(tmp_path, entries, said):
    assert said in refusal(study, tmp_path, entries, head=HEAD)


@pytest.mark.parametrize(
    ("entries", "keys", "said"),
    [
        (CREW, {"outage.faults": [{"branch": 2}]}, "they have nothing to do"),
        (CREW + "switches: [{branch: 5, kind: manual}]", {"crews.0.does": "repair"}, "never move"),
        (CREW, {"crews.RC.does": "switch"}, "the repair_hours of branch 2 do nothing"),
        (
            CREW + "roads: {links: [{between: [Mühle, yard], minutes: 1, one_way: true}]}",
            {},
            "No road leads crew RC from junction yard to branch 2.",
        ),
        ("docks: [{name: D, bus: b}]", {}, "no trucks to connect"),
        ("generators: [{buses: c, rating_kw: 9, rating_kva: 9}]", {}, "are for engines"),
    ],
)
def test_what_cannot_work_gets_a_warning(tmp_path, entries, keys, said):
    [warning] = study(tmp_path, entries, head=HEAD, overrides=keys).warnings
    assert said in warning


def test_following_generators_alone_get_a_warning(tmp_path):
    def warnings(faults, **keys):
        generator = {"name": "G", "buses": "c", "rating_kw": 9, **keys}
        overrides = {"outage.faults": [{"branch": x} for x in faults], "generators": [generator]}
        return study(tmp_path, overrides=overrides).warnings

    assert "G can only follow a grid" in warnings([2, 5])[0]
    assert "G can only follow a grid" in warnings([2, 5], fuel_per_kwh=1)[0]
    assert warnings([2]) == warnings([2, 5], grid_forming=True) == ()


def test_a_case_built_in_python_is_checked_too(tmp_path):
    scenario = study(tmp_path)
    case = replace(scenario.case, engines=(Engine("G", "e", 1, 1),), crews=(Crew("protection"),))
    said = refusal(resolve_scenario, replace(scenario, case=case))
    assert "G is at bus 'e'" in said
    assert "cannot be called 'protection'" in said


def test_a_heads_own_switch_is_its_breaker_and_stays_remote(tmp_path):
    keys = {"network.default_switch_kind": "manual", "network.switch_every_line": True}
    case = study(tmp_path, overrides=keys | {"outage.isolation": "switched"}).case
    assert {x.branch for x in case.network.switches if not x.is_manual} == {"1", "4"}
