"""Read an observation the way the optimiser needs it."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from controllers.interface.observation import Observation, SwitchReading, TruckReading, UnitReading
from scenarios.model.case import Case
from scenarios.model.devices import Store
from scenarios.model.profiles import Forecast
from scenarios.uncertainty import condition
from solvers.network.situation import CrewState, Situation, StoreState
from solvers.network.travel import DriveTimes
from solvers.network.virtual_switches import load_switch
from solvers.plan import Job

_DRY_KWH = 0.01
_RESERVE_H = 10 / 3600
"""The fuel that a generator keeps so as to go on forming, as time at its rating."""


def situation_of(case: Case, observation: Observation, jobs: tuple[Job, ...] = ()) -> Situation:
    switches = switch_readings(observation)
    crews = ((crew, observation.crews[crew.name]) for crew in case.crews)
    forming = [name for name, each in observation.terminals.items() if each.mode == "forming"]
    forming += [(x.name, x.bus) for x in case.units if observation.units[x.name].mode == "forming"]
    return Situation(
        time_s=observation.time_s,
        damage=observation.damage,
        open_switches=open_switches(observation),
        stores=tuple(_working_stores(case, observation)),
        drive_times=DriveTimes(case.roads, observation.road_factors),
        due_s={name: each.due_s for name, each in switches.items() if each.due_s is not None},
        stuck_switches=frozenset(name for name, each in switches.items() if each.stuck),
        broken_sops=observation.broken_sops,
        blocked_docks=tuple(_blocked_docks(case, observation)),
        repaired_branches=observation.repaired_branches,
        forming=frozenset(forming),
        interruptions=observation.interruptions,
        surges={
            x: now.pickup_kw / now.served_kw
            for x, now in observation.loads.items()
            if now.pickup_kw
        },
        faults=tuple(replace(each.fault, repair_s=each.left_s) for each in observation.faults),
        crews=tuple(CrewState(crew, now.travel_s, now.job, now.left_s) for crew, now in crews),
        jobs=jobs,
    )


def is_dry(store: Store, reading: TruckReading | UnitReading) -> bool:
    """Whether it is a generator that has stopped for lack of fuel. An empty battery still works."""
    return not store.can_charge and reading.energy_kwh <= store.min_kwh + _DRY_KWH


def _working_stores(case: Case, observation: Observation) -> Iterator[StoreState]:
    def to_spend_kwh(store: Store, energy_kwh: float) -> float:
        return max(energy_kwh - _reserve_kwh(case, store, observation.time_s), 0.0)

    for store in (each for each in case.stores if each.name in observation.trucks):
        now = observation.trucks[store.name]
        if not (now.broken or is_dry(store, now)):
            yield _truck_state(store, replace(now, energy_kwh=to_spend_kwh(store, now.energy_kwh)))
    for unit in case.units:
        own = observation.units[unit.name]
        if not is_dry(unit, own):
            yield StoreState.of_unit(unit, to_spend_kwh(unit, own.energy_kwh), own.ready_in_s)


def _reserve_kwh(case: Case, store: Store, time_s: float) -> float:
    """Fuel to keep until the last interval, as following sources stop when the generator does."""
    has_followers = case.network.generators or not all(x.grid_forming for x in case.units)
    is_needed = has_followers and time_s < case.duration_s - case.interval_s
    return _RESERVE_H * store.power_kw if is_needed and not store.can_charge else 0.0


def _blocked_docks(case: Case, observation: Observation) -> Iterator[str]:
    """The links at which a truck is of no use, and cannot make way by driving to another."""
    for truck in case.trucks:
        now = observation.trucks[truck.name]
        if now.docked_at and (now.broken or (is_dry(truck, now) and not other_links_s(now))):
            yield now.docked_at


def other_links_s(reading: TruckReading) -> dict[str, float]:
    """The time to each link that a truck can reach, other than the one at which it is docked."""
    reached = ((link, x) for link, x in reading.travel_s.items() if math.isfinite(x))
    return {link: travel_s for link, travel_s in reached if link != reading.docked_at}


def _truck_state(store: Store, reading: TruckReading) -> StoreState:
    drives = reading.destination is not None and reading.travel_s[reading.destination] > 0
    at_junction = not drives and reading.position.toward is None
    return StoreState(
        store,
        reading.energy_kwh,
        reading.docked_at,
        reading.travel_s,
        reading.destination,
        standing_at=reading.position.node if at_junction else None,
    )


def switch_readings(observation: Observation) -> dict[str, SwitchReading]:
    """The network's switches, and then those of the `whole` loads."""
    of_loads = {load_switch(load): each for load, each in observation.load_switches.items()}
    return observation.switches | of_loads


def open_switches(observation: Observation) -> frozenset[str]:
    return frozenset(x for x, each in switch_readings(observation).items() if not each.closed)


def tripped_switches(observation: Observation) -> frozenset[str]:
    return frozenset(name for name, each in observation.switches.items() if each.tripped)


def measured_levels(case: Case, observation: Observation) -> dict[str, float]:
    """Each profile's present level: what its elements show, over their nameplate."""
    network = case.network
    readings = [
        *((e.profile, observation.loads[e.name].demand_kw, e.p_kw) for e in network.loads),
        *(
            (e.profile, observation.generators[e.name].available_kw, e.rating_kw)
            for e in network.generators
        ),
    ]
    shown_kw: dict[str, float] = defaultdict(float)
    nameplate_kw: dict[str, float] = defaultdict(float)
    for profile, power_kw, rating_kw in readings:
        if profile is not None and rating_kw > 0:
            shown_kw[profile] += power_kw
            nameplate_kw[profile] += rating_kw
    expected = observation.forecast.expected().at(observation.time_s)
    return expected | {name: shown_kw[name] / nameplate_kw[name] for name in shown_kw}


def updated_forecast(case: Case, observation: Observation) -> Forecast:
    """The outlooks, conditioned on what has just been measured."""
    measured = measured_levels(case, observation)
    return condition(observation.forecast, observation.time_s, measured, case.uncertainty)
