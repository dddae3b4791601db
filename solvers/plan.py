"""What the optimiser hands back."""

from dataclasses import dataclass

from scenarios.model.costs import CostSplit
from scenarios.model.crews import JobKind
from scenarios.model.operating_point import OperatingPoint


@dataclass(frozen=True)
class Stage:
    """A configuration that holds from `start_s` up to, but not including, `end_s`."""

    start_s: float
    """When it begins, counted from the outage's start."""
    end_s: float
    """When the next stage begins, or the outage ends."""
    open_switches: frozenset[str]
    """The switches that are open throughout the stage."""
    forming: frozenset[tuple[str, str]]
    """The terminals, as (SOP, bus), that are the voltage source of an island."""
    opens: tuple[str, ...] = ()
    """The switches that open as the stage begins."""
    closes: tuple[str, ...] = ()
    """The switches that close as the stage begins."""
    truck_held: frozenset[str] = frozenset()
    """The SOPs whose forming terminals have nothing but a docked truck behind them."""
    loads_off: frozenset[str] = frozenset()
    """The `whole` loads that are switched off throughout the stage."""


@dataclass(frozen=True)
class Step:
    """One operation of a plan whose switching is stepwise."""

    time_s: float
    """When it ends, counted from the outage's start."""
    element: str
    """The switch or the `whole` load."""
    closes: bool
    """Whether it closes the switch or connects the load."""
    point: OperatingPoint
    """The dispatch of the state that it leaves, under the first outlook."""
    is_load: bool = False
    """Whether `element` names a load."""
    stage: int = 0
    """The position in `Plan.stages` of the stage that it leads to."""


@dataclass(frozen=True)
class Stay:
    """A truck is docked at `sop` from `start_s` to `end_s`. Between stays it is on the road."""

    sop: str
    """The SOP's name."""
    start_s: float
    """When the truck docks, counted from the outage's start."""
    end_s: float
    """When it leaves."""


@dataclass(frozen=True)
class Job:
    """A repair or a manual operation that a plan counts on."""

    kind: JobKind
    """Whether it repairs a `branch` or a `bus`, or works a `switch`."""
    element: str
    """The name of that branch, bus or switch."""
    crew: str | None
    """Who does it. None in a case without crews."""
    start_s: float
    """When the work on site begins, counted from the outage's start."""
    end_s: float
    """When the fault is repaired or the switch moves."""
    closes: bool = False
    """Whether it closes the switch."""


@dataclass(frozen=True)
class Plan:
    """Stages, truck routes and a dispatch for every outlook and interval."""

    stages: tuple[Stage, ...]
    """The configurations, in order of time."""
    routes: dict[str, tuple[Stay, ...]]
    """Where each truck is docked, and when."""
    points: dict[str, tuple[OperatingPoint, ...]]
    """The dispatch, by outlook and then in order of time."""
    cost_usd: CostSplit
    """The cone model's cost, under the worst probabilities that (15) allows."""
    lower_bound_usd: float
    """A bound on the cost of every plan with as many stages on the same intervals."""
    seconds: float
    """How long the plan took to make."""
    solver: str = "auto"
    """The back end that chose the stages and routes."""
    repair_cost_usd: float = 0.0
    """The part of the cost that making an inexact relaxation AC-feasible added."""
    repaired_points: int = 0
    """How many operating points had to be tightened to be AC-feasible."""
    notes: tuple[str, ...] = ()
    """What limits the plan, such as a solver that stopped early."""
    steps: tuple[Step, ...] = ()
    """With stepwise switching, the operations that lead to each stage, in their order."""
    opening_point: OperatingPoint | None = None
    """The dispatch until the first switch acts. The paper's world has none."""
    jobs: tuple[Job, ...] = ()
    """The repairs and the crews' manual operations, in the order in which they end."""

    @property
    def objective_usd(self) -> float:
        return self.cost_usd.total

    def point_at(self, time_s: float) -> OperatingPoint:
        """The dispatch under the first outlook. The last one holds beyond the plan's end."""
        points = next(iter(self.points.values()))
        return next((each for each in reversed(points) if each.start_s <= time_s), points[0])

    def destinations(self, time_s: float) -> dict[str, str]:
        """The SOP at which each truck should be, or to which it should be driving."""
        return {
            truck: stay.sop
            for truck, stays in self.routes.items()
            for stay in reversed(stays)
            if stay.end_s > time_s
        }

    @property
    def gap(self) -> float:
        """How far above the optimum this plan may be, as a share of its own cost."""
        return 1 - self.lower_bound_usd / self.objective_usd if self.objective_usd > 0 else 0.0
