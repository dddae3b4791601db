"""Switches, faults and repairs: all that decides which branches conduct and which loads are on."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from controllers.interface.commands import CloseSwitch, SwitchLoad
from controllers.interface.observation import Outcome, SwitchReading
from scenarios.model.breakers import fault_trips, joined_to_faults
from scenarios.model.case import Case
from scenarios.model.damage import (
    Damage,
    isolate,
    isolating_switches,
    reconnection_order,
    substation_buses,
)
from scenarios.model.events import Fault
from simulators.grid.operations import Operation, Operations, SwitchCommand, Target
from simulators.grid.power_flow.switching_state import indexed
from simulators.log import LogEntry, News, Obstacle

Hindrance = tuple[Obstacle, str]
"""What stands in the way, and the same in words."""

_STUCK: Hindrance = "stuck", "the switch is stuck"


class Switchgear:
    """Keeps the switches' positions, the operations under way and the damage."""

    def __init__(self, case: Case, live_buses: Callable[[], Collection[str]]) -> None:
        """`live_buses` finds what the sources reach with the switches as they then stand."""
        self._case, self._network, self._grid = case, case.network, indexed(case.network)
        self._live_buses, self._is_switched = live_buses, case.isolation == "switched"
        self._whole_loads = {x.name: x for x in case.network.loads if x.shedding == "whole"}
        self.open = case.network.normally_open
        self.tripped: frozenset[str] = frozenset()
        """The breakers that a fault or a limit has opened, and that nobody has closed since."""
        self.stuck: frozenset[str] = frozenset()
        self.loads_off: frozenset[str] = frozenset()
        self.damage = Damage()
        """What faults have taken out, and repaired branches that cannot yet be reconnected."""
        self.joined_to_faults: frozenset[str] = frozenset()
        """Under switched isolation, the buses that must stay dead until more is opened."""
        self._faults: list[Fault] = []
        self._waiting: set[str] = set()
        self.operations = Operations(case)
        self._known_stuck: set[str] = set()

    @property
    def next_s(self) -> float:
        return min(self.operations.due_s.values(), default=float("inf"))

    @property
    def repaired_branches(self) -> frozenset[str]:
        return frozenset(self._waiting)

    def readings(self) -> dict[str, SwitchReading]:
        due_s, stuck, tripped = self._due_s("switch"), self._known_stuck, self.tripped
        waiting = {x.target.name for x in self.operations.for_crews if x.due_s == math.inf}
        return {
            name: SwitchReading(
                name not in self.open,
                due_s.get(name),
                name in stuck,
                name in tripped,
                name in waiting,
            )
            for name in self._network.switch_by_name
        }

    def load_readings(self) -> dict[str, SwitchReading]:
        due_s = self._due_s("load")
        return {x: SwitchReading(x not in self.loads_off, due_s.get(x)) for x in self._whole_loads}

    def _due_s(self, kind: str) -> dict[str, float]:
        return {x.name: due_s for x, due_s in self.operations.due_s.items() if x.kind == kind}

    def order(self, command: SwitchCommand, time_s: float) -> bool:
        """Start, move or cancel an operation, and say whether that changed anything."""
        if isinstance(command, SwitchLoad):
            target, closes = Target("load", str(command.load)), bool(command.on)
            is_open = target.name in self.loads_off
            operating_s, is_manual = self._whole_loads[target.name].operating_s, False
        else:
            switch = self._network.switch_by_name[str(command.switch)]
            target, closes = Target("switch", switch.name), isinstance(command, CloseSwitch)
            is_open, operating_s = switch.name in self.open, switch.operating_s
            is_manual = switch.is_manual
        if closes != is_open:
            return self.operations.cancel(target)
        operation = Operation(command, target, closes, is_manual, operating_s, time_s)
        return self.operations.order(operation)

    def operate(self, time_s: float, news: News) -> None:
        """Carry out what is due."""
        due = self.operations.take_due(time_s)
        for operation in due:
            (kind, name), closes = operation.target, operation.closes
            verb = "close" if closes else "open"
            entry = LogEntry(time_s, "switch", name, "", kind, verb, by=operation.by)
            if kind == "load":
                self.loads_off ^= {name}
                detail = "switched on" if closes else "switched off"
            elif hindrance := self._hindrance(name, closes):
                news.outcomes.append(Outcome(operation.command, False, hindrance[1]))
                news.log(_refused(entry, hindrance), cause="switch")
                continue
            else:
                self._move(name)
                detail = "closed" if closes else "opened"
            news.switch_operations += 1
            news.log(replace(entry, detail=detail), cause="switch")
        if due and self.joined_to_faults:
            self.clear_faults((), time_s, news)
        self._reconnect(time_s, news)

    def _move(self, switch: str) -> None:
        self.open ^= {switch}
        self.tripped -= {switch}
        self._trace_faults()

    def _hindrance(self, switch: str, closing: bool) -> Hindrance | None:
        if switch in self.stuck:
            self._known_stuck.add(switch)
            return _STUCK
        if not closing:
            return None
        branch = self._network.switch_by_name[switch].branch
        if self._would_feed_fault(switch, branch):
            return "fault", "it would feed a fault"
        others = {each.name for each in self._network.switches_on[branch]} - {switch}
        return None if others & self.open else self._conflict(branch)

    def _would_feed_fault(self, switch: str, branch: str) -> bool:
        if not self._is_switched:
            return branch in self.damage.branches
        joined = joined_to_faults(self._network, self._faults, self.open - {switch})
        return joined != self.joined_to_faults and not joined.isdisjoint(self._live_buses())

    def _conflict(self, name: str) -> Hindrance | None:
        """Find what forbids an idle branch to conduct, if anything does."""
        network = self._network
        # A zone that is repaired within closed switches conducts again at once.
        idle = Damage() if self._is_switched else self.damage
        island, index = self._grid.graph(self.open, idle).island, network.bus_index
        sides = set(island[self._grid.ends[network.branch_index[name]]].tolist())
        if len(sides) == 1:
            return "loop", "it would form a loop"
        substations = [x.name for x in network.substations if island[index[x.bus]] in sides]
        if len(substations) > 1:
            return "substations", f"it would join the substations {' and '.join(substations)}"
        return None

    def trip(self, entry: LogEntry, news: News) -> None:
        """Open the breaker that an event names, unless it is open."""
        if entry.element not in self.open:
            self.tripped |= {entry.element}
            self._open_by_itself(entry, news)

    def fail_to_trip(self, switches: Iterable[str], time_s: float, news: News) -> None:
        """Make known that breakers are stuck."""
        for name in switches:
            if name not in self._known_stuck:
                self._known_stuck.add(name)
                news.log(_refused(opening(time_s, name), _STUCK))

    def _open_by_itself(self, entry: LogEntry, news: News) -> None:
        self.open |= {entry.element}
        self.operations.cancel(Target("switch", entry.element))
        news.log(entry)

    def add_fault(self, fault: Fault, time_s: float, news: News) -> None:
        """Take in a fault. Under switched isolation, `clear_faults` must follow."""
        self._faults.append(fault)
        self._assess_damage()
        entry = LogEntry(time_s, "fault", fault.element, f"{fault.kind} lost", fault.kind)
        news.log(entry, cause="fault")
        if not self._is_switched:
            for name in sorted(isolating_switches(self._network, self.damage) - self.open):
                self._open_by_itself(opening(time_s, name), news)

    def clear_faults(self, forming_buses: Iterable[int], time_s: float, news: News) -> set[int]:
        """Trip the breakers between the faults and the substations or these other sources.

        Give the buses of the sources that no breaker parts from a fault.
        """
        if not self._is_switched:
            return set()
        sources = [*substation_buses(self._network, self.damage), *forming_buses]
        trips = list(fault_trips(self._network, self._faults, self.open, sources, self.stuck))
        for _, trip in trips:
            self.fail_to_trip(trip.stuck, time_s, news)
            if trip.switch is not None:
                self.trip(opening(time_s, trip.switch, "tripped by a fault"), news)
        self._trace_faults()
        return {bus for bus, trip in trips if trip.switch is None}

    def _trace_faults(self) -> None:
        if self._is_switched:
            self.joined_to_faults = joined_to_faults(self._network, self._faults, self.open)

    def repair(self, fault: Fault, time_s: float, news: News, crew: str = "") -> None:
        """Lift a fault. Switches stay as they are, and a branch with none returns once safe."""
        self._faults = [each for each in self._faults if each != fault]
        if not self._is_switched:
            self._waiting = set(self.damage.branches - self._network.switches_on.keys())
        self._assess_damage()
        entry = LogEntry(time_s, "repair", fault.element, f"{fault.kind} repaired", fault.kind)
        news.log(replace(entry, by=crew), cause="repair")

    def _reconnect(self, time_s: float, news: News) -> None:
        for name in reconnection_order(self._network, self._waiting):
            if not self._conflict(name):
                self._waiting.remove(name)
                self.damage = Damage(self.damage.buses, self.damage.branches - {name})
                entry = LogEntry(time_s, "repair", name, "branch reconnected", "branch")
                news.log(replace(entry, action="reconnect"), cause="repair")

    def _assess_damage(self) -> None:
        lost = isolate(self._network, self._faults, self._case.isolation)
        self._waiting -= lost.branches
        self.damage = Damage(lost.buses, lost.branches | self._waiting)


def opening(time_s: float, switch: str, detail: str = "opened") -> LogEntry:
    """Make the event of a switch that opens without an order."""
    return LogEntry(time_s, "isolation", switch, detail, "switch", "open", by="protection")


def _refused(entry: LogEntry, hindrance: Hindrance) -> LogEntry:
    obstacle, reason = hindrance
    detail = f"{entry.action}: {reason}"
    return replace(entry, kind="refusal", detail=detail, obstacle=obstacle, reason=reason)
