"""A sample of the benchmark that follows the order for every line fault in plain pandapower."""

from copy import deepcopy

import pandas as pd
import pytest

from benchmarks.orders import GRIDS, carried_out, checked_orders, state_of
from scenarios.reading.networks.pandapower.files import sample_net

OBERRHEIN, SIMBENCH = GRIDS

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table")  # on pandapower's own sample


@pytest.mark.parametrize(
    ("source", "lines"),
    [
        (OBERRHEIN, ["Line 109"]),
        pytest.param(OBERRHEIN, ["Line 193", "Line 62"], marks=pytest.mark.slow),
        pytest.param(SIMBENCH, ["MV4.101 Line 15", "MV4.101 Line 57"], marks=pytest.mark.slow),
    ],
)
def test_the_order_restores_load_and_breaks_no_limit(source, lines):
    if source == SIMBENCH:
        pytest.importorskip("simbench")
    for order in checked_orders(source, sample_net(source), lines):
        assert order.broken_limits + order.troubles == []
        assert order.states[-1].served_kw > order.states[0].served_kw


@pytest.mark.parametrize(
    ("steps", "broken"),
    [
        ([("close", "Switch 321")], "the fault is fed"),
        ([("close", "Switch 107")], "% loading"),
        ([("close", "Switch 311")], "a new loop"),
    ],
)
def test_a_bad_order_is_found_out(steps, broken):
    net = sample_net(OBERRHEIN)
    rows = [("fault", "Line 193"), ("isolate", "Switch 321"), *steps]
    first, *_, last = carried_out(pd.DataFrame(rows, columns=["action", "element"]), deepcopy(net))
    loops = state_of(net).loops
    assert first.broken_limits(loops) == []
    assert any(broken in each for each in last.broken_limits(loops))
