import pandas as pd
import pytest

import relight
from controllers.interface.commands import CapLoad, CloseSwitch, OpenSwitch, WakeAt
from controllers.replay.controller import Replay
from scenarios.errors import InputError
from scenarios.loading import load_scenario
from tests.support.plugins import completed, logged, write

TABLES = ("buses", "branches", "loads", "sops", "trucks")
SWITCHED = [(30, "T2", "closed"), (1800, "S2", "opened"), (1800, "T1", "closed")]


@pytest.fixture(scope="module")
def small():
    return load_scenario("small")


@pytest.fixture(autouse=True)
def _no_report(monkeypatch):
    monkeypatch.setattr("relight.studies.run.add_report", lambda *_: None)


class Fidget(relight.Controller):
    """Answers several times at one instant, and not always sensibly."""

    def reset(self, case, seed):
        self.answers = [
            [CloseSwitch("T2"), "nonsense", CapLoad("4", float("nan")), WakeAt(0)],
            [OpenSwitch("T2"), WakeAt(0)],
            [WakeAt(12.3456)],
            [CloseSwitch("T2"), CapLoad(4, 1 / 3), CloseSwitch("no such switch")],
        ]

    def act(self, observation):
        return self.answers.pop(0) if self.answers else None


@pytest.mark.parametrize(
    ("scenario", "controller", "latency_s"),
    [
        ("small", "greedy", 0),
        ("small", "greedy", 30),
        ("small", Fidget, 0),
        pytest.param("small", "bilevel", 0, marks=pytest.mark.slow),
        pytest.param("storm", "greedy", 7.5, marks=pytest.mark.slow),
    ],
)
def test_a_run_is_repeated_from_its_folder_alone(tmp_path, scenario, controller, latency_s):
    first = relight.run(scenario, controller=controller, seed=3, latency_s=latency_s, out=tmp_path)
    saved = tmp_path / "inputs" / "scenario.yaml"
    again = relight.run(saved, controller="replay", options={"file": tmp_path}, seed=3)

    assert first.summary.restored_kwh > 0
    assert again.summary.cost_usd == first.summary.cost_usd
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(again, name), getattr(first, name), check_exact=True)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,action,switch\n16:00,close,T2\n16:00,close,T1\n16:29:30,open,S2\n", "utf-8"),
        ("time_s,action,switch\n1770,open,S2\n0,close,T1\n0,close,T2\n", "utf-8-sig"),
        ("Plan Süd\n\nMinutes;Switch;Operation\n0;t2;CLOSE\n0;t1;Close\n29,5;s2;open\n", "cp1252"),
        (
            "Time\tDevice\tState\n4:00 PM\tT2\tclosed\n4 pm\tT1\tclosed\n4:29:30 PM\tS2\topen\n",
            "utf-16",
        ),
    ],
)
def test_a_schedule_is_followed_however_it_was_saved(small, tmp_path, text, encoding):
    (file := tmp_path / "schedule.csv").write_text(text, encoding)
    assert logged(completed(small, "replay", file=file), "switch") == SWITCHED


def test_a_schedule_may_pass_midnight(tmp_path):
    night = load_scenario("small", overrides={"outage.start": "23:30", "outage.end": "01:00"})
    file = write(tmp_path / "night.csv", "time,action,switch\n00:10,close,T2\n")
    assert logged(completed(night, "replay", file=file), "switch") == [(2430, "T2", "closed")]


def test_all_that_is_wrong_with_a_schedule_is_told_at_once(small, tmp_path):
    rows = "15:59,close,T2\n16:00,shut,T22\nsoon,open,S2\n17:00,open,S1\n17:00,close,S1\n"
    with pytest.raises(InputError) as caught:
        completed(small, "replay", file=write(tmp_path / "s.csv", f"time,action,switch\n{rows}"))
    expected = [
        "line 2: 15:59 is outside the outage",
        "line 3: 'shut' is no action",
        "line 3: there is no switch 'T22'. Did you mean 'T2'?",
        "line 4: 'soon' is not a time",
        "line 6: S1 is both opened and closed at 17:00",
    ]
    for problem, start in zip(caught.value.problems, expected, strict=True):
        assert problem.startswith(f"s.csv, {start}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a run's commands"),
        ('{"format": 2}\n', "not a run's commands"),
        ('{"format": 1}\n{"time_s": 0, "comm', "line 2: expected"),
        ('{"format": 1}\n{"time_s": 0, "commands": [{"command": "CloseSwitch"}]}', "lacks switch"),
    ],
)
def test_a_damaged_file_of_commands_is_refused(small, tmp_path, text, message):
    write(tmp_path / "commands.jsonl", text)
    with pytest.raises(InputError, match=message):
        completed(small, "replay", file=tmp_path)


@pytest.mark.parametrize(("first_seed", "warns"), [(0, False), (3, True)])
def test_replaying_under_another_seed_warns(small, tmp_path, caplog, first_seed, warns):
    write(tmp_path / "commands.jsonl", '{"format": 1}\n')
    write(tmp_path / "summary.json", f'{{"seed": {first_seed}}}')
    Replay(file=tmp_path).reset(small.case, seed=0)
    assert (f"add --seed {first_seed}" in caplog.text) == warns
