"""The world's clock, which counts whole milliseconds."""

import math

TICKS_PER_S = 1000


def ticks(time_s: float) -> int:
    """The first tick at or after a time, forgiving the rounding error of a float."""
    return math.ceil(time_s * TICKS_PER_S - 1e-4)


def instant(time_s: float) -> float:
    """The time at which the world notices something that happens at `time_s`."""
    return ticks(time_s) / TICKS_PER_S if time_s < 1e12 else math.inf


def after(time_s: float) -> float:
    """The instant that follows this one."""
    return (ticks(time_s) + 1) / TICKS_PER_S


def next_interval_s(time_s: float, interval_s: float) -> float:
    """The first start of a control interval after `time_s`."""
    count = math.floor(time_s / interval_s) + 1
    start_s = instant(count * interval_s)
    return start_s if start_s > time_s else instant((count + 1) * interval_s)
