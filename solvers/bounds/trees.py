"""Trees of blocks, and the ways in which they can grow in each interval.

An arc is a switch in one direction. Arc k feeds the end of switch k, and the arcs after the last
switch feed the starts.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from solvers.bounds.scopes import Setting
from solvers.network.configurations import DARK, Family, spread
from solvers.network.subnetworks import BlockForest
from solvers.problem.horizon import Horizon
from solvers.problem.restoration import Problem


@dataclass(frozen=True)
class Tree:
    """The blocks that one source feeds, from its head on, and the decisions that this takes."""

    source: tuple[int, int]
    """The head, and the decision that feeds it or else -1."""
    blocks: tuple[int, ...]
    decisions: tuple[int, ...]


@dataclass(frozen=True)
class Period:
    """A run of intervals with one configuration, and the trees that it may have."""

    span: range
    live: Bools
    may_feed: Bools
    """By arc."""
    forbidden: int
    """As bits, for comparison with `Ways.needs`."""


class Ways:
    """What can be fed, closed and formed in each interval, whatever the stages are."""

    def __init__(self, problem: Problem) -> None:
        self.grid = grid = problem.grid
        horizon = problem.horizon
        switches, lines = grid.switches, grid.branches
        options = [_options(problem, interval) for interval in range(len(horizon))]
        forests = {key: spread(grid, x) for key, x in {x.key: x for x in options}.items()}
        self.live: Bools = np.array([forests[x.key].live for x in options])
        self.may_take: Bools = np.array([x.upper for x in options])
        self.must_close: Bools = np.array([x.lower[grid.closed] for x in options])
        is_held = np.array([forests[x.key].link_feed != DARK for x in options])
        self.may_take[:, grid.forming] &= is_held[:, grid.terminals.link]
        works = ~grid.needs_store | self.may_take[:, grid.holding]
        self._ratings = grid.terminals.rating * works[:, grid.terminals.link]

        self.switch: Ints = np.tile(np.arange(len(switches)), 2)
        self.tail: Ints = np.append(switches.start, switches.end)
        self.head: Ints = np.append(switches.end, switches.start)
        self.tail_bus: Ints = np.append(lines.start[switches.branch], lines.end[switches.branch])
        self.may_feed: Bools = (
            self.may_take[:, grid.closed[self.switch]]
            & self.live[:, self.tail]
            & self.live[:, self.head]
            & ~grid.has_substation[self.head]
        )
        """By interval and arc."""
        self._arcs_from: list[list[int]] = [[] for _ in range(grid.block_count)]
        for arc in np.flatnonzero(self.may_feed.any(axis=0)).tolist():
            if not grid.is_busbar[self.tail[arc]]:
                self._arcs_from[self.tail[arc]].append(arc)

        worth = np.zeros((len(grid.profiles), grid.block_count))
        np.add.at(worth, (grid.loads.profile, grid.load_block), grid.shedding_usd_per_h)
        self.worth_usd_per_h: Floats = worth * ~grid.is_busbar
        """Of the load at level 1, by profile and block. A substation's own is always served."""
        prices = grid.case.unserved_usd_per_kwh
        self.typical_usd_per_h = float(np.median(prices) if len(prices) else 0.0) * grid.base_kva
        """The price of 1 pu of a typical load."""
        count = horizon.forecast_outlooks
        self._set_outlooks(horizon, horizon.probabilities[:count], horizon.levels[:count])

    def _set_outlooks(self, horizon: Horizon, probabilities: Floats, levels: Floats) -> None:
        names = horizon.outlooks[: len(levels)]
        self.horizon: Horizon = replace(
            horizon, outlooks=names, probabilities=probabilities, levels=levels, has_peak=False
        )
        self.point: Ints = np.arange(levels[..., 0].size).reshape(levels.shape[:2])
        """The number of each point, by outlook and interval."""
        self.levels: Floats = levels.reshape(self.point.size, -1)
        self.ratings: Floats = np.tile(self._ratings, (len(levels), 1))
        """By point and terminal, and 0 while that lacks the store that it needs."""
        self.dark_usd_per_h: Floats = self.levels @ self.worth_usd_per_h
        """By point and block."""
        self.blackout_usd_per_h: Floats = self.dark_usd_per_h.sum(axis=1)[self.point]
        self.unreachable_usd_per_h: Floats = (self.dark_usd_per_h[self.point] * ~self.live).sum(2)

    def averaged(self, probabilities: Floats) -> "Ways":
        """The same with one outlook. A plan's cost is convex in the levels, so it is no dearer."""
        mean, levels = copy(self), np.tensordot(probabilities, self.horizon.levels, 1)
        mean._set_outlooks(self.horizon, np.ones(1), levels[None])
        return mean

    def heads(self) -> Iterator[Tree]:
        """The smallest tree of each source: each feeder, and each terminal that can form."""
        grid, terminals = self.grid, self.grid.terminals
        has_terminal = np.isin(np.arange(grid.block_count), terminals.block)
        for block in np.flatnonzero(grid.has_substation & (has_terminal | ~grid.is_busbar)):
            yield _head(int(block), -1)
        for arc in np.flatnonzero(self.may_feed.any(axis=0) & grid.is_busbar[self.tail]):
            yield _head(int(self.head[arc]), int(grid.closed[self.switch[arc]]))
        for block, decision in zip(terminals.block.tolist(), grid.forming.tolist(), strict=True):
            if self.may_take[:, decision].any() and not grid.has_substation[block]:
                yield _head(block, decision)

    def most_supplied(self, tree: Tree) -> float:
        """The most active power that a substation can give a tree."""
        grid, (head, decision) = self.grid, tree.source
        if grid.is_busbar[head]:
            return np.inf
        if decision >= 0 and grid.decisions.forms[decision]:
            return 0.0
        lines, buses = grid.branches, grid.buses
        feeds = grid.always_closed & (
            (grid.block[lines.start] == head) | (grid.block[lines.end] == head)
        )
        feeds[grid.switches.branch[grid.closed == decision]] = True
        held_v2 = buses.is_substation * buses.max_v2
        return float(
            np.sqrt(lines.max_i2 * (held_v2[lines.start] + held_v2[lines.end]))[feeds].sum()
        )

    def stems(self) -> Iterator[tuple[int, int]]:
        """The pairs of blocks along each feeder's start, as long as it has no fork or terminal."""
        has_terminal = set(self.grid.terminals.block.tolist())
        for tree in self.heads():
            while tree.blocks[-1] not in has_terminal and len(arcs := self.frontier(tree)) == 1:
                tree = self.grown(tree, arcs[0])
                yield tree.blocks[-2], tree.blocks[-1]

    def trees_of(self, configurations: Sequence[Family]) -> list[Tree]:
        """The distinct trees of some configurations."""
        found: dict[Tree, None] = {}
        for decisions in {x.lower.tobytes(): x.lower for x in configurations}.values():
            forest = BlockForest(self.grid, decisions)
            for part in forest.single_trees:
                blocks, feeds = part.blocks.tolist(), forest.feeds(part).tolist()
                taken = tuple(each for each in feeds if each >= 0)
                found[Tree((blocks[0], feeds[0]), tuple(blocks), taken)] = None
        return list(found)

    def grown(self, tree: Tree, arc: int) -> Tree:
        decision = int(self.grid.closed[self.switch[arc]])
        return Tree(tree.source, (*tree.blocks, int(self.head[arc])), (*tree.decisions, decision))

    def frontier(self, tree: Tree, inherited: Sequence[int] = ()) -> list[int]:
        """The arcs by which a tree can grow: those `inherited`, and those of its last block."""
        arcs = (*inherited, *self._arcs_from[tree.blocks[-1]])
        return [arc for arc in arcs if self.head[arc] not in tree.blocks]

    def period(self, span: range, settings: Sequence[Setting]) -> Period:
        """What holds for a span within which no stage starts."""
        may_take, must_close = self.may_take[span.start].copy(), self.must_close[span.start].copy()
        for setting in (each for each in settings if each.interval in span):
            if setting.is_closed:
                must_close[setting.switch] = True
            else:
                may_take[self.grid.closed[setting.switch]] = False
        may_feed = self.may_feed[span.start] & may_take[self.grid.closed[self.switch]]
        live = self.live[span.start]
        return Period(span, live, may_feed, _as_bits(~live, ~may_take, must_close))

    def needs(self, tree: Tree, frontier: Sequence[int]) -> int:
        """As bits: a tree's blocks, its decisions, and the switches that stay open round it.

        It grows by none but the arcs of the frontier.
        """
        grid = self.grid
        inside, taken = np.zeros(grid.block_count, bool), np.zeros(len(grid.decisions), bool)
        inside[list(tree.blocks)] = taken[list(tree.decisions)] = True
        own = inside & ~grid.is_busbar
        stays_open = (own[grid.switches.start] | own[grid.switches.end]) & ~taken[grid.closed]
        stays_open[self.switch[list(frontier)]] = False
        return _as_bits(inside, taken, stays_open)


def _as_bits(*flags: Bools) -> int:
    return int.from_bytes(np.packbits(np.concatenate(flags)).tobytes(), "big")


def _head(block: int, decision: int) -> Tree:
    return Tree((block, decision), (block,), (decision,) if decision >= 0 else ())


def _options(problem: Problem, interval: int) -> Family:
    """What can be in force in an interval, whose stage starts no later than the last one may."""
    options = problem.options(min(interval, problem.latest_starts[-1]))
    upper = options.upper.copy()
    upper[problem.grid.holding] = problem.reachable[interval]
    return Family(options.lower, upper)
