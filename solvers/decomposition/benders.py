"""Benders' method: the master proposes truck powers, and the cone programs answer with cuts."""

import math
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats
from solvers.decomposition.master import Master, Proposal
from solvers.fleet import Legs

_SAMPLES_PER_FAMILY = 4
_SAMPLING_ROUNDS = 4
_SAME_POINT = 1e-7
_SMALLEST_GAP_USD = 1e-4


@dataclass(frozen=True)
class Routing:
    """A whole route with its powers, priced in every interval and outlook. Without switching."""

    cost_usd: float
    proposal: Proposal


def settle_route(
    master: Master,
    tolerance: float,
    rounds: int,
    cutoff_usd: float = math.inf,
    *,
    prove: bool = False,
) -> tuple[Routing | None, float]:
    """The best whole route found, and a bound on all routes. Stops once that reaches the cutoff.

    A route is sought among the legs that the relaxation uses, which takes a small part of the
    time. Only a proof needs the integer program over all legs.
    """
    best, bound_usd, legs = None, -math.inf, master.problem.legs
    for _ in range(rounds):
        relaxed = raise_bound(master, legs, cutoff_usd, tolerance)
        bound_usd = max(bound_usd, relaxed.bound_usd) if relaxed else math.inf
        if relaxed is None or bound_usd >= cutoff_usd:
            break
        whole = relaxed if relaxed.is_route else None
        if whole is None and not prove:
            whole = master.propose(relaxed.legs, integer=True, gap=tolerance / 2)
        if whole is None:
            whole = master.propose(legs, integer=True, gap=tolerance / 2)
            bound_usd = max(bound_usd, whole.bound_usd) if whole else math.inf
        if whole is None or whole.bound_usd >= cutoff_usd:
            break
        routing = _settle_powers(master, whole, tolerance)
        if routing.cost_usd < (best.cost_usd if best else math.inf):
            best = routing
        allowance_usd = max(tolerance * abs(routing.cost_usd), _SMALLEST_GAP_USD)
        target_usd = bound_usd if prove else whole.bound_usd
        if routing.cost_usd - target_usd <= allowance_usd or master.pricer.effort.out_of_time:
            break
    return best, bound_usd


def raise_bound(master: Master, legs: Legs, cutoff_usd: float, tolerance: float) -> Proposal | None:
    """A lower bound from the relaxed master and a few cone solves a round."""
    proposal = master.propose(legs)
    for _ in range(_SAMPLING_ROUNDS):
        if proposal is None or proposal.bound_usd >= cutoff_usd or master.pricer.effort.out_of_time:
            break
        if sample(master, proposal) <= tolerance * abs(proposal.bound_usd):
            break
        proposal = master.propose(legs)
    return proposal


def sample(master: Master, proposal: Proposal) -> float:
    """Price the points that lie farthest from those known, and return how much the cuts rose."""
    before_usd = master.believed_usd(proposal.shares, proposal.supplies)
    requests = [
        (master.families[intervals[0]], point)
        for intervals in master.groups.values()
        for point in _least_known(master, intervals, proposal)
    ]
    master.pricer.price(requests)
    return master.believed_usd(proposal.shares, proposal.supplies) - before_usd


def _settle_powers(master: Master, whole: Proposal, tolerance: float) -> Routing:
    """With the route fixed the master is a small LP, so it pays to converge before moving on."""
    proposal = raise_bound(master, whole.legs, math.inf, tolerance / 4) or whole
    points = master.points(proposal.supply[None])[0]
    requests = [pair for row in points for pair in zip(master.families, row, strict=True)]
    usd_per_h = np.array([price.usd_per_h for price in master.pricer.price(requests)])
    cost_usd = master.worst_usd(usd_per_h.reshape(points.shape[:2]), proposal.trucks_usd)
    return Routing(cost_usd, proposal)


def _least_known(master: Master, intervals: list[int], proposal: Proposal) -> list[Floats]:
    """Distance is in per-unit power, weighted by how long and how likely a point is."""
    grid, horizon = master.problem.grid, master.problem.horizon
    count = len(grid.profiles)
    power = sum(np.bincount(each.profile, each.p, count) for each in (grid.loads, grid.generators))
    scale = np.append(power, np.ones(len(grid.links)))
    hours = np.einsum("ct,o,t->cot", proposal.shares, horizon.probabilities + 1e-3, horizon.hours)
    weights = hours[:, :, intervals]
    candidates = master.points(proposal.supplies)[:, :, intervals][weights > 0]
    weights = weights[weights > 0]

    def distances(to: Floats) -> Floats:
        return np.asarray((np.abs(candidates[:, None] - to) @ scale).min(axis=1, initial=1e6))

    distance = distances(master.pricer.visited(master.families[intervals[0]]))
    chosen: list[Floats] = []
    while len(chosen) < _SAMPLES_PER_FAMILY and distance.max() > _SAME_POINT:
        chosen.append(candidates[np.argmax(weights * distance)])
        distance = np.minimum(distance, distances(chosen[-1][None]))
    return chosen
