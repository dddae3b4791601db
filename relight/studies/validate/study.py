"""Plan a restoration, then replay the plan's own set-points through AC power flow."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path

from relight.results.documents import FORMAT, plain, versions
from relight.results.folder import INPUTS, OutputFolder
from relight.results.tolerances import TOLERANCES
from relight.results.validation import Validation, write_validation
from relight.results.verdict import plan_verdict
from relight.studies.inputs import check_seed, resolve_scenario
from relight.studies.reports import add_report
from relight.studies.validate.checks import DETAIL_COLUMNS, MEASURES, check_points
from scenarios.model.case import Case, Scenario
from scenarios.model.operating_point import OperatingPoint
from scenarios.reading.text.problems import unused_name
from scenarios.saving import save_scenario
from scenarios.uncertainty import planning_forecast
from solvers.plan import Plan
from solvers.problem.settings import PlanSettings
from solvers.upper_level import plan_restoration


def validate(
    scenario: Scenario | str | Path,
    *,
    repair: bool = True,
    solver: str = "auto",
    time_limit_s: float | None = None,
    stages: int | None = None,
    seed: int = 0,
    overrides: Mapping[str, object] | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Validation:
    """Check a plan against AC power flow, in every interval of every outlook.

    Both sides use the plan's own forecast, so forecast error plays no part. A plan that fails
    raises nothing: see the result's `exact` and `verdict`.

    Args:
        repair: Let the optimiser tighten a dispatch whose relaxation is not exact, as it does
            everywhere else. False shows the plain relaxation.
        out: A folder for validation.json, the tables and the report. Without it nothing is
            written.

    The other arguments, and the errors raised, are those of `plan`.
    """
    settings = PlanSettings(solver=solver, time_limit_s=time_limit_s, stages=stages, repair=repair)
    seed = check_seed(seed)
    scenario = resolve_scenario(scenario, overrides, warn=True)
    target = None if out is None else OutputFolder(out, overwrite=overwrite)

    case = scenario.case
    plan = plan_restoration(case, planning_forecast(case, seed), settings)
    validation = check_plan(case, plan, seed=seed, settings=asdict(settings))

    if target is None:
        return validation
    with target.writing() as folder:
        write_validation(validation, folder)
        save_scenario(scenario, folder / INPUTS)
    add_report(target.path)
    return replace(validation, folder=target.path)


def _step_points(plan: Plan) -> list[OperatingPoint]:
    """List the state after each step of a stepwise plan, as an outlook of its own."""
    name = unused_name("steps", set(plan.points))
    return [replace(step.point, outlook=name, start_s=step.time_s) for step in plan.steps]


def check_plan(case: Case, plan: Plan, **settings: object) -> Validation:
    """Replay every point and step of a plan. `settings` say how it was made."""
    from relight.studies.validate.runpp import Runpp  # pandapower is slow to import.

    planned = [point for course in plan.points.values() for point in course]
    planned += _step_points(plan)
    checks = check_points(case, planned, Runpp(case).flow_of)
    points = checks.points()
    largest = {f"max_{measure}": points[measure].max() for measure in MEASURES}
    summary = {
        "format": FORMAT,
        "scenario": case.name,
        "exact": points.exact.all(),
        "verdict": plan_verdict(points, plan.repaired_points, plan.repair_cost_usd),
        "relaxation_gap": largest.pop("max_relaxation_gap"),
        **largest,
        "points": len(points),
        "inexact_points": (~points.exact).sum(),
        "violations": points.violations.sum(),
        "objective_usd": plan.objective_usd,
        "repaired_points": plan.repaired_points,
        "repair_cost_usd": plan.repair_cost_usd,
        "start_clock_s": case.start_clock_s,
        **settings,
        "tolerances": asdict(TOLERANCES),
        "versions": versions(),
    }
    details = {table: checks.detail(table) for table in DETAIL_COLUMNS}
    return Validation(plain(summary), points, **details)
