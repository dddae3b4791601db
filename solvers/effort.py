"""How much work has been done, and when to stop."""

import math
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

_MAX_THREADS = 8
_GRACE_S = 3.0


class Effort:
    """Work is counted, not timed, so that the same input gives the same plan on any machine.

    Its unit is one bus in one cone solve. Only a time limit brings in the clock.
    """

    def __init__(self, time_limit_s: float | None = None) -> None:
        self.work = 0.0
        self.work_limit = math.inf
        self._started_s = time.perf_counter()
        self.time_limit_s = math.inf if time_limit_s is None else time_limit_s

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started_s

    @property
    def out_of_time(self) -> bool:
        return self.seconds >= self.time_limit_s

    @property
    def seconds_left(self) -> float | None:
        """None without a time limit. Never quite 0, since the step under way needs an answer."""
        left_s = self.time_limit_s - self.seconds
        return max(left_s, _GRACE_S) if math.isfinite(left_s) else None

    @property
    def spent(self) -> bool:
        return self.work >= self.work_limit or self.out_of_time

    def allow(self, work: float) -> None:
        self.work_limit = self.work + work


def in_parallel(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """Clarabel releases the interpreter lock, so threads are enough."""
    threads = min(_thread_count(), len(tasks))
    if threads <= 1:
        return [function(task) for task in tasks]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, tasks))


def _thread_count() -> int:
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return int(wanted) if wanted.isdigit() else min(os.cpu_count() or 1, _MAX_THREADS)
