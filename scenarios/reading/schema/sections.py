"""The scenario file's format. The docstrings here are the descriptions in its JSON Schema."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from scenarios.errors import InputError
from scenarios.model.case import Costs, Switching, Uncertainty
from scenarios.model.damage import Isolation
from scenarios.reading.schema.devices import CrewSpec, DockSpec, SopSpec, StorageSpec, TruckSpec
from scenarios.reading.schema.fields import (
    AnyCase,
    AsNumber,
    Clock,
    Count,
    Date,
    Flag,
    Hours,
    HoursFromZero,
    Minutes,
    Name,
    NameList,
    NonNegative,
    Number,
    Options,
    Pair,
    PerUnit,
    Point,
    Positive,
    PositiveMinutes,
    Share,
    SignedMinutes,
    Spec,
    listed,
)
from scenarios.reading.schema.loads import GeneratorSpec, LoadSpec
from scenarios.reading.schema.profiles import ProfilesSpec
from scenarios.reading.text.limits import MAX_SAMPLES, MAX_VOLTAGE_KV


class TablesSpec(Spec):
    """What a network's tables leave unsaid."""

    columns: dict[Name, Name] = Field(default={})
    """The tables' own heading for each column, such as p_kw: Pd."""
    vn_kv: Annotated[Positive, Field(le=MAX_VOLTAGE_KV)] | None = None
    """The voltage, line to line, of buses for which the tables give none."""
    base_mva: Positive | None = None
    """The base of columns in per unit."""
    source_buses: NameList | None = None
    """The substations' buses, for tables that mark none."""


class NetworkSpec(TablesSpec):
    shorthand = "source"

    source: Name | None = None
    """A network file, a folder with buses.csv and branches.csv, pandapower:NAME, simbench:CODE."""
    source_voltage_pu: PerUnit | None = None
    """The voltage of every substation. By default the network's own."""
    voltage_limits_pu: tuple[PerUnit, PerUnit] | None = None
    """Lowest and highest voltage at a live bus. By default 0.9 and 1.1."""
    default_rating_a: Positive | None = None
    """For lines without a rating, which otherwise have no limit."""
    switch_every_line: Flag = False
    """Gives a switch to each line that has none."""
    default_switch_kind: Name = "remote"
    """Of the switches that are given no kind, such as manual. Breakers stay remote."""


class BranchRef(Spec):
    branch: Name | None = None
    """A branch by its name."""
    between: Pair | None = None
    """A branch by its two buses."""


class ElementRef(BranchRef):
    bus: Name | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        self.one_of("bus", "branch", "between")
        return self


class FaultSpec(ElementRef):
    repair_s: HoursFromZero | None = Field(default=None, alias="repair_hours")
    """The work of one crew, or without crews the time until it is repaired."""


class OutageSpec(Spec):
    start_clock_s: Clock = Field(default=0.0, alias="start")
    """The time of day."""
    date: Date | None = None
    """The day on which it starts. Picks the day from profiles that have timestamps."""
    end_clock_s: Clock | None = Field(default=None, alias="end")
    """A time of day, by default the next such. 06:00+2d is two days after the start's day."""
    duration_s: Hours | None = Field(default=None, alias="duration_hours")
    faults: Annotated[list[FaultSpec], BeforeValidator(listed)]
    isolation: Annotated[Isolation, AnyCase] = "element"
    """A fault takes out its element, or the zone up to the nearest switches.

    With switched, only a breaker opens, and the controller must open the switches round the zone.
    """

    @model_validator(mode="after")
    def _one_end(self) -> Self:
        self.one_of("end_clock_s", "duration_s")
        return self


class BranchSpec(Spec):
    """Changes the branch that it names, or adds one."""

    name: Name | None = None
    between: Pair | None = None
    r_ohm: NonNegative | None = None
    x_ohm: Number | None = None
    rating_a: Positive | None = None
    normally_open: Flag | None = None
    length_km: NonNegative | None = None
    """For roads that follow the lines."""


class SwitchSpec(BranchRef):
    """Changes the switch of this name or on this branch, or adds one."""

    name: Name | None = None
    at: Name | None = None
    """The bus at whose end of the branch it stands. By default it parts both ends."""
    kind: Name | None = None
    """A key of switching_minutes. By default the network's default_switch_kind."""
    operating_s: Minutes | None = Field(default=None, alias="operating_minutes")
    normally_open: Flag | None = None
    trips: Flag | None = None
    """Whether protection can open it, as it can a breaker, a recloser or a fuse."""


class LinkSpec(Spec):
    between: Pair
    off_peak_s: Minutes = Field(alias="minutes")
    peak_s: Minutes | None = Field(default=None, alias="peak_minutes")
    """In rush hours. By default minutes times peak_factor."""
    one_way: Flag = False
    """Only from the first junction to the second."""


class RoadsSpec(Spec):
    shorthand = "source"

    source: Name | None = None
    """A link table, a TNTP network file or a GraphML file."""
    follow_lines: Flag = False
    """Lays a road along every branch, in place of a source. Each bus is then a junction."""
    branch_s: Minutes | None = Field(default=None, alias="minutes_per_branch")
    """With follow_lines, the time along each branch, in place of its length over speed_kmh."""
    km_per_coordinate: Positive | None = None
    """With follow_lines, what 1 means in the buses' coordinates. By default it is guessed."""
    sites: dict[Name, Name] = Field(default={})
    """The junction from which a bus is reached, such as mill: quay."""
    find_sites: Flag = True
    """Whether other buses get the nearest junction, or the one that has their name."""
    nodes: Name | None = None
    """A table or TNTP file of the junctions' coordinates."""
    flow: Name | None = None
    """A TNTP flow file, which gives the rush-hour times."""
    time_unit_s: PositiveMinutes = Field(default=60.0, alias="time_unit_minutes")
    """What a time of 1 means in a TNTP file."""
    speed_kmh: Positive = 40.0
    """For roads that have a length but no time or speed."""
    links: list[LinkSpec] = Field(default=[])
    """Add to the file's links, or replace them."""
    positions: dict[Name, Point] = Field(default={})
    peak_factor: Positive = 1.0
    """For links without a rush-hour time of their own."""
    rush_hours: list[tuple[Clock, Clock]] = Field(default=[])
    """Pairs of times of day, which hold every day."""
    peaks_s: list[tuple[SignedMinutes, SignedMinutes]] = Field(
        default=[], alias="rush_after_minutes"
    )
    """Rush hours that happen once, counted from the outage's start."""

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if self.follow_lines and self.given("source", "nodes", "flow"):
            raise InputError("give either follow_lines or the files of a road network.")
        if not self.follow_lines and self.given("branch_s", "km_per_coordinate"):
            raise InputError("minutes_per_branch and km_per_coordinate need follow_lines: true.")
        return self


class UncertaintySpec(Spec):
    probabilities: dict[Name, Share] | None = None
    """Of the forecast's outlooks. By default all are equally likely."""
    probability_margin: Share = 0.0
    """How far each probability may be off."""
    samples: Annotated[Count, Field(ge=1, le=MAX_SAMPLES)] = Uncertainty.samples
    clusters: Annotated[Count, Field(ge=1)] = Uncertainty.clusters
    load_spread: NonNegative = Uncertainty.load_spread
    """Standard deviation of the relative forecast error."""
    generation_spread: NonNegative = Uncertainty.generation_spread
    correlation_s: Minutes = Field(default=Uncertainty.correlation_s, alias="correlation_minutes")
    traffic_spread: NonNegative = Uncertainty.traffic_spread
    """Standard deviation of the logarithm of a road's driving time."""


class CostsSpec(Spec):
    """Prices in dollars."""

    unserved_per_kwh: NonNegative = Costs.unserved_per_kwh
    energy_per_kwh: NonNegative = Costs.energy_per_kwh
    switch_operation: NonNegative = Costs.switch_operation
    outside_outage_weight: NonNegative = Costs.outside_outage_weight
    """Multiplies the price of shedding load that the first faults did not cut off."""


def _roads(value: Any) -> Any:
    """A site stands for every road at it, and a pair for the road between two junctions."""
    if not isinstance(value, list | tuple):
        return [[value]]
    return value if all(isinstance(each, list | tuple) for each in value) else [value]


RoadList = Annotated[
    list[Annotated[list[Name], Field(min_length=1, max_length=2)]],
    BeforeValidator(_roads, json_schema_input_type=Name | Pair | list[Pair]),
]


class EventSpec(Spec):
    """One thing that happens without notice."""

    at_clock_s: Clock | None = Field(default=None, alias="at")
    after_s: Minutes | None = Field(default=None, alias="after_minutes")
    fault: FaultSpec | None = None
    repair: ElementRef | None = None
    switch_sticks: Name | None = None
    sop_breaks: Name | None = None
    truck_breaks: Name | None = None
    road_closes: RoadList | None = None
    """Two junctions, a list of such pairs, or one junction, SOP or dock for every road at it."""
    road_slows: RoadList | None = None
    road_reopens: RoadList | None = None
    """Ends a closure or congestion."""
    factor: Positive | None = None
    """How many times as long a slowed road takes."""
    one_way: Flag = False
    """Only from the first junction of each pair to the second."""

    @property
    def roads(self) -> list[list[str]] | None:
        return self.road_closes or self.road_slows or self.road_reopens

    @model_validator(mode="after")
    def _one_time_and_happening(self) -> Self:
        self.one_of("at_clock_s", "after_s")
        devices = ("switch_sticks", "sop_breaks", "truck_breaks")
        self.one_of("fault", "repair", *devices, "road_closes", "road_slows", "road_reopens")
        if (self.road_slows is None) != (self.factor is None):
            raise InputError("road_slows and factor go together.")
        return self


class ControllerSpec(Spec):
    shorthand = "name"

    name: Name = "bilevel"
    options: Options = Field(default={})


class ScenarioSpec(Spec):
    """A Relight restoration study."""

    format: Annotated[Literal[1], AsNumber] = 1
    name: Name | None = None
    """By default the file's."""
    description: Name | None = None
    network: NetworkSpec = Field(default_factory=NetworkSpec)
    outage: OutageSpec
    interval_s: PositiveMinutes = Field(default=900.0, alias="interval_minutes")
    """How often the controller acts."""
    plant_step_s: PositiveMinutes | None = Field(default=None, alias="plant_step_minutes")
    """How often drawn load and generation move. By default once an interval."""
    switching: Annotated[Switching, AnyCase] = "together"
    """Whether operations can end together, or the control room works one at a time."""
    switching_s: dict[Name, Minutes] = Field(default={}, alias="switching_minutes")
    """Operating time of each kind of switch. By default remote takes 0.5 and manual 30."""
    branches: list[BranchSpec] = Field(default=[])
    switches: list[SwitchSpec] = Field(default=[])
    loads: list[LoadSpec] = Field(default=[])
    generators: list[GeneratorSpec] = Field(default=[])
    sops: list[SopSpec] = Field(default=[])
    storage: list[StorageSpec] = Field(default=[])
    docks: list[DockSpec] = Field(default=[])
    trucks: list[TruckSpec] = Field(default=[])
    crews: list[CrewSpec] = Field(default=[])
    roads: RoadsSpec = Field(default_factory=RoadsSpec)
    profiles: ProfilesSpec | None = None
    """Without them, load and generation are forecast at nameplate."""
    uncertainty: UncertaintySpec = Field(default_factory=UncertaintySpec)
    events: list[EventSpec] = Field(default=[])
    costs: CostsSpec = Field(default_factory=CostsSpec)
    controller: ControllerSpec = Field(default_factory=ControllerSpec)
