"""Engines, stationary batteries, docks and mobile generators."""

import math

import pandapower as pp
import pytest

from controllers.interface.commands import (
    CapGenerator,
    CloseSwitch,
    Note,
    OpenSwitch,
    SendTruck,
    SetTerminal,
    SetTruckPower,
    SetUnit,
)
from scenarios.model.devices import Truck
from scenarios.model.events import Fault, FaultOccurs, RoadChanges
from scenarios.model.network import Generator, Switch
from scenarios.model.units import Battery, Dock, Engine
from simulators.control.screening import refusal
from tests.support.world import (
    KV,
    Script,
    assert_lawful,
    at,
    line,
    load,
    logged,
    network,
    roads,
    run,
    scenario,
    with_case,
)

FORM_G, FORM_B = SetUnit("G", "forming"), SetUnit("B", "forming")


def engine(name="G", bus="a", power_kw=300.0, **fields):
    fields = {"rating_kva": 1.25 * power_kw, "grid_forming": True} | fields
    return Engine(name, bus, power_kw, **fields)


def battery(power_kw=300.0, capacity_kwh=100.0, **fields):
    fields = {"grid_forming": True, "soc_initial": 0.9, "soc_min": 0.1, "loss": 0.05} | fields
    return Battery("B", "b", power_kw, capacity_kwh, power_kw, **fields)


def island(loads=None, generators=(), **fields):
    """s - a - b with s-a lost, 200 kW at b and next to no loss. A tie T leads from s to b."""
    branches = [line(*ends, 1e-4, 1e-4) for ends in ("sa", "ab", "sb")]
    tie = Switch("T", "s-b", normally_open=True)
    grid = network(branches, loads or [load("b", 200)], switches=(tie,), generators=generators)
    return scenario(grid, faults=[Fault("branch", "s-a")], **fields)


def lawful(study, script):
    recording = run(study, script)
    assert_lawful(recording)
    return recording


def sources(recording):
    """Each change of what holds bus b, as {seconds: source}."""
    held = [(round(frame.time_s), frame.grid.sources[2]) for frame in recording.frames]
    return dict(
        now for before, now in zip([(0, 0), *held], held, strict=False) if now[1] != before[1]
    )


def standbys(recording):
    rows = recording.events.query("kind == 'standby'")
    return list(zip(rows.element, rows.element_kind, rows.obstacle, strict=True))


def test_a_formed_island_is_what_pandapower_gives_with_an_external_grid():
    branches = [line(*"sa"), line(*"ab", 1.5, 0.9), line(*"bc", 2.0, 1.1), line(*"bd", 0.7, 0.8)]
    loads = [load("a", 210, 90), load("c", 400, 150), load("d", 120, 30)]
    study = scenario(
        network(branches, loads),
        faults=[Fault("branch", "s-a")],
        engines=(engine("G", "d", 900.0), engine("F", "c", grid_forming=False)),
        storage=(battery(capacity_kwh=1000.0, soc_initial=0.2),),
    )
    orders = [
        SetUnit("G", "forming", voltage_pu=1.03),
        SetUnit("F", "pq", 150, 60),
        SetUnit("B", "pq", -80, 20),
    ]
    script = Script({0: orders})
    recording = lawful(study, script)

    net = pp.create_empty_network()
    bus = {name: pp.create_bus(net, KV) for name in "abcd"}
    pp.create_ext_grid(net, bus["d"], vm_pu=1.03)
    for x in branches[1:]:
        pp.create_line_from_parameters(
            net, bus[x.from_bus], bus[x.to_bus], 1, x.r_ohm, x.x_ohm, 0, 1
        )
    for each in loads:
        pp.create_load(net, bus[each.bus], each.p_kw / 1e3, each.q_kvar / 1e3)
    pp.create_sgen(net, bus["c"], 0.15, 0.06)
    pp.create_sgen(net, bus["b"], -0.08, 0.02)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)

    buses, units = at(recording.buses, 0, "bus"), script.last_at(900).units
    assert buses.vm_pu[list("abcd")].tolist() == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-8)
    assert set(buses.source[list("abcd")]) == {"G"}
    given_kva = 1e3 * net.res_ext_grid.iloc[0][["p_mw", "q_mvar"]].to_numpy()
    assert [units["G"].p_kw, units["G"].q_kvar] == pytest.approx(given_kva, abs=1e-3)
    assert units["B"].energy_kwh == pytest.approx(200 + 80 / 1.05 / 4)
    assert (units["F"].mode, units["F"].energy_kwh) == ("pq", math.inf)


def test_an_engine_starts_runs_until_its_fuel_is_gone_and_is_paid_for():
    study = island(engines=(engine(start_s=300.0, capacity_kwh=100.0, fuel_per_kwh=0.4),))
    script = Script({60: [FORM_G], 200: [SetUnit("G", "forming", voltage_pu=1.02)]})
    recording = lawful(study, script)
    assert sources(recording) == {0: None, 360: "G", 360 + 1800: None}
    waits_s = [script.last_at(time_s).units["G"].ready_in_s for time_s in (0, 200, 360)]
    assert waits_s == [300, 160, 0]
    assert script.last_at(360).causes == {"start"}
    assert standbys(recording) == [("G", "unit", "starting"), ("G", "unit", "no_fuel")]
    assert recording.totals.fuel_kwh == pytest.approx(100, abs=1e-3)
    assert recording.totals.cost_usd.fuel == pytest.approx(40, abs=1e-3)

    assert set(recording.device_tables) == {"generators"}
    row = at(recording.device_tables["generators"], 900, "generator").loc["G"]
    assert (row["mode"], row.p_kw) == ("forming", pytest.approx(200, abs=1e-3))
    assert row.fuel_kwh == pytest.approx(100 - 200 * 540 / 3600, abs=1e-3)
    assert recording.sops.empty
    assert recording.trucks.empty
    assert script.seen[0].terminals == script.seen[0].trucks == {}


def test_an_engine_that_was_off_must_start_again():
    script = {0: [FORM_G], 400: [SetUnit("G", "off")], 500: [FORM_G]}
    recording = lawful(island(engines=(engine(start_s=100.0),)), script)
    assert sources(recording) == {0: None, 100: "G", 400: None, 600: "G"}


@pytest.mark.parametrize(("fields", "served_kw"), [({}, 150), ({"rating_kva": 100.0}, 80)])
def test_an_engine_gives_no_more_than_its_kw_and_its_kva(fields, served_kw):
    study = island([load("b", 200, 150)], engines=(engine(power_kw=150.0, **fields),))
    recording = lawful(study, {0: [FORM_G]})
    assert recording.loads.served_kw.iloc[0] == pytest.approx(served_kw, abs=0.05)
    assert set(recording.events.query("kind == 'shed'").element_kind) == {"unit"}


def test_an_engine_takes_no_power_so_the_sun_is_curtailed():
    study = island(generators=(Generator("sun", "a", 500.0),), engines=(engine(),))
    recording = lawful(study, {0: [FORM_G]})
    assert recording.totals.curtailed_kwh == pytest.approx(300, abs=0.02)
    assert recording.totals.fuel_kwh == pytest.approx(0, abs=0.02)


def test_block_loads_stop_an_engine_that_is_too_small_until_it_is_ordered_again():
    loads = [load("b", 400, shedding="none")]
    script = Script({0: [FORM_G], 1000: [FORM_G]})
    recording = lawful(island(loads, engines=(engine(start_s=100.0),)), script)
    assert sources(recording) == {0: None}
    assert [event[:2] for event in logged(recording, "isolation")] == [(100, "G"), (1100, "G")]
    assert script.last_at(900).units["G"].ready_in_s == 100


def test_a_following_unit_leaves_an_island_dark():
    study = island(engines=(engine(grid_forming=False),))
    recording = lawful(study, {0: [SetUnit("G", "pq", 200)]})
    assert sources(recording) == {0: None}
    assert standbys(recording) == [("G", "unit", "dead_bus")]
    assert recording.totals.fuel_kwh == 0


def test_an_island_passes_from_battery_to_engine_to_substation_without_a_blackout():
    study = island(engines=(engine(power_kw=500.0, start_s=600.0),), storage=(battery(),))
    recording = lawful(study, {0: [FORM_B, FORM_G, CloseSwitch("T", at_s=2000)]})
    assert sources(recording) == {0: "B", 600: "G", 2000: "s"}
    assert recording.totals.unserved_kwh == 0
    left_kwh = recording.device_tables["storage"].energy_kwh.iloc[-1]
    assert left_kwh == pytest.approx(90 - 200 / 6 / 0.95, abs=1e-3)


@pytest.mark.parametrize("shedding", ["partial", "none"])
def test_an_empty_battery_hands_over_to_a_smaller_engine(shedding):
    loads = [load("b", 200, shedding=shedding)]
    study = island(loads, engines=(engine(),), storage=(battery(power_kw=900.0),))
    recording = lawful(study, {0: [FORM_G, FORM_B]})
    assert sources(recording) == {0: "B", round(3600 * 80 * 0.95 / 200): "G"}
    assert recording.totals.unserved_kwh == 0


@pytest.mark.parametrize("shedding", ["partial", "none"])
def test_a_battery_alone_serves_just_its_energy(shedding):
    study = island([load("b", 200, shedding=shedding)], storage=(battery(),))
    assert lawful(study, {0: [FORM_B]}).totals.restored_kwh == pytest.approx(80 * 0.95, abs=0.02)


@pytest.mark.parametrize(
    ("ordered_kw", "bus_kw", "cells_kw"), [(300, 285, 300), (-315, -315, -300)]
)
def test_a_battery_runs_at_its_full_power_without_protection(ordered_kw, bus_kw, cells_kw):
    large = Battery("B", "b", 300.0, 2000.0, 400.0, loss=0.05)
    script = Script({0: [CloseSwitch("T"), SetUnit("B", "pq", ordered_kw)]})
    recording = lawful(island(storage=(large,)), script)
    assert script.last_at(900).units["B"].p_kw == pytest.approx(bus_kw)
    assert recording.frames[-1].grid.truck_kw == pytest.approx([cells_kw])
    assert not {"cutback", "refusal"} & set(recording.events.kind)


@pytest.mark.parametrize("shedding", ["partial", "none"])
def test_an_engine_that_runs_dry_hands_over_and_never_starts_again(shedding):
    engines = engine(power_kw=500.0, capacity_kwh=50.0, start_s=100.0), engine("H", "b")
    script = {0: [FORM_G, SetUnit("H", "forming")], 1500: [SetUnit("G", "off")], 1600: [FORM_G]}
    recording = lawful(island([load("b", 200, shedding=shedding)], engines=engines), script)
    assert sources(recording) == {0: "H", 100: "G", 100 + 900: "H"}
    assert logged(recording, "engine") == [(100, "G", "has started")]
    assert recording.totals.unserved_kwh == 0


@pytest.mark.parametrize("isolation", ["element", "zone", "switched"])
def test_a_fault_at_its_bus_takes_a_unit_out(isolation):
    branches = [line(*ends) for ends in ("sa", "ab", "bc")]
    switches = Switch("S", "s-a"), Switch("K", "b-c", trips=True)
    study = scenario(
        network(branches, [load("b", 200)], switches=switches),
        faults=[Fault("branch", "s-a")],
        events=[FaultOccurs(1000.0, Fault("bus", "c"))],
        engines=(engine("G", "c", 500.0), engine("H", "a")),
        isolation=isolation,
    )
    script = {0: [OpenSwitch("S"), FORM_G, SetUnit("H", "forming")], 1100: [OpenSwitch("K")]}
    changes = list(sources(lawful(study, script)).items())
    # The fault is upstream of the breaker as the unit sees it, so only the unit stops at first.
    assert changes[-1] == (1130 if isolation == "switched" else 1000, "H")
    assert "G" in dict(changes).values()


def test_a_repair_hands_the_island_back_to_the_substation():
    study = with_case(island(engines=(engine(),)), faults=(Fault("branch", "s-a", 1800.0),))
    recording = lawful(study, {0: [FORM_G]})
    assert sources(recording) == {0: "G", 1800: "s"}
    assert recording.totals.unserved_kwh == 0
    assert recording.totals.fuel_kwh == pytest.approx(100, abs=1e-3)


def docked(*trucks, **fields):
    dock = Dock("D", ("a",), 1000.0, road_node="d", connect_s=600.0)
    return island(docks=(dock,), trucks=trucks, roads=roads(("depot", "d", 300.0)), **fields)


def test_a_mobile_generator_drives_connects_and_gives_all_its_fuel():
    study = docked(
        Truck("G", "depot", 250.0, 100.0, loss=0.0, fuel_per_kwh=0.5),
        events=[RoadChanges(400.0, (("depot", "d"),), 2.0)],
    )
    script = Script({0: [SendTruck("G", "D"), SetTerminal("D", "a", "forming")]})
    recording = lawful(study, script)
    assert sources(recording) == {0: None, 900: "D@a", 2700: None}
    assert [script.last_at(x).trucks["G"].travel_s["D"] for x in (0, 400, 900)] == [900, 500, 0]
    assert recording.totals.cost_usd.fuel == pytest.approx(50, abs=1e-3)
    assert recording.totals.mes_loss_kwh == 0


def test_a_truck_holds_its_place_while_it_is_connected_and_starts_connected():
    study = docked(*(Truck(name, start, 100.0, 500.0) for name, start in ("aD", "bd", "cd")))
    script = {0: [SendTruck("b", "D")], 100: [SendTruck("c", "D")]}
    recording = lawful(study, script)
    assert at(recording.trucks, 0, "truck").docked_at["a"] == "D"
    assert logged(recording, "arrival") == []

    study = docked(*(Truck(name, "d", 100.0, 500.0) for name in "bc"))
    recording = lawful(study, script)
    assert logged(recording, "arrival") == [(600, "b", "docked at D")]
    assert recording.events.query("kind == 'waiting'").obstacle.tolist() == [
        "connecting",
        "docks_taken",
    ]


@pytest.mark.parametrize("mode", ["pq", "dc_voltage"])
def test_a_dock_gives_no_kvar_before_its_truck_comes_or_after_its_fuel_is_gone(mode):
    study = with_case(
        docked(Truck("G", "depot", 100.0, 25.0, loss=0.0, fuel_per_kwh=0.5)), faults=()
    )
    orders = [SendTruck("G", "D"), SetTruckPower("G", 100), SetTerminal("D", "a", mode, 100, 80)]
    frames = lawful(study, {0: orders}).frames
    assert {x.time_s for x in frames if x.grid.terminal_kvar[0]} == {900}


def test_a_small_truck_at_a_large_dock_leaves_the_island_to_an_engine():
    study = docked(Truck("T", "D", 100.0, 500.0), engines=(engine(),))
    assert sources(lawful(study, {0: [SetTerminal("D", "a", "forming"), FORM_G]})) == {0: "G"}


def test_wrong_commands_are_refused_with_what_to_do():
    study = docked(
        Truck("M", "D", 250.0, 100.0, fuel_per_kwh=0.5),
        engines=(engine(),),
        storage=(battery(grid_forming=False),),
        generators=(Generator("sun", "a", 10.0),),
    )
    script = Script({0: [Note("engine", "is loud"), Note("crew", "has lunch")]})
    assert run(study, script).events.kind.tolist()[-2:] == ["note: engine", "crew"]
    for command, reason in (
        (SetUnit("H", "pq"), "there is no engine or battery 'H'"),
        (SetUnit("sun", "pq"), "use CapGenerator"),
        (SetUnit("G", "dc_voltage"), "there is no mode"),
        (SetUnit("G", "pq", -5), "takes no power"),
        (SetUnit("G", "pq", 310), "above the rating of 300 kW"),
        (SetUnit("G", "pq", 300, 300), "above the rating of 375 kVA"),
        (SetUnit("G", "pq", math.nan), "finite"),
        (SetUnit("G", "forming", voltage_pu=1.3), "outside the limits"),
        (FORM_B, "B cannot form"),
        (SetTerminal("G", "a", "forming"), "use SetUnit"),
        (SetTruckPower("B", 10), "use SetUnit"),
        (CapGenerator("G", 10), "use SetUnit"),
        (SetTruckPower("M", -10), "takes no power"),
        (SendTruck("M", "G"), "there is no SOP"),
    ):
        assert reason in refusal(study.case, script.seen[0], command)
