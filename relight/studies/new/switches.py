"""The switches that a first scenario needs for switched isolation."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from scenarios.model.breakers import End, head_switches
from scenarios.model.damage import opens_end
from scenarios.model.network import Branch, Network, Switch
from scenarios.reading.text.problems import unused_name


class Entry(NamedTuple):
    """An entry of `switches`. Without a branch, it changes the switch of that name."""

    name: str | None
    branch: str | None = None
    at: str | None = None
    trips: bool = False


def bare_ends(network: Network, branch: Branch) -> list[End]:
    """List the ends at which no switch parts a branch from its bus."""
    ends: tuple[End, End] = ("from", "to")
    return [end for end in ends if not opens_end(network.switches_on.get(branch.name, ()), end)]


def with_isolator(network: Network, branch: Branch) -> Network:
    """Add the switch, if one is needed, with which a fault on this branch takes out no bus."""
    if not (ends := bare_ends(network, branch)):
        return network
    name = unused_name(f"switch-{branch.name}", set(network.switch_by_name))
    added = Switch(name, branch.name, end=ends[0] if len(ends) == 1 else "both")
    return replace(network, switches=(*network.switches, added))


def entries(as_read: Network, radial: Network, equipped: Network) -> Iterator[Entry]:
    """Yield the entries that add what `radial` lacks of `equipped`, and mark its breakers."""
    heads = head_switches(equipped) - equipped.normally_open
    merged = [each for each in as_read.branches if each.name not in radial.branch_index]
    for switch in equipped.switches:
        trips = switch.name in heads
        if switch.name in radial.switch_by_name:
            if trips and not switch.trips:
                yield Entry(switch.name, trips=True)
            continue
        branch = equipped.branches[equipped.branch_index[switch.branch]]
        at = {"from": branch.from_bus, "to": branch.to_bus, "both": None}[switch.end]
        yield Entry(switch.name, branch.name, at, trips)
        # Parallel circuits count as one branch, which has a switch only if each of them has.
        for circuit in merged:
            if {circuit.from_bus, circuit.to_bus} == {branch.from_bus, branch.to_bus}:
                yield Entry(None, circuit.name, at, trips)
