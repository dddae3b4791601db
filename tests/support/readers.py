"""Small studies on disk, and a power flow that shares no code with the product."""

import math
from textwrap import dedent

import pytest

from scenarios.errors import InputError
from scenarios.loading import load_scenario

BUSES = """\
bus,vn_kv,is_source,p_kw,q_kvar
head,11.4,1,0,0
Mühle,11.4,0,1250.5,400
b,11.4,0,300,100.25
c,11.4,0,200,50
d,11.4,0,400,150
"""
BRANCHES = """\
branch,from_bus,to_bus,r_ohm,x_ohm,normally_open
1,head,Mühle,0.25,0.5,0
2,Mühle,b,1.125,0.75,0
3,b,c,0.5,0.25,0
4,head,d,0.5,0.5,0
5,c,d,0.75,0.5,1
"""
STUDY = """\
network: .
outage: {start: "10:00", end: "11:00", faults: [{branch: 2}]}
"""


def write_study(folder, text="", *, head=STUDY, **files):
    """`day_csv="..."` writes day.csv. Returns the scenario's path."""
    folder.mkdir(parents=True, exist_ok=True)
    files = {"buses_csv": BUSES, "branches_csv": BRANCHES, **files}
    for name, content in ({"study_yaml": head + dedent(text)} | files).items():
        data = content if isinstance(content, bytes) else content.encode()
        (folder / ".".join(name.rsplit("_", 1))).write_bytes(data)
    return folder / "study.yaml"


def study(folder, text="", *, overrides=None, **files):
    return load_scenario(write_study(folder, text, **files), overrides=overrides)


def refusal(action, *arguments, **options):
    """The text of the `InputError` that a call must raise."""
    with pytest.raises(InputError) as raised:
        action(*arguments, **options)
    return str(raised.value)


def sweep(network):
    """Backward-forward sweep of a radial normal state, from the definitions in `Branch` alone.

    Returns each live bus's voltage in pu, and the total branch loss in kW.
    """
    vn_kv = {bus.name: bus.vn_kv for bus in network.buses}
    power = dict.fromkeys(vn_kv, 0j)
    shunt = dict.fromkeys(vn_kv, 0j)
    for load in network.loads:
        power[load.bus] += complex(load.p_kw, load.q_kvar) / 1e3
    for generator in network.generators:
        power[generator.bus] -= generator.rating_kw * complex(1, generator.kvar_per_kw) / 1e3
    for each in network.shunts:
        shunt[each.bus] += complex(each.p_kw, -each.q_kvar) / 1e3

    neighbours = {bus: [] for bus in vn_kv}
    for branch in network.branches:
        opened = {s.end for s in network.switches_on.get(branch.name, ()) if s.normally_open}
        start = (branch.name, "from") if opened & {"from", "both"} else branch.from_bus
        end = (branch.name, "to") if opened & {"to", "both"} else branch.to_bus
        base = vn_kv[branch.to_bus] ** 2
        z = complex(branch.r_ohm, branch.x_ohm) / base
        shunt[start] = shunt.get(start, 0) + branch.from_shunt_siemens * base / branch.ratio**2
        shunt[end] = shunt.get(end, 0) + branch.to_shunt_siemens * base
        neighbours.setdefault(start, []).append((end, 1 / branch.ratio, z))
        neighbours.setdefault(end, []).append((start, branch.ratio, z * branch.ratio**2))

    voltage = {each.bus: complex(each.voltage_pu) for each in network.substations}
    order, tree = list(voltage), []
    for parent in order:
        for child, gain, z in neighbours[parent]:
            if child not in voltage:
                voltage[child] = voltage[parent] * gain
                order.append(child)
                tree.append((parent, child, gain, z))
    for _ in range(200):
        current = {
            bus: (power.get(bus, 0) / v).conjugate() + shunt[bus] * v for bus, v in voltage.items()
        }
        for parent, child, gain, _ in reversed(tree):
            current[parent] += current[child] * gain
        fed = sum(voltage[s.bus] * current[s.bus].conjugate() for s in network.substations)
        for parent, child, gain, z in tree:
            voltage[child] = voltage[parent] * gain - z * current[child]

    live = {bus: abs(v) for bus, v in voltage.items() if bus in vn_kv}
    drawn_kw = math.fsum(power[bus].real * 1e3 for bus in live)
    drawn_kw += sum(each.p_kw * live.get(each.bus, 0) ** 2 for each in network.shunts)
    return live, fed.real * 1e3 - drawn_kw
