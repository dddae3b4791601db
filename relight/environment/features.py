"""An observation as arrays of numbers near 1, in the order of the case's elements."""

from collections.abc import Iterable
from typing import Any, get_args

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from controllers.interface.observation import Observation
from scenarios.model.case import Case
from scenarios.model.devices import TerminalMode
from scenarios.model.network import Load
from scenarios.reading.rules import can_trip

Arrays = dict[str, NDArray[np.float32]]

_SHARE, _SIGNED, _RATIO = (0.0, 1.0), (-1.0, 1.0), (0.0, 2.0)
_LEVEL = (-10.0, 10.0)
_SURGE = (0.0, 20.0)

_Readings = dict[str, tuple[tuple[float, float], list[Any]]]


class Features:
    """Encodes observations. Elements that the case lacks get no array, as no space may be empty."""

    def __init__(self, case: Case, example: Observation) -> None:
        self._case = case
        self._can_trip = can_trip(case.network.loads, case.isolation)
        self._boxes = {
            name: spaces.Box(low, high, (len(values),), np.float32)
            for name, ((low, high), values) in self._read(example).items()
            if values
        }
        self.space: spaces.Space[Any] = spaces.Dict(dict(self._boxes))

    def encode(self, observation: Observation) -> Arrays:
        read = self._read(observation)
        return {
            name: np.clip(np.array(read[name][1], np.float32), box.low, box.high)
            for name, box in self._boxes.items()
        }

    def _read(self, seen: Observation) -> _Readings:
        case, network = self._case, self._case.network
        buses = [seen.buses[each.name] for each in network.buses]
        branches = [(each, seen.branches[each.name]) for each in network.branches]
        loads = [(each.p_kw, seen.loads[each.name]) for each in network.loads]
        generators = [(each.rating_kw, seen.generators[each.name]) for each in network.generators]
        switches = [seen.switches[each.name] for each in network.switches]
        terminals = [
            (link.rating_kva, seen.terminals[link.name, bus])
            for link in case.dc_links
            for bus in link.terminals
        ]
        stores = [(each, seen.trucks[each.name]) for each in case.stores]
        places = [(now, link.name) for _, now in stores for link in case.dc_links]
        ahead = seen.forecast.expected().at(seen.time_s + case.interval_s)
        modes = get_args(TerminalMode)
        return {
            "time": (_SHARE, [seen.time_s / case.duration_s]),
            "forecast": (_LEVEL, [ahead[name] for name in sorted(ahead)]),
            "bus_vm_pu": (_RATIO, [each.vm_pu for each in buses]),
            "branch_loading": (_RATIO, _per((now.current_a, b.rating_a) for b, now in branches)),
            "branch_lost": (_SHARE, [each.name in seen.damage.branches for each, _ in branches]),
            "load_demand": (_LEVEL, _per((now.demand_kw, kw) for kw, now in loads)),
            "load_served": (_LEVEL, _per((now.served_kw, kw) for kw, now in loads)),
            "generator_available": (_LEVEL, _per((now.available_kw, kw) for kw, now in generators)),
            "generator_output": (_LEVEL, _per((now.output_kw, kw) for kw, now in generators)),
            "switch_closed": (_SHARE, [each.closed for each in switches]),
            "switch_moving": (_SHARE, [each.due_s is not None for each in switches]),
            "sop_broken": (_SHARE, [each.name in seen.broken_sops for each in case.sops]),
            "terminal_mode": (_SHARE, [now.mode == m for _, now in terminals for m in modes]),
            "terminal_p": (_SIGNED, _per((now.p_kw, kva) for kva, now in terminals)),
            "terminal_q": (_SIGNED, _per((now.q_kvar, kva) for kva, now in terminals)),
            "truck_soc": (_SHARE, _per((now.energy_kwh, t.capacity_kwh) for t, now in stores)),
            "truck_p": (_SIGNED, _per((now.p_kw, each.power_kw) for each, now in stores)),
            "truck_docked": (_SHARE, [now.docked_at == sop for now, sop in places]),
            "truck_heading": (_SHARE, [now.destination == sop for now, sop in places]),
            "truck_travel": (
                _SHARE,
                [now.travel_s.get(sop, np.inf) / case.duration_s for now, sop in places],
            ),
            **self._read_rules(seen),
        }

    def _read_rules(self, seen: Observation) -> _Readings:
        """Read what only some rules bring. Without those rules, the arrays are empty."""
        case, network = self._case, self._case.network
        switches = [seen.switches[each.name] for each in network.switches]
        whole = [seen.load_switches[x.name] for x in network.loads if x.shedding == "whole"]
        loads = network.loads if case.has_cold_loads else ()
        queued = [*switches, *whole] if case.switching == "stepwise" else []
        waits_s = [(each.due_s or seen.time_s) - seen.time_s for each in queued]
        return {
            "switch_tripped": (_SHARE, [x.tripped for x in switches] if self._can_trip else []),
            "load_on": (_SHARE, [each.closed for each in whole]),
            "load_moving": (_SHARE, [each.due_s is not None for each in whole]),
            "operation_due": (_LEVEL, [wait_s / case.interval_s for wait_s in waits_s]),
            "load_pickup": (_SURGE, _per((seen.loads[x.name].pickup_kw, x.p_kw) for x in loads)),
            "load_surge": (_SURGE, [_surge(each, seen) for each in loads]),
        }


def _surge(load: Load, seen: Observation) -> float:
    """Give a load's surge as a share of its demand: a dark one's is that of a return now."""
    interruption = seen.interruptions.get(load.name)
    if load.cold_load is None or interruption is None:
        return 0.0
    end_s = seen.time_s if interruption.end_s is None else interruption.end_s
    return float(load.cold_load.surge(end_s - interruption.start_s, seen.time_s - end_s))


def _per(pairs: Iterable[tuple[float, float]]) -> list[float]:
    return [value / base if base else 0.0 for value, base in pairs]
