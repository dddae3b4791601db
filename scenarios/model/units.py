"""Engines, batteries and docks: each supplies a bus through a DC link with one terminal."""

import math
from dataclasses import dataclass, field, replace

from scenarios.model.devices import DcLink, Source, Store, Truck


@dataclass(frozen=True)
class UnitLink(DcLink):
    """Where a unit meets its bus. It has the unit's name, and loses nothing itself."""

    loss: float = 0.0
    grid_forming: bool = False

    @property
    def can_form(self) -> bool:
        return self.grid_forming

    @property
    def sources(self) -> tuple[Source, ...]:
        return tuple(replace(each, name=self.name, is_unit=True) for each in super().sources)


@dataclass(frozen=True)
class Dock(DcLink):
    """A connection for trucks at an ordinary bus, which is its one terminal."""

    loss: float = 0.0
    """The share of the apparent power that the connection loses."""


@dataclass(frozen=True)
class Engine(Store):
    """A generator that runs when it is ordered to, and may burn fuel and form an island."""

    name: str
    """Unique among the generators, batteries, docks, SOPs and trucks."""
    bus: str
    """The bus that it is connected to."""
    power_kw: float
    """The most active power that it gives."""
    rating_kva: float
    """The most apparent power that it gives."""
    grid_forming: bool = False
    """Whether it can hold the voltage of an island."""
    fuel_per_kwh: float = 0.0
    """What its fuel costs, in dollars for each kWh that it gives."""
    capacity_kwh: float = math.inf
    """The energy that its fuel lasts for."""
    start_s: float = 0.0
    """The time from the order to start until it can give power."""
    forming_voltage_pu: float = 1.0
    """The least voltage that the optimiser lets it hold."""
    start_at: str = field(init=False, repr=False)
    """Its own DC link."""

    soc_initial, soc_min, soc_max, loss = 1.0, 0.0, 1.0, 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "start_at", self.name)


@dataclass(frozen=True)
class Battery(Store):
    """A stationary battery. Its power is positive on discharge."""

    name: str
    """Unique among the generators, batteries, docks, SOPs and trucks."""
    bus: str
    """The bus that it is connected to."""
    power_kw: float
    """The most that it gives or takes."""
    capacity_kwh: float
    """The energy at a state of charge of 1."""
    rating_kva: float
    """The most apparent power of its converter."""
    grid_forming: bool = False
    """Whether it can hold the voltage of an island."""
    soc_initial: float = Truck.soc_initial
    """The state of charge when the outage begins."""
    soc_min: float = Truck.soc_min
    """The state of charge at which discharging stops."""
    soc_max: float = Truck.soc_max
    """The state of charge at which charging stops."""
    loss: float = Truck.loss
    """The share of its power that is lost on the way to or from the bus."""
    forming_voltage_pu: float = 1.0
    """The least voltage that the optimiser lets it hold."""
    start_at: str = field(init=False, repr=False)
    """Its own DC link."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "start_at", self.name)


Unit = Engine | Battery


def link_of(unit: Unit) -> UnitLink:
    """Make the DC link behind which a unit is the only store."""
    return UnitLink(
        unit.name,
        (unit.bus,),
        unit.rating_kva,
        forming_voltage_pu=unit.forming_voltage_pu,
        grid_forming=unit.grid_forming,
    )
