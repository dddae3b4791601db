"""How long switches and trucks take, as a plan sees it."""

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.model.case import Case
from scenarios.model.network import Switch
from solvers.network.blocks import step_s
from solvers.network.grid import PlanningGrid
from solvers.problem.fleet import drive_times_s


def instant_s(case: Case) -> float:
    """The longest operation, or rest of a drive, that a plan takes as instant."""
    return max(60.0, shortest_s(case))


def shortest_s(case: Case) -> float:
    """The length that every interval of a plan, and so every stage, must exceed."""
    return case.interval_s / 10


def worked_by_crews(grid: PlanningGrid) -> Bools:
    """Marks the switches that move only as the crews' jobs have it."""
    by_hand = (any(x.is_manual for x in own) for own in grid.switches.operated)
    return np.array([*by_hand] if grid.case.crews else [False] * len(grid.switches), dtype=bool)


def first_lag_s(grid: PlanningGrid) -> float:
    """One operation that counts as instant, or as many in turn as a restoration takes at least."""
    case, steps_s = grid.case, (step_s(each) for each in grid.network.switches)
    longest_s = max((each for each in steps_s if each <= instant_s(case)), default=0.0)
    if case.switching == "together":
        times_s = (each.operating_s for each in grid.network.switches)
        return max((each for each in times_s if each <= instant_s(case)), default=0.0)
    return longest_s * (4 if len(grid.faulted) else 2)


def first_arrivals_s(grid: PlanningGrid) -> list[float]:
    """When each truck on the road could first dock, other than at once."""
    arrivals_s = []
    for state in grid.situation.stores:
        if all(sop.name != state.docked_at for sop in grid.links):
            drives_s = [s for s in drive_times_s(grid, state).values() if s > instant_s(grid.case)]
            arrivals_s += [grid.situation.time_s + s for s in sorted(drives_s)[:1]]
    return arrivals_s


def switching_times_s(grid: PlanningGrid) -> tuple[Floats, Floats]:
    """The time until each switch can first have changed, and for each change after that."""
    situation = grid.situation

    def lead_s(switch: Switch) -> float:
        return min(switch.operating_s, situation.due_s.get(switch.name, np.inf) - situation.time_s)

    never_s = 2 * grid.case.duration_s + instant_s(grid.case)
    times_s = np.array(
        [
            [max(map(lead_s, switches), default=0.0) for switches in grid.switches.operated],
            [max((x.operating_s for x in own), default=never_s) for own in grid.switches.operated],
        ]
    )
    times_s[(times_s <= instant_s(grid.case)) | worked_by_crews(grid)] = 0.0
    return np.maximum(
        times_s[0], np.minimum(grid.available_s - situation.time_s, never_s)
    ), times_s[1]
