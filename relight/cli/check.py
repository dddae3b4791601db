"""`relight check`"""

import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Table

from relight.cli.console import show_warnings, stdout
from relight.cli.options import Set, parse_pairs
from relight.reporting.wording import counted, span

if TYPE_CHECKING:
    from relight.studies.check import Check
    from scenarios.model.case import Case
    from scenarios.model.events import Fault

_MEANINGS = {
    "element": "a fault takes out only its element",
    "zone": "the switches round a fault open by themselves",
    "switched": "a breaker trips, and the controller isolates the fault",
    "together": "operations can end at one instant",
    "stepwise": "the control room works one operation at a time",
}


def check(
    source: Annotated[
        str,
        typer.Argument(
            metavar="NETWORK or SCENARIO",
            help="A file, a folder of tables, pandapower:NAME, simbench:CODE or a bundled name.",
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    overrides: Set = None,
) -> None:
    """Read and check a network or scenario, and print its normal state."""
    from relight.studies import check as checking

    result = checking.check(source, overrides=parse_pairs(overrides, "--set"))
    show_warnings(result.warnings)
    if as_json:
        print(json.dumps(_document(result), indent=2))
        return
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")
    for row in (*_network_rows(result), *_study_rows(result)):
        table.add_row(*row)
    stdout.print(table)


def _document(result: "Check") -> dict[str, Any]:
    from relight.studies.check import outage_load_kw

    figures: dict[str, Any] = {
        key: value
        for key, value in vars(result).items()
        if isinstance(value, float | int | str | tuple)
    }
    if case := result.case:
        figures |= {"outage_buses": len(case.outage_area), "outage_load_kw": outage_load_kw(case)}
        figures["rules"] = _rules(case)
        kinds = ("sops", "docks", "trucks", "engines", "storage", "crews")
        figures["devices"] = {kind: [each.name for each in getattr(case, kind)] for kind in kinds}
    return {"format": 1, **figures, "native": result.native and asdict(result.native)}


def _rules(case: "Case") -> dict[str, Any]:
    from scenarios.model.breakers import breakers
    from scenarios.reading.rules import can_trip

    network = case.network
    return {
        "isolation": case.isolation,
        "switching": case.switching,
        "switch_kinds": Counter(switch.kind for switch in network.switches),
        "breakers": sorted(breakers(network)) if can_trip(network.loads, case.isolation) else [],
        "shedding": Counter(load.shedding for load in network.loads),
        "cold_loads": sum(load.cold_load is not None for load in network.loads),
    }


def _rule_rows(case: "Case") -> Iterator[tuple[str, str]]:
    from scenarios.reading.text.problems import listing

    rules = _rules(case)
    yield "Isolation", f"{case.isolation}: {_MEANINGS[case.isolation]}"
    yield "Switching", f"{case.switching}: {_MEANINGS[case.switching]}"
    if kinds := rules["switch_kinds"]:
        yield "Kinds of switch", ", ".join(f"{count:,} {kind}" for kind, count in kinds.items())
    if rules["breakers"]:
        yield "Breakers", listing(rules["breakers"])
    if ways := rules["shedding"]:
        yield "Shedding", ", ".join(f"{way} for {counted(n, 'load')}" for way, n in ways.items())
    peaks = [load.cold_load.peak for load in case.network.loads if load.cold_load]
    surge = f"{counted(len(peaks), 'load')}, up to {max(peaks, default=1):g} times the demand"
    yield "Cold load", surge if peaks else "none"


def _network_rows(result: "Check") -> Iterator[tuple[str, str]]:
    sizes = (
        counted(result.buses, "bus", "buses"),
        counted(result.branches, "branch", "branches"),
        counted(result.substations, "substation"),
        "radial" if result.radial else "meshed",
    )
    yield "Network", ", ".join(sizes)
    yield "Switches", f"{result.switches:,}, of which {result.open_switches:,} normally open"
    yield "Nameplate load", f"{result.load_kw:,.1f} kW, {result.load_kvar:,.1f} kvar"
    if result.supplied_load_kw < result.load_kw:
        yield "Supplied load", f"{result.supplied_load_kw:,.1f} kW"
    if result.generation_kw:
        yield "Generation", f"{result.generation_kw:,.1f} kW"
    yield "Losses", f"{result.loss_kw:,.3f} kW"
    yield "Lowest voltage", f"{result.min_vm_pu:.4f} pu at bus {result.min_vm_bus}"
    yield "Highest voltage", f"{result.max_vm_pu:.4f} pu at bus {result.max_vm_bus}"
    if result.branch_table.loading.any():
        busiest = result.branch_table.loc[result.branch_table.loading.idxmax()]
        yield "Highest loading", f"{busiest.loading:.1%} on branch {busiest.branch}"
    if native := result.native:
        yield (
            f"In {native.tool}",
            f"{native.load_kw:,.1f} kW of load, {native.loss_kw:,.3f} kW of losses",
        )
        yield "", f"lowest voltage {native.min_vm_pu:.4f} pu at bus {native.min_vm_bus}"


def _fault_text(fault: "Fault") -> str:
    repair = "" if fault.repair_s is None else f" ({fault.repair_s / 3600:.3g} h to repair)"
    return f"{fault.kind} {fault.element}{repair}"


def _resource_rows(case: "Case") -> Iterator[tuple[str, str]]:
    from scenarios.reading.text.problems import listing

    for title, units in (("Engines", case.engines), ("Batteries", case.storage)):
        if units:
            power_kw = sum(each.power_kw for each in units)
            held_kwh = sum(each.initial_kwh - each.min_kwh for each in units)
            energy = (
                "no limit to their fuel" if math.isinf(held_kwh) else f"{held_kwh:,.0f} kWh to give"
            )
            forming = listing(each.name for each in units if each.grid_forming) or "none"
            yield title, f"{len(units):,}, with {power_kw:,.0f} kW and {energy}; {forming} can form"
    if case.docks:
        yield "Docks", listing(f"{each.name} at bus {each.terminals[0]}" for each in case.docks)
    if generators := [each.name for each in case.trucks if not each.can_charge]:
        yield "Mobile generators", listing(generators)
    if case.crews:
        yield "Crews", listing(f"{each.name} ({' and '.join(each.does)})" for each in case.crews)


def _study_rows(result: "Check") -> Iterator[tuple[str, str]]:
    from relight.studies.check import outage_load_kw

    if (case := result.case) is None:
        return
    faults = ", ".join(map(_fault_text, case.faults)) or "no fault"
    area = counted(len(case.outage_area), "bus", "buses")
    yield "Outage", f"{span(case, 0, case.duration_s)}, {faults}"
    yield "Cut off", f"{area}, {outage_load_kw(case):,.1f} kW at nameplate"
    yield from _rule_rows(case)
    devices = (
        counted(len(case.sops), "SOP"),
        counted(len(case.trucks), "truck"),
        counted(len(case.roads.links), "one-way road link"),
    )
    yield "Devices", ", ".join(devices)
    yield from _resource_rows(case)
    for name, level in case.forecast.expected().mean(0, case.duration_s).items():
        yield f"Profile {name}", f"{level:.3f} of nameplate on average"
