"""The entries of a scenario's `loads` and `generators`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from scenarios.errors import InputError
from scenarios.model.cold_load import ColdLoad
from scenarios.model.network import Shedding
from scenarios.reading.schema.fields import (
    AnyCase,
    Count,
    Flag,
    Minutes,
    Name,
    NameList,
    NonNegative,
    Number,
    PerUnit,
    Spec,
)
from scenarios.reading.text.limits import MAX_COLD_LOAD_PEAK

ENGINE_KEYS = ("grid_forming", "fuel_per_kwh", "capacity_kwh", "start_s")
"""Any of these fields makes a generator an engine."""
_NO = ("none", "false", "no", "off")
_YES = ("true", "yes", "on")


class Selection(Spec):
    buses: NameList | None = None
    """A list of buses, or all."""
    names: NameList | None = None
    """Elements of the network by name, instead of by bus."""
    profile: Name | None = None
    """A column of the forecast."""
    scale: NonNegative = 1.0
    """Multiplies the nameplate power."""

    @model_validator(mode="after")
    def _one_selection(self) -> Self:
        self.one_of("buses", "names")
        return self


class ColdLoadSpec(Spec):
    """The surge that a load draws when its supply returns. The defaults are assumptions."""

    peak: Annotated[Number, Field(json_schema_extra={"minimum": 1})] = ColdLoad.peak
    """The draw over the demand, just after a long interruption. By default 2."""
    hold_s: Minutes = Field(default=ColdLoad.hold_s, alias="hold_minutes")
    """How long the surge stays at its height. By default 20."""
    decay_s: Minutes = Field(default=ColdLoad.decay_s, alias="decay_minutes")
    """The time in which it then falls to 1/e. By default 30."""
    build_s: Minutes = Field(default=ColdLoad.build_s, alias="build_minutes")
    """The time without supply that brings 63% of the full surge. By default 30."""

    @model_validator(mode="after")
    def _peak_is_a_multiple(self) -> Self:
        if not 1 <= self.peak <= MAX_COLD_LOAD_PEAK:
            raise InputError(
                f"peak must lie from 1 to {MAX_COLD_LOAD_PEAK}, not {self.peak:g}. It is the whole "
                "draw over the demand, so write 1.5 for a surge of 50%."
            )
        return self


def _word(value: Any) -> str:
    return str(value).strip().lower() if isinstance(value, str | bool) else ""


def _shedding(value: Any) -> Any:
    """Take any way of saying no as `none`, since other YAML tools turn `no` into false."""
    return "none" if _word(value) in _NO else value


def _cold_load(value: Any) -> Any:
    """Take yes as the default values, and no as no cold load."""
    if value is None or isinstance(value, dict | ColdLoadSpec):
        return value
    if _word(value) not in (*_YES, *_NO):
        raise InputError("write values such as {peak: 2}, or true for the defaults, or none.")
    return {} if _word(value) in _YES else None


class LoadSpec(Selection):
    """Changes loads. A later entry overrides an earlier one."""

    kept_empty = ("shedding", "cold_load")

    p_kw: NonNegative | None = None
    """Of each load. Adds a load at a bus that has none."""
    q_kvar: Number | None = None
    priority: NonNegative | None = None
    """Multiplies the price of unserved energy."""
    customers: Count | None = None
    """Of each load."""
    shedding: Annotated[Shedding | None, BeforeValidator(_shedding), AnyCase] = None
    """In any part (partial, the default), by the load's own switch (whole), or not (none)."""
    cold_load: Annotated[
        ColdLoadSpec | None,
        BeforeValidator(
            _cold_load, json_schema_input_type=ColdLoadSpec | bool | Literal["none"] | None
        ),
    ] = None
    """The surge when supply returns. true takes the defaults, and none removes it."""


class GeneratorSpec(Selection):
    """With rating_kw and buses, adds a generator at each bus. Otherwise changes generators."""

    name: Name | None = None
    """Of a new generator, followed by the bus if there are several. By default its profile's."""
    rating_kw: NonNegative | None = None
    power_factor: Annotated[Number, Field(ge=-1, le=1)] | None = None
    """Positive injects reactive power and negative absorbs it."""
    grid_forming: Flag | None = None
    """Whether it can hold an island's voltage. This key or the next three make it an engine."""
    fuel_per_kwh: NonNegative | None = None
    """Dollars for each kWh that it gives. By default 0."""
    capacity_kwh: NonNegative | None = Field(default=None, alias="fuel_kwh")
    """The energy that its fuel lasts for. By default there is no limit."""
    start_s: Minutes | None = Field(default=None, alias="start_minutes")
    """From the order to start until it can give power. By default 0."""
    rating_kva: NonNegative | None = None
    """Of an engine. By default the network's, or else rating_kw at a power factor of 0.8."""
    forming_voltage_pu: PerUnit | None = None
    """The least voltage that the optimiser lets an engine hold. By default 1."""

    @model_validator(mode="after")
    def _engines_follow_no_curve(self) -> Self:
        if self.profile and self.given(*ENGINE_KEYS):
            raise InputError(
                "grid_forming, fuel_per_kwh, fuel_kwh and start_minutes make an engine, which "
                "runs on order and follows no profile. Leave out either those keys or profile."
            )
        return self
