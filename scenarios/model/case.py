"""A study's input: the `Case` that controllers see, and the `Scenario` that adds its future."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.model.breakers import cut_off_by, opened_by
from scenarios.model.crews import Crew, JobKey
from scenarios.model.damage import Damage, Isolation, isolate
from scenarios.model.devices import DcLink, Sop, Source, SourceKind, Store, Truck
from scenarios.model.events import Event, Fault
from scenarios.model.network import Network
from scenarios.model.profiles import Forecast, Profiles
from scenarios.model.roads import Roads
from scenarios.model.units import Battery, Dock, Engine, Unit, link_of

Switching = Literal["together", "stepwise"]


@dataclass(frozen=True)
class Costs:
    """Prices in dollars."""

    unserved_per_kwh: float = 30.0
    """The price of unserved energy, for a load of priority 1."""
    energy_per_kwh: float = 0.076
    """The price of losses, and of the trucks' driving energy."""
    switch_operation: float = 1.0
    """The price of opening or closing one switch."""
    outside_outage_weight: float = 1.0
    """Multiplies the price of shedding load that the initial faults did not cut off."""


@dataclass(frozen=True)
class Uncertainty:
    """How outlooks and the actual course are drawn round a forecast."""

    samples: int = 1000
    """How many courses of load and generation are drawn."""
    clusters: int = 3
    """How many outlooks they are reduced to."""
    load_spread: float = 0.05
    """The standard deviation of the relative error in the forecast of load."""
    generation_spread: float = 0.15
    """The same for generation."""
    correlation_s: float = 3600.0
    """The time in which an error's autocorrelation falls to 1/e."""
    traffic_spread: float = 0.0
    """Standard deviation of the logarithm of a road's driving time."""


@dataclass(frozen=True)
class Case:
    """All that is known when the outage begins. Times count in seconds from that moment."""

    name: str
    """What summaries and reports call the study."""
    network: Network
    """The grid in its normal state."""
    faults: tuple[Fault, ...]
    """The faults with which the outage begins."""
    duration_s: float
    """How long the study lasts."""
    forecast: Forecast
    """The forecast as given. `scenarios.uncertainty` draws outlooks round a single curve."""
    start_clock_s: float = 0.0
    """Seconds after midnight at which the outage begins."""
    interval_s: float = 900.0
    """The control interval."""
    isolation: Isolation = "element"
    """What a fault takes out: its `element`, or the `zone` up to the nearest switches.

    `switched` takes out the zone too, but opens only a breaker. The controller opens the rest.
    """
    sops: tuple[Sop, ...] = ()
    """The soft open points."""
    trucks: tuple[Truck, ...] = ()
    """The battery trucks."""
    roads: Roads = field(default_factory=Roads)
    """The roads that the trucks drive."""
    costs: Costs = Costs()
    """The prices."""
    uncertainty: Uncertainty = Uncertainty()
    """How far the future may stray from the forecast."""
    switching: Switching = "together"
    """Whether operations can end `together`, or the control room works them `stepwise`."""
    engines: tuple[Engine, ...] = ()
    """The generators that run on order. Those of `network.generators` follow the weather."""
    storage: tuple[Battery, ...] = ()
    """The stationary batteries."""
    docks: tuple[Dock, ...] = ()
    """The ordinary buses at which trucks can connect."""
    crews: tuple[Crew, ...] = ()
    """The crews. Without any, repairs and manual operations all go on side by side."""

    @cached_property
    def damage(self) -> Damage:
        """What the first faults take out."""
        return isolate(self.network, self.faults, self.isolation)

    @cached_property
    def open_at_outset(self) -> frozenset[str]:
        """The switches that are open just after the first faults."""
        return self.network.normally_open | opened_by(self.network, self.faults, self.isolation)

    @cached_property
    def has_block_loads(self) -> bool:
        """Whether any load cannot be shed in part."""
        return any(load.shedding != "partial" for load in self.network.loads)

    @cached_property
    def has_cold_loads(self) -> bool:
        """Whether any load surges when its supply returns."""
        return any(load.cold_load is not None for load in self.network.loads)

    @cached_property
    def outage_area(self) -> frozenset[str]:
        """The buses that the first faults cut off when nothing is switched."""
        return cut_off_by(self.network, self.faults, self.isolation)

    @cached_property
    def units(self) -> tuple[Unit, ...]:
        """The engines and then the stationary batteries."""
        return (*self.engines, *self.storage)

    @cached_property
    def unit_by_name(self) -> dict[str, Unit]:
        """Each engine and stationary battery, by name."""
        return {unit.name: unit for unit in self.units}

    @cached_property
    def source_of_unit(self) -> dict[str, int]:
        """Each unit's position in `sources`, by name."""
        return {source.name: at for at, source in enumerate(self.sources) if source.is_unit}

    @cached_property
    def dc_links(self) -> tuple[DcLink, ...]:
        """Everything that has terminals: the SOPs, the docks, and a link for each unit."""
        return (*self.sops, *self.docks, *map(link_of, self.units))

    @cached_property
    def stores(self) -> tuple[Store, ...]:
        """Everything that holds energy: the trucks, and then the units."""
        return (*self.trucks, *self.units)

    def site_of(self, job: JobKey) -> str | None:
        """Find the junction at which a job is done. None means that there are no roads to drive.

        A branch's site, and that of a switch on it, is its `from_bus`.
        """
        network, (kind, name) = self.network, job
        if kind != "bus":
            branch = network.switch_by_name[name].branch if kind == "switch" else name
            name = network.branches[network.branch_index[branch]].from_bus
        return self.roads.sites.get(name)

    @cached_property
    def terminals(self) -> tuple[tuple[str, str], ...]:
        """Every terminal as (DC link, bus), in the order that arrays over terminals use."""
        return tuple((link.name, bus) for link in self.dc_links for bus in link.terminals)

    @cached_property
    def sources(self) -> tuple[Source, ...]:
        """Everything that can hold an island's voltage. Each kind keeps its own order."""
        substations = (
            Source(each.name, "substation", each.bus, fixed_voltage_pu=each.voltage_pu)
            for each in self.network.substations
        )
        return (*substations, *(source for link in self.dc_links for source in link.sources))

    def source_positions(self, kind: SourceKind) -> Ints:
        """Find one kind in `sources`, to pick its values from an array over all of them."""
        return np.flatnonzero([source.kind == kind for source in self.sources])

    @cached_property
    def unserved_usd_per_kwh(self) -> Floats:
        """The price of shedding each load."""
        outside = self.costs.outside_outage_weight
        weights = [
            load.priority * (1.0 if load.bus in self.outage_area else outside)
            for load in self.network.loads
        ]
        return self.costs.unserved_per_kwh * np.array(weights, dtype=float)

    def demand_kw(self, levels: dict[str, float]) -> Floats:
        """Each load's demand when the profiles stand at `levels`."""
        loads = self.network.loads
        return np.array([each.p_kw * level_of(each.profile, levels) for each in loads], dtype=float)

    def available_kw(self, levels: dict[str, float]) -> Floats:
        """What each generator could give when the profiles stand at `levels`."""
        generators = self.network.generators
        return np.array(
            [each.rating_kw * level_of(each.profile, levels) for each in generators], dtype=float
        )

    def clock(self, time_s: float) -> str:
        """The time of day: 10:30, 10:00:30, or 01:15+1d after midnight."""
        days, second = divmod(round(self.start_clock_s + time_s), 86_400)
        text = f"{second // 3600:02d}:{second % 3600 // 60:02d}"
        return text + (f":{second % 60:02d}" if second % 60 else "") + (f"+{days}d" if days else "")


def level_of(profile: str | None, levels: dict[str, float]) -> float:
    return 1.0 if profile is None else levels[profile]


@dataclass(frozen=True)
class Scenario:
    """A case, what really happens in it, and how it is to be run."""

    case: Case
    """What controllers are told."""
    actual: Profiles | None = None
    """The true curves. None draws them from the seed, with a new value every `plant_step_s`."""
    events: tuple[Event, ...] = ()
    """What happens without notice."""
    plant_step_s: float | None = None
    """How often drawn curves change. None means the control interval."""
    controller: str = "bilevel"
    """The name of the controller to run, unless another is asked for."""
    controller_options: dict[str, Any] = field(default_factory=dict)
    """That controller's options."""
    warnings: tuple[str, ...] = ()
    """What reading the input changed or could not model."""


@dataclass(frozen=True)
class Future:
    """What one seed of a scenario really brings. Of the controllers, only `foresight` gets it."""

    actual: Profiles
    """The true curves of load and generation."""
    events: tuple[Event, ...] = ()
    """What happens without notice."""
    road_factors: dict[tuple[str, str], float] = field(default_factory=dict)
    """The day's traffic: how many times its usual driving time each (start, end) link takes."""
