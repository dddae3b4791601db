"""Random commands on random small grids, under all the rules of real operation at once."""

import math
import random
from collections import Counter
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from controllers.interface.commands import CloseSwitch, SendCrew, SetUnit, SwitchLoad
from scenarios.model.breakers import with_feeder_breakers
from scenarios.model.cold_load import ColdLoad
from scenarios.model.crews import Crew
from scenarios.model.devices import Sop, Truck
from scenarios.model.events import Fault, FaultOccurs, FaultRepaired, RoadChanges, SwitchSticks
from scenarios.model.network import Generator, Switch
from scenarios.model.profiles import Profiles
from scenarios.model.units import Battery, Dock, Engine
from simulators.orchestration.stepping import SteppingWorld
from tests.support.world import Reckless, assert_lawful, line, load, network, roads, run, scenario

END_S = 2700.0


def random_grid(dice):
    buses, branches, switches = (
        ["s", "m"],
        [line("s", "m", rating_kva=2500, kind="transformer")],
        [],
    )

    def connect(ends, has_switch, **fields):
        branches.append(
            line(*dice.sample(ends, 2), dice.uniform(0.2, 3), 1.0, dice.randint(400, 1800))
        )
        for end in dice.choice([["both"], ["from"], ["to"], ["from", "to"]]) * has_switch:
            time_s, kind = dice.choice([(0.0, "remote"), (30.0, "remote"), (200.0, "manual")])
            name, trips = f"S{len(switches)}", dice.random() < 0.3
            switches.append(
                Switch(name, branches[-1].name, time_s, kind=kind, end=end, trips=trips, **fields)
            )

    for bus in "abcdefgh":
        connect(
            [dice.choice(["m", *buses[-2:]] if bus != "a" else ["m"]), bus], dice.random() < 0.7
        )
        buses.append(bus)
    for ends in dice.sample(["ah", "bg", "cf"], 2):
        connect(list(ends), True, normally_open=True)
    colds = [None, ColdLoad(2.0, 200.0, 600.0, 0.0), ColdLoad(1.8, 0.0, 900.0, 300.0)]
    loads = [
        load(
            bus,
            dice.uniform(50, 300),
            40,
            profile="day",
            cold_load=dice.choice(colds),
            shedding=how,
        )
        for bus, how in zip(
            "abcdefgh", ["whole", *dice.choices(["none", "whole", "partial"], k=7)], strict=True
        )
    ]
    generators = (Generator("sun", "e", 400.0),)
    return with_feeder_breakers(
        network(branches, loads, switches=tuple(switches), generators=generators)
    )


def random_study(seed):
    dice = random.Random(seed)
    grid = random_grid(dice)
    places = [Fault("bus", x.name) for x in grid.buses[1:]]
    first, later = dice.sample(places + [Fault("branch", x.name) for x in grid.branches], 2)
    events = [
        FaultOccurs(dice.uniform(0, END_S), later),
        FaultRepaired(dice.uniform(0, END_S), first),
        SwitchSticks(dice.uniform(0, END_S), dice.choice(grid.switches).name),
    ]
    return scenario(
        grid,
        faults=[first],
        events=events,
        duration_s=END_S,
        interval_s=300.0,
        actual=Profiles(np.array([0.0, 1000.0, 2000.0]), {"day": np.array([1.0, 1.6, 0.7])}),
        isolation="switched",
        switching="stepwise",
        sops=(Sop("X", ("b", "h"), 900.0, road_node="x"),),
        trucks=(Truck("truck", "X", 600.0, 300.0),),
        roads=roads(("x", "y", 100.0)),
    )


class Operator(Reckless):
    """Also switches loads, and recloses what has tripped."""

    def act(self, observation):
        commands = super().act(observation)
        if "interval" in observation.causes:
            at_s = self.dice.choice([None, observation.time_s + 100])
            whole = observation.load_switches
            commands += [SwitchLoad(name, self.dice.random() < 0.7, at_s) for name in whole]
            commands += [CloseSwitch(name) for name, x in observation.switches.items() if x.tripped]
        return commands


def assert_no_fault_is_live(grid, faults, frame):
    """Model each branch as a node between its two ends, and see what the faults are joined to."""
    graph = nx.Graph()
    graph.add_nodes_from(Fault("bus", bus.name) for bus in grid.buses)
    for branch in grid.branches:
        graph.add_node(Fault("branch", branch.name))
        switches = grid.switches_on.get(branch.name, ())
        parted = {each.end for each in switches if each.name in frame.grid.open_switches}
        for end, bus in (("from", branch.from_bus), ("to", branch.to_bus)):
            if not parted & {end, "both"}:
                graph.add_edge(Fault("branch", branch.name), Fault("bus", bus))
    assert nx.is_forest(graph)
    for fault in faults:
        joined = [x.element for x in nx.node_connected_component(graph, fault) if x.kind == "bus"]
        assert not frame.grid.energized[[grid.bus_index[bus] for bus in joined]].any()


def assert_rules_hold(recording):
    assert_lawful(recording)
    case, faults = recording.scenario.case, set()
    for frame in recording.frames:
        for event in frame.events:
            if event.kind in ("fault", "repair"):
                faults ^= {Fault(event.element_kind, event.element)}
        assert_no_fault_is_live(case.network, faults, frame)
        state = frame.grid
        assert state.tripped_switches <= state.open_switches
        assert (state.shed_kw >= 0).all()
        assert (state.shed_kw <= state.demand_kw - state.served_kw + 1e-9).all()
        for each, demand_kw, served_kw in zip(
            case.network.loads, state.demand_kw, state.served_kw, strict=True
        ):
            is_on = (
                state.energized[case.network.bus_index[each.bus]]
                and each.name not in state.loads_off
            )
            assert each.shedding == "partial" or served_kw == demand_kw * is_on

    events = recording.events
    assert max(Counter(events.time_s[events.by == "control room"]).values(), default=1) == 1
    # The events alone tell how every switch stands.
    moved = events[events.kind.isin(["switch", "isolation"]) & (events.element_kind == "switch")]
    opened = set(case.network.normally_open)
    for name, action in zip(moved.element, moved.action, strict=True):
        assert (name in opened) == (action == "close")
        opened ^= {name}
    assert opened == recording.frames[-1].grid.open_switches


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 24))]
)
def test_random_commands_break_no_rule(seed):
    assert_rules_hold(run(random_study(seed), Operator(), seed=seed, latency_s=7 * (seed % 3 == 2)))


def assert_stepping_agrees(study, kind):
    world, operator = SteppingWorld(study, 3), kind()
    operator.reset(study.case, 3)
    while not world.done:
        world.step(operator.act(world.observation))
    stepped, simulated = world.recording(), run(study, kind(), seed=3)
    assert stepped.totals == simulated.totals
    assert stepped.events.equals(simulated.events)
    return stepped


@pytest.mark.parametrize("isolation", ["switched", "zone"])
def test_the_stepping_world_does_the_same_as_mosaik(isolation):
    study = random_study(3)
    study = replace(study, case=replace(study.case, isolation=isolation))
    stepped = assert_stepping_agrees(study, Operator)
    assert (stepped.events.query("kind == 'isolation'").limit != "").any()


def with_local_sources_and_crews(study, seed):
    dice, case = random.Random(seed), study.case
    sites = {bus.name: dice.choice("xyz") for bus in case.network.buses}
    streets = roads(("x", "y", 40.0, 90.0), ("y", "z", 30.0), peaks_s=((500.0, 1100.0),))
    first, later = case.faults[0], study.events[0].fault
    events = (
        replace(study.events[0], fault=replace(later, repair_s=200.0)),
        study.events[2],
        *(RoadChanges(dice.uniform(0, END_S), (("y", "z"),), x) for x in (math.inf, 1.0)),
    )
    case = replace(
        case,
        faults=(replace(first, repair_s=700.0),),
        roads=replace(streets, sites=sites),
        engines=(
            Engine("G", dice.choice("abcd"), 700.0, 900.0, True, 0.4, 60.0, start_s=90.0),
            Engine("F", dice.choice("efgh"), 150.0, 200.0, dice.random() < 0.5, 0.7),
        ),
        storage=(Battery("B", dice.choice("cdefg"), 500.0, 80.0, 600.0, True),),
        docks=(Dock("D", (dice.choice("defg"),), 800.0, road_node="z", connect_s=60.0),),
        trucks=(*case.trucks, Truck("M", "D", 400.0, 30.0, fuel_per_kwh=0.5)),
        crews=(Crew("U", "x"), Crew("V", "z"), Crew("W", "y", ("switch",))),
    )
    return replace(study, case=case, events=events)


class Foreman(Operator):
    """Also sets the units and sends the crews."""

    def act(self, observation):
        commands, dice = super().act(observation), self.dice
        for unit in (each for each in self.case.units if dice.random() < 0.3):
            mode = dice.choice(["forming", "forming", "pq", "pq", "pq", "off"])
            powers = [dice.uniform(-0.4, 0.7) * unit.power_kw for _ in "pq"]
            commands.append(SetUnit(unit.name, mode, *powers, dice.uniform(0.98, 1.05)))
        jobs = [{each.fault.kind: each.fault.element} for each in observation.faults]
        jobs += [{}, {"switch": dice.choice(self.case.network.switches).name}]
        for name, crew in observation.crews.items():
            if dice.random() < (0.1 if crew.job else 0.5):
                commands.append(SendCrew(name, **dice.choice(jobs)))
        return commands


def assert_fuel_and_work_add_up(recording):
    """Hold the totals against the tanks, and each job's end against the crews' table."""
    case, tables = recording.scenario.case, recording.device_tables
    engines = tables["generators"].rename(columns={"generator": "name"})
    trucks = recording.trucks.rename(columns={"truck": "name", "energy_kwh": "fuel_kwh"})
    given_kwh = {}
    for name, table in (("G", engines), ("F", engines), ("M", trucks)):
        rows = table[table.name == name]
        assert (rows.p_kw >= -0.011).all()
        kwh = (rows.p_kw * rows.duration_s / 3600).to_numpy()
        left_kwh = rows.fuel_kwh.iloc[0] - (kwh.cumsum() - kwh)
        assert rows.fuel_kwh.to_numpy() == pytest.approx(left_kwh, abs=1e-3)
        given_kwh[name] = kwh.sum()
    usd = 0.4 * given_kwh["G"] + 0.7 * given_kwh["F"] + 0.5 * given_kwh["M"]
    assert recording.totals.fuel_kwh == pytest.approx(sum(given_kwh.values()), abs=1e-3)
    assert recording.totals.cost_usd.fuel == pytest.approx(usd, abs=1e-3)

    work = tables["crews"].query("state == 'working'")
    for (kind, job), rows in work.groupby(["job_kind", "job"]):
        assert set(rows.road_node) == {case.site_of((kind, job))}
        assert rows.time_s.is_unique
    for event in recording.events.query("kind in ('repair', 'switch')").itertuples():
        rows = work[(work.job_kind == event.element_kind) & (work.job == event.element)]
        rows = rows[rows.time_s < event.time_s]
        if event.kind == "repair":
            is_first = Fault(event.element_kind, event.element) in case.faults
            assert rows.duration_s.sum() == pytest.approx(700 if is_first else 200, abs=0.002)
        elif event.by != "control room":
            needed_s = case.network.switch_by_name[event.element].operating_s
            assert rows.duration_s[
                rows.time_s > event.time_s - needed_s - 1e-6
            ].sum() == pytest.approx(needed_s)
        assert event.by == "control room" or event.by == rows.crew.iloc[-1]


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 12))]
)
def test_energy_fuel_and_work_add_up_with_local_sources_and_crews(seed):
    study = with_local_sources_and_crews(random_study(seed), seed)
    recording = run(study, Foreman(), seed=seed, latency_s=7 * (seed % 3 == 2))
    assert_rules_hold(recording)
    assert_fuel_and_work_add_up(recording)


def test_the_stepping_world_works_crews_and_engines_as_mosaik_does():
    stepped = assert_stepping_agrees(with_local_sources_and_crews(random_study(1), 1), Foreman)
    assert {"crew", "engine", "repair"} <= set(stepped.events.kind)
