"""How much work has been done, and when to stop."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Event

from solvers.backends.errors import LimitReachedError

_GRACE_S = 3.0
_STRICT_GRACE_S = 0.5
_SHARES_FOR_SEARCH = 0.5, 0.95
"""The least and the most of a strict limit that the search gets."""
_FOREVER_S = 1e6
"""The solvers' clocks and the timers of Windows overflow on much more."""


@dataclass(frozen=True)
class Watcher:
    """Somebody who follows a search, and may cut it short."""

    tell: Callable[[str], object] = lambda _: None
    """Is told each step as it begins."""
    has_seen_enough: Event = field(default_factory=Event)
    """Once this is set, the search ends and its best plan so far is dispatched."""


class Effort:
    """Counts a search's work and time, and says when it must stop.

    Work is counted, not timed, so that the same input gives the same plan on any machine. Its unit
    is one bus in one cone solve. Only a time limit brings in the clock. When the time is up, a
    search begins no new step. It finishes the one under way, unless the limit is `strict`.
    """

    def __init__(
        self,
        time_limit_s: float | None = None,
        *,
        strict: bool = False,
        watcher: Watcher | None = None,
    ) -> None:
        watcher = watcher or Watcher()
        self.tell, self._has_seen_enough = watcher.tell, watcher.has_seen_enough
        self.work = 0.0
        self.work_limit = math.inf
        self.reserved_work = 0.0
        """What must follow the search. A strict limit keeps time for it."""
        self._started_s = time.perf_counter()
        self._time_limit_s = math.inf if time_limit_s is None else time_limit_s
        self._strict = strict
        self._share_of_time = 1.0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started_s

    @property
    def is_cut_short(self) -> bool:
        return self._has_seen_enough.is_set()

    @property
    def out_of_time(self) -> bool:
        return self.is_cut_short or self.seconds >= self._share_of_time * self._search_s

    @property
    def spent(self) -> bool:
        return self.work >= self.work_limit or self.out_of_time

    def lacks_time_for(self, work: float) -> bool:
        """Whether this much more work would pass a strict limit."""
        is_late = self._strict and self.seconds + self._seconds_for(work) >= self._time_limit_s
        return is_late or self.is_cut_short

    def allow(self, work: float, share_of_time: float = 1.0) -> None:
        """Let the search do this much more work, until this share of all its time has passed."""
        self.work_limit, self._share_of_time = self.work + work, share_of_time

    def seconds_for_call(self) -> float | None:
        """The time that a solver may take now, or None for any. Raises if none is left."""
        if self.is_cut_short:
            raise LimitReachedError("The search was interrupted before it found a plan")
        left_s = self._search_s - self.seconds
        if left_s > _FOREVER_S:
            return None
        if not self._strict:
            return max(left_s, _GRACE_S)
        if left_s + _STRICT_GRACE_S <= 0:
            raise LimitReachedError("The search found no plan within its time limit")
        return left_s + _STRICT_GRACE_S

    @property
    def _search_s(self) -> float:
        if not self._strict:
            return self._time_limit_s
        least_s, most_s = (share * self._time_limit_s for share in _SHARES_FOR_SEARCH)
        return min(max(self._time_limit_s - self._seconds_for(self.reserved_work), least_s), most_s)

    def _seconds_for(self, work: float) -> float:
        """The time that this much work takes at the pace so far, or 0 before any work."""
        return work * self.seconds / self.work if self.work else 0.0
