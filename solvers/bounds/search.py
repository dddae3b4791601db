"""Branch and bound over all trees, for those that gain the most at given tariffs."""

from collections import OrderedDict, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Floats
from solvers.backends.effort import Effort
from solvers.backends.errors import SolverError
from solvers.backends.stopping import in_parallel
from solvers.bounds.growth import Growth, Tariff
from solvers.bounds.master import Column
from solvers.bounds.nodes import Node
from solvers.bounds.tree_program import Solution, TreeProgram
from solvers.bounds.trees import Ways

_KEPT_PROGRAM_WORK = 60_000.0
_BUILDING_WORK = 40.0
_ENTRIES_AT_ONCE = 40_000
_NODES_PER_PASS = 6
"""For each source and interval."""
_SHARE_OF_BEST = 0.3
"""A node that gains less than this share of its source's best waits for a later pass."""


@dataclass(frozen=True)
class Task:
    """A tree to solve under some outlooks. All of them together give a column."""

    node: Node
    tariff: Tariff
    outlooks: Sequence[int]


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
        self._ways, self._effort, self._growth = ways, effort, Growth(ways)
        self.nodes = [Node(ways, head, ways.frontier(head)) for head in ways.heads()]
        self.source_count = len(self.nodes)
        self._most_supplied = {x.tree.source: ways.most_supplied(x.tree) for x in self.nodes}
        self.columns: list[Column] = []
        self._programs: OrderedDict[Node, TreeProgram] = OrderedDict()
        self._tariffs: Sequence[Tariff] = ()
        self._gains: dict[Node, _Gain] = {}
        self._old_columns = 0
        self.step_count = 0
        """How many solves and splits there have been."""

    def use_outlooks_of(self, ways: Ways) -> None:
        """Go on under other outlooks, for which the planes hold and the columns do not."""
        self._ways, self._growth, self.columns = ways, Growth(ways), []
        for node in self.nodes:
            node.use_outlooks_of(ways)

    def set_tariffs(self, tariffs: Sequence[Tariff]) -> None:
        self._tariffs, self._gains, self._old_columns = tariffs, {}, len(self.columns)
        self._appraise(self.nodes)

    def excess_usd_per_h(self) -> Floats:
        """By tariff, the most that one tree from each source can gain together."""
        best = (totals.max(axis=0, initial=0.0) for _, _, totals in self._by_source())
        return sum(best, np.zeros(len(self._tariffs)))

    def column_gains_usd_per_h(self) -> Floats:
        """By interval, what each source's best new column gains together."""
        tariffs, best = (
            {x.interval: x for x in self._tariffs},
            defaultdict[tuple[int, object], float](float),
        )
        for column in self.columns[self._old_columns :]:
            key = column.interval, column.tree.source
            best[key] = max(best[key], column.gain(tariffs[column.interval]))
        intervals = np.array([interval for interval, _ in best], dtype=np.intp)
        return np.bincount(intervals, list(best.values()), len(self._ways.horizon)).astype(float)

    def add_columns(self, least_usd_per_h: float, *, tried_only: bool = False) -> None:
        """Dispatch each source's most promising tree, of all or of those solved before."""
        tasks, outlooks = [], range(len(self._ways.levels))
        for nodes, owns, _ in self._by_source():
            if tried_only:
                owns[[not x.is_tried for x in nodes]] = -np.inf
            for place, tariff in enumerate(self._tariffs):
                best = int(owns[:, place].argmax())
                if owns[best, place] > least_usd_per_h:
                    tasks.append(Task(nodes[best], tariff, outlooks))
        tasks = [x for x in tasks if x.node.lacks_column(x.tariff, least_usd_per_h)]
        self.solve(tasks)
        self._appraise([each.node for each in tasks])

    def deepen(self, least_usd_per_h: float) -> bool:
        """Solve or split the nodes that may gain the most, and say whether there were any."""
        tasks, changed = [], list[Node]()
        for node, place in self._most_promising(least_usd_per_h):
            gain, tariff = self._gains[node], self._tariffs[place]
            at_stake = gain.total[place]
            doubts = np.maximum(tariff.probabilities, 1e-9) * node.doubts_usd_per_h(tariff)
            if doubts.sum() > max(at_stake, least_usd_per_h):
                heaviest = node.dark_usd_per_h[:, tariff.interval]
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
            at_once = max(_ENTRIES_AT_ONCE // self._ways.grid.block_count, 1)
            for start in range(0, len(distinct), at_once):
                self._appraise_together(distinct[start : start + at_once])

    def _appraise_together(self, nodes: Sequence[Node]) -> None:
        ways, tariffs, growth = self._ways, self._tariffs, self._growth
        intervals = [each.interval for each in tariffs]
        link_prices = np.stack([each.link_prices for each in tariffs], axis=1)
        saved, prices = zip(*(node.savings(intervals, link_prices) for node in nodes), strict=True)
        inside = np.zeros((ways.grid.block_count, len(nodes)), dtype=bool)
        for place, node in enumerate(nodes):
            inside[node.blocks, place] = True
        rents = np.array([each.rents for each in tariffs]) @ inside
        own = tariffs[0].probabilities @ np.array(saved) - rents.T
        own[~np.array([node.is_allowed[intervals] for node in nodes])] = -np.inf

        counts = [len(node.frontier) for node in nodes]
        owner = np.repeat(np.arange(len(nodes)), counts)
        arcs = np.array([arc for node in nodes for arc in node.frontier], dtype=np.intp)
        by_arc, at_arcs = np.zeros((len(arcs), len(tariffs))), np.concatenate(prices, axis=2)
        totals = own.copy()
        supplied = np.array([self._most_supplied.get(node.tree.source, np.inf) for node in nodes])
        for place, tariff in enumerate(tariffs):
            rough = growth.rough_gains(tariff, inside, supplied)
            totals[rough <= 0, place] = -np.inf
            is_open = ways.may_feed[tariff.interval, arcs] & (totals[owner, place] > -np.inf)
            if len(rows := np.flatnonzero(is_open)):
                self._effort.seconds_for_call()  # raises once the time is up
                self._effort.work += growth.work(len(rows))
                by_arc[rows, place], together = growth.gains(
                    tariff, arcs[rows], at_arcs[:, place, rows], owner[rows], inside
                )
                totals[:, place] += together
            totals[:, place] = np.minimum(totals[:, place], rough)
        self._effort.work += len(nodes)
        by_node = np.split(by_arc, np.cumsum(counts)[:-1])
        for node, alone, total, added in zip(nodes, own, totals, by_node, strict=True):
            if node in self._gains:
                total = np.minimum(total, self._gains[node].total)
            alone = np.where(node.is_complete[intervals], np.minimum(alone, total), -np.inf)
            self._gains[node] = _Gain(alone, total, added)

    def solve(self, tasks: Sequence[Task]) -> None:
        """Solve trees as far as the effort goes, and keep their planes and columns."""
        effort, by_node = self._effort, defaultdict[Node, list[Task]](list)
        for task in tasks:
            if effort.spent:
                break
            is_built = task.node in self._programs or task.node in by_node
            buses = self._ways.grid.block_size[task.node.blocks].sum()
            effort.work += float(buses) * len(task.outlooks) / 2 + _BUILDING_WORK * (not is_built)
            by_node[task.node].append(task)
            self.step_count += 1
        results = in_parallel(self._solve_node, list(by_node.values()))
        for node, (program, columns) in zip(by_node, results, strict=True):
            self.columns += columns
            if program is not None:
                self._programs[node] = program
                self._programs.move_to_end(node)
        kept_work = sum(program.work for program in self._programs.values())
        while kept_work > _KEPT_PROGRAM_WORK:
            kept_work -= self._programs.popitem(last=False)[1].work

    def _solve_node(self, tasks: list[Task]) -> tuple[TreeProgram | None, list[Column]]:
        ways, node, columns = self._ways, tasks[0].node, list[Column]()
        program = self._programs.get(node)
        for task in tasks:
            interval, found = task.tariff.interval, []
            for outlook in task.outlooks:
                if self._effort.out_of_time:
                    return program, columns
                program = program or TreeProgram(ways.grid, node.tree, node.port_buses)
                found.append(self._solution(program, task.tariff, outlook))
                node.learn(task.tariff, outlook, found[-1])
            if len(found) == len(ways.levels):
                node.dispatched_at[interval] = task.tariff.link_prices
            dispatched = [x for x in found if x is not None and np.isfinite(x.usd_per_h)]
            if node.is_complete[interval] and len(dispatched) == len(ways.levels):
                saved = node.dark_usd_per_h[:, interval] - [x.usd_per_h for x in dispatched]
                taken = np.array([each.taken for each in dispatched])
                columns.append(Column(node.tree, interval, saved, taken))
        return program, columns

    def _solution(self, program: TreeProgram, tariff: Tariff, outlook: int) -> Solution | None:
        ways, interval = self._ways, tariff.interval
        try:
            return program.solve(
                ways.levels[outlook, interval],
                ways.ratings[interval],
                tariff.link_prices[outlook],
                self._effort.seconds_for_call(),
            )
        except SolverError:
            return None
