"""Whole truck routes for given configurations."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solvers.backends.errors import SolverError
from solvers.backends.mixed_integer import solve_linear
from solvers.decomposition.benders import raise_bound
from solvers.decomposition.master import Master, Proposal
from solvers.decomposition.pricing import NEGLIGIBLE_USD
from solvers.formulation.trucks import add_routes
from solvers.modelling.program import Program, SearchLimits
from solvers.network.grid import PlanningGrid
from solvers.problem.fleet import Legs

ROUTE_TOLERANCE = 0.0025
_NOTHING_LACKING = 2e-3
"""In hours of 1 pu unserved."""
_TURNS, _BRIEF_TURNS = 4, 3
_ROUNDED_ROUTES, _ROUNDING_LOSS = 6, 0.03
_PROOF_ROUNDS = 20


@dataclass(frozen=True)
class Routing:
    """A whole route with its powers, priced in every interval and outlook. Without switching."""

    cost_usd: float
    proposal: Proposal
    is_balanced: bool = True
    """Whether the stores' powers suit the DC links as they are, with no penalty paid."""
    is_priced: bool = True
    """False where the cost is only what the cuts say."""


def find_route(
    master: Master, tolerance: float = ROUTE_TOLERANCE, *, briefly: bool = False
) -> Routing | None:
    """Find a good route quickly. The trucks take turns to choose, with the others' routes held."""
    trucks = max(master.problem.grid.stores.truck_count, 1)
    route, best = _least_driving(master) if trucks > 1 else master.problem.legs, None
    try:
        for _ in range(math.ceil((_BRIEF_TURNS if briefly else _TURNS) / trucks)):
            whole = (
                _take_turns(master, route, trucks, tolerance, briefly)
                if route is not None
                else None
            )
            if whole is None:
                break
            route, before_usd = whole.legs, best.cost_usd if best else math.inf
            best = _cheaper(best, routing := settle_powers(master, whole, tolerance))
            cuts_were_right = is_close(whole.bound_usd, routing.cost_usd, tolerance)
            all_content = trucks == 1 or is_close(routing.cost_usd, before_usd, tolerance)
            if (cuts_were_right and all_content) or master.pricer.effort.out_of_time:
                break
    except SolverError:
        if best is None:
            raise
    return best


def settle_route(master: Master, route: Legs, tolerance: float = ROUTE_TOLERANCE) -> Routing | None:
    """The powers and cost of a whole route. None means that it cannot be driven."""
    whole = master.propose(route)
    return settle_powers(master, whole, tolerance) if whole else None


def prove_route(
    master: Master, tolerance: float, cutoff_usd: float
) -> tuple[Routing | None, float]:
    """The best route found, and a bound on all routes. Stops once that reaches the cutoff."""
    best, bound_usd, legs = None, -math.inf, master.problem.legs
    for _ in range(_PROOF_ROUNDS):
        proposal = raise_bound(master, legs, cutoff_usd, tolerance)
        if proposal and proposal.legs.has_choices and proposal.bound_usd < cutoff_usd:
            bound_usd = max(bound_usd, proposal.bound_usd)
            proposal = master.propose(legs, integer=True, gap=tolerance / 2)
        bound_usd = max(bound_usd, proposal.bound_usd) if proposal else math.inf
        if proposal is None or bound_usd >= cutoff_usd:
            break
        best = _cheaper(best, settle_powers(master, proposal, tolerance))
        if is_close(bound_usd, best.cost_usd, tolerance) or master.pricer.effort.spent:
            break
    return best, bound_usd


def _least_driving(master: Master) -> Legs | None:
    """Routes that do no more than hold up the links which need a truck."""
    problem, legs, program = master.problem, master.problem.legs, Program()
    if not (master.needs_truck & ~legs.staying_put().presence(*master.needs_truck.shape)).any():
        return legs.staying_put()
    holding = master.needs_truck.ravel()
    taken = add_routes(program, problem.grid, problem.horizon, legs, holding, integer=True)
    limits = SearchLimits(0.1, master.node_limit, master.pricer.effort.seconds_for_call())
    found = solve_linear(program, (legs.driving_h * taken).sum(), limits)
    return legs[taken.value(found.values) > 0.5] if found else None


def _take_turns(
    master: Master, route: Legs, trucks: int, tolerance: float, briefly: bool
) -> Proposal | None:
    whole = None
    for truck in range(trucks):
        whole = _reroute(master, whole.legs if whole else route, truck, tolerance, briefly) or whole
        if whole and master.pricer.effort.out_of_time:
            break
    return whole


def _reroute(
    master: Master, route: Legs, truck: int, tolerance: float, briefly: bool
) -> Proposal | None:
    """Choose one truck's route, with the others held.

    The integer program is quick on the legs that the relaxation uses, so those are tried first.
    """
    legs = master.problem.legs
    offered = legs[(legs.store == truck) | legs.among(route)]
    relaxed = raise_bound(master, offered, math.inf, tolerance, for_bound=True)
    if relaxed is None or not relaxed.legs.has_choices:
        return relaxed
    # Where only losses are left, many routes tie, and the integer program is slow among them.
    grid = master.problem.grid
    if briefly or is_only_losses(grid, relaxed.bound_usd):
        rounded = filter(None, map(master.propose, _most_taken_routes(relaxed, truck)))
        best = min(rounded, key=lambda each: each.bound_usd, default=None)
        allowed_usd = max(_ROUNDING_LOSS * relaxed.bound_usd, grid.case.costs.switch_operation)
        if best and best.bound_usd - relaxed.bound_usd <= allowed_usd:
            return best
    return master.propose(relaxed.legs, integer=True, gap=tolerance / 2) or master.propose(
        offered, integer=True, gap=tolerance / 2
    )


def _most_taken_routes(relaxed: Proposal, truck: int) -> Iterator[Legs]:
    """Whole routes among which the relaxation shares a truck out, with the others' as they are."""
    legs, left, is_own = relaxed.legs, relaxed.taken.copy(), relaxed.legs.store == truck
    for _ in range(_ROUNDED_ROUTES):
        on_route, onward = ~is_own, is_own & (legs.departs == 0)
        while onward.any():
            leg = np.where(onward, left, -1.0).argmax()
            on_route[leg] = True
            onward = (
                is_own & (legs.departs == legs.arrives[leg]) & (legs.origin == legs.target[leg])
            )
        if (share := left[on_route & is_own].min(initial=1.0)) <= 0:
            return
        left[on_route & is_own] -= share
        yield legs[on_route]


def settle_powers(master: Master, whole: Proposal, tolerance: float) -> Routing:
    """Price a whole route. The master is then a small LP, so it pays to converge."""
    proposal = raise_bound(master, whole.legs, math.inf, tolerance / 4) or whole
    points = master.problem.horizon.points(proposal.supply)
    families = master.in_force(proposal.legs)
    requests = [pair for row in points for pair in zip(families, row, strict=True)]
    prices = master.pricer.price(requests)
    usd_per_h = np.array([price.usd_per_h for price in prices])
    cost_usd = master.worst_usd(usd_per_h.reshape(points.shape[:2]), proposal.stores_usd)
    return Routing(cost_usd, proposal, all(price.is_balanced for price in prices))


def _cheaper(best: Routing | None, other: Routing) -> Routing:
    return best if best and best.cost_usd <= other.cost_usd else other


def is_only_losses(grid: PlanningGrid, cost_usd: float) -> bool:
    """Whether a real grid's cost is so low that nothing lacks, and no trip is worth making."""
    return grid.is_practical and cost_usd < _NOTHING_LACKING * grid.dearest_usd_per_h


def is_close(lower_usd: float, upper_usd: float, tolerance: float) -> bool:
    return upper_usd - lower_usd <= max(tolerance * abs(lower_usd), NEGLIGIBLE_USD)
