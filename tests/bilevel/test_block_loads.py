"""`bilevel` drops and picks up blocks of load in closed loop, before protection has to act."""

from pathlib import Path

import numpy as np
import pytest

import relight
from scenarios.model.case import Scenario
from scenarios.model.cold_load import ColdLoad
from scenarios.model.network import Generator, Switch
from tests.support.optimiser import INTERVAL_S, case_of, curves
from tests.support.world import line, load, network

OBERRHEIN_191 = Path(__file__).parents[1] / "faults" / "outages" / "oberrhein-191.yaml"
TIE_KVA = 1000.0
EITHER_SWITCHING = pytest.mark.parametrize("switching", ["together", "stepwise"])


def served_kw(near_kw, far_kw, levels, switching, cold_load=None):
    """What blocks a and b get at the end of each interval, through a tie s-a and a switch a-b.

    Their own line s-h-b is lost. The forecast stays at the first of the true `levels`.
    """
    block = {"profile": "x", "shedding": "none", "cold_load": cold_load}
    grid = network(
        [line("s", "a", rating_kva=TIE_KVA), line(*"ab"), line(*"sh"), line(*"hb")],
        [load("a", near_kw, **block), load("b", far_kw, **block)],
        switches=(
            Switch("T", "s-a", normally_open=True, trips=True),
            Switch("S", "a-b"),
            Switch("H", "h-b"),
        ),
    )
    case = case_of(grid, "h-b", curves(x=[levels[0]] * len(levels)), switching=switching)
    result = relight.run(Scenario(case, actual=curves(x=levels)), controller="bilevel")
    assert not set(result.events.kind) & {"trip", "refusal", "solver_failed"}
    total_kw = result.loads.groupby("time_s").served_kw.sum()
    return total_kw.groupby(total_kw.index // INTERVAL_S).last().to_numpy()


@EITHER_SWITCHING
def test_a_block_is_dropped_before_growing_load_overloads_the_tie(switching):
    levels = np.linspace(1.0, 1.35, 8)
    assert 800 * levels[-1] > TIE_KVA
    served = served_kw(500, 300, levels, switching)
    assert served[:2] == pytest.approx(800 * levels[:2])
    assert served[-2:] == pytest.approx(500 * levels[-2:])


@EITHER_SWITCHING
def test_a_block_is_picked_up_once_falling_load_leaves_room(switching):
    levels = np.array([1.0, 0.95, 0.8, 0.6, 0.6, 0.6, 0.6, 0.6])
    served = served_kw(700, 400, levels, switching)
    assert served[:2] == pytest.approx(700 * levels[:2])
    assert served[-4:] == pytest.approx(1100 * levels[-4:])


@EITHER_SWITCHING
def test_cold_blocks_are_picked_up_in_turn(switching):
    """Both at their peak draw 1,200 kW. Once the first is warm, they draw 800 kW."""
    cold = ColdLoad(peak=2.0, hold_s=1200.0, decay_s=0.0, build_s=0.0)
    served = served_kw(400, 200, np.ones(6), switching, cold)
    assert served == pytest.approx([400, 400, 600, 600, 600, 600])


def test_one_closing_restores_line_191_of_oberrhein_where_switching_is_stepwise():
    result = relight.run(OBERRHEIN_191, controller="bilevel", overrides={"switching": "stepwise"})
    operations = result.order.query("action in ['open', 'close']")
    assert operations.action.tolist() == ["close"]
    assert result.summary.unserved_outside_outage_kwh == pytest.approx(0, abs=1e-6)
    assert operations.served_kw.item() == pytest.approx(
        result.loads.query("time_s == 0").demand_kw.sum()
    )


def test_a_generator_is_connected_before_the_block_that_relies_on_it():
    """The tie carries block a only with the help of the generator, which lies beyond it."""
    grid = network(
        [line("s", "a", rating_kva=TIE_KVA), line(*"ab"), line(*"sh"), line(*"ha")],
        [load("a", 1300, shedding="none")],
        generators=(Generator("G", "b", 600),),
        switches=(
            Switch("T", "s-a", normally_open=True, trips=True),
            Switch("S", "a-b", normally_open=True),
            Switch("H", "h-a"),
        ),
    )
    case = case_of(grid, "h-a", curves(x=[1.0, 1.0]), switching="stepwise")
    result = relight.run(Scenario(case), controller="bilevel")
    assert result.order.query("action == 'close'").element.tolist() == ["S", "T"]
    assert result.summary.unserved_kwh == pytest.approx(1300 * 60 / 3600)
