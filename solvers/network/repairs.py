"""When what is lost comes back, given the jobs that a plan counts on."""

import math
from collections import defaultdict
from collections.abc import Iterable

from scenarios.model.case import Case
from scenarios.model.crews import JobKey
from scenarios.model.damage import isolate
from solvers.network.situation import Situation


class Repairs:
    """The repairs that each lost bus and branch waits for."""

    def __init__(self, case: Case, situation: Situation) -> None:
        self.of_bus: defaultdict[str, frozenset[JobKey]] = defaultdict(frozenset)
        self.of_branch: defaultdict[str, frozenset[JobKey]] = defaultdict(frozenset)
        if not situation.jobs:
            return
        for fault in situation.faults:
            lost = isolate(case.network, [fault], case.isolation)
            job = {(fault.kind, fault.element)}
            for bus in lost.buses:
                self.of_bus[bus] |= job
            for branch in lost.branches:
                self.of_branch[branch] |= job


def done_s(needed: Iterable[JobKey], situation: Situation) -> float:
    """When the last of these repairs ends. That is never if there are none, or one is unplanned."""
    return max((situation.repair_ends_s.get(job, math.inf) for job in needed), default=math.inf)
