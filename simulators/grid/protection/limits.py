"""All the limits that protection watches, and how each set-point bears on them."""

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
    direction,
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

    def slopes(self, limits: list[int], directions: Complexes, trial: Trial) -> Floats:
        """Work out how each limit's value grows in its direction with each set-point.

        They leave out losses and need nothing of the plant, whose flows correct them.
        """
        weights = Weights(
            np.zeros((len(limits), len(trial.flows.vm_pu)), dtype=complex),
            np.zeros((len(limits), len(trial.source_kva)), dtype=complex),
            np.zeros((len(limits), len(trial.link_kw))),
        )
        for limit, toward, *row in zip(limits, directions, *weights, strict=True):
            family, element = self._identify(limit)
            family.weigh(element, toward, Weights(*row))
        at_stores = self._hand_on(weights, trial)

        devices = self._flow.devices
        slopes = (np.conj(weights.buses[:, devices.bus]) * devices.unit_kva).real
        slopes[:, devices.source_kw.at] += weights.sources.real
        slopes[:, devices.source_kvar.at] += weights.sources.imag
        slopes[:, devices.stores.at] += at_stores
        # Sums along the tree leave rounding errors where there is no effect at all.
        largest = np.abs(slopes).max(axis=1, keepdims=True, initial=0)
        return slopes * (np.abs(slopes) > 1e-9 * largest)

    def _hand_on(self, weights: Weights, trial: Trial) -> Floats:
        """Hand the weights on, tier by tier, from sources to their islands and through DC links.

        Give the weight that reaches each store.
        """
        devices, supply = self._flow.devices, self._flow.supply
        source_bus = devices.source_kw.bus

        def to_island(source: int) -> None:
            if supply.modes[source] == "forming" and weights.sources[:, source].any():
                island = self._flow.switching.forest.below(source_bus[source])
                weights.buses[:, island] -= weights.sources[:, [source]]

        for each in supply.forming:
            if devices.case.sources[each.position].link is None:
                to_island(each.position)
        link_kw_per_kva = 1 + devices.source_loss * direction(trial.source_kva)
        at_stores = np.zeros((len(weights.buses), len(devices.store_loss)))
        for link, weight in zip(supply.links, weights.links.T, strict=True):
            for at in link.balancing:
                own = weights.buses[:, source_bus[at]] + weights.sources[:, at]
                weight = weight - own.real / len(link.balancing)
            at_stores[:, list(link.stores)] = -weight[:, None]
            for at in link.terminals:
                weights.sources[:, at] += weight * link_kw_per_kva[at]
                to_island(at)
        return at_stores
