"""Linear programs that are solved in milliseconds, where starting a process would cost the most."""

import numpy as np
from scipy import sparse

from scenarios.arrays import Floats
from solvers.backends.stopping import raise_if_stopped


def cheapest_cover(
    costs: Floats, rows: sparse.csr_array, needed: Floats, most: Floats
) -> Floats | None:
    """The cheapest x from 0 to `most` with rows x >= `needed`, if there is any."""
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to load, and seldom needed

    raise_if_stopped()
    used, values = np.unique(rows.indices), np.zeros(len(costs))
    if not len(used):
        return values if (needed <= 0).all() else None
    scale = 1 / np.maximum(abs(rows).max(axis=1).toarray().ravel(), 1e-12)
    limits = LinearConstraint(sparse.diags_array(scale) @ rows[:, used], scale * needed)
    found = milp(
        costs[used], constraints=limits, bounds=Bounds(0, most[used]), options={"presolve": False}
    )
    if found.x is None:
        return None
    values[used] = found.x
    return np.clip(values, 0, most)
