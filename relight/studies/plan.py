"""The upper level alone: stages, switches, SOP modes and truck routes for a whole outage."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from threading import Event

from relight.results.folder import OutputFolder
from relight.results.plan_result import PlanResult, write_plan
from relight.studies.inputs import check_seed, resolve_scenario
from relight.studies.reports import add_report
from scenarios.model.case import Case, Scenario
from scenarios.model.profiles import Forecast, Outlook
from scenarios.uncertainty import planning_forecast
from solvers.backends.effort import Watcher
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
    progress: Callable[[str], object] | None = None,
    stop: Event | None = None,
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
        progress: Is told in a few words what the search is doing, and its best cost so far.
        stop: Once this is set, the search ends and its best plan so far is returned.

    Raises:
        InputError: The scenario or an argument is wrong.
        SolverError: No plan was found.
    """
    settings = PlanSettings(solver=solver, gap=gap, time_limit_s=time_limit_s, stages=stages)
    seed = check_seed(seed)
    scenario = resolve_scenario(scenario, overrides, warn=True)
    target = None if out is None else OutputFolder(out, overwrite=overwrite)

    forecast = _heaviest_first(scenario.case, planning_forecast(scenario.case, seed))
    watcher = Watcher(progress or Watcher.tell, stop or Event())
    found = plan_restoration(scenario.case, forecast, settings, watcher=watcher)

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


def _heaviest_first(case: Case, forecast: Forecast) -> Forecast:
    """The order is that of the first outlook, and its caps should hold under the others too."""

    def net_kw(outlook: Outlook) -> float:
        levels = outlook.profiles.mean(0.0, case.duration_s)
        return float(case.demand_kw(levels).sum() - case.available_kw(levels).sum())

    return replace(forecast, outlooks=tuple(sorted(forecast.outlooks, key=net_kw, reverse=True)))
