"""Benders' method: the master proposes truck powers, and the cone programs answer with cuts."""

import numpy as np

from scenarios.arrays import Bools, Floats
from solvers.decomposition.master import Master, Proposal
from solvers.network.configurations import Family
from solvers.problem.fleet import Legs

_SAMPLES_PER_FAMILY = 4
_SAMPLING_ROUNDS = 4
_SAME_POINT = 1e-7


def raise_bound(
    master: Master, legs: Legs, cutoff_usd: float, tolerance: float, *, for_bound: bool = False
) -> Proposal | None:
    """A lower bound from the relaxed master and a few cone solves a round."""
    proposal = master.propose(legs, for_bound=for_bound)
    for _ in range(_SAMPLING_ROUNDS):
        if proposal is None or proposal.bound_usd >= cutoff_usd or master.pricer.effort.out_of_time:
            break
        if sample(master, proposal) <= tolerance * abs(proposal.bound_usd):
            break
        proposal = master.propose(legs, for_bound=for_bound)
    return proposal


def sample(master: Master, proposal: Proposal) -> float:
    """Price the points that lie farthest from those known, and return how much the cuts rose."""
    before_usd = master.believed_usd(proposal)
    requests = [
        (family, point)
        for family, holds in master.groups(proposal.docked)
        for point in _least_known(master, family, holds, proposal)
    ]
    master.pricer.price(requests)
    return master.believed_usd(proposal) - before_usd


def _least_known(master: Master, family: Family, holds: Bools, proposal: Proposal) -> list[Floats]:
    """The proposal's points that lie farthest from those at which the family was priced.

    Distance is in per-unit power, weighted by how long and how likely a point is.
    """
    grid, horizon = master.problem.grid, master.problem.horizon
    count = len(grid.profiles)
    power = sum(np.bincount(each.profile, each.p, count) for each in (grid.loads, grid.generators))
    scale = np.append(power, np.ones(len(grid.links)))
    shares = proposal.shares * holds
    weights = np.einsum("ct,o,t->cot", shares, horizon.probabilities + 1e-3, horizon.hours)
    candidates, weights = horizon.points(proposal.supplies)[weights > 0], weights[weights > 0]

    def distances(to: Floats) -> Floats:
        return np.asarray((np.abs(candidates[:, None] - to) @ scale).min(axis=1, initial=1e6))

    distance = distances(master.pricer.visited(family))
    chosen: list[Floats] = []
    while len(chosen) < _SAMPLES_PER_FAMILY and distance.max(initial=0.0) > _SAME_POINT:
        chosen.append(candidates[np.argmax(weights * distance)])
        distance = np.minimum(distance, distances(chosen[-1][None]))
    return chosen
