"""Prices on two risks that no outlook shows: slow switching, and living on stored energy.

A manual operation ties the operator's hands. If a repair calls for undoing it, the load that is
still short waits for a crew. And energy that a battery has spent is missing after the next fault.
"""

from copy import copy
from dataclasses import replace

from solvers.decomposition.exchange import Exchange
from solvers.decomposition.master import Master
from solvers.decomposition.pricing import Pricer
from solvers.decomposition.routing import Routing, settle_route
from solvers.network.configurations import Family
from solvers.problem.restoration import Problem
from solvers.problem.schedule import Schedule

_CHANCE_OF_HOLDING_UP_A_REPAIR = 0.05
"""The chance that a slow operation makes the final shortage last one operating time more."""
_WORTH_OF_A_RESERVE = 0.01
"""The chance that a kWh left in a battery saves one from going unserved."""


def with_stored_energy_priced(problem: Problem) -> tuple[Problem, float]:
    """The problem with a price on what batteries give, and the most that this can add to a plan."""
    grid, stores = problem.grid, problem.grid.stores
    usd_per_h = (
        _WORTH_OF_A_RESERVE * grid.case.costs.unserved_per_kwh * grid.base_kva * stores.can_charge
    )
    wary = problem.with_stores(replace(stores, fuel_usd_per_h=stores.fuel_usd_per_h + usd_per_h))
    return wary, float(usd_per_h @ stores.rating * problem.horizon.hours.sum())


def without_marginal_switching(
    problem: Problem, pricer: Pricer, schedule: Schedule, routing: Routing
) -> tuple[Schedule, Routing]:
    """The plan with the risk of slow operations priced in. No block gets a weaker source."""
    if not any(changed.any() for changed in problem.changes(schedule)):
        return schedule, routing
    horizon, supply = problem.horizon, routing.proposal.supply
    last = Family.only(schedule.decisions[-1])
    final_usd_per_h = pricer.lower_usd_per_h(last, horizon.points(supply)[:, -1])
    wary = _with_risks_priced(problem, float(horizon.probabilities @ final_usd_per_h))
    exchange = Exchange(wary, pricer, schedule.starts, supply, may_weaken=False)
    other = exchange.improve(schedule)
    if other is schedule:
        return schedule, routing
    master = Master(problem, pricer, problem.families(other))
    master.remember(routing.proposal)
    saved_usd = wary.schedule_switching_usd(schedule) - wary.schedule_switching_usd(other)
    rerouted = settle_route(master, routing.proposal.legs)
    if rerouted is None or rerouted.cost_usd >= routing.cost_usd + saved_usd:
        return schedule, routing
    return other, rerouted


def _with_risks_priced(problem: Problem, final_usd_per_h: float) -> Problem:
    grid, switches = problem.grid, problem.grid.switches
    risk_usd_per_h = _CHANCE_OF_HOLDING_UP_A_REPAIR * final_usd_per_h
    operating_h = problem.operating_s / 3600 * [bool(each) for each in switches.operated]
    wary = copy(problem)
    wary.grid = copy(grid)
    wary.grid.switches = replace(
        switches, operation_usd=switches.operation_usd + risk_usd_per_h * operating_h
    )
    return wary
