"""Turn chosen stages and routes into a `Plan`, with their dispatch and cost."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from solvers.backends.effort import Effort
from solvers.dispatch.dispatcher import Dispatch, Dispatcher
from solvers.network.configurations import Family
from solvers.network.virtual_switches import switches_and_loads, with_load_switches
from solvers.plan import Plan, Stage, Stay
from solvers.problem.fleet import Legs
from solvers.problem.restoration import Problem
from solvers.problem.schedule import Answer, Schedule
from solvers.problem.settings import PlanSettings

_ROUNDING = 1e-4


def priced_plan(
    problem: Problem,
    answer: Answer,
    families: Sequence[Family],
    settings: PlanSettings,
    effort: Effort,
) -> Plan:
    """Dispatch and price an answer, with the configuration and surge of each interval."""
    grid, stages = problem.grid, _stages(problem, answer.schedule)
    opened = [with_load_switches(each.open_switches, each.loads_off) for each in stages]
    operations = sum(len(a ^ b) for a, b in pairwise((grid.situation.open_switches, *opened)))
    dispatch = Dispatcher(
        grid, problem.horizon, families, answer.route, settings.repair, effort=effort
    ).run(operations * grid.case.costs.switch_operation)
    unserved_usd = dispatch.cost_usd.unserved + problem.waiting_usd(answer.schedule)
    cost_usd = replace(dispatch.cost_usd, unserved=unserved_usd)
    bound_usd = answer.lower_bound_usd - grid.needless_usd
    return Plan(
        stages=stages,
        routes=_routes(problem, answer.route),
        points=dispatch.points,
        cost_usd=cost_usd,
        lower_bound_usd=checked_bound_usd(problem, bound_usd, cost_usd.total),
        seconds=effort.seconds,
        solver=settings.solver,
        repair_cost_usd=float(dispatch.tightening_usd),
        repaired_points=dispatch.tightened_points,
        jobs=grid.situation.jobs,
        notes=(*answer.notes, *_notes(dispatch)),
    )


def _notes(dispatch: Dispatch) -> Iterator[str]:
    if dispatch.inexact_points:
        yield f"The cone relaxation is not exact at {dispatch.inexact_points} operating points."
    if dispatch.has_idle_devices:
        yield "The cone model gave no set-points, so SOPs and stores only supply their own islands."


def checked_bound_usd(problem: Problem, bound_usd: float, cost_usd: float) -> float:
    """The bound, which rounding may have put a little above the cost. Any more is a fault."""
    blackout_usd = problem.transitions.block_usd_per_h.sum() * problem.horizon.hours.sum()
    if bound_usd > cost_usd * (1 + _ROUNDING) + _ROUNDING**1.5 * blackout_usd + 0.01:
        message = f"The lower bound of ${bound_usd:,.2f} lies above the plan's ${cost_usd:,.2f}."
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        return 0.0
    return min(max(bound_usd, 0.0), cost_usd)


def _stages(problem: Problem, schedule: Schedule) -> tuple[Stage, ...]:
    """The stages of a schedule. Successive ones with the same configuration become one."""
    grid, edges_s = problem.grid, problem.horizon.edges_s.tolist()
    stages, before, start = [], switches_and_loads(grid.situation.open_switches)[0], 0
    spans = zip(schedule.decisions, problem.horizon.spans(schedule.starts), strict=True)
    for _, same in groupby((each for each, span in spans for _ in span), key=np.ndarray.tobytes):
        run = list(same)
        decisions = run[0]
        opened, loads_off = switches_and_loads(grid.open_switches(decisions[grid.closed]))
        forming = frozenset(
            grid.terminals.names[t] for t in np.flatnonzero(decisions[grid.forming])
        )
        opens, closes = tuple(sorted(opened - before)), tuple(sorted(before - opened))
        holds = decisions[grid.holding] & ~grid.needs_store
        held = frozenset(grid.links[link].name for link in np.flatnonzero(holds))
        span_s = edges_s[start], edges_s[start + len(run)]
        stages.append(Stage(*span_s, opened, forming, opens, closes, held, loads_off))
        before, start = opened, start + len(run)
    return tuple(stages)


def _routes(problem: Problem, route: Legs) -> dict[str, tuple[Stay, ...]]:
    grid, edges_s = problem.grid, problem.horizon.edges_s.tolist()
    routes = {}
    for truck, state in enumerate(grid.situation.stores[: grid.stores.truck_count]):
        own, stays = route[route.store == truck], []
        for link, legs in groupby(
            range(len(own)), key=lambda leg: own.target[leg] if own.docked[leg] else None
        ):
            if link is not None:
                run = list(legs)
                stays.append(
                    Stay(
                        grid.links[link].name,
                        edges_s[own.departs[run[0]]],
                        edges_s[own.arrives[run[-1]]],
                    )
                )
        routes[state.store.name] = tuple(stays)
    return routes
