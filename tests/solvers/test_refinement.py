"""The dispatch by sweeps and trimming, against the cone model, AC power flow and arithmetic."""

from dataclasses import replace

import numpy as np
import pytest

from relight.studies.validate.study import check_plan
from scenarios.model.network import Switch
from scenarios.model.units import Battery
from solvers.backends.errors import StalledError
from solvers.dispatch import dispatcher
from solvers.dispatch.tightening import Tightener
from solvers.network import sketch
from tests.support.large_grids import branching_case, unproven_plan
from tests.support.optimiser import case_of, curves, plan_of, random_case
from tests.support.world import line, load, network


def refine_everything(monkeypatch):
    monkeypatch.setattr(dispatcher, "MOST_CONE_BUSES", 0)
    monkeypatch.setattr(sketch, "_MOST_BUSES_AS_THEY_ARE", 0)


def stall(*_, **__):
    raise StalledError("stalled")


def given_kwh(points):
    """What each store has given by the end of each interval."""
    return np.cumsum([x.truck_kw * x.duration_s / 3600 for x in points], axis=0)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("devices", ["none", "sop", "battery"])
def test_trimming_costs_what_the_cone_model_costs_and_holds_in_ac(monkeypatch, seed, devices):
    case = branching_case(seed, devices=devices)
    monkeypatch.setattr(sketch, "_MOST_BUSES_AS_THEY_ARE", 0)
    by_cones = unproven_plan(case, stages=1)
    refine_everything(monkeypatch)
    trimmed = unproven_plan(case, stages=1)

    assert by_cones.cost_usd.unserved > 100
    assert (trimmed.stages, trimmed.notes) == (by_cones.stages, ())
    assert trimmed.objective_usd == pytest.approx(by_cones.objective_usd, rel=0.01)
    assert check_plan(case, trimmed).exact


@pytest.mark.parametrize("seed", range(3))
def test_a_stall_in_every_dispatch_changes_nothing_without_devices(monkeypatch, seed):
    case = random_case(seed, sops=0)
    expected = plan_of(case)
    monkeypatch.setattr(Tightener, "solve", stall)
    plan = plan_of(case)
    assert plan.objective_usd == pytest.approx(expected.objective_usd, rel=1e-3)
    assert plan.notes == ()


@pytest.mark.parametrize("seed", range(3))
def test_a_stall_leaves_devices_idle_in_a_plan_that_holds_and_says_so(monkeypatch, seed):
    case = random_case(seed, truck=True, sops=2)
    monkeypatch.setattr(Tightener, "solve", stall)
    plan = unproven_plan(case)
    assert any("only supply their own islands" in note for note in plan.notes)
    assert check_plan(case, plan).exact
    for points in plan.points.values():
        truck = case.trucks[0]
        assert given_kwh(points).max() <= truck.initial_kwh - truck.min_kwh + 1e-3


def test_a_large_part_without_a_sketch_still_has_its_devices_dispatched(monkeypatch):
    case = branching_case(0, devices="sop")
    expected_usd = unproven_plan(case, stages=1).objective_usd
    monkeypatch.setattr(dispatcher, "MOST_CONE_BUSES", 0)
    assert unproven_plan(case, stages=1).objective_usd == pytest.approx(expected_usd, rel=1e-4)


def test_a_battery_gives_no_more_than_trimming_let_it_take(monkeypatch):
    """The sketch has the mean drop to b and c, so it lets the battery charge until c sags."""
    grid = network(
        [line("s", "a", 8, 8), line("a", "b"), line("a", "c", 20, 20), line("s", "z")],
        [load("b", 300, profile="day"), load("c", 50), load("z", 1)],
        voltage_limits_pu=(0.95, 1.05),
    )
    battery = Battery("B", "a", 1000, 1000, 1000, soc_initial=0.1, soc_min=0.1)
    case = case_of(grid, "s-z", curves(day=[0.5, 8.0]), storage=(battery,))
    refine_everything(monkeypatch)
    (points,) = unproven_plan(case).points.values()
    assert points[0].truck_kw[0] < -10
    assert given_kwh(points)[-1] == pytest.approx([0], abs=1e-3)


def test_a_battery_covers_the_losses_of_block_loads_that_the_sketch_put_too_low(monkeypatch):
    """At 0.92 pu a lateral loses more than the sketch, which takes 1 pu, believes."""
    grid = network(
        [line("s", "a"), line("a", "b", 3, 3)],
        [load("b", 500, shedding="none")],
        switches=(Switch("S", "s-a"),),
        voltage_limits_pu=(0.85, 0.93),
    )
    grid = replace(grid, substations=(replace(grid.substations[0], voltage_pu=0.93),))
    battery = Battery("B", "a", 1000, 1000, 1000, grid_forming=True, forming_voltage_pu=0.9)
    case = case_of(grid, "s-a", curves(flat=[1, 1]), storage=(battery,))
    refine_everything(monkeypatch)
    plan = unproven_plan(case)
    assert plan.point_at(900).served_kw == pytest.approx([500])
    assert plan.notes == ()
    assert check_plan(case, plan).exact
