"""The run's events. Each says in words what happened, and again in fields that programs read."""

from dataclasses import dataclass, field, replace
from typing import Literal

from controllers.interface.observation import Outcome

ElementKind = Literal[
    "", "bus", "branch", "switch", "load", "generator", "substation", "sop", "terminal", "truck",
    "road", "unit", "crew",
]  # fmt: skip
LimitKind = Literal[
    "", "low_voltage", "high_voltage", "branch_overload", "source_overload", "store_deficit",
    "store_surplus", "no_solution",
]  # fmt: skip
Obstacle = Literal[
    "", "invalid", "broken", "stuck", "fault", "loop", "substations", "no_road", "docks_taken",
    "out_of_service", "unbalanced_link", "dead_bus", "other_source", "weak_source", "starting",
    "no_fuel", "connecting",
]  # fmt: skip

WORLD_KINDS = {
    *("command", "switch", "isolation", "fault", "repair", "breakdown", "late", "limit"),
    *("road", "departure", "route", "arrival", "waiting", "stranded", "battery"),
    *("shed", "curtail", "cutback", "trip", "standby", "cleared"),
}
"""Reports take events of these kinds as facts, so a controller's note cannot have one."""


@dataclass(frozen=True)
class LogEntry:
    """A row of the run's events. docs/world.md lists the kinds, and the fields that each fills."""

    time_s: float
    """When it happened."""
    kind: str
    """What sort of event it is, such as `switch`, `arrival` or `trip`."""
    element: str
    """The name of what it happened to. For protection that is the place of the limit."""
    detail: str
    """The event in words, for people."""
    element_kind: ElementKind = ""
    """What the element is, since a bus, a load and a switch may share a name."""
    action: str = ""
    """What was ordered or done, where the kind leaves that open: `open`, `close` and so on."""
    limit: LimitKind = ""
    """The limit that made protection act."""
    obstacle: Obstacle = ""
    """What stood in the way of a command, a terminal or a truck."""
    reason: str = ""
    """The limit or the obstacle in words."""
    value: float | None = None
    """What the limited quantity would have been, in pu, A, kVA or kW, or a road's factor."""
    bound: float | None = None
    """What the limit allows, in the unit of the value."""
    amount_kw: float | None = None
    """The power that protection took at first, or that a command names."""
    site: str = ""
    """The SOP or dock that a truck leaves, heads for or reaches, or a crew's job."""
    route: tuple[str, ...] = ()
    """The junctions that a truck or a crew will pass, up to its site's."""
    due_s: float | None = None
    """When a truck or a crew should arrive, or the time that a switching order names."""
    cost_usd: float | None = None
    """What a controller's plan is expected to cost."""
    by: str = ""
    """Who acted or tried to: the `control room`, `protection`, a crew by name, or any `crew`."""


@dataclass(frozen=True)
class Intervention:
    """Something the grid does against the standing commands, for as long as its cause lasts.

    It stays the same intervention while only its figures change.
    """

    kind: Literal["shed", "curtail", "cutback", "trip", "standby"]
    """What the grid does."""
    element: str
    """Where the cause lies: a bus, branch, terminal, SOP, unit or substation."""
    reason: str
    """The cause in words."""
    amount: str = field(default="", compare=False)
    """How much was taken, in words."""
    element_kind: ElementKind = ""
    """What the element is."""
    limit: LimitKind = ""
    """The limit that made protection act."""
    obstacle: Obstacle = ""
    """What keeps a terminal on standby."""
    value: float | None = field(default=None, compare=False)
    """What the limited quantity would have been. None where there was no AC solution."""
    bound: float | None = field(default=None, compare=False)
    """What the limit allows."""
    amount_kw: float | None = field(default=None, compare=False)
    """How much was taken."""

    def begun(self, time_s: float) -> LogEntry:
        """Make the event of its beginning."""
        entry = self._entry(time_s, self.kind, ": ".join(filter(None, [self.reason, self.amount])))
        return replace(entry, value=self.value, bound=self.bound, amount_kw=self.amount_kw)

    def cleared(self, time_s: float) -> LogEntry:
        """Make the event of its end."""
        entry = self._entry(time_s, "cleared", f"{self.kind}: {self.reason}")
        return replace(entry, action=self.kind)

    def _entry(self, time_s: float, kind: str, detail: str) -> LogEntry:
        entry = LogEntry(time_s, kind, self.element, detail, self.element_kind)
        return replace(entry, limit=self.limit, obstacle=self.obstacle, reason=self.reason)


@dataclass
class News:
    """What one step of a simulator has to tell."""

    events: list[LogEntry] = field(default_factory=list)
    causes: set[str] = field(default_factory=set)
    """Reasons to call the controller."""
    outcomes: list[Outcome] = field(default_factory=list)
    switch_operations: int = 0

    def log(self, entry: LogEntry, cause: str = "") -> None:
        """Add an event, and the cause for a call of the controller if it is one."""
        self.events.append(entry)
        if cause:
            self.causes.add(cause)
