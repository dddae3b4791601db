"""The expected cost under the worst probabilities, (15)-(17)."""

import numpy as np

from scenarios.arrays import Floats
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.problem.horizon import Horizon


def probability_shifts(horizon: Horizon) -> tuple[Floats, Floats]:
    """(15): the bounds on eta. No probability may fall below 0."""
    margin = np.full(len(horizon.outlooks), horizon.probability_margin)
    margin[horizon.forecast_outlooks :] = 0.0
    return -np.minimum(margin, horizon.probabilities), margin


def worst_probabilities(horizon: Horizon, costs: Floats) -> Floats:
    """The inner maximum of (16): all the probability that can move goes to the dearest outlooks."""
    lowest, highest = probability_shifts(horizon)
    worst, spare = horizon.probabilities + lowest, -lowest.sum()
    for outlook in np.argsort(-costs, kind="stable"):
        moved = min(spare, highest[outlook] - lowest[outlook])
        worst[outlook] += moved
        spare -= moved
    return worst


def add_worst_expectation(program: Program, horizon: Horizon, costs: Affine) -> Affine:
    """(17a)-(17c): that maximum as the minimum of its dual, in which z is free."""
    expected = (horizon.probabilities * costs).sum()
    if len(costs) == 1 or horizon.probability_margin == 0:
        return expected
    lowest, highest = probability_shifts(horizon)
    z = program.variables(1)
    above, below = program.variables(len(costs), lower=0), program.variables(len(costs), upper=0)
    program.equal(z + above + below, costs)
    return expected + (highest * above + lowest * below).sum()
