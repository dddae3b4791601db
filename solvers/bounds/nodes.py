"""A set of trees that share a start, and what is known of its cost."""

import numpy as np

from scenarios.arrays import Complexes, Floats, Ints
from solvers.bounds.growth import Growth
from solvers.bounds.tariffs import Column, Tariff
from solvers.bounds.tree_program import Solution, terminal_gain
from solvers.bounds.trees import Period, Tree, Ways


class Node:
    """A tree, and all that grow from it by the arcs of its frontier.

    Its planes lie under the cost of the tree's AC side. Each comes with the prices of power at the
    ports, which are the tree's terminals and then the arcs of its first frontier.
    """

    def __init__(self, ways: Ways, tree: Tree, frontier: list[int]) -> None:
        self.tree, self._arcs = tree, tuple(frontier)
        self.blocks, self.port_buses = np.array(tree.blocks), ways.tail_bus[frontier]
        self.terminals = np.flatnonzero((ways.grid.terminals.block[:, None] == self.blocks).any(1))
        self._links = ways.grid.terminals.link[self.terminals]
        self.use_outlooks_of(ways)
        self._own_needs = ways.needs(tree, ())
        self._narrow(frontier)
        # No cost is negative, so there is a plane at 0 before anything is solved.
        self._planes = np.zeros((1, 1 + ways.levels.shape[1]))
        self._prices = np.zeros((1, len(self.terminals) + len(frontier)), dtype=complex)
        self._in_use = np.zeros(1, dtype=np.intp)
        self._tried = np.zeros((0, ways.levels.shape[1] + 2 * len(self.terminals)))

    @property
    def is_tried(self) -> bool:
        return len(self._tried) > 0

    def use_outlooks_of(self, ways: Ways) -> None:
        self._ways = ways
        self.dark_usd_per_h: Floats = ways.dark_usd_per_h[:, self.blocks].sum(axis=1)
        self.columns: dict[int, list[Column]] = {}
        """By point."""
        self._dispatched_at: dict[int, Floats] = {}
        """The link prices of the latest solve at each point."""

    def _narrow(self, frontier: list[int]) -> None:
        self.frontier = frontier
        self._ports = [len(self.terminals) + self._arcs.index(arc) for arc in frontier]
        self._needs = self._ways.needs(self.tree, frontier)

    def fits(self, period: Period) -> bool:
        """Whether a period may have the tree as it is."""
        return not self._own_needs & period.forbidden

    def may_fit(self, period: Period) -> bool:
        """Whether a period may have any of its trees."""
        return not self._needs & period.forbidden

    def split(self, arc: int, growth: Growth) -> "Node":
        """Hand the trees that have an arc to a new node, with the planes that are in use."""
        ways, block = self._ways, int(self._ways.head[arc])
        ports = [*(-1 - self.terminals).tolist(), *self._arcs]
        place = {port: at for at, port in enumerate(ports)}
        self._narrow([each for each in self.frontier if each != arc])
        tree = ways.grown(self.tree, arc)
        child = Node(ways, tree, ways.frontier(tree, self.frontier))
        ports = [*(-1 - child.terminals).tolist(), *child.frontier]
        planes, prices = self._planes[self._in_use], self._prices[self._in_use]
        gains = growth.gains_by_profile(block, prices[:, place[arc]])
        planes[:, 1:] += ways.worth_usd_per_h[:, block] - gains
        child._planes, child._prices = planes, prices[:, [place.get(x, place[arc]) for x in ports]]
        return child

    def learn(self, tariff: Tariff, place: int, solution: Solution | None) -> None:
        """Keep the plane and the column of a solve. One that failed is not tried again."""
        point = int(tariff.points[place])
        self._tried = np.vstack((self._tried, self._conditions(tariff)[place]))
        self._dispatched_at[point] = tariff.link_prices[place]
        if solution is None:
            return
        self._planes = np.vstack((self._planes, np.append(solution.intercept, solution.slopes)))
        self._prices = np.vstack((self._prices, solution.prices))
        if np.isfinite(solution.usd_per_h):
            column = Column(self.dark_usd_per_h[point] - solution.usd_per_h, solution.taken)
            self.columns.setdefault(point, []).append(column)

    def doubts_usd_per_h(self, tariff: Tariff) -> Floats:
        """By point, roughly the most that another solve could change, to guide the search."""
        ways, own = self._ways, self.terminals
        by_level = np.full(ways.levels.shape[1], self.dark_usd_per_h.max() / ways.levels.shape[1])
        by_rating = np.full(len(own), ways.grid.dearest_usd_per_h)
        weights = np.concatenate((by_level + 1, ways.grid.terminals.rating[own], by_rating))
        distances = np.abs(self._conditions(tariff)[:, None] - self._tried) @ weights
        return np.asarray(distances.min(axis=1, initial=np.inf))

    def stale_places(self, tariff: Tariff, tolerance_usd_per_h: float) -> list[int]:
        """The tariff's points that were never solved, or at other prices, the heaviest first."""
        ratings, stale = self._ways.grid.terminals.rating[self.terminals], []
        for place in np.argsort(-self.dark_usd_per_h[tariff.points], kind="stable").tolist():
            known = self._dispatched_at.get(tariff.points[place])
            if known is None or (
                np.abs(known - tariff.link_prices[place])[self._links] @ ratings
                > tolerance_usd_per_h
            ):
                stale.append(place)
        return stale

    def has_columns(self, tariff: Tariff) -> bool:
        return all(point in self.columns for point in tariff.points.tolist())

    def most_gain(self, tariff: Tariff) -> float:
        """A bound on what its own tree gains."""
        saved, _ = self.savings(tariff.points, tariff.link_prices)
        return float(tariff.weights @ saved - tariff.rents[self.blocks].sum())

    def savings(self, points: Ints, link_prices: Floats) -> tuple[Floats, Complexes]:
        """The most that the tree saves at each point, and its frontier's prices there."""
        ways, own = self._ways, self.terminals
        costs = self._planes[:, 0] + ways.levels[points] @ self._planes[:, 1:].T
        if len(own):
            link_price = link_prices[:, None, self._links]
            gains = terminal_gain(ways.grid, own, self._prices[:, : len(own)], link_price)
            costs -= (gains * ways.ratings[points][:, None, own]).sum(axis=2)
        best = costs.argmax(axis=1)
        self._in_use = np.flatnonzero(np.bincount(best))
        return self.dark_usd_per_h[points] - costs.max(axis=1), self._prices[:, self._ports][best]

    def _conditions(self, tariff: Tariff) -> Floats:
        levels, ratings = self._ways.levels[tariff.points], self._ways.ratings[tariff.points]
        return np.hstack((levels, tariff.link_prices[:, self._links], ratings[:, self.terminals]))
