"""The two linear programs over all intervals: one sets the prices, and one gives the bound."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats
from solvers.backends.cone import ConeProgram, ConeSolution
from solvers.backends.effort import Effort
from solvers.backends.errors import SolverError
from solvers.bounds.growth import Tariff
from solvers.bounds.trees import Tree, Ways
from solvers.formulation.robust import add_worst_expectation
from solvers.formulation.scaling import IMBALANCE_PRICE, OBJECTIVE_SCALE, solve_work
from solvers.formulation.trucks import add_routes, add_store_use
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.problem.fleet import Legs


@dataclass(frozen=True)
class Column:
    """A tree in one interval, with a dispatch for each outlook."""

    tree: Tree
    interval: int
    saved_usd_per_h: Floats
    """Against leaving its blocks dark."""
    taken: Floats
    """By outlook and DC link."""

    def gain(self, tariff: Tariff) -> float:
        bought = (tariff.link_prices * self.taken).sum(axis=1)
        rent = tariff.rents[list(self.tree.blocks)].sum()
        return float(tariff.probabilities @ (self.saved_usd_per_h - bought) - rent)


@dataclass(frozen=True)
class Mixture:
    """The cheapest shares of some columns, and the prices that go with them."""

    tariffs: list[Tariff]
    usd_per_h: Floats
    """The cost of the network, by outlook and interval."""
    usd: Floats
    """The whole cost, by outlook."""


class Master:
    """Joins the intervals by the stores, whose routes may be taken in shares."""

    def __init__(self, ways: Ways, legs: Legs, effort: Effort) -> None:
        self._ways, self._legs, self._effort = ways, legs, effort
        self._unit_usd_per_h = ways.grid.dearest_usd_per_h / OBJECTIVE_SCALE
        self._stems = list(ways.stems())

    def mix(self, columns: Sequence[Column], probabilities: Floats, counted: Bools) -> Mixture:
        """Cover each block at most once, with no more from a link than its stores supply.

        In an interval that is not `counted`, stores charge freely and all reachable load is served.
        """
        columns = [each for each in columns if counted[each.interval]]
        ways, hours, program = self._ways, self._ways.horizon.hours, Program()
        outlooks, intervals, blocks = ways.dark_usd_per_h.shape
        links, shares = len(ways.grid.links), program.variables(len(columns), lower=0)
        interval = np.array([each.interval for each in columns], dtype=np.intp)
        owner = np.repeat(np.arange(len(columns)), [len(each.tree.blocks) for each in columns])
        block = np.array([b for each in columns for b in each.tree.blocks], dtype=np.intp)
        covered = shares[owner].sum_by(interval[owner] * blocks + block, intervals * blocks)
        program.at_most(covered + program.parameters(intervals * blocks), 1)

        supply, stores_usd = self._add_stores(program)
        taken = np.array([each.taken for each in columns]).reshape(len(columns), outlooks, links)
        owner, outlook, link = np.nonzero(taken)
        row = (outlook * intervals + interval[owner]) * links + link
        drawn = (taken[owner, outlook, link] * shares[owner]).sum_by(row, len(supply))
        is_bound = np.tile(np.repeat(counted, links), outlooks)
        program.at_most((drawn + program.parameters(len(supply)))[is_bound], supply[is_bound])

        saved = np.array([each.saved_usd_per_h for each in columns]).reshape(-1, outlooks)
        saved_usd = (hours[interval] * (saved @ probabilities) * shares).sum()
        objective = ((probabilities * stores_usd).sum() - saved_usd) / self._unit_usd_per_h
        found = self._solve(program, objective)

        rents, prices = np.split(self._unit_usd_per_h * found.slopes, [intervals * blocks])
        rents = np.maximum(rents.reshape(intervals, blocks) / hours[:, None], 0.0)
        self._pass_rents_on(rents, np.tensordot(probabilities, ways.dark_usd_per_h, 1))
        weights = np.maximum(probabilities, 1e-6)[:, None, None] * hours[:, None]
        dearest = IMBALANCE_PRICE * ways.grid.dearest_usd_per_h
        prices = np.clip(prices.reshape(outlooks, intervals, links) / weights, 0.0, dearest)
        chosen, usd_per_h = shares.value(found.values), ways.dark_usd_per_h.sum(axis=2)
        np.subtract.at(usd_per_h.T, interval, chosen[:, None] * saved)
        usd_per_h[:, ~counted] = ways.unreachable_usd_per_h[:, ~counted]
        tariffs = [Tariff(t, probabilities, rents[t], prices[:, t]) for t in range(intervals)]
        return Mixture(tariffs, usd_per_h, usd_per_h @ hours + stores_usd.value(found.values))

    def bound_usd(self, cuts: Sequence[tuple[Tariff, float]]) -> float:
        """The least cost under the worst probabilities that these cuts leave.

        A cut is the least expected cost per hour of an interval, with link power at its tariff.
        """
        ways, unit, program = self._ways, self._unit_usd_per_h, Program()
        outlooks, intervals = ways.unreachable_usd_per_h.shape
        supply, stores_usd = self._add_stores(program)
        rates = program.variables(outlooks * intervals, ways.unreachable_usd_per_h.ravel() / unit)
        slots = np.arange(len(supply)).reshape(outlooks, intervals, len(ways.grid.links))
        expected = []
        for tariff, least_usd_per_h in cuts:
            weights, t = tariff.probabilities, tariff.interval
            prices = (weights[:, None] * tariff.link_prices).ravel() / unit
            own = (weights * rates[t::intervals]).sum()
            expected.append(
                own + (prices * supply[slots[:, t].ravel()]).sum() - least_usd_per_h / unit
            )
        program.at_most(0, Affine.join(expected))
        hours, outlook = (
            np.tile(self._ways.horizon.hours, outlooks),
            np.arange(len(rates)) // intervals,
        )
        costs = (hours * rates).sum_by(outlook, outlooks) + stores_usd / unit
        return (
            unit
            * self._solve(
                program, add_worst_expectation(program, self._ways.horizon, costs)
            ).intercept
        )

    def _pass_rents_on(self, rents: Floats, worth_usd_per_h: Floats) -> None:
        """Move the rent for a feeder's capacity from its head to its first fork.

        Its own trees pay the same, and those of other feeders find the fork too dear to cross.
        """
        for block, following in self._stems:
            moved = np.maximum(rents[:, block] - worth_usd_per_h[:, block], 0.0)
            moved *= self._ways.live[:, following]
            rents[:, block] -= moved
            rents[:, following] += moved

    def _add_stores(self, program: Program) -> tuple[Affine, Affine]:
        """The supply by outlook, interval and link, and the stores' cost by outlook."""
        grid, horizon, legs = self._ways.grid, self._ways.horizon, self._legs
        taken = add_routes(program, grid, horizon, legs, 0.0, integer=False)
        outlooks = range(len(horizon.outlooks))
        uses = [add_store_use(program, grid, horizon, legs, taken, each) for each in outlooks]
        return Affine.join([x.supply for x in uses]), Affine.join([x.usd for x in uses])

    def _solve(self, program: Program, objective: Affine) -> ConeSolution:
        self._effort.work += solve_work(program)
        at_zero, time_s = np.zeros(len(program.parameter_columns)), self._effort.seconds_for_call()
        found = ConeProgram(program).solve(objective, at_zero, time_s=time_s)
        if not found.feasible:
            raise SolverError("The stores have no route")
        return found
