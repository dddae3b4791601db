"""The state of things from which a plan starts."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from scenarios.model.case import Case
from scenarios.model.cold_load import Interruption
from scenarios.model.crews import Crew, JobKey
from scenarios.model.damage import Damage
from scenarios.model.devices import Store
from scenarios.model.events import Fault
from solvers.network.travel import DriveTimes
from solvers.plan import Job


@dataclass(frozen=True)
class StoreState:
    """A store's energy and place. The fields that have defaults are for stores that can move."""

    store: Store
    energy_kwh: float
    docked_at: str | None
    travel_s: dict[str, float] = field(default_factory=dict)
    """From where it is now, which on the road is the virtual node of (19), to each SOP."""
    destination: str | None = None
    """The SOP that it is driving to, or queuing at."""
    standing_at: str | None = None
    """The junction at which it will stay until it is sent on. None while it drives."""

    @staticmethod
    def of_unit(unit: Store, energy_kwh: float, ready_in_s: float) -> "StoreState":
        """An engine that has yet to start is as good as on its way to its own link."""
        docked_at, destination = (None, unit.start_at) if ready_in_s > 0 else (unit.start_at, None)
        return StoreState(unit, energy_kwh, docked_at, {unit.start_at: ready_in_s}, destination)

    @property
    def usable_kwh(self) -> float:
        return max(self.energy_kwh - self.store.min_kwh, 0.0)

    @property
    def within_reach(self) -> frozenset[str]:
        return frozenset(sop for sop, time_s in self.travel_s.items() if math.isfinite(time_s))


@dataclass(frozen=True)
class CrewState:
    """Where a crew is, and what it is at."""

    crew: Crew
    travel_s: dict[str, float]
    """From where it is now to each junction at which there may be a job."""
    job: JobKey | None = None
    left_s: float | None = None
    """The time on site that this job still takes."""


@dataclass(frozen=True)
class Situation:
    """What works, how the switches stand and where the stores are, at one time."""

    time_s: float
    damage: Damage
    open_switches: frozenset[str]
    """With the switches of the `whole` loads that are off, as `virtual_switches` names them."""
    stores: tuple[StoreState, ...]
    """The stores that work."""
    drive_times: DriveTimes
    due_s: dict[str, float] = field(default_factory=dict)
    """When each operation that is under way will end."""
    stuck_switches: frozenset[str] = frozenset()
    broken_sops: frozenset[str] = frozenset()
    blocked_docks: tuple[str, ...] = ()
    """The SOP of each dock that a broken truck holds."""
    repaired_branches: frozenset[str] = frozenset()
    """Repaired branches without a switch. They stay in `damage` while they would form a loop."""
    forming: frozenset[tuple[str, str]] = frozenset()
    """The terminals that form an island now."""
    interruptions: dict[str, Interruption] = field(default_factory=dict)
    """The present or latest interruption of each load that has had one."""
    surges: dict[str, float] = field(default_factory=dict)
    """The cold-load surge that is measured, as a share of each load that has one."""
    faults: tuple[Fault, ...] = ()
    """The faults that stand, each with the work that is left as its `repair_s`."""
    crews: tuple[CrewState, ...] = ()
    jobs: tuple[Job, ...] = ()
    """The repairs and the crews' operations that are to come, once they have been scheduled."""

    @cached_property
    def repair_ends_s(self) -> dict[JobKey, float]:
        return {(job.kind, job.element): job.end_s for job in self.jobs if job.kind != "switch"}

    @property
    def equipment(self) -> tuple[object, ...]:
        """What works, and where each truck can get. A plan is out of date once this changes."""
        stores = tuple((state.store.name, state.within_reach) for state in self.stores)
        return self.damage, self.repaired_branches, self.stuck_switches, self.broken_sops, stores

    @staticmethod
    def at_outset(case: Case) -> "Situation":
        drive_times = DriveTimes(case.roads)
        nodes = {link.name: link.road_node for link in case.dc_links}
        starts = [nodes.get(truck.start_at, truck.start_at) for truck in case.trucks]
        trucks = (
            StoreState(
                truck,
                truck.initial_kwh,
                truck.start_at if truck.start_at in nodes else None,
                drive_times.to_links_s(case.dc_links, node, 0.0),
                standing_at=node,
            )
            for truck, node in zip(case.trucks, starts, strict=True)
        )
        units = (
            StoreState.of_unit(x, x.initial_kwh, x.start_s) for x in case.stores[len(case.trucks) :]
        )
        cut_off = (load.name for load in case.network.loads if load.bus in case.outage_area)
        return Situation(
            0.0,
            case.damage,
            case.open_at_outset,
            (*trucks, *units),
            drive_times,
            interruptions=dict.fromkeys(cut_off, Interruption(0.0)),
            faults=case.faults,
            crews=tuple(CrewState(x, drive_times.from_s(x.start_at, 0.0)) for x in case.crews),
        )
