"""An observation as arrays of numbers near 1, in the order of the case's elements."""

from collections.abc import Iterable
from typing import Any, get_args

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from controllers.interface.observation import Observation
from relight.environment.jobs import fault_places, possible_jobs
from scenarios.model.case import Case
from scenarios.model.crews import JobKey
from scenarios.model.devices import TerminalMode, UnitMode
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
        has_repairs = case.crews or any(fault.repair_s is not None for fault in case.faults)
        self._fault_places = fault_places(case) if has_repairs else []
        self._job_sites = {job: case.site_of(job) for job in possible_jobs(case) if case.crews}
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
        links = (*case.sops, *case.docks)
        terminals = [
            (link.rating_kva, seen.terminals[link.name, bus])
            for link in links
            for bus in link.terminals
        ]
        trucks = [(each, seen.trucks[each.name]) for each in case.trucks]
        places = [(now, link.name) for _, now in trucks for link in links]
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
            "truck_soc": (_SHARE, _per((now.energy_kwh, t.capacity_kwh) for t, now in trucks)),
            "truck_p": (_SIGNED, _per((now.p_kw, each.power_kw) for each, now in trucks)),
            "truck_docked": (_SHARE, [now.docked_at == sop for now, sop in places]),
            "truck_heading": (_SHARE, [now.destination == sop for now, sop in places]),
            "truck_travel": (
                _SHARE,
                [now.travel_s.get(sop, np.inf) / case.duration_s for now, sop in places],
            ),
            **self._read_rules(seen),
            **self._read_units(seen),
            **self._read_work(seen),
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

    def _read_units(self, seen: Observation) -> _Readings:
        units = [(each, seen.units[each.name]) for each in self._case.units]
        held = [
            (now.energy_kwh, each.capacity_kwh) if each.capacity_kwh < np.inf else (1.0, 1.0)
            for each, now in units
        ]
        return {
            "unit_mode": (_SHARE, [now.mode == m for _, now in units for m in get_args(UnitMode)]),
            "unit_p": (_SIGNED, _per((now.p_kw, each.power_kw) for each, now in units)),
            "unit_q": (_SIGNED, _per((now.q_kvar, each.rating_kva) for each, now in units)),
            "unit_energy": (_SHARE, _per(held)),
            "unit_starting": (_SHARE, _per((now.ready_in_s, each.start_s) for each, now in units)),
        }

    def _read_work(self, seen: Observation) -> _Readings:
        """Read the faults and the crews. Times count in lengths of the outage."""
        case, places = self._case, self._fault_places
        work_s: dict[JobKey, float] = {
            (each.fault.kind, each.fault.element): np.inf if each.left_s is None else each.left_s
            for each in seen.faults
        }
        crews = [seen.crews[each.name] for each in case.crews]
        drives_s = [
            0.0 if site is None or crew.position is None else crew.travel_s.get(site, np.inf)
            for crew in crews
            for site in self._job_sites.values()
        ]
        manual = [seen.switches[x.name] for x in case.network.switches if x.is_manual and crews]
        return {
            "fault_standing": (_SHARE, [each in work_s for each in places]),
            "fault_work": (_SHARE, [work_s.get(each, 0.0) / case.duration_s for each in places]),
            "crew_job": (_SHARE, [crew.job == job for crew in crews for job in self._job_sites]),
            "crew_on_site": (_SHARE, [crew.on_site for crew in crews]),
            "crew_work": (_SHARE, [(crew.left_s or 0.0) / case.duration_s for crew in crews]),
            "crew_travel": (_SHARE, [each / case.duration_s for each in drives_s]),
            "switch_awaits_crew": (_SHARE, [each.awaits_crew for each in manual]),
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
