"""Whole studies under the bi-level controller: time, memory, cost and the real-time clock."""

import resource
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from benchmarks.harness import Settings, Table, at_least, at_most, figure, peak_memory_mb, timed
from benchmarks.references import REFERENCES
from controllers.discovery.registry import make_controller
from scenarios.loading import load_scenario
from scenarios.model.case import Scenario
from simulators.orchestration.cosim import simulate
from simulators.records.recording import Call, Frame, Recording


@dataclass(frozen=True)
class Decisions:
    """The seconds that the bi-level controller took for each kind of decision."""

    stage_1_s: float
    upper_level_s: float
    rolls_s: list[float]

    @staticmethod
    def of(calls: Sequence[Call]) -> "Decisions":
        first_s, second_s, *later_s = (call.seconds for call in calls)
        return Decisions(first_s, second_s, later_s)


def run_bilevel(
    scenario: Scenario,
    *,
    until_s: float = np.inf,
    realtime: float | None = None,
    frames: list[Frame] | None = None,
) -> Recording:
    """A run that is stopped once it passes `until_s`. Its ticks are appended to `frames`."""

    def watch(frame: Frame) -> None:
        if frames is not None:
            frames.append(frame)
        if frame.time_s > until_s:
            raise StoppedEarly

    recording = simulate(scenario, make_controller("bilevel"), realtime=realtime, on_frame=watch)
    if recording.error is not None and not isinstance(recording.error, StoppedEarly):
        raise recording.error
    return recording


class StoppedEarly(Exception):
    """The part of the run that is measured is over."""


def default_study(settings: Settings) -> list[Table]:
    command = [sys.executable, "-m", "relight", "run", str(settings.scenario("practical69"))]
    with tempfile.TemporaryDirectory() as folder:
        _, seconds = timed(
            subprocess.run, [*command, "--out", folder], check=True, stdout=subprocess.DEVNULL
        )
    rows = [
        at_most("Start to exit, report included, s", seconds, 8),
        at_most("Peak memory, GB", peak_memory_mb(resource.RUSAGE_CHILDREN) / 1000, 1.5),
    ]
    return [Table("The default study", rows)]


def decision_times(settings: Settings) -> list[Table]:
    rows = []
    for name, upper_level_s, roll_s in (("practical69", None, 2), ("ieee123", 20, 4)):
        took = Decisions.of(run_bilevel(load_scenario(settings.scenario(name))).calls)
        upper_level = (f"`{name}`: upper level, s", took.upper_level_s)
        rows += [
            at_most(f"`{name}`: stage 1, s", took.stage_1_s, 1),
            at_most(*upper_level, upper_level_s) if upper_level_s else figure(*upper_level),
            at_most(f"`{name}`: mean roll, s", fmean(took.rolls_s), roll_s),
            figure(f"`{name}`: longest roll, s", max(took.rolls_s)),
        ]
    return [Table("Decision times of `bilevel`", rows)]


def reference_costs(settings: Settings) -> list[Table]:
    rows = []
    for name, best in REFERENCES.items():
        cost_usd = run_bilevel(load_scenario(settings.scenario(name))).totals.cost_usd.total
        excess = cost_usd / best.foresight_usd - 1
        rows += [
            figure(f"`{name}`: cost, $", cost_usd),
            at_most(f"`{name}`: above the plan that knows the future, %", 100 * excess, 10),
        ]
    return [Table("Closed-loop cost of `bilevel`", rows)]


def tick_lag(settings: Settings) -> list[Table]:
    scenario = load_scenario(settings.scenario("practical69"))
    until_s = 300 if settings.quick else 3600
    frames: list[Frame] = []
    calls = run_bilevel(scenario, until_s=until_s, realtime=60, frames=frames).calls
    busy_s = [(call.time_s, call.answered_s or np.inf) for call in calls]
    lags_ms = 1000 * np.array(
        [each.lag_s for each in frames if any(start <= each.time_s <= end for start, end in busy_s)]
    )
    rows = [
        figure("Ticks while the optimiser was working", len(lags_ms)),
        at_least("Of those, within 50 ms, %", 100 * float(np.mean(lags_ms <= 50)), 99),
        figure("99th percentile of their lag, ms", np.percentile(lags_ms, 99)),
        figure("Longest lag of any tick, ms", 1000 * max(each.lag_s for each in frames)),
        figure("Missed deadlines", sum(call.late for call in calls)),
    ]
    return [Table(f"Real time at factor 60, first {until_s // 60} minutes of `practical69`", rows)]
