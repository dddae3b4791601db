"""Operations of switches and of `whole` loads, and when each can be done."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from controllers.greedy.knowledge import Knowledge
from controllers.interface.observation import Observation, SwitchReading
from scenarios.graph.feeders import Layout
from scenarios.model.crews import JobKey
from scenarios.model.network import Load, Switch

Device = Switch | Load

# Switches whose operating times are within this factor act together.
_SIMILAR_SPEED = 3.0
# A drive that is under way can be timed this much apart from the same drive worked out afresh.
_ROUNDING_S = 0.01


class Operation(NamedTuple):
    device: Device
    closes: bool

    @property
    def room_s(self) -> float:
        """The control room's time that it takes."""
        is_manual = isinstance(self.device, Switch) and self.device.is_manual
        return 0.0 if is_manual else self.device.operating_s


class Batch(NamedTuple):
    """Operations that lead from one useful state to the next, in their order."""

    operations: list[Operation]
    not_before_s: float
    """The last one must not end earlier, since the state was not checked for an earlier time."""
    saves_usd_per_h: float = 0.0
    """In unserved load and stored energy, where that has been worked out."""


def reading_of(observation: Observation, device: Device) -> SwitchReading:
    readings = observation.switches if isinstance(device, Switch) else observation.load_switches
    return readings[device.name]


def done_s(known: Knowledge, device: Device, free_from_s: float) -> float:
    """The earliest time at which a switch or a load that is free from a time can have moved."""
    reading = reading_of(known.observation, device)
    if reading.stuck:
        return math.inf
    if needs_crew(known, device):
        crew = known.switch_crews.get(device.name) if free_from_s == known.time_s else None
        return math.inf if crew is None else done_by_s(known, device, crew)
    if reading.due_s is not None and free_from_s == known.time_s:
        return min(reading.due_s, free_from_s + device.operating_s)
    return free_from_s + device.operating_s


def needs_crew(known: Knowledge, device: Device) -> bool:
    """Whether a device moves only once one of the case's crews has come to it."""
    return bool(known.case.crews) and isinstance(device, Switch) and device.is_manual


def done_by_s(known: Knowledge, switch: Device, crew: str) -> float:
    """The earliest time at which a crew can have worked a switch."""
    job: JobKey = "switch", switch.name
    afresh_s = known.time_s + known.drive_s(crew, job) + switch.operating_s
    due_s = reading_of(known.observation, switch).due_s
    if due_s is None or known.observation.crews[crew].job != job:
        return afresh_s
    return due_s if due_s <= afresh_s + _ROUNDING_S else afresh_s


def speed_groups(known: Knowledge, times_s: Iterable[float]) -> list[list[float]]:
    """Sort the times that lie within the outage into groups that are about equally soon."""
    groups: list[list[float]] = []
    for time_s in sorted(each for each in set(times_s) if each < known.case.duration_s):
        if groups and time_s - known.time_s <= _SIMILAR_SPEED * (groups[-1][0] - known.time_s):
            groups[-1].append(time_s)
        else:
            groups.append([time_s])
    return groups


def switchable_branches(
    known: Knowledge, layout: Layout, closed: Mapping[str, bool], usable: set[str]
) -> dict[int, list[Switch]]:
    """For each sound branch that the usable switches can open or close, the switches it takes."""
    network, observation = known.case.network, known.observation
    # A repaired branch that has no switch comes back by itself once its loop is opened.
    waiting = {network.branch_index[name] for name in observation.repaired_branches}
    found: dict[int, list[Switch]] = {branch: [] for branch in sorted(waiting & layout)}
    for name, switches in network.switches_on.items():
        if name in observation.damage.branches:
            continue
        branch = network.branch_index[name]
        if branch in layout:
            needed = [each for each in switches if not closed[each.name]]
        else:
            able = [each for each in switches if each.name in usable]
            needed = sorted(able, key=lambda each: (each.operating_s, each.end))[:1]
        if needed and all(each.name in usable for each in needed):
            found[branch] = needed
    return found


def on_the_clock(time_s: float) -> float:
    """Round a time up as the world's clock will."""
    return math.ceil(round(time_s * 1000, 3)) / 1000


def timetable(known: Knowledge, batches: Iterable[Batch]) -> list[tuple[float, Operation]]:
    """When each operation ends, if the batches are done in their order.

    A batch ends as early as it can. Its operations lie as late as that allows, so that load which
    is being moved is dark for no longer than it must be.
    """
    is_stepwise = known.case.switching == "stepwise"
    table: list[tuple[float, Operation]] = []
    free_from_s: dict[Device, float] = {}
    end_s, room_free_s = known.time_s, -math.inf
    for operations, not_before_s, _ in batches:
        for each in operations:
            end_s = max(
                end_s, done_s(known, each.device, free_from_s.get(each.device, known.time_s))
            )
            if is_stepwise and each.room_s:
                end_s = room_free_s = max(end_s, room_free_s + each.room_s)
        end_s = latest_s = on_the_clock(max(end_s, not_before_s))
        room_latest_s, backwards = math.inf, []
        for each in reversed(operations):
            if is_stepwise and each.room_s:
                latest_s = min(latest_s, room_latest_s)
                room_latest_s = round(latest_s - each.room_s, 3)
                room_free_s = max(room_free_s, latest_s)
            backwards.append((latest_s, each))
            free_from_s[each.device] = latest_s
        table += reversed(backwards)
    return table


def still_to_do(observation: Observation, batches: Iterable[Batch]) -> list[Batch]:
    """The batches without the operations that have been carried out."""
    busy: set[Device] = set()
    rest = []
    for batch in batches:
        operations = []
        for each in batch.operations:
            if each.device in busy or reading_of(observation, each.device).closed != each.closes:
                busy.add(each.device)
                operations.append(each)
        if operations:
            rest.append(batch._replace(operations=operations))
    return rest
