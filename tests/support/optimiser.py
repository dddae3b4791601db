"""Tiny restoration problems, and their optimum by trying everything."""

import math
from itertools import combinations, pairwise, product

import networkx as nx
import numpy as np
from scipy.optimize import linprog

from scenarios.model.case import Case, Costs
from scenarios.model.devices import Sop, Truck
from scenarios.model.events import Fault
from scenarios.model.network import Generator, Load, Switch
from scenarios.model.profiles import Forecast, Outlook, Profiles
from solvers.backends.cone import QUICK
from solvers.dispatch.dispatcher import Dispatcher
from solvers.network.configurations import Family
from solvers.network.grid import PlanningGrid
from solvers.network.situation import Situation
from solvers.problem.fleet import Legs
from solvers.problem.horizon import Horizon
from solvers.problem.restoration import Problem
from solvers.problem.settings import PlanSettings
from solvers.upper_level import plan_restoration
from tests.support.world import line, network, roads

INTERVAL_S = 900.0


def curves(**values):
    length = len(next(iter(values.values())))
    return Profiles(
        INTERVAL_S * np.arange(length), {k: np.array(v, float) for k, v in values.items()}
    )


def case_of(grid, fault, forecast, **more):
    if isinstance(forecast, Profiles):
        forecast = Forecast.certain(forecast)
    duration_s = INTERVAL_S * len(forecast.outlooks[0].profiles.times_s)
    faults = (Fault("branch", fault),) if fault else ()
    return Case("tiny", grid, faults, duration_s, forecast, **more)


def problem_of(case, stages=None):
    return Problem.to_the_end(PlanningGrid(case, Situation.at_outset(case)), case.forecast, stages)


def plan_of(case, **settings):
    return plan_restoration(case, case.forecast, PlanSettings(**{"gap": 1e-4, **settings}))


def rounding_usd(case):
    """How far two solves may differ on one plan's cost.

    A cone solve balances power to a share `QUICK` of its scale. At worst all that is unserved load.
    """
    loads_kw = [load.p_kw for load in case.network.loads]
    return QUICK * float(case.unserved_usd_per_kwh @ loads_kw) * case.duration_s / 3600


def assert_proven(plan, case, gap):
    """The search closes the gap on its own prices, which the dispatch may round otherwise."""
    assert plan.objective_usd * (1 - gap) <= plan.lower_bound_usd + rounding_usd(case)


def random_case(seed, *, intervals=3, outlooks=2, truck=False, sops=1):
    """Feeder a-b has lost its head. Feeder c can help through two ties and the SOPs."""
    rng = np.random.default_rng(seed)

    def branch(start, end, low_kva, high_kva):
        return line(start, end, *rng.uniform(0.3, 3.0, 2), rng.uniform(low_kva, high_kva))

    def switch(name, normally_open):
        return Switch(name, name, float(rng.choice([30, 30, 900, 1800])), normally_open)

    branches = [
        branch("s", "a", 4000, 5000),
        branch("a", "b", 300, 1500),
        branch("s", "c", 900, 2400),
    ]
    branches += [branch("c", "a", 200, 1000), branch("s", "b", 200, 1000)]
    loads = [
        Load(bus, bus, p_kw, p_kw * rng.uniform(0, 0.6), profile, float(rng.choice([1, 1, 3])))
        for bus, p_kw, profile in zip(
            "abc", rng.uniform(300, 1200, 3), ("x", "y", "x"), strict=True
        )
    ]
    grid = network(
        branches,
        loads,
        switches=(switch("a-b", False), switch("c-a", True), switch("s-b", True)),
        voltage_limits_pu=(0.96, 1.04),
        generators=(Generator("g", "b", rng.uniform(0, 600), "y", rng.uniform(-0.3, 0.3)),),
    )
    probabilities = rng.dirichlet(np.full(outlooks, 5.0))
    forecast = Forecast(
        tuple(
            Outlook(
                str(n),
                p,
                curves(x=rng.uniform(0.2, 1.2, intervals), y=rng.uniform(0.2, 1, intervals)),
            )
            for n, p in enumerate(probabilities)
        ),
        probability_margin=0.15,
    )
    devices = (
        Sop("P", ("a", str(rng.choice(["b", "c"]))), rng.uniform(150, 700), road_node="P"),
        Sop("Q", ("b", "c"), rng.uniform(100, 400), road_node="Q"),
    )[:sops]
    trucks = (
        (Truck("T", devices[-1].name, rng.uniform(200, 600), rng.uniform(100, 500)),)
        if truck
        else ()
    )
    costs = Costs(switch_operation=float(rng.choice([1, 200])))
    road = roads(("P", "Q", rng.uniform(300, 850)))
    return case_of(grid, "s-a", forecast, sops=devices, trucks=trucks, roads=road, costs=costs)


def cheapest_by_enumeration(case, stages):
    """Every switching state, SOP mode, start time and route, by the rules as the docs state them.

    Only the pricing of a finished candidate is shared with the optimiser, and the validation
    tests hold that against AC power flow.
    """
    grid = PlanningGrid(case, Situation.at_outset(case))
    count = round(case.duration_s / INTERVAL_S)
    horizon = Horizon.of(case.forecast, grid.profiles, INTERVAL_S * np.arange(count + 1))
    states, prices = list(_lawful_states(case)), _Prices(grid, horizon)
    best_usd = math.inf
    for later in combinations(range(1, count), stages - 1):
        spans = list(pairwise((0, *later, count)))
        for chosen in product(states, repeat=stages):
            operations = _operations(case, [opened for opened, _ in chosen], (0, *later))
            if operations is not None:
                in_force = [s for s, span in zip(chosen, spans, strict=True) for _ in range(*span)]
                switching_usd = operations * case.costs.switch_operation
                best_usd = min(best_usd, switching_usd + prices.least_usd(in_force))
    return best_usd


def _subsets(items):
    return [frozenset(c) for size in range(len(items) + 1) for c in combinations(items, size)]


def _islands(case, opened):
    graph = nx.MultiGraph()
    graph.add_nodes_from(bus.name for bus in case.network.buses)
    graph.add_edges_from(
        (each.from_bus, each.to_bus)
        for each in case.network.branches
        if each.name not in opened | case.damage.branches
    )
    return list(nx.connected_components(graph)) if nx.is_forest(graph) else None


def _lawful_states(case):
    for opened in _subsets([switch.name for switch in case.network.switches]):
        islands = _islands(case, opened)
        for forming in _subsets(case.terminals) if islands else ():
            sources = ["s", *(bus for _, bus in forming)]
            if all(sum(bus in island for bus in sources) <= 1 for island in islands):
                yield opened, forming


def _is_supplied(case, state, docked_at):
    """Whether every forming terminal has a substation or a truck somewhere behind it."""
    opened, forming = state
    islands, roots = _islands(case, opened), {"s"}
    for _ in range(len(forming) + 1):
        live = set().union(*(island for island in islands if island & roots))
        held = {sop for sop, bus in case.terminals if bus in live and (sop, bus) not in forming}
        roots |= {bus for sop, bus in forming if sop in held or sop == docked_at}
    return all(bus in roots for _, bus in forming)


def _operations(case, opened_by_stage, starts):
    total = 0
    for switch in case.network.switches:
        is_open, last_s = switch.normally_open, 0.0
        for opened, start in zip(opened_by_stage, starts, strict=True):
            if (switch.name in opened) != is_open:
                if switch.operating_s > 90 and start * INTERVAL_S - last_s < switch.operating_s:
                    return None
                total, is_open, last_s = total + 1, not is_open, start * INTERVAL_S
    return total


class _Prices:
    def __init__(self, grid, horizon):
        self.grid, self.horizon, self.case = grid, horizon, grid.case
        self.routes = list(self._routes())
        self.known = {}

    def least_usd(self, in_force):
        costs_usd = [
            self._usd(in_force, places, legs)
            for places, legs in self.routes
            if all(_is_supplied(self.case, s, at) for s, at in zip(in_force, places, strict=True))
        ]
        return min(costs_usd, default=math.inf)

    def _usd(self, in_force, places, legs):
        if self.case.trucks:
            families = [self._family(*each) for each in zip(in_force, places, strict=True)]
            return (
                Dispatcher(self.grid, self.horizon, families, legs, tighten=False)
                .run()
                .cost_usd.total
            )
        by_outlook = sum(self._by_interval(state)[:, t] for t, state in enumerate(in_force))
        return worst_expectation(self.case.forecast, by_outlook)

    def _by_interval(self, state):
        if state not in self.known:
            families, case = [self._family(state, None)] * len(self.horizon), self.case
            found = Dispatcher(
                self.grid, self.horizon, families, self.routes[0][1], tighten=False
            ).run()
            self.known[state] = np.array(
                [[point_usd(case, p) for p in row] for row in found.points.values()]
            )
        return self.known[state]

    def _family(self, state, docked_at):
        grid, (opened, forming) = self.grid, state
        flags = [*grid.closed_switches(opened), *(name in forming for name in grid.terminals.names)]
        return Family.only(np.array([*flags, *(sop.name == docked_at for sop in grid.links)]))

    def _routes(self):
        """A lone truck's place in each interval. Every drive takes one interval."""
        count, names = len(self.horizon), [sop.name for sop in self.case.sops]
        if not self.case.trucks:
            yield [None] * count, Legs.possible(self.grid, self.horizon)
            return
        for drives in product([False, True][: len(names)], repeat=count):
            at, rows, places = names.index(self.case.trucks[0].start_at), [], []
            for t, drive in enumerate(drives):
                rows.append((0, at, at ^ drive, t, t + 1))
                places.append(None if drive else names[at])
                at ^= drive
            hours = np.array(drives) * self.case.roads.links[0].off_peak_s / 3600
            yield places, Legs(*np.array(rows).T, ~np.array(drives), hours)


def point_usd(case, point):
    lost_kw = point.branch_loss_kw.sum() + point.terminal_loss_kw.sum()
    unserved_usd_per_h = case.unserved_usd_per_kwh @ (point.demand_kw - point.served_kw)
    return (unserved_usd_per_h + case.costs.energy_per_kwh * lost_kw) * point.duration_s / 3600


def worst_expectation(forecast, costs):
    """The inner maximum of (16), as a linear program of its own."""
    margin = forecast.probability_margin
    bounds = [(max(o.probability - margin, 0), o.probability + margin) for o in forecast.outlooks]
    return -linprog(-np.asarray(costs), A_eq=[np.ones(len(bounds))], b_eq=[1], bounds=bounds).fun
