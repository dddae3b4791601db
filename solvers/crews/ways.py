"""Find the ways in which each load can get supply, and the manual operations that they take."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile

import numpy as np

from scenarios.arrays import Bools
from scenarios.model.crews import JobKey
from scenarios.model.damage import Damage, isolate, outage_area
from scenarios.model.events import Fault
from solvers.crews.prospects import Tasks, Ways, add_way
from solvers.crews.tasks import Task
from solvers.network.grid import PlanningGrid
from solvers.network.subnetworks import BlockForest
from solvers.staging.stager import ChosenStage

_SHARE_BY_TIES = 0.7
"""A first guess at how much a path other than the normal one can carry."""
_SHARE_IF_SWITCHED_OFF = 0.3
"""Keeps some worth in the repairs on a normal path on which a manual switch stands open."""
_MOST_PATHS = 4
_LEAST_GAIN_IN_SHARE = 0.05
_SAME_STAGE_S = 2.0
"""A stage may start this much after a job's end, where another job ends just before."""
_NO_TASKS: Tasks = frozenset()


class Findings:
    """The tasks so far, and for each load the ways that are known to supply it."""

    def __init__(self, grid: PlanningGrid, repairs: Sequence[Task]) -> None:
        self.tasks = list(repairs)
        self._repair = {task.key: at for at, task in enumerate(repairs)}
        self.ways = self._normal_ways(grid)

    def _normal_ways(self, grid: PlanningGrid) -> list[Ways]:
        """For each load, the repairs of all faults that cut off its normal path."""
        situation, network = grid.situation, grid.case.network
        cut_off = {(x.kind, x.element): _cut_off_by(grid, x) for x in situation.faults}
        opened = situation.open_switches & network.switch_by_name.keys()
        by_hand = (name for name in opened if network.switch_by_name[name].is_manual)
        switched_off = outage_area(network, Damage(), by_hand)
        found: list[Ways] = []
        for load in network.loads:
            tasks = self._tasks(key for key, buses in cut_off.items() if load.bus in buses)
            share = _SHARE_IF_SWITCHED_OFF if load.bus in switched_off else 1.0
            found.append({} if tasks is None else {tasks: share})
        return found

    def _tasks(self, repairs: Iterable[JobKey]) -> Tasks | None:
        """The tasks of these repairs. None means that one cannot be done."""
        tasks = frozenset(self._repair.get(key, -1) for key in repairs)
        return None if -1 in tasks else tasks

    def with_guesses(self, grid: PlanningGrid) -> list[Ways]:
        """The known ways, and a few paths with the fewest repairs, whatever they can carry."""
        guessed, paths = [dict(own) for own in self.ways], self._repairs_on_paths(grid)
        for own, block in zip(guessed, grid.load_block.tolist(), strict=True):
            for tasks in paths[block]:
                add_way(own, tasks, _SHARE_BY_TIES)
        return guessed

    def _repairs_on_paths(self, grid: PlanningGrid) -> list[list[Tasks]]:
        """For each block, the repairs on a few paths from a substation, by breadth-first search."""
        paths: list[list[Tasks]] = [[] for _ in range(grid.block_count)]
        queue = deque((block, _NO_TASKS) for block in np.flatnonzero(grid.has_substation).tolist())
        while queue:
            block, tasks = queue.popleft()
            if len(paths[block]) >= _MOST_PATHS or any(known <= tasks for known in paths[block]):
                continue
            paths[block].append(tasks)
            for other, switch in grid.block_graph.neighbours[block]:
                if (more := self._tasks(grid.awaited[switch])) is None:
                    continue
                if more <= tasks:
                    queue.appendleft((other, tasks))
                else:
                    queue.append((other, tasks | more))
        return paths

    def learn(self, stages: Sequence[ChosenStage]) -> None:
        """Note how each load is supplied in each stage, and the manual operations on the way."""
        grid, edges_s = stages[0].task.problem.grid, stages[0].task.problem.horizon.edges_s
        operations, served_before = _Operations(self, grid), np.zeros(grid.block_count)
        # A block that gains as a repair off its path ends is taken to need that repair too.
        made_room = [_NO_TASKS] * grid.block_count
        for stage in takewhile(lambda each: np.isfinite(each.choice.usd), stages):
            forest, served = BlockForest(grid, stage.choice.decisions), stage.choice.served
            just_repaired = self._repairs_ending(grid, edges_s[stage.task.span.start])
            operations.note(stage.task.history.decisions, forest)
            for block, tasks in operations.by_live_block(forest):
                if served[block] > served_before[block] + _LEAST_GAIN_IN_SHARE:
                    made_room[block] = _NO_TASKS if tasks & just_repaired else just_repaired
                for load in np.flatnonzero(grid.load_block == block).tolist():
                    add_way(self.ways[load], tasks | made_room[block], served[block])
            served_before = served

    def _repairs_ending(self, grid: PlanningGrid, time_s: float) -> Tasks:
        ends_s = grid.situation.repair_ends_s
        ending = (key for key in ends_s if abs(ends_s[key] - time_s) < _SAME_STAGE_S)
        return self._tasks(ending) or _NO_TASKS

    def repairs_for(self, grid: PlanningGrid, switch: int) -> Tasks:
        """The repairs after which one of the grid's switches can close."""
        awaited = grid.awaited[switch] if grid.is_lost[switch] else ()
        return self._tasks(awaited) or _NO_TASKS


def _cut_off_by(grid: PlanningGrid, fault: Fault) -> frozenset[str]:
    """The buses without their normal supply for a fault, while no manual switch is opened."""
    case, switches = grid.case, grid.switches
    damage = isolate(case.network, [fault], case.isolation)
    stands_for_it = [
        end
        for ends, awaited in zip(grid.block_graph.ends, grid.awaited, strict=True)
        for end in ends
        if end in grid.faulted and (fault.kind, fault.element) in awaited
    ]
    by_hand = np.array([any(x.is_manual for x in own) for own in switches.operated], dtype=bool)
    is_joined = grid.block_graph.islands(switches.closed & by_hand, stands_for_it).fed()[grid.block]
    joined = {bus.name for at, bus in enumerate(case.network.buses) if is_joined[at]}
    dead = (x.name for x in case.network.branches if x.from_bus in joined or x.to_bus in joined)
    return outage_area(case.network, Damage(damage.buses | joined, damage.branches.union(dead)))


class _Operations:
    """Turns the changes of manual switches in a series of stages into tasks."""

    def __init__(self, findings: Findings, grid: PlanningGrid) -> None:
        self._findings, self._grid = findings, grid
        self._by_switch: dict[int, Tasks] = {}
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
                after |= self._openings_at(next(near, ends))
            own = (x for x in grid.switches.operated[switch] if x.is_manual and x.name in moved)
            self._by_switch[switch] = frozenset(
                self._task(x.name, x.operating_s, closes, after) for x in own
            )

    def _task(self, name: str, work_s: float, closes: bool, after: Tasks) -> int:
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

    def _openings_at(self, blocks: list[int]) -> Tasks:
        """The tasks that have opened switches at the edge of these blocks."""
        graph, own = self._grid.block_graph, set(blocks)
        return frozenset(
            task
            for switch, tasks in self._by_switch.items()
            if not self._closed[switch] and own.intersection(graph.ends[switch])
            for task in tasks
        )

    def by_live_block(self, forest: BlockForest) -> Iterator[tuple[int, Tasks]]:
        """Each live block, with the tasks on its path and the openings round its feeder."""
        for part in forest.parts:
            openings = self._openings_at(part.blocks.tolist())
            for block in part.blocks.tolist():
                path = forest.trees.path(block)
                closings = (self._by_switch.get(switch, _NO_TASKS) for switch in path)
                repairs = (self._findings.repairs_for(self._grid, switch) for switch in path)
                yield block, openings.union(*closings, *repairs)
