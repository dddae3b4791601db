"""A utility's whole grid: IEEE 9500 and 10,000 synthetic buses, planned and in closed loop."""

import tempfile
from collections.abc import Callable
from dataclasses import replace

import relight
from benchmarks import ieee9500
from benchmarks.closed_loop import Decisions, run_bilevel
from benchmarks.harness import (
    Row,
    Settings,
    Table,
    at_most,
    in_fresh_processes,
    peak_memory_mb,
    timed,
)
from benchmarks.large_case import large_case
from benchmarks.planning import timed_plan
from benchmarks.utility_case import utility_case
from scenarios.loading import load_scenario
from scenarios.model.case import Scenario
from scenarios.model.network import Network
from solvers.problem.settings import PlanSettings

OUTAGES_9500: dict[str, tuple[Callable[[Network], Scenario], float]] = {
    "27 kW, one interval": (ieee9500.small_outage, 3),
    "Trunk fault, partial shedding": (ieee9500.trunk_outage, 30),
    "Trunk fault, block loads": (lambda grid: ieee9500.trunk_outage(grid, block_loads=True), 30),
    "Substation lost, engines forming": (ieee9500.substation_outage, 60),
}
"""Each outage, with the seconds that its plan may take."""
FIRST_COMMAND_S = 2


def ieee_9500(settings: Settings) -> list[Table]:
    if settings.quick or not (settings.data / ieee9500.MASTER).is_file():
        return [Table("IEEE 9500", note=f"Skipped: it needs the feeder in {settings.data}.")]
    network = ieee9500.read(settings.data)
    plans = in_fresh_processes(_plan_9500, [(name, network) for name in OUTAGES_9500])
    runs = in_fresh_processes(_run_9500, [(x, network) for x in OUTAGES_9500 if "Trunk" in x])
    note = "Times count from when the feeder has been read."
    return [Table("Plans on IEEE 9500", plans, note), Table("`bilevel` on IEEE 9500", runs)]


def growing_utility(settings: Settings) -> list[Table]:
    sizes = (8,) if settings.quick else (8, 25, 84)
    rows = in_fresh_processes(_plan_utility, [(feeders,) for feeders in sizes])
    least, most = rows[0], rows[-1]
    buses = most["Buses"] / least["Buses"]
    targets = [
        at_most(f"Plan at {most['Buses']:,} buses, s", most["Time, s"], 60),
        at_most("Its peak memory, GB", most["Peak memory, MB"] / 1000, 2),
        at_most(
            f"Time over that at {least['Buses']} buses", most["Time, s"] / least["Time, s"], 1.5
        ),
        at_most(
            "Memory over the same",
            most["Peak memory, MB"] / least["Peak memory, MB"],
            round(buses, 1),
        ),
        at_most("First command, s", max(row["First command, s"] for row in rows), FIRST_COMMAND_S),
    ]
    return [Table("One outage in growing grids", rows), Table("Targets for a utility", targets)]


def wide_gaps(settings: Settings) -> list[Table]:
    limit_s, rows = 2 if settings.quick else 90, []
    towns = (large_case(feeders) for feeders in ((5,) if settings.quick else (5, 10, 20)))
    for scenario in (*towns, load_scenario(settings.scenario("storm"))):
        plan, seconds = timed_plan(scenario.case, PlanSettings(time_limit_s=limit_s))
        figures = {
            "Cost, $": plan.objective_usd,
            "Lower bound, $": plan.lower_bound_usd,
            "Time, s": seconds,
        }
        rows.append(
            at_most(f"`{scenario.case.name}`: certified gap, %", 100 * plan.gap, 5) | figures
        )
    return [Table(f"Plans with a time limit of {limit_s} s", rows)]


def overruns(settings: Settings) -> list[Table]:
    scenarios = [load_scenario(settings.scenario("practical69"))]
    if not settings.quick:
        scenarios += [load_scenario("ieee33"), large_case(20), utility_case()]
        if (settings.data / ieee9500.MASTER).is_file():
            scenarios.append(ieee9500.substation_outage(ieee9500.read(settings.data)))
    rows = []
    for scenario in scenarios:
        for limit_s in (1, 5):
            plan, seconds = timed_plan(scenario.case, PlanSettings(time_limit_s=limit_s))
            measure = f"`{scenario.case.name}` with a limit of {limit_s} s: time, s"
            rows.append(at_most(measure, seconds, limit_s + 2) | {"Cost, $": plan.objective_usd})
    return [Table("Keeping to `--time-limit`", rows)]


def _plan(scenario: Scenario) -> Row:
    plan, seconds = timed_plan(scenario.case, PlanSettings())
    return {
        "Cost, $": plan.objective_usd,
        "Certified gap, %": 100 * plan.gap,
        "Time, s": seconds,
        "Peak memory, MB": peak_memory_mb(),
        "First command, s": _first_command_s(scenario),
    }


def _first_command_s(scenario: Scenario) -> float:
    """The time of the controller's first answer, in a study so short that the rest is quick."""
    brief = replace(scenario, case=replace(scenario.case, duration_s=scenario.case.interval_s))
    return Decisions.of(run_bilevel(brief, until_s=0).calls).stage_1_s


def _plan_9500(name: str, network: Network) -> Row:
    outage, target_s = OUTAGES_9500[name]
    row = {"Outage": name} | _plan(outage(network))
    is_met = row["Time, s"] <= target_s and row["First command, s"] <= FIRST_COMMAND_S
    return row | {"Targets, s": f"{target_s} and {FIRST_COMMAND_S}", "Met": is_met}


def _run_9500(name: str, network: Network) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        result, seconds = timed(
            relight.run, OUTAGES_9500[name][0](network), controller="bilevel", out=folder
        )
    memory_gb = peak_memory_mb() / 1000
    return {
        "Outage": name,
        "Cost, $": result.summary.cost_usd.total,
        "Restored, %": 100 * result.summary.restoration_ratio,
        "Time with the report, s": seconds,
        "Peak memory, GB": memory_gb,
        "Targets": "120 s and 1.5 GB",
        "Met": seconds <= 120 and memory_gb <= 1.5,
    }


def _plan_utility(feeders: int) -> Row:
    scenario = utility_case(feeders)
    network = scenario.case.network
    return {"Buses": len(network.buses), "Switches": len(network.switches)} | _plan(scenario)
