"""Reading a network or scenario, and solving its normal state."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from relight.studies.agreement import disagreements, unsolved
from relight.studies.inputs import resolve_scenario
from scenarios.errors import InputError
from scenarios.loading import load_network, read_scenario, scenario_path
from scenarios.model.case import Case, Scenario
from scenarios.model.native import NativeSolution
from scenarios.model.network import Network
from scenarios.reading.networks.radial import is_radial
from scenarios.reading.text.problems import Problems, listing

if TYPE_CHECKING:
    from scenarios.reading.networks.meshed import MeshedFlow
    from simulators.state import GridState


@dataclass(frozen=True)
class Check:
    """The input's size, and its AC power flow with no fault, at nameplate load and generation."""

    buses: int
    """The number of buses."""
    branches: int
    """The number of branches."""
    switches: int
    """The number of switches."""
    open_switches: int
    """How many of the switches are normally open."""
    substations: int
    """The number of substations."""
    load_kw: float
    """The active power of all loads."""
    load_kvar: float
    """The reactive power of all loads."""
    generation_kw: float
    """The rating of all generators."""
    loss_kw: float
    """The losses of all branches."""
    min_vm_pu: float
    """The lowest voltage of a live bus."""
    min_vm_bus: str
    """The bus with the lowest voltage."""
    max_vm_pu: float
    """The highest voltage of a live bus."""
    max_vm_bus: str
    """The bus with the highest voltage."""
    radial: bool
    """Whether the normal state is free of closed loops."""
    warnings: tuple[str, ...]
    """What reading changed, each limit that is broken, and any misfit with `native`."""
    bus_table: pd.DataFrame = field(repr=False, compare=False)
    """A row for each bus: bus, vn_kv, energized, vm_pu."""
    branch_table: pd.DataFrame = field(repr=False, compare=False)
    """A row for each branch: branch, from_bus, to_bus, current_a, rating_a, loading, loss_kw."""
    case: Case | None = field(default=None, repr=False, compare=False)
    """The study, if a scenario was checked."""
    native: NativeSolution | None = None
    """What the input's own tool makes of it, if it has one and a scenario leaves it so."""
    supplied_load_kw: float = 0.0
    """The part of `load_kw` that a substation reaches."""


def check(source: Any, *, overrides: Mapping[str, object] | None = None) -> Check:
    """Read and check a network or a scenario. Raises `InputError` with every problem found.

    `source` is a network file or folder, `pandapower:NAME`, `simbench:CODE`, a pandapowerNet,
    a scenario's file, a bundled name or a `Scenario`. `overrides` changes the values of a
    scenario's file, as for `load_scenario`.
    """
    problems = Problems()
    if isinstance(source, str | Path) and scenario_path(source):
        return _check_scenario(read_scenario(source, problems, overrides), problems)
    if isinstance(source, Scenario):
        return _check_scenario(resolve_scenario(source, overrides), problems)
    if overrides:
        raise InputError(
            "--set and overrides change a scenario, and this is none. "
            "For a network, make one with relight new."
        )
    return check_network(*load_network(source, problems), native=problems.native)


def _check_scenario(scenario: Scenario, problems: Problems) -> Check:
    """Check a scenario, and hold its network file against that file's native solution."""
    case, native, as_read = scenario.case, problems.native, problems.network_as_read
    warnings = (*scenario.warnings, *_outage_warnings(case))
    if native is None or as_read is None:
        return check_network(case.network, warnings, case)
    try:
        of_file = check_network(as_read, native=native)
    except InputError as failure:
        try:
            return check_network(case.network, (*warnings, *failure.problems), case)
        except InputError:
            raise failure from None
    study = check_network(case.network, warnings, case)
    unchanged = np.allclose(_compared(study), _compared(of_file), rtol=1e-4)
    return replace(
        study,
        warnings=(*study.warnings, *disagreements(native, *_compared(of_file))),
        native=native if unchanged else None,
    )


def native_warnings(network: Network, native: NativeSolution | None) -> list[str]:
    """The warnings of `check` that a network as read is far from its native solution."""
    if native is None:
        return []
    try:
        return disagreements(native, *_compared(check_network(network, native=native)))
    except InputError as failure:
        return list(failure.problems)


def _compared(result: Check) -> tuple[float, float, float]:
    return result.supplied_load_kw, result.loss_kw, result.min_vm_pu


def check_network(
    network: Network,
    warnings: tuple[str, ...] = (),
    case: Case | None = None,
    *,
    native: NativeSolution | None = None,
) -> Check:
    radial = is_radial(network)
    buses, branches = _normal_state(network, radial, native)
    if not radial:
        warnings += ("The normal state has closed loops, which a study merges or opens.",)
    live = buses[buses.energized]
    lowest, highest = live.loc[live.vm_pu.idxmin()], live.loc[live.vm_pu.idxmax()]
    live_buses = set(live.bus)
    result = Check(
        buses=len(network.buses),
        branches=len(network.branches),
        switches=len(network.switches),
        open_switches=len(network.normally_open),
        substations=len(network.substations),
        load_kw=sum(load.p_kw for load in network.loads),
        load_kvar=sum(load.q_kvar for load in network.loads),
        generation_kw=sum((each.rating_kw for each in network.generators), 0.0),
        loss_kw=float(branches.loss_kw.sum()),
        min_vm_pu=float(lowest.vm_pu),
        min_vm_bus=lowest.bus,
        max_vm_pu=float(highest.vm_pu),
        max_vm_bus=highest.bus,
        radial=radial,
        warnings=(*warnings, *_limit_warnings(network, live, branches)),
        bus_table=buses,
        branch_table=branches,
        case=case,
        native=native,
        supplied_load_kw=sum((load.p_kw for load in network.loads if load.bus in live_buses), 0.0),
    )
    if native is None:
        return result
    return replace(result, warnings=(*result.warnings, *disagreements(native, *_compared(result))))


def _flow(network: Network, radial: bool) -> "GridState | MeshedFlow | None":
    """Solve with the simulated grid's power flow where it serves, or else with plain pandapower."""
    from scenarios.reading.networks.meshed import meshed_flow
    from simulators.grid.replay import NotConverged, normal_state

    if radial:
        with suppress(NotConverged):
            return normal_state(network)
    return meshed_flow(network)


def _normal_state(
    network: Network, radial: bool, native: NativeSolution | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    if (flow := _flow(network, radial)) is None:
        raise InputError(unsolved(sum(load.p_kw for load in network.loads), native))
    vm_pu, current_a, loss_kw = flow.vm_pu, flow.current_a, flow.branch_loss_kw
    buses = pd.DataFrame([(bus.name, bus.vn_kv) for bus in network.buses], columns=["bus", "vn_kv"])
    branches = pd.DataFrame(
        [(each.name, each.from_bus, each.to_bus) for each in network.branches],
        columns=["branch", "from_bus", "to_bus"],
    )
    rating_a = np.array([branch.rating_a for branch in network.branches])
    return buses.assign(energized=vm_pu > 0, vm_pu=vm_pu), branches.assign(
        current_a=current_a, rating_a=rating_a, loading=current_a / rating_a, loss_kw=loss_kw
    )


def _limit_warnings(network: Network, live: pd.DataFrame, branches: pd.DataFrame) -> list[str]:
    low_pu, high_pu = network.voltage_limits_pu
    limited = live[~live.bus.isin([substation.bus for substation in network.substations])]
    outside = limited.bus[~limited.vm_pu.between(low_pu, high_pu)]
    overloads = branches[branches.loading > 1].sort_values("loading", ascending=False)
    warnings = []
    if len(outside):
        warnings.append(
            f"At nameplate power the voltage is outside {low_pu:g} to {high_pu:g} pu at bus "
            f"{listing(outside)}."
        )
    if len(overloads):
        named = listing(f"{row.branch} ({row.loading:.0%})" for row in overloads.itertuples())
        warnings.append(f"At nameplate power these branches are overloaded: {named}.")
    return warnings


def outage_load_kw(case: Case) -> float:
    return sum((load.p_kw for load in case.network.loads if load.bus in case.outage_area), 0.0)


def _outage_warnings(case: Case) -> list[str]:
    if case.faults and not outage_load_kw(case):
        return ["The outage's faults cut off no load."]
    return []
