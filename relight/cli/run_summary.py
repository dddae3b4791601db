"""A run in a screenful: what was switched when, what the trucks did, and what came of it."""

import logging
from collections.abc import Iterator

import pandas as pd

from relight.cli.console import stdout
from relight.cli.order_summary import show_order
from relight.cli.sections import (
    MOST_NAMES,
    NOTICEABLE_KWH,
    restored,
    show_cost,
    show_folder,
    show_remark,
    show_section,
)
from relight.reporting.darkness.blocks import dark_blocks, ranked_causes
from relight.reporting.darkness.followers import ADVICE
from relight.reporting.darkness.reasons import Cause, culprits
from relight.reporting.history import history_of
from relight.reporting.wording import counted, duration, percent, some, span
from relight.results.doubts import run_verdict
from relight.results.run_result import RunResult

Row = tuple[str, ...]

_NOTABLE_SHARE = 0.05
_ALWAYS_TOLD = (Cause.FOLLOWERS, Cause.FUEL)

log = logging.getLogger(__name__)


def show_run(result: RunResult) -> None:
    _show_heading(result)
    if result.summary.simulated_s > 0:
        show_order(result.order)
        show_section("Trucks", list(_truck_legs(result)), rest_in="trucks.csv")
        show_section("Generators and batteries", list(_units(result)), rest_in="their CSV files")
        show_section("Crews", list(_crews(result)), rest_in="crews.csv")
        show_section("Supply", list(_supply(result)))
        _show_causes(result)
        show_cost(result.case, result.summary.cost_usd)
        show_section("Checks", list(_checks(result)))
    show_folder(result.folder)


def _show_heading(result: RunResult) -> None:
    summary, case = result.summary, result.case
    stdout.print(
        f"{summary.scenario} under {summary.controller}, seed {summary.seed}: "
        f"{span(case, 0, summary.simulated_s)} simulated in {summary.seconds:.1f} s",
        style="bold",
    )
    if summary.status != "complete":
        stdout.print(
            f"Status: {summary.status}. The outage lasts until {case.clock(summary.duration_s)}, "
            "so these figures cover only a part of it.",
            style="bold red",
        )


def _truck_legs(result: RunResult) -> Iterator[Row]:
    for truck, rows in result.trucks.groupby("truck", sort=False):
        doing = pd.Series(map(_doing, rows["docked_at"], rows["destination"]), index=rows.index)
        for _, leg in rows.groupby((doing != doing.shift()).cumsum()):
            start_s, duration_s = leg["time_s"].iloc[0], leg["duration_s"].sum()
            if duration_s > 0:
                when = span(result.case, start_s, start_s + duration_s)
                yield truck, when, ", ".join([doing[leg.index[0]], *_exchange(leg)])


def _doing(docked_at: str | None, destination: str | None) -> str:
    if pd.notna(docked_at):
        return f"at {docked_at}"
    return f"on the way to {destination}" if pd.notna(destination) else "parked"


def _exchange(leg: pd.DataFrame) -> list[str]:
    kwh = leg["p_kw"] * leg["duration_s"] / 3600
    totals = {"gave": kwh[kwh > 0].sum(), "took": -kwh[kwh < 0].sum()}
    return [f"{verb} {total:,.0f} kWh" for verb, total in totals.items() if total > NOTICEABLE_KWH]


def _units(result: RunResult) -> Iterator[Row]:
    for table, key in ((result.generators, "generator"), (result.storage, "battery")):
        for name, rows in table.groupby(key, sort=False) if len(table) else ():
            done = _exchange(rows) or ["gave nothing"]
            if formed_s := rows["duration_s"][rows["mode"] == "forming"].sum():
                done.append(f"formed an island for {duration(formed_s)}")
            yield name, ", ".join(done)


def _crews(result: RunResult) -> Iterator[Row]:
    for crew, rows in result.crews.groupby("crew", sort=False) if len(result.crews) else ():
        spent_s = rows.groupby("state", sort=False)["duration_s"].sum()
        yield crew, ", ".join(f"{state} {duration(s)}" for state, s in spent_s.items() if s)


def _show_causes(result: RunResult) -> None:
    if result.summary.unserved_kwh <= NOTICEABLE_KWH:
        return
    try:
        causes = ranked_causes(dark_blocks(history_of(result)))
    except Exception as error:  # The rest of the summary does not depend on this.
        log.warning("Finding why load stayed dark failed: %r", error)
        return
    rows = [
        (cause.value, f"{percent(share):>5}  {culprits(reasons)}".rstrip())
        for cause, share, reasons in causes
        if share >= _NOTABLE_SHARE or cause in _ALWAYS_TOLD
    ]
    show_section("Why load stayed dark", rows)
    if any(cause is Cause.FOLLOWERS for cause, *_ in causes):
        show_remark(ADVICE)


def _supply(result: RunResult) -> Iterator[Row]:
    summary = result.summary
    yield "Restored", restored(summary.restored_kwh, summary.outage_demand_kwh)
    if summary.outage_demand_kwh:
        reached_s = summary.time_to_90_percent_s
        yield "90% back on", "never" if reached_s is None else f"at {result.case.clock(reached_s)}"

    parts = {
        "outside the outage area": summary.unserved_outside_outage_kwh,
        "shed by protection": summary.protection_shed_kwh,
    }
    details = [f"{kwh:,.0f} {part}" for part, kwh in parts.items() if kwh > NOTICEABLE_KWH]
    of_which = f", of which {' and '.join(details)}" if details else ""
    yield "Unserved", f"{summary.unserved_kwh:z,.0f} kWh{of_which}"
    if summary.pickup_kwh > NOTICEABLE_KWH:
        yield "Cold load", f"{summary.pickup_kwh:,.0f} kWh on top of the demand"
    if switched := result.order["element"][result.order["action"] == "load_off"].unique().tolist():
        yield "Loads switched off", some(switched, MOST_NAMES)
    if summary.trips:
        yield "Protection", counted(summary.trips, "trip")
    if summary.priority_served_ratio is not None:
        yield "Priority load", f"{summary.priority_served_ratio:.1%} served"
    if summary.customer_minutes_lost is not None:
        yield "Customers", f"{summary.customer_minutes_lost:z,.0f} customer minutes lost"


def _checks(result: RunResult) -> Iterator[Row]:
    refusals = result.events[result.events["kind"] == "refusal"]
    if not refusals.empty:
        first = refusals.iloc[0]
        yield (
            "Refused",
            f"{len(refusals)} in events.csv, the first at "
            f"{result.case.clock(first['time_s'])}: {first['detail']}",
        )
    if verdict := run_verdict(result):
        yield "Rolls", verdict
    timing = result.summary.timing
    if timing.p99_lag_s is not None:
        yield "Clock", f"99% of ticks began within {timing.p99_lag_s * 1000:,.0f} ms"
    if timing.p99_lag_s is not None or timing.missed_deadlines:
        yield "Deadlines", f"{timing.missed_deadlines} of {timing.calls} missed"
