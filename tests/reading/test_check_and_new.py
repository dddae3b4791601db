import json
import re

import pytest

from relight.cli.frame import run_command_line
from relight.studies.check import check
from relight.studies.new import new
from relight.studies.run import run
from scenarios.loading import load_scenario
from tests.support.readers import BRANCHES, BUSES, refusal, write_study


def command(capsys, *arguments):
    try:
        run_command_line([str(each) for each in arguments])
    except SystemExit as end:
        return end.code or 0, *capsys.readouterr()
    return 0, *capsys.readouterr()


def test_check_prints_json(capsys, reference):
    status, out, _ = command(capsys, "check", reference, "--json")
    figures = json.loads(out)
    assert (status, figures["buses"], figures["load_kw"]) == (0, 71, 22_280)
    assert (round(figures["loss_kw"], 3), round(figures["min_vm_pu"], 4)) == (364.436, 0.9479)


def test_check_describes_a_scenario(capsys, tmp_path):
    _, out, _ = command(capsys, "check", write_study(tmp_path))
    assert "10:00 to 11:00, branch 2" in out
    assert "2 buses, 500.0 kW" in out


def test_check_takes_set_and_shows_the_rules(capsys, tmp_path):
    loads = "loads=[{buses: [b, c], shedding: none, cold_load: {peak: 1.5}}]"
    arguments = ("check", write_study(tmp_path), "--set", loads, "--set", "switching=stepwise")
    _, out, err = command(capsys, *arguments)
    for shown in ("stepwise", "CB 1, CB 4", "none for 2 loads", "2 loads, up to 1.5 times"):
        assert shown in out
    assert "added" in err
    rules = json.loads(command(capsys, *arguments, "--json")[1])["rules"]
    assert (rules["shedding"], rules["cold_loads"]) == ({"partial": 2, "none": 2}, 2)
    assert "relight new" in refusal(check, tmp_path, overrides={"switching": "stepwise"})


def test_check_exits_2_on_bad_input(capsys, tmp_path):
    status, out, err = command(capsys, "check", tmp_path / "missing.json")
    assert (status, out) == (2, "")
    assert "does not exist" in err


def test_check_warns_of_broken_limits(tmp_path):
    head = "network: {source: ., voltage_limits_pu: [0.999, 1], default_rating_a: 50}\n"
    path = write_study(tmp_path, head=head + "outage: {duration_hours: 1, faults: [{branch: 5}]}")
    warnings = "\n".join(check(path).warnings)
    for cause in ("outside 0.999 to 1 pu", "overloaded: 1 (", "cut off no load"):
        assert cause in warnings


GRIDS = {
    "with a tie": {},
    "without a tie": {"branches_csv": BRANCHES.rpartition("5,c")[0]},
    "with a closed loop": {"branches_csv": BRANCHES.replace(",1\n", ",0\n")},
    "overloaded and sagging": {
        "branches_csv": BRANCHES.replace("open", "open,rating_a").replace("0.25,0.5,0", "6,6,0,40")
    },
    "with parallel circuits at a head": {"branches_csv": BRANCHES + "1b,Mühle,head,0.25,0.5,0\n"},
    "with profile names": {
        "buses_csv": BUSES.replace("q_kvar", "q_kvar,profile").replace(",400\n", ",400,shop\n")
    },
    "with odd names": {
        "buses_csv": BUSES.replace("\nc,", "\n\"c: {#1},\n'x'\","),
        "branches_csv": BRANCHES.replace(",c,", ",\"c: {#1},\n'x'\","),
    },
}


@pytest.mark.parametrize("grid", GRIDS)
def test_new_writes_a_sound_study_that_can_be_restored(tmp_path, grid):
    write_study(tmp_path / "grid", **GRIDS[grid])
    path = new(tmp_path / "grid", out=tmp_path / "study")
    study = check(path)
    assert not re.search("nameplate|healthy feeder|[Nn]o switch|added", "".join(study.warnings))
    assert (study.case.isolation, study.case.switching) == ("switched", "stepwise")
    assert study.case.has_block_loads and study.case.has_cold_loads
    assert not study.case.damage.buses
    result = run(path, controller="greedy", overrides={"outage.end": "10:30"})
    assert result.summary.restoration_ratio > 0.9
    assert list(result.events.detail[result.events.kind == "isolation"]) == ["tripped by a fault"]

    path.write_text(re.sub(r"(?m)^( *)# (?!yaml-)", r"\1", path.read_text("utf-8")), "utf-8")
    with_examples = load_scenario(path)
    assert with_examples.case.sops and with_examples.case.trucks and with_examples.events
    assert "healthy feeder" not in "".join(with_examples.warnings)


def test_new_says_truly_how_to_get_the_papers_world(tmp_path):
    write_study(tmp_path / "grid")
    path = new(tmp_path / "grid", out=tmp_path / "study")
    keys = re.search("delete the lines that set (.*)\\.", text := path.read_text("utf-8"))[1]
    path.write_text(re.sub(f"(?m)^.*({re.sub(', | and ', '|', keys)}):.*$", "", text), "utf-8")
    scenario = load_scenario(path)
    case = scenario.case
    assert (case.isolation, case.switching, scenario.warnings) == ("element", "together", ())
    assert not case.has_block_loads and not case.has_cold_loads


def test_new_never_overwrites_a_scenario(tmp_path):
    write_study(tmp_path, scenario_yaml="mine")
    assert "already exists" in refusal(new, tmp_path, out=tmp_path)
    assert (tmp_path / "scenario.yaml").read_text() == "mine"


def test_new_saves_a_net_object_beside_the_scenario(tmp_path):
    from pandapower.networks import simple_mv_open_ring_net

    path = new(simple_mv_open_ring_net(), out=tmp_path)
    assert load_scenario(path).case.network.pandapower_json


@pytest.mark.slow
@pytest.mark.parametrize(
    "source", ["pandapower:cigre_mv_all_der", "pandapower:case33bw", "simbench:1-MV-rural--0-sw"]
)
def test_sample_grids_from_new_to_validation(tmp_path, source):
    from relight.studies.validate.study import validate

    pytest.importorskip(source.partition(":")[0])
    scenario = load_scenario(new(source, out=tmp_path), overrides={"outage.end": "11:00"})
    restored, idle = (run(scenario, controller=name).summary for name in ("bilevel", "none"))
    assert restored.status == "complete"
    assert restored.cost_usd.total < idle.cost_usd.total / 2
    assert validate(scenario).max_voltage_error_pu < 1e-4
