"""Continuous cone programs, on Clarabel."""

from collections.abc import Iterator
from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from solvers.arrays import Floats
from solvers.errors import SolverError
from solvers.modelling.affine import ONE, Affine
from solvers.modelling.program import Program

QUICK, PRECISE, FINEST = 1e-7, 1e-8, 1e-11
"""Tolerances: for the search, for a dispatch, and for closing its cones."""

_SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
_INFEASIBLE = (clarabel.SolverStatus.PrimalInfeasible, clarabel.SolverStatus.AlmostPrimalInfeasible)
_NO_PARAMETERS = np.zeros(0)


@dataclass(frozen=True)
class ConeSolution:
    """An optimum, with the plane that the duals put under the optimum for any other parameters.

    For an infeasible program the plane is a certificate: it is positive at these parameters, and
    positive at no parameters that are feasible.
    """

    feasible: bool
    values: Floats
    intercept: float
    slopes: Floats


class ConeProgram:
    """A program in Clarabel's form, for any objective and parameters. Integrality is ignored."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._given = np.append(ONE, program.parameter_columns)
        self._unknown = np.setdiff1d(np.arange(program.width), self._given, assume_unique=True)
        zero, non_negative = program.zero_rows(), program.non_negative_rows()
        bounds, cones = self._bound_rows(), self._cone_rows()
        rows = sparse.vstack((zero, non_negative, bounds, cones), format="csr").tocsc()
        self._matrix = -rows[:, self._unknown]
        self._right_sides = rows[:, self._given]
        self._no_quadratic = sparse.csc_array((len(self._unknown), len(self._unknown)))
        self._cones = [
            clarabel.ZeroConeT(zero.shape[0]),
            clarabel.NonnegativeConeT(non_negative.shape[0] + bounds.shape[0]),
            *[clarabel.SecondOrderConeT(4)] * (cones.shape[0] // 4),
        ]

    def solve(
        self, objective: Affine, parameters: Floats = _NO_PARAMETERS, *, tolerance: float = QUICK
    ) -> ConeSolution:
        costs = self._program.dense(objective)
        given = np.append(1.0, parameters)
        if len(self._unknown) == 0:  # Clarabel panics on these
            return ConeSolution(True, given, costs[ONE], costs[self._given][1:])
        found = self._run(costs[self._unknown], self._right_sides @ given, tolerance)
        feasible = found.status in _SOLVED
        plane = (costs[self._given] if feasible else 0.0) - np.array(found.z) @ self._right_sides
        values = np.empty(len(costs))
        values[self._given], values[self._unknown] = given, found.x
        return ConeSolution(feasible, values, plane[0], plane[1:])

    def _run(self, costs: Floats, right_side: Floats, tolerance: float) -> clarabel.DefaultSolution:
        for settings in _attempts(tolerance):
            found = clarabel.DefaultSolver(
                self._no_quadratic, costs, self._matrix, right_side, self._cones, settings
            ).solve()
            if found.status in _SOLVED + _INFEASIBLE:
                return found
        raise SolverError(f"Clarabel could not solve a cone program ({found.status})")

    def _bound_rows(self) -> sparse.csr_array:
        program = self._program
        lower, upper = program.lower[self._unknown], program.upper[self._unknown]
        every = Affine(self._unknown.reshape(-1, 1), np.ones((len(self._unknown), 1)))
        above, below = every - lower, upper - every
        return program.matrix([above[np.isfinite(lower)], below[np.isfinite(upper)]])

    def _cone_rows(self) -> sparse.csr_array:
        """x^2 + y^2 <= u v is |(2x, 2y, u - v)| <= u + v."""
        cones = self._program.cones()
        sides = Affine.join([cones.u + cones.v, 2 * cones.x, 2 * cones.y, cones.u - cones.v])
        return self._program.matrix([sides[np.arange(len(sides)).reshape(4, -1).T.ravel()]])


def _attempts(tolerance: float) -> Iterator[clarabel.DefaultSettings]:
    """The quickest settings first, since most programs need no more."""
    if tolerance >= QUICK:
        unrefined = _settings(tolerance)
        unrefined.iterative_refinement_enable = False
        yield unrefined
    yield _settings(tolerance)
    unscaled = _settings(max(tolerance, PRECISE))
    unscaled.equilibrate_enable = False
    yield unscaled


def _settings(tolerance: float) -> clarabel.DefaultSettings:
    """Where Clarabel stalls short of `tolerance`, the reduced tolerances decide."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-5
    settings.reduced_tol_feas = 1e-6
    return settings
