"""`replay` on an order."""

import openpyxl
import pytest

import relight
from controllers.replay.command_log import write_commands
from controllers.replay.controller import Replay
from relight import CloseSwitch, SetTerminal
from relight.results.order.table import order_of
from relight.results.tables import write_table
from relight.studies.run import _answers
from scenarios.model.devices import Sop
from tests.support.order import COLD, Restless, real_town, town
from tests.support.report import ODD, village
from tests.support.world import Reckless, Script, run, two_feeders

HEADER = "step,time_s,action,element,value\n"
WORLDS = {
    "partial": (town(shedding="partial"), Restless),
    "blocks": (town(), Restless),
    "stepwise": (real_town(), Restless),
    "devices": (two_feeders(), Reckless),
}


def replayed(study, file, seed=0):
    recording = run(study, Replay(file=file), seed=seed)
    if recording.error:
        raise recording.error
    return recording


def again(first, folder):
    write_table(order_of(first).iloc[:, :5], folder / "order.csv")
    return replayed(first.scenario, folder, first.seed)


def from_log(first, folder):
    return replayed(first.scenario, write_commands(folder, _answers(first)), first.seed)


def moves(recording):
    events = recording.events
    moved = events[events.kind.isin(["switch", "isolation"])]
    return sorted(moved[["time_s", "element"]].values.tolist())


@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.parametrize("seed", range(2))
def test_five_columns_bring_the_same_run_again(tmp_path, world, seed, caplog):
    study, controller = WORLDS[world]
    first = run(study, controller(), seed=seed)
    second = again(first, tmp_path)
    assert moves(second) == moves(first)
    assert second.totals.cost_usd.total == pytest.approx(first.totals.cost_usd.total, rel=1e-9)
    assert not caplog.records


def test_cold_load_is_replayed_too(tmp_path):
    first = run(real_town(cold_load=COLD), Restless(), seed=2)
    second = again(first, tmp_path)
    assert first.totals.pickup_kwh > 0
    assert second.totals.pickup_kwh == pytest.approx(first.totals.pickup_kwh, rel=1e-3)
    assert second.totals.cost_usd.total == pytest.approx(first.totals.cost_usd.total, rel=1e-4)


class TooLate(Script):
    """Starts a terminal only once the breaker has tripped, which sooner it would have averted."""

    def act(self, observation):
        support = [SetTerminal("X", "a", "dc_voltage"), SetTerminal("X", "c", "pq", 300)]
        return [*super().act(observation), *(support * observation.switches["B2"].tripped)]


def test_a_set_point_that_came_after_a_trip_does_not_avert_it(tmp_path):
    study = town(sops=(Sop("X", ("a", "c"), 500.0),))
    first = run(study, TooLate({0: [CloseSwitch("T")]}))
    order = order_of(first)
    assert order.action.tolist()[2:] == ["close", "trip", "set_dc_voltage", "set_pq"]
    assert order_of(again(first, tmp_path)).equals(order)
    assert order_of(from_log(first, tmp_path)).equals(order)


class SecondThoughts(Script):
    """Lets a terminal trip as it starts, and only then gives it a set-point that holds."""

    def act(self, observation):
        has_latched = [each.causes for each in self.seen[-1:]] == [observation.causes] == [{"trip"}]
        return [*super().act(observation), *[SetTerminal("X", "c", "pq")] * has_latched]


def test_a_terminal_that_trips_as_it_starts_trips_again(tmp_path):
    study = town(sops=(Sop("X", ("a", "c"), 500.0),))
    start = [SetTerminal("X", "a", "dc_voltage"), SetTerminal("X", "c", "forming")]
    first = run(study, SecondThoughts({0: start}))
    assert order_of(first).action.tolist()[-2:] == ["trip", "set_pq"]
    for second in (again(first, tmp_path), from_log(first, tmp_path)):
        assert moves(second) == moves(first)


def test_odd_names_survive_a_spreadsheet(tmp_path):
    first = run(*village(**ODD))
    order, book = order_of(first), openpyxl.Workbook()
    for cells in [order.columns.tolist(), *order.sort_values("action").fillna("").values.tolist()]:
        book.active.append([f"'{x}" if str(x).startswith("=") else x for x in cells])
    book.save(tmp_path / "order.xlsx")
    for second in (again(first, tmp_path), replayed(first.scenario, tmp_path / "order.xlsx")):
        assert second.totals.cost_usd == first.totals.cost_usd


def test_an_order_by_hand_is_worked_in_its_sequence_and_says_when_it_is_late(tmp_path, caplog):
    text = "Step;Time_s;Action;Element;Value\n;60;Close;t;\n;60;OPEN;s;\n;90,5;cap load;d;12,5\n"
    (file := tmp_path / "mine.csv").write_text(text, "cp1252")
    recording = replayed(town(tie_kva=2000, switching="stepwise"), file)
    assert moves(recording)[1:] == [[60, "T"], [105, "S"]]
    assert recording.loads.query("load == 'd' and time_s == 90.5").served_kw.tolist() == [12.5]
    assert "mine.csv, line 3: S cannot have moved by 00:01" in caplog.text


def test_all_that_is_wrong_with_an_order_is_told_at_once(tmp_path):
    wrong = {
        "1,-5,open,S,": "-5 s is outside the outage",
        "2,30,shut,S,": "there is no action 'shut'",
        "3,30,open,T2,": "there is no switch 'T2'",
        "4,30,cap_load,a,10": "cap_load needs a load with 'shedding: partial'",
        "5,30,load_off,d,": "load_off needs a load with 'shedding: whole'",
        "6,30,cap_load,d,-1": "a cap cannot be negative",
        "7,30,cap_load,d,n/a": "in column value, 'n/a' is not a number",
        "8,30,close,T,1": "close takes no value",
        "9,soon,close,T,": "in column time_s, 'soon' is not a number",
    }
    (file := tmp_path / "o.csv").write_text(HEADER + "\n".join(wrong))
    with pytest.raises(relight.InputError) as caught:
        Replay(file=file).reset(town().case, 0)
    found = zip(caught.value.problems, wrong.values(), strict=True)
    for line, (problem, start) in enumerate(found, start=2):
        assert problem.startswith(f"o.csv, line {line}: {start}")
