"""The best plan so far, and the heuristics that improve it."""

import math
from collections.abc import Iterator

import numpy as np

from scenarios.arrays import Bools, Floats
from solvers.backends.errors import SolverError
from solvers.decomposition.benders import raise_bound
from solvers.decomposition.exchange import Exchange
from solvers.decomposition.master import Master
from solvers.decomposition.pricing import Pricer
from solvers.decomposition.routing import ROUTE_TOLERANCE, Routing, find_route, prove_route
from solvers.dispatch.dispatcher import Dispatcher, dispatch_work
from solvers.network.configurations import grow, stores_last
from solvers.problem.fleet import Legs
from solvers.problem.restoration import Problem
from solvers.problem.schedule import Schedule
from solvers.problem.settings import OPEN_ENDED_NODE_FACTOR


class Incumbent:
    def __init__(self, problem: Problem, pricer: Pricer, *, routes_briefly: bool = False) -> None:
        self.problem, self.pricer, self._routes_briefly = problem, pricer, routes_briefly
        self.cost_usd = math.inf
        self.best: tuple[Schedule, Routing] | None = None
        self.unpriced: tuple[Schedule, Legs | None] | None = None
        """The first schedule that a solver gave up on, with any route that it had got to."""
        self._offered: set[tuple[object, ...]] = set()

    def offer(self, schedule: Schedule) -> None:
        """Route the trucks for a schedule, and keep it if it is the best so far."""
        if schedule.key in self._offered or not self.problem.is_possible(schedule):
            return
        self._offered.add(schedule.key)
        master, switching_usd = self._master(schedule)
        try:
            if self._may_beat(master, self.cost_usd - switching_usd):
                self._keep(
                    schedule, find_route(master, briefly=self._routes_briefly), switching_usd
                )
        except SolverError:  # one lost candidate must not end the search
            self.unpriced = self.unpriced or (schedule, master.last_route)

    def prove(self, schedule: Schedule, tolerance: float, cutoff_usd: float) -> float:
        """Route a schedule over all routes, keep it if it is best, and return a bound on it."""
        if not self.problem.is_possible(schedule):
            return math.inf
        master, switching_usd = self._master(schedule)
        if math.isinf(self.pricer.effort.work_limit):
            master.node_limit *= OPEN_ENDED_NODE_FACTOR
        routing, bound_usd = prove_route(master, tolerance, cutoff_usd - switching_usd)
        is_possible = self._keep(schedule, routing, switching_usd)
        return (
            bound_usd + switching_usd if is_possible or self.problem.legs.has_choices else math.inf
        )

    def borrow_from(self, other: Schedule, *, search: bool) -> None:
        """Take over another schedule's stages where they look better, after a search if asked."""
        before_usd, grid = self.cost_usd, self.problem.grid
        if self.best is not None and self.problem.is_staged:
            return
        if self.best is not None and not grid.is_practical:
            own = Schedule(other.starts, self.best[0].decisions)
            exchange = Exchange(self.problem, self.pricer, own.starts, self.best[1].proposal.supply)
            other = exchange.improve(other) if search else other
            if self.problem.is_possible(own):
                other = exchange.best_stages(own, other)
                if other is own:
                    return
        self.offer(other)
        if self.cost_usd < before_usd * (1 - ROUTE_TOLERANCE):
            self.improve()

    def improve(self) -> None:
        """Alternate between the stages' configurations and what is tied to the trucks and times."""
        problem, grid = self.problem, self.problem.grid
        while self.best is not None and not (self.pricer.effort.spent or problem.is_staged):
            before_usd, (schedule, routing) = self.cost_usd, self.best
            if not grid.is_practical:
                exchange = Exchange(problem, self.pricer, schedule.starts, routing.proposal.supply)
                self.offer(exchange.improve(schedule))
            for neighbours in (self._other_held_links, self._other_starts):
                for candidate in neighbours(self.best[0], self.best[1].proposal.supply):
                    if not self.pricer.effort.spent:
                        self.offer(candidate)
            if self.cost_usd >= before_usd * (1 - ROUTE_TOLERANCE):
                break

    def _master(self, schedule: Schedule) -> tuple[Master, float]:
        """The schedule's master program, and the switching cost that it leaves out."""
        master = Master(self.problem, self.pricer, self.problem.families(schedule))
        if self.best is not None:
            master.remember(self.best[1].proposal)
        return master, self.problem.schedule_switching_usd(schedule)

    def _may_beat(self, master: Master, cutoff_usd: float) -> bool:
        if math.isinf(cutoff_usd):
            return True
        relaxed = raise_bound(
            master, self.problem.legs, cutoff_usd, ROUTE_TOLERANCE, for_bound=True
        )
        return relaxed is not None and relaxed.bound_usd < cutoff_usd

    def _keep(self, schedule: Schedule, routing: Routing | None, switching_usd: float) -> bool:
        """Keep a plan if it is the best so far. False means that it cannot be dispatched."""
        if routing is None or routing.cost_usd + switching_usd >= self.cost_usd:
            return True
        cost_usd = routing.cost_usd
        if self.problem.grid.is_practical and not routing.is_balanced:
            cost_usd = self._dispatched_usd(schedule, routing.proposal.legs)
        if cost_usd + switching_usd < self.cost_usd:
            self.cost_usd = max(cost_usd, 0.0) + switching_usd  # rounding may pass 0
            self.best = schedule, routing
            self.pricer.effort.tell(f"Searching, with a best plan of about ${self.cost_usd:,.0f}")
        return math.isfinite(cost_usd)

    def _dispatched_usd(self, schedule: Schedule, route: Legs) -> float:
        """The exact cost, for which the penalty on what a DC link lacks is no fair measure."""
        problem = self.problem
        self.pricer.effort.work += dispatch_work(len(problem.grid.block), problem.horizon) / 4
        dispatcher = Dispatcher(
            problem.grid, problem.horizon, problem.families(schedule), route, False, is_rough=True
        )
        try:
            return dispatcher.run().cost_usd.total
        except SolverError:
            return math.inf

    def _other_held_links(self, schedule: Schedule, _: Floats) -> Iterator[Schedule]:
        """Have a truck hold up one more link, another link instead, or one fewer."""
        grid, reachable = self.problem.grid, self.problem.reachable
        for stage, span in enumerate(self.problem.horizon.spans(schedule.starts)):
            holding = schedule.decisions[stage][grid.holding]
            for link, only in enumerate(np.eye(len(grid.links), dtype=bool)):
                arrival = span.start + int(reachable[span, link].argmax())
                if not reachable[arrival, link] or (
                    stage == 0 and (arrival > 0 or self.problem.first_stage_idle)
                ):
                    continue
                for held in (holding ^ only, only):
                    decisions = self._regrown(schedule, stage, arrival, held)
                    if (decisions[grid.holding] != holding).any():
                        yield schedule.with_stage(stage, decisions).with_start(stage, arrival)

    def _regrown(self, schedule: Schedule, stage: int, start: int, held: Bools) -> Bools:
        grid, present = self.problem.grid, schedule.decisions[stage]
        family = self.problem.options(start)
        family.upper[grid.holding] = held
        return grow(grid, family, stores_last(grid, present.astype(float)), present[grid.closed])

    def _other_starts(self, schedule: Schedule, supply: Floats) -> Iterator[Schedule]:
        """Move each stage's start to where the cuts say that the change pays most."""
        horizon = self.problem.horizon
        points = horizon.points(supply)
        families, spans = self.problem.families(schedule), horizon.spans(schedule.starts)
        for stage in range(1, len(spans)):
            before, after = (
                horizon.probabilities @ self.pricer.lower_usd_per_h(families[span.start], points)
                for span in spans[stage - 1 : stage + 1]
            )
            waiting_usd = np.cumsum((before - after) * horizon.hours)
            options = [
                schedule.with_start(stage, start)
                for start in range(spans[stage - 1].start + 1, spans[stage].stop)
            ]
            timely = filter(self.problem.is_possible, options)
            yield min(timely, key=lambda each: waiting_usd[each.starts[stage] - 1])
