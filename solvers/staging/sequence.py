"""The order of the operations that lead from one configuration to the next.

Each closing comes with the openings that it needs, and the closing that restores most for the time
that they take goes first. With all openings done, any state is a part of the final one, and so is
radial. It may still lack a generator or an SOP that the final one relies on, so each is tried.
An opening is put off only if the state holds without it.
"""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from scenarios.arrays import Bools
from scenarios.model.network import Switch
from solvers.backends.effort import Effort
from solvers.network.blocks import step_s
from solvers.network.configurations import (
    Family,
    joined_to_fault,
    narrow,
    spread,
    with_needed_stores,
)
from solvers.staging.appraisal import Appraiser, Trials, holding_usd
from solvers.staging.stage import StageTask

_CLOSINGS_COMPARED = 6
_AS_CHEAP, _ROUNDING_USD = 1.001, 0.01


@dataclass(frozen=True, eq=False)
class Operation:
    switch: Switch
    closes: bool
    decisions: Bools
    """The configuration that it leaves."""
    lets_supply_in: bool = False
    """Whether a source starts to form, or a repaired branch reconnects, as soon as it is done."""

    @property
    def energises(self) -> bool:
        return self.closes or self.lets_supply_in


@dataclass(frozen=True)
class _Change:
    """Decisions that change at once. A terminal's mode takes no switch, and so no time."""

    decisions: tuple[int, ...]
    switches: tuple[Switch, ...]
    takes: bool


class Sequencer:
    def __init__(self, task: StageTask, trials: Trials, after: Bools, effort: Effort) -> None:
        """`task` covers the interval in which the operations take place.

        Once `effort` has no time to spare, the most promising closing is taken without comparing.
        """
        self._effort = effort
        self._grid, self._after = task.problem.grid, after
        self._before, self._docked = task.history.decisions, task.options.upper[self._grid.holding]
        self._usd_per_h = task.problem.transitions.block_usd_per_h
        self._appraiser = Appraiser(task, trials, may_drop=False)

    def opening_state(self) -> Bools:
        """The switches as they stand, with the new islands that can be formed before any acts."""
        grid = self._grid
        state = self._valid(self._before)
        for decision in grid.forming[self._after[grid.forming] & ~state[grid.forming]].tolist():
            wider = self._changed(state, _Change((decision,), (), True))
            if self._usd(wider) < self._usd(state):
                state = self._valid(wider)
        return state

    def operations(self, state: Bools) -> list[Operation]:
        """The operations from a state to the final one."""
        changes, done = self._changes(state), list[Operation]()
        state = state.copy()
        state[self._grid.holding] = self._after[self._grid.holding]
        while changes:
            batch = self._next_batch(state, changes)
            changes = [each for each in changes if each not in batch]
            for change in batch:
                before, state = self._valid(state), self._changed(state, change)
                for switch in change.switches:
                    # A branch that is open at both ends conducts only once the second is closed.
                    is_partial = change.takes and switch is not change.switches[-1]
                    done.append(
                        Operation(
                            switch, change.takes, before if is_partial else self._valid(state)
                        )
                    )
                if change.takes and not change.switches and done:
                    done[-1] = replace(done[-1], decisions=self._valid(state), lets_supply_in=True)
        return [*done[:-1], *(replace(x, decisions=self._after) for x in done[-1:])]

    def _changes(self, state: Bools) -> list[_Change]:
        grid, after, groups = self._grid, self._after, dict[object, list[int]]()
        operated = dict(zip(grid.closed.tolist(), grid.switches.operated, strict=True))
        changed = np.flatnonzero((state != after) & grid.decisions.feeds_block).tolist()
        # A switch that was never opened to isolate a fault need not close again once it is gone.
        was_open, is_open = (grid.open_switches(each[grid.closed]) for each in (state, after))
        moved = {
            x: tuple(s for s in operated.get(x, ()) if s.name in was_open ^ is_open)
            for x in changed
        }
        for decision, switches in moved.items():
            groups.setdefault(tuple(x.name for x in switches) or decision, []).append(decision)
        return [_Change(tuple(own), moved[own[0]], bool(after[own[0]])) for own in groups.values()]

    def _next_batch(self, state: Bools, changes: list[_Change]) -> list[_Change]:
        """The best closing after the openings that it needs, or else the openings that are left."""
        openings = [each for each in changes if not each.takes]
        closings = [each for each in changes if each.takes]
        if not closings:
            return self._in_turn(state, openings)
        *needed, closing = self._best_batch(state, closings, openings)
        return [*self._in_turn(state, needed), closing]

    def _best_batch(
        self, state: Bools, closings: list[_Change], openings: list[_Change]
    ) -> list[_Change]:
        """The batch that restores most for its time, of those that leave a state that holds."""
        live, opened, joins = self._live(state), state & self._after, self._grid.decisions.joins
        # A repaired branch does not wait to be told.
        if by_itself := [x for x in closings if not x.switches and joins[x.decisions[0]]]:
            return self._batch(opened, live, by_itself[0], openings)

        def usd_per_h_per_s(batch: list[_Change]) -> float:
            gained_usd_per_h = self._served_usd_per_h(state, *batch) - self._usd_per_h @ live
            seconds = sum(step_s(switch) for each in batch for switch in each.switches)
            return float(gained_usd_per_h) / (1e-6 + seconds)

        promising = self._promising(closings, opened, live)
        batches = [self._batch(opened, live, each, openings) for each in promising]
        batches.sort(key=usd_per_h_per_s, reverse=True)
        if not self._holds(opened):
            return batches[0]
        # These restore less or nothing, but may connect the source that the others lack.
        others = (self._batch(opened, live, x, openings) for x in closings if x not in promising)
        return next((x for x in chain(batches, others) if self._holds(state, *x)), batches[0])

    def _in_turn(self, state: Bools, openings: list[_Change]) -> list[_Change]:
        """The least harmful first, but none that takes away support which is still needed."""
        left = sorted(openings, key=lambda x: (not x.switches, -self._served_usd_per_h(state, x)))
        ordered = list[_Change]()
        while len(left) > 1 and self._holds(state, *ordered):
            ordered.append(next((x for x in left if self._holds(state, *ordered, x)), left[0]))
            left.remove(ordered[-1])
        return [*ordered, *left]

    def _promising(self, closings: list[_Change], opened: Bools, live: Bools) -> list[_Change]:
        """The closings that have supply behind them, by the dark load that they reach."""
        fed = self._live(opened)
        island = self._grid.block_graph.islands(opened[self._grid.closed]).labels()
        dark_usd_per_h, ways = (
            np.bincount(island, self._usd_per_h * ~live * ~fed),
            self._grid.decisions,
        )
        reach = {}
        for change in closings:
            decision = change.decisions[0]
            ends = [ways.end[decision], ways.start[decision]][: 1 + int(ways.joins[decision])]
            if fed[ends].any() or (
                len(ends) == 1 and self._live(self._changed(opened, change))[ends]
            ):
                reach[change] = dark_usd_per_h[island[ends]].sum()
        count = 1 if self._effort.lacks_time_for(self._effort.reserved_work) else _CLOSINGS_COMPARED
        return sorted(reach, key=lambda each: -reach[each])[:count] or closings[:1]

    def _batch(
        self, opened: Bools, live: Bools, closing: _Change, openings: list[_Change]
    ) -> list[_Change]:
        """A closing, and the openings that cannot wait. What it picks up is not dropped again."""
        state, needed = self._changed(opened, closing), []
        picked_up = self._live(state) & ~live
        for opening in openings:
            other = state.copy()
            other[list(opening.decisions)] = True
            can_wait = (
                np.array_equal(self._live(other) & ~live, picked_up)
                and not self._closes_onto_fault(other, live, closing)
                and self._usd(other) < _AS_CHEAP * self._usd(state) + _ROUNDING_USD
            )
            if can_wait:
                state = other
            else:
                needed.append(opening)
        return [*needed, closing]

    def _closes_onto_fault(self, state: Bools, live: Bools, closing: _Change) -> bool:
        """Whether the closing that gives this state joins a block that was `live` to a fault.

        A source that is to stop forming does so only once the switch has closed, which is too late.
        """
        ways, decision = self._grid.decisions, closing.decisions[0]
        ends = [ways.start[decision], ways.end[decision]]
        if not (closing.switches and live[ends].any()):
            return False
        return bool(joined_to_fault(self._grid, Family.only(state))[ends].any())

    def _changed(self, state: Bools, *changes: _Change) -> Bools:
        changed = state.copy()
        for change in changes:
            changed[list(change.decisions)] = change.takes
        return changed

    def _valid(self, state: Bools) -> Bools:
        if not len(self._grid.links):
            return state
        return with_needed_stores(self._grid, state, self._docked)

    def _live(self, state: Bools) -> Bools:
        return spread(self._grid, Family.only(self._valid(state))).live

    def _served_usd_per_h(self, state: Bools, *changes: _Change) -> float:
        return float(self._usd_per_h @ self._live(self._changed(state, *changes)))

    def _holds(self, state: Bools, *changes: _Change) -> bool:
        """Whether the changes leave every limit kept. Without block loads, trimming sees to it."""
        if not self._grid.case.has_block_loads:
            return True
        return bool(np.isfinite(self._usd(self._changed(state, *changes))))

    def _usd(self, state: Bools) -> float:
        """The cost of running a state, which is infinite if it is not radial or breaks a limit."""
        valid = self._valid(state)
        if narrow(self._grid, Family.only(valid)) is None:
            return np.inf
        return holding_usd(self._appraiser, valid)
