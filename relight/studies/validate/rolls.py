"""Checks each roll of a closed-loop run against AC power flow and the energy it delivered."""

import numpy as np
import pandas as pd

from relight.studies.validate.checks import check_points
from scenarios.arrays import Floats
from scenarios.model.case import Case
from simulators.records.recording import Recording


def check_rolls(case: Case, recording: Recording) -> pd.DataFrame:
    """A row for each of the controller's predictions.

    The errors compare a prediction with AC power flow under its own forecast, so they show the
    relaxation alone. Planned and delivered energy differ by all the rest too: forecast error,
    delays and protection. Both are for the whole network, over the span that the prediction held.
    """
    from simulators.grid.replay import Replayer  # pandapower is slow to import.

    predictions = [prediction for _, prediction in recording.predictions]
    points = [each.point for each in predictions]
    rolls = check_points(case, points, Replayer(case).state_of).points()
    starts_s, ends_s = _spans_held(recording)
    planned_kw = np.array([point.served_kw.sum() for point in points])
    return rolls.assign(
        time_s=starts_s,
        duration_s=ends_s - starts_s,
        repair_cost_usd=np.array([each.repair_cost_usd for each in predictions], dtype=float),
        planned_kwh=planned_kw * (ends_s - starts_s) / 3600,
        delivered_kwh=_served_kwh(recording, ends_s) - _served_kwh(recording, starts_s),
    )


def _spans_held(recording: Recording) -> tuple[Floats, Floats]:
    """Find when each prediction held: from its arrival until it ran out or was replaced."""
    spans = []
    taken_over_s = recording.end_s
    for arrival_s, prediction in reversed(recording.predictions):
        point = prediction.point
        start_s = max(arrival_s, point.start_s)
        end_s = min(point.start_s + point.duration_s, taken_over_s)
        spans.append((start_s, max(end_s, start_s)))
        taken_over_s = min(taken_over_s, start_s)
    starts_s, ends_s = np.array(spans[::-1], dtype=float).reshape(-1, 2).T
    return starts_s, ends_s


def _served_kwh(recording: Recording, until_s: Floats) -> Floats:
    """The energy that the grid served from the start until each of these times."""
    edges_s = np.array([*(frame.time_s for frame in recording.frames), recording.end_s])
    served_kw = np.array([frame.grid.served_kw.sum() for frame in recording.frames])
    totals_kwh = np.cumsum([0.0, *(served_kw * np.diff(edges_s) / 3600)])
    return np.interp(until_s, edges_s, totals_kwh)
