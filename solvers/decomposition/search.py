"""The decomposition from start to end: a good plan first, then as much proof as is wanted."""

import math

from solvers.decomposition.branching import Tree
from solvers.decomposition.dive import dive, first_starts, first_supply
from solvers.decomposition.exchange import Exchange
from solvers.decomposition.incumbent import Incumbent
from solvers.decomposition.pricing import Pricer
from solvers.effort import Effort
from solvers.errors import NO_PLAN, SolverError
from solvers.problem import Answer, Problem, Schedule
from solvers.settings import PlanSettings

_DEFAULT_GAP = 0.005
_SMALLEST_GAP = 1e-5
_SMALL_NETWORK_BUSES = 60
"""Work is allowed in proportion to the buses, but never less than for a network of this size."""
_EXCHANGE_SOLVES = 150
_IMPROVEMENT_SOLVES = 150
_PROOF_SOLVES = 100


def search(
    problem: Problem, settings: PlanSettings, effort: Effort, *, prove: bool = True
) -> Answer:
    open_ended = settings.gap is not None or settings.time_limit_s is not None
    gap = max(settings.gap or 0.0, _SMALLEST_GAP) if open_ended else _DEFAULT_GAP
    pricer = Pricer(problem.grid, problem.horizon.levels, effort)
    tolerance = gap / 2 if settings.gap is not None else _DEFAULT_GAP / 2
    incumbent = Incumbent(problem, pricer, tolerance, rounds=3 if settings.gap is None else 30)

    incumbent.offer(first_schedule(problem, pricer))
    effort.allow(_work(problem, _IMPROVEMENT_SOLVES))
    incumbent.improve()

    tree = Tree(incumbent, gap)
    effort.allow(math.inf if open_ended else _work(problem, _PROOF_SOLVES) * prove)
    while not tree.finished and not effort.spent:
        tree.step()
    if incumbent.best is None:
        raise SolverError(NO_PLAN)
    schedule, routing = incumbent.best
    return Answer(schedule, routing.proposal.legs, tree.lower_bound_usd)


def first_schedule(problem: Problem, pricer: Pricer) -> Schedule:
    """Round the relaxation and improve it by exchanges, on a guess of what the trucks do."""
    starts = first_starts(problem)
    supply = first_supply(problem, starts)
    rounded = dive(problem, starts, supply, pricer.effort)
    pricer.effort.allow(_work(problem, _EXCHANGE_SOLVES))
    return Exchange(problem, pricer, starts, supply).improve(rounded)


def _work(problem: Problem, solves: int) -> float:
    return solves * max(len(problem.grid.region), _SMALL_NETWORK_BUSES)
