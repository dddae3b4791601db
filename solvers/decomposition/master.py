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
from solvers.formulation.trucks import Batteries, add_batteries, add_routes
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.problem import Problem

_NODE_LIMIT = 200
_WHOLE = 1e-6
_ROWS_PER_WORK = 5.0


@dataclass(frozen=True)
class Rolling:
    """What the lower level adds: the first interval is acted on, and the forecast may be wrong."""

    readiness_usd_per_kwh_h: float
    """The worth of keeping a kWh in store for an hour."""


@dataclass(frozen=True)
class Proposal:
    bound_usd: float
    """Without switching. No route does better."""
    legs: Legs
    """Those that are taken, at least in part."""
    is_route: bool
    """False where a truck is split between legs."""
    supply: Floats
    """By outlook, interval and link."""
    trucks_usd: Floats
    """The trucks' own cost under each outlook."""
    energy_after: Floats
    """Above each truck's minimum at the end of its first leg, under the first outlook."""


class Master:
    """For one family of configurations in each interval."""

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
        self.idle = np.zeros((*problem.horizon.levels.shape[:2], len(problem.grid.links)))
        self._probes = [self.idle, *self._one_link_supplies()]

    def remember(self, supply: Floats) -> None:
        """From now on, include the cuts that are highest at this supply."""
        self._probes.append(supply)

    def points(self, supply: Floats) -> Floats:
        return np.concatenate((self.problem.horizon.levels, supply), axis=-1)

    def lower_usd_per_h(self, supply: Floats) -> Floats:
        """What the cuts say of each outlook and interval."""
        points, lower = self.points(supply), np.zeros(supply.shape[:2])
        for intervals in self.groups.values():
            family = self.families[intervals[0]]
            lower[:, intervals] = self.pricer.lower_usd_per_h(family, points[:, intervals])
        return lower

    def worst_usd(self, usd_per_h: Floats, trucks_usd: Floats) -> float:
        horizon = self.problem.horizon
        costs = usd_per_h @ horizon.hours + trucks_usd
        if not np.isfinite(costs).all():
            return np.inf
        return float(worst_probabilities(horizon, costs) @ costs)

    def propose(self, legs: Legs, *, integer: bool = False, gap: float = 0.0) -> Proposal | None:
        """The best use of these legs. None means that no truck can be where one is needed."""
        grid, horizon = self.problem.grid, self.problem.horizon
        rooted = np.array([family.lower[grid.rooted] for family in self.families])
        if (rooted & ~legs.presence(*rooted.shape)).any():
            return None
        if len(legs) == 0:
            nothing = np.zeros(len(horizon.outlooks))
            bound_usd = self.worst_usd(self.lower_usd_per_h(self.idle), nothing)
            return Proposal(bound_usd, legs, True, self.idle, nothing, np.zeros(0))

        program = Program()
        taken = add_routes(program, grid, horizon, legs, rooted.ravel(), integer=integer)
        uses = [add_batteries(program, grid, horizon, legs, taken) for _ in horizon.outlooks]
        supply = Affine.join([use.supply for use in uses])
        trucks_usd = Affine.join([self._trucks_usd(program, legs, use, uses[0]) for use in uses])
        costs = self._add_cuts(program, supply) + trucks_usd
        objective = add_worst_expectation(program, horizon, costs)
        found = solve_linear(
            program, objective, gap=gap, node_limit=_NODE_LIMIT if integer else None
        )
        self.pricer.effort.work += program.width / _ROWS_PER_WORK * (10 if integer else 1)
        if found is None:
            return None

        shares = taken.value(found.values)
        whole = np.abs(shares - shares.round()).max() < _WHOLE or integer
        first = legs.departs == 0
        energy_after = (
            uses[0].energy_after[first].sum_by(legs.truck[first], len(grid.situation.trucks))
        )
        proposal = Proposal(
            found.bound,
            legs[shares > (0.5 if whole else _WHOLE)],
            bool(whole),
            supply.value(found.values).reshape(self.idle.shape).round(9),
            trucks_usd.value(found.values),
            energy_after.value(found.values),
        )
        self.remember(proposal.supply)
        return proposal

    def _trucks_usd(self, program: Program, legs: Legs, use: Batteries, first: Batteries) -> Affine:
        if self._rolling is None:
            return use.usd
        now = legs.departs[legs.docked] == 0
        program.equal((use.discharge - use.charge)[now], (first.discharge - first.charge)[now])
        edges_h = self.problem.horizon.edges_s / 3600
        kept_h = np.minimum(edges_h[legs.arrives], edges_h[-2]) - edges_h[legs.departs]
        kept_kwh_h = self.problem.grid.base_kva * (kept_h * use.energy_after).sum()
        return use.usd - self._rolling.readiness_usd_per_kwh_h * kept_kwh_h

    def _add_cuts(self, program: Program, supply: Affine) -> Affine:
        """The grid's cost under each outlook. Only cuts that are highest at some probe go in."""
        horizon = self.problem.horizon
        outlooks, count, links = self.idle.shape
        usd = program.variables(outlooks * count)
        points = np.stack([self.points(probe) for probe in self._probes], axis=2)
        for intervals in self.groups.values():
            cuts = self.pricer.cuts(self.families[intervals[0]])
            highest = (cuts[:, 0] + points[:, intervals] @ cuts[:, 1:].T).argmax(axis=-1)
            blocks = count * np.arange(outlooks)[:, None] + intervals
            block, cut = np.divmod(np.unique(blocks[..., None] * len(cuts) + highest), len(cuts))
            levels = horizon.levels.reshape(outlooks * count, -1)[block]
            slopes = cuts[cut, cuts.shape[1] - links :]
            height = Affine.of(cuts[cut, 0] + (cuts[cut, 1 : -links or None] * levels).sum(axis=1))
            for link in range(links):
                height += slopes[:, link] * supply[block * links + link]
            program.at_most(horizon.hours[block % count] * height, usd[block])
        return usd.sum_by(np.arange(outlooks).repeat(count), outlooks)

    def _one_link_supplies(self) -> list[Floats]:
        grid = self.problem.grid
        ratings_kw = [state.truck.power_kw for state in grid.situation.trucks]
        most = max(ratings_kw, default=0.0) / grid.base_kva
        return [
            self.idle + share * most * np.eye(len(grid.links))[link]
            for link in np.flatnonzero(self.problem.reachable.any(axis=0))
            for share in (-1.0, -0.3, 0.3, 1.0)
        ]
