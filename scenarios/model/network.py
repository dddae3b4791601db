"""A balanced distribution network, in engineering units.

Every element has a name that is unique among its kind, and refers to others by name.
Powers are three-phase totals and voltages are line to line.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from scenarios.model.cold_load import ColdLoad

Shedding = Literal["partial", "whole", "none"]


@dataclass(frozen=True)
class Origin:
    """The row of the user's pandapower model that an element stands for."""

    table: str
    """The table, such as `line` or `trafo`."""
    index: int
    """The row's index in that table."""
    winding: str | None = None
    """`hv`, `mv` or `lv` for a leg of a three-winding transformer, `star` for its star point."""


@dataclass(frozen=True)
class Bus:
    """A node of the network."""

    name: str
    """Unique among its kind."""
    vn_kv: float
    """The nominal voltage."""
    position: tuple[float, float] | None = None
    """Where it is drawn, as (x, y)."""
    origin: Origin | None = None
    """The row of the user's pandapower model that it stands for, if any."""
    held_pu: float | None = None
    """Where a generator holds the voltage in the input's own power flow.

    At fixed reactive power a meshed grid can have several solutions, and this tells them apart.
    """


@dataclass(frozen=True)
class Branch:
    """A pi section behind an ideal transformer.

    In per unit, the section sees the voltage of `from_bus` divided by `ratio`. Ohms, siemens and
    amperes are referred to the nominal voltage of `to_bus`. The branch's current is the larger
    of its two end currents. A coupler has no impedance.
    """

    name: str
    """Unique among its kind."""
    from_bus: str
    """The bus at the ideal transformer's end."""
    to_bus: str
    """The bus at the other end."""
    r_ohm: float
    """The series resistance."""
    x_ohm: float
    """The series reactance."""
    rating_a: float = math.inf
    """The most current that it may carry."""
    kind: Literal["line", "transformer", "coupler"] = "line"
    """`line`, `transformer` or `coupler`."""
    ratio: float = 1.0
    """The turns ratio in per unit, which is 1 at the nominal tap."""
    from_shunt_siemens: complex = 0j
    """The shunt admittance at the section's from end."""
    to_shunt_siemens: complex = 0j
    """The shunt admittance at its to end."""
    origins: tuple[Origin, ...] = ()
    """The rows of the user's pandapower model. Parallel circuits in one branch have one each."""
    shift_degree: float = 0.0
    """By which the transformer makes the voltage lag. It matters only in a closed loop."""
    aliases: tuple[str, ...] = ()
    """The other elements of the input that it stands for. A scenario may use their names."""


@dataclass(frozen=True)
class Switch:
    """A switch on a branch, which conducts while all its switches are closed.

    Opened at one end only, it stays charged from the other.
    """

    name: str
    """Unique among its kind."""
    branch: str
    """The branch that it is on."""
    operating_s: float = 30.0
    """The time from an order until it moves."""
    normally_open: bool = False
    """Whether it is open before the outage, as a tie is."""
    kind: str = "remote"
    """How it is worked, such as `remote` or `manual`."""
    end: Literal["from", "to", "both"] = "both"
    """The end at which it parts the branch from its bus: `from`, `to` or `both`."""
    origins: tuple[Origin, ...] = ()
    """The rows of the user's pandapower model that it stands for."""
    trips: bool = False
    """Whether protection can open it, as it can a breaker, a recloser or a fuse."""

    @property
    def is_manual(self) -> bool:
        """Whether it is worked on site. The control room works every other kind."""
        return self.kind == "manual"


@dataclass(frozen=True)
class Substation:
    """A supply from the upstream grid, which holds the voltage of its bus."""

    name: str
    """Unique among its kind."""
    bus: str
    """The bus that it is connected to."""
    voltage_pu: float = 1.0
    """The voltage that it holds."""
    origin: Origin | None = None
    """The row of the user's pandapower model that it stands for, if any."""
    angle_degree: float = 0.0
    """The voltage's angle. It matters only where a closed path leads to another substation."""


@dataclass(frozen=True)
class Load:
    """Constant power, shed at a constant power factor. Without active power it is never shed."""

    name: str
    """Unique among its kind."""
    bus: str
    """The bus that it is connected to."""
    p_kw: float
    """The nameplate active power."""
    q_kvar: float
    """The nameplate reactive power."""
    profile: str | None = None
    """The curve that scales its power. None holds the nameplate value."""
    priority: float = 1.0
    """Multiplies the price of unserved energy. Protection sheds the lowest first."""
    customers: int | None = None
    """How many customers it stands for, if that is known."""
    origin: Origin | None = None
    """The row of the user's pandapower model that it stands for, if any."""
    shedding: Shedding = "partial"
    """How it can be shed: in any part (`partial`), by its own switch (`whole`), or not (`none`)."""
    operating_s: float = 30.0
    """The time that the control room takes to switch a `whole` load off or on."""
    cold_load: ColdLoad | None = None
    """The surge that it draws when its supply returns, if any."""


@dataclass(frozen=True)
class Generator:
    """A grid-following generator, which may be curtailed."""

    name: str
    """Unique among its kind."""
    bus: str
    """The bus that it is connected to."""
    rating_kw: float
    """The nameplate active power."""
    profile: str | None = None
    """The curve that scales what is available. None holds the nameplate value."""
    kvar_per_kw: float = 0.0
    """Reactive power injected with each kW, from the power factor of (12c)."""
    origin: Origin | None = None
    """The row of the user's pandapower model that it stands for, if any."""


@dataclass(frozen=True)
class Shunt:
    """A constant impedance, given by what it draws at 1 pu. A capacitor has negative `q_kvar`."""

    name: str
    """Unique among its kind."""
    bus: str
    """The bus that it is connected to."""
    p_kw: float
    """The active power that it draws at 1 pu."""
    q_kvar: float
    """The reactive power that it draws at 1 pu."""
    origin: Origin | None = None
    """The row of the user's pandapower model that it stands for, if any."""


@dataclass(frozen=True)
class Network:
    """A grid. In its normal state a study's is radial, with at most one substation per island."""

    buses: tuple[Bus, ...]
    """The nodes."""
    branches: tuple[Branch, ...]
    """The lines, transformers and couplers."""
    substations: tuple[Substation, ...]
    """The supplies from the upstream grid."""
    switches: tuple[Switch, ...] = ()
    """The switches on branches."""
    loads: tuple[Load, ...] = ()
    """The demands, of which a bus may have several."""
    generators: tuple[Generator, ...] = ()
    """The grid-following generators."""
    shunts: tuple[Shunt, ...] = ()
    """The capacitors and other constant impedances."""
    voltage_limits_pu: tuple[float, float] = (0.9, 1.1)
    """The lowest and the highest voltage allowed at every live bus but a substation's own."""
    pandapower_json: str | None = None
    """The user's full model, already screened, to which each `Origin` points."""

    def __hash__(self) -> int:
        # Caches look networks up often, and hashing every element would take milliseconds.
        return hash((len(self.buses), len(self.branches), len(self.switches), len(self.loads)))

    @cached_property
    def bus_index(self) -> dict[str, int]:
        """Each bus's position in `buses`, by name."""
        return {bus.name: index for index, bus in enumerate(self.buses)}

    @cached_property
    def branch_index(self) -> dict[str, int]:
        """Each branch's position in `branches`, by name."""
        return {branch.name: index for index, branch in enumerate(self.branches)}

    @cached_property
    def switch_by_name(self) -> dict[str, Switch]:
        """Each switch, by name."""
        return {switch.name: switch for switch in self.switches}

    @cached_property
    def switches_on(self) -> dict[str, tuple[Switch, ...]]:
        """The switches of each branch that has any."""
        found: dict[str, tuple[Switch, ...]] = {}
        for switch in self.switches:
            found[switch.branch] = (*found.get(switch.branch, ()), switch)
        return found

    @cached_property
    def normally_open(self) -> frozenset[str]:
        """The names of the switches that are open before the outage."""
        return frozenset(switch.name for switch in self.switches if switch.normally_open)
