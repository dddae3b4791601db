"""The least curtailment that gives each violated limit the relief it needs, by linear program."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from ortools.linear_solver.python import model_builder_helper as glop
from scipy import sparse
from scipy.optimize import linprog

from scenarios.arrays import Bools, Floats, Ints
from simulators.grid.power_flow.setpoints import SHED

_PRICES = np.array([5.0, 20.0, 100.0])
"""So a lower rank is spared only where it would give hardly any relief."""
_SHORTFALL_PRICE = 1e6
_NEARNESS_SURCHARGE = 1e-3
_ENTRIES_A_PASS = 20_000
"""How many coefficients may join the program at once."""
_GLOP_PARAMETERS = "use_preprocessing: false change_status_to_imprecise: false"


def least_curtailment(
    relief: sparse.csr_array,
    needed: Floats,
    size: Floats,
    rank: Ints,
    nearness: Floats,
    included: Bools,
) -> Floats:
    """Find what to take off set-points of this `size`, so that `relief @ taken >= needed`.

    If that cannot be done, it comes as close as it can. Of two set-points that serve
    equally well the one with less `nearness`, from 0 to 1, goes first, and twins go in proportion.
    `included` marks the rows that have mattered so far, and gains those that matter here.
    """
    scale = np.maximum(abs(relief).max(axis=1).toarray().ravel(), 1e-15)
    relief, needed = sparse.diags_array(1 / scale) @ relief, needed / scale
    relief.data = relief.data.round(9)
    useful = np.flatnonzero((size > 0) & (relief.max(axis=0).toarray().ravel() > 1e-6))
    # Two columns have the same sum under arbitrary weights only if they are the same.
    signature = np.random.default_rng(0).random(len(needed)) @ relief
    traits = np.vstack([rank, nearness.round(9), signature])[:, useful]
    _, first, kind_of = np.unique(traits, axis=1, return_index=True, return_inverse=True)
    kinds = useful[first]

    total = np.bincount(kind_of, size[useful], minlength=len(kinds)).astype(float)
    program = partial(_solve_lazily, relief[:, kinds], needed, included)
    taken_of_kind = _by_priority(program, total, rank[kinds], traits[1, first])
    shares = np.round(np.clip(taken_of_kind / total, 0, 1), 10)
    taken = np.zeros(len(size))
    taken[useful] = size[useful] * shares[kind_of]
    return taken


def _by_priority(
    program: Callable[[Floats, Floats, Floats], Floats],
    size: Floats,
    rank: Ints,
    nearness: Floats,
) -> Floats:
    """Settle the loads from the highest priority down, each while all lower ones are free."""
    prices = _PRICES[np.minimum(rank, SHED)] * (1 + _NEARNESS_SURCHARGE * nearness)
    classes = np.unique(rank[rank >= SHED])
    least, most = np.zeros(len(size)), size.copy()
    taken = size
    for settling in classes[:0:-1]:
        members = rank == settling
        if taken[members].any():
            taken = program(least, most, prices * members)
        least[members] = most[members] = taken[members]
    return program(least, most, prices)


def _solve_lazily(
    relief: sparse.csr_array,
    needed: Floats,
    included: Bools,
    least: Floats,
    most: Floats,
    prices: Floats,
) -> Floats:
    """Solve with the `included` rows, and include those left unmet, until there are none.

    An overloaded feeder breaks thousands of limits, and keeping a few of them keeps the rest.
    """
    entries = np.diff(relief.indptr)
    if entries.sum() <= _ENTRIES_A_PASS:
        included[:] = True
        return _solve(relief, needed, least, most, prices)

    # A row that nothing can meet falls short by a linear amount, which belongs in the prices.
    is_open = needed <= relief @ least + relief.maximum(0) @ (most - least)
    prices = prices - _SHORTFALL_PRICE * (~is_open @ relief)
    while True:
        rows, taken = np.flatnonzero(included & is_open), np.where(prices < 0, most, least)
        if len(rows):
            taken = _solve(relief[rows], needed[rows], least, most, prices)
        lacking = needed - relief @ taken
        unmet = np.flatnonzero(is_open & ~included & (lacking > 1e-7))
        if not len(unmet):
            return taken
        unmet = unmet[np.argsort(-lacking[unmet] / np.maximum(entries[unmet], 1), kind="stable")]
        count = np.searchsorted(np.cumsum(entries[unmet]), _ENTRIES_A_PASS)
        included[unmet[: count + 1]] = True


def _solve(
    relief: sparse.csr_array, needed: Floats, least: Floats, most: Floats, prices: Floats
) -> Floats:
    count = len(needed)
    lower = np.concatenate([least, np.zeros(count)])
    upper = np.concatenate([most, np.full(count, np.inf)])
    costs = np.concatenate([prices, np.full(count, _SHORTFALL_PRICE)])
    matrix = sparse.csr_matrix(sparse.hstack([relief, sparse.eye_array(count)]))

    model: Any = glop.ModelBuilderHelper()  # its stubs have the wrong array types
    solver = glop.ModelSolverHelper("glop")
    model.fill_model_from_sparse_data(lower, upper, costs, needed, np.full(count, np.inf), matrix)
    solver.set_solver_specific_parameters(_GLOP_PARAMETERS)
    solver.solve(model)
    if solver.status() == glop.SolveStatus.OPTIMAL:
        return solver.variable_values()[: len(prices)]

    # Shortfalls make the program feasible, so only rounding can have made GLOP fail.
    second = linprog(costs, -matrix, -needed, bounds=np.column_stack([lower, upper]))
    return most.copy() if second.x is None else second.x[: len(prices)]
