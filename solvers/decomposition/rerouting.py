"""Truck routes for a roll: the trucks carry on as they are, unless another route is clearly better.

Routes that are alike within the tolerance would otherwise take turns from roll to roll, and send a
truck back and forth.
"""

import math
from contextlib import suppress
from itertools import cycle, islice

import numpy as np

from solvers.backends.errors import LimitReachedError, SolverError
from solvers.decomposition.benders import raise_bound
from solvers.decomposition.master import Master
from solvers.decomposition.pricing import NEGLIGIBLE_USD
from solvers.decomposition.routing import (
    Routing,
    is_close,
    is_only_losses,
    settle_powers,
    settle_route,
)
from solvers.network.grid import PlanningGrid
from solvers.problem.fleet import Legs
from solvers.problem.guesses import first_route

_TOLERANCE = 0.005
_LEAST_GAIN = _TOLERANCE / 2
_ATTEMPTS = 3
_MOST_JOINT_LEGS = 600
_MOST_INTEGER_LEGS = 120


def reroute(master: Master) -> Routing | None:
    """Routes for all trucks. Ending a trip early must beat the best route that completes it."""
    grid, legs = master.problem.grid, master.problem.legs
    best = _held(master, _carrying_on(grid, legs)) or _held(master, legs.staying_put())
    if best is None or is_only_losses(grid, best.cost_usd):
        return best
    held = best.proposal.legs
    driving = held.store[held.under_way(grid) & ~held.docked]
    turns_off = (legs.departs == 0) & np.isin(legs.store, driving) & ~legs.among(held)
    with suppress(SolverError):  # the route so far is one that can be driven
        if not len(driving):
            best = _with_idle_trucks_sent(master, best)
        if turns_off.any():
            best = _together_and_in_turns(master, best, legs[~turns_off])
        best = _together_and_in_turns(master, best, legs)
    return best


def _held(master: Master, route: Legs) -> Routing | None:
    """The powers on a route. Pricing every point can wait until another route may beat it."""
    if master.problem.grid.is_practical:
        return settle_route(master, route, _TOLERANCE)
    believed = raise_bound(master, route, math.inf, _TOLERANCE / 4, for_bound=True)
    return Routing(believed.bound_usd, believed, is_priced=False) if believed else None


def _with_idle_trucks_sent(master: Master, best: Routing) -> Routing:
    """Start from the fullest trucks at the docks that need them, which leaves the most margin."""
    guess = first_route(master.problem)
    other = None if guess.among(best.proposal.legs).all() else _held(master, guess)
    return other if other and other.cost_usd < _cutoff_usd(best) else best


def _together_and_in_turns(master: Master, best: Routing, legs: Legs) -> Routing:
    """Improve the routes for all trucks together, and then for one at a time.

    Choosing together finds handovers. Turns are quicker, and price each truck more exactly.
    """
    trucks, bound_usd = master.problem.grid.stores.truck_count, -math.inf
    # A cost below 0 is the worth of stored energy, which is too little to seek handovers for.
    if trucks == 1 or (len(legs) <= _MOST_JOINT_LEGS and best.cost_usd > 0):
        best, bound_usd = _improved(master, best, legs)
    content = 0
    for truck in islice(cycle(range(trucks)), 2 * trucks if trucks > 1 else 0):
        if content == trucks or bound_usd >= _cutoff_usd(best):
            break
        offered = legs[(legs.store == truck) | legs.among(best.proposal.legs)]
        before, best = best, _improved(master, best, offered)[0]
        content = content + 1 if best.proposal.legs.among(before.proposal.legs).all() else 1
    return best


def _carrying_on(grid: PlanningGrid, legs: Legs) -> Legs:
    """The route on which each truck goes on to where it was sent, if a dock is left for it."""
    trips = np.flatnonzero(legs.under_way(grid))
    return legs.setting_off(grid, trips[np.argsort(legs.driving_h[trips], kind="stable")])


def _improved(master: Master, best: Routing, offered: Legs) -> tuple[Routing, float]:
    """The best route on the legs offered, and a bound on all such routes."""
    bound_usd = -math.inf
    for _ in range(_ATTEMPTS):
        if not offered.has_choices or master.pricer.effort.out_of_time:
            break
        whole = raise_bound(master, offered, _cutoff_usd(best), _TOLERANCE, for_bound=True)
        if whole and whole.bound_usd < _cutoff_usd(best) and not best.is_priced:
            best = settle_powers(master, best.proposal, _TOLERANCE)
        bound_usd = whole.bound_usd if whole else math.inf
        if whole and whole.legs.has_choices and bound_usd < _cutoff_usd(best):
            used = offered.among(whole.legs) | offered.among(best.proposal.legs)
            # The integer program is slow on many legs, and those of the relaxation mostly suffice.
            chosen = offered if len(offered) <= _MOST_INTEGER_LEGS else offered[used]
            try:
                whole = master.propose(chosen, integer=True, gap=_LEAST_GAIN)
            except LimitReachedError:
                break
        if whole is None or whole.bound_usd >= _cutoff_usd(best):
            break
        if whole.legs.among(best.proposal.legs).all():
            break
        routing = settle_powers(master, whole, _TOLERANCE)
        if routing.cost_usd < _cutoff_usd(best):
            best = routing
        if is_close(whole.bound_usd, routing.cost_usd, _TOLERANCE):
            break
    return best, bound_usd


def _cutoff_usd(best: Routing) -> float:
    if math.isinf(best.cost_usd):
        return math.inf
    return best.cost_usd - max(_LEAST_GAIN * abs(best.cost_usd), NEGLIGIBLE_USD)
