"""The state of the world at one instant, as the simulators hand it to each other."""

import math
from dataclasses import dataclass, field

from scenarios.arrays import Bools, Floats
from scenarios.model.crews import JobKey
from scenarios.model.damage import Damage
from scenarios.model.devices import TerminalMode
from scenarios.model.roads import RoadPosition
from simulators.log import Intervention, LogEntry


@dataclass(frozen=True, eq=False)
class GridState:
    """One AC solution. Arrays follow the case's elements, and whatever is dead holds 0."""

    energized: Bools
    """Whether each bus is live."""
    vm_pu: Floats
    """The voltage of each bus."""
    sources: tuple[str | None, ...]
    """For each bus, the substation, unit or forming terminal ("SOP@bus") of its island."""
    shunt_kw: Floats
    """For each bus, what its shunts draw."""
    substation_kw: Floats
    """The active power that each substation gives."""
    substation_kvar: Floats
    """The reactive power that each substation gives."""

    closed: Bools
    """Whether each branch is sound and has all its switches closed."""
    current_a: Floats
    """The larger end current of each branch."""
    branch_loss_kw: Floats
    """What each branch loses."""
    open_switches: frozenset[str]
    """The switches that are open."""
    damage: Damage
    """The buses and branches that are out of use."""

    demand_kw: Floats
    """What each load would draw, even while it is dark."""
    served_kw: Floats
    """The active power that each load gets."""
    served_kvar: Floats
    """The reactive power that each load gets."""
    pickup_kw: Floats
    """The cold-load surge of each load, drawn on top of `served_kw` at the same power factor."""
    shed_kw: Floats
    """For each load, the part of its unserved power that protection took."""
    available_kw: Floats
    """What each generator could give, even while its bus is dead."""
    generation_kw: Floats
    """The active power that each generator gives."""
    generation_kvar: Floats
    """The reactive power that each generator gives."""

    terminal_modes: tuple[TerminalMode, ...]
    """The mode in effect at each terminal."""
    terminal_kw: Floats
    """Each terminal's active power into the AC grid."""
    terminal_kvar: Floats
    """Each terminal's reactive power into the AC grid."""
    terminal_loss_kw: Floats
    """What each terminal loses."""
    truck_kw: Floats
    """The power of each of `Case.stores`, positive on discharge."""
    truck_loss_kw: Floats
    """What each store loses in conversion."""

    interventions: tuple[Intervention, ...] = ()
    """What the grid is doing against the standing commands."""
    loads_off: frozenset[str] = frozenset()
    """The `whole` loads that are switched off."""
    tripped_switches: frozenset[str] = frozenset()
    """Those of the open switches that a fault or a broken limit has tripped."""


@dataclass(frozen=True)
class TruckState:
    """Where a store is and what it holds."""

    docked_at: str | None
    """The SOP at which it is docked, if any."""
    destination: str | None
    """The SOP that it is bound for or waiting at, if any."""
    position: RoadPosition
    """Where it is on the roads."""
    energy_kwh: float
    """What its battery holds."""
    driving_kw: float = 0.0
    """What driving takes from its battery, which is 0 unless it is moving."""
    broken: bool = False
    """Whether it has broken down."""
    connected_s: float = math.inf
    """While it is being connected at its destination, when it will be docked."""


@dataclass(frozen=True)
class CrewState:
    """Where a crew is and what it has been sent to do."""

    position: RoadPosition | None
    """Where it is on the roads, if there are any."""
    job: JobKey | None
    """Its job, unless it is idle."""
    on_site: bool
    """Whether it has arrived at that job."""
    arrival_s: float
    """When it arrived, or should. Infinite if it is idle or has no open way."""


@dataclass(frozen=True, eq=False)
class Frame:
    """What happened at `time_s`, and the state that holds from then until the next frame."""

    time_s: float
    """Seconds from the start of the outage."""
    grid: GridState
    """The AC solution."""
    trucks: tuple[TruckState, ...]
    """The state of each of `Case.stores`."""
    road_factors: dict[tuple[str, str], float]
    """How many times its usual time a (start, end) link takes, where not 1."""
    events: tuple[LogEntry, ...] = ()
    """What happened at this instant."""
    switch_operations: int = 0
    """How many switches, those of loads too, moved on an order at this instant."""
    lag_s: float = 0.0
    """In a paced run, the wall-clock seconds by which this instant began late."""
    thinking_s: float = 0.0
    """The wall-clock seconds that the controller's latest call took, or has taken so far."""
    is_tick: bool = False
    """True where nothing but the clock moved on. Such frames are shown but not recorded."""
    load_caps_kw: dict[str, float] = field(default_factory=dict)
    """The caps that stand on loads, by name."""
    generator_caps_kw: dict[str, float] = field(default_factory=dict)
    """The caps that stand on generators, by name."""
    crews: tuple[CrewState, ...] = ()
    """The state of each of `Case.crews`."""
    working_crews: frozenset[str] = frozenset()
    """The crews that are at work. Others on site wait for an order, or stand by another crew."""
