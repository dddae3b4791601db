"""Read an observation the way the optimiser needs it."""

from collections import defaultdict
from dataclasses import replace

from controllers.interface.observation import Observation, SwitchReading, TruckReading
from scenarios.model.case import Case
from scenarios.model.devices import Store
from scenarios.model.profiles import Forecast
from scenarios.uncertainty import condition
from solvers.network.situation import CrewState, Situation, StoreState
from solvers.network.travel import DriveTimes
from solvers.network.virtual_switches import load_switch
from solvers.plan import Job


def situation_of(case: Case, observation: Observation, jobs: tuple[Job, ...] = ()) -> Situation:
    switches = switch_readings(observation)
    stores = [
        (store, observation.trucks[store.name])
        for store in case.stores
        if store.name in observation.trucks
    ]
    units = ((unit, observation.units[unit.name]) for unit in case.units)
    crews = ((crew, observation.crews[crew.name]) for crew in case.crews)
    forming = [name for name, each in observation.terminals.items() if each.mode == "forming"]
    forming += [(x.name, x.bus) for x in case.units if observation.units[x.name].mode == "forming"]
    return Situation(
        time_s=observation.time_s,
        damage=observation.damage,
        open_switches=open_switches(observation),
        stores=(
            *(_store_state(store, now) for store, now in stores if not now.broken),
            *(StoreState.of_unit(unit, now.energy_kwh, now.ready_in_s) for unit, now in units),
        ),
        drive_times=DriveTimes(case.roads, observation.road_factors),
        due_s={name: each.due_s for name, each in switches.items() if each.due_s is not None},
        stuck_switches=frozenset(name for name, each in switches.items() if each.stuck),
        broken_sops=observation.broken_sops,
        blocked_docks=tuple(each.docked_at for _, each in stores if each.broken and each.docked_at),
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


def _store_state(store: Store, reading: TruckReading) -> StoreState:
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
