"""The master program: truck routes and powers against the cuts, under (17)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats
from solvers.backends.mixed_integer import solve_linear
from solvers.configurations import Family
from solvers.decomposition.pricing import Pricer
from solvers.fleet import Legs
from solvers.formulation.robust import add_worst_expectation, worst_probabilities
from solvers.formulation.trucks import Batteries, add_batteries, add_routes, docked_trucks
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.problem import Problem

_NODE_LIMIT = 200
_WHOLE = 1e-6
_COLUMNS_PER_WORK = 2.0
_INTEGER_WORK_FACTOR = 10


@dataclass(frozen=True)
class Rolling:
    """What the lower level adds: the first interval is acted on, and the forecast may be wrong."""

    readiness_usd_per_kwh_h: float
    """The worth of keeping a kWh in store for an hour."""


@dataclass(frozen=True)
class Proposal:
    bound_usd: float
    """Without switching. No route on the legs offered does better."""
    legs: Legs
    """Those that are taken, at least in part."""
    is_route: bool
    """False where a truck is split between legs."""
    shares: Floats
    """By case and interval."""
    supplies: Floats
    """In each case, by outlook, interval and link."""
    trucks_usd: Floats
    """The trucks' own cost under each outlook."""
    energy_after: Floats
    """Above each truck's minimum at the end of its first leg, under the first outlook."""

    @property
    def supply(self) -> Floats:
        """The mean over the cases."""
        return np.asarray(np.einsum("ct,cotl->otl", self.shares, self.supplies))


class Master:
    """For one family of configurations in each interval.

    A lone truck is docked at one link or at none, and each of these cases is priced apart. The
    relaxation then gains nothing from half a truck at each of two links. With more trucks there
    is a single case.
    """

    def __init__(
        self,
        problem: Problem,
        pricer: Pricer,
        families: Sequence[Family],
        rolling: Rolling | None = None,
    ) -> None:
        self.problem, self.pricer, self.families = problem, pricer, families
        self._rolling = rolling
        self.groups: dict[bytes, list[int]] = {}
        """The intervals that share each family."""
        for interval, family in enumerate(families):
            self.groups.setdefault(family.key, []).append(interval)
        links = len(problem.grid.links)
        self._lone = len(problem.grid.situation.trucks) == 1
        self._cases = np.eye(links + 1, links) if self._lone else np.ones((1, links))
        """The links that may get supply in each case."""
        self._idle = np.zeros((len(self._cases), *problem.horizon.levels.shape[:2], links))
        self._probes = [self._idle, *self._trial_supplies()]

    def remember(self, proposal: Proposal) -> None:
        """From now on, include the cuts that are highest at this proposal."""
        self._probes.append(proposal.supplies)

    def points(self, supplies: Floats) -> Floats:
        """By case, outlook and interval."""
        levels = self.problem.horizon.levels
        return np.concatenate(
            (np.broadcast_to(levels, (len(supplies), *levels.shape)), supplies), axis=-1
        )

    def believed_usd(self, shares: Floats, supplies: Floats) -> float:
        """What the cuts say that the grid costs."""
        points, lower = self.points(supplies), np.zeros(supplies.shape[:3])
        for intervals in self.groups.values():
            family = self.families[intervals[0]]
            lower[:, :, intervals] = self.pricer.lower_usd_per_h(family, points[:, :, intervals])
        return self.worst_usd(np.einsum("ct,cot->ot", shares, lower))

    def worst_usd(self, usd_per_h: Floats, trucks_usd: Floats | float = 0.0) -> float:
        horizon = self.problem.horizon
        costs = usd_per_h @ horizon.hours + trucks_usd
        if not np.isfinite(costs).all():
            return np.inf
        return float(worst_probabilities(horizon, costs) @ costs)

    def propose(self, legs: Legs, *, integer: bool = False, gap: float = 0.0) -> Proposal | None:
        """The best use of these legs. None means that no truck can be where one is needed."""
        grid, horizon, effort = self.problem.grid, self.problem.horizon, self.pricer.effort
        rooted = np.array([family.lower[grid.rooted] for family in self.families])
        if (rooted & ~legs.presence(*rooted.shape)).any():
            return None
        if len(legs) == 0:
            always, nothing = np.ones((1, len(horizon))), np.zeros(len(horizon.outlooks))
            bound_usd = self.believed_usd(always, self._idle)
            return Proposal(bound_usd, legs, True, always, self._idle, nothing, np.zeros(0))

        program = Program()
        taken = add_routes(program, grid, horizon, legs, rooted.ravel(), integer=integer)
        uses = [add_batteries(program, grid, horizon, legs, taken) for _ in horizon.outlooks]
        supply = Affine.join([use.supply for use in uses])
        shares = self._case_shares(docked_trucks(grid, horizon, legs, taken))
        trucks_usd = Affine.join([self._trucks_usd(program, legs, use, uses[0]) for use in uses])
        costs_usd = self._add_cuts(program, shares, supply) + trucks_usd
        objective = add_worst_expectation(program, horizon, costs_usd)
        found = solve_linear(program, objective, gap, _NODE_LIMIT, effort.seconds_left)
        effort.work += program.width / _COLUMNS_PER_WORK * (_INTEGER_WORK_FACTOR if integer else 1)
        if found is None:
            return None

        used = taken.value(found.values)
        is_route = integer or bool(np.abs(used - used.round()).max() < _WHOLE)
        first, trucks = legs.departs == 0, len(grid.situation.trucks)
        proposal = Proposal(
            found.bound,
            legs[used > (0.5 if is_route else _WHOLE)],
            is_route,
            *self._by_case(shares.value(found.values), supply.value(found.values)),
            trucks_usd.value(found.values),
            uses[0].energy_after[first].sum_by(legs.truck[first], trucks).value(found.values),
        )
        self.remember(proposal)
        return proposal

    def _case_shares(self, docked: Affine) -> Affine:
        """By case and then interval, from `docked` by interval and then link."""
        count, links = self._idle.shape[2:]
        if not self._lone:
            return Affine.of(np.ones(count))
        on_road = 1 - docked.sum_by(np.arange(count).repeat(links), count)
        return Affine.join([*(docked[link::links] for link in range(links)), on_road])

    def _by_case(self, shares: Floats, supply: Floats) -> tuple[Floats, Floats]:
        shares = shares.reshape(len(self._cases), -1).round(6)
        scale = np.divide(1, shares, out=np.zeros_like(shares), where=shares > 0)
        supplies = np.einsum(
            "ct,cl,otl->cotl", scale, self._cases, supply.reshape(self._idle.shape[1:])
        )
        return shares, supplies.round(9)

    def _trucks_usd(self, program: Program, legs: Legs, use: Batteries, first: Batteries) -> Affine:
        if self._rolling is None:
            return use.usd
        now = legs.departs[legs.docked] == 0
        program.equal((use.discharge - use.charge)[now], (first.discharge - first.charge)[now])
        edges_h = self.problem.horizon.edges_s / 3600
        kept_h = np.minimum(edges_h[legs.arrives], edges_h[-2]) - edges_h[legs.departs]
        kept_kwh_h = self.problem.grid.base_kva * (kept_h * use.energy_after).sum()
        return use.usd - self._rolling.readiness_usd_per_kwh_h * kept_kwh_h

    def _add_cuts(self, program: Program, shares: Affine, supply: Affine) -> Affine:
        """The grid's cost under each outlook. Only cuts that are highest at some probe go in."""
        horizon, (cases, outlooks, count, links) = self.problem.horizon, self._idle.shape
        possible = (shares.varies | (shares.weights.sum(axis=1) > 0)).reshape(cases, 1, count)
        case, outlook, interval = np.nonzero(possible.repeat(outlooks, axis=1))
        usd = program.variables(len(case))
        points = np.stack(
            [self.points(probe)[case, outlook, interval] for probe in self._probes], 1
        )
        for intervals in self.groups.values():
            cuts, own = (
                self.pricer.cuts(self.families[intervals[0]]),
                np.flatnonzero(np.isin(interval, intervals)),
            )
            highest = (cuts[:, 0] + points[own] @ cuts[:, 1:].T).argmax(axis=-1)
            row, cut = np.divmod(np.unique(own[:, None] * len(cuts) + highest), len(cuts))
            intercept, by_level, by_link = np.split(cuts[cut], [1, cuts.shape[1] - links], axis=1)
            at_rest = intercept[:, 0] + (
                by_level * horizon.levels[outlook[row], interval[row]]
            ).sum(axis=1)
            height = at_rest * shares[case[row] * count + interval[row]]
            for link, slope in enumerate((by_link * self._cases[case[row]]).T):
                height += slope * supply[(outlook[row] * count + interval[row]) * links + link]
            program.at_most(horizon.hours[interval[row]] * height, usd[row])
        return usd.sum_by(outlook, outlooks)

    def _trial_supplies(self) -> list[Floats]:
        grid = self.problem.grid
        ratings_kw = [state.truck.power_kw for state in grid.situation.trucks]
        most = max(ratings_kw, default=0.0) / grid.base_kva
        directions = [self._cases[:, None, None]] if self._lone else np.eye(len(grid.links))
        return [
            self._idle + share * most * direction
            for direction in directions
            for share in (-1.0, -0.3, 0.3, 1.0)
        ]
