"""The master program: truck routes and powers against the cuts, under (17)."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Bools, Floats
from solvers.backends.cone import HURRIED, PRECISE, ConeProgram
from solvers.backends.errors import SolverError
from solvers.backends.mixed_integer import solve_linear
from solvers.decomposition.cut_model import Cases, add_cuts, trial_supplies
from solvers.decomposition.pricing import Pricer
from solvers.formulation.robust import add_worst_expectation, worst_probabilities
from solvers.formulation.trucks import StoreUse, add_routes, add_store_use
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program, ProgramSolution, SearchLimits
from solvers.network.configurations import Family
from solvers.problem.fleet import Legs
from solvers.problem.restoration import Problem

_NODE_LIMIT = 200
_MOST_SIMPLEX_COLUMNS = 2000
_UNUSED = 1e-4
_COLUMNS_PER_WORK = 2.0
_INTEGER_WORK_FACTOR = 5


@dataclass(frozen=True)
class Proposal:
    """A solution of the master program."""

    bound_usd: float
    """A bound on the cost, without switching, of every route on the legs offered."""
    legs: Legs
    """The legs that are taken, at least in part."""
    taken: Floats
    """The share of each of them that is taken."""
    docked: Bools
    """Where trucks are or may be, by case, interval and link."""
    shares: Floats
    """The share of each case in each interval. `cut_model` explains the cases."""
    supplies: Floats
    """The supply by case, outlook, interval and link."""
    stores_usd: Floats
    """The stores' own cost under each outlook."""
    energy_after: Floats
    """The usable energy under the first outlook, by store and the interval that a leg ends."""

    @property
    def supply(self) -> Floats:
        """The supply by outlook, interval and link, as the mean over the cases."""
        return np.asarray(np.einsum("ct,cotl->otl", self.shares, self.supplies))


class Master:
    """Chooses routes and store powers, given a family of configurations for each interval."""

    def __init__(self, problem: Problem, pricer: Pricer, families: Sequence[Family]) -> None:
        self.problem, self.pricer, self._families = problem, pricer, families
        self.needs_truck = np.array([family.lower[problem.grid.holding] for family in families])
        """Where a truck must be docked, by interval and link."""
        self.node_limit, self.strong_branching = _NODE_LIMIT, True
        self.last_route: Legs | None = None
        """The route of the latest proposal in which no truck is split between legs."""
        self._unit_usd = problem.grid.dearest_usd_per_h / 100
        self._probes = trial_supplies(problem)

    def remember(self, proposal: Proposal) -> None:
        """From now on, include the cuts that are highest at this proposal."""
        self._probes += [proposal.supplies, proposal.supply]

    def family(self, interval: int, docked: Bools) -> Family:
        """What is in force in an interval while trucks are at the `docked` links."""
        return self._families[interval]

    def groups(self, docked: Bools) -> list[tuple[Family, Bools]]:
        """Each family, with a mask of the cases and intervals in which it is in force."""
        groups: dict[bytes, tuple[Family, Bools]] = {}
        for case, interval in np.ndindex(docked.shape[:2]):
            family = self.family(interval, docked[case, interval])
            if family.key not in groups:
                groups[family.key] = family, np.zeros(docked.shape[:2], dtype=bool)
            groups[family.key][1][case, interval] = True
        return list(groups.values())

    def in_force(self, route: Legs) -> list[Family]:
        """The family of each interval, on a whole route."""
        return [self.family(*each) for each in enumerate(route.presence(*self.needs_truck.shape))]

    def believed_usd(self, proposal: Proposal) -> float:
        """What the cuts say that the grid costs."""
        points = self.problem.horizon.points(proposal.supplies).swapaxes(1, 2)
        lower = np.zeros(points.shape[:3])
        for family, holds in self.groups(proposal.docked):
            lower[holds] = self.pricer.lower_usd_per_h(family, points[holds])
        return self.worst_usd(np.einsum("ct,cto->ot", proposal.shares, lower))

    def worst_usd(self, usd_per_h: Floats, stores_usd: Floats | float = 0.0) -> float:
        horizon = self.problem.horizon
        costs = usd_per_h @ horizon.weighted_hours + stores_usd
        if not np.isfinite(costs).all():
            return np.inf
        return float(worst_probabilities(horizon, costs) @ costs)

    def propose(
        self, legs: Legs, *, integer: bool = False, gap: float = 0.0, for_bound: bool = False
    ) -> Proposal | None:
        """The best use of these legs. None means that no truck can be where one is needed.

        A proposal `for_bound` comes sooner, but spreads the trucks over all routes that tie.
        """
        problem, grid, horizon = self.problem, self.problem.grid, self.problem.horizon
        if (self.needs_truck & ~legs.presence(*self.needs_truck.shape)).any():
            return None
        if len(legs) == 0:
            return self._without_trucks()

        program = Program()
        taken = add_routes(program, grid, horizon, legs, self.needs_truck.ravel(), integer=integer)
        outlooks = range(len(horizon.outlooks))
        uses = [add_store_use(program, grid, horizon, legs, taken, each) for each in outlooks]
        stores_usd = self._stores_usd(program, legs, taken, uses)
        cases, unit_usd = Cases(program, problem, legs, taken, uses), self._unit_usd
        groups = self.groups(cases.docked)
        costs = add_cuts(program, problem, self.pricer, groups, cases, self._probes, unit_usd)
        objective = add_worst_expectation(program, horizon, costs + stores_usd / unit_usd)
        found = self._solve(program, unit_usd * objective, gap, for_bound)
        if found is None:
            return None

        energy_after = np.zeros((len(grid.situation.stores), len(horizon)))
        ends = legs.store, legs.arrives - 1
        np.add.at(energy_after, ends, uses[0].energy_after.value(found.values))
        is_used = (shares := taken.value(found.values)) > _UNUSED
        proposal = Proposal(
            found.bound,
            legs[is_used],
            shares[is_used],
            cases.docked,
            *cases.values(found.values),
            stores_usd.value(found.values),
            energy_after,
        )
        self.remember(proposal)
        if not proposal.legs.has_choices:
            self.last_route = proposal.legs
        return proposal

    def _without_trucks(self) -> Proposal:
        outlooks, (count, links) = len(self.problem.horizon.outlooks), self.needs_truck.shape
        always, idle = np.ones((1, count)), np.zeros((1, outlooks, count, links))
        nowhere, no_energy = np.zeros((1, count, links), dtype=bool), np.zeros((0, count))
        rest = Proposal(
            0, self.problem.legs, np.zeros(0), nowhere, always, idle, np.zeros(outlooks), no_energy
        )
        return replace(rest, bound_usd=self.believed_usd(rest))

    def _solve(
        self, program: Program, objective_usd: Affine, gap: float, for_bound: bool
    ) -> ProgramSolution | None:
        """Solve the master program with the solver that suits it.

        Routes make degenerate programs, and the simplex method stalls on wide ones. Those go to the
        interior-point method, and so does any that the simplex method gives up.
        """
        effort, integer = self.pricer.effort, program.integer.any()
        effort.work += program.width / _COLUMNS_PER_WORK * (_INTEGER_WORK_FACTOR if integer else 1)
        limits = SearchLimits(
            gap, self.node_limit, effort.seconds_for_call(), self.strong_branching
        )
        if integer:
            return solve_linear(program, objective_usd, limits)
        if (self.pricer.is_fine or not for_bound) and program.width <= _MOST_SIMPLEX_COLUMNS:
            with suppress(SolverError):
                return solve_linear(program, objective_usd, limits)
        tolerance = PRECISE if self.pricer.is_fine else HURRIED
        found = ConeProgram(program).solve(
            objective_usd / self._unit_usd, tolerance=tolerance, time_s=effort.seconds_for_call()
        )
        bound_usd = self._unit_usd * found.intercept
        return ProgramSolution(found.values, bound_usd, bound_usd) if found.feasible else None

    def _stores_usd(
        self, program: Program, legs: Legs, taken: Affine, uses: list[StoreUse]
    ) -> Affine:
        """The stores' own cost under each outlook."""
        return Affine.join([use.usd for use in uses])
