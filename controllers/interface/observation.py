"""What a controller sees. Nothing here tells the future."""

from dataclasses import dataclass, field

from controllers.interface.commands import Command
from scenarios.model.cold_load import Interruption
from scenarios.model.crews import JobKey
from scenarios.model.damage import Damage
from scenarios.model.devices import TerminalMode, UnitMode
from scenarios.model.events import Fault
from scenarios.model.profiles import Forecast
from scenarios.model.roads import RoadPosition


@dataclass(frozen=True)
class BusReading:
    """The state of a bus."""

    energized: bool
    """Whether its island has a voltage source."""
    vm_pu: float
    """The magnitude of its voltage, which is 0 at a dead bus."""
    source: str | None
    """The substation, the unit, or the terminal as "SOP@bus", that holds this island's voltage."""


@dataclass(frozen=True)
class BranchReading:
    """The state of a branch."""

    closed: bool
    """Whether it is sound and all its switches are closed."""
    current_a: float
    """The larger of its two end currents."""


@dataclass(frozen=True)
class LoadReading:
    """The state of a load."""

    demand_kw: float
    """What the load would draw now, known even while it is dark."""
    served_kw: float
    """The part of its demand that it gets."""
    cap_kw: float | None
    """The cap that stands on it, if any."""
    pickup_kw: float = 0.0
    """The cold-load surge that it draws on top of `served_kw`."""


@dataclass(frozen=True)
class GeneratorReading:
    """The state of a generator."""

    available_kw: float
    """What it could give now, known even while its bus is dead."""
    output_kw: float
    """What it gives."""
    cap_kw: float | None
    """The cap that stands on it, if any."""


@dataclass(frozen=True)
class SwitchReading:
    """The state of a switch."""

    closed: bool
    """Its present position."""
    due_s: float | None = None
    """When the operation that is under way will change the switch's state."""
    stuck: bool = False
    """True once an operation on it has failed."""
    tripped: bool = False
    """True from when protection or a fault trips it until it is closed again."""
    awaits_crew: bool = False
    """True while an operation is ordered that no crew can get on with. `due_s` is then infinite."""


@dataclass(frozen=True)
class TerminalReading:
    """The state of a terminal of an SOP or a dock."""

    mode: TerminalMode
    """The mode in effect, which is not the one ordered if the grid does not allow that."""
    p_kw: float
    """The active power into the AC grid."""
    q_kvar: float
    """The reactive power into the AC grid."""


@dataclass(frozen=True)
class TruckReading:
    """The state of a truck."""

    docked_at: str | None
    """The SOP or dock at which it is docked, if any."""
    destination: str | None
    """The SOP or dock that it is bound for, waiting at or being connected to, if any."""
    position: RoadPosition
    """Where it is on the roads."""
    energy_kwh: float
    """What its battery holds, or what a mobile generator's fuel still lasts for."""
    p_kw: float
    """The power of its battery at the dock, positive on discharge."""
    travel_s: dict[str, float]
    """The time to drive, (19), and connect to each SOP and dock. Infinite where there is no way."""
    broken: bool = False
    """Whether it has broken down."""


@dataclass(frozen=True)
class UnitReading:
    """The state of an engine or a stationary battery."""

    mode: UnitMode
    """The mode in effect, which is not the one ordered if the grid does not allow that."""
    p_kw: float
    """The active power into the AC grid."""
    q_kvar: float
    """The reactive power into the AC grid."""
    energy_kwh: float
    """What a battery holds, or what an engine's fuel still lasts for, which may be infinite."""
    ready_in_s: float
    """What is left of its starting time, if it is ordered to run now or has been. 0 as it runs."""


@dataclass(frozen=True)
class CrewReading:
    """The state of a crew."""

    position: RoadPosition | None
    """Where it is on the roads, if there are any."""
    job: JobKey | None
    """What it has been sent to do, as (`branch`, `bus` or `switch`, name)."""
    on_site: bool
    """Whether it has arrived at that job."""
    left_s: float | None
    """The time on site that the job still takes."""
    travel_s: dict[str, float]
    """Driving time to the junction of each fault and manual switch. Infinite if there is no way."""


@dataclass(frozen=True)
class FaultReading:
    """A fault that has not been repaired."""

    fault: Fault
    """Where it is."""
    left_s: float | None
    """The work that its repair still takes. None means that nobody can say when it ends."""


@dataclass(frozen=True)
class Outcome:
    """What became of a command. A switching order can still be refused when it falls due."""

    command: Command
    """The command as it was given."""
    accepted: bool
    """Whether the world took it."""
    reason: str = ""
    """Why it was refused."""


@dataclass(frozen=True)
class Observation:
    """The world at `time_s`. Readings are keyed by name, and terminals by (SOP, bus)."""

    time_s: float
    """Seconds from the start of the outage."""
    causes: frozenset[str]
    """Why the controller is called: interval, switch, arrival, fault, repair, breakdown, road,
    battery, trip, crew, start or wake."""
    buses: dict[str, BusReading]
    """The reading of each bus."""
    branches: dict[str, BranchReading]
    """The reading of each branch."""
    loads: dict[str, LoadReading]
    """The reading of each load."""
    generators: dict[str, GeneratorReading]
    """The reading of each generator."""
    switches: dict[str, SwitchReading]
    """The reading of each switch."""
    terminals: dict[tuple[str, str], TerminalReading]
    """The reading of each terminal of an SOP or a dock."""
    trucks: dict[str, TruckReading]
    """The reading of each truck."""
    damage: Damage
    """The buses and branches that are out of use."""
    broken_sops: frozenset[str]
    """The SOPs that have broken down."""
    road_factors: dict[tuple[str, str], float]
    """Present traffic: how many times its usual time a (start, end) link takes, where not 1."""
    forecast: Forecast
    """The forecast from now on, with the outlooks that the run's seed draws."""
    outcomes: tuple[Outcome, ...] = ()
    """What became of the commands that were accepted or refused since the last call."""
    time_limit_s: float | None = None
    """In a paced run, the wall-clock seconds after which the answer is late."""
    repaired_branches: frozenset[str] = frozenset()
    """Still in `damage`: they have no switch, and reconnect once that would form no loop."""
    load_switches: dict[str, SwitchReading] = field(default_factory=dict)
    """The switch of each `whole` load, by the load's name. It is closed while the load is on."""
    interruptions: dict[str, Interruption] = field(default_factory=dict)
    """The present or latest interruption of each load that has had one."""
    units: dict[str, UnitReading] = field(default_factory=dict)
    """The reading of each engine and stationary battery."""
    crews: dict[str, CrewReading] = field(default_factory=dict)
    """The reading of each crew."""
    faults: tuple[FaultReading, ...] = ()
    """The faults that stand."""
