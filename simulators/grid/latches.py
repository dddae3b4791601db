"""The trips that stand until the controller closes the breaker or commands the source again."""

from collections.abc import Mapping
from dataclasses import replace

from scenarios.arrays import Bools
from scenarios.model.case import Case
from simulators.grid.power_flow.supply import SourceOrder
from simulators.grid.protection.selectivity import Latch
from simulators.grid.switchgear import Switchgear, opening
from simulators.log import LogEntry, News


class Latches:
    """Carries out trips on the switchgear and on the sources' standing `orders`."""

    def __init__(self, case: Case, switchgear: Switchgear, orders: dict[int, SourceOrder]) -> None:
        self._sources, self._switchgear, self._orders = case.sources, switchgear, orders
        self.standing: dict[Latch, Bools] = {}
        """Each trip for a broken limit, with the buses that it darkened."""
        self._tripped_s: dict[tuple[str | None, int | None], float] = {}

    def hold(self, latches: Mapping[Latch, Bools], time_s: float, news: News) -> None:
        """Make trips stand."""
        self.standing |= latches
        for latch in latches:
            self._switchgear.fail_to_trip(latch.stuck, time_s, news)
            broken = latch.intervention
            why = f"{broken.reason} at {broken.element}"
            if latch.switch is not None:
                entry = opening(time_s, latch.switch, f"tripped by {why}")
                self._switchgear.trip(replace(entry, limit=broken.limit, reason=why), news)
            elif latch.source is not None:
                entry = self._stop(latch.source, time_s, why)
                news.log(replace(entry, limit=broken.limit, reason=why))
            # A controller that only tries the same again is not called once more for it.
            if self._tripped_s.get((latch.switch, latch.source)) != time_s:
                self._tripped_s[latch.switch, latch.source] = time_s
                news.causes.add("trip")

    def stop_for_fault(self, source: int, time_s: float, news: News) -> None:
        """Stop a source that no switch parts from a fault."""
        news.log(self._stop(source, time_s, "a fault"))

    def _stop(self, position: int, time_s: float, why: str) -> LogEntry:
        del self._orders[position]
        name, kind = self._sources[position].name, self._sources[position].element_kind
        return LogEntry(
            time_s, "isolation", name, f"stopped by {why}", kind, "off", by="protection"
        )

    def release(self) -> None:
        """Forget the trips that the controller has undone."""
        self.standing = {
            latch: darkened
            for latch, darkened in self.standing.items()
            if latch.switch in self._switchgear.tripped
            or (latch.source is not None and latch.source not in self._orders)
        }
