"""The simulators' reports as the observation that a controller is given."""

import math
from copy import deepcopy

from controllers.interface.observation import (
    CrewReading,
    Observation,
    Outcome,
    UnitReading,
)
from scenarios.model.case import Case
from scenarios.model.crews import JobKey
from scenarios.uncertainty import planning_forecast
from simulators.control.dispatcher import Dispatcher
from simulators.grid.simulator import GridReport
from simulators.records import quantities
from simulators.state import CrewState, Frame, TruckState
from simulators.traffic.simulator import TrafficReport
from simulators.traffic.travel_times import TravelTimes


class Instruments:
    """Reads the world for the controller."""

    def __init__(
        self,
        case: Case,
        seed: int,
        time_limit_s: float | None,
        travel: TravelTimes,
        dispatcher: Dispatcher,
    ) -> None:
        self._case, self._travel, self._dispatcher = case, travel, dispatcher
        self._links = [link for link in case.dc_links if link.name not in case.unit_by_name]
        self._truck_at = quantities.truck_positions(case)
        self._units = quantities.units(case, case.units)
        self._forecast = planning_forecast(case, seed)
        self._time_limit_s = time_limit_s
        self._buses, self._branches = quantities.buses(case), quantities.branches(case)
        self._loads, self._generators = quantities.loads(case), quantities.generators(case)
        self._terminals, self._trucks = quantities.terminals(case), quantities.trucks(case)

    def read(
        self,
        frame: Frame,
        grid: GridReport,
        traffic: TrafficReport,
        causes: frozenset[str],
        outcomes: tuple[Outcome, ...],
    ) -> Observation:
        """Make an observation that shares nothing with the world that a controller could spoil."""
        trucks = [frame.trucks[at] for at in self._truck_at]
        return Observation(
            time_s=frame.time_s,
            causes=causes,
            buses=self._buses.readings(frame),
            branches=self._branches.readings(frame),
            loads=self._loads.readings(frame),
            generators=self._generators.readings(frame),
            switches=dict(grid.switches),
            terminals=self._terminals.readings(frame),
            trucks=self._trucks.readings(
                frame,
                position=[truck.position for truck in trucks],
                travel_s=[self._travel_s(truck, frame) for truck in trucks],
            ),
            damage=frame.grid.damage,
            broken_sops=grid.broken_sops,
            road_factors=dict(frame.road_factors),
            forecast=deepcopy(self._forecast.since(frame.time_s)),
            outcomes=outcomes,
            repaired_branches=grid.repaired_branches,
            time_limit_s=self._time_limit_s,
            load_switches=dict(grid.load_switches),
            interruptions=grid.interruptions.by_name(self._case.network.loads),
            units=self._unit_readings(frame, grid),
            crews={
                crew.name: self._crew_reading(now, frame.time_s, grid, traffic)
                for crew, now in zip(self._case.crews, frame.crews, strict=True)
            },
            faults=grid.faults,
        )

    def _travel_s(self, truck: TruckState, frame: Frame) -> dict[str, float]:
        travel_s = {link.name: math.inf for link in self._links}
        if not truck.broken:
            nodes = {link: link.road_node for link in self._links if link.road_node}
            to_s = self._travel.to(nodes.values(), truck.position, frame.time_s, frame.road_factors)
            travel_s |= {link.name: to_s[node] + link.connect_s for link, node in nodes.items()}
        if truck.docked_at is not None:
            travel_s[truck.docked_at] = 0.0
        elif truck.destination is not None and truck.connected_s < math.inf:
            travel_s[truck.destination] = truck.connected_s - frame.time_s
        return travel_s

    def _unit_readings(self, frame: Frame, grid: GridReport) -> dict[str, UnitReading]:
        ready_in_s = {name: max(x - frame.time_s, 0.0) for name, x in grid.ready_s.items()}
        waits_s = [ready_in_s.get(unit.name, unit.start_s) for unit in self._case.units]
        return self._units.readings(frame, ready_in_s=waits_s)

    def _crew_reading(
        self, crew: CrewState, time_s: float, grid: GridReport, traffic: TrafficReport
    ) -> CrewReading:
        repairs_s: dict[JobKey, float | None] = {
            (each.fault.kind, each.fault.element): each.left_s for each in grid.faults
        }
        left_s = None if crew.job is None else repairs_s.get(crew.job)
        if crew.job is not None and crew.job[0] == "switch":
            due_s = grid.switches[crew.job[1]].due_s
            left_s = self._case.network.switch_by_name[crew.job[1]].operating_s
            if due_s is not None and max(due_s, crew.arrival_s) < math.inf:
                left_s = max(due_s - max(crew.arrival_s, time_s), 0.0)
        sites = map(self._case.site_of, repairs_s)
        travel_s = self._dispatcher.travel_s(crew, time_s, traffic, sites)
        return CrewReading(crew.position, crew.job, crew.on_site, left_s, travel_s)
