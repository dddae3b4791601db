"""Which switching orders would change something, and would not be refused when they fall due."""

from functools import cached_property

from controllers.interface.commands import CloseSwitch, Command, OpenSwitch, SwitchLoad
from controllers.interface.observation import Observation, SwitchReading
from scenarios.graph.islands import Islands
from scenarios.model.breakers import joined_to_faults
from scenarios.model.case import Case
from scenarios.model.damage import (
    Damage,
    bus_graph,
    bus_islands,
    bus_names,
    conducting,
    substation_buses,
)
from scenarios.model.network import Switch


def useful_switching(case: Case, observation: Observation) -> set[Command]:
    """List the orders that change a switch's course, and that the world would carry out."""
    readings, turn_s = observation.switches, _next_turn_s(case, observation)
    useful: set[Command] = {
        SwitchLoad(name, not _ends_closed(each)) for name, each in observation.load_switches.items()
    }
    ends_open = {name: each.due_s or 0 for name, each in readings.items() if not _ends_closed(each)}
    states: dict[float, _State] = {}
    has_hands = not case.crews or any(crew.can_do("switch") for crew in case.crews)
    for switch in case.network.switches:
        if readings[switch.name].stuck or (switch.is_manual and not has_hands):
            continue
        if switch.name not in ends_open:
            useful.add(OpenSwitch(switch.name))
            continue
        due_s = (observation.time_s if switch.is_manual else turn_s) + switch.operating_s
        if due_s not in states:
            # Count every closing that is under way, but only the openings that are done in time.
            open_then = frozenset(name for name, at_s in ends_open.items() if at_s <= due_s)
            states[due_s] = _State(case, observation, open_then)
        if readings[switch.name].closed or states[due_s].can_close(switch):
            useful.add(CloseSwitch(switch.name))
    return useful


def _ends_closed(reading: SwitchReading) -> bool:
    return reading.closed != (reading.due_s is not None)


def _next_turn_s(case: Case, observation: Observation) -> float:
    """Find when the control room could take up a new order."""
    if case.switching != "stepwise":
        return observation.time_s
    queue = [observation.switches[x.name] for x in case.network.switches if not x.is_manual]
    queue += observation.load_switches.values()
    return max([observation.time_s, *(each.due_s for each in queue if each.due_s is not None)])


class _State:
    """The network as a closing will find it."""

    def __init__(self, case: Case, observation: Observation, opened: frozenset[str]) -> None:
        self._network, self._seen, self._open = case.network, observation, opened
        self._is_switched, self._units = case.isolation == "switched", case.units
        self._faults = [each.fault for each in observation.faults]

    def can_close(self, switch: Switch) -> bool:
        network = self._network
        branch = network.branches[network.branch_index[switch.branch]]
        if self._feeds_a_fault(switch, (branch.from_bus, branch.to_bus)):
            return False
        others = {each.name for each in network.switches_on[switch.branch]} - {switch.name}
        ends = network.bus_index[branch.from_bus], network.bus_index[branch.to_bus]
        return bool(others & self._open) or not self._islands.would_loop(*ends)

    def _feeds_a_fault(self, switch: Switch, ends: tuple[str, str]) -> bool:
        is_lost = switch.branch in self._seen.damage.branches
        if not self._is_switched:
            return is_lost
        if not is_lost and self._joined.isdisjoint(ends):
            return False
        joined = joined_to_faults(self._network, self._faults, self._open - {switch.name})
        return joined != self._joined and not joined.isdisjoint(self._live)

    @cached_property
    def _islands(self) -> Islands:
        """Under switched isolation, the world's check for loops counts lost zones as conducting."""
        idle = Damage() if self._is_switched else self._seen.damage
        return bus_islands(self._network, self._open, idle)

    @cached_property
    def _joined(self) -> frozenset[str]:
        return joined_to_faults(self._network, self._faults, self._open)

    @cached_property
    def _live(self) -> frozenset[str]:
        network, seen = self._network, self._seen
        forming = [bus for (_, bus), each in seen.terminals.items() if each.mode == "forming"]
        forming += (unit.bus for unit in self._units if seen.units[unit.name].mode == "forming")
        sources = [
            *substation_buses(network, seen.damage),
            *(network.bus_index[x] for x in forming),
        ]
        islands = bus_graph(network).islands(conducting(network, self._open, seen.damage), sources)
        return bus_names(network, islands.fed()) - self._joined
