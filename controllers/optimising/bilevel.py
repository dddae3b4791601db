"""The paper's Scheme III, and the same with the future known."""

from contextlib import suppress
from dataclasses import replace

from controllers.interface.base import Clairvoyant, Controller
from controllers.interface.commands import Command, Note, Prediction, SendTruck, WakeAt
from controllers.interface.observation import Observation
from controllers.optimising.crews import has_other_work, is_on_time
from controllers.optimising.levels import (
    DEFAULT_DISCOUNT,
    DEFAULT_READINESS,
    LowerLevel,
    UpperLevel,
)
from controllers.optimising.setpoints import planned_point, planned_setpoints, setpoints
from controllers.optimising.situation import situation_of, tripped_switches
from controllers.optimising.timetable import Timetable
from scenarios.errors import InputError
from scenarios.model.case import Case, Future
from scenarios.model.profiles import Forecast
from solvers.backends.errors import SolverError
from solvers.lower_level import PlanOutdatedError
from solvers.network.situation import Situation
from solvers.plan import Plan


class Bilevel(Controller):
    """Scheme III: a robust multi-stage plan, corrected every interval from fresh measurements.

    It plans again whenever equipment fails or comes back, or the plan cannot be followed. It
    answers in three steps, so that nothing waits for a slower step: a quick first stage,
    the whole plan, and a first correction. `upper` and `lower` replace a level, whose own options
    then hold. A replaced upper level gets the quick first stage only with `quick_start`.
    """

    def __init__(
        self,
        *,
        upper: UpperLevel | None = None,
        lower: LowerLevel | None = None,
        stages: int | None = None,
        horizon_minutes: float | None = None,
        readiness: float = DEFAULT_READINESS,
        discount: float = DEFAULT_DISCOUNT,
        solver: str = "auto",
        gap: float | None = None,
        time_limit_s: float | None = None,
        repair: bool = True,
        quick_start: bool | None = None,
    ) -> None:
        for level, kind in ((upper, UpperLevel), (lower, LowerLevel)):
            if level is not None and not isinstance(level, kind):
                raise InputError(f"a level must be an instance of {kind.__name__}, not {level!r}")
        self.upper = upper or UpperLevel(
            stages=stages, solver=solver, gap=gap, time_limit_s=time_limit_s, repair=repair
        )
        self.lower = lower or LowerLevel(
            horizon_minutes=horizon_minutes, readiness=readiness, discount=discount, repair=repair
        )
        self._quick_start = upper is None if quick_start is None else quick_start
        self.plan: Plan | None = None
        """The plan that is being followed."""

    def reset(self, case: Case, seed: int) -> None:
        self._case, self.plan = case, None
        self._situation: Situation | None = None
        self._tripped: frozenset[str] = frozenset()
        self._asked_s: float | None = None
        self._latencies_s: list[float] = []
        """The time from each request to be called again at once, to that call."""
        self._needs_plan = True
        self._may_plan = True
        """Whether it may plan: not from an attempt to the next correction, lest failures loop."""

    def act(self, observation: Observation) -> list[Command]:
        if self._asked_s is not None:
            self._latencies_s.append(observation.time_s - self._asked_s)
            self._asked_s = None
        situation = situation_of(self._case, observation)
        tripped, self._tripped = self._tripped, tripped_switches(observation)
        has_tripped = bool(self._tripped - tripped)
        if has_tripped or ("road" in observation.causes and self._counts_on_a_drive(observation)):
            self._needs_plan, self._may_plan = True, True
        is_late = bool(self.plan and not is_on_time(self._case, observation, self.plan))
        self._needs_plan |= is_late
        before, self._situation = self._situation, situation
        if before and self.plan and has_other_work(before, situation, self.plan):
            self._needs_plan, self._may_plan = True, True
        if before is None or (
            situation.equipment != before.equipment and not self._foresaw(before)
        ):
            self._needs_plan, self._may_plan = True, True
            if self._quick_start:
                return self._adopt(observation, quick=True)
        if self._needs_plan and self._may_plan:
            return self._plan_again(observation)
        may_plan, self._may_plan = self._may_plan, True
        if self.plan is None:
            return []
        try:
            is_due = may_plan and self._case.has_block_loads and "interval" in observation.causes
            if is_due and (revised := self.lower.revise(self._case, observation, self.plan)):
                self._may_plan = False
                return self._follow(observation, revised, ": ".join((*revised.notes[:1], "plan")))
            corrections = self.lower.correct(self._case, observation, self.plan)
        except SolverError as error:
            if isinstance(error, PlanOutdatedError) and may_plan:
                return [Note("plan_outdated", str(error)), *self._plan_again(observation)]
            return self._fall_back(observation, error)
        return [*self._orders(observation, self.plan), *corrections]

    def _foresaw(self, before: Situation) -> bool:
        """Whether nothing has changed but by repairs that the plan counts on."""
        now, planned = self._situation or before, self.plan.jobs if self.plan else ()
        repaired = {(x.kind, x.element) for x in set(before.faults) - set(now.faults)}
        undone = replace(now, damage=before.damage, repaired_branches=before.repaired_branches)
        back = before.damage.buses - now.damage.buses
        return (
            bool(planned)
            and undone.equipment == before.equipment
            and set(now.faults) <= set(before.faults)
            and repaired <= {(job.kind, job.element) for job in planned}
            and not any(source.bus in back for source in self._case.sources)
        )

    def _counts_on_a_drive(self, observation: Observation) -> bool:
        """Whether the plan was chosen for a truck or a crew that has yet to arrive."""
        if self.plan and any(x.crew and x.start_s > observation.time_s for x in self.plan.jobs):
            return True
        routes = self.plan.routes.values() if self.plan else ()
        return any(stay.start_s > observation.time_s for stays in routes for stay in stays)

    def _plan_again(self, observation: Observation) -> list[Command]:
        """Make a new plan. On a failure the last one is kept, and the next call tries again."""
        last_plan = self.plan
        commands = self._adopt(observation, quick=False)
        self._needs_plan, self._may_plan = self.plan is last_plan, False
        return commands

    def _adopt(self, observation: Observation, *, quick: bool) -> list[Command]:
        make, what = (self.upper.first_stage, "first stage") if quick else (self.upper.plan, "plan")
        try:
            return self._follow(observation, make(self._case, observation), what, quick=quick)
        except SolverError as error:
            self._asked_s = observation.time_s
            return [*self._fall_back(observation, error), WakeAt(observation.time_s)]

    def _follow(
        self, observation: Observation, plan: Plan, what: str, *, quick: bool = False
    ) -> list[Command]:
        case, self.plan, self._asked_s = self._case, plan, observation.time_s
        starts = ", ".join(case.clock(stage.start_s) for stage in plan.stages)
        detail = f"{what} from {starts}, expected to cost ${plan.objective_usd:,.0f}"
        return [
            Note("plan", detail, cost_usd=None if quick else plan.objective_usd),
            # A first stage does not look far enough to tell a crew to stop.
            *self._orders(observation, plan, call_off=not quick),
            *self._first_setpoints(observation, plan),
            WakeAt(observation.time_s),
        ]

    def _first_setpoints(self, observation: Observation, plan: Plan) -> list[Command]:
        """The plan's own, unless they could trip block loads before the correction follows."""
        case = self._case
        if case.has_block_loads and case.dc_links:
            with suppress(SolverError):
                corrections = self.lower.correct(case, observation, plan)
                return [
                    each for each in corrections if not isinstance(each, SendTruck | Prediction)
                ]
        # Trucks wait for that correction, which may route them otherwise.
        return setpoints(case, observation, planned_point(observation, plan), destinations={})

    def _orders(
        self, observation: Observation, plan: Plan, *, call_off: bool = True
    ) -> list[Command]:
        """Order the plan's switching, early by the least latency seen, so a stage acts at once."""
        latency_s = min(self._latencies_s, default=0.0)
        return Timetable(self._case, observation, plan, latency_s).orders(call_off=call_off)

    def _fall_back(self, observation: Observation, error: SolverError) -> list[Command]:
        """Send the last plan's own set-points, the safest to hand. Protection covers the rest."""
        note = Note("solver_failed", f"{error}; keeping the last plan")
        if self.plan is None:
            return [note]
        orders = self._orders(observation, self.plan)
        return [note, *orders, *planned_setpoints(self._case, observation, self.plan)]


class Foresight(Bilevel, Clairvoyant):
    """The yardstick: `bilevel`, told the true load and generation.

    It meets faults, breakdowns and road closures as they come, like any other controller.
    """

    def __init__(
        self,
        *,
        stages: int | None = None,
        horizon_minutes: float | None = None,
        gap: float | None = None,
        time_limit_s: float | None = None,
    ) -> None:
        self._upper = _KnowingUpperLevel(stages=stages, gap=gap, time_limit_s=time_limit_s)
        self._lower = _KnowingLowerLevel(
            horizon_minutes=horizon_minutes, readiness=0.0, discount=0.0
        )
        super().__init__(upper=self._upper, lower=self._lower, quick_start=True)

    def foresee(self, future: Future) -> None:
        self._upper.truth = self._lower.truth = Forecast.certain(future.actual, "actual")


class _Knowing:
    truth: Forecast
    _headroom = 0.0

    def forecast(self, case: Case, observation: Observation) -> Forecast:
        return self.truth


class _KnowingUpperLevel(_Knowing, UpperLevel):
    pass


class _KnowingLowerLevel(_Knowing, LowerLevel):
    pass
