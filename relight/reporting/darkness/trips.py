"""Islands that protection tripped. Their AC state is gone, so the event says which limit failed."""

from collections.abc import Sequence

from relight.reporting.darkness.reasons import Cause, Reason
from relight.reporting.history import History
from scenarios.model.case import Case
from simulators.log import LogEntry

_CAUSES = {
    "branch_overload": Cause.LINE,
    "low_voltage": Cause.VOLTAGE,
    "high_voltage": Cause.VOLTAGE,
    "source_overload": Cause.CONVERTER,
    "store_deficit": Cause.CONVERTER,
    "store_surplus": Cause.CONVERTER,
}


def standing_trips(history: History, step: int) -> list[tuple[str, Reason]]:
    """List each bus at which a trip stands at an instant, with the trip's reason."""
    case = history.case
    standing: dict[tuple[str, str], LogEntry] = {}
    for event in history.trip_events:
        if event.time_s > history.times_s[step]:
            break
        if event.kind == "trip":
            standing[event.element, event.limit] = event
        else:
            standing.pop((event.element, event.limit), None)
    return [(bus, _reason(case, x, bus)) for x in standing.values() for bus in _buses(case, x)]


def _reason(case: Case, trip: LogEntry, bus: str) -> Reason:
    if trip.limit not in _CAUSES:  # The island has no AC solution: its voltage collapsed.
        return Reason(Cause.VOLTAGE, bus)
    if trip.element_kind == "unit" and not case.unit_by_name[trip.element].can_charge:
        return Reason(Cause.ENGINE, trip.element)
    return Reason(_CAUSES[trip.limit], trip.element)


def _buses(case: Case, trip: LogEntry) -> Sequence[str]:
    match trip.element_kind:
        case "bus":
            return [trip.element]
        case "branch":
            branch = case.network.branches[case.network.branch_index[trip.element]]
            return [branch.from_bus, branch.to_bus]
        case "sop":
            return [source.bus for source in case.sources if source.link == trip.element]
        case kind:
            return [x.bus for x in case.sources if (x.element_kind, x.name) == (kind, trip.element)]
