import json
import re
import signal
import subprocess
import sys
import urllib.request

import pytest

import relight
from relight.cli.frame import COMMANDS, with_default_command
from relight.cli.options import parse_pairs
from tests.support.product import REPOSITORY, TINY, python

CLOSE_TIE = "tests.support.product:CloseTie"
FAILING = """
from relight import Controller

class Mine(Controller):
    def act(self, observation):
        if observation.time_s >= 1800:
            return observation.trucks["no such truck"]
"""
HANGING = """
import signal, time, relight

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits none.

class Hangs(relight.Controller):
    def act(self, observation):
        if observation.time_s >= 900:
            print("thinking", flush=True)
            time.sleep(300)
"""


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("relight.studies.run.add_report", lambda *_: None)


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def squeezed(text):
    return re.sub(r" +", " ", text)


def test_the_summary_tells_the_story(cli, tmp_path):
    done = cli("run", TINY, "--controller", CLOSE_TIE)

    assert done.status == 0
    for line in [
        "10:06 close [bold]T 600",
        "MES-1 10:00 to 10:12 on the way to SOP-1",
        "MES-1 10:12 to 11:00 at SOP-1",
        "Restored 90.0% of the outage area's demand: 360 of 400 kWh",
        "90% back on at 10:06",
        "1,500.00",
        "Results results/tiny-CloseTie",
    ]:
        assert line in squeezed(done.stdout)
    assert "100%" in done.stderr


def test_each_run_gets_a_fresh_folder_and_its_own_settings(cli, tmp_path):
    cli("run", TINY, "--controller", CLOSE_TIE)
    cli("run", TINY, "--controller", CLOSE_TIE, "--set", "outage.end=10:30", "--latency", 60)

    first, second = map(summary_in, sorted((tmp_path / "results").iterdir()))
    assert (first["duration_s"], first["time_to_90_percent_s"]) == (3600, 360)
    assert (second["duration_s"], second["time_to_90_percent_s"]) == (1800, 420)


def test_an_earlier_run_is_replaced_only_when_asked(cli, tmp_path):
    command = ("run", TINY, "--controller", "none", "--out", "out")
    cli(*command)
    assert cli(*command, "--seed", 1).status == 2
    assert summary_in(tmp_path / "out")["seed"] == 0
    assert cli(*command, "--seed", 1, "--overwrite").status == 0
    assert summary_in(tmp_path / "out")["seed"] == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "smal"], "'small'"),
        (["run", "missing.yaml"], "missing.yaml"),
        (["run", TINY, "--controller", "gredy"], "'greedy'"),
        (["run", TINY, "--controller", "none", "--option", "x"], "KEY=VALUE"),
        (["run", TINY, "--controller", "replay", "--option", "file=none.csv"], "none.csv"),
        (["run", TINY, "--controller", "none", "--realtime", "0"], "real"),
        (["run", TINY, "--controller", "none", "--latency", "-1"], "latency"),
        (["run", TINY, "--set", "trucks.0.power_kv=1"], "power_kw"),
        (["run", TINY, "--seed", "-1"], "--seed"),
        (["plan", TINY, "--solver", "cplex"], "gurobi"),
        (["plan", TINY, "--gap", "5"], "0.01 is 1%"),
        (["rnu"], "rnu"),
    ],
)
def test_a_mistake_gets_a_message_and_leaves_nothing(cli, arguments, cause, tmp_path):
    done = cli(*arguments)
    assert (done.status, done.stdout) == (2, "")
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert list(tmp_path.iterdir()) == []


def test_a_controllers_exception_shows_only_the_users_traceback(cli, tmp_path):
    (tmp_path / "mine.py").write_text(FAILING)

    done = cli("run", TINY, "--controller", "mine.py:Mine", "--out", "out")

    assert done.status == 1
    assert re.findall(r'File ".*?(\w+\.py)", line (\d+)', done.stderr) == [("mine.py", "7")]
    assert "KeyError: 'no such truck'" in done.stderr
    assert "Status: failed" in done.stdout
    assert summary_in(tmp_path / "out")["simulated_s"] == 1800


def test_a_controller_that_fails_before_the_first_step_has_restored_nothing(cli, tmp_path):
    (tmp_path / "early.py").write_text(FAILING + "    def reset(self, case, seed): 1 / 0\n")
    done = cli("run", TINY, "--controller", "early.py:Mine", "--out", "out")
    assert (done.status, summary_in(tmp_path / "out")["restoration_ratio"]) == (1, 0)
    assert done.stderr.endswith("ZeroDivisionError: division by zero\n")


@pytest.mark.parametrize("code", ["def act(:", "open('weights.bin')"])
def test_so_does_an_error_while_its_file_is_imported(cli, code, tmp_path):
    (tmp_path / "broken.py").write_text(code)
    done = cli("run", TINY, "--controller", "broken.py:Mine")
    assert done.status == 1
    assert re.findall(r'File ".*?(\w+\.py)"', done.stderr) == ["broken.py"]


def test_the_scenarios_warnings_are_shown_and_kept(cli, tmp_path, caplog):
    # Closed in the normal state, the tie would join the two substations.
    for file in TINY.parent.iterdir():
        (tmp_path / file.name).write_text(file.read_text().replace("0.2,0.2,1", "0.2,0.2,0"))

    relight.run("scenario.yaml", controller="none")
    done = cli("run", "scenario.yaml", "--controller", "none", "--out", "out")

    (warning,) = summary_in(tmp_path / "out")["warnings"]
    assert done.stderr.count(f"Warning: {warning}") == 1
    assert caplog.messages == [warning]


def test_control_characters_in_a_name_do_not_reach_the_terminal(cli):
    done = cli("run", TINY, "--controller", "none", "--set", r'name="a\u001b[2Jb"')
    assert "\x1b" not in done.stdout + done.stderr


@pytest.fixture
def hanging_run(tmp_path):
    """A watched run in another process, whose controller hangs a quarter of an hour in."""
    # The file's name hides one of Relight's packages from `python -m`, which must not matter.
    (tmp_path / "controllers.py").write_text(HANGING)
    command = [sys.executable, "-m", "relight", "run", TINY, "--watch", "--out", "out"]
    with subprocess.Popen(
        [*command, "--controller", "controllers.py:Hangs"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        live_view = process.stderr.readline()
        assert process.stderr.readline() == "thinking\n"
        yield process, live_view.removeprefix("Live view: ").strip()
        process.kill()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "stop", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.slow)]
)
def test_a_watched_run_that_is_stopped_keeps_what_was_simulated(hanging_run, stop, tmp_path):
    hanging_run, url = hanging_run
    assert url.startswith("http://127.0.0.1:")
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
        assert b"tiny" in page.read()

    hanging_run.send_signal(stop)
    stdout, stderr = hanging_run.communicate(timeout=100)

    summary = summary_in(tmp_path / "out")
    assert (summary["status"], summary["simulated_s"]) == ("interrupted", 900)
    assert hanging_run.returncode == 1
    assert "Status: interrupted" in stdout
    assert "Traceback" not in stderr


def test_help_lists_every_command_without_loading_a_heavy_library(tmp_path):
    done = python("-X", "importtime", REPOSITORY / "run_cosim.py", "--help", cwd=tmp_path)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert imported.isdisjoint({"numpy", "pandas", "networkx", "pydantic", "mosaik", "ortools"})
    assert re.findall(r"^  (\w+)  ", done.stdout, re.MULTILINE) == list(COMMANDS)


@pytest.mark.parametrize(
    ("given", "meant"),
    [([], ["run"]), (["--watch"], ["run", "--watch"]), (["-h"], ["-h"]), (["plan"], ["plan"])],
)
def test_run_is_the_default_command(given, meant):
    assert with_default_command(given) == meant


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("500", 500),
        ("1e-3", 0.001),
        (".5", 0.5),
        ("False", False),
        ("null", None),
        ("10:00", "10:00"),
        ("007", "007"),
        ('"7"', "7"),
        ("no", "no"),
        ("a=b", "a=b"),
        ("[{branch: 1-2}, {bus: '3'}, 2.5]", [{"branch": "1-2"}, {"bus": "3"}, 2.5]),
    ],
)
def test_values_mean_what_they_look_like(text, value):
    assert parse_pairs([f"key={text}"], "--set") == {"key": value}


CHATTY = """
import relight
print("chatter on import")

class Chatty(relight.Controller):
    def act(self, observation):
        print("chatter in act")
"""


@pytest.mark.parametrize(
    "command", [("run", "--controller"), ("compare", "--jobs", 1, "--controllers")]
)
def test_what_a_controller_prints_is_not_among_the_results(cli, tmp_path, monkeypatch, command):
    monkeypatch.setattr("relight.studies.compare.comparing.add_report", lambda folder: None)
    (tmp_path / "chatty.py").write_text(CHATTY)
    done = cli(*command, "chatty.py", TINY)

    assert done.status == 0
    assert "chatter" not in done.stdout
    assert "chatter on import" in done.stderr
    assert "chatter in act" in done.stderr
