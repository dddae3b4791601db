"""The decomposition from start to end: a good plan first, then as much proof as is wanted."""

import math

from solvers.decomposition.branching import Tree
from solvers.decomposition.dive import (
    dive,
    first_starts,
    first_supply,
    least_switching,
    with_spare_stages,
)
from solvers.decomposition.exchange import Exchange
from solvers.decomposition.incumbent import Incumbent
from solvers.decomposition.pricing import Pricer
from solvers.effort import Effort
from solvers.errors import NO_PLAN, SolverError
from solvers.problem import Answer, Problem, Schedule
from solvers.settings import PlanSettings

PLAN_PROOF_WORK = 70_000.0
CONTROL_PROOF_WORK = 12_000.0
"""A controller has no use for the bound, only for the better plans that branching may find."""

_DEFAULT_GAP = 0.01
_SMALLEST_GAP = 1e-5
_SMALL_NETWORK_BUSES = 60
"""Heuristics may work in proportion to the buses, but never less than for this many."""
_EXCHANGE_SOLVES = 150
_IMPROVEMENT_SOLVES = 100


def search(problem: Problem, settings: PlanSettings, effort: Effort, proof_work: float) -> Answer:
    """`proof_work` bounds the branching unless the settings give a gap or a time limit."""
    pricer = Pricer(problem.grid, problem.horizon.levels, effort, settings.gap)
    incumbent = Incumbent(problem, pricer)
    incumbent.offer(first_schedule(problem, pricer))
    if incumbent.best is None:
        incumbent.offer(problem.idle_schedule())
    open_ended = settings.gap is not None or settings.time_limit_s is not None
    effort.allow(math.inf if open_ended else _work(problem, _IMPROVEMENT_SOLVES))
    incumbent.improve()

    tree = Tree(incumbent, max(settings.gap or 0.0, _SMALLEST_GAP) if open_ended else _DEFAULT_GAP)
    effort.allow(math.inf if open_ended else proof_work)
    while not tree.finished and not effort.spent:
        tree.step()
    if incumbent.best is None:
        raise SolverError(NO_PLAN)
    schedule, routing = incumbent.best
    return Answer(schedule, routing.proposal.legs, tree.lower_bound_usd)


def first_schedule(problem: Problem, pricer: Pricer) -> Schedule:
    """Exchanges from two starts, which often end at different local optima.

    What the trucks will do is only guessed.
    """
    starts = first_starts(problem)
    supply = first_supply(problem, starts)
    exchange, improved = Exchange(problem, pricer, starts, supply), []
    for schedule in (
        dive(problem, starts, supply, pricer.effort),
        least_switching(problem, starts),
    ):
        pricer.effort.allow(_work(problem, _EXCHANGE_SOLVES))
        improved.append(exchange.improve(schedule))
    better, other = sorted(improved, key=exchange.cost_usd)
    return with_spare_stages(problem, exchange.best_stages(better, other))


def _work(problem: Problem, solves: int) -> float:
    return solves * max(len(problem.grid.region), _SMALL_NETWORK_BUSES)
