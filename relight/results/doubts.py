"""Signs that a run did not go as planned, which exact rolls say nothing about.

All are read from a run's tables, so they show in a stored result too.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from relight.results.run_result import RunResult
from relight.results.verdict import rolls_verdict
from solvers.problem.timing import instant_s

LEAST_COVERED_SHARE = 0.5
"""The share of the energy served that must fall in the span of some roll."""
COST_FACTOR = 2.0
COST_MARGIN_USD = 100.0
"""A cost is far above the plan's if it exceeds it both by that factor and by this amount."""

_EVENTS = ("fault", "repair", "breakdown", "road")


@dataclass(frozen=True)
class Doubt:
    brief: str
    sentence: str


def plan_doubts(result: RunResult) -> list[Doubt]:
    return [doubt for doubt in (_thin_cover(result), _overrun(result)) if doubt]


def run_verdict(result: RunResult) -> str:
    """Say what the checks of a run amount to. Empty if its controller gave nothing to check."""
    rolls, sentences = result.rolls, [doubt.sentence for doubt in plan_doubts(result)]
    if not rolls.empty and not (sentences and rolls["exact"].all()):
        sentences.append(rolls_verdict(rolls))
    return " ".join(sentences)


def _thin_cover(result: RunResult) -> Doubt | None:
    if result.rolls.empty:
        return None
    served_kwh = result.summary.demand_kwh - result.summary.unserved_kwh
    covered_kwh = float(result.rolls["delivered_kwh"].sum())
    if covered_kwh >= LEAST_COVERED_SHARE * served_kwh or math.isclose(served_kwh, 0, abs_tol=0.5):
        return None
    return Doubt(
        f"the rolls cover {covered_kwh / served_kwh:.0%} of the energy",
        f"The rolls cover only {covered_kwh:,.0f} of the {served_kwh:,.0f} kWh that were served, "
        "so checking them against AC power flow says little about this run.",
    )


def _overrun(result: RunResult) -> Doubt | None:
    """The first span between events in which unserved load alone cost far more than its plan."""
    events, clock = result.events, result.case.clock
    surprises_s = events["time_s"][events["kind"].isin(_EVENTS) | (events["obstacle"] == "stuck")]
    plans = _plans(result)
    for start_s, end_s in pairwise(sorted({0.0, *surprises_s, result.summary.simulated_s})):
        informed = plans[(plans["asked_s"] >= start_s) & (plans["time_s"] < end_s)]
        if informed.empty:
            continue
        from_s, planned_usd = informed.iloc[0][["time_s", "cost_usd"]]
        cost_usd = _unserved_usd(result, from_s, end_s)
        # A plan takes quick switching as instant, so the wait for it is no surprise.
        later_usd = _unserved_usd(result, min(from_s + instant_s(result.case), end_s), end_s)
        if later_usd > max(COST_FACTOR * planned_usd, planned_usd + COST_MARGIN_USD):
            return Doubt(
                f"the plan expected ${planned_usd:,.0f}",
                f"The run cost far more than its plan, with no event to explain it: unserved load "
                f"cost ${cost_usd:,.0f} from {clock(from_s)} to {clock(end_s)}, where the plan "
                f"expected ${planned_usd:,.0f} in all.",
            )
    return None


def _plans(result: RunResult) -> pd.DataFrame:
    """Each whole plan that the controller noted: when it arrived and was asked for, its cost."""
    notes = result.events[result.events["kind"] == "plan"].dropna(subset="cost_usd")
    asked_s = dict(zip(result.calls["answered_s"], result.calls["time_s"], strict=True))
    return notes.assign(asked_s=[asked_s.get(time_s, time_s) for time_s in notes["time_s"]])


def _unserved_usd(result: RunResult, start_s: float, end_s: float) -> float:
    case, loads = result.case, result.loads
    names = (load.name for load in case.network.loads)
    usd_per_kwh = loads["load"].map(dict(zip(names, case.unserved_usd_per_kwh, strict=True)))
    begins_s, ends_s = loads["time_s"], loads["time_s"] + loads["duration_s"]
    hours = (ends_s.clip(start_s, end_s) - begins_s.clip(start_s, end_s)) / 3600
    return float(((loads["demand_kw"] - loads["served_kw"]) * hours * usd_per_kwh).sum())
