"""A control room that works one operation at a time."""

import pytest

from controllers.interface.commands import CloseSwitch, OpenSwitch, SwitchLoad, WakeAt
from scenarios.model.network import Switch
from tests.support.world import Script, line, load, logged, network, run, scenario


def star(**fields):
    """Spurs whose switches take 30 s (A, B), 60 s (C), no time (Y, Z) and a crew (M, N)."""
    times_s = {"A": 30.0, "B": 30.0, "C": 60.0, "Y": 0.0, "Z": 0.0, "M": 45.0, "N": 45.0}
    switches = tuple(
        Switch(name, f"s-{name}", time_s, kind="manual" if name in "MN" else "remote")
        for name, time_s in times_s.items()
    )
    loads = [load("s", 10, name="mill", shedding="whole", operating_s=20.0)]
    grid = network([line("s", name) for name in times_s], loads, switches=switches)
    return scenario(grid, **{"switching": "stepwise"} | fields)


def moves(recording):
    return [(name, time_s) for time_s, name, _ in logged(recording, "switch")]


def opening(names):
    return [OpenSwitch(name) for name in names]


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ({0: opening("CAB")}, {"C": 60, "A": 90, "B": 120}),
        ({0: [OpenSwitch("A"), SwitchLoad("mill", False)]}, {"A": 30, "mill": 50}),
        ({0: opening("MANB")}, {"A": 30, "M": 45, "N": 45, "B": 60}),
        ({0: opening("YZAB")}, {"Y": 0, "Z": 0.001, "A": 30.001, "B": 60.001}),
        # The one that could start first goes first, though another then ends later than asked.
        ({0: [OpenSwitch("A", 40), OpenSwitch("C")]}, {"C": 60, "A": 90}),
        ({0: [OpenSwitch("A", 600), OpenSwitch("C", 600)]}, {"C": 600, "A": 630}),
        ({0: [OpenSwitch("A", 600)], 100: opening("B")}, {"B": 130, "A": 600}),
        ({0: [OpenSwitch("A", 600)], 580: opening("B")}, {"A": 600, "B": 630}),
        # Repeating keeps the turn and the time spent, in whatever order.
        ({0: opening("CAB"), 50: opening("BAC")}, {"C": 60, "A": 90, "B": 120}),
        ({0: opening("CA"), 50: [OpenSwitch("C", 60)]}, {"C": 60, "A": 90}),
        # Cancelling or putting off frees the control room, and bringing forward takes its time.
        ({0: opening("CA"), 50: [CloseSwitch("C")]}, {"A": 80}),
        ({0: opening("CA"), 50: [OpenSwitch("C", 500)]}, {"A": 80, "C": 500}),
        ({0: [OpenSwitch("A", 600)], 100: opening("A")}, {"A": 130}),
        ({0: [OpenSwitch("A", 1e300), OpenSwitch("B", 1e300), OpenSwitch("C", -5)]}, {"C": 60}),
    ],
)
def test_operations_take_turns(script, expected):
    assert moves(run(star(), script)) == list(expected.items())


def test_without_the_rule_loads_and_switches_act_side_by_side():
    recording = run(star(switching="together"), {0: [*opening("AB"), SwitchLoad("mill", False)]})
    assert moves(recording) == [("mill", 20), ("A", 30), ("B", 30)]


def test_readings_say_when_each_will_end_and_events_who_worked_it():
    script = Script({0: [*opening("CM"), SwitchLoad("mill", False), OpenSwitch("A"), WakeAt(0)]})
    events = run(star(), script).events.query("kind == 'switch'")
    seen = script.last_at(0)
    assert [seen.switches[name].due_s for name in "CMAB"] == [60, 45, 110, None]
    assert seen.load_switches["mill"].due_s == 80
    assert events.by.tolist() == ["crew", *["control room"] * 3]


@pytest.mark.parametrize(("switching", "dark_s"), [("together", 0), ("stepwise", 30)])
def test_moving_healthy_load_costs_its_interruption(switching, dark_s):
    switches = (Switch("S", "s-a"), Switch("T", "z-a", normally_open=True))
    grid = network([line(*x) for x in ("sa", "sz", "za")], [load("a", 360)], switches=switches)
    study = scenario(grid, switching=switching)
    moved = run(study, {0: [OpenSwitch("S"), CloseSwitch("T")]})
    assert moved.totals.unserved_kwh == pytest.approx(360 * dark_s / 3600)
    refusals = logged(run(study, {0: [CloseSwitch("T"), OpenSwitch("S")]}), "refusal")
    assert refusals == ([(30, "T", "close: it would form a loop")] if dark_s else [])
