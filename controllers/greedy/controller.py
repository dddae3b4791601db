"""The operator's rules, in the order in which each call applies them.

1. Review the switching after a disturbance or a failed operation, and hourly once all is done.
2. Switch: make the move that saves the most, then the next, quick switches first (`switching`).
3. Send each truck that has no task to where its energy saves the most (`trucks`).
4. Dispatch: switch everything on, and relieve each breached limit by its cheapest remedy, which is
   an SOP, then a truck, then shedding or curtailment (`dispatch`).

Rules 2 and 3 judge a choice by what rule 4 would make of it (`appraisal`).

The conditions and means of real grids change rules 1 and 2, and add those for engines and crews
(`practice`). In rule 4, engines, batteries and docks count as trucks do (`stores`).
"""

from controllers.greedy.knowledge import Knowledge
from controllers.greedy.model import OperatorModel
from controllers.greedy.orders import driving_orders, setpoint_orders, switching_orders
from controllers.greedy.practice import DISTURBANCES, REVIEW_S, Practice
from controllers.greedy.switching import SwitchingStep, phases, plan_switching
from controllers.greedy.trucks import choose_sites
from controllers.interface.base import Controller
from controllers.interface.commands import Command
from controllers.interface.observation import Observation
from scenarios.model.case import Case


class Greedy(Controller):
    """A competent operator's rules: ties, SOPs, stores, then shedding. No optimiser."""

    def reset(self, case: Case, seed: int) -> None:
        self._model = OperatorModel(case)
        self._known: Knowledge | None = None
        self._steps: list[SwitchingStep] = []
        self._reviewed_s = -REVIEW_S
        self._practice = Practice(self._model) if self._model.follows_practice else None

    def act(self, observation: Observation) -> list[Command]:
        known = self._known = Knowledge(self._model, observation, self._known)
        if self._practice:
            return list(self._practice.act(known))
        while self._steps and self._steps[0].layout == known.layout:
            self._steps.pop(0)

        if reviews := self._needs_review(observation):
            self._steps, self._reviewed_s = plan_switching(known), known.time_s
        afresh = reviews or "road" in observation.causes
        sites = choose_sites(known, lambda: phases(known, self._steps), afresh=afresh)
        return [
            *switching_orders(known, self._steps),
            *driving_orders(known, sites),
            *setpoint_orders(known, sites, known.feeders(known.layout)),
        ]

    def _needs_review(self, observation: Observation) -> bool:
        """Whether the steps that are still to come can no longer be trusted."""
        if observation.causes & DISTURBANCES:
            return True
        if self._steps:
            return self._steps[0].time_s <= observation.time_s
        return observation.time_s >= self._reviewed_s + REVIEW_S
