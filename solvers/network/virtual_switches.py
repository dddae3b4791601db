"""Two conditions of real grids, written as ordinary switches so that every search handles them.

A `whole` load is a block of its own behind a switch. A fault that is not yet isolated is a block
that must stay dark, behind each closed switch at the edge of its zone. The buses and branches that
this takes come after the network's own, so cutting an array short gives the real elements.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

from scenarios.model.damage import Damage, opens_end
from scenarios.model.network import Branch, Bus, Load, Network, Switch

_MARK = "\0"
"""Begins every name that is made here. No reader lets it into a name of the user's."""


def load_switch(load: str) -> str:
    """Name the switch of a `whole` load."""
    return _MARK + load


def load_behind(switch: str) -> str | None:
    """Name the load that a switch belongs to, unless it is one of the network's own."""
    return switch.removeprefix(_MARK) if switch.startswith(_MARK) else None


def switches_and_loads(names: Collection[str]) -> tuple[frozenset[str], frozenset[str]]:
    """Sort switches into the network's own, and the loads that the others belong to."""
    own = frozenset(name for name in names if load_behind(name) is None)
    return own, frozenset(name.removeprefix(_MARK) for name in names if name not in own)


def with_load_switches(switches: frozenset[str], loads: Collection[str]) -> frozenset[str]:
    """Reverse `switches_and_loads`."""
    return switches.union(map(load_switch, loads))


def switch_of(load: Load) -> Switch:
    """Make the switch of a `whole` load."""
    return Switch(load_switch(load.name), load_switch(load.name), load.operating_s)


def with_virtual_switches(
    network: Network, damage: Damage, open_switches: Collection[str]
) -> tuple[Network, dict[str, str]]:
    """Extend the network, and give the lost branch that each bus of a fault stands for."""
    whole = [load for load in network.loads if load.shedding == "whole"]
    exposed = list(_exposed_ends(network, damage, open_switches))
    if not whole and not exposed:
        return network, {}
    faults = [f"{_MARK}{_MARK}{number}" for number in range(len(exposed))]
    spurs = {load_switch(load.name): load.bus for load in whole}
    spurs |= {fault: bus for fault, (bus, _) in zip(faults, exposed, strict=True)}
    vn_kv = {bus.name: bus.vn_kv for bus in network.buses}
    guards = (
        replace(switch, branch=fault)
        for fault, (_, switches) in zip(faults, exposed, strict=True)
        for switch in switches
    )
    couplers = (Branch(name, bus, name, 0.0, 0.0, kind="coupler") for name, bus in spurs.items())
    extended = replace(
        network,
        buses=(*network.buses, *(Bus(name, vn_kv[bus]) for name, bus in spurs.items())),
        branches=(*network.branches, *couplers),
        switches=(*network.switches, *map(switch_of, whole), *guards),
        loads=tuple(
            replace(load, bus=load_switch(load.name)) if load.shedding == "whole" else load
            for load in network.loads
        ),
    )
    return extended, {x: own[0].branch for x, (_, own) in zip(faults, exposed, strict=True)}


def _exposed_ends(
    network: Network, damage: Damage, open_switches: Collection[str]
) -> Iterator[tuple[str, list[Switch]]]:
    """Each sound bus that closed switches join to a lost branch, with those switches."""
    for name in sorted(damage.branches & network.switches_on.keys()):
        branch = network.branches[network.branch_index[name]]
        for end, bus in (("from", branch.from_bus), ("to", branch.to_bus)):
            guards = [each for each in network.switches_on[name] if opens_end([each], end)]
            if not guards and {branch.from_bus, branch.to_bus} & damage.buses:
                guards = list(network.switches_on[name])  # the fault lies beyond the other end
            is_parted = any(each.name in open_switches for each in guards)
            if guards and not is_parted and bus not in damage.buses:
                yield bus, guards
