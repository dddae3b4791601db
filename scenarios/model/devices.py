"""Sources, stores and DC links in general, and the soft open points and trucks among them."""

import math
from dataclasses import dataclass
from typing import Literal

TerminalMode = Literal["forming", "dc_voltage", "pq", "off"]
UnitMode = Literal["forming", "pq", "off"]
SourceKind = Literal["substation", "terminal"]


def terminal_name(sop: str, bus: str) -> str:
    """Name a terminal in one word, as events and tables do."""
    return f"{sop}@{bus}"


@dataclass(frozen=True)
class Source:
    """Something that can hold the voltage of an island. `Case.sources` lists them."""

    name: str
    """A substation's or a unit's own name, or "SOP@bus" for a terminal."""
    kind: SourceKind
    """The kind of device that it is."""
    bus: str
    """The bus whose voltage it holds."""
    rating_kva: float = math.inf
    """The most apparent power that it gives or takes."""
    loss: float = 0.0
    """The share of its apparent power that it loses."""
    fixed_voltage_pu: float | None = None
    """The voltage of a source that always forms. None means that it forms when ordered to."""
    link: str | None = None
    """The DC link that it draws on. None means that it needs none."""
    is_unit: bool = False
    """Whether it is the terminal of an engine or a stationary battery."""

    @property
    def element_kind(self) -> SourceKind | Literal["unit"]:
        """What events call it. Users know a unit's terminal only as the unit."""
        return "unit" if self.is_unit else self.kind


class Store:
    """Something that holds energy. `Case.stores` lists them.

    Each kind is a dataclass with these fields, in an order of its own. Power counts out of the
    store, and its DC link receives that power less `loss` times its magnitude. A store that is
    no `Truck` stays at the DC link that `start_at` names.
    """

    name: str
    start_at: str
    power_kw: float
    capacity_kwh: float
    soc_initial: float
    soc_min: float
    soc_max: float
    loss: float
    driving_kw: float = 0.0
    start_s: float = 0.0
    fuel_per_kwh: float | None = None

    @property
    def can_charge(self) -> bool:
        """Whether it is a battery. A store that has a price of fuel is a generator."""
        return self.fuel_per_kwh is None

    @property
    def initial_kwh(self) -> float:
        """The energy held when the outage begins."""
        return self.soc_initial * self.capacity_kwh

    @property
    def min_kwh(self) -> float:
        """The energy at which it counts as empty."""
        return self.soc_min and self.soc_min * self.capacity_kwh  # the capacity may be infinite

    @property
    def max_kwh(self) -> float:
        """The energy at which it counts as full."""
        return self.soc_max * self.capacity_kwh


@dataclass(frozen=True)
class DcLink:
    """Converters that join buses to each other and to stores. `Case.dc_links` lists them."""

    name: str
    """Unique among the DC links."""
    terminals: tuple[str, ...]
    """The buses at which it has a converter."""
    rating_kva: float
    """The rating of each terminal."""
    loss: float = 0.01
    """A terminal loses this share of its apparent power, (2c)."""
    road_node: str | None = None
    """Where trucks dock. None means that none can."""
    docks: int = 1
    """How many stores fit, C in (5b)."""
    forming_voltage_pu: float = 1.0
    """The least voltage that the optimiser lets a forming terminal hold, U0 in (1b)."""
    connect_s: float = 0.0
    """The time from a truck's arrival until it is docked."""

    @property
    def can_form(self) -> bool:
        """Whether a terminal can hold the voltage of an island."""
        return True

    @property
    def sources(self) -> tuple[Source, ...]:
        """Its terminals as voltage sources."""
        name, rating_kva = self.name, self.rating_kva
        return tuple(
            Source(terminal_name(name, bus), "terminal", bus, rating_kva, self.loss, link=name)
            for bus in self.terminals
        )


@dataclass(frozen=True)
class Sop(DcLink):
    """A soft open point: converters on one DC link. A terminal is known by (SOP name, bus name)."""


@dataclass(frozen=True)
class Truck(Store):
    """A mobile store, which docks at the DC link of an SOP or of a dock."""

    name: str
    """Unique among the trucks."""
    start_at: str
    """An SOP or a dock, where the truck starts docked, or else a road node."""
    power_kw: float
    """The most that its battery gives or takes. Power is positive on discharge."""
    capacity_kwh: float
    """The energy at a state of charge of 1."""
    soc_initial: float = 0.6
    """The state of charge when the outage begins."""
    soc_min: float = 0.2
    """The state of charge at which discharging stops. Driving may go below it."""
    soc_max: float = 0.95
    """The state of charge at which charging stops."""
    loss: float = 0.01
    """The share of its battery's power that is lost on the way to or from the DC link."""
    driving_kw: float = 3.0
    """What it draws from its battery while it moves."""
    fuel_per_kwh: float | None = None
    """The price of fuel for each kWh that a mobile generator gives. None means a battery.

    A generator starts full, can run to 0 and drives on other fuel, whatever the fields above say.
    """

    def __post_init__(self) -> None:
        if not self.can_charge:
            fixed = {"soc_initial": 1.0, "soc_min": 0.0, "soc_max": 1.0, "driving_kw": 0.0}
            for name, value in fixed.items():
                object.__setattr__(self, name, value)
