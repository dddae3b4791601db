import sys
from dataclasses import replace
from itertools import count

import pytest

import relight
from relight.studies.new import new
from scenarios.errors import InputError
from scenarios.loading import load_scenario
from scenarios.model.network import Substation
from solvers.backends.errors import SolverError
from solvers.decomposition.branching import BranchAndBound
from solvers.problem.settings import PlanSettings
from tests.support.optimiser import (
    assert_proven,
    case_of,
    curves,
    plan_of,
    random_case,
    rounding_usd,
)
from tests.support.world import line, load, network


@pytest.mark.parametrize(
    "wrong",
    [
        {"solver": "cplex"},
        {"gap": 1.0},
        {"gap": float("nan")},
        {"time_limit_s": 0},
        {"time_limit_s": "5"},
        {"stages": 0},
        {"stages": 1.5},
        {"repair": "no"},
    ],
)
def test_bad_settings_are_refused_with_their_value(wrong):
    [value] = wrong.values()
    with pytest.raises(InputError, match=f"not {value!r}"):
        PlanSettings(**wrong)


def test_a_tighter_gap_raises_the_bound():
    case = random_case(1, truck=True, sops=2)
    loose, tight = plan_of(case, gap=0.9), plan_of(case, gap=1e-4)
    assert_proven(loose, case, 0.9)
    assert_proven(tight, case, 1e-4)
    assert loose.lower_bound_usd < tight.lower_bound_usd - rounding_usd(case)


def test_the_plan_does_not_depend_on_the_number_of_threads(monkeypatch):
    case, plans = random_case(2, truck=True, sops=2), []
    for threads in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        plans.append(replace(plan_of(case, gap=None), seconds=0, points={}))
    assert plans[0] == plans[1]


@pytest.mark.parametrize("solver", ["auto", "scip"])
def test_limits_that_nothing_can_meet_are_named(solver):
    grid = network([line(*"sa")], [load("a", 100)], voltage_limits_pu=(0.95, 1.05))
    grid = replace(grid, substations=(Substation("s", "s", 0.9),))
    with pytest.raises(SolverError, match="substation voltages"):
        plan_of(case_of(grid, None, curves(flat=[1, 1])), solver=solver)


def test_a_model_too_large_for_the_gurobi_licence_gets_a_clear_message():
    gurobipy = pytest.importorskip("gurobipy")
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
        model.addVars(2001)
        try:
            model.optimize()
        except gurobipy.GurobiError:
            pass
        else:
            pytest.skip("a full Gurobi licence is installed")
    with pytest.raises(SolverError, match="full Gurobi licence, or use the solver `auto`"):
        plan_of(load_scenario("small").case, solver="gurobi")


def test_without_gurobipy_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(InputError, match="`gurobi` extra"):
        plan_of(random_case(0), solver="gurobi")


def test_the_solvers_print_nothing(capfd):
    plan_of(random_case(3, truck=True, sops=2))
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_branching_ends_where_its_nodes_need_no_solve(tmp_path, monkeypatch):
    """Six stages can start in thousands of ways, and with block loads a sweep prices them all."""
    nodes, step = count(1), BranchAndBound.step

    def counted(tree):
        assert next(nodes) < 1000
        step(tree)

    monkeypatch.setattr(BranchAndBound, "step", counted)
    relight.plan(new("pandapower:cigre_mv_all_der", out=tmp_path))
    assert next(nodes) > 1
