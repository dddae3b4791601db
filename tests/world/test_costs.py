"""What follows from the declared parts of the cost."""

from dataclasses import asdict, astuple
from types import SimpleNamespace

import numpy as np
import pytest

from scenarios.model.case import Costs
from scenarios.model.costs import Cost, CostSplit, Usage
from scenarios.model.units import Engine
from tests.support.world import line, load, network, scenario


def test_each_part_is_its_amount_at_its_price():
    grid = network([line("s", "a")], [load("s", 10), load("a", 10, priority=3.0)])
    engine = Engine("G", "a", 50.0, 50.0, fuel_per_kwh=0.25)
    case = scenario(grid, costs=Costs(2.0, 0.5, 7.0), engines=(engine,)).case
    state = SimpleNamespace(
        demand_kw=np.array([10.0, 10.0]),
        served_kw=np.array([9.0, 6.0]),
        branch_loss_kw=np.array([1.0]),
        terminal_loss_kw=np.array([2.0, 3.0]),
        truck_kw=np.array([8.0]),
        truck_loss_kw=np.array([4.0]),
    )
    usage = Usage([state, state], [0.5, 1.5], driving_kwh=6.0, switch_operations=3)
    assert list(asdict(Cost.of(CostSplit.of(case, usage))).items()) == [
        ("total", 90.0),
        ("unserved", 52.0),
        ("line_loss", 1.0),
        ("mes_loss", 7.0),
        ("sop_loss", 5.0),
        ("switching", 21.0),
        ("fuel", 4.0),
    ]
    assert CostSplit.of(case, Usage([], [])).total == 0


def test_outlooks_are_weighed_part_by_part():
    splits = [CostSplit(unserved=100.0), CostSplit(line_loss=10.0)]
    expected = CostSplit.expected(splits, np.array([0.2, 0.8]))
    assert astuple(expected) == pytest.approx((20, 8, 0, 0, 0, 0))
