"""A restoration problem: what may be switched when, and what switching costs."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from itertools import pairwise

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.model.profiles import Forecast
from solvers.network.configurations import Family, spread
from solvers.network.grid import PlanningGrid
from solvers.network.per_unit import Stores
from solvers.network.virtual_switches import with_load_switches
from solvers.plan import Stage
from solvers.problem.fleet import Legs
from solvers.problem.horizon import (
    TIME_TOLERANCE_S,
    Horizon,
)
from solvers.problem.intervals import edges_to_the_end_s
from solvers.problem.peaks import with_peak
from solvers.problem.pickup import Pickups
from solvers.problem.schedule import Answer, Schedule
from solvers.problem.timing import (
    first_arrivals_s,
    first_lag_s,
    instant_s,
    switching_times_s,
    worked_by_crews,
)
from solvers.problem.transitions import Transitions

_MOST_AUTOMATIC_STAGES = 3
_STAGES_FOR_BLOCK_LOADS, _STAGES_FOR_COLD_BLOCKS = 4, 6
"""Blocks follow a changing load only by switching, and a surge has them picked up in turn."""


class Problem:
    """A grid over a horizon, with the number of stages and the legs that trucks may take."""

    def __init__(
        self,
        grid: PlanningGrid,
        horizon: Horizon,
        stages: int | None = None,
        legs: Legs | None = None,
    ) -> None:
        self.grid, self.horizon = grid, horizon
        self.legs = Legs.possible(grid, horizon, instant_s(grid.case)) if legs is None else legs
        self.lead_s, self.operating_s = switching_times_s(grid)
        """The time until each switch can first have changed, and for each change after that."""
        self.elapsed_s = horizon.edges_s - horizon.edges_s[0] + TIME_TOLERANCE_S
        self.job_starts = sorted(
            {0, *(horizon.edge_from(x.end_s) for x in grid.situation.jobs)} - {len(horizon)}
        )
        """The intervals in which a stage must start, because a job changes the grid."""
        waits = {horizon.edge_from(horizon.edges_s[0] + lead_s) for lead_s in self.lead_s}
        self.natural_starts = sorted(waits.union(self.job_starts) - {len(horizon)})
        """The intervals in which more switches become available."""
        arrivals = {horizon.edge_from(time_s) for time_s in first_arrivals_s(grid)}
        self.arrival_starts = sorted(arrivals - {len(horizon), *self.natural_starts})
        """The other intervals in which a truck that is on the road could first be docked."""
        self.set_stages(stages or _automatic_stages(self))
        self.first_stage_idle = False
        """Whether the first stage must leave everything as it is."""
        self.reachable = self.legs.presence(len(horizon), len(grid.links))
        self.transitions = Transitions(grid, horizon)
        self.pickups = Pickups.so_far(grid, horizon.edges_s)
        self.lag_s = first_lag_s(grid)
        """How long after its stage's start a block is taken to return, for its cold load."""

    def with_stores(self, stores: Stores) -> "Problem":
        """The same problem with other prices or energy for its stores."""
        other = copy(self)
        other.grid = copy(self.grid)
        other.grid.stores = stores
        return other

    def set_stages(self, count: int) -> None:
        """Allow so many stages, or one for each job that ends if those are more."""
        intervals, fixed = len(self.horizon), tuple(self.job_starts)
        self.stages = min(max(count, len(fixed)), intervals)
        self.earliest_starts = tuple(range(self.stages))
        self.latest_starts = (0, *range(intervals - self.stages + 1, intervals))
        if self.stages == len(fixed):
            self.earliest_starts = self.latest_starts = fixed

    @property
    def is_staged(self) -> bool:
        """Whether only the search forwards in time gives plans, and exchanges cannot."""
        grid = self.grid
        return bool(grid.case.has_block_loads or grid.situation.jobs or grid.needs_store.any())

    @staticmethod
    def to_the_end(
        grid: PlanningGrid,
        forecast: Forecast,
        stages: int | None = None,
        headroom: float = 0.0,
        most_intervals: float = math.inf,
    ) -> "Problem":
        """The rest of the outage, split where slow switches and trucks become available.

        `headroom` is as for `with_peak`. Control intervals are joined to keep to `most_intervals`.
        """
        edges_s = edges_to_the_end_s(grid, most_intervals)
        return Problem.between(grid, forecast, edges_s, stages, headroom)

    @staticmethod
    def between(
        grid: PlanningGrid, forecast: Forecast, edges_s: Floats, stages: int | None, headroom: float
    ) -> "Problem":
        horizon = Horizon.of(forecast, grid.profiles, edges_s)
        return Problem(grid, with_peak(grid, horizon, forecast, headroom), stages)

    def families(self, schedule: Schedule, lags_s: Sequence[Floats] | None = None) -> list[Family]:
        """Each interval's configuration, with the surge of its loads.

        `lags_s` gives the true lag by stage and load, which counts where it is the longer.
        """
        grid, pickups, before = self.grid, self.pickups, self.grid.present
        families: list[Family] = []
        for stage, span in enumerate(self.horizon.spans(schedule.starts)):
            decisions = schedule.decisions[stage]
            if not grid.cold_loads:
                families += [Family.only(decisions)] * len(span)
                continue
            live = spread(grid, Family.only(decisions)).live
            lag_s = self.lag_s if lags_s is None else np.maximum(lags_s[stage], self.lag_s)
            waiting = self.transitions.waiting(before, decisions)
            pickups, before = pickups.after(span.start, live, waiting, lag_s), decisions
            surges = pickups.surge[span] * live[grid.load_block]
            families += [Family.only(decisions, surge) for surge in surges]
        return families

    def planned(self, stages: Sequence[Stage]) -> list[Bools]:
        """Each interval's closed switches and forming terminals, under stages at their real times.

        Until the first stage takes effect, its terminals supply what they can as switches stand.
        """
        grid, rows = self.grid, list[Bools]()
        starts_s = np.array([stage.start_s for stage in stages]) - TIME_TOLERANCE_S
        for time_s in self.horizon.edges_s[:-1].tolist():
            begun = int(np.searchsorted(starts_s, time_s))
            stage, row = stages[max(begun - 1, 0)], np.zeros(len(grid.decisions), dtype=bool)
            opened = with_load_switches(stage.open_switches, stage.loads_off)
            row[grid.closed] = grid.closed_switches(
                opened if begun else grid.situation.open_switches, time_s
            )
            row[grid.forming] = [name in stage.forming for name in grid.terminals.names]
            rows.append(row)
        return rows

    def options(self, start: int) -> Family:
        """The configurations that can be in force when an interval starts."""
        grid = self.grid
        everything = np.ones(len(grid.decisions), dtype=bool)
        if start == 0 and self.first_stage_idle:
            return Family.only(grid.idle.copy())
        slow = grid.closed[self.lead_s > self.elapsed_s[start]]
        family = Family(~everything, everything).fixed(slow, grid.idle[slow])
        family.upper[grid.forming] = grid.terminals.can_form
        family.upper[grid.holding] = self.reachable[start]
        if (by_crew := worked_by_crews(grid)).any():
            return family.fixed(grid.closed[by_crew], self._as_crews_leave_it(start)[by_crew])
        return family

    def _as_crews_leave_it(self, start: int) -> Bools:
        """The switches after the jobs that have ended, with any remote ones beside them closed."""
        grid, time_s = self.grid, float(self.horizon.edges_s[start])
        switches = grid.network.switch_by_name
        opened = {name for name in grid.situation.open_switches if switches[name].is_manual}
        for job in grid.situation.jobs:
            if job.kind == "switch" and job.end_s <= time_s + TIME_TOLERANCE_S:
                (opened.discard if job.closes else opened.add)(job.element)
        return grid.closed_switches(opened, time_s)

    def idle_schedule(self) -> Schedule:
        """Switch nothing but what the jobs do."""
        grid, stages = self.grid, []
        starts = self.job_starts if len(self.job_starts) > 1 else self.earliest_starts
        for start in starts:
            options = self.options(start)
            stages.append((grid.idle | options.lower) & options.upper)
            stages[-1][grid.closed] = grid.reconnected(
                stages[-1][grid.closed], self.horizon.edges_s[start]
            )
        return Schedule(tuple(starts), tuple(stages))

    def idle_answer(self, bound_usd: float, reason: str) -> Answer:
        """The answer that leaves everything as it is, with a note that gives the reason."""
        note = f"{reason}, so this plan leaves everything as it is."
        return Answer(self.idle_schedule(), self.legs.staying_put(), bound_usd, (note,))

    def is_possible(self, schedule: Schedule) -> bool:
        """(8b): whether every switch has had its operating time before each of its changes.

        Each job must also end as a stage starts, and repaired branches stand as they would by
        themselves.
        """
        grid = self.grid
        if not set(self.job_starts) <= set(schedule.starts):
            return False
        for start, decisions in zip(schedule.starts, schedule.decisions, strict=True):
            closed = decisions[grid.closed]
            if (grid.reconnected(closed, self.horizon.edges_s[start]) != closed).any():
                return False
        ready_s = self.lead_s.copy()
        for start, changed in zip(schedule.starts, self.changes(schedule), strict=True):
            if (ready_s[changed] > self.elapsed_s[start]).any():
                return False
            ready_s[changed] = self.elapsed_s[start] - TIME_TOLERANCE_S + self.operating_s[changed]
        return True

    def changes(self, schedule: Schedule) -> Iterator[Bools]:
        states = [
            self.grid.switches.closed,
            *(each[self.grid.closed] for each in schedule.decisions),
        ]
        return (before != after for before, after in pairwise(states))

    def switching_usd(self, stages: Sequence[Family]) -> float:
        """(9e): the least that switching costs with each stage taken from its family."""
        switches, state, total = self.grid.switches, self.grid.switches.closed, 0.0
        for family in stages:
            nearest = (state | family.lower[self.grid.closed]) & family.upper[self.grid.closed]
            total += switches.operation_usd[nearest != state].sum()
            state = nearest
        return float(total)

    def schedule_switching_usd(self, schedule: Schedule) -> float:
        """The cost of the operations, and of the load that waits for them."""
        operations_usd = self.switching_usd([Family.only(each) for each in schedule.decisions])
        return operations_usd + self.waiting_usd(schedule)

    def waiting_usd(self, schedule: Schedule) -> float:
        pairs = pairwise((self.grid.present, *schedule.decisions))
        return sum(self.transitions.waiting_usd(*pair) for pair in pairs)


def _automatic_stages(problem: Problem) -> int:
    grid, wanted = problem.grid, len(problem.natural_starts) + len(problem.arrival_starts)
    if not grid.is_practical:
        return min(max(wanted, 2), _MOST_AUTOMATIC_STAGES)
    case, jobs = grid.case, len(problem.job_starts) - 1
    varies = np.ptp(problem.horizon.levels, axis=1).max() > 1e-9 or not grid.stores.is_ample.all()
    for_blocks = (
        _STAGES_FOR_COLD_BLOCKS if case.has_cold_loads else _STAGES_FOR_BLOCK_LOADS * varies
    )
    natural = min(wanted - jobs, _STAGES_FOR_COLD_BLOCKS)
    return jobs + int(max(natural, for_blocks * case.has_block_loads, 1 if jobs else 2))
