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
    show_section,
)
from relight.reporting.wording import span
from relight.results.plan_result import BOUND_SCOPE, PLAN_FILE, PlanResult
from scenarios.model.devices import terminal_name
from solvers.plan import Stage


def show_plan(result: PlanResult) -> None:
    case, plan = result.case, result.plan
    stdout.print(
        f"{case.name}, {span(case, 0, case.duration_s)}: "
        f"planned in {plan.seconds:.1f} s by the {plan.solver} solver",
        style="bold",
    )
    stages = [(span(case, each.start_s, each.end_s), _orders(each)) for each in plan.stages]
    show_section("Stages", stages, rest_in=PLAN_FILE)
    if result.folder is None or (result.folder / ORDER_FILE).is_file():
        show_order(result.order, f" for the outlook {result.order_outlook}")
    stays = [
        (truck, span(case, stay.start_s, stay.end_s), f"at {stay.sop}")
        for truck, route in plan.routes.items()
        for stay in route
    ]
    show_section("Trucks", stays, rest_in=PLAN_FILE)
    supply = [("Restored", restored(result.restored_kwh, result.outage_demand_kwh))]
    if result.pickup_kwh > NOTICEABLE_KWH:
        supply.append(("Cold load", f"{result.pickup_kwh:,.0f} kWh on top of the demand"))
    show_section("Supply", supply)
    show_cost(result.cost_usd)
    stdout.print(
        f"  No plan with as many stages costs less than ${plan.lower_bound_usd:,.2f}: "
        f"a gap of {plan.gap:z.2%}."
    )
    stdout.print(f"  {BOUND_SCOPE}", style="dim")
    show_section("Notes", [(note,) for note in plan.notes], rest_in=PLAN_FILE)
    show_folder(result.folder)


def _orders(stage: Stage) -> str:
    forming = [terminal_name(*terminal) for terminal in sorted(stage.forming)]
    names = {"open": stage.opens, "close": stage.closes, "leave_off_load": sorted(stage.loads_off)}
    return actions(**names, form_the_grid_at=forming) or "no switching"
