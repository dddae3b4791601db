"""The upper level on the reference scenarios: cost, time, certified gap and whole-model SCIP."""

from benchmarks.harness import Row, Settings, Table, at_most, figure, in_fresh_processes, timed
from benchmarks.references import REFERENCES
from scenarios.loading import load_scenario
from scenarios.model.case import Case
from scenarios.uncertainty import planning_forecast
from solvers.backends.errors import SolverError
from solvers.plan import Plan
from solvers.problem.settings import PlanSettings
from solvers.upper_level import plan_restoration

NEAR_BEST_PERCENT = 1.0
SPEED_UP = 30


def timed_plan(case: Case, settings: PlanSettings) -> tuple[Plan, float]:
    return timed(plan_restoration, case, planning_forecast(case, seed=0), settings)


def reference_plans(settings: Settings) -> list[Table]:
    rows = []
    for name in REFERENCES:
        plan, seconds = timed_plan(_case(name, settings), PlanSettings())
        rows += [
            figure(f"`{name}`: cost, $", plan.objective_usd),
            at_most(f"`{name}`: above the best known, %", _excess(name, plan), NEAR_BEST_PERCENT),
            at_most(f"`{name}`: time, s", seconds, 3),
            figure(f"`{name}`: certified gap, %", 100 * plan.gap),
        ]
    return [Table("Plans with default settings", rows)]


def certified_gaps(settings: Settings) -> list[Table]:
    limit_s = 2 if settings.quick else 90
    rows = []
    for name in REFERENCES:
        plan, seconds = timed_plan(_case(name, settings), PlanSettings(time_limit_s=limit_s))
        rows += [
            figure(f"`{name}`: cost, $", plan.objective_usd),
            figure(f"`{name}`: lower bound, $", plan.lower_bound_usd),
            at_most(f"`{name}`: certified gap, %", 100 * plan.gap, 1),
            figure(f"`{name}`: time, s", seconds),
        ]
    return [Table(f"Plans with a time limit of {limit_s} s", rows)]


def against_scip(settings: Settings) -> list[Table]:
    scip = PlanSettings(solver="scip", time_limit_s=3 if settings.quick else 300)
    ours = [_attempt(name, settings, PlanSettings()) for name in REFERENCES]
    calls = [(name, settings, scip) for name in REFERENCES]
    theirs = in_fresh_processes(_attempt, calls, at_once=len(calls))
    rows = []
    for our, their in zip(ours, theirs, strict=True):
        rows += [our | _speed_up(our, their), their]
    note = (
        f"The target is a plan within {NEAR_BEST_PERCENT:g}% of the best known, {SPEED_UP} times "
        f"sooner than SCIP. SCIP uses one core and is stopped at {scip.time_limit_s} s; its two "
        "runs go side by side."
    )
    return [Table("The decomposition against the whole model in SCIP", rows, note)]


def _case(name: str, settings: Settings) -> Case:
    return load_scenario(settings.scenario(name)).case


def _excess(name: str, plan: Plan) -> float:
    return 100 * (plan.objective_usd / REFERENCES[name].plan_usd - 1)


def _attempt(name: str, settings: Settings, how: PlanSettings) -> Row:
    case = _case(name, settings)

    def search() -> Row:
        try:
            plan, _ = timed_plan(case, how)
        except SolverError as error:
            return {"Cost, $": f"no plan: {error}"}
        return {
            "Cost, $": plan.objective_usd,
            "Above best known, %": _excess(name, plan),
            "Lower bound, $": plan.lower_bound_usd,
        }

    found, seconds = timed(search)
    return {"Scenario": f"`{name}`", "Solver": how.solver, "Time, s": seconds} | found


def _speed_up(our: Row, their: Row) -> Row:
    """Where SCIP got no such plan, its time is a lower bound on what it needs, else an upper."""
    we_arrived, they_arrived = (
        row.get("Above best known, %", float("inf")) <= NEAR_BEST_PERCENT for row in (our, their)
    )
    if not we_arrived:
        return {"Met": False}
    ratio = their["Time, s"] / our["Time, s"]
    if they_arrived:
        return {"Speed-up": f"at most {ratio:.0f}", "Met": None if ratio >= SPEED_UP else False}
    return {"Speed-up": f"over {int(ratio)}", "Met": True if ratio >= SPEED_UP else None}
