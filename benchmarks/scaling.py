"""Time and memory as the network grows to ten times the paper's."""

from statistics import fmean

from benchmarks.closed_loop import Decisions, run_bilevel
from benchmarks.harness import (
    Row,
    Settings,
    Table,
    at_most,
    figure,
    in_fresh_processes,
    peak_memory_mb,
)
from benchmarks.large_case import large_case
from benchmarks.planning import timed_plan
from solvers.problem.settings import PlanSettings

ROLLS = 3


def large_plans(settings: Settings) -> list[Table]:
    sizes = (5,) if settings.quick else (5, 10, 20)
    rows = in_fresh_processes(_plan, [(feeders,) for feeders in sizes])
    least, most = rows[0], rows[-1]
    growth = (most["Added memory, MB"] / most["Buses"]) / (
        least["Added memory, MB"] / least["Buses"]
    )
    targets = [
        at_most(f"Plan at {most['Buses']} buses, s", most["Time, s"], 10),
        at_most(f"Added memory per bus, relative to {least['Buses']} buses", growth, 1),
    ]
    note = "Added memory is the peak less what the libraries and the case held before planning."
    return [Table("Plans of growing networks", rows, note), Table("Scaling targets", targets)]


def large_rolls(settings: Settings) -> list[Table]:
    scenario = large_case(5 if settings.quick else 20)
    recording = run_bilevel(scenario, until_s=(ROLLS - 0.5) * scenario.case.interval_s)
    took = Decisions.of(recording.calls)
    rows = [
        figure("Stage 1, s", took.stage_1_s),
        at_most("Upper level, s", took.upper_level_s, 10),
        at_most(f"Mean of the first {len(took.rolls_s)} rolls, s", fmean(took.rolls_s), 1),
        figure("Peak memory, MB", peak_memory_mb()),
    ]
    note = "The first rolls look furthest ahead, so they are the slowest."
    return [Table(f"`bilevel` at {len(scenario.case.network.buses)} buses", rows, note)]


def _plan(feeders: int) -> Row:
    case = large_case(feeders).case
    before_mb = peak_memory_mb()
    plan, seconds = timed_plan(case, PlanSettings())
    return {
        "Buses": len(case.network.buses),
        "Switches": len(case.network.switches),
        "SOPs": len(case.sops),
        "Trucks": len(case.trucks),
        "Cost, $": plan.objective_usd,
        "Of it unserved, $": plan.cost_usd.unserved,
        "Certified gap, %": 100 * plan.gap,
        "Time, s": seconds,
        "Peak memory, MB": peak_memory_mb(),
        "Added memory, MB": peak_memory_mb() - before_mb,
    }
