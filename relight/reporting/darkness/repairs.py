"""The repairs for which each part of the grid waits, before a substation can supply it again."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from relight.reporting.history import History
from scenarios.arrays import Bools
from scenarios.graph.search import spread_supply
from scenarios.model.damage import Damage, isolate
from scenarios.model.events import Fault

_Wait = tuple[float, int, tuple[str, ...]]
"""When the last of some repairs ended, how many they are, and their faults in words."""
_Way = tuple[_Wait, int, int]


class Repairs:
    """Knows what each fault takes out, and when it was repaired."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._damage: dict[Fault, Damage] = {}

    def awaited(self, step: int, usable: Bools) -> dict[int, str]:
        """Name, for each bus that needs any, the repairs that reach it soonest, or else fewest.

        Only faults with a repair time count, since no other repair can be expected.
        """
        history, faults = self._history, self._history.faults(step)
        if all(fault.repair_s is None for fault in faults):
            return {}
        on_bus, on_branch = self._faults_on_elements(faults)
        network, (block, blocks) = history.network, history.graph.blocks(usable)
        index, broken = network.bus_index, history.broken_sops(step)
        ways = [
            (*blocks.ends[network.branch_index[name]], found) for name, found in on_branch.items()
        ]
        for sop in (each for each in history.case.sops if each.name not in broken):
            ways += (
                (
                    block[index[one]],
                    block[index[other]],
                    on_bus.get(one, []) + on_bus.get(other, []),
                )
                for one, other in pairwise(sop.terminals)
            )
        leaving: dict[int, list[tuple[int, list[Fault]]]] = {}
        for one, other, found in ways:
            leaving.setdefault(one, []).append((other, found))
            leaving.setdefault(other, []).append((one, found))

        waits: dict[int, _Wait] = {}
        ended_s = {fault: self._ended_s(fault, step) for fault in faults}

        def onward(before: _Wait, ends: list[tuple[int, list[Fault]]]) -> Iterator[_Way]:
            for reached, found in ends:
                if all(fault.repair_s is not None for fault in found):
                    names = dict.fromkeys((*before[2], *(f"{x.kind} {x.element}" for x in found)))
                    last_s = max([before[0], *map(ended_s.__getitem__, found)])
                    yield (last_s, len(names), tuple(names)), 0, reached

        heads = [(block[index[x.bus]], on_bus.get(x.bus, [])) for x in network.substations]
        for wait, _, reached in spread_supply(
            onward((0.0, 0, ()), heads), lambda at: onward(waits[at], leaving.get(at, []))
        ):
            waits[reached] = wait
        words = {at: " and ".join(names) for at, (*_, names) in waits.items() if names}
        waiting = np.flatnonzero(np.isin(block, list(words)))
        return {bus: words[block[bus]] for bus in waiting.tolist()}

    def _faults_on_elements(
        self, faults: list[Fault]
    ) -> tuple[dict[str, list[Fault]], dict[str, list[Fault]]]:
        """Give the faults that take out each lost bus, and each lost branch."""
        case = self._history.case
        on_bus: dict[str, list[Fault]] = {}
        on_branch: dict[str, list[Fault]] = {}
        for fault in faults:
            if fault not in self._damage:
                self._damage[fault] = isolate(case.network, [fault], case.isolation)
            for name in self._damage[fault].buses:
                on_bus.setdefault(name, []).append(fault)
            for name in self._damage[fault].branches:
                on_branch.setdefault(name, []).append(fault)
        return on_bus, on_branch

    def _ended_s(self, fault: Fault, step: int) -> float:
        times_s = (
            each.time_s
            for each in self._history.fault_events
            if (each.kind, each.element_kind, each.element) == ("repair", fault.kind, fault.element)
        )
        return next((x for x in times_s if x > self._history.times_s[step]), math.inf)
