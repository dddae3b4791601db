"""Keeps the frames of a run. Only a state that holds for some time is logged or kept."""

from dataclasses import replace

from simulators.instants import next_interval_s
from simulators.state import Frame


class Recorder:
    """Completes each instant's frame, and keeps those in which anything changed."""

    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self.frames: list[Frame] = []
        self.end_s = 0.0

    def finish(self, frame: Frame, lag_s: float = 0.0) -> Frame:
        """Add to an instant's last frame the events of what protection began and ended."""
        last = self.frames[-1] if self.frames else None
        before, now = last.grid.interventions if last else (), frame.grid.interventions
        lasting = set(before) & set(now)
        ended = [each.cleared(frame.time_s) for each in before if each not in lasting]
        begun = [each.begun(frame.time_s) for each in now if each not in lasting]
        events = (*frame.events, *ended, *begun)
        is_tick = (
            last is not None
            and not events
            and (frame.grid, _motion(frame)) == (last.grid, _motion(last))
            and frame.time_s < next_interval_s(last.time_s, self._interval_s)
        )
        return replace(frame, events=events, lag_s=lag_s, is_tick=is_tick)

    def keep(self, frame: Frame, until_s: float) -> None:
        if not frame.is_tick:
            self.frames.append(frame)
        self.end_s = until_s


def _motion(frame: Frame) -> list[float]:
    return [truck.driving_kw for truck in frame.trucks]
