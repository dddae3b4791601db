"""The times for which the operator plans: when switches can have moved and engines have started."""

from collections.abc import Iterator
from typing import NamedTuple

from controllers.greedy.knowledge import Knowledge
from controllers.greedy.operations import (
    Device,
    Operation,
    done_s,
    needs_crew,
    reading_of,
    speed_groups,
)


class Stage(NamedTuple):
    """A step of the plan, in which all that can have moved by then is used."""

    first_s: float
    """When the quickest of its switches can have moved. Its engines are ready by then."""
    last_s: float
    """When the slowest can."""
    until_s: float
    """When the next stage begins."""
    is_first_aid: bool = False
    """Whether it only picks up blocks, ahead of the many operations that `whole` loads can take."""
    is_thorough: bool = True


def stages(known: Knowledge) -> Iterator[Stage]:
    """A stage for each speed. Crews that are under way have their own, so none is put off."""
    case = known.case
    whole = [each for each in case.network.loads if each.shedding == "whole"]
    groups = _switching_groups(known, [*case.network.switches, *whole])
    starting_s = (each for each in known.stores.ready_s.values() if each > min(map(min, groups)))
    started_s = [group[-1] for group in speed_groups(known, starting_s)]
    groups = sorted([*groups, *([each] for each in started_s)], key=max)
    ends_s = [*(group[-1] for group in groups[1:]), case.duration_s]
    if whole and case.switching == "stepwise":
        yield Stage(groups[0][0], groups[0][-1], ends_s[0], is_first_aid=True)
    for group, until_s in zip(groups, ends_s, strict=True):
        first_s = max([group[0], *(each for each in started_s if each <= group[-1])])
        yield Stage(first_s, group[-1], until_s)


def _switching_groups(known: Knowledge, devices: list[Device]) -> list[list[float]]:
    """The times at which devices can have moved, in the groups that act together."""
    now_s, fresh_s, under_way_s, by_crews_s = known.time_s, set(), set(), set()
    for device in devices:
        is_due = reading_of(known.observation, device).due_s is not None
        if needs_crew(known, device):
            by_crews_s.add(done_s(known, device, now_s))
        elif is_due and not Operation(device, True).room_s:
            under_way_s.add(done_s(known, device, now_s))
        else:
            fresh_s.add(now_s + device.operating_s)
    groups = speed_groups(known, fresh_s) + speed_groups(known, under_way_s - fresh_s) or [[now_s]]
    return groups + [[each] for each in by_crews_s if each < known.case.duration_s]
