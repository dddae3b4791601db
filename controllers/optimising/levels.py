"""The two levels of the optimiser. Subclass either one, and hand it to `Bilevel`."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from controllers.interface.commands import Command, Note, Prediction, WakeAt
from controllers.interface.observation import Observation
from controllers.optimising.setpoints import setpoints
from controllers.optimising.situation import measured_levels, situation_of, updated_forecast
from controllers.optimising.timetable import Timetable
from scenarios.errors import InputError
from scenarios.model.case import Case
from scenarios.model.profiles import Forecast, Profiles
from solvers.backends.errors import SolverError
from solvers.decomposition.search import CONTROL_PROOF_WORK
from solvers.lower_level import Corrector, RollSettings
from solvers.network.grid import PlanningGrid, is_practical
from solvers.network.sketch import Sketch, switches_moved
from solvers.plan import Plan, Stage
from solvers.problem.settings import PlanSettings, is_number, is_positive
from solvers.staging.review import reason_to_revise, usable_headroom
from solvers.upper_level import plan_first_stage, plan_restoration, revise_plan

DEFAULT_HORIZON_INTERVALS = 16
DEFAULT_READINESS = 0.002
DEFAULT_DISCOUNT = 0.05
_SHARE_OF_TIME_FOR_SEARCH = 0.6
"""The share of a deadline for the search. The rest is for dispatching the best plan so far."""


class _Level:
    _headroom = 2.5
    """By how many standard deviations block loads may rise within an interval without a trip."""
    _headroom_of: tuple[Case, float] | None = None

    def forecast(self, case: Case, observation: Observation) -> Forecast:
        """The outlooks that this level plans for."""
        return updated_forecast(case, observation)

    def _usable_headroom(self, case: Case) -> float:
        if self._headroom_of is None or self._headroom_of[0] is not case:
            self._headroom_of = case, usable_headroom(case, self._headroom)
        return self._headroom_of[1]


class UpperLevel(_Level):
    """Decides the stages: switches, SOP modes and when they change, (14) under (17)."""

    def __init__(
        self,
        *,
        stages: int | None = None,
        solver: str = "auto",
        gap: float | None = None,
        time_limit_s: float | None = None,
        repair: bool = True,
    ) -> None:
        self._settings = PlanSettings(solver, gap, time_limit_s, stages, repair)

    def plan(self, case: Case, observation: Observation) -> Plan:
        """A plan from the present state to the end of the outage."""
        forecast, situation = self.forecast(case, observation), situation_of(case, observation)
        make = partial(
            plan_restoration,
            case,
            forecast,
            self._settings,
            situation,
            deadline_s=_deadline_s(observation),
            proof_work=CONTROL_PROOF_WORK,
            cautious=True,
        )
        if headroom := self._usable_headroom(case):
            with suppress(SolverError):  # switches may be too slow to make that much room
                return make(headroom=headroom)
        return make()

    def first_stage(self, case: Case, observation: Observation) -> Plan:
        """A quick plan from the measurements alone, to act on while `plan` is at work."""
        levels = measured_levels(case, observation)
        present = Profiles(np.zeros(1), {name: np.array([each]) for name, each in levels.items()})
        return plan_first_stage(
            case, present, situation_of(case, observation), deadline_s=_deadline_s(observation)
        )


class LowerLevel(_Level):
    """Corrects set-points and truck routes under the plan's stages, (18) under (17).

    `horizon_minutes` is the prediction horizon, 16 intervals by default. `readiness` is the worth
    of keeping a kWh in a truck for an hour, as a share of the price of unserved load. It makes a
    truck charge against shortfalls that no outlook shows. `discount` is the share by which a cost
    counts for less with each hour that it lies ahead. It makes a truck serve load now rather than
    equal load later, which a repair or a breakdown may forestall.
    """

    def __init__(
        self,
        *,
        horizon_minutes: float | None = None,
        readiness: float = DEFAULT_READINESS,
        discount: float = DEFAULT_DISCOUNT,
        repair: bool = True,
    ) -> None:
        if horizon_minutes is not None and not is_positive(horizon_minutes):
            raise InputError(f"horizon_minutes must be above 0, not {horizon_minutes!r}")
        for name, value in (("readiness", readiness), ("discount", discount)):
            if not (is_number(value) and value >= 0):
                raise InputError(f"{name} must be a number from 0 up, not {value!r}")
        self._horizon_minutes, self._tighten = horizon_minutes, repair
        self._readiness, self._discount = readiness, discount
        self._corrector: Corrector | None = None
        self._last_s = -np.inf

    def revise(self, case: Case, observation: Observation, plan: Plan) -> Plan | None:
        """Drop a block that the load outgrows, or pick one up for which there is room.

        This is asked at each control interval in a case with block loads. None keeps the plan.
        """
        timetable = Timetable(case, observation, plan)
        stages, situation = timetable.stages, situation_of(case, observation, timetable.jobs)
        sketch = Sketch(case, situation, switches_moved(situation, stages))
        grid, forecast = (
            PlanningGrid(sketch.case, sketch.for_sketch(situation)),
            self.forecast(case, observation),
        )
        headroom = self._usable_headroom(case)
        if (reason := reason_to_revise(grid, stages, forecast, headroom)) is None:
            return None
        settings, deadline_s = PlanSettings(repair=self._tighten), _deadline_s(observation)
        plan = revise_plan(sketch, situation, stages, forecast, settings, headroom, deadline_s)
        return replace(plan, notes=(reason, *plan.notes))

    def correct(self, case: Case, observation: Observation, plan: Plan) -> list[Command]:
        """Commands for all but the switches. Raising `PlanOutdatedError` asks for a new plan."""
        timetable = Timetable(case, observation, plan)
        situation = situation_of(case, observation, timetable.jobs)
        same_run = observation.time_s >= self._last_s and observation.time_s > 0
        if not (
            same_run
            and self._corrector
            and self._corrector.serves(case, situation, timetable.stages)
        ):
            minutes = self._horizon_minutes or DEFAULT_HORIZON_INTERVALS * case.interval_s / 60
            settings = RollSettings(60 * minutes, self._readiness, self._discount, self._tighten)
            self._corrector = Corrector(case, situation, timetable.stages, settings)
        self._last_s = observation.time_s
        found = self._corrector.correct(
            situation,
            timetable.stages,
            self.forecast(case, observation),
            measured_levels(case, observation),
            _deadline_s(observation),
        )
        commands = setpoints(case, observation, found.point, found.destinations)
        if found.departure_s is not None:
            commands.append(WakeAt(found.departure_s))
        if (start_s := _next_source_change_s(timetable.stages)) and is_practical(case):
            commands.append(WakeAt(start_s))
        if not found.exact:
            commands.append(Note("inexact", "the cone relaxation is not exact for this dispatch"))
        return [*commands, Prediction(found.point, found.tightening_usd)]


def _next_source_change_s(stages: list[Stage]) -> float | None:
    """When the next stage begins if only its sources change, for which nothing else calls."""
    now, following = stages[0], next((x for x in stages if x.start_s > stages[0].start_s), None)
    if following is None or following.opens or following.closes:
        return None
    return following.start_s if following.forming != now.forming else None


def _deadline_s(observation: Observation) -> float | None:
    limit_s = observation.time_limit_s
    return None if limit_s is None else _SHARE_OF_TIME_FOR_SEARCH * limit_s
