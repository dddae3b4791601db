"""The stages that a run went through: spans in which no switch moved and no fault changed."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from relight.reporting.history import History, restored_share

BRIEF_SHARE = 0.01
"""The share of the whole run below which a stage is brief."""


@dataclass(frozen=True)
class RunStage:
    name: str
    start_s: float
    end_s: float
    restored: float
    """The share of the outage area's energy that was served, or NaN if it had none."""
    typical_step: int
    """The instant halfway through."""

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


def find_stages(history: History) -> list[RunStage]:
    """Divide a run into stages. The moments until the first switches act get no number."""
    states = np.hstack([history.switch_closed, history.lost_branches])
    changes = np.flatnonzero((states[1:] != states[:-1]).any(axis=1)) + 1
    # The steps of one sequence are no stages. A stage begins with the last of them.
    times_s = [*history.times_s[changes], np.inf]
    changes = changes[[not history.is_busy(*span) for span in pairwise(times_s)]]
    edges = [0, *changes, len(history)]
    has_prelude = len(changes) > 0 and history.times_s[changes[0]] < BRIEF_SHARE * history.end_s
    return [
        _stage(history, f"Stage {number}" if number else "Before switching", *span)
        for number, span in enumerate(pairwise(edges), start=0 if has_prelude else 1)
    ]


def _stage(history: History, name: str, first: int, after: int) -> RunStage:
    start_s, end_s = history.edges_s[[first, after]]
    served, demand = (
        history.durations_s[first:after] @ power_kw[first:after]
        for power_kw in (history.restored_kw, history.outage_demand_kw)
    )
    typical_step = history.step_at((start_s + end_s) / 2)
    return RunStage(name, start_s, end_s, float(restored_share(served, demand)), typical_step)


def lasting(stages: list[RunStage]) -> list[RunStage]:
    """Keep the stages that are more than brief, or all if none is."""
    least_s = BRIEF_SHARE * stages[-1].end_s
    return [stage for stage in stages if stage.duration_s >= least_s] or stages
