"""The two linear programs over all intervals: one sets the prices, and one gives the bound."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from solvers.backends.cone import ConeProgram, ConeSolution
from solvers.backends.effort import Effort
from solvers.backends.errors import SolverError
from solvers.bounds.nodes import Node
from solvers.bounds.tariffs import Tariff
from solvers.bounds.trees import Period, Ways
from solvers.formulation.robust import add_worst_expectation, worst_probabilities
from solvers.formulation.scaling import IMBALANCE_PRICE, OBJECTIVE_SCALE, solve_work
from solvers.formulation.trucks import add_routes, add_store_use
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.problem.fleet import Legs

_LEAST_PROBABILITY = 1e-6
_LEAST_SHARE = 0.001
_LEEWAY = 1e-3


@dataclass(frozen=True)
class Cut:
    """The least that a period costs at its tariff's weights, with link power at its prices."""

    tariff: Tariff
    usd_per_h: float


@dataclass(frozen=True)
class Mixture:
    """The cheapest shares of some trees, and the prices that go with them."""

    tariffs: list[Tariff]
    usd_per_h: Floats
    """The cost of the network, by outlook and interval."""
    worst_probabilities: Floats
    worst_usd: float
    """The whole cost under those."""
    shares: list[dict[Node, float]]
    """Of the trees, by tariff."""


@dataclass(frozen=True)
class _Mixed:
    """The trees that have a column at each point of a period, and what their shares come to."""

    period: Period
    points: Ints
    nodes: list[Node]
    shares: Affine
    covered: Affine
    """By block."""
    saved_usd_per_h: Affine
    """By point."""
    taken: Affine
    """By point and then DC link."""


class Master:
    """Joins the intervals by the stores, whose routes may be taken in shares."""

    def __init__(self, ways: Ways, legs: Legs, effort: Effort) -> None:
        self._ways, self._legs, self._effort = ways, legs, effort
        self._unit_usd_per_h = ways.grid.dearest_usd_per_h / OBJECTIVE_SCALE
        self._stems = list(ways.stems())

    def mix(
        self,
        nodes: Sequence[Node],
        periods: Sequence[Period],
        probabilities: Floats,
        counted: Bools,
    ) -> Mixture:
        """Cover each block at most once, with no more from a link than its stores supply.

        In an interval that is not `counted`, stores charge freely and all reachable load is served.
        """
        ways, program, unit = self._ways, Program(), self._unit_usd_per_h
        point_hours = np.outer(np.maximum(probabilities, _LEAST_PROBABILITY), ways.horizon.hours)
        kept = [(x, ways.point[:, x.span][:, counted[x.span]].ravel()) for x in periods]
        mixed = [_add_period(program, ways, nodes, *each) for each in kept if len(each[1])]
        supply, other_usd = self._add_stores(program)
        links, saved_usd = len(ways.grid.links), Affine.of(np.zeros(1))
        for each in mixed:
            slots = _slots(each.points, links)
            worth_usd = point_hours.flat[each.points] @ ways.dark_usd_per_h[each.points]
            leeway, leeway_usd = _add_leeway(program, worth_usd)
            program.at_most(each.covered + program.parameters(len(leeway)), 1 + leeway)
            other_usd += leeway_usd
            program.at_most(each.taken + program.parameters(len(slots)), supply[slots])
            saved_usd += (point_hours.flat[each.points] * each.saved_usd_per_h).sum()
        found = self._solve(program, ((probabilities * other_usd).sum() - saved_usd) / unit)

        usd_per_h = np.where(counted, ways.blackout_usd_per_h, ways.unreachable_usd_per_h)
        tariffs, shares, duals_usd = [], [], np.maximum(unit * found.slopes, 0.0)
        for each in mixed:
            ends = np.cumsum([ways.grid.block_count, len(each.taken)])
            rents_usd, links_usd, duals_usd = np.split(duals_usd, ends)
            tariffs.append(self._tariff(each, point_hours.flat[each.points], rents_usd, links_usd))
            chosen = zip(each.nodes, each.shares.value(found.values).tolist(), strict=True)
            shares.append({node: share for node, share in chosen if share > _LEAST_SHARE})
            usd_per_h.flat[each.points] -= each.saved_usd_per_h.value(found.values)
        usd = usd_per_h @ ways.horizon.hours + other_usd.value(found.values)
        worst = worst_probabilities(ways.horizon, usd)
        return Mixture(tariffs, usd_per_h, worst, float(worst @ usd), shares)

    def bound_usd(self, cuts: Sequence[Cut]) -> float:
        """The least cost under the worst probabilities that these cuts leave."""
        ways, unit, program = self._ways, self._unit_usd_per_h, Program()
        supply, stores_usd = self._add_stores(program)
        rates = program.variables(ways.point.size, ways.unreachable_usd_per_h.ravel() / unit)
        for cut in cuts:
            points, weights = cut.tariff.points, cut.tariff.weights
            prices = (weights[:, None] * cut.tariff.link_prices).ravel() / unit
            bought = (prices * supply[_slots(points, len(ways.grid.links))]).sum()
            program.at_most(cut.usd_per_h / unit, (weights * rates[points]).sum() + bought)
        costs = Affine.join([(ways.horizon.hours * rates[own]).sum() for own in ways.point])
        worst = add_worst_expectation(program, ways.horizon, costs + stores_usd / unit)
        return float(unit * self._solve(program, worst).intercept)

    def _tariff(self, mixed: _Mixed, hours: Floats, rents_usd: Floats, links_usd: Floats) -> Tariff:
        """The tariff from a period's duals.

        The rent for a feeder's capacity is moved from its head to its first fork. Its own trees pay
        the same, and those of other feeders find the fork too dear to cross.
        """
        ways, weights, rents = self._ways, hours / hours.sum(), rents_usd / hours.sum()
        worth_usd_per_h = weights @ ways.dark_usd_per_h[mixed.points]
        for block, following in self._stems:
            if mixed.period.live[following]:
                moved = max(rents[block] - worth_usd_per_h[block], 0.0)
                rents[block] -= moved
                rents[following] += moved
        prices = links_usd.reshape(len(hours), len(ways.grid.links)) / hours[:, None]
        prices = np.minimum(prices, IMBALANCE_PRICE * ways.grid.dearest_usd_per_h)
        return Tariff(mixed.period, mixed.points, weights, float(hours.sum()), rents, prices)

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


def _add_period(
    program: Program, ways: Ways, nodes: Sequence[Node], period: Period, points: Ints
) -> _Mixed:
    """A tree has one share for the whole period, which its columns divide at each point."""
    wanted, links = points.tolist(), len(ways.grid.links)
    nodes = [x for x in nodes if x.fits(period) and x.columns.keys() >= set(wanted)]
    groups = [node.columns[point] for node in nodes for point in wanted]
    columns = [column for group in groups for column in group]
    group = np.repeat(np.arange(len(groups)), [len(each) for each in groups])
    shares, parts = program.variables(len(nodes)), program.variables(len(columns), lower=0)
    program.equal(parts.sum_by(group, len(groups)), shares[np.arange(len(groups)) // len(points)])

    owner = np.repeat(np.arange(len(nodes)), [len(node.blocks) for node in nodes])
    block = np.array([block for node in nodes for block in node.tree.blocks], dtype=np.intp)
    covered, place = shares[owner].sum_by(block, ways.grid.block_count), group % len(points)
    saved = (np.array([x.saved_usd_per_h for x in columns]) * parts).sum_by(place, len(points))
    powers = np.array([each.taken for each in columns]).reshape(len(columns), links)
    column, link = np.nonzero(powers)
    slot = place[column] * links + link
    taken = (powers[column, link] * parts[column]).sum_by(slot, len(points) * links)
    return _Mixed(period, points, nodes, shares, covered, saved, taken)


def _add_leeway(program: Program, worth_usd: Floats) -> tuple[Affine, Affine]:
    """A trace of each block that may be covered twice or not at all, and what that costs.

    Many rents fit a mixture equally well. This picks those nearest to the blocks' worth, at which
    the fewest trees look promising.
    """
    trace, square = program.variables(len(worth_usd)), program.variables(len(worth_usd))
    program.cone(trace, 0 * trace, square, 0 * trace + 1)
    scale_usd = np.maximum(worth_usd, worth_usd.mean() / 100) + 1e-6
    return _LEEWAY * trace, _LEEWAY * (worth_usd * trace + scale_usd * square / 2).sum()


def _slots(points: Ints, links: int) -> Ints:
    """The places of some points in the stores' supply."""
    return (points[:, None] * links + np.arange(links)).ravel()
