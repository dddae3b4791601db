"""Tiny cases under the conditions of real grids, and their optimum by the documented rules."""

import math
from dataclasses import replace
from functools import cache
from itertools import combinations, pairwise, product

import networkx as nx
import numpy as np

from scenarios.loading import load_network
from scenarios.model.cold_load import ColdLoad
from scenarios.model.devices import Sop, Truck
from scenarios.model.network import Load, Switch
from scenarios.model.profiles import Forecast, Outlook
from solvers.backends.cone import FINEST
from solvers.backends.effort import Effort
from solvers.decomposition.relaxation import Relaxation
from solvers.network.configurations import Family, spread
from solvers.network.grid import PlanningGrid
from solvers.network.situation import Situation
from solvers.network.subnetworks import Subnetwork
from solvers.network.virtual_switches import with_load_switches
from tests.support.optimiser import INTERVAL_S, case_of, curves, worst_expectation
from tests.support.world import KV, line, network, roads

STEP_S = 30.0


def random_real_case(
    seed, *, shedding=("none",), cold=False, sop=False, truck=False, outlooks=1, **rules
):
    """Feeder h-a-b is faulted on h-a. Feeder c-d can help through two ties and an SOP."""
    rng = np.random.default_rng(seed)

    def branch(start, end, low_kva, high_kva):
        return line(start, end, *rng.uniform(0.3, 2.0, 2), rng.uniform(low_kva, high_kva))

    def switch(name, normally_open=False):
        operating_s = float(rng.choice([30, 30, 30, 900]))
        return Switch(
            name, name, operating_s, normally_open, "remote" if operating_s == 30 else "manual"
        )

    branches = [branch("s", "h", 4000, 5000), branch("h", "a", 4000, 5000)]
    branches += [branch("a", "b", 600, 1500), branch("s", "c", 1500, 2400)]
    branches += [branch("c", "a", 400, 1500), branch("h", "b", 400, 1500)]
    switches = [switch("a-b"), switch("c-a", True), switch("h-b", True)]
    if rules.get("isolation") == "switched":
        switches += [Switch("s-h", "s-h", trips=True), switch("h-a")]
    surge = ColdLoad(rng.uniform(1.3, 2.2), rng.choice([300, 1200]), 900, rng.choice([0, 300]))
    loads = [
        Load(bus, bus, p_kw, p_kw * rng.uniform(0, 0.5), "x", float(rng.choice([1, 1, 3])))
        for bus, p_kw in zip("abch", rng.uniform(200, 800, 4), strict=True)
    ]
    kinds = [*shedding, *[shedding[-1]] * 4]
    loads = [
        replace(load, shedding=kind, cold_load=surge if cold else None)
        for load, kind in zip(loads, kinds, strict=False)
    ]
    grid = network(branches, loads, switches=tuple(switches), voltage_limits_pu=(0.95, 1.05))
    forecast = Forecast(
        tuple(
            Outlook(str(n), 1 / outlooks, curves(x=rng.uniform(0.5, 1.2, 3)))
            for n in range(outlooks)
        ),
        probability_margin=0.15,
    )
    sops = (Sop("P", ("a", "c"), rng.uniform(300, 1200), road_node="P"),) if sop or truck else ()
    trucks = (Truck("T", "P", rng.uniform(200, 600), rng.uniform(300, 900)),) if truck else ()
    road = roads(("P", "Q", 600))
    return case_of(grid, "h-a", forecast, sops=sops, trucks=trucks, roads=road, **rules)


def baran_wu_blocks(shared_data, fault, factor=1.0, **fields):
    """The set-up of the block-load optima: ten sectionalising switches, five ties, no ratings."""
    grid, _ = load_network(shared_data / "baranwu33")
    names = [str(each) for each in (3, 6, 9, 12, 15, 18, 22, 25, 28, 31, 33, 34, 35, 36, 37)]
    surge = ColdLoad(factor, hold_s=1e6, build_s=0) if factor > 1 else None
    grid = replace(
        grid,
        switches=tuple(Switch(name, name, normally_open=int(name) > 32) for name in names),
        loads=tuple(replace(x, profile=None, shedding="none", cold_load=surge) for x in grid.loads),
        voltage_limits_pu=(0.9, 1.1),
    )
    return case_of(grid, fault, curves(flat=[1] * 4), **fields)


class Enumeration:
    """Every state and start time. With block loads alone, even the power flow is its own."""

    def __init__(self, case):
        self.case, self.loads = case, case.network.loads
        self.outlooks = [each.profiles.values["x"] for each in case.forecast.outlooks]
        self.is_stepwise = case.switching == "stepwise"
        self.lag_s = STEP_S * (1 + self.is_stepwise * (3 if case.isolation == "switched" else 1))
        self.grid = PlanningGrid(case, Situation.at_outset(case))
        self._running_usd = cache(self._running_usd)
        self._live = cache(self._live)

    def cheapest_usd(self, stages):
        whole = [load.name for load in self.loads if load.shedding == "whole"]
        movable = self.case.network.switch_by_name.keys()
        states = [
            state
            for state in product(_subsets(movable), _subsets(whole), _subsets(self.case.terminals))
            if self._is_lawful(*state)
        ]
        return min(
            self._usd(chosen, (0, *later))
            for later in combinations(range(1, 3), stages - 1)
            for chosen in product(states, repeat=stages)
        )

    def _graph(self, opened, *, with_fault):
        graph = nx.MultiGraph()
        graph.add_nodes_from(bus.name for bus in self.case.network.buses)
        for each in self.case.network.branches:
            if each.name not in opened and (with_fault or each.name != "h-a"):
                graph.add_edge(each.from_bus, each.to_bus, branch=each)
        return graph

    def _live(self, opened, off, forming):
        """The loads that have supply, each of which is named after its bus."""
        graph = self._graph(opened, with_fault=False)
        sources = ["s", *(bus for _, bus in forming)]
        return set().union(*(nx.node_connected_component(graph, bus) for bus in sources)) - off

    def _is_lawful(self, opened, off, forming):
        graph, sources = self._graph(opened, with_fault=False), {"s", *(bus for _, bus in forming)}
        feeds_fault = "h-a" in self.case.network.switch_by_name.keys() - opened
        following = {bus for sop, bus in self.case.terminals if (sop, bus) not in forming}
        return (
            nx.is_forest(graph)
            and all(len(island & sources) <= 1 for island in nx.connected_components(graph))
            and not (feeds_fault and {"h", "a"} & self._live(opened, frozenset(), forming))
            and not (forming and not following & self._live(opened, frozenset(), frozenset()))
        )

    def _usd(self, chosen, starts):
        case, before = self.case, (self.case.open_at_outset, frozenset(), frozenset())
        dark_since = {x.name: 0.0 for x in self.loads if x.bus in case.outage_area}
        changed_s, returns, total_usd, running_usd = {}, [], 0.0, 0.0
        first_level = np.mean([each[0] for each in self.outlooks])
        for state, (start, end) in zip(chosen, pairwise((*starts, 3)), strict=True):
            now_s, live = start * INTERVAL_S, self._live(*state)
            for name in state[0] ^ before[0]:
                operating_s = case.network.switch_by_name[name].operating_s
                if operating_s > 90 and now_s - changed_s.get(name, 0.0) < operating_s:
                    return math.inf
                changed_s[name] = now_s
            operations = len(state[0] ^ before[0]) + len(state[1] ^ before[1])
            joined = self._live(*(a | b for a, b in zip(state, before, strict=True)))
            total_usd += operations * case.costs.switch_operation
            for load, price in zip(self.loads, case.unserved_usd_per_kwh, strict=True):
                waits = self.is_stepwise and load.name in live - joined
                total_usd += waits * price * load.p_kw * first_level * operations * STEP_S / 7200
                if load.name not in live:
                    dark_since.setdefault(load.name, now_s)
                elif waits or load.name in dark_since:
                    returns.append((load, now_s - dark_since.pop(load.name, now_s), now_s))
            for interval in range(start, end):
                surge = tuple(self._surge(load, returns, interval) for load in self.loads)
                running_usd = running_usd + self._running_usd(state, interval, surge)
            if np.isinf(running_usd).any():
                return math.inf
            before = state
        is_certain = len(running_usd) == 1
        return total_usd + (
            running_usd[0] if is_certain else worst_expectation(case.forecast, running_usd)
        )

    def _surge(self, load, returns, interval):
        cold, found = load.cold_load, [0.0]
        for _, dark_s, back_s in (each for each in returns if each[0] is load and cold):
            built = 1 - math.exp(-(dark_s + self.lag_s) / cold.build_s) if cold.build_s else 1
            late_s = max(0, interval * INTERVAL_S - back_s - self.lag_s - cold.hold_s)
            found.append((cold.peak - 1) * built * math.exp(-late_s / cold.decay_s))
        return max(found)

    def _running_usd(self, state, interval, surge):
        is_fixed = not self.case.sops and all(x.shedding != "partial" for x in self.loads)
        price, live = self._swept if is_fixed else self._dispatched, self._live(*state)
        dark_kw = np.array([load.p_kw * (load.name not in live) for load in self.loads])
        dark_usd_per_h = self.case.unserved_usd_per_kwh @ dark_kw
        levels = [each[interval] for each in self.outlooks]
        return np.array([price(state, x, surge) + x * dark_usd_per_h for x in levels]) / 4

    def _swept(self, state, level, surge):
        """The cost of losses, by a power flow in volts and amperes per phase."""
        graph, base_v = self._graph(state[0], with_fault=False), 1000 * KV / math.sqrt(3)
        edges = [(*ends, graph.edges[(*ends, 0)]["branch"]) for ends in nx.bfs_edges(graph, "s")]
        power_va = {
            load.bus: complex(load.p_kw, load.q_kvar) * level * (1 + extra) * 1000 / 3
            for load, extra in zip(self.loads, surge, strict=True)
            if load.name not in state[1]
        }
        volts = dict.fromkeys(["s", *(end for _, end, _ in edges)], complex(base_v))
        for _ in range(40):
            amps = {bus: (power_va.get(bus, 0) / v).conjugate() for bus, v in volts.items()}
            for start, end, _ in reversed(edges):
                amps[start] += amps[end]
            for start, end, branch in edges:
                volts[end] = volts[start] - complex(branch.r_ohm, branch.x_ohm) * amps[end]
        if any(abs(amps[x]) > b.rating_a or abs(volts[x]) < 0.95 * base_v for _, x, b in edges):
            return math.inf
        loss_kw = sum(3 * branch.r_ohm * abs(amps[end]) ** 2 for _, end, branch in edges) / 1000
        return self.case.costs.energy_per_kwh * loss_kw

    def _dispatched(self, state, level, surge):
        grid, (opened, off, forming) = self.grid, state
        decisions = np.zeros(len(grid.decisions), dtype=bool)
        decisions[grid.closed] = grid.closed_switches(with_load_switches(opened, off))
        decisions[grid.forming] = [name in forming for name in grid.terminals.names]
        family, levels = Family.only(decisions, np.array(surge)), np.array([level, 1.0])
        subnet = Subnetwork.whole(grid, family, spread(grid, family).live)
        point = np.append(levels, np.zeros(len(grid.links)))
        return (
            Relaxation(grid, family, (levels, levels), subnet)
            .price(point, Effort(), FINEST)
            .usd_per_h
        )


def _subsets(items):
    return [frozenset(c) for size in range(len(items) + 1) for c in combinations(items, size)]
