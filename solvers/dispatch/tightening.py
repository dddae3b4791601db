"""Make a relaxed dispatch meet its cones with equality, as AC power flow does.

Each cone lies above its tangent plane, so the distance to that plane is never negative, and is 0
only on the cone. Adding it to the objective does not move an exact optimum. A light weight
therefore just removes the solver's rounding. A growing weight, with the planes renewed each time,
tightens an inexact optimum (the penalty convex-concave procedure).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from solvers.backends.cone import FINEST, HURRIED, PRECISE, ConeProgram
from solvers.backends.errors import SolverError
from solvers.formulation.power_flow import BranchFlows
from solvers.formulation.scaling import OBJECTIVE_SCALE
from solvers.formulation.snapshot import Snapshot
from solvers.formulation.stores import StorePowers
from solvers.modelling.affine import Affine
from solvers.network.grid import PlanningGrid
from solvers.problem.schedule import NO_PLAN

_POLISH_WEIGHT = 1e-4
_GROWING_WEIGHTS = 0.01 * 3.0 ** np.arange(12)
"""The weights of the penalty, in multiples of the dearest load's price."""
_TIGHT = 2e-5
_IDLE_SHARE = 0.04
_IDLE_I2 = 1e-3
_FALSE_POWER = 2e-6
"""In per unit: a snapshot that wastes more than this in slack cones is inexact."""


@dataclass(frozen=True)
class Tightened:
    values: Floats
    added_cost: float = 0.0
    """What tightening added to the objective."""
    tightened: tuple[int, ...] = ()
    """The snapshots that were made exact, by their places in the list."""
    still_inexact: tuple[int, ...] = ()


@dataclass(frozen=True)
class Tightener:
    grid: PlanningGrid
    program: ConeProgram
    objective: Affine
    snapshots: Sequence[Snapshot]
    stores: StorePowers | None

    def solve(self, *, tighten: bool, hurried: bool = False) -> Tightened:
        """Minimise the objective, and close the cones if `tighten` is set.

        In a hurry, rounding that wastes no power to speak of is left in the cones.
        """
        values = self._minimise(self.objective, HURRIED if hurried else PRECISE)
        if hurried and not self._inexact(values):
            return Tightened(values)
        if not all(self._is_tight(each.flows, values) for each in self.snapshots):
            values = self._closer(values, 0.0)
        inexact = self._inexact(values)
        if not inexact or not tighten:
            return Tightened(values, still_inexact=inexact)
        relaxed_cost = self.objective.value(values).item()
        for weight in _GROWING_WEIGHTS:
            values = self._closer(values, weight)
            if not self._inexact(values):
                break
        cost = max(self.objective.value(values).item() - relaxed_cost, 0.0)
        left = self._inexact(values)
        return Tightened(values, cost, tuple(each for each in inexact if each not in left), left)

    def _closer(self, values: Floats, weight: float) -> Floats:
        """Solve with the penalty. If that stalls, the values at hand are still a dispatch."""
        try:
            return self._minimise(self.objective + self._penalty(values, weight))
        except SolverError:
            return values

    def _minimise(self, objective: Affine, tolerance: float = FINEST) -> Floats:
        found = self.program.solve(objective, tolerance=tolerance)
        if not found.feasible:
            raise SolverError(NO_PLAN)
        return found.values

    def _is_tight(self, flows: BranchFlows, values: Floats) -> bool:
        slack = flows.l.value(values) - true_i2(flows, values)
        return bool((np.abs(slack) <= _TIGHT * self._telling_i2(flows, values)).all())

    def _telling_i2(self, flows: BranchFlows, values: Floats) -> Floats:
        """The squared current, or the least at which a branch's relative gap means anything."""
        idle = np.minimum(_IDLE_SHARE**2 * self.grid.branches.max_i2[flows.branch], _IDLE_I2)
        return np.maximum(flows.l.value(values), idle)

    def _inexact(self, values: Floats) -> tuple[int, ...]:
        burnt = 0.0
        if self.stores is not None:
            out, back = self.stores.discharge.value(values), self.stores.charge.value(values)
            wasted_share = 2 * np.minimum(out, back) / np.maximum(out + back, 1e-12)
            burnt = (wasted_share * self.stores.loss.value(values)).max(initial=0.0)
        return tuple(
            place
            for place, snapshot in enumerate(self.snapshots)
            if self._false_power(snapshot, values) + burnt > _FALSE_POWER
        )

    def _false_power(self, snapshot: Snapshot, values: Floats) -> float:
        flows, terminals = snapshot.flows, snapshot.terminals
        impedance = np.abs(self.grid.branches.impedance[flows.branch])
        real = np.hypot(terminals.p.value(values), terminals.q.value(values))
        in_terminals = self.grid.terminals.loss[terminals.index] @ (
            terminals.apparent.value(values) - real
        )
        return float(impedance @ (flows.l.value(values) - true_i2(flows, values)) + in_terminals)

    def _penalty(self, values: Floats, weight: float) -> Affine:
        terms = []
        for snapshot in self.snapshots:
            flows, terminals = snapshot.flows, snapshot.terminals
            impedance = np.abs(self.grid.branches.impedance[flows.branch])
            terms.append((_POLISH_WEIGHT + weight * impedance) * _above_tangent(flows, values))
            p, q = terminals.p.value(values), terminals.q.value(values)
            along = (p * terminals.p + q * terminals.q) / np.maximum(np.hypot(p, q), 1e-6)
            terms.append(
                weight * self.grid.terminals.loss[terminals.index] * (terminals.apparent - along)
            )
        if self.stores is not None:
            out, back = self.stores.discharge, self.stores.charge
            discharges = out.value(values) >= back.value(values)
            terms.append(weight * (discharges * back + ~discharges * out))
        return OBJECTIVE_SCALE * Affine.join(terms).sum()


def true_i2(flows: BranchFlows, values: Floats) -> Floats:
    """The squared current that a branch's power and voltage imply."""
    p, q, v = (each.value(values) for each in (flows.p, flows.q, flows.start_v))
    return np.asarray((p**2 + q**2) / v)


def _above_tangent(flows: BranchFlows, values: Floats) -> Affine:
    p, q, v = (each.value(values) for each in (flows.p, flows.q, flows.start_v))
    return (
        flows.l - (2 * p * flows.p + 2 * q * flows.q - true_i2(flows, values) * flows.start_v) / v
    )
