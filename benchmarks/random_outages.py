"""Seeded small outages with every kind of event, on which `bilevel` is held against `greedy`.

`python -m benchmarks.random_outages SEED FOLDER` writes one out, for
`relight run FOLDER/scenario.yaml --seed SEED`. From `FIRST_EQUIPPED_SEED` on, outages also have
local sources, crews and the rules of real grids.
"""

import argparse
import tempfile
from itertools import combinations
from pathlib import Path
from random import Random
from typing import Any

import pandas as pd
import yaml

from benchmarks.outage_equipment import equip
from scenarios.loading import load_scenario
from scenarios.model.case import Scenario

Entry = dict[str, Any]

EVENT_KINDS = (
    "fault",
    "repair",
    "switch_sticks",
    "sop_breaks",
    "truck_breaks",
    "road_closes",
    "road_slows",
)
FIRST_EQUIPPED_SEED = 10_000
_DURATION_MINUTES = 120
_JUNCTIONS = ("J0", "J1", "J2", "J3")


def random_outage(seed: int) -> Scenario:
    with tempfile.TemporaryDirectory() as folder:
        return load_scenario(write_random_outage(seed, Path(folder)))


def write_random_outage(seed: int, folder: Path) -> Path:
    """Write the tables and the scenario of an outage, and return the scenario's path."""
    dice = Random(seed)
    buses, lines = _feeders(dice)
    customers = [bus["bus"] for bus in buses if not bus["is_source"]]
    ties = _ties(dice, customers)
    sops = _sops(dice, customers)
    scenario = {
        "name": f"outage-{seed}",
        "network": {"source": ".", "source_voltage_pu": 1.03, "voltage_limits_pu": [0.95, 1.05]},
        "outage": {
            "start": "12:00",
            "duration_hours": _DURATION_MINUTES / 60,
            "faults": [{"branch": x["branch"]} for x in dice.sample(lines, dice.randint(1, 2))],
            "isolation": dice.choice(["element"] * 5 + ["zone"]),
        },
        "switches": [_switch(dice, x) for x in (*ties, *dice.sample(lines, dice.randint(2, 4)))],
        "loads": [{"buses": [dice.choice([x["bus"] for x in buses if x["p_kw"]])], "priority": 4}],
        "generators": [{"buses": dice.sample(customers, 2), "rating_kw": dice.choice([100, 600])}],
        "sops": sops,
        "trucks": _trucks(dice, sops),
        "roads": _roads(dice),
    }
    scenario["events"] = _events(dice, scenario, lines)
    if seed >= FIRST_EQUIPPED_SEED:
        equip(scenario, [bus["bus"] for bus in buses], list(_JUNCTIONS), dice)
    folder.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(buses).to_csv(folder / "buses.csv", index=False)
    pd.DataFrame(lines + ties).to_csv(folder / "branches.csv", index=False)
    path = folder / "scenario.yaml"
    path.write_text(yaml.safe_dump(scenario, sort_keys=False, default_flow_style=None), "utf-8")
    return path


def _feeders(dice: Random) -> tuple[list[Entry], list[Entry]]:
    """Three or four forked feeders on two substations. Bus `2n3` is the fourth of feeder 2."""
    buses = [{"bus": name, "vn_kv": 11, "is_source": 1, "p_kw": 0, "q_kvar": 0} for name in "AB"]
    lines = []
    for feeder in range(dice.randint(3, 4)):
        names = ["AB"[feeder % 2]]
        for place in range(dice.randint(3, 5)):
            name, p_kw = f"{feeder}n{place}", dice.choice([80, 150, 300, 500] + [0] * (place > 0))
            q_kvar = round(p_kw * dice.uniform(0.1, 0.5))
            buses.append({"bus": name, "vn_kv": 11, "is_source": 0, "p_kw": p_kw, "q_kvar": q_kvar})
            parent = dice.choice(names[1:][-2:] or names)
            lines.append(_branch(dice, f"L{name}", (parent, name), dice.choice([170, 250])))
            names.append(name)
    return buses, lines


def _branch(dice: Random, name: str, ends: tuple[str, str], rating_a: float) -> Entry:
    return {
        "branch": name,
        "from_bus": ends[0],
        "to_bus": ends[1],
        "r_ohm": round(dice.uniform(0.15, 0.8), 3),
        "x_ohm": round(dice.uniform(0.1, 0.7), 3),
        "normally_open": 0,
        "rating_a": rating_a,
    }


def _across_feeders(buses: list[str]) -> list[tuple[str, str]]:
    return [(one, other) for one, other in combinations(buses, 2) if one[0] != other[0]]


def _ties(dice: Random, buses: list[str]) -> list[Entry]:
    return [
        _branch(dice, f"T{number}", ends, dice.choice([20, 40, 170])) | {"normally_open": 1}
        for number, ends in enumerate(dice.sample(_across_feeders(buses), dice.randint(1, 3)))
    ]


def _switch(dice: Random, branch: Entry) -> Entry:
    name = branch["branch"]
    return {"name": f"S{name}", "branch": name, "kind": dice.choice(["remote", "manual"])}


def _sops(dice: Random, buses: list[str]) -> list[Entry]:
    """An SOP with one terminal is a dock and no more."""
    return [
        {
            "name": f"P{number}",
            "terminals": list(dice.choice(_across_feeders(buses)))[: dice.choice([1, 2, 2])],
            "rating_kva": dice.choice([300, 800]),
            "road_node": _JUNCTIONS[number],
            "docks": dice.choice([1, 1, 1, 2]),
        }
        for number in range(dice.randint(1, 3))
    ]


def _trucks(dice: Random, sops: list[Entry]) -> list[Entry]:
    return [
        {
            "name": f"M{number}",
            "start_at": dice.choice([*_JUNCTIONS, dice.choice(sops)["name"]]),
            "power_kw": dice.choice([200, 600]),
            "capacity_kwh": dice.choice([200, 800]),
        }
        for number in range(dice.choice([0, 1, 1, 2, 2]))
    ]


def _roads(dice: Random) -> Entry:
    """A ring, with a rush hour in one outage of four."""
    ring = zip(_JUNCTIONS, _JUNCTIONS[1:] + _JUNCTIONS[:1], strict=True)
    links = [{"between": list(ends), "minutes": dice.randint(4, 22)} for ends in ring]
    rush = {"rush_after_minutes": [[20, 70]], "peak_factor": 1.6} if dice.random() < 0.25 else {}
    return {"links": links, **rush}


def _events(dice: Random, scenario: Entry, lines: list[Entry]) -> list[Entry]:
    """Up to three, each of another kind. Half of the roads that close or slow are cleared again."""
    faults = scenario["outage"]["faults"]
    roads = [list(link["between"]) for link in scenario["roads"]["links"]]
    targets = {
        "fault": [{"branch": x["branch"]} for x in lines if {"branch": x["branch"]} not in faults],
        "repair": [dict(fault) for fault in faults],
        "switch_sticks": [each["name"] for each in scenario["switches"]],
        "sop_breaks": [each["name"] for each in scenario["sops"]],
        "truck_breaks": [each["name"] for each in scenario["trucks"]],
        "road_closes": roads,
        "road_slows": roads,
    }
    events = []
    for kind in dice.sample([kind for kind in EVENT_KINDS if targets[kind]], dice.randint(0, 3)):
        minute, target = dice.randint(1, _DURATION_MINUTES - 20), dice.choice(targets[kind])
        factor = {"factor": dice.choice([2, 4])} if kind == "road_slows" else {}
        events.append({"after_minutes": minute, kind: target, **factor})
        if kind.startswith("road") and dice.random() < 0.5:
            later = dice.randint(minute + 1, _DURATION_MINUTES - 1)
            events.append({"after_minutes": later, "road_reopens": list(target)})
    return events


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.random_outages")
    parser.add_argument("seed", type=int)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    print(write_random_outage(arguments.seed, arguments.folder))
