"""A plan in a screenful."""

from controllers.replay.order_file import ORDER_FILE
from relight.cli.console import stdout
from relight.cli.order_summary import show_order
from relight.cli.sections import (
    NOTICEABLE_KWH,
    actions,
    restored,
    show_cost,
    show_folder,
    show_remark,
    show_section,
)
from relight.reporting.darkness.followers import ADVICE, stranded_followers
from relight.reporting.wording import job_words, span
from relight.results.folder import REPORT
from relight.results.plan_result import PLAN_FILE, PlanResult
from relight.results.proof import bound_scope, unproven_warning
from relight.results.units import terminal_names
from scenarios.model.case import Case
from solvers.plan import Stage


def show_plan(result: PlanResult) -> None:
    case, plan = result.case, result.plan
    stdout.print(
        f"{case.name}, {span(case, 0, case.duration_s)}: "
        f"planned in {plan.seconds:.1f} s by the {plan.solver} solver",
        style="bold",
    )
    stages = [(span(case, each.start_s, each.end_s), _orders(case, each)) for each in plan.stages]
    show_section("Stages", stages, rest_in=PLAN_FILE)
    if result.folder is None or (result.folder / ORDER_FILE).is_file():
        show_order(result.order, f" for the outlook {result.order_outlook}")
    stays = [
        (stay.truck, span(case, stay.start_s, stay.end_s), f"at {stay.sop}")
        for stay in result.routes.itertuples()
    ]
    show_section("Trucks", stays, rest_in=PLAN_FILE)
    jobs = [
        (
            span(case, job.start_s, job.end_s),
            job_words(job) + (f" ({job.crew})" if job.crew else ""),
        )
        for job in plan.jobs
    ]
    show_section("Jobs", jobs, rest_in=PLAN_FILE)
    supply = [("Restored", restored(result.restored_kwh, result.outage_demand_kwh))]
    if result.pickup_kwh > NOTICEABLE_KWH:
        supply.append(("Cold load", f"{result.pickup_kwh:,.0f} kWh on top of the demand"))
    show_section("Supply", supply)
    if stranded := stranded_followers(case):
        show_section("Why load stays dark", [(each,) for each in stranded], rest_in=REPORT)
        show_remark(ADVICE)
    show_cost(case, result.cost_usd)
    stdout.print(
        f"  No plan with as many stages costs less than ${plan.lower_bound_usd:,.2f}: "
        f"a gap of {plan.gap:z.2%}."
    )
    if warning := unproven_warning(plan.gap):
        show_remark(warning, "bold yellow")
    show_remark(bound_scope(has_jobs=bool(plan.jobs)), "dim")
    show_section("Notes", [(note,) for note in plan.notes], rest_in=PLAN_FILE)
    show_folder(result.folder)


def _orders(case: Case, stage: Stage) -> str:
    named = dict(zip(case.terminals, terminal_names(case), strict=True))
    forming = [named[terminal] for terminal in sorted(stage.forming)]
    names = {"open": stage.opens, "close": stage.closes, "leave_off_load": sorted(stage.loads_off)}
    return actions(**names, form_the_grid_at=forming) or "no switching"
