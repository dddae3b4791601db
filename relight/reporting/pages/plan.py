"""The report of a plan."""

from relight.reporting.charts.crews import planned_jobs
from relight.reporting.charts.planned import planned_supply
from relight.reporting.darkness.followers import ADVICE, stranded_followers
from relight.reporting.pages.order import ORDER_LEDE, order_tables
from relight.reporting.pages.parts import (
    Cell,
    KeyFigure,
    Notice,
    Page,
    PageSection,
    PageTable,
    TableRows,
    cost_table,
    moment,
    present,
    warning_notices,
)
from relight.reporting.wording import dollars, duration, job_words, number, percent, some, span
from relight.results.proof import bound_scope, is_proven, unproven_warning
from relight.results.stored_plan import StoredPlan
from scenarios.model.devices import terminal_name


def plan_page(plan: StoredPlan) -> Page:
    facts = plan.facts
    lede = f"{ORDER_LEDE} The figures are for the outlook {facts.order_outlook}."
    pickup = f"Cold load adds {number(facts.pickup_kwh)} kWh." if facts.pickup_kwh > 0.05 else ""
    sections = [
        PageSection(
            "switching",
            "Switching order",
            "" if plan.order.empty else lede,
            tables=order_tables(plan.order),
        ),
        PageSection("stages", "Stages and trucks", tables=[_stages(plan), _routes(plan)]),
        PageSection(
            "jobs",
            "Repairs and crews",
            bound_scope(has_jobs=True) if facts.jobs else "",
            [planned_jobs(plan.case, facts.jobs)],
            [_jobs(plan)],
        ),
        PageSection(
            "supply",
            "Supply and cost",
            " ".join(present(pickup, *facts.notes)),
            [planned_supply(plan.case, plan.supply)],
            [cost_table(plan.case, facts.cost_usd)],
        ),
    ]
    return _page(plan, sections)


def plan_digest(plan: StoredPlan) -> Page:
    """Make the top of the report, which needs no order."""
    tables = [_stages(plan), _routes(plan), _jobs(plan), cost_table(plan.case, plan.facts.cost_usd)]
    return _page(plan, [PageSection("plan", "", tables=tables)])


def _page(plan: StoredPlan, sections: list[PageSection]) -> Page:
    facts, case = plan.facts, plan.case
    faults = some([f"{fault.kind} {fault.element}" for fault in case.faults])
    headline, key_figures = f"{dollars(facts.objective_usd)} under the forecast", []
    if facts.outage_demand_kwh:
        headline = (
            f"The plan supplies {percent(facts.restoration_ratio)} of the outage area's demand"
        )
        note = f"of {number(facts.outage_demand_kwh)} kWh in the outage area"
        key_figures.append(KeyFigure("Energy restored", f"{number(facts.restored_kwh)} kWh", note))
    bound = f"a gap of {percent(facts.gap)}, on the plan's own intervals: a run can cost less"
    if facts.jobs:
        bound = f"a gap of {percent(facts.gap)}, only for this schedule of jobs"
    stranded = stranded_followers(case)
    remarks = present(
        unproven_warning(facts.gap), "\n".join([*stranded, ADVICE] if stranded else [])
    )
    return Page(
        title=f"Plan for {case.name}",
        context=present(
            span(case, 0, case.duration_s), faults and f"lost: {faults}", f"seed {facts.seed}"
        ),
        headline=headline,
        notices=[*map(Notice, remarks), *warning_notices(facts.warnings)],
        key_figures=[
            *key_figures,
            KeyFigure("Cost", dollars(facts.objective_usd), "of the cone model"),
            KeyFigure(
                "Lower bound",
                dollars(facts.lower_bound_usd),
                bound,
                "" if is_proven(facts.gap) else "bad",
            ),
            KeyFigure("Found in", duration(facts.seconds), f"by the solver {facts.solver}"),
        ],
        sections=sections,
        versions=facts.versions,
    )


def _stages(plan: StoredPlan) -> PageTable:
    stages = plan.facts.stages
    rows: TableRows = [
        [
            Cell(f"Stage {count}", "strong"),
            moment(plan.case, stage.start_s),
            moment(plan.case, stage.end_s),
            ", ".join(stage.opens),
            ", ".join(stage.closes),
            ", ".join(
                [*(terminal_name(x["sop"], x["bus"]) for x in stage.forming), *stage.forming_units]
            ),
            some(stage.loads_off, 12),
        ]
        for count, stage in enumerate(stages, start=1)
    ]
    headers = ["", "From", "To", "Open", "Close", "Grid-forming", "Loads off"]
    width = len(headers) - (not any(stage.loads_off for stage in stages))
    return PageTable(headers[:width], [row[:width] for row in rows])


def _jobs(plan: StoredPlan) -> PageTable:
    case = plan.case
    rows: TableRows = [
        [Cell(job_words(x), "strong"), moment(case, x.start_s), moment(case, x.end_s), x.crew or ""]
        for x in plan.facts.jobs
    ]
    headers = ["Job", "From", "To", "Crew"][: 4 if case.crews else 3]
    return PageTable(headers, [row[: len(headers)] for row in rows], rest_in="jobs.csv")


def _routes(plan: StoredPlan) -> PageTable:
    case = plan.case
    rows: TableRows = [
        [Cell(truck, "strong"), moment(case, stay.start_s), moment(case, stay.end_s), stay.sop]
        for truck, stays in plan.facts.routes.items()
        for stay in stays
    ]
    return PageTable(("Truck", "From", "To", "Docked at"), rows)
