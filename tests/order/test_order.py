"""The order of a run and of a plan, checked by carrying it out in plain pandapower."""

import math
from pathlib import Path

import pandapower as pp
import pandapower.networks
import pytest

import relight
from relight import CapLoad, CloseSwitch, OpenSwitch, SetTerminal
from relight.reporting.order import summed_up
from relight.results.order.table import order_of
from tests.support.order import Restless, assert_same_figures, followed, real_town, town
from tests.support.product import TIE, TINY
from tests.support.world import Reckless, run, two_feeders

OBERRHEIN = Path(__file__).parents[1] / "faults" / "outages" / "oberrhein-193.yaml"
CONTRACT = (
    "step time_s action element value by served_kw interrupted_kw min_vm_pu max_loading_percent"
)


def by_hand(network):
    """The town in pandapower, built without Relight's own export."""
    net = pp.create_empty_network()
    bus = {each.name: pp.create_bus(net, each.vn_kv) for each in network.buses}
    pp.create_ext_grid(net, bus["s"])
    for x in network.branches:
        ends = bus[x.from_bus], bus[x.to_bus]
        line = pp.create_line_from_parameters(
            net, *ends, 1, x.r_ohm, x.x_ohm, 0, x.rating_a / 1000, name=x.name
        )
        for switch in network.switches_on[x.name]:
            pp.create_switch(net, ends[0], line, "l", not switch.normally_open, name=switch.name)
    for each in network.loads:
        pp.create_load(net, bus[each.bus], each.p_kw / 1000, each.q_kvar / 1000, name=each.name)
    return net


def rows(order, *columns):
    return [tuple(row) for row in order[list(columns)].itertuples(index=False)]


def test_an_instant_is_in_a_sequence_that_is_safe_to_follow():
    script = {
        0: [CapLoad("a", 40), CloseSwitch("T", 60), OpenSwitch("S", 60)],
        60: [CapLoad("a", None), CapLoad("c", 250), CapLoad("d", None), CapLoad("e", 9)],
        61: [CapLoad("c", 250), CapLoad("e", 1), CapLoad("e", 9)],
    }
    order = order_of(run(town(shedding="partial"), script))

    assert list(order.columns[:10]) == CONTRACT.split()
    assert rows(order, "step", "time_s", "action", "element", "by", "served_kw") == [
        (1, 0, "fault", "a-b", "protection", 300),
        (2, 0, "isolate", "A", "protection", 300),
        (3, 0, "cap_load", "a", "control room", 240),
        (4, 60, "cap_load", "c", "control room", 99),
        (5, 60, "cap_load", "e", "control room", 99),
        (6, 60, "open", "S", "control room", 99),
        (7, 60, "close", "T", "control room", 449),
        (8, 60, "cap_load", "a", "control room", 509),
    ]
    assert order.interrupted_kw.tolist() == [800, *[0] * 7]
    assert order.interrupted_loads[0] == "b, c, mill"
    assert math.isnan(order.value[7])


def test_a_closing_that_overloads_shows_it_and_then_the_trip():
    order = order_of(run(town(), {0: [CloseSwitch("T"), OpenSwitch("M", 600)]}))
    assert rows(order[2:], "action", "element", "by", "served_kw", "interrupted_kw") == [
        ("close", "T", "control room", 1100, 0),
        ("trip", "B2", "protection", 100, 1000),
        ("open", "M", "crew", 100, 0),
    ]
    assert order.max_loading_percent[2] > 100 * 1000 / 900


@pytest.mark.parametrize("study", [town(shedding="partial"), town(), real_town()])
@pytest.mark.parametrize("seed", [0, 1])
def test_plain_pandapower_finds_each_step_of_a_restless_run(study, seed):
    recording = run(study, Restless(), seed=seed)
    order = order_of(recording)
    operations = order.action.isin(["open", "close", "load_off", "load_on"])
    assert operations.sum() == recording.totals.switch_operations > 0
    for row, found in followed(order, by_hand(study.case.network)):
        assert_same_figures(row, found)


def test_a_terminal_stops_forming_before_its_island_is_joined_to_the_grid():
    forming = [SetTerminal("X", "d", "dc_voltage"), SetTerminal("X", "b", "forming")]
    script = {0: [*forming, CloseSwitch("T")], 30: [SetTerminal("X", "b", "pq", 50, 20)]}
    order = order_of(run(two_feeders(), script))
    assert rows(order[order.time_s == 30], "action", "served_kw", "interrupted_kw") == [
        ("set_pq", 100, 600),
        ("set_kvar", 100, 0),
        ("close", 700, 0),
    ]


@pytest.mark.parametrize("seed", range(3))
def test_the_summed_up_order_leaves_out_no_row(seed):
    order = order_of(run(two_feeders(), Reckless(), seed=seed))
    lines = summed_up(order)
    assert [row.step for line in lines for row in line.rows] == order.step.tolist()
    assert len(lines) < len(order)
    for row in order[order.action.isin(["open", "close"])].itertuples():
        assert (str(row.step), f"{row.action} {row.element}") in [(x.steps, x.text) for x in lines]


def test_a_plan_works_out_its_order_only_when_asked(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr("relight.results.rehearsal.rehearse")
        planned = relight.plan(TINY)
        assert "tiny" in planned._repr_html_()
    closing = planned.order[planned.order.action == "close"]
    assert rows(closing, "time_s", "element") == [(360, TIE)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")  # In pandapower's own sample.
def test_the_order_for_oberrhein_keeps_the_limits_with_its_caps():
    order = relight.plan(OBERRHEIN, overrides={"uncertainty.load_spread": 0}).order
    assert (order.action == "cap_load").sum() > 10
    for row, found in followed(order, pandapower.networks.mv_oberrhein()):
        assert_same_figures(row, found)
        assert found[1] > 0.9 - 2e-5
        assert found[2] < 100.02
