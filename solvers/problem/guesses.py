"""First guesses at when stages start and at what the stores do, from which the searches begin."""

from collections.abc import Sequence

import numpy as np

from scenarios.arrays import Floats
from solvers.network.configurations import surely_live
from solvers.problem.fleet import ON_ROAD, Legs
from solvers.problem.restoration import Problem
from solvers.problem.schedule import Schedule


def first_starts(problem: Problem, arrivals: Sequence[int] | None = None) -> tuple[int, ...]:
    """A first guess at the intervals in which stages start.

    They start when jobs end, and when slow switches become available, the slowest having first
    claim. Any that are left start at the `arrivals`, by default when a truck could first dock.
    """
    arrivals = problem.arrival_starts if arrivals is None else arrivals
    natural = reversed(problem.natural_starts[1:])
    wanted = list(dict.fromkeys([*problem.job_starts[1:], *natural, *arrivals]))
    return (0, *sorted(wanted[: problem.stages - 1]))


def with_spare_stages(problem: Problem, schedule: Schedule) -> Schedule:
    """Halve the longest stage until all the stages allowed are there for the search to use."""
    while len(schedule.starts) < problem.stages:
        spans = problem.horizon.spans(schedule.starts)
        stage = int(np.argmax([len(span) for span in spans]))
        middle = spans[stage][len(spans[stage]) // 2]
        decisions = (*schedule.decisions[: stage + 1], *schedule.decisions[stage:])
        schedule = Schedule(tuple(sorted((*schedule.starts, middle))), decisions)
    return schedule


def first_route(problem: Problem) -> Legs:
    """A guess at where each truck goes, to stay there.

    Docked trucks stay. The others, the fullest first, make for the nearest free dock, and rather
    for one with a dark terminal.
    """
    grid, legs = problem.grid, problem.legs
    unfed = ~surely_live(grid, problem.options(0).fixed(grid.closed, grid.switches.closed))
    needed = np.isin(legs.target, grid.terminals.link[unfed[grid.terminals.block]])
    stored_kwh = np.array([state.usable_kwh for state in grid.situation.stores])
    moves = np.flatnonzero((legs.departs == 0) & legs.moves & (legs.origin == ON_ROAD))
    order = np.lexsort((-stored_kwh[legs.store], legs.driving_h, ~needed))
    return legs.setting_off(grid, order[np.isin(order, moves)])


def first_stays(problem: Problem, starts: tuple[int, ...]) -> Legs:
    """Where each truck is docked on that route, for the first whole stage in which it can be."""
    route = first_route(problem)
    stays = route[route.docked]
    stage = np.searchsorted(starts, stays.departs, side="right") - 1
    first_stage = np.full(len(problem.grid.situation.stores), len(starts))
    begins = np.isin(stays.departs, starts)
    np.minimum.at(first_stage, stays.store[begins], stage[begins])
    return stays[stage == first_stage[stays.store]]


def first_supply(problem: Problem, stays: Legs) -> Floats:
    """A first guess at the supply: each store spends its energy evenly over its first stay."""
    grid, horizon = problem.grid, problem.horizon
    supply = np.zeros((len(horizon.outlooks), len(horizon), len(grid.links)))
    for truck in np.unique(stays.store):
        own, state = stays[stays.store == truck], grid.situation.stores[truck]
        even_kw = state.usable_kwh / horizon.hours[own.departs].sum()
        supply[:, own.departs, own.target] += min(even_kw, state.store.power_kw) / grid.base_kva
    return supply
