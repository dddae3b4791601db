"""Plans that are found on a sketch, against plans on the whole grid and AC power flow."""

import numpy as np
import pytest

from relight.studies.validate.study import check_plan
from scenarios.model.network import Generator, Shunt, Switch
from solvers import planner
from solvers.backends.effort import Watcher
from solvers.network import focus, sketch
from solvers.network.situation import Situation
from solvers.staging import trials
from tests.support.large_grids import branching_case, unproven_plan
from tests.support.optimiser import case_of, curves, plan_of
from tests.support.world import line, load, network


def fold_everything(monkeypatch):
    monkeypatch.setattr(sketch, "_MOST_BUSES_AS_THEY_ARE", 0)
    monkeypatch.setattr(sketch, "_MOST_BUSES_SWEPT", 0)


def with_tie(branches, loads, **fields):
    """Feeder a has lost its head. The first tie comes from feeder b, and any other from c."""
    ties = [line("b", "a"), *([line("c", "a")] if any(x.to_bus == "c" for x in branches) else [])]
    switches = [Switch(f"tie {x.from_bus}", x.name, normally_open=True) for x in ties]
    heads = [Switch(x.to_bus, x.name) for x in branches if x.from_bus == "s"]
    grid = network(
        [line("s", "a"), *branches, *ties], loads, switches=(*switches, *heads), **fields
    )
    return case_of(grid, "s-a", curves(flat=[1]))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shedding", ["partial", "none"])
def test_a_plan_on_the_sketch_costs_what_one_on_the_whole_grid_costs(monkeypatch, seed, shedding):
    case = branching_case(seed, shedding=shedding)
    whole = unproven_plan(case)
    fold_everything(monkeypatch)
    sketched = unproven_plan(case)

    folded = sketch.Sketch(case, Situation.at_outset(case)).case.network
    assert len(folded.buses) < len(case.network.buses) / 2
    assert whole.cost_usd.unserved > 100
    assert sketched.objective_usd <= 1.01 * whole.objective_usd
    assert check_plan(case, sketched).exact


def test_the_same_input_gives_the_same_plan_on_a_sketch(monkeypatch):
    fold_everything(monkeypatch)
    one, other = (plan_of(branching_case(0, devices="sop"), gap=None) for _ in range(2))
    assert (one.stages, one.cost_usd) == (other.stages, other.cost_usd)
    assert one.lower_bound_usd == other.lower_bound_usd


def test_the_focus_keeps_to_the_lost_feeder_and_the_rings_round_it(monkeypatch):
    case = branching_case(0, feeders="abcdefgh")
    monkeypatch.setattr(focus, "_FEW_SWITCHES", 0)
    for most_for_relief, expected in ((0, "sabh"), (21, "sabcgh")):
        monkeypatch.setattr(focus, "_MOST_FOR_RELIEF", most_for_relief)
        in_focus = np.flatnonzero(focus.buses_in_focus(case, Situation.at_outset(case)))
        assert {case.network.buses[at].name[0] for at in in_focus} == set(expected)


@pytest.mark.parametrize(
    ("lateral", "relief"),
    [
        (line("b", "x", rating_kva=400), {"generators": (Generator("g", "x", 400),)}),
        (line("b", "x", 25, 0), {"generators": (Generator("g", "x", 400),)}),
        (line("b", "x", 0, 40), {"shunts": (Shunt("c", "x", 0, -300),)}),
    ],
)
def test_a_lateral_that_holds_by_its_own_devices_stays_live(monkeypatch, lateral, relief):
    """Without them it would carry 583 kVA, or lose a quarter of its squared voltage."""
    loads = [load("a", 100, shedding="none"), load("x", 500, 300, shedding="none")]
    case = with_tie([line("s", "b"), lateral], loads, **relief)
    fold_everything(monkeypatch)
    plan = unproven_plan(case)
    assert plan.point_at(0).served_kw == pytest.approx([100, 500])
    assert check_plan(case, plan).exact


@pytest.mark.parametrize("shedding", ["partial", "none"])
def test_a_plan_that_only_holds_on_the_sketch_is_found_again_on_the_whole_grid(
    monkeypatch, shedding
):
    """Feeder b has fewer losses, but its 1.07 pu would be 1.123 behind the regulator at x."""
    branches = [
        line("s", "b", ratio=1 / 1.07),
        line("s", "c", 5, 5),
        line("a", "x", ratio=1 / 1.05),
    ]
    case = with_tie(branches, [load("x", 500, shedding=shedding)], voltage_limits_pu=(0.9, 1.1))
    fold_everything(monkeypatch)
    plan = unproven_plan(case)
    assert plan.stages[0].closes == ("tie c",)
    assert plan.point_at(0).served_kw == pytest.approx([500])
    assert check_plan(case, plan).exact


def sagging_case(*more_lines):
    """The far lateral sags to 0.898 pu with a on feeder b, which the sketch puts at 0.902."""
    loads = [load("a", 1000, shedding="none"), load("x", 1000, shedding="none")]
    lines = [line("s", "b", 0.62, 0), line("b", "x", 8, 0), *more_lines]
    return with_tie(lines, loads, generators=(Generator("g", "b", 10, kvar_per_kw=-0.3),))


def test_a_sketch_learns_the_true_drop_of_a_lateral_and_finds_another_tie(monkeypatch):
    case, steps = sagging_case(line("s", "c", 5, 0)), []
    fold_everything(monkeypatch)
    plan = unproven_plan(case, Watcher(steps.append))
    assert steps.count("Dispatching the plan") == 2
    assert plan.stages[0].closes == ("tie c",)
    assert plan.point_at(0).served_kw == pytest.approx([1000, 1000])
    assert check_plan(case, plan).exact


def test_blocks_are_chosen_again_by_sweeps_alone_on_a_large_part(monkeypatch):
    case = sagging_case()
    monkeypatch.setattr(planner, "_MOST_RETRIES", 0)
    fold_everything(monkeypatch)
    monkeypatch.setattr(trials, "MOST_CONE_BUSES", 0)
    elastic = trials.ElasticFlow

    def only_on_the_sketch(grid, *more):
        assert grid.stand_in is None
        return elastic(grid, *more)

    monkeypatch.setattr(trials, "ElasticFlow", only_on_the_sketch)
    steps = []
    plan = unproven_plan(case, Watcher(steps.append))
    assert "Choosing again on the whole grid" in steps
    assert plan.point_at(0).served_kw == pytest.approx([0, 1000])
    assert check_plan(case, plan).exact
