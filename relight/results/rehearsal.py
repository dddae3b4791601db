"""A plan carried out in the simulated world, from which its order and its states come."""

from dataclasses import replace

from controllers.optimising.open_loop import FollowPlan
from scenarios.model.case import Scenario
from scenarios.model.profiles import Outlook
from simulators.orchestration.stepping import SteppingWorld
from simulators.records.recording import Recording
from solvers.plan import Plan


def rehearse(scenario: Scenario, plan: Plan, outlook: Outlook, seed: int) -> Recording:
    """Follow a plan under one of its outlooks, with the usual traffic and no event."""
    case = scenario.case
    case = replace(case, uncertainty=replace(case.uncertainty, traffic_spread=0.0))
    world = SteppingWorld(replace(scenario, case=case, actual=outlook.profiles, events=()), seed)
    controller = FollowPlan(plan)
    controller.reset(case, seed)
    while not world.done:
        world.step(controller.act(world.observation))
    return world.recording()
