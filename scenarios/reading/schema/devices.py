"""The entries of a scenario's `sops`, `docks`, `storage`, `trucks` and `crews`."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from scenarios.errors import InputError
from scenarios.model.crews import Crew, Skill
from scenarios.model.devices import Sop, Truck
from scenarios.reading.schema.fields import (
    AnyCase,
    Count,
    Flag,
    Loss,
    Minutes,
    Name,
    NonNegative,
    PerUnit,
    Point,
    Positive,
    Share,
    Spec,
    listed,
)
from scenarios.reading.text.limits import MAX_CREWS, MAX_TRUCKS


class SopSpec(Spec):
    """A soft open point."""

    name: Name
    terminals: list[Name] = Field(min_length=1)
    """The bus of each converter."""
    rating_kva: NonNegative
    """Of each terminal."""
    loss: Loss = Sop.loss
    road_node: Name | None = None
    """The junction at which trucks dock."""
    coordinates: Point | None = None
    """x and y, or longitude and latitude. Trucks dock at the nearest junction."""
    docks: Count = Sop.docks
    forming_voltage_pu: PerUnit = Sop.forming_voltage_pu

    @model_validator(mode="after")
    def _one_site(self) -> Self:
        self.one_of("road_node", "coordinates", required=False)
        return self


class SocSpec(Spec):
    """State of charge, as shares of capacity."""

    initial: Share = Truck.soc_initial
    min: Share = Truck.soc_min
    max: Share = Truck.soc_max

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.min <= self.initial <= self.max:
            raise InputError(f"initial ({self.initial}) must lie from {self.min} to {self.max}.")
        return self


class TruckSpec(Spec):
    name: Name
    count: Annotated[Count, Field(le=MAX_TRUCKS)] = 1
    """Identical trucks, called NAME, NAME-2 and so on."""
    start_at: Name | None = None
    """An SOP or dock, where it starts docked, or a junction. With follow_lines, a bus or depot."""
    coordinates: Point | None = None
    """It starts at the nearest junction."""
    power_kw: NonNegative
    capacity_kwh: Positive
    soc: SocSpec = Field(default_factory=SocSpec)
    loss: Loss = Truck.loss
    driving_kw: NonNegative = Truck.driving_kw
    fuel_per_kwh: NonNegative | None = None
    """Dollars for each kWh. It makes the truck a mobile generator, with fuel for capacity_kwh."""

    @model_validator(mode="after")
    def _one_start(self) -> Self:
        self.one_of("start_at", "coordinates")
        return self


class DockSpec(Spec):
    """A connection for trucks at an ordinary bus."""

    name: Name
    bus: Name
    docks: Count = Field(default=1, alias="places")
    """How many trucks fit. By default 1."""
    connect_s: Minutes | None = Field(default=None, alias="connect_minutes")
    """From a truck's arrival until it can give power. By default 0."""
    rating_kva: NonNegative | None = None
    """By default that of the strongest trucks that fit, at a power factor of 0.8."""
    loss: Loss | None = None
    """A share of the apparent power. By default 0."""
    road_node: Name | None = None
    """The junction at which trucks dock. By default the bus's site."""
    coordinates: Point | None = None
    """x and y, or longitude and latitude. Trucks dock at the nearest junction."""
    forming_voltage_pu: PerUnit | None = None
    """The least voltage that the optimiser lets it hold. By default 1."""

    @model_validator(mode="after")
    def _one_site(self) -> Self:
        self.one_of("road_node", "coordinates", required=False)
        return self


class StorageSocSpec(Spec):
    """State of charge, as shares of capacity. By default the network's, or else as for trucks."""

    initial: Share | None = None
    min: Share | None = None
    max: Share | None = None


class StorageSpec(Spec):
    """Adds a stationary battery, or changes the one of this name in the network's file."""

    name: Name
    bus: Name | None = None
    power_kw: NonNegative | None = None
    capacity_kwh: Positive | None = None
    rating_kva: NonNegative | None = None
    """Of its converter. By default power_kw."""
    grid_forming: Flag | None = None
    """Whether it can hold the voltage of an island. By default it cannot."""
    soc: StorageSocSpec = Field(default_factory=StorageSocSpec)
    loss: Loss | None = None
    forming_voltage_pu: PerUnit | None = None
    """The least voltage that the optimiser lets it hold. By default 1."""


class CrewSpec(Spec):
    """People with a vehicle, who do one job at a time."""

    name: Name
    count: Annotated[Count, Field(le=MAX_CREWS)] = 1
    """Identical crews, called NAME, NAME-2 and so on."""
    start_at: Name | None = None
    """A junction, or with follow_lines a bus. By default depot. Not needed without roads."""
    coordinates: Point | None = None
    """It starts at the nearest junction."""
    does: Annotated[
        list[Annotated[Skill, AnyCase]],
        Field(min_length=1),
        BeforeValidator(listed, json_schema_input_type=Skill | list[Skill]),
    ] = Field(default=list(Crew.does))
    """repair, switch or both, which is the default."""

    @model_validator(mode="after")
    def _one_start(self) -> Self:
        self.one_of("start_at", "coordinates", required=False)
        return self
