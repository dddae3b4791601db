"""The faults that stand, and the work that their repairs still take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from controllers.interface.observation import FaultReading
from scenarios.model.crews import JobKey
from scenarios.model.events import Fault
from simulators.instants import instant
from simulators.state import CrewState


@dataclass
class _Repair:
    fault: Fault
    work_s: float
    """What was left when the work last began or stopped. Infinite if only an event ends it."""
    since_s: float | None = None
    """When the work began that is going on."""
    crew: str = ""

    @property
    def due_s(self) -> float:
        return math.inf if self.since_s is None else instant(self.since_s + self.work_s)

    def left_s(self, time_s: float) -> float:
        return self.work_s - (0.0 if self.since_s is None else time_s - self.since_s)


class Repairs:
    """Without crews all repairs go on side by side. With them, each needs one on site."""

    def __init__(self, *, needs_crews: bool) -> None:
        self._needs_crews = needs_crews
        self._repairs: dict[JobKey, _Repair] = {}
        self.finished: set[Fault] = set()
        """The faults that work has repaired, which leaves nothing for an event to do."""

    @property
    def jobs(self) -> set[JobKey]:
        """The faults that work can repair."""
        return {job for job, repair in self._repairs.items() if repair.work_s < math.inf}

    @property
    def working(self) -> set[str]:
        """The crews that are at work."""
        return {repair.crew for repair in self._repairs.values() if repair.crew}

    @property
    def next_s(self) -> float:
        return min((repair.due_s for repair in self._repairs.values()), default=math.inf)

    def readings(self, time_s: float) -> tuple[FaultReading, ...]:
        return tuple(
            FaultReading(each.fault, each.left_s(time_s) if each.work_s < math.inf else None)
            for each in self._repairs.values()
        )

    def add(self, fault: Fault, time_s: float) -> None:
        """Take in a fault. Where one stands already, the longer repair counts."""
        job, work_s = (fault.kind, fault.element), fault.repair_s
        repair = _Repair(fault, math.inf if work_s is None else work_s)
        if job not in self._repairs or self._repairs[job].left_s(time_s) < repair.work_s:
            repair.since_s = None if self._needs_crews else time_s
            self._repairs[job] = repair
        self.finished.discard(fault)

    def remove(self, fault: Fault) -> None:
        self._repairs.pop((fault.kind, fault.element), None)

    def staff(self, on_job: Mapping[JobKey, tuple[str, CrewState]], time_s: float) -> None:
        """Let work begin, change hands or stop, given the first crew of each job."""
        if not self._needs_crews:
            return
        for job, repair in self._repairs.items():
            crew = on_job[job][0] if job in on_job and on_job[job][1].on_site else ""
            if crew != repair.crew:
                repair.work_s, repair.crew = repair.left_s(time_s), crew
                repair.since_s = time_s if crew else None

    def take_due(self, time_s: float) -> list[tuple[Fault, str]]:
        """Hand over the faults whose repairs end by now, each with the crew that did it, if any."""
        due = [(x.fault, x.crew) for x in self._repairs.values() if x.due_s <= time_s]
        for fault, _ in due:
            self.remove(fault)
            self.finished.add(fault)
        return due
