"""The stages that a run went through: spans in which no switch moved and no fault changed."""

from dataclasses import dataclass

import numpy as np

from relight.reporting.history import History, share


@dataclass(frozen=True)
class Stage:
    name: str
    start_s: float
    end_s: float
    restored: float
    """The share of the outage area's energy that was served."""
    typical_step: int
    """The instant halfway through."""

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


def find_stages(history: History) -> list[Stage]:
    """Until the controller's first switch or SOP acts, the run is in "Outage", not in a stage."""
    states = np.hstack([history.switch_closed, history.lost_branches])
    starts = np.flatnonzero((states[1:] != states[:-1]).any(axis=1)) + 1
    spans = [steps for steps in np.split(np.arange(len(history)), starts) if len(steps)]
    stages: list[Stage] = []
    number = 0
    for steps in spans:
        start_s, end_s = history.edges_s[[steps[0], steps[-1] + 1]]
        served, demand = (
            history.durations_s[steps] @ power_kw[steps] @ history.in_outage
            for power_kw in (history.served_kw, history.demand_kw)
        )
        number += bool(stages or served > 0 or demand == 0)
        name = f"Stage {number}" if number else "Outage"
        typical_step = history.step_at((start_s + end_s) / 2)
        stages.append(Stage(name, start_s, end_s, float(share(served, demand)), typical_step))
    return stages
