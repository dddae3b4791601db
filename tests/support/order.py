"""Worlds under every rule of switching, and a user who checks an order in plain pandapower."""

import math
import random

import pandapower as pp
import pytest

import relight
from relight import CapLoad, CloseSwitch, ColdLoad, OpenSwitch, SwitchLoad
from scenarios.model.events import Fault, FaultOccurs, FaultRepaired
from scenarios.model.network import Switch
from tests.support.world import line, load, network, scenario

VOLTAGE_PU = 1e-6


def town(*, shedding="none", cold_load=None, tie_kva=900.0, **fields):
    """s - a - b - c and s - d - e, with a-b lost. The tie T joins c to e, over a weak line s-d."""
    ends = ("sa", "ab", "bc", "de", "ce")
    grid = network(
        [line("s", "d", 1, 1, tie_kva), *(line(*each, 1, 1, 2000) for each in ends)],
        [
            load("a", 100, 30, shedding=shedding, cold_load=cold_load),
            load("b", 400, 100, shedding=shedding, cold_load=cold_load),
            load("c", 300, 50, shedding=shedding, cold_load=cold_load),
            load(
                "c", 100, 20, name="mill", shedding="partial" if shedding == "partial" else "whole"
            ),
            load("d", 50, 10),
            load("e", 150, 40, shedding=shedding, cold_load=cold_load),
        ],
        switches=(
            Switch("B1", "s-a", trips=True),
            Switch("B2", "s-d", trips=True),
            Switch("A", "a-b"),
            Switch("S", "b-c", 45.0),
            Switch("M", "d-e", 300.0, kind="manual"),
            Switch("T", "c-e", normally_open=True),
        ),
    )
    return scenario(grid, **({"faults": [Fault("branch", "a-b")]} | fields))


def real_town(**fields):
    later = Fault("branch", "d-e")
    events = [FaultOccurs(1830.0, later), FaultRepaired(2700.0, later)]
    return town(switching="stepwise", isolation="switched", events=events, **fields)


COLD = ColdLoad(peak=1.5, hold_s=600.0, decay_s=900.0, build_s=0.0)


class Restless(relight.Controller):
    """Switches and caps at random, also in answer to trips."""

    def reset(self, case, seed):
        self.network, self.dice = case.network, random.Random(seed)

    def act(self, observation):
        dice, commands = self.dice, []
        if observation.causes & {"interval", "trip", "fault"}:
            for switch in dice.sample(self.network.switches, 4):
                commands.append(dice.choice([OpenSwitch, CloseSwitch, CloseSwitch])(switch.name))
        for each in self.network.loads:
            if each.shedding == "whole" and dice.random() < 0.3:
                commands.append(SwitchLoad(each.name, dice.random() < 0.5))
            elif each.shedding == "partial" and dice.random() < 0.3:
                commands.append(CapLoad(each.name, dice.choice([None, dice.uniform(0, each.p_kw)])))
        return commands


def figures(net):
    """Served kW, lowest voltage and highest loading, by plain `runpp`."""
    pp.runpp(net, numba=False)
    loadings = [*net.res_line.loading_percent.dropna(), *net.res_trafo.loading_percent.dropna()]
    return 1000 * net.res_load.p_mw.sum(), net.res_bus.vm_pu.min(), max(loadings, default=0)


def followed(order, net):
    """Carry out each row on a net in its normal state, and give the rows that end a step."""
    nameplate_mw = net.load.p_mw * net.load.scaling
    caps_kw = {}
    shared = order[["time_s", "served_kw", "min_vm_pu", "max_loading_percent"]]
    is_last = (shared != shared.shift(-1)).any(axis=1) | order.action.isin(["open", "close"])
    for row in order.itertuples():
        if row.action in ("fault", "repair"):
            net.line.loc[net.line.name == row.element, "in_service"] = row.action == "repair"
        elif row.action in ("open", "close", "isolate", "trip"):
            net.switch.loc[net.switch.name == row.element, "closed"] = row.action == "close"
        elif row.action in ("load_off", "load_on"):
            net.load.loc[net.load.name == row.element, "in_service"] = row.action == "load_on"
        else:
            assert row.action in ("cap_load", "shed_load")
            if row.action == "cap_load":
                caps_kw[row.element] = row.value
            most_kw = caps_kw.get(row.element, math.nan) if math.isnan(row.value) else row.value
            (at,) = net.load.index[net.load.name == row.element]
            p_mw = min(nameplate_mw[at], most_kw / 1000)
            net.load.at[at, "scaling"] = p_mw / net.load.p_mw[at]
        if is_last[row.Index]:
            yield row, figures(net)


def assert_same_figures(row, found):
    assert row.served_kw == pytest.approx(found[0], abs=1e-3), row
    assert row.min_vm_pu == pytest.approx(found[1], abs=VOLTAGE_PU), row
    assert row.max_loading_percent == pytest.approx(found[2], abs=1e-2), row
