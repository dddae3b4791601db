"""Repairs, and the crews that drive to faults and to manual switches."""

import math
from dataclasses import replace

import pytest

from controllers.interface.base import Controller
from controllers.interface.commands import CloseSwitch, OpenSwitch, SendCrew
from scenarios.model.case import Scenario
from scenarios.model.crews import Crew
from scenarios.model.events import Fault, FaultOccurs, FaultRepaired, RoadChanges, SwitchSticks
from scenarios.model.network import Switch
from scenarios.model.roads import RoadPosition
from simulators.control.screening import refusal
from simulators.traffic.router import RoadRouter
from simulators.traffic.travel_times import TravelTimes
from tests.support.local_sources import eight_repairs
from tests.support.world import Script, at, line, load, logged, network, roads, run, scenario

AB, BC = Fault("branch", "a-b", 1000.0), Fault("branch", "b-c", 500.0)
TO_AB, TO_BC = SendCrew("X", branch="a-b"), SendCrew("X", branch="b-c")
X, Y = Crew("X", "S"), Crew("Y", "C")


def feeder(*faults, peaks_s=(), **fields):
    """s - a - b - c -M- d -N- e -R- f, where M and N are manual, and a road along it up to d.

    Each road takes 100 s, or 400 s in a rush hour. A bypass from S to B takes 700 s.
    """
    switches = (
        Switch("M", "c-d", 300.0, kind="manual"),
        Switch("N", "d-e", 200.0, kind="manual"),
        Switch("R", "e-f"),
    )
    branches = [line(*ends) for ends in ("sa", "ab", "bc", "cd", "de", "ef")]
    grid = network(branches, [load(bus, 100) for bus in "abcdef"], switches=switches)
    links = [(*ends, 100.0, 400.0) for ends in ("SA", "AB", "BC", "CD")]
    streets = replace(
        roads(*links, ("S", "B", 700.0), peaks_s=peaks_s), sites={x: x.upper() for x in "sabcd"}
    )
    return scenario(grid, faults=faults, **({"roads": streets, "crews": (X,)} | fields))


def done(recording):
    """The repairs and switch operations, as (time, element, who)."""
    rows = recording.events.query("kind in ('repair', 'switch') and action != 'reconnect'")
    return list(zip(rows.time_s, rows.element, rows.by, strict=True))


def arrivals(recording):
    return recording.events.query("kind == 'crew' and action == 'arrive'").time_s.tolist()


def test_without_crews_faults_are_repaired_side_by_side_and_controllers_know_when():
    events = [
        FaultOccurs(200.0, BC),
        FaultOccurs(0.0, Fault("bus", "f")),
        FaultRepaired(2000.0, AB),
    ]
    script = Script()
    recording = run(feeder(AB, crews=(), events=events), script)
    assert done(recording) == [(700, "b-c", ""), (1000, "a-b", "")]
    assert [each.left_s for each in script.last_at(200).faults] == [800, None, 500]
    assert at(recording.loads, 1000, "load").served_kw["e"] == 100


def test_nobody_repairs_unless_sent():
    assert done(run(feeder(AB))) == []


def test_a_crew_drives_repairs_and_is_free_at_that_instant():
    script = Script({0: [TO_AB], 1100: [TO_BC]})
    recording = run(feeder(AB, BC), script)
    assert done(recording) == [(1100, "a-b", "X"), (1700, "b-c", "X")]
    assert script.seen[0].crews["X"].travel_s == {"A": 100, "B": 200, "C": 300, "D": 400}
    working = script.last_at(900).crews["X"]
    assert (working.job, working.on_site, working.left_s) == (("branch", "a-b"), True, 200)
    (free,) = [each for each in script.seen if each.time_s == 1100]
    assert {"crew", "repair"} <= free.causes
    assert (free.crews["X"].job, free.crews["X"].position) == (None, RoadPosition("A"))
    table = recording.device_tables["crews"]
    seconds = table.groupby("state").duration_s.sum().to_dict()
    assert seconds == {"driving": 200, "working": 1500, "idle": 1900}


def test_a_rush_hour_slows_a_crew_within_a_link():
    # Half of A-B in 50 s, a quarter in the 100 s of the rush hour, and the last quarter in 25 s.
    assert arrivals(run(feeder(BC, peaks_s=((150.0, 250.0),)), {0: [TO_BC]})) == [275]


def test_a_closure_turns_a_crew_round_or_makes_it_wait():
    close_ab = RoadChanges(130.0, (("A", "B"),), math.inf)
    # 30 s back to A, 100 s back to S and 700 s by the bypass.
    assert arrivals(run(feeder(BC, events=[close_ab]), {0: [TO_BC]})) == [130 + 830]

    events = [RoadChanges(50.0, (("S", "B"),), math.inf), close_ab]
    recording = run(
        feeder(BC, events=[*events, replace(close_ab, time_s=1e3, factor=1.0)]), {0: [TO_BC]}
    )
    assert arrivals(recording) == [1070]
    assert at(recording.device_tables["crews"], 900, "crew").state["X"] == "waiting"


def test_work_is_kept_when_a_crew_is_sent_away_and_two_crews_are_no_quicker():
    recording = run(feeder(AB, BC), {0: [TO_AB], 500: [TO_BC], 550: [SendCrew("X")], 700: [TO_AB]})
    assert done(recording) == [(750 + 600, "a-b", "X")]

    both = [TO_AB, SendCrew("Y", branch="a-b")]
    assert done(run(feeder(AB, crews=(X, Y)), {0: both})) == [(1100, "a-b", "X")]
    script = {0: both, 600: [SendCrew("X")]}
    assert done(run(feeder(AB, crews=(X, Y)), script)) == [(1100, "a-b", "Y")]


def test_an_event_that_repairs_the_fault_frees_its_crew_on_the_way():
    script = Script({0: [TO_BC]})
    run(feeder(BC, events=[FaultRepaired(150.0, BC)]), script)
    crew = script.last_at(150).crews["X"]
    assert (crew.job, crew.position) == (None, RoadPosition("A", "B", 0.5))


def test_manual_operations_go_to_the_nearest_idle_crew_that_can_switch():
    orders = {0: [OpenSwitch("M"), OpenSwitch("N")]}
    assert done(run(feeder(crews=(X, Y)), orders)) == [(300, "M", "Y"), (600, "N", "X")]

    script = Script(orders | {100: []})
    recording = run(feeder(crews=(X, replace(Y, does=("repair",)))), script)
    assert done(recording) == [(600, "M", "X"), (900, "N", "X")]
    switches = script.last_at(100).switches
    assert [(switches[x].due_s, switches[x].awaits_crew) for x in "MN"] == [
        (600, False),
        (math.inf, True),
    ]
    assert script.last_at(100).crews["X"].left_s == 300


def test_a_switch_whose_crew_is_cut_off_goes_to_another_unless_the_controller_chose():
    crews = (Crew("X", "A"), Crew("Y", "D"))
    events = [RoadChanges(20.0, (("D", "C"),), math.inf)]
    study = feeder(crews=crews, events=events)
    assert done(run(study, {0: [OpenSwitch("M")]})) == [(20 + 200 + 300, "M", "X")]
    assert done(run(study, {0: [OpenSwitch("M")], 10: [SendCrew("Y", switch="M")]})) == []


def test_a_crew_that_is_cut_off_works_the_switches_that_it_can_reach_meanwhile():
    closure = RoadChanges(20.0, (("D", "C"),), math.inf)
    study = feeder(crews=(Crew("Y", "D"),), events=[closure, RoadChanges(1e3, closure.links, 1.0)])
    recording = run(study, {0: [OpenSwitch("M"), OpenSwitch("N")]})
    assert done(recording) == [(20 + 20 + 200, "N", "Y"), (1000 + 100 + 300, "M", "Y")]


def test_a_crew_is_freed_from_a_fault_that_work_can_no_longer_repair():
    script = Script({0: [TO_AB]})
    run(feeder(AB, events=[FaultOccurs(500.0, Fault("branch", "a-b"))]), script)
    assert "crew" in script.last_at(500).causes
    assert script.last_at(500).crews["X"].job is None


def test_a_crew_turns_round_within_a_link_when_it_is_redirected():
    assert arrivals(run(feeder(AB, BC), {0: [TO_BC], 130: [TO_AB]})) == [130 + 30]


def test_with_latency_each_job_begins_that_much_later():
    study = feeder(AB, BC)
    recording = run(study, InOrder(["a-b", "b-c"]), latency_s=60)
    assert done(recording) == [(60 + 1100, "a-b", "X"), (2 * 60 + 1700, "b-c", "X")]


def test_a_chosen_crew_waits_for_the_order_and_for_its_time():
    script = {0: [SendCrew("X", switch="M")], 1000: [OpenSwitch("M")]}
    assert done(run(feeder(crews=(X, Y)), script)) == [(1300, "M", "X")]
    script = {0: [OpenSwitch("M", at_s=2000)], 10: [OpenSwitch("N")]}
    assert done(run(feeder(), script)) == [(2000, "M", "X"), (2300, "N", "X")]


@pytest.mark.parametrize(
    ("script", "events", "free_s"),
    [({400: [CloseSwitch("M")]}, [], 400), ({}, [SwitchSticks(0.0, "M")], 600)],
)
def test_an_operation_that_is_cancelled_or_fails_frees_its_crew(script, events, free_s):
    script = Script({0: [OpenSwitch("M")]} | script)
    assert done(run(feeder(events=events), script)) == []
    assert "crew" in script.last_at(free_s).causes
    assert script.last_at(free_s).crews["X"].job is None


def test_without_roads_driving_takes_no_time():
    study = feeder(AB, roads=roads(), crews=(Crew("X"),))
    script = Script({0: [TO_AB, OpenSwitch("M")]})
    assert done(run(study, script)) == [(1000, "a-b", "X"), (1300, "M", "X")]
    assert script.seen[0].crews["X"].position is None


def test_wrong_jobs_are_refused_with_the_reason():
    crews = (replace(X, does=("repair",)), replace(Y, does=("switch",)))
    study, script = feeder(AB, Fault("bus", "f"), crews=crews), Script()
    run(study, script)
    for command, reason in (
        (SendCrew("Z"), "there is no crew 'Z'"),
        (SendCrew("X", branch="a-z"), "there is no branch 'a-z'"),
        (SendCrew("X", branch=["a-b"]), "a name is text"),
        (SendCrew("X", branch="a-b", bus="f"), "one job at a time"),
        (TO_BC, "no fault at branch b-c; there are faults at branch a-b, bus f"),
        (SendCrew("X", bus="f"), "no repair time"),
        (SendCrew("X", switch="M"), "X does not work switches"),
        (SendCrew("Y", branch="a-b"), "Y does not repair"),
        (SendCrew("Y", switch="R"), "not manual"),
    ):
        assert reason in refusal(study.case, script.seen[0], command)
    only_repairs = replace(study.case, crews=crews[:1])
    assert "no crew does switching" in refusal(only_repairs, script.seen[0], OpenSwitch("M"))
    assert "no crews" in refusal(replace(study.case, crews=()), script.seen[0], TO_AB)


def test_roads_are_searched_again_only_if_the_answer_may_differ(monkeypatch):
    searched_s, routes = [], RoadRouter.routes

    def counted(router, start, time_s, *rest):
        searched_s.append(time_s)
        return routes(router, start, time_s, *rest)

    monkeypatch.setattr(RoadRouter, "routes", counted)
    travel, start = TravelTimes(feeder(peaks_s=((1000.0, 9000.0),)).case.roads), RoadPosition("S")
    times_s = (0, 500, 950, 950, 2000, 3000)
    found_s = [travel.to(["A"], start, time_s, {})["A"] for time_s in times_s]
    assert found_s == [100, 100, 250, 250, 400, 400]
    assert travel.to(["A"], start, 3000, {("S", "A"): 2.0}) == {"A": 800}
    assert searched_s == [0, 950, 2000, 3000]


class InOrder(Controller):
    """Sends each free crew to the next fault of a list."""

    def __init__(self, branches):
        self.left = list(branches)

    def act(self, observation):
        free = [name for name, crew in observation.crews.items() if crew.job is None]
        return [SendCrew(name, branch=self.left.pop(0)) for name in free[: len(self.left)]]


HORN = (3, 7, 26, 29, 23, 19, 12, 16)


@pytest.mark.parametrize(
    ("crews", "drives", "kwh"),
    [(1, False, 33985), (2, False, 20520), (3, False, 17250), (1, True, 38949)],
)
def test_horns_order_leaves_the_energy_that_enumeration_gives(shared_data, crews, drives, kwh):
    case = eight_repairs(shared_data, crews, drives=drives)
    recording = run(Scenario(case, actual=case.forecast.expected()), InOrder(HORN))
    assert logged(recording, "refusal") == []
    assert recording.totals.unserved_kwh == pytest.approx(kwh)
