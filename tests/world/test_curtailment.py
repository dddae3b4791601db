"""Protection's linear program, where it is too large to be solved whole."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from simulators.grid.power_flow.setpoints import SHED
from simulators.grid.protection import curtailment


@pytest.mark.parametrize("seed", range(6))
def test_limits_that_nothing_can_keep_are_missed_by_the_least(seed, monkeypatch):
    monkeypatch.setattr(curtailment, "_ENTRIES_A_PASS", 10)
    rng, rows, count = np.random.default_rng(seed), 15, 40
    relief = rng.uniform(-0.4, 1, (rows, count)) * (rng.random((rows, count)) < 0.2)
    relief[range(rows), range(rows)] = 1
    size = rng.uniform(1, 9, count)
    needed = relief.clip(0) @ size * np.where(np.arange(rows) < 3, 1.2, rng.uniform(0, 0.8, rows))

    traits = np.full(count, SHED), np.zeros(count), np.zeros(rows, dtype=bool)
    taken = curtailment.least_curtailment(sparse.csr_array(relief), needed, size, *traits)

    bounds = [*((0, most) for most in size), *[(0, None)] * rows]
    whole = linprog(
        [1e-4] * count + [1] * rows, -np.hstack([relief, np.eye(rows)]), -needed, bounds=bounds
    )
    assert (needed - relief @ taken).clip(0).sum() == pytest.approx(whole.x[count:].sum(), abs=1e-5)
    assert taken.sum() == pytest.approx(whole.x[:count].sum(), abs=1e-4)
