"""The limits that a plan's set-points break under AC power flow."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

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
    for bus, vm_pu, live in zip(case.network.buses, ac.vm_pu, ac.energized, strict=True):
        if live and bus.name not in exempt:
            yield Limit("high voltage", bus.name, vm_pu, high_pu, "pu", margin_pu)
            yield Limit("low voltage", bus.name, vm_pu, low_pu, "pu", margin_pu, is_lower=True)


def _rating(kind: str, element: str, value: float, rating: float, unit: str) -> Limit:
    tolerance = max(TOLERANCES.rating_share * rating, TOLERANCES.least_power_error_kw)
    return Limit(kind, element, value, rating, unit, tolerance)


def _currents(case: Case, point: OperatingPoint, ac: AcFlow) -> Iterator[Limit]:
    for branch, current_a in zip(case.network.branches, ac.current_a, strict=True):
        if math.isfinite(branch.rating_a):
            yield _rating("current", branch.name, current_a, branch.rating_a, "A")


def _converters(case: Case, point: OperatingPoint, ac: AcFlow) -> Iterator[Limit]:
    powers_kva = map(math.hypot, ac.terminal_kw, ac.terminal_kvar)
    for position, power_kva in zip(case.source_positions("terminal"), powers_kva, strict=True):
        source = case.sources[position]
        yield _rating("converter power", source.name, power_kva, source.rating_kva, "kVA")
    for store, p_kw in zip(case.stores, point.truck_kw, strict=True):
        yield _rating("truck power", store.name, abs(p_kw), store.power_kw, "kW")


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
        for element, value_kw, bound_kw in zip(elements, planned_kw, most_kw, strict=True):
            live = ac.energized[network.bus_index[element.bus]]
            yield Limit(kind, element.name, abs(value_kw), abs(bound_kw) * live, "kW", margin_kw)


def _block_loads(case: Case, point: OperatingPoint, ac: AcFlow) -> Iterator[Limit]:
    """Hold each block load to all of its demand while it has supply, and to none while off."""
    network, margin_kw = case.network, TOLERANCES.power_error_kw(point)
    powers_kw = zip(point.served_kw, point.pickup_kw, point.demand_kw, strict=True)
    for load, (served_kw, pickup_kw, demand_kw) in zip(network.loads, powers_kw, strict=True):
        if load.shedding == "whole" and load.name in point.loads_off:
            yield Limit("switched-off load", load.name, served_kw + pickup_kw, 0.0, "kW", margin_kw)
        elif load.shedding != "partial" and ac.energized[network.bus_index[load.bus]]:
            kind = "block load served in part"
            yield Limit(kind, load.name, served_kw, demand_kw, "kW", margin_kw, is_lower=True)
