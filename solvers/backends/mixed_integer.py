"""Linear and mixed-integer programs, on the solvers that OR-Tools bundles."""

import math
from datetime import timedelta

import numpy as np
from ortools.math_opt import model_pb2
from ortools.math_opt.python import mathopt
from ortools.math_opt.solvers.gscip import gscip_pb2
from scipy import sparse

from solvers.errors import LimitReachedError, SolverError
from solvers.modelling.affine import ONE, Affine
from solvers.modelling.program import Program, Solution

_NO_SOLUTION_EXISTS = (
    mathopt.TerminationReason.INFEASIBLE,
    mathopt.TerminationReason.INFEASIBLE_OR_UNBOUNDED,
)


def solve_linear(
    program: Program,
    objective: Affine,
    gap: float,
    node_limit: int | None = None,
    time_limit_s: float | None = None,
) -> Solution | None:
    """Solve a program without cones. None means that it is infeasible.

    Integer programs go to SCIP: it is the faster on routes, and the bundled HiGHS writes to
    standard output while it branches.
    """
    model = _linear_part(program, objective)
    if not program.integer.any():
        return _solve(model, mathopt.SolverType.HIGHS, mathopt.SolveParameters())
    parameters = _limits(gap, time_limit_s)
    parameters.node_limit = node_limit
    parameters.gscip.separating = gscip_pb2.GScipParameters.FAST
    parameters.gscip.presolve = gscip_pb2.GScipParameters.FAST
    return _solve(model, mathopt.SolverType.GSCIP, parameters)


def solve_with_scip(
    program: Program, objective: Affine, gap: float, time_limit_s: float | None
) -> Solution | None:
    """Solve a whole mixed-integer cone program. None means that it is infeasible."""
    model = _linear_part(program, objective)
    _add_cones(model, program)
    parameters = _limits(gap, time_limit_s)
    parameters.gscip.real_params["numerics/feastol"] = 1e-7
    # By default SCIP drops the small cuts that a point needs to come within its own tolerance.
    parameters.gscip.real_params["nlhdlr/soc/mincutefficacy"] = 1e-10
    return _solve(model, mathopt.SolverType.GSCIP, parameters)


def _limits(gap: float, time_limit_s: float | None) -> mathopt.SolveParameters:
    time_limit = None if time_limit_s is None else timedelta(seconds=time_limit_s)
    return mathopt.SolveParameters(relative_gap_tolerance=gap, time_limit=time_limit)


def _solve(
    proto: model_pb2.ModelProto, solver: mathopt.SolverType, parameters: mathopt.SolveParameters
) -> Solution | None:
    model = mathopt.Model.from_model_proto(proto)
    primal_only = mathopt.ModelSolveParameters(
        dual_values_filter=mathopt.LinearConstraintFilter(filtered_items=()),
        reduced_costs_filter=mathopt.VariableFilter(filtered_items=()),
    )
    result = mathopt.solve(model, solver, params=parameters, model_params=primal_only)
    if result.termination.reason in _NO_SOLUTION_EXISTS:
        return None
    if not result.has_primal_feasible_solution():
        name = "SCIP" if solver is mathopt.SolverType.GSCIP else "HiGHS"
        if result.termination.limit is not None:
            bound = result.best_objective_bound()
            raise LimitReachedError(f"{name} found no plan within its limit", bound)
        raise SolverError(f"{name} failed ({result.termination.reason.name.lower()})")
    values = np.zeros(len(proto.variables.ids))
    for variable, value in result.variable_values().items():
        values[variable.id] = value
    return Solution(values, result.objective_value(), result.best_objective_bound())


def _linear_part(program: Program, objective: Affine) -> model_pb2.ModelProto:
    model = model_pb2.ModelProto()
    model.variables.ids.extend(range(program.width))
    model.variables.lower_bounds.extend(program.lower_with_cones.tolist())
    model.variables.upper_bounds.extend(program.upper.tolist())
    model.variables.integers.extend(program.integer.tolist())

    costs = program.dense(objective)
    model.objective.linear_coefficients.ids.extend(np.flatnonzero(costs).tolist())
    model.objective.linear_coefficients.values.extend(costs[costs != 0].tolist())

    zero, non_negative = program.zero_rows(), program.non_negative_rows()
    entries = sparse.vstack((zero, non_negative), format="csr").tocoo()
    constant = entries.col == ONE
    lower = np.zeros(entries.shape[0])
    lower[entries.row[constant]] = -entries.data[constant]
    upper = np.where(np.arange(len(lower)) < zero.shape[0], lower, math.inf)
    model.linear_constraints.ids.extend(range(len(lower)))
    model.linear_constraints.lower_bounds.extend(lower.tolist())
    model.linear_constraints.upper_bounds.extend(upper.tolist())
    model.linear_constraint_matrix.row_ids.extend(entries.row[~constant].tolist())
    model.linear_constraint_matrix.column_ids.extend(entries.col[~constant].tolist())
    model.linear_constraint_matrix.coefficients.extend(entries.data[~constant].tolist())
    return model


def _add_cones(model: model_pb2.ModelProto, program: Program) -> None:
    """MathOpt's SCIP takes a cone as a quadratic constraint only."""
    for number, products in enumerate(program.cones().as_products()):
        constraint = model.quadratic_constraints[number]
        constraint.lower_bound, constraint.upper_bound = -math.inf, 0.0
        for first, second, weight in sorted(products):
            constraint.quadratic_terms.row_ids.append(first)
            constraint.quadratic_terms.column_ids.append(second)
            constraint.quadratic_terms.coefficients.append(weight)
