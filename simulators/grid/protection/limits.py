"""All the limits that protection watches."""

from dataclasses import replace

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats, Ints
from simulators.grid.power_flow.balance import PowerFlow, Trial
from simulators.grid.protection.families import (
    BranchLimits,
    Culprit,
    LimitFamily,
    SourceLimits,
    StoreLimits,
    VoltageLimits,
    Weights,
)
from simulators.log import Intervention

_COLLAPSE_PU = 0.02
"""An island with no AC solution counts as at least this far beyond a voltage limit."""


class Limits:
    """The limits of all families in one row, where each is known by its position."""

    def __init__(self, flow: PowerFlow) -> None:
        self._flow = flow
        families = (
            VoltageLimits(flow, high=False),
            VoltageLimits(flow, high=True),
            BranchLimits(flow),
            SourceLimits(flow),
            StoreLimits(flow, discharging=True),
            StoreLimits(flow, discharging=False),
        )
        self._families: tuple[LimitFamily, ...] = families
        self._family = np.repeat(np.arange(len(families)), [len(x.elements) for x in families])
        self._element = np.concatenate([each.elements for each in families])
        self._is_voltage = np.array([isinstance(x, VoltageLimits) for x in families])[self._family]
        self.is_round: Bools = np.array([each.is_round for each in families])[self._family]
        self.bound: Floats = np.concatenate([each.bound for each in families])
        self.tolerance: Floats = np.concatenate([each.tolerance for each in families])

    def values(self, trial: Trial) -> Complexes:
        """Give what each limit bounds."""
        values = np.concatenate([each.values(trial) for each in self._families], dtype=complex)
        for island in np.flatnonzero(~trial.flows.is_solved):
            voltages = np.flatnonzero(self._is_voltage)
            watched = voltages[
                self._flow.switching.forest.island[self._element[voltages]] == island
            ]
            if len(watched):
                worst = watched[np.argmax(values[watched].real - self.bound[watched])]
                values[worst] = max(values[worst].real, self.bound[worst] + _COLLAPSE_PU)
        return values

    def excess(self, values: Complexes) -> Floats:
        """Measure how far each limit is passed, in multiples of its tolerance."""
        return (np.where(self.is_round, np.abs(values), values.real) - self.bound) / self.tolerance

    def worst_violations(self, excess: Floats) -> Ints:
        """List the violated limits, less those that keeping the others would mend as well."""
        families = enumerate(self._families)
        marks = [family.worst_violations(excess[self._family == at]) for at, family in families]
        return np.flatnonzero(np.concatenate(marks))

    def most_remote(self, excess: Floats) -> int:
        """Find the worst violation among those furthest from a substation."""
        return max(np.flatnonzero(excess > 1).tolist(), key=lambda at: (self._tier(at), excess[at]))

    def first_to_trip(self, excess: Floats) -> list[int]:
        """Pick a violation of each family among those furthest from a substation.

        Overloads come before voltages, which they often cause.
        """
        violated = np.flatnonzero(excess > 1)
        tiers = np.array([self._tier(limit) for limit in violated.tolist()])
        remote, furthest = np.zeros(len(excess)), violated[tiers == tiers.max()]
        remote[furthest] = excess[furthest]
        picked = []
        for at in np.unique(self._family[furthest]).tolist():
            own = np.flatnonzero(self._family == at)
            picked.append(int(own[self._families[at].first_to_trip(remote[own])]))
        return sorted(picked, key=lambda limit: bool(self._is_voltage[limit]))

    def _tier(self, limit: int) -> int:
        family, element = self._identify(limit)
        return family.tier(element)

    def suspects(self, limit: int) -> Bools:
        """Mark set-points that may be behind a violation although no slope shows it."""
        family, element = self._identify(limit)
        return family.suspects(element)

    def culprit(self, limit: int) -> Culprit:
        """Say what must trip if the limit cannot be kept."""
        family, element = self._identify(limit)
        return family.culprit(element)

    def trip(self, limit: int, value: complex | None) -> Intervention:
        """Describe a limit, broken by this value, as the trip that it would cause."""
        family, element = self._identify(limit)
        trip = replace(family.trip(element), bound=family.sign * float(self.bound[limit]))
        if value is None:
            return trip
        return replace(trip, value=family.sign * (abs(value) if family.is_round else value.real))

    def _identify(self, limit: int) -> tuple[LimitFamily, int]:
        return self._families[self._family[limit]], int(self._element[limit])

    def weigh(self, limit: int, toward: complex, weights: Weights) -> None:
        """Fill in what makes a limit's value grow in the direction `toward`."""
        family, element = self._identify(limit)
        family.weigh(element, toward, weights)
