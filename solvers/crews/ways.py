"""Find the ways in which each load can get supply, and the manual operations that they take."""

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from scenarios.arrays import Bools
from scenarios.model.crews import JobKey
from scenarios.model.damage import Damage, isolate, outage_area
from solvers.crews.prospects import Ways, add_way
from solvers.crews.tasks import Task
from solvers.network.grid import PlanningGrid
from solvers.network.subnetworks import BlockForest
from solvers.staging.stager import ChosenStage

_SHARE_BY_TIES = 0.7
"""A first guess at how much a path other than the normal one can carry."""
_SHARE_IF_SWITCHED_OFF = 0.3
"""Keeps some worth in the repairs on a normal path on which a manual switch stands open."""
_MOST_PATHS = 4


class Findings:
    """The tasks so far, and for each load the ways that are known to supply it."""

    def __init__(self, grid: PlanningGrid, repairs: Sequence[Task]) -> None:
        self.tasks = list(repairs)
        self._repair = {task.key: at for at, task in enumerate(repairs)}
        self.ways = self._normal_ways(grid)

    def _normal_ways(self, grid: PlanningGrid) -> list[Ways]:
        case, situation, network = grid.case, grid.situation, grid.case.network
        cut_off = {
            (x.kind, x.element): outage_area(network, isolate(network, [x], case.isolation))
            for x in situation.faults
        }
        opened = situation.open_switches & network.switch_by_name.keys()
        by_hand = (name for name in opened if network.switch_by_name[name].is_manual)
        switched_off = outage_area(network, Damage(), by_hand)
        found: list[Ways] = []
        for load in network.loads:
            tasks = self._tasks(key for key, buses in cut_off.items() if load.bus in buses)
            share = _SHARE_IF_SWITCHED_OFF if load.bus in switched_off else 1.0
            found.append({} if tasks is None else {tasks: share})
        return found

    def _tasks(self, repairs: Iterable[JobKey]) -> frozenset[int] | None:
        """The tasks of these repairs. None means that one cannot be done."""
        tasks = frozenset(self._repair.get(key, -1) for key in repairs)
        return None if -1 in tasks else tasks

    def with_guesses(self, grid: PlanningGrid) -> list[Ways]:
        """The known ways, and a few paths with the fewest repairs, whatever they can carry."""
        paths: list[list[frozenset[int]]] = [[] for _ in range(grid.block_count)]
        queue = deque(
            (int(block), frozenset[int]()) for block in np.flatnonzero(grid.has_substation)
        )
        while queue:
            block, tasks = queue.popleft()
            if len(paths[block]) < _MOST_PATHS and not any(
                known <= tasks for known in paths[block]
            ):
                paths[block].append(tasks)
                for other, switch in grid.block_graph.neighbours[block]:
                    if (more := self._tasks(grid.awaited[switch])) is not None:
                        (queue.append if more - tasks else queue.appendleft)((other, tasks | more))
        guessed = [dict(own) for own in self.ways]
        for own, block in zip(guessed, grid.load_block.tolist(), strict=True):
            for tasks in paths[block]:
                add_way(own, tasks, _SHARE_BY_TIES)
        return guessed

    def learn(self, stages: Sequence[ChosenStage]) -> None:
        """Note how each load is supplied in each stage, and the manual operations on the way."""
        grid, edges_s = stages[0].task.problem.grid, stages[0].task.problem.horizon.edges_s
        operations, served = _Operations(self, grid), np.zeros(grid.block_count)
        needs: dict[int, frozenset[int]] = {}
        for stage in stages:
            if np.isinf(stage.choice.usd):
                return
            decisions, time_s = stage.choice.decisions, edges_s[stage.task.span.start]
            forest = BlockForest(grid, decisions)
            ended = (
                key
                for key, end_s in grid.situation.repair_ends_s.items()
                if abs(end_s - time_s) < 2
            )
            just_repaired = self._tasks(ended) or frozenset()
            operations.note(stage.task.history.decisions, forest)
            for part in forest.parts:
                openings = operations.openings_at(part.blocks.tolist())
                for block in part.blocks.tolist():
                    tasks = operations.on_path(forest, block) | openings
                    # A repair elsewhere may be what has made room.
                    if stage.choice.served[block] > served[block] + 0.05:
                        needs[block] = frozenset() if tasks & just_repaired else just_repaired
                    for load in np.flatnonzero(grid.load_block == block).tolist():
                        add_way(
                            self.ways[load],
                            tasks | needs.get(block, frozenset()),
                            stage.choice.served[block],
                        )
            served = stage.choice.served

    def repairs_for(self, grid: PlanningGrid, switch: int) -> frozenset[int]:
        return (
            (self._tasks(grid.awaited[switch]) or frozenset())
            if grid.is_lost[switch]
            else frozenset()
        )


class _Operations:
    """Turns the changes of manual switches in a series of stages into tasks."""

    def __init__(self, findings: Findings, grid: PlanningGrid) -> None:
        self._findings, self._grid = findings, grid
        self._by_switch: dict[int, frozenset[int]] = {}
        """The tasks that have brought each of the grid's switches to where it stands."""
        self._latest: dict[str, int] = {}
        self._closed = grid.switches.closed

    def note(self, before: Bools, forest: BlockForest) -> None:
        """Add a stage's operations. A closing follows the openings round what it will feed."""
        grid, self._closed = self._grid, forest.decisions[self._grid.closed]
        moved = grid.open_switches(before[grid.closed]) ^ grid.open_switches(self._closed)
        changed = np.flatnonzero(before[grid.closed] != self._closed).tolist()
        for switch in sorted(changed, key=lambda each: bool(self._closed[each])):
            closes, after = bool(self._closed[switch]), self._findings.repairs_for(grid, switch)
            if closes:
                ends = list(grid.block_graph.ends[switch])
                near = (x.blocks.tolist() for x in forest.parts if np.isin(ends, x.blocks).any())
                after |= self.openings_at(next(near, ends))
            own = (x for x in grid.switches.operated[switch] if x.is_manual and x.name in moved)
            self._by_switch[switch] = frozenset(
                self._task(x.name, x.operating_s, closes, after) for x in own
            )

    def _task(self, name: str, work_s: float, closes: bool, after: frozenset[int]) -> int:
        """Find or add the task that is a switch's next operation."""
        tasks, last = self._findings.tasks, self._latest.get(name)
        if last is not None and tasks[last].closes == closes:
            return last
        own = [at for at, task in enumerate(tasks) if task.key == ("switch", name)]
        later = [at for at in own if last is None or at > last]
        if not later:
            tasks.append(Task(("switch", name), work_s, closes, tuple(sorted(after.union(own)))))
        self._latest[name] = later[0] if later else len(tasks) - 1
        return self._latest[name]

    def openings_at(self, blocks: list[int]) -> frozenset[int]:
        """The tasks that have opened switches at the edge of these blocks."""
        graph, own = self._grid.block_graph, set(blocks)
        return frozenset(
            task
            for switch, tasks in self._by_switch.items()
            if not self._closed[switch] and own.intersection(graph.ends[switch])
            for task in tasks
        )

    def on_path(self, forest: BlockForest, block: int) -> frozenset[int]:
        """The repairs and closings between a block and its source."""
        path = forest.trees.path(block)
        closings = (self._by_switch.get(switch, frozenset()) for switch in path)
        repairs = (self._findings.repairs_for(self._grid, switch) for switch in path)
        return frozenset[int]().union(*closings, *repairs)
