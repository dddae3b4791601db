"""The operator's model of the network: all that neither switching nor time changes."""

import math
from collections import defaultdict

import numpy as np

from scenarios.arrays import Floats
from scenarios.graph.linear_network import LinearNetwork
from scenarios.model.case import Case, level_of
from scenarios.model.cold_load import ColdLoad
from scenarios.model.damage import Damage, isolate, normal_trees
from scenarios.model.events import Fault
from scenarios.model.network import Load, Network, Switch

# The operator keeps this far from every limit, so that protection has nothing to do.
POWER_MARGIN = 0.001
_VOLTAGE_MARGIN_PU = 0.0002


class OperatorModel:
    """The network for the linear flow, and its customers: the loads, then the generators.

    These generators follow the weather. Engines and batteries are stores behind DC links.
    """

    def __init__(self, case: Case) -> None:
        self.case, self.network = case, _linear_network(case.network)
        has_fuel = any(not truck.can_charge for truck in case.trucks)
        self.has_local_sources = bool(case.units or case.docks or has_fuel)
        has_real_loads = case.has_block_loads or case.has_cold_loads
        has_real_switching = case.switching == "stepwise" or case.isolation == "switched"
        self.follows_practice = (
            has_real_loads or has_real_switching or self.has_local_sources or bool(case.crews)
        )
        """Whether the case has any of the conditions or the means of real grids."""
        self._damage: dict[Fault, Damage] = {}
        loads, generators, number = (
            case.network.loads,
            case.network.generators,
            case.network.bus_index,
        )
        self.customer_bus = np.array(
            [number[x.bus] for x in loads] + [number[x.bus] for x in generators], int
        )
        self.is_load = np.arange(len(self.customer_bus)) < len(loads)
        curtailing = np.full(len(generators), case.costs.energy_per_kwh)
        self.customer_usd_per_kwh = np.concatenate([case.unserved_usd_per_kwh, curtailing])
        self.kva_per_kw = np.array(
            [complex(1, each.q_kvar / each.p_kw if each.p_kw else 0) for each in loads]
            + [-complex(1, each.kvar_per_kw) for each in generators]
        )
        """What each customer draws for each kW that it takes or gives."""
        self.reactive_only_kva = np.zeros(len(self.customer_bus), complex)
        self.reactive_only_kva[self.is_load] = [0 if x.p_kw else 1j * x.q_kvar for x in loads]
        self.load_customer = {load.name: customer for customer, load in enumerate(loads)}
        shedding = np.array([x.shedding for x in loads] + ["partial"] * len(generators), str)
        self.is_block, self.is_whole = shedding != "partial", shedding == "whole"
        self.has_whole_loads = bool(self.is_whole.any())
        profiles = [x.profile for x in loads] + [x.profile for x in generators]
        self.has_profile = np.array([each is not None for each in profiles], bool)
        self._cold_customers: dict[ColdLoad, list[int]] = defaultdict(list)
        for customer, load in enumerate(loads):
            if load.cold_load is not None:
                self._cold_customers[load.cold_load].append(customer)
        self._net_kw: dict[str | None, float] = defaultdict(float)
        for load in loads:
            self._net_kw[load.profile] += load.p_kw
        for generator in generators:
            self._net_kw[generator.profile] -= generator.rating_kw

    def damage_of(self, fault: Fault) -> Damage:
        """What one fault takes out."""
        if fault not in self._damage:
            self._damage[fault] = isolate(self.case.network, [fault], self.case.isolation)
        return self._damage[fault]

    def buses_of(self, device: Switch | Load) -> list[int]:
        """The ends of a switch's branch, or the bus of a load."""
        if isinstance(device, Switch):
            return list(self.network.graph.ends[self.case.network.branch_index[device.branch]])
        return [self.case.network.bus_index[device.bus]]

    def surge(self, dark_s: Floats, since_s: Floats) -> Floats:
        """Each customer's cold-load surge, so long after an interruption of such a length."""
        surge = np.zeros(len(self.customer_bus))
        for cold_load, customers in self._cold_customers.items():
            surge[customers] = cold_load.surge(dark_s[customers], since_s[customers])
        return surge

    def net_kw(self, levels: dict[str, float]) -> float:
        """Demand less generation when the profiles stand at `levels`."""
        return sum(kw * level_of(profile, levels) for profile, kw in self._net_kw.items())

    def customer_kw(self, levels: dict[str, float]) -> Floats:
        """What each load wants and each generator offers when the profiles stand at `levels`."""
        return np.concatenate([self.case.demand_kw(levels), self.case.available_kw(levels)])


def _linear_network(network: Network) -> LinearNetwork:
    """The network with the operator's margins taken off its limits."""
    trees, branches, number = normal_trees(network), network.branches, network.bus_index
    vn_kv = np.array([bus.vn_kv for bus in network.buses])[trees.graph.end]
    base_ohm, ratio = 1000 * vn_kv**2, np.array([each.ratio for each in branches])
    impedance = np.array([complex(each.r_ohm, each.x_ohm) for each in branches]) / base_ohm
    rating_kva = math.sqrt(3) * vn_kv * [each.rating_a for each in branches]
    substation_pu = {number[each.bus]: each.voltage_pu for each in network.substations}

    bus_shunt_kva = np.zeros(len(number), complex)
    for shunt in network.shunts:
        bus_shunt_kva[number[shunt.bus]] += complex(shunt.p_kw, shunt.q_kvar)
    bus_shunt_kva[list(substation_pu)] = 0  # They belong to no district, and affect none.

    # Summed bus by bus, since running sums would round equal distances apart.
    remoteness = np.zeros(len(number))
    for place in np.flatnonzero(~trees.is_root):
        parent, branch = trees.node[trees.parent[place]], trees.edge[place]
        remoteness[trees.node[place]] = remoteness[parent] + abs(impedance[branch])

    low_pu, high_pu = network.voltage_limits_pu
    return LinearNetwork(
        graph=trees.graph,
        impedance=impedance,
        ratio=ratio,
        rating_kva=rating_kva * (1 - POWER_MARGIN),
        start_shunt_kva=np.conj([x.from_shunt_siemens for x in branches]) * base_ohm / ratio**2,
        end_shunt_kva=np.conj([x.to_shunt_siemens for x in branches]) * base_ohm,
        bus_shunt_kva=bus_shunt_kva,
        substation_pu=substation_pu,
        voltage_limits_pu=(low_pu + _VOLTAGE_MARGIN_PU, high_pu - _VOLTAGE_MARGIN_PU),
        remoteness=remoteness,
    )
