"""A town with every local source and two crews, and a controller that tries them all."""

import random
from dataclasses import replace

import relight
from controllers.interface.commands import (
    CloseSwitch,
    OpenSwitch,
    SendCrew,
    SendTruck,
    SetTerminal,
    SetUnit,
    WakeAt,
)
from scenarios.model.crews import Crew
from scenarios.model.devices import Truck
from scenarios.model.events import Fault, FaultOccurs, RoadChanges
from scenarios.model.units import Battery, Dock, Engine
from tests.support.order import town
from tests.support.world import roads, with_case


def storm_town(*, drives=True, shedding="partial", **fields):
    """The town, whose tie T is manual too. Each road takes 100 s, and they follow the lines."""
    streets = roads(*((*ends, 100.0) for ends in ("SA", "AB", "BC", "SD", "DE", "CE")))
    defaults = {
        "faults": [Fault("branch", "a-b", 1500.0)],
        "engines": (Engine("G", "b", 900.0, 1000.0, True, 0.4, 200.0, 120.0),),
        "storage": (Battery("B", "c", 300.0, 100.0, 350.0, True),),
        "crews": tuple(Crew(name, "S" if drives else None) for name in "XY"),
    }
    if drives:
        defaults |= {
            "roads": replace(streets, sites={x: x.upper() for x in "sabcde"}),
            "docks": (Dock("K", ("e",), 400.0, road_node="E", connect_s=60.0),),
            "trucks": (Truck("van", "S", 300.0, 60.0, fuel_per_kwh=0.5),),
        }
    study = town(shedding=shedding, **(defaults | fields))
    grid = study.case.network
    tie = replace(grid.switches[-1], kind="manual", operating_s=200.0)
    return with_case(study, network=replace(grid, switches=(*grid.switches[:-1], tie)))


def worsening(**fields):
    closed = RoadChanges(700.0, (("S", "D"), ("D", "S")), float("inf"))
    return storm_town(events=[closed, FaultOccurs(1000.0, Fault("branch", "d-e", 0.0))], **fields)


STORM_SCRIPT = {
    0: [SetUnit("G", "forming"), SetUnit("B", "pq", 100), SendCrew("X", branch="a-b")],
    300: [SendTruck("van", "K"), SetTerminal("K", "e", "pq", 50)],
    1600: [SetUnit("G", "off"), CloseSwitch("A"), OpenSwitch("M")],
}


class Fickle(relight.Controller):
    """Commands units, crews, switches and the truck at random, and often changes its mind."""

    def reset(self, case, seed):
        self.case, self.dice, self.next_s = case, random.Random(seed), 0.0

    def act(self, observation):
        case, dice, commands = self.case, self.dice, []
        if observation.time_s >= self.next_s:
            self.next_s += dice.choice([70, 250, 400])
            commands.append(WakeAt(self.next_s))
        elif not observation.causes & {"trip", "crew", "fault"}:
            return []
        for unit in (each for each in case.units if dice.random() < 0.4):
            mode = dice.choice(["forming", "forming", "pq", "off"])
            figures = dice.uniform(0, 250), dice.uniform(-50, 50), dice.uniform(1, 1.03)
            commands.append(SetUnit(unit.name, mode, *figures))
        for switch in dice.sample(case.network.switches, 2):
            commands.append(dice.choice([OpenSwitch, CloseSwitch])(switch.name))
        jobs = [{"branch": x.fault.element} for x in observation.faults]
        for crew in (each for each in case.crews if dice.random() < 0.25):
            job = dice.choice([*jobs, {"switch": "M"}, {"switch": "T"}, {}])
            commands.append(SendCrew(crew.name, **job))
        if case.trucks and dice.random() < 0.3:
            mode = dice.choice(["forming", "pq"])
            commands += [SendTruck("van", "K"), SetTerminal("K", "e", mode, 200)]
        return commands
