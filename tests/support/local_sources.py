"""Cases with engines, batteries, docks and crews, and the optimum of tiny ones."""

import math
from dataclasses import replace
from itertools import combinations, product

import networkx as nx
import numpy as np

from controllers.optimising.bilevel import Bilevel
from scenarios.loading import load_network
from scenarios.model.crews import Crew
from scenarios.model.devices import Truck
from scenarios.model.events import Fault
from scenarios.model.roads import Roads
from scenarios.model.units import Battery, Dock, Engine
from solvers.backends.errors import SolverError
from solvers.dispatch.dispatcher import Dispatcher
from solvers.network.configurations import Family
from solvers.network.grid import PlanningGrid
from solvers.network.situation import Situation
from solvers.problem.fleet import Legs
from solvers.problem.horizon import Horizon
from tests.support.optimiser import INTERVAL_S, case_of, curves
from tests.support.real_grids import baran_wu_blocks, random_real_case
from tests.support.world import assert_lawful, roads, run

REPAIR_HOURS = {3: 4, 7: 1, 12: 3, 16: 1, 19: 2, 23: 5, 26: 2, 29: 1}


def lawful_run(study):
    """Run `bilevel`. Energy and fuel must balance at every step, and nothing may stop it."""
    recording = run(study, Bilevel())
    assert_lawful(recording)
    assert not set(recording.events.kind) & {"trip", "refusal", "solver_failed"}
    return recording


def with_forming_unit(shared_data, factor):
    """The set-up of the forming-unit optima. The upper limit pins the unit's voltage at 1 pu."""
    unit = Engine("DG", "7", 2500, 2500, grid_forming=True)
    case = baran_wu_blocks(shared_data, "1", factor, engines=(unit,))
    return replace(case, network=replace(case.network, voltage_limits_pu=(0.9, 1.0)))


def eight_repairs(shared_data, crews, *, drives=False):
    """The set-up of the repair-order optima: no ties, no limits, constant load."""
    grid, _ = load_network(shared_data / "baranwu33")
    lines = tuple(each for each in grid.branches if int(each.name) <= 32)
    loads = tuple(replace(each, profile=None) for each in grid.loads)
    grid = replace(grid, branches=lines, switches=(), loads=loads, voltage_limits_pu=(0.5, 1.5))
    along_lines = roads(*((each.from_bus, each.to_bus, 360.0) for each in lines))
    return replace(
        case_of(grid, None, curves(flat=[1])),
        faults=tuple(Fault("branch", str(x), 3600.0 * hours) for x, hours in REPAIR_HOURS.items()),
        duration_s=24 * 3600.0,
        interval_s=3600.0,
        crews=tuple(Crew(f"RC{n}", "1" if drives else None) for n in range(crews)),
        roads=replace(along_lines, sites={x.name: x.name for x in grid.buses})
        if drives
        else Roads(),
    )


def random_local_case(seed, kind, shedding="partial"):
    """The tiny case of real grids, with one kind of local source behind weak ties."""
    case, rng = random_real_case(seed, shedding=(shedding,)), np.random.default_rng(100 + seed)
    weak = tuple(
        replace(each, rating_a=each.rating_a / 3) if each.name in ("c-a", "h-b") else each
        for each in case.network.branches
    )
    remote = tuple(replace(x, operating_s=30.0, kind="remote") for x in case.network.switches)
    case = replace(case, network=replace(case.network, branches=weak, switches=remote))
    power_kw, energy_kwh = rng.uniform(500, 1100), rng.uniform(250, 700)
    engine = Engine("G", "a", power_kw, 1.1 * power_kw, True, 0.4, energy_kwh)
    return replace(
        case,
        **{
            "engine": {"engines": (engine,)},
            "battery": {"storage": (Battery("B", "b", power_kw, 2 * energy_kwh, power_kw, True),)},
            "follower": {"storage": (Battery("B", "b", power_kw, 2 * energy_kwh, power_kw),)},
            "dock": {
                "docks": (Dock("D", ("a",), 1.2 * power_kw, road_node="P"),),
                "trucks": (Truck("T", "D", power_kw, energy_kwh, 1, 0, 1, fuel_per_kwh=0.3),),
            },
            "repair": {
                "engines": (engine,),
                "faults": (Fault("branch", "h-a", 2 * INTERVAL_S),),
                "crews": (Crew("RC"),),
            },
        }[kind],
    )


def cheapest_usd(case):
    """Every radial state for each span between repairs, priced by the dispatch alone.

    The store stays connected throughout. A repaired branch is a sound one that must conduct unless
    that forms a loop.
    """
    repair = round((case.faults[0].repair_s or 3 * INTERVAL_S) / INTERVAL_S)
    switched = replace(case.network.switches[0], name="h-a", branch="h-a", normally_open=True)
    sound = replace(
        case,
        faults=(),
        crews=(),
        network=replace(case.network, switches=(*case.network.switches, switched)),
    )
    grid = PlanningGrid(sound, Situation.at_outset(sound))
    horizon = Horizon.of(case.forecast, grid.profiles, INTERVAL_S * np.arange(4))
    legs, best_usd = Legs.possible(grid, horizon).staying_put(), math.inf
    spans = [range(repair), range(repair, 3)][: 1 + (repair < 3)]
    for chosen in product(*(list(_states(sound, is_repaired=span.start > 0)) for span in spans)):
        families, opened, operations = [], sound.network.normally_open, 0
        for (now_open, forms), span in zip(chosen, spans, strict=True):
            families += [
                Family.only(np.array([*grid.closed_switches(now_open), forms, True]))
            ] * len(span)
            operations, opened = operations + len((opened ^ now_open) - {"h-a"}), now_open
        try:
            usd = Dispatcher(grid, horizon, families, legs, tighten=False).run().cost_usd.total
        except SolverError:
            continue
        best_usd = min(best_usd, usd + operations * case.costs.switch_operation)
    return best_usd


def _states(case, *, is_repaired):
    (link,), names = case.dc_links, ["a-b", "c-a", "h-b"]
    for opened in (set(each) for size in range(4) for each in combinations(names, size)):
        graph = nx.MultiGraph()
        graph.add_nodes_from(bus.name for bus in case.network.buses)
        graph.add_edges_from(
            (x.from_bus, x.to_bus) for x in case.network.branches if x.name not in {*opened, "h-a"}
        )
        reconnects = is_repaired and not nx.has_path(graph, "h", "a")
        graph.add_edges_from([("h", "a")] * reconnects)
        if nx.is_forest(graph):
            may_form = link.can_form and not nx.has_path(graph, "s", link.terminals[0])
            for forms in [False, True][: 1 + may_form]:
                yield frozenset(opened if reconnects else {*opened, "h-a"}), forms
