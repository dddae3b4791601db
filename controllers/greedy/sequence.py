"""The order in which a control room works its way to a target.

A section is a part of the target that needs no closing within itself. Its batch is to open all that
parts it from the rest, and then to close onto it. So every state is radial, and the next batch is
always the one that holds and restores the most for its time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controllers.greedy.criteria import Criteria
from controllers.greedy.forming import form_islands
from controllers.greedy.isolation import Isolators
from controllers.greedy.operations import Batch, Operation
from controllers.greedy.target import Means, State, judged
from scenarios.arrays import Bools
from scenarios.graph.feeders import Layout
from scenarios.graph.islands import FED

# Stands for the time of a batch that takes none of the control room's.
_LEAST_S = 1.0


class _Task(NamedTuple):
    """What one operation, or the few that one branch takes, does to the operator's model."""

    operations: tuple[Operation, ...]
    buses: tuple[int, ...]
    branch: int | None = None
    customer: int | None = None


class _Choice(NamedTuple):
    tasks: list[_Task]
    section: int = FED
    """The section that gets its supply, if one does."""


class Sequencer:
    """Puts the operations between two states in order."""

    def __init__(self, criteria: Criteria, start: Layout, target: State, means: Means) -> None:
        self._criteria, self._known, self._target = criteria, criteria.known, target
        self._layout, self._isolators = start, means.isolators
        self._faulted, self._is_off = means.faulted, criteria.to_change.is_off.copy()
        self._fixed: dict[bytes, Criteria] = {}
        model, layout = self._known.model, target.feeders.layout

        def on_branches(branches: Layout, *, closes: bool) -> Iterator[_Task]:
            for branch in sorted(branches):
                operations = tuple(Operation(x, closes) for x in means.switchable[branch])
                yield _Task(operations, model.network.graph.ends[branch], branch)

        def on_loads(*, closes: bool) -> Iterator[_Task]:
            customers = [x.customers[criteria.loads_to_switch(x)] for x in target.cost.dispatches]
            for customer in sorted({int(each) for some in customers for each in some}):
                if self._is_off[customer] == closes:
                    operation = Operation(model.case.network.loads[customer], closes)
                    yield _Task(
                        (operation,), (int(model.customer_bus[customer]),), customer=customer
                    )

        parted: dict[Operation, tuple[int, ...]] = {}
        for bus, switch in means.isolators:
            if target.is_live[bus]:
                opening = Operation(switch, False)
                parted[opening] = (*parted.get(opening, ()), bus)
        self._openings = [_Task((each,), buses) for each, buses in parted.items()]
        self._openings += [*on_loads(closes=False), *on_branches(layout - start, closes=False)]
        self._closings = list(on_branches(start - layout, closes=True))
        self._connections = list(on_loads(closes=True))
        self._section = self._known.feeders(start | layout, ()).island_at
        self._supplied = {FED}
        self.unsafe: set[int] = set()
        """The branches that `in_turn` opens although a feeder would trip until the closing."""

    def at_once(self, not_before_s: float) -> list[Batch]:
        """One batch for all, where operations can end together."""
        tasks = [*self._openings, *self._closings, *self._connections]
        return [_batch(tasks, not_before_s)] if tasks else []

    def in_turn(self, not_before_s: float) -> list[Batch]:
        """The batches in their order. `whole` loads come back last, once there is room for them."""
        if len(self._openings) + len(self._closings) + len(self._connections) < 2:
            return self.at_once(not_before_s)
        batches = []
        while choices := list(self._choices(now := self._state_after([]))):
            best = max(choices, key=lambda each: self._rank(each, now))
            if not self._state_after(best.tasks).failing <= now.failing:
                # A section holds only with the help of one beyond it, such as a generator's.
                self._supplied.update(x for x, closing in self._next_sections() if not closing)
                sections, closings = self._onward(self._supplied)
                self._supplied |= sections
                best = _Choice([*self._openings, *reversed(closings)])
            self.unsafe |= self._unsafe_openings(best, now)
            saved = now.cost.short_usd_per_h - self._state_after(best.tasks).cost.short_usd_per_h
            batch = _batch(self._carry_out(best, now), not_before_s)
            batches.append(batch._replace(saves_usd_per_h=saved))
        usd_per_h = self._known.appraiser(self._criteria.to_change).customer_usd_per_h
        self._connections.sort(key=lambda each: -usd_per_h[each.customer or 0])
        batches += [_batch([each], not_before_s) for each in (*self._openings, *self._connections)]
        return [batch for batch in batches if batch.operations]

    def _choices(self, now: State) -> Iterator[_Choice]:
        """The batches that can come next: alone, after dropping blocks, and after all unloading."""
        for section, closing in self._next_sections():
            own = [x for x in self._openings if section in map(self._section, x.buses)]
            yield _Choice([*own, *closing], section)
            trial = self._state_after([*own, *closing])
            if trial.failing:
                for more in self._unloadings(trial, own):
                    yield _Choice([*more, *own, *closing], section)
        if now.failing:
            yield from map(_Choice, self._unloadings(now, []))

    def _next_sections(self) -> Iterator[tuple[int, list[_Task]]]:
        """The sections whose source is ready, each with the closing onto it if it needs one."""
        for closing in self._closings:
            if len(waiting := set(map(self._section, closing.buses)) - self._supplied) == 1:
                yield waiting.pop(), [closing]
        for dispatch in self._target.cost.dispatches:
            trees = dispatch.feeding.trees
            for root in trees.node[trees.is_root].tolist():
                if self._section(root) not in self._supplied:
                    yield self._section(root), []

    def _unloadings(self, state: State, taken: list[_Task]) -> Iterator[list[_Task]]:
        """The openings that relieve a state: those that drop load for good, and then all."""
        failing, district_at = state.failing, state.feeders.district_at
        near = [
            each
            for each in self._openings
            if each not in taken and not failing.isdisjoint(map(district_at, each.buses))
        ]
        drops = [each for each in near if not self._moves_load(each)]
        yield from (each for each in ([drops, near] if drops != near else [near]) if each)

    def _unsafe_openings(self, choice: _Choice, now: State) -> set[int]:
        """Moving a section can cut off, for a while, an SOP on which a feeder leans."""
        openings = [each for each in choice.tasks if each in self._openings]
        moved = {x.branch for x in openings if x.branch is not None and self._moves_load(x)}
        if not (moved and self._known.case.has_block_loads):
            return set()
        midway = self._state_after(openings)
        criteria = self._criteria.with_loads_off(self._changed_by(openings)[1])
        checks = (criteria.check(midway.feeders, x, criteria.at_least) for x in midway.failing)
        return moved if sum(bool(each.breach) for each in checks) > len(now.failing) else set()

    def _moves_load(self, opening: _Task) -> bool:
        return opening.branch is not None and bool(self._target.is_live[list(opening.buses)].all())

    def _rank(self, choice: _Choice, now: State) -> tuple[bool, bool, float]:
        """Best is a batch that holds, leaves no other load waiting, and saves the most a second."""
        then = self._state_after(choice.tasks)
        interrupts = any(
            self._moves_load(each) and choice.section not in map(self._section, each.buses)
            for each in choice.tasks
        )
        gain = now.cost.unserved_usd_per_h - then.cost.unserved_usd_per_h
        time_s = max(_room_s(choice.tasks), _LEAST_S)
        onward_gain, onward_s = self._beyond(choice.section, now)
        rate = max(gain / time_s, (gain + onward_gain) / (time_s + onward_s))
        return then.failing <= now.failing, not interrupts, rate

    def _onward(self, sections: set[int]) -> tuple[set[int], list[_Task]]:
        """The waiting sections that these lead to, and the closings on the way, nearest first."""
        queue, closings = sorted(sections), []
        for near in queue:
            for closing in self._closings:
                ends = set(map(self._section, closing.buses))
                if near in ends and (far := ends.difference(queue, self._supplied)):
                    queue += far
                    closings.append(closing)
        return set(queue) - sections, closings

    def _beyond(self, section: int, now: State) -> tuple[float, float]:
        """The hourly worth of the dark load past a section, and the time of its closings."""
        if section == FED:
            return 0.0, 0.0
        reached, closings = self._onward({section})
        if not closings:
            return 0.0, 0.0
        customer_bus = self._known.model.customer_bus
        dark = np.flatnonzero(~now.is_live[customer_bus]).tolist()
        customers = [
            customer for customer in dark if self._section(customer_bus[customer]) in reached
        ]
        usd_per_h = self._known.appraiser(self._criteria.to_change).customer_usd_per_h
        return float(usd_per_h[customers].sum()), _room_s(closings)

    def _carry_out(self, choice: _Choice, now: State) -> list[_Task]:
        """Take a batch as done, and give its tasks with those that darken live load last."""
        self._layout, self._is_off = self._changed_by(choice.tasks)
        self._isolators = self._isolators_after(choice.tasks)
        self._supplied.add(choice.section)
        openings = [each for each in choice.tasks if each in self._openings]
        closings = [each for each in choice.tasks if each not in openings]
        self._openings = [each for each in self._openings if each not in openings]
        self._closings = [each for each in self._closings if each not in closings]
        openings.sort(key=lambda x: (now.is_live[list(x.buses)].all(), self._moves_load(x)))
        return openings + closings

    def _changed_by(self, tasks: list[_Task]) -> tuple[Layout, Bools]:
        is_off = self._is_off.copy()
        is_off[[each.customer for each in tasks if each.customer is not None]] = True
        return self._layout ^ {each.branch for each in tasks if each.branch is not None}, is_off

    def _isolators_after(self, tasks: list[_Task]) -> Isolators:
        opened = {each.device for task in tasks for each in task.operations}
        return [each for each in self._isolators if each[1] not in opened]

    def _state_after(self, tasks: list[_Task]) -> State:
        layout, is_off = self._changed_by(tasks)
        if (key := is_off.tobytes()) not in self._fixed:
            self._fixed[key] = self._criteria.with_loads_off(is_off)
        criteria = self._fixed[key]
        faulted = [*self._faulted, *(bus for bus, _ in self._isolators_after(tasks))]
        planned = self._target.terminals
        return judged(
            criteria.appraise,
            form_islands(self._known, layout, faulted, criteria.appraise, planned),
        )


def _room_s(tasks: list[_Task]) -> float:
    return sum(each.room_s for task in tasks for each in task.operations)


def _batch(tasks: list[_Task], not_before_s: float) -> Batch:
    return Batch([each for task in tasks for each in task.operations], not_before_s)
