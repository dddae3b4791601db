"""Continuous cone programs, on Clarabel."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Event

import clarabel
import numpy as np
from scipy import sparse

from scenarios.arrays import Floats
from solvers.backends.errors import LimitReachedError, SolverError, StalledError
from solvers.backends.stopping import interruptibly, raise_if_stopped
from solvers.modelling.affine import ONE, Affine
from solvers.modelling.program import Program

QUICK, PRECISE, FINEST = 1e-7, 1e-8, 1e-11
"""Tolerances: for the search, for a dispatch, and for closing its cones."""
HURRIED = 2e-8
"""For a dispatch that is late. From here up, the first attempt does without refinement."""

_SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
_INFEASIBLE = (clarabel.SolverStatus.PrimalInfeasible, clarabel.SolverStatus.AlmostPrimalInfeasible)
_NO_PARAMETERS = np.zeros(0)
_MOST_ITERATIONS = 200
_BRIEF_ENTRIES = 20_000
"""A program with fewer is solved in a fraction of a second, which Ctrl-C can wait for."""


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
        self._by_parameter = self._right_sides.T
        self._idle: dict[bytes, list[clarabel.DefaultSolver]] = {}
        """Solvers for the latest objective. Setting one up takes 40% as long as a solve."""
        self._no_quadratic = sparse.csc_array((len(self._unknown), len(self._unknown)))
        self._cones = [
            clarabel.ZeroConeT(zero.shape[0]),
            clarabel.NonnegativeConeT(non_negative.shape[0] + bounds.shape[0]),
            *[clarabel.SecondOrderConeT(4)] * (cones.shape[0] // 4),
        ]

    def solve(
        self,
        objective: Affine,
        parameters: Floats = _NO_PARAMETERS,
        *,
        tolerance: float = QUICK,
        time_s: float | None = None,
    ) -> ConeSolution:
        costs = self._program.dense(objective)
        given = np.append(1.0, parameters)
        if len(self._unknown) == 0:  # Clarabel panics on these
            return ConeSolution(True, given, costs[ONE], costs[self._given][1:])
        found = self._run(costs[self._unknown], self._right_sides @ given, tolerance, time_s)
        feasible = found.status in _SOLVED
        plane = (costs[self._given] if feasible else 0.0) - self._by_parameter @ found.z
        values = np.empty(len(costs))
        values[self._given], values[self._unknown] = given, found.x
        return ConeSolution(feasible, values, plane[0], plane[1:])

    def _run(
        self, costs: Floats, right_side: Floats, tolerance: float, time_s: float | None
    ) -> clarabel.DefaultSolution:
        deadline_s = math.inf if time_s is None else time.monotonic() + time_s
        is_reused = len(self._given) > 1 and self._matrix.nnz < _BRIEF_ENTRIES
        for number, settings in enumerate(_attempts(tolerance)):
            settings.time_limit = max(deadline_s - time.monotonic(), 0.0)
            attempt = self._attempt_again if is_reused and number == 0 else self._attempt
            raise_if_stopped()
            with _failures_named():
                found = attempt(costs, right_side, settings)
            if found.status in _SOLVED + _INFEASIBLE:
                return found
            if found.status == clarabel.SolverStatus.MaxTime:
                raise LimitReachedError("Clarabel found no solution within its time limit")
        raise StalledError(f"Clarabel could not solve a cone program ({found.status})")

    def _attempt(
        self, costs: Floats, right_side: Floats, settings: clarabel.DefaultSettings
    ) -> clarabel.DefaultSolution:
        solver = self._set_up(costs, right_side, settings)
        if self._matrix.nnz < _BRIEF_ENTRIES:
            return solver.solve()
        halted = Event()
        solver.set_termination_callback(lambda _: halted.is_set())
        return interruptibly(solver.solve, halted.set)

    def _attempt_again(
        self, costs: Floats, right_side: Floats, settings: clarabel.DefaultSettings
    ) -> clarabel.DefaultSolution:
        """Solve on an idle solver. A new one is updated too, so that both round alike."""
        settings.presolve_enable = False  # it forbids updates, and only drops infinite bounds
        idle = self._idle.get(key := costs.tobytes(), [])
        self._idle = {key: idle}
        try:
            solver = idle.pop()
        except IndexError:
            solver = self._set_up(costs, right_side, settings)
        solver.update(b=right_side, settings=settings)
        found = solver.solve()
        idle.append(solver)
        return found

    def _set_up(
        self, costs: Floats, right_side: Floats, settings: clarabel.DefaultSettings
    ) -> clarabel.DefaultSolver:
        return clarabel.DefaultSolver(
            self._no_quadratic, costs, self._matrix, right_side, self._cones, settings
        )

    def _bound_rows(self) -> sparse.csr_array:
        program = self._program
        lower, upper = program.lower[self._unknown], program.upper[self._unknown]
        every = Affine(self._unknown.reshape(-1, 1), np.ones((len(self._unknown), 1)))
        above, below = every - lower, upper - every
        return program.matrix([above[np.isfinite(lower)], below[np.isfinite(upper)]])

    def _cone_rows(self) -> sparse.csr_array:
        """Write each cone x^2 + y^2 <= u v in Clarabel's form, |(2x, 2y, u - v)| <= u + v."""
        cones = self._program.cones()
        sides = Affine.join([cones.u + cones.v, 2 * cones.x, 2 * cones.y, cones.u - cones.v])
        return self._program.matrix([sides[np.arange(len(sides)).reshape(4, -1).T.ravel()]])


@contextmanager
def _failures_named() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # A panic in Rust arrives as a BaseException, of a class that cannot be imported.
        if isinstance(error, Exception) or type(error).__name__ == "PanicException":
            raise SolverError(f"Clarabel failed: {error}") from error
        raise


def _attempts(tolerance: float) -> Iterator[clarabel.DefaultSettings]:
    """The settings to try in turn. The quickest come first, since most programs need no more."""
    if tolerance >= HURRIED:
        unrefined = _settings(tolerance)
        unrefined.iterative_refinement_enable = False
        yield unrefined
    yield _settings(tolerance)
    unscaled = _settings(max(tolerance, PRECISE))
    unscaled.equilibrate_enable = False
    yield unscaled
    # Cuts and dispatches need only be feasible, so the last resort gives up closeness alone.
    cautious = _settings(1e-6)
    cautious.max_step_fraction = 0.8
    cautious.reduced_tol_gap_abs = cautious.reduced_tol_gap_rel = 1e-2
    yield cautious


def _settings(tolerance: float) -> clarabel.DefaultSettings:
    """Clarabel's settings for a tolerance. Where it stalls short of that, reduced ones decide."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = _MOST_ITERATIONS
    settings.max_threads = 1
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-5
    settings.reduced_tol_feas = 1e-6
    return settings
