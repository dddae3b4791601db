"""The time that engines take to start."""

import math
from collections.abc import Collection, Mapping

from scenarios.model.case import Case
from simulators.grid.power_flow.supply import SourceOrder
from simulators.instants import instant
from simulators.log import LogEntry, News


class Engines:
    """Follows the standing `orders`. An engine that is off or has tripped must start afresh."""

    def __init__(self, case: Case, orders: Mapping[int, SourceOrder]) -> None:
        self._orders = orders
        self._engines = {case.source_of_unit[each.name]: each for each in case.engines}
        self.ready_s: dict[str, float] = {}
        """When each engine that is ordered to run can give power, or could first."""
        self.starting: frozenset[str] = frozenset()

    @property
    def next_s(self) -> float:
        return min((self.ready_s[name] for name in self.starting), default=math.inf)

    def follow_orders(self, time_s: float, dry: Collection[str], news: News) -> None:
        """Start and stop engines as ordered, and tell of those that have become ready.

        One that is `dry`, with no fuel left, does not start.
        """
        self.ready_s = {
            engine.name: self.ready_s.get(engine.name, instant(time_s + engine.start_s))
            for at, engine in self._engines.items()
            if self._orders.get(at, SourceOrder()).mode != "off" and engine.name not in dry
        }
        for name, ready_s in self.ready_s.items():
            if name in self.starting and ready_s <= time_s:
                news.log(LogEntry(time_s, "engine", name, "has started", "unit", "start"), "start")
        self.starting = frozenset(x for x, ready_s in self.ready_s.items() if ready_s > time_s)
