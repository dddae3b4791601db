"""The upper level alone: stages, switches, SOP modes and truck routes for a whole outage."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from relight.results.folder import OutputFolder
from relight.results.plan_result import PlanResult, write_plan
from relight.studies.inputs import check_seed, resolve_scenario
from relight.studies.reports import add_report
from scenarios.model.case import Scenario
from scenarios.uncertainty import planning_forecast
from solvers.problem.settings import PlanSettings
from solvers.upper_level import plan_restoration


def plan(
    scenario: Scenario | str | Path,
    *,
    solver: str = "auto",
    gap: float | None = None,
    time_limit_s: float | None = None,
    stages: int | None = None,
    seed: int = 0,
    overrides: Mapping[str, object] | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> PlanResult:
    """Plan the restoration on the forecast, without simulating it.

    Args:
        scenario: A YAML file, a bundled name or a loaded scenario.
        solver: "auto" (decomposition on free solvers), "scip" or "gurobi".
        gap: Go on until the plan is proven this close to the optimum, as in 0.01.
        time_limit_s: Improve the plan and its bound for about this long.
        stages: The most switching stages to use. By default 2 or 3, by the switching times.
        seed: Draws the outlooks, where the scenario gives a single forecast curve.
        overrides: New values for the scenario's keys, such as {"trucks.0.power_kw": 500}.
        out: A folder for plan.json, the tables and the report. Without it nothing is written.
        overwrite: Replace the earlier results in `out`.

    Raises:
        InputError: The scenario or an argument is wrong.
        SolverError: No plan was found.
    """
    settings = PlanSettings(solver=solver, gap=gap, time_limit_s=time_limit_s, stages=stages)
    seed = check_seed(seed)
    scenario = resolve_scenario(scenario, overrides, warn=True)
    target = None if out is None else OutputFolder(out, overwrite=overwrite)

    forecast = planning_forecast(scenario.case, seed)
    found = plan_restoration(scenario.case, forecast, settings)

    result = PlanResult(scenario, found, seed, settings)
    if target is None:
        return result
    with target.writing() as folder:
        write_plan(result, folder)
    add_report(target.path)
    stored = replace(result, folder=target.path)
    # The order took a simulation, which need not be repeated.
    vars(stored).update(vars(result) | vars(stored))
    return stored
