"""The decomposition from start to end: a good plan first, then as much proof as is wanted."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from solvers.backends.effort import Effort
from solvers.backends.errors import LimitReachedError, SolverError
from solvers.decomposition.branching import BranchAndBound
from solvers.decomposition.caution import with_stored_energy_priced, without_marginal_switching
from solvers.decomposition.dive import dive, least_switching
from solvers.decomposition.exchange import Exchange
from solvers.decomposition.incumbent import Incumbent
from solvers.decomposition.pricing import Pricer
from solvers.problem.guesses import first_starts, first_stays, first_supply, with_spare_stages
from solvers.problem.restoration import Problem
from solvers.problem.schedule import NO_PLAN, Answer, Schedule
from solvers.problem.settings import PlanSettings
from solvers.staging.stager import (
    STAGE_WORK,
    best_stages,
    schedule_of,
    searched_longer,
    staged_schedules,
    total_usd,
)

PLAN_PROOF_WORK = 70_000.0
CONTROL_PROOF_WORK = 12_000.0
"""The work for branching. A controller needs no bound, only the better plans that it may find."""

DEFAULT_GAP = 0.01
_LEAST_NODE_WORK = 40.0
"""A node whose prices are all known solves nothing, and there can be millions of those."""
_WIDE_GAP = 0.03
_SMALLEST_GAP = 1e-5
_SIZED_BUSES = 60, 140
"""The fewest and the most buses by which the work of the exchanges is sized."""
_EXCHANGE_SOLVES = 150
_IMPROVEMENT_WORK = 7_000.0
_LEAST_LOSS_USD = 20.0
"""In switch operations: with losses that cost less, no exchange for their sake will pay."""
_SHARE_OF_TIME_BEFORE_ROUTING, _SHARE_OF_TIME_FOR_LONG_SEARCH = 0.7, 0.25
_SHARES_OF_ENERGY = 0.75, 0.4, 0.0
_UNPRICED = "The search stopped before it had compared any whole plans, so this is its first guess."
_GAVE_UP = "A solver failed or came to its limit in part of the search, so the gap was not closed."


def search(
    problem: Problem,
    settings: PlanSettings,
    effort: Effort,
    proof_work: float,
    *,
    cautious: bool = False,
    candidates: Sequence[Schedule] = (),
    is_sketch: bool = False,
    other_bound: Callable[[Schedule, float], float] | None = None,
) -> Answer:
    """The best plan that can be found, and a bound on all plans.

    `proof_work` bounds the branching, which also ends at the settings' gap. A `cautious` plan
    spares batteries, and slow switching that gains little. `candidates` replace the first search.
    Where branching is slow, `other_bound` is asked, given the best plan and its cost.
    """
    problem, added_usd = with_stored_energy_priced(problem) if cautious else (problem, 0.0)
    pricer = Pricer(problem.grid, problem.horizon.levels, effort, settings.gap)
    effort.tell("Searching for a first plan")
    first, *others = candidates or first_schedules(problem, pricer, settings.open_ended)
    # Routing takes seconds on a large grid, so it is done once and briefly unless time is given.
    is_brief = is_sketch and problem.grid.stores.truck_count > 0 and not settings.open_ended
    incumbent = Incumbent(problem, pricer, routes_briefly=is_brief)
    others = [] if is_brief and not problem.grid.case.has_block_loads else others
    effort.allow(math.inf)
    for schedule in (first, *others):
        if incumbent.best is None or not effort.out_of_time:
            incumbent.offer(schedule)
    fallbacks = _fallbacks(problem, effort)
    while (
        incumbent.best is None and incumbent.unpriced is None and (spare := next(fallbacks, None))
    ):
        incumbent.offer(spare)
    effort.allow(_IMPROVEMENT_WORK * (5 if settings.open_ended else not is_sketch))
    with suppress(LimitReachedError):
        incumbent.improve()

    gap = max(settings.gap or 0.0, _SMALLEST_GAP) if settings.open_ended else DEFAULT_GAP
    tree, bound_usd = BranchAndBound(incumbent, gap), 0.0
    _branch(tree, effort, min(proof_work, PLAN_PROOF_WORK))
    if (
        other_bound
        and incumbent.best
        and tree.lower_bound_usd < (1 - max(gap, _WIDE_GAP)) * incumbent.cost_usd
    ):
        bound_usd = other_bound(incumbent.best[0], incumbent.cost_usd)
    if math.isinf(proof_work) and bound_usd < (1 - gap) * incumbent.cost_usd:
        _branch(tree, effort, proof_work)
    bound_usd = max(bound_usd, tree.lower_bound_usd) - added_usd
    if incumbent.best is not None:
        schedule, routing = incumbent.best
        notes = (_GAVE_UP,) if tree.gave_up and not effort.spent else ()
        if cautious and not problem.grid.is_practical:
            effort.allow(_IMPROVEMENT_WORK)
            with suppress(SolverError):
                schedule, routing = without_marginal_switching(problem, pricer, schedule, routing)
        return Answer(schedule, routing.proposal.legs, bound_usd, notes)
    if math.isinf(tree.lower_bound_usd):
        raise SolverError(NO_PLAN)
    schedule, route = incumbent.unpriced or (first, None)
    if route is None:
        route = problem.legs.staying_put()
        schedule = first.held_up_at(problem.grid, route.presence(*problem.reachable.shape)[0])
    return Answer(schedule, route, bound_usd, (_UNPRICED,))


def _fallbacks(problem: Problem, effort: Effort) -> Iterator[Schedule]:
    """Schedules that count on ever less stored energy, and last the one that switches nothing.

    Stages are chosen for the expected load, but block loads must be carried under every outlook.
    """
    grid, stores = problem.grid, problem.grid.stores
    if grid.case.has_block_loads and not stores.is_ample.all():
        for share in _SHARES_OF_ENERGY:
            energy = np.where(stores.is_ample, 1.0, share) * stores.initial
            sparing = problem.with_stores(replace(stores, initial=energy))
            yield from staged_schedules(sparing, effort, work=STAGE_WORK / 4)
    yield problem.idle_schedule()


def _branch(tree: BranchAndBound, effort: Effort, work: float) -> None:
    effort.allow(work)
    while not tree.finished and not effort.spent:
        least_work = effort.work + _LEAST_NODE_WORK
        tree.step()
        effort.work = max(effort.work, least_work)


def first_schedules(problem: Problem, pricer: Pricer, open_ended: bool = False) -> list[Schedule]:
    """Good schedules, the likeliest first."""
    grid = problem.grid
    pricer.effort.allow(math.inf, _SHARE_OF_TIME_BEFORE_ROUTING)
    found = best_stages(problem, pricer.effort)
    if open_ended and found and any(stage.choice.is_short for stage in found[0]):
        pricer.effort.allow(math.inf, _SHARE_OF_TIME_FOR_LONG_SEARCH)
        found = searched_longer(problem, pricer.effort, found)
    if not found:  # out of time, but trimming makes any radial configuration hold
        return [
            problem.idle_schedule()
            if problem.is_staged
            else least_switching(problem, problem.earliest_starts)
        ]
    schedules = [schedule_of(problem, stages) for stages in found]
    if grid.is_practical or all(stage.choice.is_short for stage in found[0]):
        return schedules
    # Where all load can be served, the losses are what is left to gain, on any feeder.
    least_usd = _LEAST_LOSS_USD * grid.case.costs.switch_operation
    calm_usd = total_usd([stage for stage in found[0] if not stage.choice.is_short])
    if calm_usd < max(least_usd, DEFAULT_GAP * total_usd(found[0])):
        return schedules
    return [*schedules, _exchanged_schedule(problem, pricer)]


def _exchanged_schedule(problem: Problem, pricer: Pricer) -> Schedule:
    """A good schedule, by exchanges from two starts, which often end at different local optima.

    What the trucks will do is only guessed.
    """
    starts = first_starts(problem)
    stays = first_stays(problem, starts)
    supply = first_supply(problem, stays)
    exchange, improved = Exchange(problem, pricer, starts, supply), []
    for schedule in (
        dive(problem, starts, stays, supply, pricer.effort),
        least_switching(problem, starts),
    ):
        share_of_time = _SHARE_OF_TIME_BEFORE_ROUTING if problem.legs.has_choices else 1.0
        buses = np.clip(len(problem.grid.block), *_SIZED_BUSES)
        pricer.effort.allow(_EXCHANGE_SOLVES * buses, share_of_time)
        found = exchange.improve(schedule)
        improved.append(found if problem.is_possible(found) else least_switching(problem, starts))
    best = improved[0]
    with suppress(LimitReachedError):
        best, other = sorted(improved, key=exchange.cost_usd)
        best = exchange.best_stages(best, other)
    return with_spare_stages(problem, best)
