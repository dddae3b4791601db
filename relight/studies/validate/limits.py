"""The limits that a plan's set-points break under AC power flow."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from relight.results.tolerances import TOLERANCES
from relight.studies.validate.ac_flow import AcFlow
from scenarios.arrays import Floats
from scenarios.model.case import Case
from scenarios.model.network import Generator, Load
from scenarios.model.operating_point import OperatingPoint


@dataclass(frozen=True)
class Limit:
    """A quantity, and the bound that it may pass by no more than `tolerance`."""

    kind: str
    element: str
    value: float
    bound: float
    unit: str
    tolerance: float
    is_lower: bool = False

    @property
    def severity(self) -> float:
        """How far past the bound the value is, in tolerances."""
        excess = self.bound - self.value if self.is_lower else self.value - self.bound
        return excess / self.tolerance


def broken_limits(case: Case, point: OperatingPoint, ac: AcFlow) -> list[Limit]:
    families = (_voltages, _currents, _converters, _dc_links, _set_points, _block_loads)
    return [limit for family in families for limit in family(case, point, ac) if limit.severity > 1]


def _voltages(case: Case, point: OperatingPoint, ac: AcFlow) -> Iterator[Limit]:
    low_pu, high_pu = case.network.voltage_limits_pu
    exempt = {substation.bus for substation in case.network.substations}
    margin_pu = TOLERANCES.voltage_limit_pu
    for at in np.flatnonzero(ac.energized & ((ac.vm_pu < low_pu) | (ac.vm_pu > high_pu))):
        if (name := case.network.buses[at].name) not in exempt:
            yield Limit("high voltage", name, ac.vm_pu[at], high_pu, "pu", margin_pu)
            yield Limit("low voltage", name, ac.vm_pu[at], low_pu, "pu", margin_pu, is_lower=True)


def _rating(kind: str, element: str, value: float, rating: float, unit: str) -> Limit:
    tolerance = max(TOLERANCES.rating_share * rating, TOLERANCES.least_power_error_kw)
    return Limit(kind, element, value, rating, unit, tolerance)


def _currents(case: Case, point: OperatingPoint, ac: AcFlow) -> Iterator[Limit]:
    for branch, current_a in zip(case.network.branches, ac.current_a.tolist(), strict=True):
        if current_a > branch.rating_a:
            yield _rating("current", branch.name, current_a, branch.rating_a, "A")


def _converters(case: Case, point: OperatingPoint, ac: AcFlow) -> Iterator[Limit]:
    powers_kva = map(math.hypot, ac.terminal_kw, ac.terminal_kvar)
    for position, power_kva in zip(case.source_positions("terminal"), powers_kva, strict=True):
        source = case.sources[position]
        kind = "unit apparent power" if source.is_unit else "converter power"
        yield _rating(kind, source.name, power_kva, source.rating_kva, "kVA")
    margin_kw = TOLERANCES.power_error_kw(point)
    for store, p_kw in zip(case.stores, point.truck_kw, strict=True):
        kind = "unit power" if store.name in case.unit_by_name else "truck power"
        yield _rating(kind, store.name, abs(p_kw), store.power_kw, "kW")
        if not store.can_charge:
            yield Limit("generator charging", store.name, -p_kw, 0.0, "kW", margin_kw)


def _dc_links(case: Case, point: OperatingPoint, ac: AcFlow) -> Iterator[Limit]:
    """Hold each DC link to its balance (2a), with AC power and every converter's true loss."""
    surplus_kw = dict.fromkeys((link.name for link in case.dc_links), 0.0)
    loss = {link.name: link.loss for link in case.dc_links}
    for (link, _), p_kw, q_kvar in zip(
        case.terminals, ac.terminal_kw, ac.terminal_kvar, strict=True
    ):
        surplus_kw[link] -= p_kw + loss[link] * math.hypot(p_kw, q_kvar)
    for store, site, p_kw in zip(case.stores, point.truck_sites, point.truck_kw, strict=True):
        if site is not None:
            surplus_kw[site] += p_kw - store.loss * abs(p_kw)
    for link, imbalance_kw in surplus_kw.items():
        yield Limit(
            "DC imbalance", link, abs(imbalance_kw), 0.0, "kW", TOLERANCES.power_error_kw(point)
        )


def _set_points(case: Case, point: OperatingPoint, ac: AcFlow) -> Iterator[Limit]:
    """Hold each load and generator to the power that it has, which is none on a dead bus."""
    network, margin_kw = case.network, TOLERANCES.power_error_kw(point)
    families: tuple[tuple[str, Sequence[Load | Generator], Floats, Floats], ...] = (
        ("served load", network.loads, point.served_kw, point.demand_kw),
        ("generation", network.generators, point.generation_kw, point.available_kw),
    )
    for kind, elements, planned_kw, most_kw in families:
        is_live = ac.energized[[network.bus_index[element.bus] for element in elements]]
        value_kw, bound_kw = np.abs(planned_kw), np.abs(most_kw) * is_live
        for at in np.flatnonzero(value_kw > bound_kw).tolist():
            yield Limit(kind, elements[at].name, value_kw[at], bound_kw[at], "kW", margin_kw)


def _block_loads(case: Case, point: OperatingPoint, ac: AcFlow) -> Iterator[Limit]:
    """Hold each block load to all of its demand while it has supply, and to none while off."""
    network, margin_kw = case.network, TOLERANCES.power_error_kw(point)
    index = network.bus_index
    powers_kw = zip(point.served_kw, point.pickup_kw, point.demand_kw, strict=True)
    for load, (served_kw, pickup_kw, demand_kw) in zip(network.loads, powers_kw, strict=True):
        if load.shedding == "whole" and load.name in point.loads_off:
            yield Limit("switched-off load", load.name, served_kw + pickup_kw, 0.0, "kW", margin_kw)
        elif served_kw < demand_kw and load.shedding != "partial" and ac.energized[index[load.bus]]:
            kind = "block load served in part"
            yield Limit(kind, load.name, served_kw, demand_kw, "kW", margin_kw, is_lower=True)
