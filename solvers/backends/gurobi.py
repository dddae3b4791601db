"""Whole mixed-integer cone programs, on Gurobi."""

import numpy as np

from scenarios.errors import InputError
from solvers.errors import LimitReachedError, SolverError
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program, Solution


def solve_with_gurobi(
    program: Program, objective: Affine, gap: float, time_limit_s: float | None
) -> Solution | None:
    """None means that the program is infeasible."""
    try:
        import gurobipy
    except ImportError:
        raise InputError(
            "the gurobi solver needs gurobipy: install Relight's `gurobi` extra, "
            "or use the solver `auto`"
        ) from None
    try:
        return _solve(program, objective, gap, time_limit_s)
    except gurobipy.GurobiError as error:
        if error.errno == gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise SolverError(
                f"this model has {program.width:,} variables, and the licence that comes with "
                "gurobipy allows 200: install a full Gurobi licence, or use the solver `auto`"
            ) from None
        raise SolverError(f"Gurobi failed: {error}") from None


def _solve(
    program: Program, objective: Affine, gap: float, time_limit_s: float | None
) -> Solution | None:
    from gurobipy import GRB, Env, Model, quicksum

    with Env(params={"OutputFlag": 0}) as environment, Model(env=environment) as model:
        kinds = np.where(program.integer, GRB.INTEGER, GRB.CONTINUOUS)
        columns = model.addMVar(
            program.width, program.lower_with_cones, program.upper, program.dense(objective), kinds
        )
        for rows, sense in ((program.zero_rows(), "="), (program.non_negative_rows(), ">")):
            model.addMConstr(rows, columns, sense, np.zeros(rows.shape[0]))
        each = columns.tolist()
        for products in program.cones().as_products():
            model.addConstr(quicksum(weight * each[i] * each[j] for i, j, weight in products) <= 0)
        model.Params.MIPGap = gap
        model.Params.FeasibilityTol = model.Params.IntFeasTol = 1e-8
        if time_limit_s is not None:
            model.Params.TimeLimit = time_limit_s
        model.optimize()
        if model.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD):
            return None
        if model.SolCount == 0 and model.Status == GRB.TIME_LIMIT:
            raise LimitReachedError("Gurobi found no plan within its limit", model.ObjBound)
        if model.SolCount == 0:
            raise SolverError(f"Gurobi stopped without a plan (status {model.Status})")
        return Solution(np.array(columns.X), model.ObjVal, model.ObjBound)
