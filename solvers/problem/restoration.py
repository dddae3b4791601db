"""A restoration problem, and the staged switching that answers it."""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.model.case import Case
from scenarios.model.network import Switch
from scenarios.model.profiles import Forecast
from solvers.network.blocks import step_s
from solvers.network.configurations import Family, spread, with_needed_stores
from solvers.network.grid import PlanningGrid
from solvers.network.virtual_switches import with_load_switches
from solvers.plan import Stage
from solvers.problem.fleet import Legs, drive_times_s
from solvers.problem.horizon import (
    TIME_TOLERANCE_S,
    Horizon,
    control_edges_s,
    with_breaks_s,
    with_edges_s,
)
from solvers.problem.peaks import with_peak
from solvers.problem.pickup import Pickups
from solvers.problem.transitions import Transitions

NO_PLAN = (
    "no configuration keeps the voltages and currents within their limits, even with load shed: "
    "check the substation voltages, transformer taps and shunts against the limits"
)

_MOST_AUTOMATIC_STAGES = 3
_STAGES_FOR_BLOCK_LOADS, _STAGES_FOR_COLD_BLOCKS = 4, 6
"""Blocks follow a changing load only by switching, and a surge has them picked up in turn."""
_MOST_BREAKS = 4
_SHORTEST_JOB_STAGE_S = 1.0
_FINE_INTERVALS = 16


def instant_s(case: Case) -> float:
    """The longest operation, or rest of a drive, that a plan takes as instant."""
    return max(60.0, shortest_s(case))


def shortest_s(case: Case) -> float:
    """The length that every interval of a plan, and so every stage, must exceed."""
    return case.interval_s / 10


@dataclass(frozen=True, eq=False)
class Schedule:
    """A configuration for each stage, and the interval in which each stage starts."""

    starts: tuple[int, ...]
    decisions: tuple[Bools, ...]

    @property
    def key(self) -> tuple[object, ...]:
        return (self.starts, *(each.tobytes() for each in self.decisions))

    def with_stage(self, stage: int, decisions: Bools) -> "Schedule":
        return Schedule(
            self.starts, (*self.decisions[:stage], decisions, *self.decisions[stage + 1 :])
        )

    def held_up_at(self, grid: PlanningGrid, docked: Bools) -> "Schedule":
        """The schedule without the islands that need a truck anywhere but at these links."""
        held = (with_needed_stores(grid, each, docked) for each in self.decisions)
        return Schedule(self.starts, tuple(held))

    def with_start(self, stage: int, start: int) -> "Schedule":
        return Schedule((*self.starts[:stage], start, *self.starts[stage + 1 :]), self.decisions)


@dataclass(frozen=True)
class Answer:
    """The integer decisions of a plan, and a bound on the cost of any plan."""

    schedule: Schedule
    route: Legs
    lower_bound_usd: float
    notes: tuple[str, ...] = ()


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
        self.lead_s, self.operating_s = _switching_times_s(grid)
        """The time until each switch can first have changed, and for each change after that."""
        self.elapsed_s = horizon.edges_s - horizon.edges_s[0] + TIME_TOLERANCE_S
        self.job_starts = sorted(
            {0, *(horizon.edge_from(x.end_s) for x in grid.situation.jobs)} - {len(horizon)}
        )
        """The intervals in which a stage must start, because a job changes the grid."""
        waits = {horizon.edge_from(horizon.edges_s[0] + lead_s) for lead_s in self.lead_s}
        self.natural_starts = sorted(waits.union(self.job_starts) - {len(horizon)})
        """The intervals in which more switches become available."""
        arrivals = {horizon.edge_from(time_s) for time_s in _first_arrivals_s(grid)}
        self.arrival_starts = sorted(arrivals - {len(horizon), *self.natural_starts})
        """The other intervals in which a truck that is on the road could first be docked."""
        self.set_stages(stages or _automatic_stages(self))
        self.first_stage_idle = False
        """Whether the first stage must leave everything as it is."""
        self.reachable = self.legs.presence(len(horizon), len(grid.links))
        self.transitions = Transitions(grid, horizon)
        self.pickups = Pickups.so_far(grid, horizon.edges_s)
        self.lag_s = _first_lag_s(grid)
        """How long after its stage's start a block is taken to return, for its cold load."""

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
        case, start_s, lead_s = grid.case, grid.situation.time_s, _switching_times_s(grid)[0]
        switches_s = np.unique(
            start_s + lead_s[(lead_s > 0) & ~np.isin(start_s + lead_s, grid.available_s)]
        )[-_MOST_BREAKS:]
        span_s, jobs_s = (start_s, case.duration_s), [job.end_s for job in grid.situation.jobs]
        control_s = _thinned_s(grid, control_edges_s(case, *span_s))
        # Operations that are under way come first, so that planning again does not put them off.
        under_way_s = [
            due_s for due_s in grid.situation.due_s.values() if np.isclose(due_s, switches_s).any()
        ]
        edges_s = with_breaks_s(
            with_breaks_s(span_s, jobs_s, _SHORTEST_JOB_STAGE_S), under_way_s, shortest_s(case)
        )
        edges_s = with_breaks_s(edges_s, [*switches_s, *_first_arrivals_s(grid)], shortest_s(case))
        edges_s = with_edges_s(
            edges_s,
            control_s[:: math.ceil(len(control_s) / most_intervals) or 1][
                math.isfinite(most_intervals) :
            ],
            shortest_s(case),
        )
        return Problem.between(grid, forecast, edges_s, stages, headroom)

    @staticmethod
    def between(
        grid: PlanningGrid, forecast: Forecast, edges_s: Floats, stages: int | None, headroom: float
    ) -> "Problem":
        horizon = Horizon.of(forecast, grid.profiles, edges_s)
        return Problem(grid, with_peak(grid, horizon, forecast, headroom), stages)

    def on_average(self) -> "Problem":
        """The same with one outlook, the expected one."""
        horizon, average = self.horizon, copy(self)
        levels = np.tensordot(horizon.probabilities, horizon.levels, 1)[None]
        average.horizon = Horizon(horizon.edges_s, ("expected",), np.ones(1), 0.0, levels)
        return average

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
        if (by_crew := _worked_by_crews(grid)).any():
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


def _thinned_s(grid: PlanningGrid, edges_s: Floats) -> Floats:
    """Keep the near control intervals of a long outage, and ever fewer of the later ones."""
    if not grid.is_practical or len(edges_s) <= 2 * _FINE_INTERVALS:
        return edges_s
    kept = list(range(_FINE_INTERVALS))
    while (later := kept[-1] + max(4, kept[-1] // 8)) < len(edges_s):
        kept.append(later)
    return edges_s[kept]


def _worked_by_crews(grid: PlanningGrid) -> Bools:
    """Marks the switches that move only as the crews' jobs have it."""
    by_hand = (any(x.is_manual for x in own) for own in grid.switches.operated)
    return np.array([*by_hand] if grid.case.crews else [False] * len(grid.switches), dtype=bool)


def _first_lag_s(grid: PlanningGrid) -> float:
    """One operation that counts as instant, or as many in turn as a restoration takes at least."""
    case, steps_s = grid.case, (step_s(each) for each in grid.network.switches)
    longest_s = max((each for each in steps_s if each <= instant_s(case)), default=0.0)
    if case.switching == "together":
        times_s = (each.operating_s for each in grid.network.switches)
        return max((each for each in times_s if each <= instant_s(case)), default=0.0)
    return longest_s * (4 if len(grid.faulted) else 2)


def _first_arrivals_s(grid: PlanningGrid) -> list[float]:
    """When each truck on the road could first dock, other than at once."""
    arrivals_s = []
    for state in grid.situation.stores:
        if all(sop.name != state.docked_at for sop in grid.links):
            drives_s = [s for s in drive_times_s(grid, state).values() if s > instant_s(grid.case)]
            arrivals_s += [grid.situation.time_s + s for s in sorted(drives_s)[:1]]
    return arrivals_s


def _switching_times_s(grid: PlanningGrid) -> tuple[Floats, Floats]:
    situation = grid.situation

    def lead_s(switch: Switch) -> float:
        return min(switch.operating_s, situation.due_s.get(switch.name, np.inf) - situation.time_s)

    never_s = 2 * grid.case.duration_s + instant_s(grid.case)
    times_s = np.array(
        [
            [max(map(lead_s, switches), default=0.0) for switches in grid.switches.operated],
            [max((x.operating_s for x in own), default=never_s) for own in grid.switches.operated],
        ]
    )
    times_s[(times_s <= instant_s(grid.case)) | _worked_by_crews(grid)] = 0.0
    return np.maximum(
        times_s[0], np.minimum(grid.available_s - situation.time_s, never_s)
    ), times_s[1]
