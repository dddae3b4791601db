"""Branch and bound over all trees, for those that gain the most at given tariffs."""

from collections import OrderedDict, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from heapq import nlargest
from operator import itemgetter

import numpy as np

from scenarios.arrays import Floats
from solvers.backends.effort import Effort
from solvers.backends.errors import SolverError
from solvers.backends.stopping import in_parallel
from solvers.bounds.growth import Growth
from solvers.bounds.nodes import Node
from solvers.bounds.tariffs import Tariff
from solvers.bounds.tree_program import Solution, TreeProgram
from solvers.bounds.trees import Ways

_KEPT_PROGRAM_WORK = 60_000.0
_BUILDING_WORK, _GAIN_WORK = 40.0, 0.3
_KNOWN_TREES = 2
_ENTRIES_AT_ONCE = 40_000
_NODES_PER_PASS = 6
"""For each source and period."""
_SHARE_OF_BEST = 0.3
"""A node that gains less than this share of its source's best waits for a later pass."""


@dataclass(frozen=True)
class Task:
    """A tree to solve at some of a tariff's points, until it is clear that it gains too little."""

    node: Node
    tariff: Tariff
    places: Sequence[int]
    least_usd_per_h: float = -np.inf


@dataclass(frozen=True)
class _Gain:
    """Bounds on what a node's trees gain, by tariff."""

    own: Floats
    """Of its own tree."""
    total: Floats
    by_arc: Floats
    """What each arc of its frontier adds."""


class TreeSearch:
    """Keeps nodes that cover every tree, and that stay valid when the tariffs change."""

    def __init__(self, ways: Ways, effort: Effort) -> None:
        self.ways, self._effort, self._growth = ways, effort, Growth(ways)
        self.nodes = [Node(ways, head, ways.frontier(head)) for head in ways.heads()]
        self._source_count = len(self.nodes)
        self._most_supplied = {x.tree.source: ways.most_supplied(x.tree) for x in self.nodes}
        self._programs: OrderedDict[Node, TreeProgram] = OrderedDict()
        self._tariffs: Sequence[Tariff] = ()
        self._gains: dict[Node, _Gain] = {}
        self._dispatched: list[tuple[Node, int]] = []
        """The nodes that got columns at the present tariffs, each with the tariff's place."""
        self.step_count = 0
        """How many solves and splits there have been."""

    def use_outlooks_of(self, ways: Ways) -> None:
        """Go on under other outlooks, for which the planes hold and the columns do not."""
        self.ways, self._growth = ways, Growth(ways)
        for node in self.nodes:
            node.use_outlooks_of(ways)

    def set_tariffs(self, tariffs: Sequence[Tariff]) -> None:
        self._tariffs, self._gains, self._dispatched = tariffs, {}, []
        self._appraise(self.nodes)

    def spread(self, usd: float, tariffs: Sequence[Tariff]) -> float:
        """A sum in dollars an hour for each source, over all the tariffs' hours."""
        return usd / sum(each.hours for each in tariffs) / max(self._source_count, 1)

    def excess_usd_per_h(self) -> Floats:
        """By tariff, the most that one tree from each source can gain together."""
        best = (totals.max(axis=0, initial=0.0) for _, _, totals in self._by_source())
        return sum(best, np.zeros(len(self._tariffs)))

    def column_gain_usd(self) -> float:
        """What each source's best newly dispatched tree gains, over all sources and tariffs."""
        best_usd = defaultdict[object, float](float)
        for node, place in self._dispatched:
            key, tariff = (node.tree.source, place), self._tariffs[place]
            if node.has_columns(tariff):
                best_usd[key] = max(best_usd[key], tariff.hours * self._gains[node].own[place])
        return sum(best_usd.values())

    def add_columns(self, least_usd_per_h: float, *, tried_only: bool = False) -> None:
        """Dispatch each source's most promising tree, of all or of those solved before."""
        tasks = []
        for nodes, owns, _ in self._by_source():
            if tried_only:
                owns[[not x.is_tried for x in nodes]] = -np.inf
            for place, tariff in enumerate(self._tariffs):
                node = nodes[int(owns[:, place].argmax())]
                if owns[:, place].max() > least_usd_per_h and (
                    stale := node.stale_places(tariff, least_usd_per_h)
                ):
                    tasks.append(Task(node, tariff, stale, least_usd_per_h))
                    self._dispatched.append((node, place))
        self.solve(tasks)
        self._appraise([each.node for each in tasks])

    def add_known_columns(self, tariffs: Sequence[Tariff], least_usd_per_h: float) -> None:
        """Dispatch each source's best few among the trees solved before, without any bounds."""
        found = defaultdict[object, list[tuple[float, Task]]](list)
        for node in (each for each in self.nodes if each.is_tried):
            for tariff in (each for each in tariffs if node.fits(each.period)):
                self._effort.work += _GAIN_WORK
                if (gain := node.most_gain(tariff)) > least_usd_per_h:
                    task = Task(node, tariff, node.stale_places(tariff, least_usd_per_h), 0.0)
                    found[node.tree.source, tariff.period.span].append((gain, task))
        best = (nlargest(_KNOWN_TREES, each, key=itemgetter(0)) for each in found.values())
        self.solve([task for each in best for _, task in each])

    def deepen(self, least_usd_per_h: float) -> bool:
        """Solve or split the nodes that may gain the most, and say whether there were any."""
        tasks, changed = [], list[Node]()
        for node, place in self._most_promising(least_usd_per_h):
            gain, tariff = self._gains[node], self._tariffs[place]
            at_stake = gain.total[place]
            doubts = np.maximum(tariff.weights, 1e-9) * node.doubts_usd_per_h(tariff)
            if doubts.sum() > max(at_stake, least_usd_per_h):
                heaviest = node.dark_usd_per_h[tariff.points]
                tasks.append(Task(node, tariff, [int(np.lexsort((heaviest, doubts))[-1])]))
            elif gain.total[place] > gain.own[place] + least_usd_per_h / 2 and node.frontier:
                changed += [node, *self._split(node, place)]
        self.solve(tasks)
        self._appraise([*changed, *(each.node for each in tasks)])
        return bool(changed or tasks)

    def _most_promising(self, least_usd_per_h: float) -> Iterator[tuple[Node, int]]:
        """Each source's best nodes, with the place of the tariff at which they gain the most."""
        for nodes, _, totals in self._by_source():
            ranked = np.sort(totals, axis=0)[-_NODES_PER_PASS:]
            bar = np.maximum(np.maximum(ranked[0], _SHARE_OF_BEST * ranked[-1]), least_usd_per_h)
            chosen = np.where(totals >= bar, totals, 0.0)
            for row in np.flatnonzero(chosen.any(axis=1)).tolist():
                yield nodes[row], int(chosen[row].argmax())

    def _split(self, node: Node, place: int) -> Iterator[Node]:
        """Split off the arcs that add the most."""
        gain, frontier = self._gains[node], node.frontier
        added = gain.by_arc[:, place]
        for arc in np.flatnonzero(added >= added.max() / 2).tolist():
            child = node.split(frontier[arc], self._growth)
            self.nodes.append(child)
            self.step_count += 1
            self._gains[child] = replace(gain, own=np.full(len(gain.own), -np.inf))
            yield child

    def _by_source(self) -> Iterator[tuple[list[Node], Floats, Floats]]:
        """Each source's nodes, with their own and total gains by node and tariff."""
        members = defaultdict(list)
        for node in self.nodes:
            members[node.tree.source].append(node)
        for nodes in members.values():
            gains = [self._gains[node] for node in nodes]
            yield nodes, np.array([x.own for x in gains]), np.array([x.total for x in gains])

    def _appraise(self, nodes: Sequence[Node]) -> None:
        """Bound the gains of some nodes anew. A bound from before still holds where it is lower."""
        if not (self._gains and self._effort.spent):
            distinct = list(dict.fromkeys(nodes))
            at_once = max(_ENTRIES_AT_ONCE // self.ways.grid.block_count, 1)
            for start in range(0, len(distinct), at_once):
                self._appraise_together(distinct[start : start + at_once])

    def _appraise_together(self, nodes: Sequence[Node]) -> None:
        ways, tariffs, growth = self.ways, self._tariffs, self._growth
        periods, points = [x.period for x in tariffs], np.concatenate([x.points for x in tariffs])
        link_prices = np.concatenate([each.link_prices for each in tariffs])
        saved, prices = zip(*(node.savings(points, link_prices) for node in nodes), strict=True)
        firsts = np.cumsum([0, *(len(each.points) for each in tariffs[:-1])])
        weighted = np.array(saved) * np.concatenate([each.weights for each in tariffs])
        inside = np.zeros((ways.grid.block_count, len(nodes)), dtype=bool)
        for place, node in enumerate(nodes):
            inside[node.blocks, place] = True
        rents = np.array([each.rents for each in tariffs]) @ inside
        own = np.add.reduceat(weighted, firsts, axis=1) - rents.T
        own[~np.array([[node.may_fit(x) for x in periods] for node in nodes])] = -np.inf

        counts = [len(node.frontier) for node in nodes]
        owner = np.repeat(np.arange(len(nodes)), counts)
        arcs = np.array([arc for node in nodes for arc in node.frontier], dtype=np.intp)
        by_arc, totals = np.zeros((len(arcs), len(tariffs))), own.copy()
        at_arcs = np.split(np.concatenate(prices, axis=1), firsts[1:])
        supplied = np.array([self._most_supplied.get(node.tree.source, np.inf) for node in nodes])
        for place, tariff in enumerate(tariffs):
            rough = growth.rough_gains(tariff, inside, supplied)
            totals[rough <= 0, place] = -np.inf
            is_open = tariff.period.may_feed[arcs] & (totals[owner, place] > -np.inf)
            if len(rows := np.flatnonzero(is_open)):
                self._effort.seconds_for_call()  # raises once the time is up
                self._effort.work += growth.work(tariff, len(rows))
                by_arc[rows, place], together = growth.gains(
                    tariff, arcs[rows], at_arcs[place][:, rows], owner[rows], inside
                )
                totals[:, place] += together
            totals[:, place] = np.minimum(totals[:, place], rough)
        self._effort.work += len(nodes)
        by_node = np.split(by_arc, np.cumsum(counts)[:-1])
        for node, alone, total, added in zip(nodes, own, totals, by_node, strict=True):
            if node in self._gains:
                total = np.minimum(total, self._gains[node].total)
            alone = np.where([node.fits(x) for x in periods], np.minimum(alone, total), -np.inf)
            self._gains[node] = _Gain(alone, total, added)

    def solve(self, tasks: Sequence[Task]) -> None:
        """Solve trees as far as the effort goes. Their nodes keep the planes and columns."""
        effort, by_node = self._effort, defaultdict[Node, list[Task]](list)
        left_work = effort.work_limit - effort.work
        for task in tasks:
            if left_work > 0:
                by_node[task.node].append(task)
                left_work -= self._work(task.node, len(task.places))
        results = in_parallel(self._solve_node, list(by_node.values()))
        for node, (program, solves) in zip(by_node, results, strict=True):
            if program is not None:
                effort.work += self._work(node, solves)
                self.step_count += solves
                self._programs[node] = program
                self._programs.move_to_end(node)
        kept_work = sum(program.work for program in self._programs.values())
        while kept_work > _KEPT_PROGRAM_WORK:
            kept_work -= self._programs.popitem(last=False)[1].work

    def _work(self, node: Node, solves: int) -> float:
        buses = float(self.ways.grid.block_size[node.blocks].sum())
        return buses * solves / 2 + _BUILDING_WORK * (node not in self._programs)

    def _solve_node(self, tasks: list[Task]) -> tuple[TreeProgram | None, int]:
        """The node's program, and how often it was solved."""
        node, solves = tasks[0].node, 0
        program = self._programs.get(node)
        for task in tasks:
            for place in task.places:
                if self._effort.out_of_time or (
                    place != task.places[0] and node.most_gain(task.tariff) < task.least_usd_per_h
                ):
                    break
                program = program or TreeProgram(self.ways.grid, node.tree, node.port_buses)
                node.learn(task.tariff, place, self._solution(program, task.tariff, place))
                solves += 1
        return program, solves

    def _solution(self, program: TreeProgram, tariff: Tariff, place: int) -> Solution | None:
        ways, point = self.ways, tariff.points[place]
        try:
            return program.solve(
                ways.levels[point],
                ways.ratings[point],
                tariff.link_prices[place],
                self._effort.seconds_for_call(),
            )
        except SolverError:
            return None
