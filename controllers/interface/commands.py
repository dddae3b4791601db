"""What a controller can ask for. A set-point holds until another command replaces it.

Elements are named as in the scenario; 22 and "22" are the same name.
"""

from dataclasses import dataclass

from scenarios.model.crews import JobKey, JobKind
from scenarios.model.devices import TerminalMode, UnitMode
from scenarios.model.operating_point import OperatingPoint

Name = str | int


@dataclass(frozen=True)
class OpenSwitch:
    """Open a switch after its operating time, or at `at_s` if that is later.

    Operations that end together apply together, openings first. A new order replaces one that
    is under way, so ordering a switch into its present state cancels the operation. Under
    stepwise switching the control room works its operations in turn.
    """

    switch: Name
    """The switch's name."""
    at_s: float | None = None
    """The earliest time at which it should move. None means as soon as it can."""


@dataclass(frozen=True)
class CloseSwitch:
    """Close a switch. Timing is as for `OpenSwitch`."""

    switch: Name
    """The switch's name."""
    at_s: float | None = None
    """The earliest time at which it should move. None means as soon as it can."""


@dataclass(frozen=True)
class SwitchLoad:
    """Switch a load whose shedding is `whole` off or on. Timing is as for `OpenSwitch`."""

    load: Name
    """The load's name."""
    on: bool
    """Whether it is to be connected."""
    at_s: float | None = None
    """The earliest time at which it should change. None means as soon as it can."""


@dataclass(frozen=True)
class SetTerminal:
    """Set the mode of the SOP's terminal at `bus`. Power counts into the AC grid.

    `forming` holds `voltage_pu` and supplies its island. `dc_voltage` balances the DC link and
    injects `q_kvar`. `pq` injects `p_kw` and `q_kvar`.
    """

    sop: Name
    """The SOP's name."""
    bus: Name
    """The bus of the terminal."""
    mode: TerminalMode
    """`forming`, `dc_voltage`, `pq` or `off`."""
    p_kw: float = 0.0
    """The active power in mode `pq`."""
    q_kvar: float = 0.0
    """The reactive power in modes `pq` and `dc_voltage`."""
    voltage_pu: float = 1.0
    """The voltage to hold in mode `forming`."""


@dataclass(frozen=True)
class CapLoad:
    """Serve at most `max_kw` of a load. None lifts the cap."""

    load: Name
    """The load's name."""
    max_kw: float | None
    """The cap, or None for none."""


@dataclass(frozen=True)
class CapGenerator:
    """Take at most `max_kw` from a generator. None lifts the cap."""

    generator: Name
    """The generator's name."""
    max_kw: float | None
    """The cap, or None for none."""


@dataclass(frozen=True)
class SendTruck:
    """Drive to an SOP by the quickest way from wherever the truck is, and dock there."""

    truck: Name
    """The truck's name."""
    sop: Name
    """The SOP's name."""


@dataclass(frozen=True)
class SetTruckPower:
    """Set a docked truck's power, positive on discharge.

    Where no `dc_voltage` terminal can balance the DC link, the docked trucks do so instead.
    """

    truck: Name
    """The truck's name."""
    p_kw: float
    """The power of its battery."""


@dataclass(frozen=True)
class SetUnit:
    """Set the mode of an engine or a stationary battery. Power counts into the AC grid.

    `forming` holds `voltage_pu` and supplies its island, and `pq` gives `p_kw` and `q_kvar`. An
    engine needs its starting time after it has been `off`, as every unit is at first.
    """

    unit: Name
    """The generator's or the battery's name."""
    mode: UnitMode
    """`forming`, `pq` or `off`."""
    p_kw: float = 0.0
    """The active power in mode `pq`."""
    q_kvar: float = 0.0
    """The reactive power in mode `pq`."""
    voltage_pu: float = 1.0
    """The voltage to hold in mode `forming`."""


@dataclass(frozen=True)
class SendCrew:
    """Send a crew to one job, in place of its present one. With no job, it stops where it is."""

    crew: Name
    """The crew's name."""
    branch: Name | None = None
    """The branch whose fault it is to repair."""
    bus: Name | None = None
    """The bus whose fault it is to repair."""
    switch: Name | None = None
    """The manual switch at which it is to carry out the operation that has been ordered."""

    @property
    def job(self) -> JobKey | None:
        """The job as `CrewReading.job` gives it."""
        kinds: tuple[JobKind, ...] = "branch", "bus", "switch"
        named = ((kind, getattr(self, kind)) for kind in kinds)
        return next(((kind, str(name)) for kind, name in named if name is not None), None)


@dataclass(frozen=True)
class WakeAt:
    """Call `act` again at `time_s`. A time that has come means: once these commands are in."""

    time_s: float
    """Seconds from the start of the outage."""


@dataclass(frozen=True)
class Note:
    """Write a line to the run's events. Changes nothing."""

    kind: str
    """The event's kind. One that the world itself uses, such as `trip`, becomes `note: trip`."""
    detail: str
    """What to say, in words."""
    element: Name = ""
    """The element that the note is about, if any."""
    cost_usd: float | None = None
    """In a note of kind `plan`: what a whole plan for the rest of the outage should cost."""


@dataclass(frozen=True)
class Prediction:
    """Say what these commands should bring about, for the run to check against AC power flow."""

    point: OperatingPoint
    """The set-points, and the flows that they should bring."""
    repair_cost_usd: float = 0.0
    """What tightening an inexact cone relaxation added to the cost of the dispatch."""


Command = (
    OpenSwitch
    | CloseSwitch
    | SwitchLoad
    | SetTerminal
    | CapLoad
    | CapGenerator
    | SendTruck
    | SetTruckPower
    | SetUnit
    | SendCrew
    | WakeAt
    | Note
    | Prediction
)
