"""Writing a scenario to files that stand alone and load to an equal scenario."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from scenarios.errors import InputError
from scenarios.loading import SCENARIO_FILE
from scenarios.model.case import Case, Scenario
from scenarios.model.devices import Sop, Truck
from scenarios.model.events import (
    Event,
    Fault,
    FaultOccurs,
    FaultRepaired,
    RoadChanges,
    SopBreaks,
    SwitchSticks,
    TruckBreaks,
)
from scenarios.model.profiles import Profiles
from scenarios.model.units import Battery, Dock, Engine
from scenarios.reading.networks.saved_network import write_saved_network
from scenarios.reading.text.values import clock_text
from scenarios.reading.text.yaml_file import Unquoted, typed

NETWORK_FILE = "network.json"


def save_scenario(scenario: Scenario, folder: str | Path) -> Path:
    """Write scenario.yaml and network.json into `folder`, and return the path of the first."""
    text = to_yaml(_document(scenario), flow=None)
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    write_saved_network(folder / NETWORK_FILE, scenario.case.network, scenario.warnings)
    (folder / SCENARIO_FILE).write_text(text, encoding="utf-8")
    return folder / SCENARIO_FILE


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.Node:
        """Write text, in quotes wherever reading would trim it or take it for a value."""
        plain = typed(Unquoted(text)) == text and text.isascii() and text.lower() != "null"
        return self.represent_scalar("tag:yaml.org,2002:str", text, style=None if plain else '"')

    def represent_other(self, value: object) -> yaml.Node:
        if isinstance(value, np.generic | np.ndarray):
            return self.represent_data(value.tolist())
        if isinstance(value, Path):
            return self.represent_data(str(value))
        raise InputError(f"A scenario file holds only numbers, text, lists and mappings: {value!r}")


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_multi_representer(object, _Dumper.represent_other)


def to_yaml(data: object, *, flow: bool | None, width: int = 100) -> str:
    return yaml.dump(
        data,
        Dumper=_Dumper,
        default_flow_style=flow,
        sort_keys=False,
        allow_unicode=True,
        width=width,
    )


def _span(seconds: float, unit_s: int = 60) -> float | str:
    """A time span in the key's own unit where that is short and exact, otherwise in seconds."""
    units = round(float(seconds) / unit_s, 4)
    if units * unit_s != seconds:
        return f"{float(seconds)!r} s"
    return int(units) if units.is_integer() else units


def _document(scenario: Scenario) -> dict[str, Any]:
    case = scenario.case
    outlooks = case.forecast.outlooks
    uncertainty = asdict(case.uncertainty)
    uncertainty["correlation_minutes"] = _span(uncertainty.pop("correlation_s"))
    document = {
        "format": 1,
        "name": case.name,
        "network": {"source": NETWORK_FILE},
        "outage": _outage(case),
        "switching": case.switching != Case.switching and case.switching,
        "interval_minutes": _span(case.interval_s),
        "plant_step_minutes": scenario.plant_step_s and _span(scenario.plant_step_s),
        "controller": {"name": scenario.controller, "options": scenario.controller_options},
        "costs": asdict(case.costs),
        "generators": [_engine(engine) for engine in case.engines],
        "storage": [_fields(battery, "start_at") for battery in case.storage],
        "sops": [_fields(sop, "connect_s") for sop in case.sops],
        "docks": [_dock(dock) for dock in case.docks],
        "trucks": [_truck(truck) for truck in case.trucks],
        "crews": [asdict(crew) for crew in case.crews],
        "events": [_event(event) for event in scenario.events],
        "uncertainty": {
            "probabilities": {each.name: each.probability for each in outlooks},
            "probability_margin": case.forecast.probability_margin,
            **uncertainty,
        },
        "roads": _roads(case),
        "profiles": {
            "forecast": [{"name": each.name, **_curves(each.profiles)} for each in outlooks],
            "actual": scenario.actual and _curves(scenario.actual),
        },
    }
    return {key: value for key, value in document.items() if value}


def _outage(case: Case) -> dict[str, Any]:
    start_s = float(case.start_clock_s)
    return {
        "start": clock_text(start_s) if start_s.is_integer() else f"{start_s!r} s",
        "duration_hours": _span(case.duration_s, 3600),
        "faults": [_fault(fault) for fault in case.faults],
        "isolation": case.isolation,
    }


def _fields(device: Sop | Truck | Battery, *left_out: str) -> dict[str, Any]:
    """List a device's fields by their keys, with those of its charge gathered under `soc`."""
    fields = {key: value for key, value in asdict(device).items() if key not in left_out}
    if "soc_min" in fields:
        fields["soc"] = {key: fields.pop(f"soc_{key}") for key in ("initial", "min", "max")}
    return fields


def _truck(truck: Truck) -> dict[str, Any]:
    if truck.can_charge:
        return _fields(truck, "fuel_per_kwh")
    return _fields(truck, "soc_initial", "soc_min", "soc_max", "driving_kw")


def _engine(engine: Engine) -> dict[str, Any]:
    return {
        "name": engine.name,
        "buses": [engine.bus],
        "rating_kw": engine.power_kw,
        "rating_kva": engine.rating_kva,
        "grid_forming": engine.grid_forming,
        "fuel_per_kwh": engine.fuel_per_kwh,
        "fuel_kwh": None if math.isinf(engine.capacity_kwh) else engine.capacity_kwh,
        "start_minutes": _span(engine.start_s),
        "forming_voltage_pu": engine.forming_voltage_pu,
    }


def _dock(dock: Dock) -> dict[str, Any]:
    return {
        "name": dock.name,
        "bus": dock.terminals[0],
        "places": dock.docks,
        "connect_minutes": _span(dock.connect_s),
        "rating_kva": dock.rating_kva,
        "loss": dock.loss,
        "road_node": dock.road_node,
        "forming_voltage_pu": dock.forming_voltage_pu,
    }


def _fault(fault: Fault) -> dict[str, Any]:
    repair = {} if fault.repair_s is None else {"repair_hours": _span(fault.repair_s, 3600)}
    return {fault.kind: fault.element, **repair}


def _roads(case: Case) -> dict[str, Any]:
    roads = case.roads
    links = [
        {
            "between": [link.start, link.end],
            "minutes": _span(link.off_peak_s),
            "peak_minutes": _span(link.peak_s),
            "one_way": True,
        }
        for link in roads.links
    ]
    peaks = [[_span(start_s), _span(end_s)] for start_s, end_s in roads.peaks_s]
    section = {"rush_after_minutes": peaks, "links": links, "positions": roads.positions}
    written: dict[str, Any] = {key: value for key, value in section.items() if value}
    if roads.sites or (case.crews and links):
        written |= {"sites": roads.sites, "find_sites": False}
    return written


def _curves(profiles: Profiles) -> dict[str, Any]:
    return {
        "after_minutes": [_span(time_s) for time_s in profiles.times_s],
        "curves": {name: np.asarray(curve).tolist() for name, curve in profiles.values.items()},
    }


def _event(event: Event) -> dict[str, Any]:
    what: dict[str, Any]
    match event:
        case FaultOccurs(fault=fault):
            what = {"fault": _fault(fault)}
        case FaultRepaired(fault=fault):
            what = {"repair": {fault.kind: fault.element}}
        case SwitchSticks(switch=switch):
            what = {"switch_sticks": switch}
        case SopBreaks(sop=sop):
            what = {"sop_breaks": sop}
        case TruckBreaks(truck=truck):
            what = {"truck_breaks": truck}
        case RoadChanges(links=links, factor=math.inf):
            what = {"road_closes": links, "one_way": True}
        case RoadChanges(links=links, factor=1):
            what = {"road_reopens": links, "one_way": True}
        case RoadChanges(links=links, factor=factor):
            what = {"road_slows": links, "factor": factor, "one_way": True}
    return {"after_minutes": _span(event.time_s), **what}
