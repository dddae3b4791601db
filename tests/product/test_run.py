import asyncio
import json
import os
import pickle
import shutil
import signal

import pandas as pd
import pytest

import relight
from relight.results.run_result import TABLES
from tests.support.product import FIXTURES, TINY, CloseTie

WORLD = ("buses", "branches", "loads", "sops", "trucks")


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return relight.run(TINY, controller=CloseTie, seed=3, out=tmp_path_factory.mktemp("run"))


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("relight.studies.run.add_report", lambda *_: None)


def assert_same_tables(one, other, names):
    for name in names:
        left, right = getattr(one, name), getattr(other, name)
        pd.testing.assert_frame_equal(left, right, check_dtype=not left.empty, obj=name)


def test_the_summary_of_a_case_worked_by_hand(result):
    # 100 kW of priority 2 and 300 kW, with 60 customers, are dark for 6 of 60 minutes.
    summary = result.summary
    assert (summary.status, summary.controller, summary.seed) == ("complete", "CloseTie", 3)
    assert summary.demand_kwh == pytest.approx(600)
    assert summary.unserved_kwh == pytest.approx(40)
    assert summary.restored_kwh == pytest.approx(360)
    assert summary.restoration_ratio == pytest.approx(0.9)
    assert summary.time_to_90_percent_s == 360
    assert summary.customer_minutes_lost == pytest.approx(60 * 6)
    assert summary.priority_served_ratio == pytest.approx(0.9)
    assert summary.cost_usd.unserved == pytest.approx(30 * (2 * 10 + 30))
    assert summary.row()["cost_switching_usd"] == 1
    assert result.restoration.set_index("time_s").ratio[[0, 360]].tolist() == [0, 1]


def test_partial_supply_counts_as_that_share_of_the_customers():
    class ServeHalf(CloseTie):
        def act(self, observation):
            return [*super().act(observation), relight.CapLoad("NA", 150)]

    summary = relight.run(TINY, controller=ServeHalf).summary
    assert summary.customer_minutes_lost == pytest.approx(60 * 6 + 25 * 54)
    assert summary.priority_served_ratio == pytest.approx(0.9)
    assert summary.time_to_90_percent_s is None


def test_figures_without_data_are_none_and_nothing_is_written(reference, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = relight.run(
        reference / "moderate.yaml", controller="none", overrides={"outage.end": "10:15"}
    )
    assert result.summary.customer_minutes_lost is None
    assert result.summary.priority_served_ratio is None
    assert (result.folder, list(tmp_path.iterdir())) == (None, [])


def test_the_folder_holds_what_the_design_promises(result):
    summary = json.loads((result.folder / "summary.json").read_text())
    costs = summary["cost_usd"]
    assert (summary["format"], summary["versions"]["relight"]) == (1, relight.__version__)
    assert set(costs) == {
        "total",
        "unserved",
        "line_loss",
        "mes_loss",
        "sop_loss",
        "switching",
        "fuel",
    }
    assert 2 * costs["total"] == pytest.approx(sum(costs.values()))
    for name, columns in {
        "buses": "time_s duration_s bus energized vm_pu demand_kw served_kw served_kvar "
        "generation_kw generation_kvar",
        "branches": "time_s branch from_bus to_bus closed current_a loss_kw",
        "sops": "time_s sop bus mode p_kw q_kvar",
        "trucks": "time_s truck docked_at p_kw energy_kwh",
        "events": "time_s kind element detail",
    }.items():
        assert set(columns.split()) <= set(pd.read_csv(result.folder / f"{name}.csv"))
    assert (result.folder / "report.html").is_file()


def test_stored_results_come_back_as_they_were(result):
    loaded = relight.load_results(result.folder)
    assert loaded.summary == result.summary
    assert set(loaded.buses.bus) == {"west", "007", "NA", "=1+1", "east"}
    assert_same_tables(loaded, result, TABLES)


def test_the_folder_is_enough_to_run_it_again(tmp_path, no_report):
    changes = {"uncertainty.load_spread": 0.2}
    first = relight.run(TINY, controller="greedy", seed=5, overrides=changes, out=tmp_path)
    again = relight.run(tmp_path, seed=relight.load_results(tmp_path).summary.seed)
    assert again.summary.controller == "greedy"
    assert_same_tables(first, again, WORLD)


def test_replaying_the_commands_reproduces_the_run(result):
    options = {"file": str(result.folder)}
    again = relight.run(result.folder, controller="replay", options=options, seed=3)
    assert_same_tables(result, again, WORLD)


@pytest.mark.parametrize(
    ("failure", "raised", "status"),
    [
        (ZeroDivisionError("oops"), relight.RunError, "failed"),
        (KeyboardInterrupt(), relight.RunInterrupted, "interrupted"),
    ],
)
def test_a_run_that_ends_early_is_kept_and_marked(failure, raised, status, tmp_path, no_report):
    with pytest.raises(raised, match="at 10:30") as ended:
        relight.run(TINY, controller=CloseTie(1800, failure), out=tmp_path)

    stored = relight.load_results(tmp_path)
    assert stored.summary == ended.value.result.summary
    assert (stored.summary.status, stored.summary.simulated_s) == (status, 1800)
    assert stored.summary.demand_kwh == pytest.approx(300)
    assert ended.value.__cause__ is (failure if status == "failed" else None)
    assert pickle.loads(pickle.dumps(ended.value)).result.summary == stored.summary


def test_ctrl_c_while_saving_waits_for_the_files(tmp_path, monkeypatch):
    def press_ctrl_c(case, recording):
        os.kill(os.getpid(), signal.SIGINT)
        return pd.DataFrame()

    monkeypatch.setattr("relight.studies.run.check_rolls", press_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        relight.run(TINY, controller="none", out=tmp_path)
    assert relight.load_results(tmp_path).summary.status == "complete"


@pytest.mark.parametrize(
    "step", ["relight.reporting.writing.write_report", "relight.studies.run.check_rolls"]
)
def test_a_failure_after_the_simulation_loses_no_results(step, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(step, lambda *_, **__: 1 / 0)
    relight.run(TINY, controller="none", out=tmp_path)
    assert relight.load_results(tmp_path).summary.unserved_kwh == pytest.approx(400)
    assert "ZeroDivisionError" in caplog.text


def test_bad_input_leaves_the_results_that_were_to_be_overwritten(result):
    with pytest.raises(relight.InputError, match="unknown controller"):
        relight.run(TINY, controller="gredy", out=result.folder, overwrite=True)
    assert relight.load_results(result.folder).summary == result.summary


def test_it_runs_and_shows_itself_inside_an_event_loop_as_in_jupyter():
    async def cell():
        return relight.run(TINY, controller=CloseTie)

    result = asyncio.run(cell())
    assert "90.0% restored" in repr(result)
    assert "tiny" in result._repr_html_()


def test_results_of_format_1_keep_opening(tmp_path):
    folder = shutil.copytree(FIXTURES / "format-1", tmp_path / "old")
    old = relight.load_results(folder)
    assert old.summary.unserved_kwh == pytest.approx(40)
    assert old.restoration.ratio.iloc[-1] == 1
    assert "tiny" in relight.report(folder).read_text(encoding="utf-8")

    again = relight.run(folder, controller="replay", options={"file": str(folder)})
    assert again.summary.cost_usd.total == pytest.approx(old.summary.cost_usd.total)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("summary.json", '{"format": 2}', "format 2.*Upgrade Relight"),
        ("summary.json", '{"format": 1}', "status: Field required"),
        ("summary.json", "[]", "names no format"),
        ("summary.json", '{"form', "not valid JSON"),
        ("validation.json", "{}", "load_validation"),
        ("notes.txt", "", "holds no run"),
    ],
)
def test_a_folder_that_cannot_be_opened_says_why(name, content, cause, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(relight.InputError, match=cause):
        relight.load_results(tmp_path)
