"""Islands that protection tripped. Their AC state is gone, so the event says which limit failed."""

from dataclasses import dataclass

from relight.reporting.darkness.reasons import Cause, Reason
from relight.reporting.history import History


@dataclass(frozen=True)
class Trip:
    reason: Reason
    buses: set[str]
    """Where it happened."""


def standing_trips(history: History, step: int) -> list[Trip]:
    standing: dict[tuple[str, str], None] = {}
    for event in history.trip_events:
        if event.time_s > history.times_s[step]:
            break
        if event.kind == "trip":
            standing[event.element, event.detail] = None
        else:
            standing.pop((event.element, event.detail.removeprefix("trip: ")), None)
    return [_locate(history, *trip) for trip in standing]


def _locate(history: History, element: str, detail: str) -> Trip:
    network = history.network
    if detail == "branch overload":
        branch = network.branches[network.branch_index[element]]
        return Trip(Reason(Cause.LINE, element), {branch.from_bus, branch.to_bus})
    if detail in ("low voltage", "high voltage"):
        return Trip(Reason(Cause.VOLTAGE, element), {element})
    terminals = zip(history.terminal_names, history.case.terminals, strict=True)
    buses = {bus for name, (sop, bus) in terminals if element in (name, sop)}
    if detail == "terminal overload" or "trucks" in detail:
        return Trip(Reason(Cause.CONVERTER, element), buses)
    # The source's island has no AC solution: its voltage collapsed.
    buses |= {substation.bus for substation in network.substations if substation.name == element}
    return Trip(Reason(Cause.VOLTAGE, min(buses, default="")), buses)
