import json
import signal
import threading

import pytest

import relight
from relight.results.tables import read_table
from simulators.tolerances import POWER_KW
from solvers import planner
from tests.support.product import TIE, TINY


def test_the_plan_of_a_case_with_one_tie(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = relight.plan(TINY)

    assert result.switching[["switch", "action"]].to_numpy().tolist() == [[TIE, "close"]]
    last = result.supply.iloc[-1]
    assert (last.demand_kw, last.served_kw) == pytest.approx((600, 600), abs=POWER_KW)
    assert 0 <= result.lower_bound_usd <= result.objective_usd == result.cost_usd.total
    assert "tiny" in result._repr_html_()
    assert list(tmp_path.iterdir()) == []


def test_the_command_prints_the_plan_and_writes_it(cli, tmp_path):
    done = cli("plan", TINY, "--stages", 2, "--seed", 4)

    folder = tmp_path / "results" / "tiny-plan"
    plan = json.loads((folder / "plan.json").read_text())
    assert done.status == 0
    assert f"close {TIE}" in done.stdout
    assert f"{plan['objective_usd']:,.2f}" in done.stdout
    assert (plan["format"], plan["seed"], plan["settings"]["stages"]) == (1, 4, 2)
    assert plan["lower_bound_usd"] <= plan["objective_usd"]
    assert [switch for stage in plan["stages"] for switch in stage["closes"]] == [TIE]
    assert set(plan["routes"]) == {"MES-1"}
    assert set(read_table(folder / "sops.csv").bus) == {"007", "=1+1"}
    supply = read_table(folder / "supply.csv")
    ratio = (supply.served_kw - 200) @ supply.duration_s / (400 * 3600)
    assert f"{ratio:.1%} of the outage area's demand" in done.stdout
    assert TIE in read_table(folder / "order.csv").element.tolist()
    assert f"Close {TIE}" in (folder / "report.html").read_text("utf-8")
    assert relight.plan(folder, stages=2, seed=4).objective_usd == plan["objective_usd"]


def test_a_solver_without_an_answer_is_a_failure_without_a_traceback(cli, monkeypatch):
    def give_up(case, forecast, settings, watcher):
        raise relight.SolverError("no plan within the time limit")

    monkeypatch.setattr("relight.studies.plan.plan_restoration", give_up)
    done = cli("plan", TINY)
    assert (done.status, done.stderr) == (1, "Error: no plan within the time limit\n")


def test_the_command_says_what_it_is_doing(cli):
    steps = cli("plan", TINY).stderr
    assert 0 < steps.index("Searching") < steps.index("$") < steps.index("Dispatching")


def test_a_stop_keeps_the_best_plan_so_far():
    steps, stop = [], threading.Event()

    def stop_at_a_cost(step):
        steps.append(step)
        if "$" in step:
            stop.set()

    result = relight.plan(TINY, progress=stop_at_a_cost, stop=stop)
    assert sum("$" in step for step in steps) == 1
    assert result.switching.switch.tolist() == [TIE]
    assert any("interrupted" in note for note in result.plan.notes)


@pytest.mark.parametrize(("presses", "is_kept"), [(1, True), (2, False)])
def test_ctrl_c_keeps_the_plan_and_a_second_gives_it_up(
    cli, tmp_path, monkeypatch, presses, is_kept
):
    ordered_plan, usual = planner.ordered_plan, signal.getsignal(signal.SIGINT)

    def interrupted(*given):
        for _ in range(presses):
            signal.raise_signal(signal.SIGINT)
        return ordered_plan(*given)

    monkeypatch.setattr(planner, "ordered_plan", interrupted)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits none.
    try:
        done = cli("plan", TINY)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert done.stderr.endswith("Interrupted.\n")
    assert (f"close {TIE}" in done.stdout) == is_kept
    assert (tmp_path / "results" / "tiny-plan" / "plan.json").exists() == is_kept
