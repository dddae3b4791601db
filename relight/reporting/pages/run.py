"""The report of a closed-loop run."""

from dataclasses import replace

import numpy as np

from relight.reporting.charts import checks, course, crews, devices, supply
from relight.reporting.charts.configuration import configuration
from relight.reporting.darkness.blocks import DarkBlock, dark_blocks, ranked_causes
from relight.reporting.darkness.followers import ADVICE
from relight.reporting.darkness.reasons import Cause
from relight.reporting.history import History, history_of
from relight.reporting.pages import run_tables
from relight.reporting.pages.order import ORDER_LEDE, order_tables
from relight.reporting.pages.parts import (
    KeyFigure,
    Notice,
    Page,
    PageSection,
    Player,
    cost_table,
    present,
    warning_notices,
)
from relight.reporting.player.playback import playback
from relight.reporting.player.scene import Scene
from relight.reporting.stages import find_stages, lasting
from relight.reporting.wording import (
    MISSING,
    counted,
    dollars,
    duration,
    number,
    percent,
    small,
    some,
    span,
)
from relight.results.doubts import plan_doubts, run_verdict
from relight.results.indices import wait_s
from relight.results.run_result import RunResult


def run_page(result: RunResult) -> Page:
    history = history_of(result)
    if not len(history):
        return _page(result, history, [])
    scene = Scene(result.case)
    stages = find_stages(history)
    # The first real stage says more about a run than the blackout does.
    opening_s = float(lasting(stages)[0].start_s)
    course_of_run = playback(scene, history, history.sources)
    player = Player(result.case, scene.as_json(), course_of_run, opening_s)
    sections = [
        _switching(result, history),
        PageSection(
            "stages",
            "Stages",
            charts=[configuration(history, stages, scene.grid)],
            tables=[run_tables.stages(history, stages)],
        ),
        _supply(result, history),
        _darkness(dark_blocks(history)),
        PageSection(
            "devices",
            "Local sources" if result.case.units or result.case.docks else "SOPs and trucks",
            charts=[devices.units(history), devices.sop_power(history), devices.trucks(history)],
        ),
        PageSection("crews", "Crews", charts=[crews.jobs(history)]),
        _checks(result),
        _course(result),
    ]
    return _page(result, history, sections, player)


def run_digest(result: RunResult) -> Page:
    """Make the top of the report: the key figures, two charts and the cost."""
    history = history_of(result)
    charts = [supply.restoration(history), supply.voltage(history)]
    tables = [cost_table(result.case, result.summary.cost_usd)]
    return _page(result, history, [PageSection("supply", "", charts=charts, tables=tables)])


def _page(
    result: RunResult, history: History, sections: list[PageSection], player: Player | None = None
) -> Page:
    summary, case = result.summary, result.case
    faults = some([f"{fault.kind} {fault.element}" for fault in case.faults])
    has_run = summary.simulated_s > 0
    return Page(
        title=f"{summary.scenario} under {summary.controller}",
        context=present(
            span(case, 0, case.duration_s),
            faults and f"lost: {faults}",
            f"seed {summary.seed}",
            *(f"{key}={value}" for key, value in summary.options.items()),
        ),
        headline=_headline(result),
        notices=[*_ending(result), *warning_notices(summary.warnings)],
        key_figures=[
            _how_much(result),
            _how_soon(result, history),
            _cost(result),
            _agreement(result),
        ]
        if has_run
        else [],
        player=player,
        sections=sections,
        versions=summary.versions,
    )


def _headline(result: RunResult) -> str:
    summary = result.summary
    if summary.simulated_s == 0:
        return "The run ended before any time had passed"
    until = (
        "" if summary.status == "complete" else f" until {result.case.clock(summary.simulated_s)}"
    )
    if summary.outage_demand_kwh == 0:
        return f"No load was cut off by a fault{until}"
    if summary.restored_kwh < 0.005:
        return f"The outage area stayed dark{until}"
    return f"{percent(summary.restoration_ratio)} of the outage area's demand was supplied{until}"


def _ending(result: RunResult) -> list[Notice]:
    summary = result.summary
    if summary.status == "complete":
        return []
    how = "failed" if summary.status == "failed" else "was interrupted"
    when = result.case.clock(summary.simulated_s)
    text = f"This run {how} at {when}. Every figure covers only the time until then."
    return [Notice("\n".join(present(text, summary.error)), "bad")]


def _how_much(result: RunResult) -> KeyFigure:
    summary = result.summary
    return KeyFigure(
        "Energy restored",
        f"{number(summary.restored_kwh)} kWh",
        f"of {number(summary.outage_demand_kwh)} kWh in the outage area",
    )


def _how_soon(result: RunResult, history: History) -> KeyFigure:
    label, reached_s = "Time to 90% restored", result.summary.time_to_90_percent_s
    if not history.outage_demand_kw.any():
        return KeyFigure(label, MISSING, "nothing to restore")
    best = int(np.nanargmax(history.restored.round(4) * (history.durations_s > 0)))
    peak = f"{percent(history.restored[best])} at {result.case.clock(history.times_s[best])}"
    if reached_s is None:
        return KeyFigure(
            label, "Never", f"at best {peak}" if history.restored[best] else "none came back"
        )
    waited_s = wait_s(result.restoration, reached_s)
    return KeyFigure(label, duration(waited_s) if waited_s > 0 else "At once", f"at best {peak}")


def _cost(result: RunResult) -> KeyFigure:
    summary = result.summary
    note = f"{dollars(summary.cost_usd.unserved)} for {number(summary.unserved_kwh)} kWh not served"
    return KeyFigure("Cost", dollars(summary.cost_usd.total), note)


def _agreement(result: RunResult) -> KeyFigure:
    label, rolls = "AC power flow and the plan", result.rolls
    if not rolls.empty and (failed := int((~rolls["exact"].astype(bool)).sum())):
        return KeyFigure(label, "Disagree", f"in {failed} of {len(rolls)} rolls", "bad")
    if doubts := plan_doubts(result):
        return KeyFigure(label, "Not confirmed", "; ".join(each.brief for each in doubts), "bad")
    if rolls.empty:
        return KeyFigure(label, "No plan", "no predictions were recorded to check")
    error_pu = small(rolls["voltage_error_pu"].max())
    return KeyFigure(label, "Agree", f"in all {len(rolls)} rolls, to {error_pu} pu", "good")


def _switching(result: RunResult, history: History) -> PageSection:
    operations = run_tables.switching(history)
    lede, tables = "Steps that share a time act together, openings first.", [operations]
    if not result.order.empty:
        failed = sum(each.outcome in ("refused", "under way") for each in history.operations)
        label = "List where each switch is and when it was ordered"
        label += f", with {counted(failed, 'operation')} not done" if failed else ""
        lede = ORDER_LEDE
        tables = [*order_tables(result.order), replace(operations, folded_as=label)]
    lede += " Each time leads to the player."
    return PageSection("switching", "Switching order", lede, tables=tables)


def _supply(result: RunResult, history: History) -> PageSection:
    summary = result.summary
    facts = {
        "kWh were not served outside the outage area": summary.unserved_outside_outage_kwh,
        "kWh were shed by protection": summary.protection_shed_kwh,
        "kWh were drawn by cold load, on top of the demand": summary.pickup_kwh,
        "kWh came from fuel": summary.fuel_kwh,
        "customer minutes were lost": summary.customer_minutes_lost,
    }
    lede = [f"{number(value)} {fact}." for fact, value in facts.items() if (value or 0) > 0.05]
    if summary.trips:
        lede.append(f"Protection tripped {counted(summary.trips, 'time')}.")
    if switched := result.order["element"][result.order["action"] == "load_off"].nunique():
        lede.append(f"The control room switched off {counted(switched, 'load')}.")
    return PageSection(
        "supply",
        "Supply and cost",
        " ".join(lede),
        [supply.restoration(history), supply.voltage(history), supply.restoration_by_bus(history)],
        [cost_table(result.case, summary.cost_usd)],
    )


def _darkness(blocks: list[DarkBlock]) -> PageSection:
    causes = {cause: share for cause, share, _ in ranked_causes(blocks)}
    shares = [f"{cause.value.lower()} ({percent(share)})" for cause, share in causes.items()]
    lede = f"What stood in the way at each instant, by energy: {', '.join(shares)}."
    if Cause.FOLLOWERS in causes:
        lede += f" {ADVICE}"
    return PageSection(
        "causes",
        "Why load stayed dark",
        lede if blocks else "None did.",
        [supply.causes(blocks)],
        [run_tables.darkness(blocks)],
    )


def _checks(result: RunResult) -> PageSection:
    case, rolls = result.case, result.rolls
    return PageSection(
        "checks",
        "The plan against AC power flow",
        run_verdict(result),
        [checks.exactness(case, rolls.assign(outlook="rolls")), checks.delivery(case, rolls)],
    )


def _course(result: RunResult) -> PageSection:
    case, timing = result.case, result.summary.timing
    lede = (
        f"The run took {duration(result.summary.seconds)}. The controller was called "
        f"{timing.calls} times, and its slowest answer took {duration(timing.max_call_s)}."
    )
    if timing.missed_deadlines:
        lede += f" Deadlines missed: {timing.missed_deadlines}."
    charts = [
        course.events(case, result.events),
        course.solve_times(case, result.calls),
        course.clock_lag(result.ticks),
    ]
    return PageSection(
        "events", "Events and solve times", lede, charts, run_tables.events(case, result.events)
    )
