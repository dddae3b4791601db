"""The families of limits that protection keeps. Each says what it bounds, and what bears on it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats, Ints
from simulators import tolerances
from simulators.grid.power_flow.balance import PowerFlow, Trial
from simulators.grid.power_flow.per_unit import BASE_KVA
from simulators.log import ElementKind, Intervention

_TIE = 1e-4
"""Excesses this close are equal. A spur without load has one voltage, apart from rounding."""


class Culprit(NamedTuple):
    """What must trip if a limit cannot be kept: the island of a bus, or a whole DC link."""

    kind: Literal["bus", "sop"]
    name: str


class Weights(NamedTuple):
    """How a limit's value grows, without losses: by Re(w* dS) as a place of weight w gives dS."""

    buses: list[tuple[slice, Complexes]]
    """Spans of the forest's order, each with its buses' weights. Most limits reach few buses."""
    sources: Complexes
    links: Floats


class LimitFamily(ABC):
    """Upper bounds on one quantity, at each of its elements. A lower bound has both negated."""

    is_round = False
    """Whether it bounds the magnitude of a complex value, as a rating does, or else a real one."""
    sign = 1
    """-1 where values and bounds are negated."""

    def __init__(self, flow: PowerFlow, elements: Ints | Sequence[int], bound: Floats) -> None:
        self._flow, self._case, self._forest = flow, flow.devices.case, flow.switching.forest
        self.elements: Ints = np.array(elements, dtype=np.intp)
        self.bound = bound
        self.tolerance = np.maximum(bound * tolerances.RATING_SHARE, tolerances.POWER_KW)

    @abstractmethod
    def values(self, trial: Trial) -> Complexes | Floats:
        """Give the bounded quantity at each element."""

    @abstractmethod
    def weigh(self, element: int, toward: complex, weights: Weights) -> None:
        """Fill in what makes an element's value grow in the direction `toward`."""

    @abstractmethod
    def trip(self, element: int) -> Intervention:
        """Describe the limit at an element as the trip that breaking it would cause."""

    def culprit(self, element: int) -> Culprit:
        """Say what must trip. Where elements are buses, that is the element's island."""
        return Culprit("bus", self._case.network.buses[element].name)

    def tier(self, element: int) -> int:
        """Count the DC links between an element and a substation."""
        return self._flow.supply.forming[self._forest.island[element]].tier

    def worst_violations(self, excess: Floats) -> Bools:
        """Mark the violated limits that keeping the others would not mend as well."""
        return excess > 1

    def first_to_trip(self, excess: Floats) -> int:
        """Find the position of the violated limit whose trip is likeliest to mend the others."""
        return int(excess.argmax())

    def suspects(self, element: int) -> Bools:
        """Mark set-points that may be behind a violation although no slope shows it."""
        return np.zeros(len(self._flow.devices.bus), dtype=bool)


class VoltageLimits(LimitFamily):
    """The low or the high limit, at every live bus that no source holds."""

    def __init__(self, flow: PowerFlow, *, high: bool) -> None:
        buses = np.flatnonzero(flow.switching.forest.live & ~flow.switching.at_source)
        low_pu, high_pu = flow.devices.case.network.voltage_limits_pu
        super().__init__(flow, buses, np.full(len(buses), high_pu if high else -low_pu))
        self.sign = 1 if high else -1
        self.tolerance = np.full(len(buses), tolerances.VOLTAGE_PU)

    def values(self, trial: Trial) -> Floats:
        flows = trial.flows
        return flows.highest_vm_pu[self.elements] if self.sign > 0 else -flows.vm_pu[self.elements]

    def weigh(self, element: int, toward: complex, weights: Weights) -> None:
        span, shared_pu = self._shared_pu(element)
        weights.buses.append((span, shared_pu / (self.sign * BASE_KVA)))

    def trip(self, element: int) -> Intervention:
        name = self._case.network.buses[element].name
        if self.sign > 0:
            return Intervention("trip", name, "high voltage", "", "bus", "high_voltage")
        return Intervention("trip", name, "low voltage", "", "bus", "low_voltage")

    def worst_violations(self, excess: Floats) -> Bools:
        """Leave out the voltages that are as bad at a bus further out."""
        further_out = np.full(len(self._forest.live), -np.inf)
        passed = np.where(excess > 1, excess, -np.inf)
        np.maximum.at(further_out, self._forest.parent[self.elements], passed)
        return passed > further_out[self.elements] + _TIE

    def suspects(self, element: int) -> Bools:
        """Mark the set-points that share any impedance with the bus."""
        devices, (span, shared_pu) = self._flow.devices, self._shared_pu(element)
        shares = np.zeros(len(self._forest.live), dtype=bool)
        shares[self._forest.order[span]] = np.abs(shared_pu) > 1e-12
        return shares[devices.bus] & (devices.unit_kva != 0)

    def _shared_pu(self, bus: int) -> tuple[slice, Complexes]:
        return self._forest.sum_shared(bus, self._flow.switching.feeder_pu)


class BranchLimits(LimitFamily):
    """The current of every live branch that has a rating. Elements are the buses that they feed."""

    is_round = True

    def __init__(self, flow: PowerFlow) -> None:
        rating_a = np.append(flow.switching.grid.rating_a, np.inf)[flow.switching.forest.feeder]
        buses = np.flatnonzero(np.isfinite(rating_a))
        super().__init__(flow, buses, rating_a[buses])

    def values(self, trial: Trial) -> Complexes:
        """Give each current the angle of its complex power."""
        current_a = trial.flows.current_a[self._forest.feeder[self.elements]]
        return current_a * direction(trial.flows.fed_kva[self.elements])

    def weigh(self, element: int, toward: complex, weights: Weights) -> None:
        amperes_per_kva = self._flow.switching.grid.base_a[self._forest.feeder[element]] / BASE_KVA
        span = self._forest.span(element)
        weights.buses.append((span, np.full(span.stop - span.start, -toward * amperes_per_kva)))

    def first_to_trip(self, excess: Floats) -> int:
        """Take the overload furthest out, whose trip relieves those above it too."""
        return int(np.where(excess > 1, self._forest.depth[self.elements], -1).argmax())

    def trip(self, element: int) -> Intervention:
        name = self._case.network.branches[self._forest.feeder[element]].name
        return Intervention("trip", name, "branch overload", "", "branch", "branch_overload")


class SourceLimits(LimitFamily):
    """The apparent power of every source that is in use and has a rating."""

    is_round = True

    def __init__(self, flow: PowerFlow) -> None:
        self._tiers = {at: link.tier for link in flow.supply.links for at in link.terminals}
        self._tiers |= {each.position: each.tier for each in flow.supply.forming}
        rating_kva = np.array([source.rating_kva for source in flow.devices.case.sources])
        rated = [at for at in self._tiers if np.isfinite(rating_kva[at])]
        super().__init__(flow, rated, rating_kva[rated])

    def values(self, trial: Trial) -> Complexes:
        return trial.source_kva[self.elements]

    def weigh(self, element: int, toward: complex, weights: Weights) -> None:
        weights.sources[element] = toward

    def trip(self, element: int) -> Intervention:
        source = self._case.sources[element]
        kind = source.element_kind
        return Intervention("trip", source.name, f"{kind} overload", "", kind, "source_overload")

    def culprit(self, element: int) -> Culprit:
        source = self._case.sources[element]
        if source.link is None or self._flow.supply.modes[element] == "forming":
            return Culprit("bus", source.bus)
        return Culprit("sop", source.link)

    def tier(self, element: int) -> int:
        return self._tiers[element]


class StoreLimits(LimitFamily):
    """What stores can give to, or take from, each live DC link that they alone balance."""

    def __init__(self, flow: PowerFlow, *, discharging: bool) -> None:
        self._links, self._discharging = flow.supply.links, discharging
        held = [at for at, link in enumerate(self._links) if not link.balancing]
        most_kw = [flow.store_capacity_kw(self._links[at], discharging=discharging) for at in held]
        super().__init__(flow, held, np.array([each.sum() for each in most_kw]))

    def values(self, trial: Trial) -> Floats:
        return trial.link_kw[self.elements] * (1 if self._discharging else -1)

    def weigh(self, element: int, toward: complex, weights: Weights) -> None:
        weights.links[element] = 1 if self._discharging else -1

    def trip(self, element: int) -> Intervention:
        name = self._links[element].device.name
        kind: ElementKind = "unit" if name in self._case.unit_by_name else "sop"
        reason = "more than it can" if kind == "unit" else "more than its trucks can"
        if self._discharging:
            return Intervention("trip", name, f"{reason} give", "", kind, "store_deficit")
        return Intervention("trip", name, f"{reason} take", "", kind, "store_surplus")

    def culprit(self, element: int) -> Culprit:
        return Culprit("sop", self._links[element].device.name)

    def tier(self, element: int) -> int:
        return self._links[element].tier


def direction(values: Complexes) -> Complexes:
    return np.exp(1j * np.angle(values))
