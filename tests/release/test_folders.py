"""The folders that a release wrote keep opening, reporting and replaying."""

import csv
import json
import shutil
from dataclasses import asdict

import pytest

import relight
from tests.release.explanations import explanations
from tests.release.freeze import FROZEN, RUNS

# The tolerances of protection in docs/world.md.
RATING_SHARE, POWER_KW, ENERGY_KWH = 2e-4, 0.01, 0.005


@pytest.fixture(params=sorted(each.name for each in FROZEN.iterdir()))
def release(request, tmp_path):
    return shutil.copytree(FROZEN / request.param, tmp_path / request.param)


def document(path):
    return json.loads(path.read_text("utf-8"))


def assert_holds(present, stored, place):
    """`present` is `stored`, except that its mappings may have more keys."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert key in present, f"{place}: {key} is gone"
            assert_holds(present[key], value, f"{place}: {key}")
    elif isinstance(stored, list):
        assert len(present) == len(stored), f"{place}: {present} in place of {stored}"
        for row, pair in enumerate(zip(present, stored, strict=True)):
            assert_holds(*pair, f"{place}[{row}]")
    else:
        assert present == stored, place


def assert_same_table(table, path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert set(header) <= set(table.columns), path.name
    assert len(table) == len(rows), path.name
    for column, cells in zip(header, zip(*rows, strict=True), strict=False):
        for cell, value, absent in zip(cells, table[column], table[column].isna(), strict=True):
            place = f"{path.name}: {column}"
            if absent:
                assert not cell, place
            elif isinstance(value, str | bool):
                assert str(value) == cell.removeprefix("'"), place
            else:
                assert value == pytest.approx(float(cell), rel=1e-12), place


@pytest.mark.parametrize(
    ("name", "load", "summary_file"),
    [
        ("run", "load_results", "summary.json"),
        ("protection", "load_results", "summary.json"),
        ("validate", "load_validation", "validation.json"),
        ("compare", "load_comparison", "comparison.json"),
    ],
)
def test_a_folder_opens_whole(release, name, load, summary_file):
    opened = getattr(relight, load)(release / name)
    stored = document(release / name / summary_file)
    del stored["format"]
    summary = opened.summary if isinstance(opened.summary, dict) else asdict(opened.summary)
    assert_holds(summary, stored, summary_file)
    tables = sorted((release / name).glob("*.csv"))
    assert len(tables) >= 5
    for path in tables:
        assert_same_table(getattr(opened, path.stem), path)


@pytest.mark.parametrize("name", ["run", "plan", "validate"])
def test_stored_inputs_are_the_scenario_that_was_studied(release, name):
    stored = relight.load_scenario(release / name / "inputs" / "scenario.yaml")
    source = relight.load_scenario(FROZEN.parent / "studies" / "village" / "scenario.yaml")
    assert stored.case == source.case
    assert stored.events == source.events


@pytest.mark.parametrize("name", RUNS)
def test_a_run_keeps_its_explanations(release, name):
    page = relight.report(release / name).read_text("utf-8")
    assert_holds(explanations(page), document(release / "explanations.json")[name], name)


def test_the_protection_run_has_every_kind_of_event_that_needs_explaining(release):
    kinds = set(relight.load_results(release / "protection").events.kind)
    assert kinds >= {"cutback", "curtail", "shed", "trip", "refusal", "standby", "cleared", "route"}


@pytest.mark.parametrize(
    ("name", "word"), [("plan", "village"), ("validate", "village"), ("compare", "greedy")]
)
def test_the_report_command_takes_the_other_folders(release, name, word, cli):
    assert cli("report", release / name).status == 0
    assert word in (release / name / "report.html").read_text("utf-8")


def leeway_kwh(result):
    """The energy by which two runs may differ when both keep protection's tolerances."""
    case, hours = result.case, result.case.duration_s / 3600
    return (
        RATING_SHARE * result.summary.demand_kwh
        + POWER_KW * hours * len(case.network.loads)
        + ENERGY_KWH * len(case.trucks)
    )


@pytest.mark.parametrize("name", RUNS)
def test_a_run_replays_to_the_same_cost(release, name):
    old = relight.load_results(release / name)
    options = {"file": str(release / name)}
    new = relight.run(release / name, controller="replay", options=options, seed=old.summary.seed)

    costs, priority = old.case.costs, max(load.priority for load in old.case.network.loads)
    usd_per_kwh = {
        "unserved": costs.unserved_per_kwh * priority,
        "total": costs.unserved_per_kwh * priority + 3 * costs.energy_per_kwh,
        "switching": 0,
        **dict.fromkeys(("line_loss", "sop_loss", "mes_loss"), costs.energy_per_kwh),
    }
    for part, price in usd_per_kwh.items():
        expected = pytest.approx(getattr(old.summary.cost_usd, part), abs=price * leeway_kwh(old))
        assert getattr(new.summary.cost_usd, part) == expected, part


def test_a_plan_is_made_again_within_the_proven_bounds(release):
    """With equal stages they solve one problem, so neither costs less than the other's bound."""
    old = document(release / "plan" / "plan.json")
    inputs = release / "plan" / "inputs" / "scenario.yaml"
    new = relight.plan(inputs, seed=old["seed"], stages=len(old["stages"]))
    slack_usd = RATING_SHARE * old["objective_usd"]
    assert new.objective_usd >= old["lower_bound_usd"] - slack_usd
    assert old["objective_usd"] >= new.lower_bound_usd - slack_usd
