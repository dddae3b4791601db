"""Figures from the literature and from an independent implementation."""

from dataclasses import replace

import pytest

import relight
from benchmarks.large_case import large_case
from scenarios.loading import load_network, load_scenario
from scenarios.model.case import Costs
from scenarios.model.network import Switch
from scenarios.model.profiles import Forecast
from scenarios.uncertainty import planning_forecast
from solvers.upper_level import plan_restoration
from tests.support.optimiser import assert_proven, case_of, curves, plan_of


@pytest.mark.parametrize(
    ("name", "knows_actual", "best_known_usd"),
    [
        ("moderate", False, 12_994),
        pytest.param("heavy", False, 202_823, marks=pytest.mark.slow),
        pytest.param("moderate", True, 21_524, marks=pytest.mark.slow),
        pytest.param("heavy", True, 252_520, marks=pytest.mark.slow),
    ],
)
def test_reference_plans_reach_the_best_known_cost(reference, name, knows_actual, best_known_usd):
    scenario = load_scenario(reference / f"{name}.yaml")
    case = scenario.case
    plan = plan_of(
        replace(case, forecast=Forecast.certain(scenario.actual)) if knows_actual else case,
        gap=0.01,
    )
    assert plan.objective_usd == pytest.approx(best_known_usd, rel=0.01)
    assert plan.lower_bound_usd <= best_known_usd + 0.5  # which is given to the dollar
    assert_proven(plan, case, 0.01)
    assert [(stage.start_s, stage.opens, stage.closes) for stage in plan.stages] == [
        (0, (), ("T2", "T5")),
        (1800, ("S2",), ("T3", "T4", "T6")),
    ]


@pytest.mark.slow
def test_a_shortage_is_spread_over_feeders_by_chains_of_exchanges():
    """The cost is that of release 965b7c0, which tried every exchange on the whole grid.

    Single exchanges end 20% above it, and routes for the mean outlook 5%.
    """
    case = large_case(10).case
    assert plan_restoration(case, planning_forecast(case, seed=0)).objective_usd < 1.01 * 75_279


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feeder", "loss_kw", "opened"),
    [
        ("baranwu33", 139.55, [7, 9, 14, 32, 37]),
        ("tpc84", 469.88, [7, 13, 34, 39, 42, 55, 62, 72, 83, 86, 89, 90, 92]),
    ],
)
def test_without_a_fault_the_plan_is_the_least_loss_configuration(
    shared_data, feeder, loss_kw, opened
):
    grid, _ = load_network(shared_data / feeder)
    ties = {grid.switch_by_name[name].branch for name in grid.normally_open}
    grid = replace(
        grid,
        switches=tuple(
            Switch(each.name, each.name, 0, each.name in ties) for each in grid.branches
        ),
        loads=tuple(replace(each, profile=None) for each in grid.loads),
    )
    plan = plan_of(case_of(grid, None, curves(flat=[1]), costs=Costs(switch_operation=0)), gap=None)
    assert plan.point_at(0).branch_loss_kw.sum() == pytest.approx(loss_kw, abs=0.005)
    assert sorted(map(int, plan.stages[0].open_switches)) == opened


@pytest.mark.slow
def test_long_feeders_with_a_switch_on_every_line_are_restored_in_full(tmp_path):
    """`new` has checked by AC power flow that closing one tie restores everything here."""
    path = relight.new("pandapower:mv_oberrhein", out=tmp_path / "study")
    papers_world = {"outage.isolation": "element", "switching": "together", "loads": []}
    case = load_scenario(path, overrides=papers_world).case
    assert plan_of(case, gap=None, stages=1).cost_usd.unserved < 1
