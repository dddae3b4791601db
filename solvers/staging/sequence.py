"""The order of the operations that lead from one configuration to the next.

Each closing comes with the openings that it needs, and the closing that restores most for the time
that they take goes first. With all openings done, any state is a part of the final one, and so is
radial and carries no more. An opening is put off only if the state holds without it.
"""

from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Bools
from scenarios.model.network import Switch
from solvers.network.blocks import step_s
from solvers.network.configurations import Family, narrow, spread, with_needed_stores
from solvers.staging.appraisal import Appraiser, Trials, holding_usd
from solvers.staging.stage import StageTask

_CLOSINGS_COMPARED = 6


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
    def __init__(self, task: StageTask, trials: Trials, after: Bools) -> None:
        """`task` covers the interval in which the operations take place."""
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
        live, opened = self._live(state), state & self._after
        closings = [each for each in changes if each.takes]
        # A repaired branch does not wait to be told.
        by_itself = [
            x for x in closings if not x.switches and self._grid.decisions.joins[x.decisions[0]]
        ]
        batches = [
            self._batch(opened, live, closing, openings)
            for closing in by_itself[:1] or self._promising(closings, opened, live)
        ]

        def usd_per_h_per_s(batch: list[_Change]) -> float:
            gained = (
                self._usd_per_h @ self._live(self._changed(state, *batch)) - self._usd_per_h @ live
            )
            return float(gained) / (1e-6 + sum(step_s(x) for each in batch for x in each.switches))

        batch = max(batches, key=usd_per_h_per_s, default=openings)

        def harm(change: _Change) -> tuple[bool, bool, float]:
            left = self._usd_per_h @ self._live(self._changed(state, change))
            return change.takes, not change.switches, -float(left)

        return sorted(batch, key=harm)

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
        return sorted(reach, key=lambda each: -reach[each])[:_CLOSINGS_COMPARED] or closings[:1]

    def _batch(
        self, opened: Bools, live: Bools, closing: _Change, openings: list[_Change]
    ) -> list[_Change]:
        """A closing, and the openings that cannot wait. What it picks up is not dropped again."""
        state, needed = self._changed(opened, closing), []
        picked_up = self._live(state) & ~live
        for opening in openings:
            other = state.copy()
            other[list(opening.decisions)] = True
            is_same = (self._live(other) & ~live == picked_up).all()
            if is_same and self._usd(other) < min(1.001 * self._usd(state) + 0.01, np.inf):
                state = other
            else:
                needed.append(opening)
        return [*needed, closing]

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

    def _usd(self, state: Bools) -> float:
        """The cost of running a state, which is infinite if it is not radial or breaks a limit."""
        valid = self._valid(state)
        if narrow(self._grid, Family.only(valid)) is None:
            return np.inf
        return holding_usd(self._appraiser, valid)
