"""The paper's Schemes I and II: plan once on the expected forecast, and keep to the plan."""

from abc import abstractmethod

from controllers.interface.base import Controller
from controllers.interface.commands import Command, Note, WakeAt
from controllers.interface.observation import Observation
from controllers.optimising.setpoints import planned_setpoints
from controllers.optimising.situation import situation_of, tripped_switches
from controllers.optimising.timetable import Timetable
from scenarios.model.case import Case
from scenarios.model.profiles import Forecast
from solvers.backends.errors import SolverError
from solvers.decomposition.search import CONTROL_PROOF_WORK
from solvers.network.situation import Situation
from solvers.plan import Plan
from solvers.problem.settings import PlanSettings
from solvers.upper_level import plan_restoration, plan_single_stage


class _OpenLoop(Controller):
    def reset(self, case: Case, seed: int) -> None:
        self._case = case
        self.plan: Plan | None = None
        self._once_closed: set[str] = set()

    def act(self, observation: Observation) -> list[Command]:
        case = self._case
        if self.plan is None:
            expected = Forecast.certain(observation.forecast.expected())
            try:
                self.plan = self._make_plan(expected, situation_of(case, observation))
            except SolverError as error:
                return [Note("solver_failed", f"{error}; leaving the grid as it is")]
        point = self.plan.point_at(observation.time_s)
        changes_s = point.start_s + point.duration_s
        between_intervals = changes_s % case.interval_s and changes_s < case.duration_s
        self._once_closed.update(name for name, each in observation.switches.items() if each.closed)
        # Closing again what has tripped would only repeat the trip.
        tripped = tripped_switches(observation) & self._once_closed
        return [
            *Timetable(case, observation, self.plan, left_alone=tripped).orders(),
            *planned_setpoints(case, observation, self.plan),
            *([WakeAt(changes_s)] if between_intervals else []),
        ]

    @abstractmethod
    def _make_plan(self, forecast: Forecast, situation: Situation) -> Plan: ...


class FollowPlan(_OpenLoop):
    """Keeps to a plan that has been made already."""

    def __init__(self, plan: Plan) -> None:
        self._given = plan

    def _make_plan(self, forecast: Forecast, situation: Situation) -> Plan:
        return self._given


class SingleStage(_OpenLoop):
    """Scheme I: one configuration for the whole outage, open loop."""

    def _make_plan(self, forecast: Forecast, situation: Situation) -> Plan:
        return plan_single_stage(self._case, forecast, situation)


class MultiStage(_OpenLoop):
    """Scheme II: stages planned on the expected forecast, open loop."""

    def __init__(self, *, stages: int | None = None) -> None:
        self._settings = PlanSettings(stages=stages)

    def _make_plan(self, forecast: Forecast, situation: Situation) -> Plan:
        return plan_restoration(
            self._case, forecast, self._settings, situation, proof_work=CONTROL_PROOF_WORK
        )
