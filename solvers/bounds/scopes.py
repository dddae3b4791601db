"""Parts into which all plans are divided, by when their stages start and how switches stand."""

from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np


class Setting(NamedTuple):
    """How a switch stands in an interval."""

    interval: int
    switch: int
    is_closed: bool


@dataclass(frozen=True)
class Scope:
    """The plans with these settings, whose stages start from `earliest` to `latest`."""

    earliest: tuple[int, ...]
    latest: tuple[int, ...]
    settings: tuple[Setting, ...] = ()

    def periods(self, intervals: int) -> list[range]:
        """The runs of intervals within which no stage can start."""
        ranges = zip(self.earliest, self.latest, strict=True)
        possible = {start for first, last in ranges for start in range(first, last + 1)}
        return [range(*span) for span in pairwise((*sorted(possible), intervals))]

    def split_by_switch(self, interval: int, switch: int) -> tuple["Scope", ...]:
        settings = (Setting(interval, switch, is_closed) for is_closed in (False, True))
        return tuple(replace(self, settings=(*self.settings, each)) for each in settings)

    def split_by_start(self) -> tuple["Scope", ...]:
        """Two that share these plans by the start that is least certain, or none if all are."""
        stage = int(np.argmax(np.subtract(self.latest, self.earliest)))
        first, last = self.earliest[stage], self.latest[stage]
        if first == last:
            return ()
        middle = (first + last - 1) // 2
        return self._with(stage, first, middle), self._with(stage, middle + 1, last)

    def _with(self, stage: int, first: int, last: int) -> "Scope":
        """Each stage lasts an interval at least, so one range narrows the others."""
        earliest, latest = list(self.earliest), list(self.latest)
        earliest[stage], latest[stage] = first, last
        backwards = accumulate(reversed(latest), lambda later, own: min(own, later - 1))
        return Scope(
            tuple(accumulate(earliest, lambda earlier, own: max(own, earlier + 1))),
            tuple(backwards)[::-1],
            self.settings,
        )
