"""Studies with engines, batteries and crews."""

import relight
from benchmarks.harness import Settings, Table, at_most, figure, timed
from benchmarks.many_faults import many_faults
from benchmarks.planning import timed_plan
from scenarios.loading import load_scenario
from scenarios.model.case import Scenario
from solvers.problem.settings import PlanSettings


def with_crews(settings: Settings) -> list[Table]:
    usual = load_scenario(settings.scenario("ieee33"))
    storm = many_faults(faults=2, crews=1) if settings.quick else many_faults()
    usual_usd, seconds = timed(_cost_usd, usual, "bilevel")
    plan, plan_s = timed_plan(storm.case, PlanSettings())
    storm_usd, storm_s = timed(_cost_usd, storm, "bilevel")
    rows = [
        at_most("`ieee33` under `bilevel`, s", seconds, 30),
        figure("Its cost, $", usual_usd),
        figure("Its cost under `greedy`, $", _cost_usd(usual, "greedy")),
        at_most("A plan for 20 faults and 4 crews on 123 buses, s", plan_s, 60),
        figure("Its cost, $", plan.objective_usd),
        figure("That outage under `bilevel`, s", storm_s),
        figure("Its cost under `greedy`, $", greedy_usd := _cost_usd(storm, "greedy")),
        at_most("Its cost under `bilevel`, $", storm_usd, round(greedy_usd)),
    ]
    return [Table("Local sources and crews", rows)]


def _cost_usd(scenario: Scenario, controller: str) -> float:
    return relight.run(scenario, controller=controller).summary.cost_usd.total
