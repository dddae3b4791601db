"""The switching order for every line fault, carried out step by step in plain pandapower.

The checks see only the order's table and the net as pandapower or SimBench gives it.
"""

import tempfile
import time
from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import networkx as nx
import pandapower as pp
import pandapower.topology
import pandas as pd
import yaml

import relight
from benchmarks.harness import Row, Settings, Table
from scenarios.model.case import Scenario
from scenarios.model.events import Fault
from scenarios.reading.networks.pandapower.files import sample_net

GRIDS = ("pandapower:mv_oberrhein", "simbench:1-MV-comm--0-sw")
LOW_PU, HIGH_PU = 0.9, 1.1
_TROUBLES = ("trip", "refusal", "solver_failed")


@dataclass(frozen=True)
class State:
    """What pandapower makes of a net."""

    served_kw: float
    min_vm_pu: float
    max_vm_pu: float
    max_loading_percent: float
    loops: int
    feeds_fault: bool

    def broken_limits(self, normal_loops: int) -> list[str]:
        checks = {
            f"{self.min_vm_pu:.4f} pu": self.min_vm_pu < LOW_PU,
            f"{self.max_vm_pu:.4f} pu": self.max_vm_pu > HIGH_PU,
            f"{self.max_loading_percent:.2f}% loading": self.max_loading_percent > 100,
            "a new loop": self.loops > normal_loops,
            "the fault is fed": self.feeds_fault,
        }
        return [what for what, is_broken in checks.items() if is_broken]


@dataclass(frozen=True)
class CheckedOrder:
    """One fault's order. The first state is what protection leaves, and each step adds one."""

    line: str
    states: list[State]
    broken_limits: list[str]
    troubles: list[str]
    """Trips, refused commands and fallbacks in the run that gave the order."""
    seconds: float


def state_of(net: Any, faulted_line: str | None = None) -> State:
    pp.runpp(net, numba=False)
    live = net.res_bus.vm_pu.dropna()
    graph = pandapower.topology.create_nxgraph(net).subgraph(live.index).copy()
    graph.add_edges_from(("upstream grid", bus) for bus in net.ext_grid.bus)
    loadings = pd.concat([net.res_line.loading_percent, net.res_trafo.loading_percent])
    return State(
        served_kw=1000 * net.res_load.p_mw.sum(),
        min_vm_pu=live.min(),
        max_vm_pu=live.max(),
        max_loading_percent=loadings.max(),
        loops=graph.number_of_edges() - len(graph) + nx.number_connected_components(graph),
        # The line stays in service, so only open switches can keep its charging current at 0.
        feeds_fault=bool((net.res_line.i_ka[net.line.name == faulted_line] > 0).any()),
    )


def carried_out(order: pd.DataFrame, net: Any) -> Iterator[State]:
    """Follow an order on a net. The rows of the fault and of what it trips are one step."""
    (line,) = order.element[order.action == "fault"]
    net.switch.loc[net.switch.name.isin(order.element[order.action == "isolate"]), "closed"] = False
    yield state_of(net, line)
    for row in order[~order.action.isin(["fault", "isolate"])].itertuples():
        if row.action not in ("open", "close", "trip"):
            raise ValueError(f"the order for {line} needs more than switches: {row.action}")
        (switch,) = net.switch.index[net.switch.name == row.element]
        net.switch.at[switch, "closed"] = row.action == "close"
        yield state_of(net, line)


def real_study(source: str, net: Any) -> Scenario:
    """An hour at the net's own load, under every condition of real grids but cold load."""
    document = {
        "network": {"source": source, "voltage_limits_pu": [LOW_PU, HIGH_PU]},
        "outage": {"start": "10:00", "end": "11:00", "faults": [], "isolation": "switched"},
        "switching": "stepwise",
        "loads": [{"buses": "all", "shedding": "none"}],
        "uncertainty": {"load_spread": 0, "generation_spread": 0},
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study.yaml"
        path.write_text(yaml.safe_dump(document), "utf-8")
        return relight.load_scenario(path, network=deepcopy(net))


def checked_orders(source: str, net: Any, lines: Iterable[str]) -> Iterator[CheckedOrder]:
    study, normal = real_study(source, net), state_of(deepcopy(net))
    for line in lines:
        started = time.process_time()
        faulted = replace(study, case=replace(study.case, faults=(Fault("branch", line),)))
        result = relight.run(faulted, controller="bilevel")
        order, seconds = result.order, time.process_time() - started
        states = list(carried_out(order, deepcopy(net)))
        broken = [what for each in states for what in each.broken_limits(normal.loops)]
        troubles = result.events.detail[result.events.kind.isin(_TROUBLES)].tolist()
        yield CheckedOrder(line, states, broken, troubles, seconds)


def every_line_fault(settings: Settings) -> list[Table]:
    rows, notes = [], []
    for source in GRIDS:
        try:
            net = sample_net(source)
        except relight.InputError as error:
            notes.append(f"- `{source}` is skipped: {error}")
            continue
        normal, lines = state_of(deepcopy(net)), net.line.name[: 2 if settings.quick else None]
        orders = list(checked_orders(source, net, lines))
        rows.append({"Grid": f"`{source}`"} | _figures(orders, normal))
        notes.append(f"- `{source}` {_in_words(normal)}")
        notes += [f"- {x.line}: {what}" for x in orders for what in x.broken_limits + x.troubles]
    title = "The order for every line fault, step by step in pandapower"
    return [Table(title, rows, "\n".join(notes))]


def _figures(orders: list[CheckedOrder], normal: State) -> Row:
    states = [state for order in orders for state in order.states]
    lost_kw = sum(normal.served_kw - order.states[0].served_kw for order in orders)
    restored_kw = sum(order.states[-1].served_kw - order.states[0].served_kw for order in orders)
    return {
        "Faults": len(orders),
        "Steps": len(states) - len(orders),
        "Limits broken": sum(len(order.broken_limits) for order in orders),
        "Trips and fallbacks": sum(len(order.troubles) for order in orders),
        "Lowest voltage, pu": f"{min(each.min_vm_pu for each in states):.4f}",
        "Highest voltage, pu": f"{max(each.max_vm_pu for each in states):.4f}",
        "Highest loading, %": f"{max(each.max_loading_percent for each in states):.2f}",
        "Restored, %": 100 * restored_kw / lost_kw if lost_kw else None,
        "CPU time for a fault, s": sum(order.seconds for order in orders) / len(orders),
    }


def _in_words(normal: State) -> str:
    broken = ", ".join(normal.broken_limits(normal.loops)) or "no limit"
    return (
        f"in its normal state has {normal.min_vm_pu:.3f} to {normal.max_vm_pu:.3f} pu, "
        f"{normal.max_loading_percent:.0f}% loading and {normal.loops} loops, and breaks {broken}."
    )
