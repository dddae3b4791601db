"""Tiny hand-built worlds, scripted controllers, and the laws that every run must obey."""

import math
import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from controllers.interface.base import Controller
from controllers.interface.commands import (
    CapGenerator,
    CapLoad,
    CloseSwitch,
    OpenSwitch,
    SendTruck,
    SetTerminal,
    SetTruckPower,
    WakeAt,
)
from scenarios.model.case import Case, Scenario
from scenarios.model.devices import Sop, Truck
from scenarios.model.events import Fault
from scenarios.model.network import Branch, Bus, Load, Network, Substation, Switch
from scenarios.model.profiles import Forecast, Profiles
from scenarios.model.roads import RoadLink, Roads
from simulators import tolerances
from simulators.grid.power_flow.balance import LINK_TOLERANCE_KW
from simulators.orchestration.cosim import simulate
from tests.support.power_flow import MISMATCH_KW, TICK_S

KV = 10.0
FLAT = Profiles(np.zeros(1), {})


def line(start, end, r_ohm=0.1, x_ohm=0.1, rating_kva=math.inf, **fields):
    rating_a = rating_kva / (math.sqrt(3) * KV)
    return Branch(f"{start}-{end}", start, end, r_ohm, x_ohm, rating_a, **fields)


def load(bus, p_kw, q_kvar=0.0, **fields):
    return Load(fields.pop("name", bus), bus, p_kw, q_kvar, **fields)


def network(branches, loads=(), substations=("s",), **fields):
    ends = [bus for branch in branches for bus in (branch.from_bus, branch.to_bus)]
    return Network(
        buses=tuple(Bus(name, KV) for name in dict.fromkeys([*substations, *ends])),
        branches=tuple(branches),
        substations=tuple(Substation(name, name) for name in substations),
        loads=tuple(loads),
        **fields,
    )


def scenario(grid, *, faults=(), duration_s=3600.0, actual=FLAT, events=(), **fields):
    case = Case("test", grid, tuple(faults), duration_s, Forecast.certain(actual), **fields)
    return Scenario(case, actual=actual, events=tuple(events))


def roads(*links, peaks_s=()):
    """Two-way roads, each given as (start, end, seconds) or with the rush-hour seconds too."""
    both_ways = [
        RoadLink(*ends, times_s[0], times_s[-1])
        for start, end, *times_s in links
        for ends in ((start, end), (end, start))
    ]
    return Roads(tuple(both_ways), peaks_s)


def two_feeders(**changes):
    """s - a - b - c and s - d - e, with s-a lost. Ties T (c-e) and M (b-d), SOP X between b and d.

    The truck starts at X's neighbour Y, whose terminals are c and e.
    """
    grid = network(
        [line(*ends) for ends in ("sa", "ab", "bc", "sd", "de", "ce", "bd")],
        [load("a", 100), load("b", 200), load("c", 300), load("d", 50), load("e", 50)],
        switches=(
            Switch("S", "b-c"),
            Switch("T", "c-e", normally_open=True),
            Switch("M", "b-d", 1800.0, normally_open=True, kind="manual"),
        ),
    )
    fields = {
        "faults": [Fault("branch", "s-a")],
        "sops": (
            Sop("X", ("b", "d"), 1000.0, road_node="x"),
            Sop("Y", ("c", "e"), 800.0, road_node="y"),
        ),
        "trucks": (Truck("truck", "Y", 700.0, 1000.0),),
        "roads": roads(("y", "m", 300.0), ("m", "x", 300.0), ("y", "n", 500.0), ("n", "x", 500.0)),
    }
    return scenario(grid, **(fields | changes))


def with_case(study, **changes):
    return replace(study, case=replace(study.case, **changes))


class Script(Controller):
    """Gives each list of commands at its time, and keeps what it saw."""

    def __init__(self, script=None):
        self.script = dict(script or {})
        self.seen = []

    def act(self, observation):
        self.seen.append(observation)
        due = [time_s for time_s in sorted(self.script) if time_s <= observation.time_s]
        commands = [command for time_s in due for command in self.script.pop(time_s)]
        return commands + ([WakeAt(min(self.script))] if self.script else [])

    def last_at(self, time_s):
        return [each for each in self.seen if each.time_s == time_s][-1]


class Reckless(Controller):
    """Gives random commands that are well formed, so that most are obeyed."""

    def reset(self, case, seed):
        self.case, self.dice = case, random.Random(seed)

    def act(self, observation):
        case, dice, grid = self.case, self.dice, self.case.network
        commands = []
        for switch in dice.sample(grid.switches, min(3, len(grid.switches))):
            if "interval" in observation.causes:
                commands.append(dice.choice([OpenSwitch, CloseSwitch, CloseSwitch])(switch.name))
        links = [each for each in case.dc_links if each.name not in case.unit_by_name]
        for sop in links:
            for bus in (bus for bus in sop.terminals if dice.random() < 0.5):
                mode = dice.choice(["forming", "forming", "dc_voltage", "dc_voltage", "pq", "off"])
                powers = [dice.uniform(-0.7, 0.7) * sop.rating_kva for _ in "pq"]
                voltage_pu = dice.uniform(*grid.voltage_limits_pu)
                commands.append(SetTerminal(sop.name, bus, mode, *powers, voltage_pu))
        for truck in (each for each in case.stores if each.name not in case.unit_by_name):
            commands.append(SetTruckPower(truck.name, dice.uniform(-1, 1) * truck.power_kw))
            if dice.random() < 0.2:
                commands.append(SendTruck(truck.name, dice.choice(case.sops + case.docks).name))
        for each in dice.sample(grid.loads, 1):
            commands.append(CapLoad(each.name, dice.choice([None, dice.random() * each.p_kw])))
        for each in dice.sample(grid.generators, min(1, len(grid.generators))):
            commands.append(CapGenerator(each.name, dice.choice([None, 0.0])))
        return commands


def run(study, script=None, **options):
    """Simulate under a controller, or under a script of commands by time, to the end."""
    controller = script if isinstance(script, Controller) else Script(script)
    recording = simulate(study, controller, **options)
    if recording.error:
        raise recording.error
    return recording


def at(table, time_s, key):
    """The rows that hold at a time, by the column that names their elements."""
    since_s = table.time_s[table.time_s <= time_s].max()
    return table[table.time_s == since_s].set_index(key)


def logged(recording, kind):
    """The events of one kind, as (time, element, detail)."""
    rows = recording.events[recording.events.kind == kind]
    return list(zip(rows.time_s, rows.element, rows.detail, strict=True))


def assert_lawful(recording):
    """Balances and limits at every step, judged from the recorded states and the case alone."""
    case = recording.scenario.case
    for frame in recording.frames:
        _assert_islands_balance(case, frame.grid)
        _assert_links_balance(case, frame)
        _assert_limits_hold(case, frame.grid)
    for now, then in zip(recording.frames, recording.frames[1:], strict=False):
        hours = (then.time_s - now.time_s) / 3600
        for truck, before, p_kw, after in zip(
            case.stores, now.trucks, now.grid.truck_kw, then.trucks, strict=True
        ):
            expected_kwh = max(before.energy_kwh - (p_kw + before.driving_kw) * hours, 0)
            assert after.energy_kwh == pytest.approx(expected_kwh, abs=1e-5)
            # A battery at its limit is noticed a tick late, and may still pass a trickle.
            trickle_kwh = tolerances.POWER_KW * then.time_s / 3600 / (1 - truck.loss)
            margin_kwh = tolerances.ENERGY_KWH + truck.power_kw * TICK_S / 3600 + trickle_kwh
            assert after.energy_kwh <= truck.max_kwh + margin_kwh
            assert p_kw <= tolerances.POWER_KW or after.energy_kwh >= truck.min_kwh - margin_kwh


def _most(rating):
    """The value at which protection acts."""
    return rating + max(tolerances.RATING_SHARE * rating, tolerances.POWER_KW)


def _assert_islands_balance(case, state):
    grid = case.network
    graph = nx.MultiGraph()
    graph.add_nodes_from(grid.bus_index)
    net_kw = dict(zip(grid.bus_index, -state.shunt_kw, strict=True))
    for branch, closed, loss_kw in zip(
        grid.branches, state.closed, state.branch_loss_kw, strict=True
    ):
        if closed:
            graph.add_edge(branch.from_bus, branch.to_bus)
        open_switches = [
            x for x in grid.switches_on.get(branch.name, ()) if x.name in state.open_switches
        ]
        cut_at_start = any(switch.end == "from" for switch in open_switches)
        net_kw[branch.to_bus if cut_at_start else branch.from_bus] -= loss_kw
    for buses, powers_kw in (
        ([each.bus for each in grid.substations], state.substation_kw),
        ([each.bus for each in grid.generators], state.generation_kw),
        ([each.bus for each in grid.loads], -state.served_kw - state.pickup_kw),
        ([bus for _, bus in case.terminals], state.terminal_kw),
    ):
        for bus, p_kw in zip(buses, powers_kw, strict=True):
            assert p_kw == 0 or state.energized[grid.bus_index[bus]]
            net_kw[bus] += p_kw

    assert nx.is_forest(graph)
    modes = zip(case.terminals, state.terminal_modes, strict=True)
    sources = [bus for (_, bus), mode in modes if mode == "forming"]
    sources += [each.bus for each in grid.substations if state.energized[grid.bus_index[each.bus]]]
    for island in nx.connected_components(graph):
        assert sum(net_kw[bus] for bus in island) == pytest.approx(0, abs=len(island) * MISMATCH_KW)
        (live,) = {bool(state.energized[grid.bus_index[bus]]) for bus in island}
        assert sum(bus in island for bus in sources) == live


def _assert_links_balance(case, frame):
    state = frame.grid
    for sop in case.dc_links:
        own = [at for at, (name, _) in enumerate(case.terminals) if name == sop.name]
        kva = np.hypot(state.terminal_kw[own], state.terminal_kvar[own])
        assert (kva <= _most(sop.rating_kva)).all()
        given_kw = sum(
            p_kw - truck.loss * abs(p_kw)
            for truck, now, p_kw in zip(case.stores, frame.trucks, state.truck_kw, strict=True)
            if now.docked_at == sop.name
        )
        taken_kw = state.terminal_kw[own].sum() + sop.loss * kva.sum()
        assert taken_kw == pytest.approx(given_kw, abs=LINK_TOLERANCE_KW + MISMATCH_KW)
    for truck, now, p_kw in zip(case.stores, frame.trucks, state.truck_kw, strict=True):
        assert abs(p_kw) <= (_most(truck.power_kw) if now.docked_at and not now.broken else 0)


def _assert_limits_hold(case, state):
    grid = case.network
    low_pu, high_pu = grid.voltage_limits_pu
    watched = state.energized.copy()
    watched[[grid.bus_index[each.bus] for each in grid.substations]] = False
    assert (state.vm_pu[watched] >= low_pu - tolerances.VOLTAGE_PU).all()
    assert (state.vm_pu[watched] <= high_pu + tolerances.VOLTAGE_PU).all()
    assert (state.vm_pu[~state.energized] == 0).all()
    assert (state.current_a <= [_most(each.rating_a) for each in grid.branches]).all()
    assert ((state.served_kw >= 0) & (state.served_kw <= state.demand_kw)).all()
    assert ((state.generation_kw >= 0) & (state.generation_kw <= state.available_kw)).all()
