"""The network as per-unit arrays. All conversion from engineering units happens here.

Voltages and currents are held squared, as DistFlow uses them. Power counts into the grid for
generators and terminals, out of it for loads and shunts, and from `start` to `end` on branches.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.model.case import Case
from scenarios.model.devices import Truck
from scenarios.model.network import Generator, Load, Network
from solvers.network.folding import FoldedBus
from solvers.network.situation import StoreState


@dataclass(frozen=True)
class Buses:
    is_substation: Bools
    min_v2: Floats
    max_v2: Floats
    """Both limits equal the set voltage at a substation."""
    shunt: Complexes


@dataclass(frozen=True)
class Branches:
    start: Ints
    end: Ints
    impedance: Complexes
    ratio2: Floats
    start_shunt: Complexes
    end_shunt: Complexes
    max_i2: Floats
    base_a: Floats


@dataclass(frozen=True)
class Injectors:
    """Loads or generators, with their power at a profile level of 1."""

    bus: Ints
    p: Floats
    q: Floats
    profile: Ints
    """A place in a vector of profile levels."""
    firm: Bools
    """Whether each keeps its whole power for as long as its bus is live."""

    @property
    def power(self) -> Complexes:
        return np.asarray(self.p + 1j * self.q)


@dataclass(frozen=True)
class Stores:
    """The stores that work. Energies are in per-unit hours, and count from a store's minimum."""

    rating: Floats
    loss: Floats
    initial: Floats
    capacity: Floats
    can_charge: Bools
    fuel_usd_per_h: Floats
    """The price of 1 pu."""
    is_ample: Bools
    """Whether each has the fuel to run at its rating to the end."""
    truck_count: int
    """The trucks come first."""


def base_kva(case: Case) -> float:
    """The base power: about what a feeder carries, which keeps the cones well scaled."""
    sizes = [math.hypot(load.p_kw, load.q_kvar) for load in case.network.loads]
    sizes = [size for size in sizes if size > 0] or [1000.0]
    return min(sum(sizes), 10 * sum(sizes) / len(sizes))


def profile_names(network: Network) -> tuple[str | None, ...]:
    """The order of a vector of profile levels. The level of None is always 1."""
    used = {each.profile for each in network.loads} | {each.profile for each in network.generators}
    return (*sorted(name for name in used if name is not None), None)


def buses(case: Case, network: Network, base: float) -> Buses:
    count = len(network.buses)
    is_substation = np.zeros(count, dtype=bool)
    min_v2, max_v2 = (np.full(count, limit**2) for limit in network.voltage_limits_pu)
    min_v2 += [bus.drop_v2 if isinstance(bus, FoldedBus) else 0.0 for bus in network.buses]
    for source in case.sources:
        if source.fixed_voltage_pu is not None:
            bus = network.bus_index[source.bus]
            is_substation[bus] = True
            min_v2[bus] = max_v2[bus] = source.fixed_voltage_pu**2
    shunt = np.zeros(count, dtype=complex)
    for each in network.shunts:
        shunt[network.bus_index[each.bus]] += complex(each.p_kw, -each.q_kvar) / base
    return Buses(is_substation, min_v2, max_v2, shunt)


def branches(case: Case, network: Network, base: float) -> Branches:
    items = network.branches
    end = indices(network, (each.to_bus for each in items))
    vn_kv = np.array([bus.vn_kv for bus in network.buses])[end]
    base_ohm, base_a = 1000 * vn_kv**2 / base, base / (math.sqrt(3) * vn_kv)
    rating = np.array([each.rating_a for each in items]) / base_a
    return Branches(
        start=indices(network, (each.from_bus for each in items)),
        end=end,
        impedance=np.array([complex(each.r_ohm, each.x_ohm) for each in items], complex) / base_ohm,
        ratio2=np.array([each.ratio for each in items], float) ** 2,
        start_shunt=np.array([each.from_shunt_siemens for each in items], complex) * base_ohm,
        end_shunt=np.array([each.to_shunt_siemens for each in items], complex) * base_ohm,
        max_i2=np.minimum(rating, _largest_current_kva(case) / base) ** 2,
        base_a=base_a,
    )


def loads(network: Network, base: float) -> Injectors:
    items = network.loads
    powers = [complex(each.p_kw, each.q_kvar) / base for each in items]
    firm = [each.shedding != "partial" or each.p_kw == 0 for each in items]
    return _injectors(network, items, powers, firm)


def generators(network: Network, base: float) -> Injectors:
    items = network.generators
    powers = [each.rating_kw * complex(1, each.kvar_per_kw) / base for each in items]
    return _injectors(network, items, powers, [False] * len(items))


def stores(case: Case, states: Sequence[StoreState], base: float) -> Stores:
    items = [state.store for state in states]
    rating_kw = np.array([each.power_kw for each in items], float)
    can_charge = np.array([each.can_charge for each in items], bool)
    # Fuel may have no limit, and more than can be burnt would only upset the solvers.
    ample_kwh = np.where(can_charge, np.inf, 1.01 * rating_kw * case.duration_s / 3600)
    initial_kwh = np.minimum([state.usable_kwh for state in states], ample_kwh)
    room_kwh = np.array([each.max_kwh - each.min_kwh if each.can_charge else 0 for each in items])
    return Stores(
        rating=rating_kw / base,
        loss=np.array([each.loss for each in items], float),
        initial=initial_kwh / base,
        capacity=np.maximum(room_kwh, initial_kwh) / base,
        can_charge=can_charge,
        fuel_usd_per_h=np.array([each.fuel_per_kwh or 0.0 for each in items], float) * base,
        is_ample=initial_kwh >= ample_kwh,
        truck_count=sum(isinstance(each, Truck) for each in items),
    )


def indices(network: Network, bus_names: Iterable[str]) -> Ints:
    return np.array([network.bus_index[name] for name in bus_names], dtype=np.intp)


def _injectors(
    network: Network, items: Sequence[Load | Generator], powers: list[complex], firm: list[bool]
) -> Injectors:
    order = {name: place for place, name in enumerate(profile_names(network))}
    power = np.array(powers, dtype=complex)
    profile = np.array([order[each.profile] for each in items], dtype=np.intp)
    bus = indices(network, (each.bus for each in items))
    return Injectors(bus, power.real, power.imag, profile, np.array(firm, dtype=bool))


def _largest_current_kva(case: Case) -> float:
    """A bound on what any branch can carry, since opening a branch needs a finite rating."""
    network = case.network
    curves = [curve for each in case.forecast.outlooks for curve in each.profiles.values.values()]
    peak = max([1.0, *(float(curve.max()) for curve in curves)])
    peak *= max((each.cold_load.peak for each in network.loads if each.cold_load), default=1.0)
    total_kva = (
        peak * sum(math.hypot(each.p_kw, each.q_kvar) for each in network.loads)
        + peak
        * sum(each.rating_kw * math.hypot(1, each.kvar_per_kw) for each in network.generators)
        + sum(math.hypot(each.p_kw, each.q_kvar) for each in network.shunts)
        + sum(each.rating_kva for each in case.sources if each.fixed_voltage_pu is None)
        + 1000
        * sum(
            abs(each.from_shunt_siemens + each.to_shunt_siemens)
            * network.buses[network.bus_index[each.to_bus]].vn_kv ** 2
            for each in network.branches
        )
    )
    return 2 * max(total_kva, 1.0)
