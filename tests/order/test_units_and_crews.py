"""Engines, batteries, docks and crews in the order, its replay and the exported net."""

import pytest

import relight
from controllers.interface.commands import CloseSwitch, OpenSwitch, SendCrew
from relight.reporting.order import summed_up
from relight.results.order.state import OrderState
from relight.results.order.table import order_of
from tests.order.test_replaying import HEADER, again, from_log, replayed
from tests.order.test_to_pandapower import assert_states
from tests.support.storm_town import STORM_SCRIPT, Fickle, storm_town, worsening
from tests.support.world import run

WORLDS = {
    "roads": worsening(),
    "no roads": storm_town(drives=False),
    "real": worsening(shedding="none", switching="stepwise", isolation="switched"),
}


def done(recording):
    rows = recording.events.query("kind in ('switch', 'isolation', 'repair')")
    return sorted(rows[["time_s", "element", "by"]].values.tolist())


def test_the_order_has_the_units_the_trips_and_who_did_what():
    order = order_of(run(storm_town(), STORM_SCRIPT))
    chosen = order[~order.action.str.contains("shed|cut_back")][2:]
    assert chosen[["time_s", "action", "element", "by"]].round(-1).values.tolist() == [
        [0, "set_forming", "G", "control room"],
        [0, "set_pq", "B", "control room"],
        [0, "send_crew", "X@branch a-b", "X"],
        [100, "reach_site", "X@branch a-b", "X"],
        [120, "started", "G", "control room"],
        [300, "set_pq", "K@e", "control room"],
        [300, "send_truck", "van@K", "crew"],
        [560, "dock_truck", "van@K", "crew"],
        [1150, "run_out", "G", "protection"],  # 200 kWh at 700 kW last for 1,029 s.
        [1600, "repair", "a-b", "X"],
        [1600, "set_off", "G", "control room"],
        [1600, "send_crew", "Y@switch M", "Y"],
        [1630, "close", "A", "control room"],
        [1700, "reach_site", "Y@switch M", "Y"],
        [2000, "open", "M", "Y"],
        [2030, "run_out", "B", "protection"],  # 40 kWh at 101 kW last for 1,027 s and 398 s.
    ]
    served_kw = dict(zip(order.action, order.served_kw, strict=True))
    assert (served_kw["set_forming"], served_kw["started"]) == (300, 1100)
    assert order.query("action == 'run_out'").interrupted_kw.tolist()[0] == 800
    texts = [line.text for line in summed_up(order)]
    assert {"start B; start and form the grid at G", "X is at branch a-b", "stop G"} <= set(texts)


@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.parametrize("seed", range(2))
def test_the_rows_alone_give_each_state_and_both_files_the_run(tmp_path, world, seed, monkeypatch):
    def recorded(state, original=OrderState.recorded):
        by_rows, figures = state.branched().solved(), original(state)
        assert by_rows[:3] == pytest.approx(figures[:3], abs=1e-3), state._frame.time_s
        return figures

    monkeypatch.setattr(OrderState, "recorded", recorded)
    first = run(WORLDS[world], Fickle(), seed=seed)
    for second in (again(first, tmp_path), from_log(first, tmp_path)):
        assert done(second) == done(first)
        assert second.totals.cost_usd.total == pytest.approx(first.totals.cost_usd.total, rel=1e-6)


def test_a_crew_whose_operation_is_called_off_stops_where_it_is(tmp_path):
    script = {0: [OpenSwitch("M")], 50: [CloseSwitch("M")], 200: [SendCrew("X", branch="a-b")]}
    first = run(storm_town(), script)
    assert done(again(first, tmp_path)) == done(first)
    assert done(first)[-1] == [200 + 150 + 1500, "a-b", "X"]


def test_an_order_by_hand_need_not_send_crews_and_says_when_none_can_come(tmp_path, caplog):
    (file := tmp_path / "mine.csv").write_text(HEADER + "1,500,open,M,\n2,900,close,T,")
    assert done(replayed(storm_town(), file))[1:] == [[500, "M", "X"], [900, "T", "Y"]]
    assert not caplog.records

    file.write_text(
        HEADER + "1,0,send_crew,X@branch a-b,\n2,0,send_crew,Y@branch a-b,\n3,60,open,M,"
    )
    replayed(storm_town(), file)
    assert "M cannot have moved by 00:01" in caplog.text
    assert "once a crew can get to it" in caplog.text


def test_rows_that_no_unit_or_crew_can_follow_are_refused(tmp_path):
    rows = ["1,0,set_dc_voltage,G,", "2,0,set_pq,G@b,1", "3,0,send_crew,X@switch S,"]
    (file := tmp_path / "o.csv").write_text(HEADER + "\n".join(rows))
    with pytest.raises(relight.InputError) as caught:
        replayed(storm_town(), file)
    wanted = ("has no DC link", "no terminal or unit 'G@b'", "no crew@job 'X@switch S'")
    for problem, words in zip(caught.value.problems, wanted, strict=True):
        assert words in problem


def test_the_net_has_the_units_under_their_own_names():
    net = assert_states(run(storm_town(), STORM_SCRIPT), every=3)
    assert net.sgen.name.tolist() == ["K@e", "G", "B"]
