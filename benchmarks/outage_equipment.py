"""Local sources, crews and the rules of real grids, drawn on top of a random outage."""

from random import Random
from typing import Any

Entry = dict[str, Any]


def equip(scenario: Entry, buses: list[str], junctions: list[str], dice: Random) -> None:
    """Add to a scenario's document. Each device and each rule is drawn by itself."""
    customers = [bus for bus in buses if bus[0].isdigit()]
    # Line L2n3 feeds bus 2n3, and sources matter most where the first faults strike.
    feeders = {fault["branch"][1] for fault in scenario["outage"]["faults"]}
    places = [bus for bus in customers if bus[0] in feeders] * 5 + customers
    scenario["generators"] += _engines(dice, places)
    scenario["storage"] = _batteries(dice, places)
    _add_docks(scenario, dice, places, junctions)
    _add_repairs(scenario, dice, buses, junctions)
    _add_rules(scenario, dice, customers)


def _engines(dice: Random, places: list[str]) -> list[Entry]:
    return [
        {
            "name": f"G{number}",
            "buses": [dice.choice(places)],
            "rating_kw": dice.choice([150, 500, 1200]),
            "grid_forming": dice.random() < 0.8,
            "fuel_per_kwh": dice.choice([0.2, 0.5]),
            "start_minutes": dice.choice([0, 5, 20]),
            **dice.choice([{}, {"fuel_kwh": 150}, {"fuel_kwh": 900}]),
        }
        for number in range(dice.choice([0, 1, 1, 2]))
    ]


def _batteries(dice: Random, places: list[str]) -> list[Entry]:
    return [
        {
            "name": "B0",
            "bus": dice.choice(places),
            "power_kw": dice.choice([200, 600]),
            "capacity_kwh": dice.choice([200, 1000]),
            "grid_forming": dice.random() < 0.6,
            "soc": {"initial": dice.choice([0.2, 0.6, 0.95])},
        }
        for _ in range(dice.randint(0, 1))
    ]


def _add_docks(scenario: Entry, dice: Random, places: list[str], junctions: list[str]) -> None:
    scenario["docks"] = [
        {
            "name": f"D{number}",
            "bus": dice.choice(places),
            "road_node": dice.choice(junctions),
            "connect_minutes": dice.choice([0, 10]),
        }
        for number in range(dice.choice([0, 1, 1, 2]))
    ]
    if scenario["docks"] and (not scenario["trucks"] or dice.random() < 0.5):
        size = {"power_kw": dice.choice([200, 600]), "capacity_kwh": dice.choice([300, 2000])}
        start = dice.choice([*junctions, "D0"])
        scenario["trucks"].append({"name": "MG", "start_at": start, "fuel_per_kwh": 0.4, **size})


def _add_repairs(scenario: Entry, dice: Random, buses: list[str], junctions: list[str]) -> None:
    later = [event["fault"] for event in scenario["events"] if "fault" in event]
    for fault in (*scenario["outage"]["faults"], *later):
        if dice.random() < 0.7:
            fault["repair_hours"] = dice.choice([0.3, 0.75, 1.25, 3])
    if dice.random() < 0.6:
        skills = [["repair", "switch"], dice.choice([["repair", "switch"], ["repair"], ["switch"]])]
        scenario["crews"] = [
            {"name": f"C{number}", "start_at": dice.choice(junctions), "does": does}
            for number, does in enumerate(skills[: dice.randint(1, 2)])
        ]
        scenario["roads"]["sites"] = {bus: dice.choice(junctions) for bus in buses}


def _add_rules(scenario: Entry, dice: Random, customers: list[str]) -> None:
    if dice.random() < 0.5:
        scenario["loads"].append({"buses": "all", "shedding": dice.choice(["none", "whole"])})
        some = dice.sample([bus for bus in customers if bus.endswith("n0")], 2)
        scenario["loads"].append({"buses": some, "shedding": dice.choice(["partial", "whole"])})
    if dice.random() < 0.4:
        scenario["loads"].append({"buses": "all", "cold_load": {"peak": dice.choice([1.3, 2.0])}})
    if dice.random() < 0.5:
        scenario["switching"] = "stepwise"
    if dice.random() < 0.35:
        scenario["outage"]["isolation"] = "switched"
        scenario["network"]["switch_every_line"] = dice.random() < 0.5
