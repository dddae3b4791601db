"""The state of things from which a plan starts."""

import math
from dataclasses import dataclass, field

from scenarios.model.case import Case
from scenarios.model.cold_load import Interruption
from scenarios.model.damage import Damage
from scenarios.model.devices import Store
from solvers.network.travel import DriveTimes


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

    @property
    def usable_kwh(self) -> float:
        return max(self.energy_kwh - self.store.min_kwh, 0.0)

    @property
    def within_reach(self) -> frozenset[str]:
        return frozenset(sop for sop, time_s in self.travel_s.items() if math.isfinite(time_s))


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

    @property
    def equipment(self) -> tuple[object, ...]:
        """What works, and where each truck can get. A plan is out of date once this changes."""
        stores = tuple((state.store.name, state.within_reach) for state in self.stores)
        return self.damage, self.repaired_branches, self.stuck_switches, self.broken_sops, stores

    @staticmethod
    def at_outset(case: Case) -> "Situation":
        drive_times = DriveTimes(case.roads)
        nodes = {link.name: link.road_node for link in case.dc_links}
        starts = [nodes.get(store.start_at, store.start_at) for store in case.stores]
        stores = tuple(
            StoreState(
                store,
                store.initial_kwh,
                store.start_at if store.start_at in nodes else None,
                drive_times.to_links_s(case.dc_links, node, 0.0),
                standing_at=node,
            )
            for store, node in zip(case.stores, starts, strict=True)
        )
        cut_off = (load.name for load in case.network.loads if load.bus in case.outage_area)
        interruptions = dict.fromkeys(cut_off, Interruption(0.0))
        return Situation(
            0.0, case.damage, case.open_at_outset, stores, drive_times, interruptions=interruptions
        )
