"""A set of trees that share a start, and what is known of its cost."""

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats
from solvers.bounds.growth import Growth, Tariff
from solvers.bounds.tree_program import Solution, terminal_gain
from solvers.bounds.trees import Tree, Ways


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
        self.is_complete: Bools = ways.allows(tree, ())
        """Marks the intervals that may have the tree as it is."""
        self._narrow(frontier)
        # No cost is negative, so there is a plane at 0 before anything is solved.
        self._planes = np.zeros((1, 1 + ways.levels.shape[2]))
        self._prices = np.zeros((1, len(self.terminals) + len(frontier)), dtype=complex)
        self._in_use = np.zeros(1, dtype=np.intp)
        self._tried = np.zeros((0, ways.levels.shape[2] + 2 * len(self.terminals)))

    @property
    def is_tried(self) -> bool:
        return len(self._tried) > 0

    def use_outlooks_of(self, ways: Ways) -> None:
        self._ways = ways
        self.dark_usd_per_h: Floats = ways.dark_usd_per_h[:, :, self.blocks].sum(axis=2)
        self.dispatched_at: dict[int, Floats] = {}
        """The link prices of the latest column in each interval."""

    def _narrow(self, frontier: list[int]) -> None:
        self.frontier = frontier
        self._ports = [len(self.terminals) + self._arcs.index(arc) for arc in frontier]
        self.is_allowed: Bools = self._ways.allows(self.tree, frontier)
        """Marks the intervals that may have any of its trees."""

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

    def learn(self, tariff: Tariff, outlook: int, solution: Solution | None) -> None:
        """Keep the plane of a solve. One that failed is not tried again."""
        self._tried = np.vstack((self._tried, self._points(tariff)[outlook]))
        if solution is not None:
            self._planes = np.vstack((self._planes, np.append(solution.intercept, solution.slopes)))
            self._prices = np.vstack((self._prices, solution.prices))

    def doubts_usd_per_h(self, tariff: Tariff) -> Floats:
        """By outlook, roughly the most that another solve could change, to guide the search."""
        ways, own = self._ways, self.terminals
        by_level = np.full(ways.levels.shape[2], self.dark_usd_per_h.max() / ways.levels.shape[2])
        by_rating = np.full(len(own), ways.grid.dearest_usd_per_h)
        weights = np.concatenate((by_level + 1, ways.grid.terminals.rating[own], by_rating))
        distances = np.abs(self._points(tariff)[:, None] - self._tried) @ weights
        return np.asarray(distances.min(axis=1, initial=np.inf))

    def lacks_column(self, tariff: Tariff, tolerance_usd_per_h: float) -> bool:
        """Whether its column for an interval is missing, or was dispatched at other prices."""
        if (known := self.dispatched_at.get(tariff.interval)) is None:
            return True
        change = np.abs(known - tariff.link_prices)[:, self._links]
        return bool(
            (change @ self._ways.grid.terminals.rating[self.terminals]).max() > tolerance_usd_per_h
        )

    def _points(self, tariff: Tariff) -> Floats:
        levels = self._ways.levels[:, tariff.interval]
        ratings = self._ways.ratings[[tariff.interval] * len(levels)][:, self.terminals]
        return np.hstack((levels, tariff.link_prices[:, self._links], ratings))

    def savings(self, intervals: list[int], link_prices: Floats) -> tuple[Floats, Complexes]:
        """The most that the tree saves by outlook and interval, and its frontier's prices there."""
        ways, own = self._ways, self.terminals
        costs = self._planes[:, 0] + ways.levels[:, intervals] @ self._planes[:, 1:].T
        if len(own):
            link_price = link_prices[:, :, None, self._links]
            gains = terminal_gain(ways.grid, own, self._prices[:, : len(own)], link_price)
            costs -= (gains * ways.ratings[intervals][:, None, own]).sum(axis=3)
        best = costs.argmax(axis=2)
        self._in_use = np.flatnonzero(np.bincount(best.ravel()))
        saved = self.dark_usd_per_h[:, intervals] - costs.max(axis=2)
        return saved, self._prices[:, self._ports][best]
