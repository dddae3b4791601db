import shlex
import shutil

import pytest

from scenarios.loading import load_scenario
from tests.support.plugins import EXAMPLES, completed, logged


@pytest.fixture(scope="module")
def small():
    return load_scenario("small")


def test_the_rule_based_controller_beats_one_tie(small):
    recording = completed(small, f"{EXAMPLES / 'rule_based.py'}:FirstAid", voltage_pu=1.03)
    assert logged(recording, "switch") == [(30, "T2", "closed")]
    assert recording.sops.query("bus == '5'")["mode"].iloc[-1] == "forming"
    assert recording.totals.restoration_ratio > 0.4


def test_the_schedule_splits_the_village_between_two_ties(small):
    recording = completed(small, "replay", file=EXAMPLES / "schedule.csv")
    assert [name for _, name, _ in logged(recording, "switch", "refusal")] == ["T2", "S2", "T1"]


@pytest.mark.parametrize(("program", "suffix"), [("%(python)s", "py"), ("node", "js")])
def test_the_external_controllers_close_the_quickest_tie(small, program, suffix):
    if program == "node" and not shutil.which("node"):
        pytest.skip("Node.js is not installed")
    file = shlex.quote(str(EXAMPLES / f"external_controller.{suffix}"))
    recording = completed(small, "external", cmd=f"{program} {file} %(addr)s")
    assert logged(recording, "switch", "refusal") == [(30, "T2", "closed")]


def test_the_replaced_lower_level_runs_under_the_usual_upper_level(small):
    recording = completed(small, f"{EXAMPLES / 'replaced_lower_level.py'}:Cautious", margin=0.1)
    assert {detail for _, _, detail in logged(recording, "cautious")} == {
        "planned for 10% more load"
    }
    assert logged(recording, "switch")[0] == (30, "T2", "closed")
    assert recording.totals.restoration_ratio > 0.9


@pytest.mark.slow
def test_the_notebook_runs_in_a_real_kernel(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(EXAMPLES / "first_controller.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    ranking = notebook.cells[-2].outputs[-1]["data"]
    assert "text/html" in ranking
    names = [row.split()[1] for row in ranking["text/plain"].splitlines()[2:]]
    assert names == ["greedy", "CloseOneTie", "none"]
