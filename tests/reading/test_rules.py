"""The keys for block loads, cold load and real switching."""

import json
from dataclasses import replace

import pytest

from relight.cli.options import parse_pairs
from relight.studies.inputs import resolve_scenario
from scenarios.loading import load_network, load_scenario
from scenarios.model.cold_load import ColdLoad
from scenarios.saving import save_scenario
from tests.support.opendss import FEEDER, written
from tests.support.readers import STUDY, refusal, study

MANUAL = STUDY.replace("network: .", "network: {source: ., default_switch_kind: Manual}")
ALL_KEYS = """
    switching: stepwise
    switching_minutes: {remote: 2}
    switches: [{branch: 2, trips: true}, {branch: 3}]
    loads:
      - {buses: all, shedding: none, cold_load: {peak: 2.5, hold_minutes: 90 s, build_minutes: 0}}
      - {buses: [b], shedding: whole, cold_load: none}
      - {buses: [c], shedding: partial, cold_load: true}
"""
SWITCHED = {"outage.isolation": "switched"}


def loads_of(scenario):
    return {load.name: load for load in scenario.case.network.loads}


def switches_of(scenario):
    return {x.name: (x.kind, x.operating_s, x.trips) for x in scenario.case.network.switches}


def test_every_key_is_read_and_saved(tmp_path):
    scenario = study(tmp_path, ALL_KEYS, head=MANUAL, overrides=SWITCHED)
    assert (scenario.case.switching, scenario.case.isolation) == ("stepwise", "switched")
    assert {name: (x.shedding, x.cold_load) for name, x in loads_of(scenario).items()} == {
        "Mühle": ("none", ColdLoad(2.5, 90, 1800, 0)),
        "b": ("whole", None),
        "c": ("partial", ColdLoad(2, 1200, 1800, 1800)),
        "d": ("none", ColdLoad(2.5, 90, 1800, 0)),
    }
    assert loads_of(scenario)["b"].operating_s == 120
    assert switches_of(scenario) == {
        "tie-5": ("manual", 1800, False),
        "switch-2": ("remote", 120, True),
        "switch-3": ("manual", 1800, False),
        "CB 1": ("remote", 120, True),
        "CB 4": ("remote", 120, True),
    }
    assert "breakers are added: CB 1, CB 4." in scenario.warnings[0]
    assert load_scenario(save_scenario(scenario, tmp_path / "copy")) == scenario


def test_the_papers_world_gets_no_breaker_and_is_saved_without_the_new_keys(tmp_path):
    scenario = study(tmp_path)
    path = save_scenario(scenario, tmp_path / "copy")
    saved = json.loads(path.with_name("network.json").read_text("utf-8"))["relight_network"]
    assert [each["name"] for each in saved["switches"]] == ["tie-5"]
    assert "trips" not in saved["switches"][0] and "switching" not in path.read_text()
    assert set(saved["loads"][0]) == {"name", "bus", "p_kw", "q_kvar", "profile", "priority"}


@pytest.mark.parametrize("word", ["none", "None", "NONE", '"none"', "no", "off", "false"])
def test_any_way_of_saying_no(tmp_path, word):
    entries = f"[{{buses: all, cold_load: yes}}, {{buses: b, shedding: {word}, cold_load: {word}}}]"
    loads = loads_of(study(tmp_path, f"loads: {entries}"))
    assert (loads["b"].shedding, loads["b"].cold_load) == ("none", None)
    assert (loads["c"].shedding, loads["c"].cold_load) == ("partial", ColdLoad())


def test_null_removes_a_cold_load_but_is_no_kind_of_shedding(tmp_path):
    entries = "[{buses: all, cold_load: {}}, {buses: b, shedding: null, cold_load: null}]"
    scenario = study(tmp_path, f"loads: {entries}")
    assert (loads_of(scenario)["b"].shedding, loads_of(scenario)["b"].cold_load) == (
        "partial",
        None,
    )
    assert "line 3: shedding has no value" in scenario.warnings[0]


def test_the_keys_can_be_set_from_the_command_line(tmp_path):
    pairs = ["loads=[{buses: all}]", "loads.0.shedding=none", "loads.*.cold_load.peak=3"]
    pairs += ["switching=stepwise", "network.default_switch_kind=manual"]
    scenario = study(tmp_path, overrides=parse_pairs(pairs, "--set"))
    assert {(x.shedding, x.cold_load.peak) for x in loads_of(scenario).values()} == {("none", 3)}
    assert (scenario.case.switching, switches_of(scenario)["tie-5"][0]) == ("stepwise", "manual")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("loads: [{buses: b, shedding: yes}]", "'partial', 'whole' or 'none', not 'yes'"),
        ("loads: [{buses: b, cold_load: {peak: 0.5}}]", "write 1.5 for a surge of 50%"),
        ("loads: [{buses: b, cold_load: {peak: 200}}]", "from 1 to 20, not 200"),
        ("loads: [{buses: b, cold_load: {hold_minutes: -1}}]", "hold_minutes must be greater"),
        ("loads: [{buses: b, cold_load: {hold: 5}}]", "hold_minutes"),
        ("loads: [{buses: b, cold_load: 1}]", "{peak: 2}"),
        ("switching: sequential", "'together' or 'stepwise'"),
        ("switches: [{name: CB 1, kind: manual}]", "there is no switch 'CB 1'"),
    ],
)
def test_wrong_values_are_named_with_their_line(tmp_path, text, cause):
    message = refusal(study, tmp_path, text)
    assert cause in message and "line 3" in message


def test_the_default_kind_must_be_known(tmp_path):
    message = refusal(study, tmp_path, overrides={"network.default_switch_kind": "manaul"})
    assert "default_switch_kind" in message and "'manual'" in message


def test_the_default_kind_yields_to_what_an_entry_says(tmp_path):
    text = """
        switching_minutes: {motor: 3}
        switches:
          - {branch: 2, kind: remote}
          - {branch: 3, operating_minutes: 7}
          - {branch: 4, trips: true, kind: manual}
    """
    keys = {"network.default_switch_kind": "motor", "network.switch_every_line": True}
    assert switches_of(study(tmp_path, text, overrides=keys)) == {
        "switch-1": ("motor", 180, False),
        "switch-2": ("remote", 30, False),
        "switch-3": ("motor", 420, False),
        "switch-4": ("manual", 1800, True),
        "tie-5": ("motor", 180, False),
    }


def test_entries_and_events_may_name_an_added_breaker(tmp_path):
    text = "switches: [{name: cb 1, kind: manual}]\nevents: [{at: '10:05', switch_sticks: CB 4}]"
    scenario = study(tmp_path, text, overrides=SWITCHED)
    assert switches_of(scenario)["CB 1"] == ("manual", 1800, True)
    assert (len(scenario.case.network.switches), scenario.events[0].switch) == (3, "CB 4")


def test_a_scenario_built_in_python_gets_breakers_and_is_checked(tmp_path, caplog):
    plain = study(tmp_path, "switching_minutes: {remote: 2}")
    assert resolve_scenario(plain) is plain

    def with_loads(**fields):
        network = plain.case.network
        network = replace(network, loads=tuple(replace(x, **fields) for x in network.loads))
        return replace(plain, case=replace(plain.case, network=network))

    ready = resolve_scenario(with_loads(shedding="none"), warn=True)
    assert switches_of(ready)["CB 1"] == ("remote", 120, True)
    assert resolve_scenario(ready, warn=True) is ready and caplog.text.count("CB 1, CB 4") == 1
    assert "shedding cannot be None" in refusal(resolve_scenario, with_loads(shedding=None))
    assert "at least 1" in refusal(resolve_scenario, with_loads(cold_load=ColdLoad(peak=0.5)))


def test_pandapowers_breakers_and_fuses_trip(tmp_path):
    from pandapower.networks import simple_mv_open_ring_net

    net = simple_mv_open_ring_net()
    net.switch.loc[[0, 1, 2], "type"] = ["CB", "fuse", "LBS"]
    (tmp_path / "study.yaml").write_text(MANUAL.replace("{branch: 2}", ""))
    found = list(switches_of(load_scenario(tmp_path / "study.yaml", network=net)).values())
    assert found[:2] == [("remote", 30, True), ("manual", 1800, True)]
    assert set(found[2:]) == {("manual", 1800, False)}


def test_opendss_reclosers_relays_and_fuses_trip(tmp_path):
    pytest.importorskip("dss")
    lines = "".join(f"New Line.{x} end {x} switch=yes\n" for x in ("relayed", "fused", "plain"))
    controls = "New Recloser.r line.main\nNew Relay.y line.relayed\nNew Fuse.f line.fused\n"
    path = written(tmp_path, FEEDER + lines + controls)
    assert {each.kind for each in load_network(path)[0].switches} == {"remote"}
    keys = {"network.source": str(path), "outage.faults": []}
    assert switches_of(study(tmp_path, head=MANUAL, overrides=keys)) == {
        "main": ("remote", 30, True),
        "relayed": ("remote", 30, True),
        "fused": ("manual", 1800, True),
        "plain": ("manual", 1800, False),
    }
