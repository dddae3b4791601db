"""The staged switching that answers a restoration problem."""

from dataclasses import dataclass

from scenarios.arrays import Bools
from solvers.network.configurations import with_needed_stores
from solvers.network.grid import PlanningGrid
from solvers.problem.fleet import Legs

NO_PLAN = (
    "no configuration keeps the voltages and currents within their limits, even with load shed: "
    "check the substation voltages, transformer taps and shunts against the limits"
)


@dataclass(frozen=True, eq=False)
class Schedule:
    """A configuration for each stage, and the interval in which each stage starts."""

    starts: tuple[int, ...]
    decisions: tuple[Bools, ...]

    @property
    def key(self) -> tuple[object, ...]:
        return (self.starts, *(each.tobytes() for each in self.decisions))

    def with_stage(self, stage: int, decisions: Bools) -> "Schedule":
        return Schedule(
            self.starts, (*self.decisions[:stage], decisions, *self.decisions[stage + 1 :])
        )

    def held_up_at(self, grid: PlanningGrid, docked: Bools) -> "Schedule":
        """The schedule without the islands that need a truck anywhere but at these links."""
        held = (with_needed_stores(grid, each, docked) for each in self.decisions)
        return Schedule(self.starts, tuple(held))

    def with_start(self, stage: int, start: int) -> "Schedule":
        return Schedule((*self.starts[:stage], start, *self.starts[stage + 1 :]), self.decisions)


@dataclass(frozen=True)
class Answer:
    """The integer decisions of a plan, and a bound on the cost of any plan."""

    schedule: Schedule
    route: Legs
    lower_bound_usd: float
    notes: tuple[str, ...] = ()
