"""The limits that protection watches, and which set-points relieve each."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from scenarios.profiles import Floats
from simulators import tolerances
from simulators.grid.forest import Complexes
from simulators.grid.plant import Plant, Solution
from simulators.grid.sections import BASE_KVA
from simulators.state import terminal_name

Kind = Literal["low", "high", "branch", "terminal", "deficit", "surplus"]

_REASONS: dict[Kind, str] = {
    "low": "low voltage",
    "high": "high voltage",
    "branch": "branch overload",
    "terminal": "terminal overload",
    "deficit": "more than its trucks can give",
    "surplus": "more than its trucks can take",
}
_KINDS = tuple(_REASONS)
_COLLAPSE_PU = 0.02
"""An island with no AC solution counts as at least this far below the voltage limit."""


@dataclass(frozen=True, eq=False)
class Strain:
    """A limit's excess in kVA, to first order."""

    excess_kva: float
    slopes: Floats
    """How much the excess grows with each set-point."""
    flow_kva: float
    """The apparent power that is limited, or infinity if the limit is of another kind."""


class Limits:
    """A limit is known by its position: all of one kind come before all of the next."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        circuit, devices, links = plant.circuit, plant.devices, plant.supply.links
        forest, wiring = circuit.forest, circuit.wiring
        self._buses = np.flatnonzero(forest.live & ~circuit.at_source)
        fed = np.flatnonzero(forest.feeder >= 0)
        self._ends = fed[np.isfinite(wiring.rating_a[forest.feeder[fed]])]
        self._branches = forest.feeder[self._ends]
        self._terminals = [at for link in links for at in (*link.balancing, *link.others)]
        self._links = [at for at, link in enumerate(links) if not link.balancing]

        groups = (self._buses, self._buses, self._ends, self._terminals, self._links, self._links)
        self._kind = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        self._element = np.concatenate(groups).astype(np.intp)

        low_pu, high_pu = wiring.network.voltage_limits_pu
        ratings = (
            wiring.rating_a[self._branches],
            devices.terminal_rating_kva[self._terminals],
            [plant.truck_capacity_kw(links[at], discharging=True).sum() for at in self._links],
            [plant.truck_capacity_kw(links[at], discharging=False).sum() for at in self._links],
        )
        count = len(self._buses)
        self._bound = np.concatenate([np.full(count, -low_pu), np.full(count, high_pu), *ratings])
        self._tolerance = np.maximum(self._bound * tolerances.RATING_SHARE, tolerances.POWER_KW)
        self._tolerance[: 2 * count] = tolerances.VOLTAGE_PU

    def excess(self, solution: Solution) -> Floats:
        """How far each limit is passed, in multiples of its tolerance."""
        vm_pu, link_kw = solution.flows.vm_pu[self._buses], solution.link_kw[self._links]
        values = (
            -vm_pu,
            vm_pu,
            solution.flows.current_a[self._branches],
            np.abs(solution.terminal_kva[self._terminals]),
            link_kw,
            -link_kw,
        )
        excess = np.concatenate(values) - self._bound
        for island in np.flatnonzero(~solution.settled):
            inside = np.flatnonzero(self._plant.circuit.forest.island[self._buses] == island)
            watched = np.concatenate([inside, inside + len(self._buses)])
            if len(watched):
                worst = watched[np.argmax(excess[watched])]
                excess[worst] = max(excess[worst], _COLLAPSE_PU)
        return excess / self._tolerance

    def most_remote(self, candidates: list[int], excess: Floats) -> int:
        """The limit to see to first, because relieving it also relieves those nearer the source."""

        def remoteness(limit: int) -> tuple[int, int, int, float]:
            kind, element = self._identify(limit)
            depth = self._plant.circuit.forest.depth[element] if kind == "branch" else 0
            return self._tier(kind, element), -_KINDS.index(kind), depth, excess[limit]

        return max(candidates, key=remoteness)

    def _identify(self, limit: int) -> tuple[Kind, int]:
        return _KINDS[self._kind[limit]], int(self._element[limit])

    def _tier(self, kind: Kind, element: int) -> int:
        supply = self._plant.supply
        if kind in ("low", "high", "branch"):
            return supply.sources[self._plant.circuit.forest.island[element]].tier
        if kind == "terminal":
            return next(x.tier for x in supply.links if element in (*x.balancing, *x.others))
        return supply.links[element].tier

    def describe(self, limit: int) -> tuple[str, str]:
        """The name of the limit's element, and what is wrong there."""
        kind, element = self._identify(limit)
        case = self._plant.devices.case
        if kind in ("low", "high"):
            name = case.network.buses[element].name
        elif kind == "branch":
            name = case.network.branches[self._plant.circuit.forest.feeder[element]].name
        elif kind == "terminal":
            name = terminal_name(*case.terminals[element])
        else:
            name = self._plant.supply.links[element].sop.name
        return name, _REASONS[kind]

    def culprit(self, limit: int) -> tuple[Literal["bus", "sop"], str]:
        """What must trip if the limit cannot be kept: the island of a bus, or a whole SOP."""
        kind, element = self._identify(limit)
        case, supply = self._plant.devices.case, self._plant.supply
        if kind in ("deficit", "surplus"):
            return "sop", supply.links[element].sop.name
        if kind == "terminal":
            sop, bus = case.terminals[element]
            return ("bus", bus) if supply.modes[element] == "forming" else ("sop", sop)
        return "bus", case.network.buses[element].name

    def strain(self, limit: int, excess: float, solution: Solution) -> Strain:
        """Linearise a limit without losses. A weight w means: the excess grows by Re(w* dS)."""
        kind, element = self._identify(limit)
        forest, wiring = self._plant.circuit.forest, self._plant.circuit.wiring
        at_buses = np.zeros(len(forest.live), dtype=complex)
        at_terminals = np.zeros(len(solution.terminal_kva), dtype=complex)
        at_links = np.zeros(len(solution.link_kw))
        kva_per_unit, flow_kva = 1.0, math.inf

        if kind in ("low", "high"):
            feeder_pu = np.where(forest.feeder >= 0, wiring.series_pu[forest.feeder], 0)
            shared_pu = forest.sum_shared(element, feeder_pu)
            own_pu = max(abs(shared_pu[element]), 1e-12)
            at_buses = shared_pu / (own_pu if kind == "high" else -own_pu)
            kva_per_unit = BASE_KVA / own_pu
        elif kind == "branch":
            flow = solution.flows.fed_kva[element]
            at_buses[forest.below(element)] = -_direction(flow)
            kva_per_unit, flow_kva = BASE_KVA / wiring.base_a[forest.feeder[element]], abs(flow)
        elif kind == "terminal":
            flow = solution.terminal_kva[element]
            at_terminals[element], flow_kva = _direction(flow), abs(flow)
        else:
            at_links[element] = 1 if kind == "deficit" else -1

        slopes = self._through_links(at_buses, at_terminals, at_links, solution)
        return Strain(excess * self._tolerance[limit] * kva_per_unit, slopes, flow_kva)

    def _through_links(
        self, at_buses: Complexes, at_terminals: Complexes, at_links: Floats, solution: Solution
    ) -> Floats:
        """Hand the weights on through each DC link to the islands and set-points behind it."""
        devices, supply = self._plant.devices, self._plant.supply
        at_trucks = np.zeros(len(devices.truck_loss))
        for link, weight in zip(supply.links, at_links.tolist(), strict=True):
            for at in link.balancing:
                own = at_buses[devices.terminal_bus[at]] + at_terminals[at]
                weight -= own.real / len(link.balancing)
            at_trucks[list(link.trucks)] = -weight
            for at in (*link.balancing, *link.others):
                at_terminals[at] += weight * (
                    1 + link.sop.loss * _direction(solution.terminal_kva[at])
                )
                if supply.modes[at] == "forming":
                    island = self._plant.circuit.forest.below(devices.terminal_bus[at])
                    at_buses[island] -= at_terminals[at]

        slopes = (np.conj(at_buses[devices.bus]) * devices.unit_kva).real
        slopes[devices.parts.terminal_kw] += at_terminals.real
        slopes[devices.parts.terminal_kvar] += at_terminals.imag
        slopes[devices.parts.trucks] = at_trucks
        return slopes


def _direction(power_kva: complex) -> complex:
    return power_kva / abs(power_kva) if power_kva else 0j
