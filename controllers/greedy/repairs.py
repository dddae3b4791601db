"""What each repair would restore.

Faults cut the normal state into pieces. A repair restores what is short in the pieces that it
joins to a substation, or to a piece that ties supply in full. Repairs under way count as done.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from controllers.greedy.appraisal import NOISE_USD_PER_H
from controllers.greedy.knowledge import Knowledge
from controllers.greedy.target import State
from scenarios.arrays import Floats
from scenarios.graph.islands import FED
from scenarios.graph.search import spread_supply
from scenarios.model.crews import JobKey
from scenarios.model.damage import Damage, conducting, substation_buses

_SUBSTATIONS = 0
"""The piece of all that still hangs on a substation."""


class Prospect(NamedTuple):
    """What a repair restores, together with any others without which it restores nothing."""

    usd_per_h: float
    work_s: float
    not_before_s: float
    """When the repairs upstream of it will have ended."""


class Repairs:
    """The faults that stand, and the pieces between them."""

    def __init__(self, known: Knowledge, state: State, unserved_usd_per_h: Floats) -> None:
        """`state` is what the switching will reach, and leaves this unserved at each bus."""
        network, observation = known.case.network, known.observation
        self._time_s = known.time_s
        self.work_s: dict[JobKey, float] = {
            (x.fault.kind, x.fault.element): x.left_s
            for x in observation.faults
            if x.left_s is not None
        }
        """What is left to do at each fault that a crew can repair."""

        lost = Damage(branches=observation.damage.branches - observation.repaired_branches)
        closed = conducting(network, network.normally_open, lost)
        sources = substation_buses(network, observation.damage)
        self._piece = known.model.network.graph.islands(closed, sources).labels() - FED
        self._unserved = np.bincount(self._piece, unserved_usd_per_h)
        self._short = self._unserved.copy()
        for dispatch in state.cost.dispatches:
            for bus, usd_per_h in dispatch.stored_usd_per_h.items():
                self._short[self._piece[bus]] += usd_per_h
        self._sources = {_SUBSTATIONS} | {
            int(piece)
            for piece, bus in zip(*np.unique(self._piece, return_index=True), strict=True)
            if self._short[piece] <= NOISE_USD_PER_H and state.feeders.island_at(bus) == FED
        }
        self._gaps = self._find_gaps(known)

    def back_s(self, buses: list[int], ends_s: Mapping[JobKey, float]) -> float:
        """When the repairs that end at these times first bring supply back to one of the buses."""
        supplied_s = self._supplied_s(ends_s)
        cut_off = set(self._piece[buses].tolist()) - self._sources
        return min((supplied_s.get(piece, math.inf) for piece in cut_off), default=math.inf)

    def prospects(self, ends_s: Mapping[JobKey, float]) -> dict[JobKey, list[Prospect]]:
        """What each further repair would restore, beside those that end at these times."""
        before = self._supplied_s(ends_s)
        found: dict[JobKey, list[Prospect]] = {x: [] for x in self.work_s if x not in ends_s}
        useful: dict[frozenset[JobKey], Prospect] = {}
        for jobs in self._next_repairs(ends_s, before):
            after = self._supplied_s({**ends_s, **dict.fromkeys(jobs, self._time_s)})
            gained = sorted(after.keys() - before.keys())
            if (usd_per_h := float(self._short[gained].sum())) > NOISE_USD_PER_H:
                useful[jobs] = Prospect(
                    usd_per_h, self._work_s(jobs), min(after[x] for x in gained)
                )
        for jobs, prospect in useful.items():
            # Where some of the repairs already restore load by themselves, those come first.
            for job in min((x for x in useful if x <= jobs), key=lambda x: (len(x), sorted(x))):
                found[job].append(prospect)
        return found

    def _find_gaps(self, known: Knowledge) -> dict[int, list[tuple[int, frozenset[JobKey]]]]:
        """For each piece, its neighbours across damage, each with the faults that lie between."""
        network, ends = known.case.network, known.model.network.graph.ends
        substations = {each.bus for each in network.substations}
        # A tie may be far too weak for the zone beside it, so only a fault of its own counts.
        ties = {network.switch_by_name[name].branch for name in network.normally_open}
        faults: dict[tuple[int, int, str], set[JobKey]] = defaultdict(set)
        for fault in (each.fault for each in known.observation.faults):
            damage, job = known.model.damage_of(fault), (fault.kind, fault.element)
            for name in damage.branches - (ties - {fault.element} if job[0] == "branch" else ties):
                one, other = self._piece[list(ends[network.branch_index[name]])].tolist()
                faults[one, other, name].add(job)
            for name in damage.buses & substations:
                faults[_SUBSTATIONS, int(self._piece[network.bus_index[name]]), name].add(job)
        gaps = defaultdict(list)
        for (one, other, _), jobs in sorted(faults.items()):
            if jobs <= self.work_s.keys():
                gaps[one].append((other, frozenset(jobs)))
                gaps[other].append((one, frozenset(jobs)))
        return gaps

    def _supplied_s(self, ends_s: Mapping[JobKey, float]) -> dict[int, float]:
        """When each piece gets supply, if just these repairs are done, and end at these times."""
        found: dict[int, float] = {}

        def onward(piece: int) -> Iterator[tuple[float, int, int]]:
            for far, jobs in self._gaps[piece]:
                if jobs <= ends_s.keys():
                    yield max(found[piece], *(ends_s[job] for job in jobs)), piece, far

        sources = ((self._time_s, piece, piece) for piece in self._sources)
        for time_s, _, piece in spread_supply(sources, onward):
            found[piece] = time_s
        return found

    def _next_repairs(
        self, ends_s: Mapping[JobKey, float], supplied_s: Mapping[int, float]
    ) -> set[frozenset[JobKey]]:
        """The least work that reaches each further piece, past none in which load is unserved."""
        needed: dict[int, frozenset[JobKey]] = {}

        def onward(piece: int) -> Iterator[tuple[tuple[float, list[JobKey]], int, int]]:
            if piece in supplied_s or self._unserved[piece] <= NOISE_USD_PER_H:
                for far, jobs in self._gaps[piece]:
                    both = needed[piece] | jobs.difference(ends_s)
                    yield (self._work_s(both), sorted(both)), piece, far

        nothing: tuple[float, list[JobKey]] = 0.0, []
        for (_, jobs), _, piece in spread_supply(((nothing, x, x) for x in supplied_s), onward):
            needed[piece] = frozenset(jobs)
        return {jobs for piece, jobs in needed.items() if piece not in supplied_s}

    def _work_s(self, jobs: frozenset[JobKey]) -> float:
        return math.fsum(self.work_s[job] for job in jobs)
