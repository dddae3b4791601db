"""The power flow of a network with closed loops, which the simulated grid does not allow."""

import math
from typing import Any

import networkx as nx
import numpy as np
import pandapower as pp

from scenarios.network import Branch, Network
from scenarios.profiles import Floats
from scenarios.reading.pandapower_files import quietly
from scenarios.topology import cuts_end
from simulators.grid.replay import NotConverged


def meshed_normal_state(network: Network) -> tuple[Floats, Floats, Floats]:
    """Bus voltages in pu, and branch currents in A and losses in kW, at nameplate power.

    What is dead holds 0, and so does the current of a coupler. Raises `NotConverged`.
    """
    with quietly():
        net = _net_with_injections(network)
        rows = [_add_branch(net, network, branch) for branch in network.branches]
        start_pu = _unloaded_pu(net, network, rows)
        try:
            pp.runpp(net, numba=False, max_iteration=30, init_vm_pu=start_pu, init_va_degree="flat")
        except pp.LoadflowNotConverged:
            raise NotConverged from None
    flows = net.res_impedance.reindex(rows).fillna(0.0)
    vn_kv, index = net.bus.vn_kv, network.bus_index
    turns = [b.ratio * vn_kv[index[b.from_bus]] / vn_kv[index[b.to_bus]] for b in network.branches]
    current_a = np.maximum(flows.i_from_ka * turns, flows.i_to_ka).to_numpy() * 1000
    vm_pu = net.res_bus.vm_pu.fillna(0.0).to_numpy()[: len(network.buses)]
    return vm_pu, current_a, flows.pl_mw.to_numpy() * 1000


def _unloaded_pu(net: Any, network: Network, rows: list[float]) -> Floats:
    """A start for the solver. From a flat one, a tap with next to no impedance throws it off."""
    ratios = nx.DiGraph()
    ratios.add_nodes_from(net.bus.index)
    joints = [(*ends, 1.0) for ends in zip(net.switch.bus, net.switch.element, strict=True)]
    for branch, row in zip(network.branches, rows, strict=True):
        if row in net.impedance.index:
            joints.append((net.impedance.from_bus[row], net.impedance.to_bus[row], branch.ratio))
    for start, end, ratio in joints:
        ratios.add_weighted_edges_from([(start, end, 1 / ratio), (end, start, ratio)])
    voltages_pu = np.ones(len(net.bus))
    for source in net.ext_grid.itertuples():
        voltages_pu[source.bus] = source.vm_pu
        for parent, child in nx.bfs_edges(ratios, source.bus):
            voltages_pu[child] = voltages_pu[parent] * ratios[parent][child]["weight"]
    return voltages_pu


def _net_with_injections(network: Network) -> Any:
    net, index = pp.create_empty_network(sn_mva=1.0, add_stdtypes=False), network.bus_index
    pp.create_buses(net, len(index), [bus.vn_kv for bus in network.buses])
    drawn_kva = np.zeros(len(index), dtype=complex)
    for load in network.loads:
        drawn_kva[index[load.bus]] += complex(load.p_kw, load.q_kvar)
    for generator in network.generators:
        drawn_kva[index[generator.bus]] -= generator.rating_kw * complex(1, generator.kvar_per_kw)
    pp.create_loads(net, net.bus.index, drawn_kva.real / 1000, drawn_kva.imag / 1000)
    for shunt in network.shunts:
        pp.create_shunt(net, index[shunt.bus], shunt.q_kvar / 1000, shunt.p_kw / 1000)
    for substation in network.substations:
        pp.create_ext_grid(net, index[substation.bus], substation.voltage_pu)
    return net


def _add_branch(net: Any, network: Network, branch: Branch) -> float:
    """The row of the branch in the net's table of impedances, if it gets one."""
    opened = [each for each in network.switches_on.get(branch.name, ()) if each.normally_open]
    ends = []
    for end, name in (("from", branch.from_bus), ("to", branch.to_bus)):
        bus = network.bus_index[name]
        ends.append(pp.create_bus(net, net.bus.vn_kv[bus]) if cuts_end(opened, end) else bus)
    if not (branch.r_ohm or branch.x_ohm):
        pp.create_switch(net, *ends, et="b")
        return math.nan

    # A pi section behind an ideal transformer equals another pi section without one.
    base_ohm = net.bus.vn_kv[ends[1]] ** 2
    series = base_ohm / complex(branch.r_ohm, branch.x_ohm)
    through = series / branch.ratio
    at_from = (series + branch.from_shunt_siemens * base_ohm) / branch.ratio**2 - through
    at_to = series + branch.to_shunt_siemens * base_ohm - through
    shunts = {
        "gf_pu": at_from.real,
        "bf_pu": at_from.imag,
        "gt_pu": at_to.real,
        "bt_pu": at_to.imag,
    }
    return pp.create_impedance(net, *ends, (1 / through).real, (1 / through).imag, 1.0, **shunts)
