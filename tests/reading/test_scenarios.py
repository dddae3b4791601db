import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios.loading import bundled_names, load_scenario, scenario_path
from scenarios.model import events
from scenarios.model.devices import Sop
from scenarios.model.events import Fault
from scenarios.model.profiles import Forecast, Profiles
from scenarios.model.roads import RoadLink, Roads
from scenarios.reading.schema.json_schema import schema_text
from scenarios.saving import save_scenario
from tests.support.readers import BRANCHES, STUDY, refusal, study, sweep

EVERYTHING = """\
network: {source: ., source_voltage_pu: 1.02, default_rating_a: 200}
outage:
  start: 23:00
  end: 02:00
  faults: [{between: [b, MÜHLE]}]
  isolation: Zone
plant_step_minutes: 20 s
switching_minutes: {remote: 1, crew: 45}
branches:
  - {name: 4, rating_a: 90}
  - {name: new, between: [b, d], r_ohm: 1e-1, x_ohm: 0.2, normally_open: yes}
switches:
  - {name: no, between: [c, d], kind: crew}
  - {name: 007, branch: 3, at: c, operating_minutes: 2}
loads:
  - {buses: all, priority: 2, customers: 10}
  - {buses: c, priority: 5, scale: 0.5}
generators:
  - {buses: [b, c], name: roof, rating_kw: 100, power_factor: -0.8}
sops:
  - &sop {name: S, terminals: [b, c, d], rating_kva: 500, road_node: A, docks: 2}
  - {<<: *sop, name: T, terminals: [c, head], road_node: B}
trucks: [{name: M, count: 3, start_at: S, power_kw: 50, capacity_kwh: 100}]
roads: {links: [{between: [A, B], minutes: 7.3}], rush_hours: [[00:00, 01:00]]}
events:
  - {at: 01:00, repair: {branch: 2}}
  - {after_minutes: 1, fault: {bus: d}}
  - {at: 23:10, switch_sticks: no}
  - {at: 23:20, sop_breaks: T}
  - {at: 23:30, truck_breaks: M-2}
  - {at: 23:40, road_closes: T}
  - {at: 23:50, road_slows: [A, B], factor: 3, one_way: true}
  - {at: 00:00, road_reopens: [[A, B]]}
controller: {name: greedy, options: {a: 1, b: 1e-3, c: true, d: "2", e: [no, 10:00]}}
"""


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    return study(tmp_path_factory.mktemp("everything"), head=EVERYTHING)


def test_reference_scenario(reference):
    scenario = load_scenario(reference / "heavy.yaml")
    case = scenario.case
    assert (case.start_clock_s, case.duration_s, len(case.outage_area)) == (36_000, 14_400, 42)
    assert case.network.normally_open == {"T1", "T2", "T3", "T4", "T5", "T6"}
    assert case.network.switch_by_name["T3"].operating_s == 1800
    assert [each.probability for each in case.forecast.outlooks] == [0.5, 0.25, 0.25]
    assert scenario.actual.at(900) == {"load": 0.8702, "pv": 0.5437, "wind": 0.3767}
    assert scenario.warnings == ()


def test_the_network_as_a_scenario_changes_it(everything):
    network = everything.case.network
    assert {each.name: (each.operating_s, each.end) for each in network.switches} == {
        "no": (2700, "both"),
        "tie-new": (60, "both"),
        "007": (120, "to"),
    }
    assert network.normally_open == {"no", "tie-new"}
    assert [each.rating_a for each in network.branches] == [200, 200, 200, 90, 200, 200]
    assert [(each.p_kw, each.priority) for each in network.loads][1:3] == [(300, 2), (100, 5)]
    assert [each.name for each in network.generators] == ["roof-b", "roof-c"]
    assert network.generators[0].kvar_per_kw == pytest.approx(-0.75)


def test_outage_devices_and_options(everything):
    case = everything.case
    assert (case.duration_s, case.faults) == (3 * 3600, (Fault("branch", "2"),))
    assert (case.isolation, everything.plant_step_s) == ("zone", 20)
    assert {each.name: each.start_at for each in case.trucks} == {"M": "S", "M-2": "S", "M-3": "A"}
    assert case.sops[1] == Sop("T", ("c", "head"), 500, road_node="B", docks=2)
    assert case.forecast.expected().at(0) == {"generation": 1, "load": 1}
    options = {"a": 1, "b": 0.001, "c": True, "d": "2", "e": ["no", "10:00"]}
    assert everything.controller_options == options


def test_events(everything):
    both_ways = (("A", "B"), ("B", "A"))
    assert everything.events == (
        events.FaultOccurs(60, Fault("bus", "d")),
        events.SwitchSticks(600, "no"),
        events.SopBreaks(1200, "T"),
        events.TruckBreaks(1800, "M-2"),
        events.RoadChanges(2400, both_ways, math.inf),
        events.RoadChanges(3000, both_ways[:1], 3),
        events.RoadChanges(3600, both_ways, 1),
        events.FaultRepaired(7200, Fault("branch", "2")),
    )


def test_overrides(tmp_path):
    overrides = {
        "sops.*.rating_kva": np.float64(9),
        "sops.T.docks": 1,
        "trucks.0.count": np.int64(2),
        "outage.faults": [{"branch": 2}, {"bus": "c"}],
        "costs.unserved_per_kwh": 7,
    }
    case = study(tmp_path, head=EVERYTHING, overrides=overrides).case
    assert [(sop.rating_kva, sop.docks) for sop in case.sops] == [(9, 2), (9, 1)]
    assert (len(case.trucks), len(case.faults), case.costs.unserved_per_kwh) == (2, 2, 7)


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("sops.*.rating", "unknown key 'rating'. Did you mean 'rating_kva'?"),
        ("trucks.4.count", "there is no item 4"),
        ("outage.start.hour", "is a single value"),
    ],
)
def test_a_wrong_override_is_named(tmp_path, path, cause):
    text = refusal(study, tmp_path, head=EVERYTHING, overrides={path: 1})
    assert text.startswith(f"override {path}: ")
    assert cause in text


def test_problems_of_every_section_come_at_once(tmp_path):
    wrong = """\
        intervall_minutes: 5
        switches: [{name: S, between: [head, c]}]
        loads: [{buses: [x, y], profile: load}]
        roads: nowhere.csv
        sops: [{name: S, terminals: [b, z], rating_kva: 1}]
        events: [{at: 10:30, switch_sticks: T9}]
        """
    text = refusal(study, tmp_path, wrong)
    for cause in (
        "line 3: unknown key 'intervall_minutes'. Did you mean 'interval_minutes'?",
        "line 4: no branch joins buses 'head' and 'c'",
        "line 5: there is no bus 'x'",
        "line 5: there is no bus 'y'",
        "nowhere.csv does not exist",
        "line 7: there is no bus 'z'",
        "line 8: there is no switch 'T9'",
    ):
        assert cause in text


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{level + 1}: &a{level + 1} [{f'*a{level}, ' * 10}]\n" for level in range(9)
)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("interval_minutes: -5", "line 3: interval_minutes must be greater than 0, not '-5'."),
        ("interval_minutes: soon", "line 3: in interval_minutes, 'soon' is not a number"),
        ("sops:\n  - name: S\n    terminals: [b, c]", "line 4: sops.0.rating_kva is missing"),
        ("sops: {name: S}", "sops must be a list"),
        ("network: .", "'network' stands twice"),
        ("format: 2", "format must be 1"),
        ("loads: [{buses: all, profile: homes}]", "'homes' is used, but there are none"),
        ("costs:\n  switch_operation: 1\n\tenergy_per_kwh: 1", "line 5: indented with a tab"),
        ("sops: [unclosed", "not valid YAML"),
        ("name: !!python/name:math.pi x", "remove the tag"),
        ("name: &loop [*loop]", "*loop is not defined above"),
        ("name: " + "[" * 50 + "]" * 50, "nested deeper than 40"),
        (BOMB, "aliases counted"),
        ("plant_step_minutes: 0.0001", "limit of 100,000 steps"),
    ],
    ids=lambda value: value[:24],
)
def test_wrong_scenarios(tmp_path, text, cause):
    assert cause in refusal(study, tmp_path, text)


@pytest.mark.parametrize("space", ["\xa0\xa0", "\t"])
def test_yaml_as_pasted_or_typed(tmp_path, space):
    text = f"costs:\n{space}Energy-per-kWh:\xa00,5\n"
    assert study(tmp_path, head=STUDY + text).case.costs.energy_per_kwh == 0.5


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("events: [{at: 10:30, repair: {branch: 1}}]", "branch '1' has no fault to repair"),
        ("events: [{at: 09:00, fault: {bus: d}}]", "09:00+1d comes after the outage's end"),
        ("profiles: day.csv", "day.csv is not used"),
    ],
)
def test_what_has_no_effect_is_warned_of(tmp_path, text, warning):
    (found,) = study(tmp_path, text, day_csv="time,load\n10:00,1\n").warnings
    assert warning in found


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.yaml").open("wb") as file:
        file.truncate(21_000_000)
    assert "limit of 20 MB" in refusal(load_scenario, tmp_path / "huge.yaml")


def test_parallel_circuits_merge_exactly(tmp_path):
    rated = "branches: [{name: 1, rating_a: 100}, {name: 1b, rating_a: 100}]"
    scenario = study(tmp_path / "a", rated, branches_csv=BRANCHES + "1b,Mühle,head,0.75,1.5,0\n")
    single = study(tmp_path / "b", branches_csv=BRANCHES.replace("0.25,0.5,0", "0.1875,0.375,0"))
    assert sweep(scenario.case.network)[0] == pytest.approx(sweep(single.case.network)[0])
    # The first circuit carries three quarters of the current.
    assert scenario.case.network.branches[0].rating_a == pytest.approx(100 / 0.75)
    assert "1, 1b count as one branch" in scenario.warnings[0]


@pytest.mark.parametrize(
    ("switches", "opened"),
    [("[]", "tie-3"), ("[{name: A, branch: 1}, {name: B, branch: 2}]", "B")],
)
def test_a_closed_loop_is_opened_where_least_current_flows(tmp_path, switches, opened):
    """By moments round the ring, branches 1 to 5 carry about 1400, 200, 100, 700 and 300 kW."""
    scenario = study(
        tmp_path, f"switches: {switches}", branches_csv=BRANCHES.replace(",1\n", ",0\n")
    )
    assert scenario.case.network.normally_open == {opened}
    assert f"switch '{opened}'" in scenario.warnings[0]


def test_two_substations_are_parted(tmp_path):
    buses = "bus,vn_kv,is_source,p_kw\nw,11,1,0\nm,11,0,100\ne,11,1,0\n"
    branches = "branch,from_bus,to_bus,r_ohm,x_ohm\n1,w,m,1,1\n2,m,e,3,3\n"
    network = study(tmp_path, buses_csv=buses, branches_csv=branches).case.network
    assert network.normally_open == {"tie-2"}


def test_the_format_may_be_in_quotes(tmp_path):
    assert study(tmp_path, 'format: "1"') == study(tmp_path, "format: 1")


def test_saving_keeps_everything(everything, tmp_path):
    assert load_scenario(save_scenario(everything, tmp_path)) == everything


@pytest.mark.parametrize("name", bundled_names())
def test_saving_keeps_the_bundled_scenarios(name, tmp_path):
    scenario = load_scenario(name)
    assert load_scenario(save_scenario(scenario, tmp_path)) == scenario


@settings(derandomize=True, max_examples=25, deadline=None, database=None)
@given(
    name=st.text(st.characters(codec="utf-8"), min_size=1, max_size=6)
    | st.sampled_from(["null", "Null", "nULL", "1e3", " a", "~", "<<", "10:00", "=1"]),
    seconds=st.floats(1, 80_000),
)
def test_saving_keeps_any_name_and_time_set_in_python(everything, tmp_path_factory, name, seconds):
    curves = Profiles(np.array([0, seconds]), {name: np.array([1 / 3, seconds])})
    network = everything.case.network
    loads = tuple(replace(load, profile=name, p_kw=np.float64(0.1)) for load in network.loads)
    case = replace(
        everything.case,
        name=name,
        network=replace(network, loads=loads, generators=()),
        start_clock_s=seconds,
        duration_s=seconds,
        forecast=Forecast.certain(curves, name),
        sops=(Sop(name, ("b", "c"), seconds, road_node=name),),
        trucks=(),
        roads=Roads((RoadLink(name, "far away", seconds, 0),), ((0, seconds),), {name: (1, 2)}),
    )
    options = {name: [name, seconds, None]}
    scenario = replace(everything, case=case, actual=curves, events=(), controller_options=options)
    assert load_scenario(save_scenario(scenario, tmp_path_factory.mktemp("saved"))) == scenario


def test_the_published_json_schema_is_current():
    published = Path(__file__).parents[2] / "docs" / "scenario.schema.json"
    assert published.read_text() == schema_text(), "relight schema > docs/scenario.schema.json"


def test_the_json_schema_accepts_scenarios_and_rejects_mistakes(reference):
    jsonschema = pytest.importorskip("jsonschema")
    validator = jsonschema.Draft202012Validator(json.loads(schema_text()))
    for path in (reference / "heavy.yaml", *map(scenario_path, bundled_names())):
        validator.validate(yaml.safe_load(path.read_text(encoding="utf-8")))
    minimal = yaml.safe_load(STUDY)
    validator.validate(minimal | {"profiles": "day.csv", "controller": "greedy"})
    assert not validator.is_valid(minimal | {"sop": []})
    assert not validator.is_valid(minimal | {"costs": {"energy_per_kwh": -1}})
