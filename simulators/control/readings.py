"""The simulators' reports as the observation that a controller is given."""

import math
from copy import deepcopy

from controllers.interface.observation import (
    Observation,
    Outcome,
)
from scenarios.model.case import Case
from scenarios.uncertainty import planning_forecast
from simulators.grid.simulator import GridReport
from simulators.records import quantities
from simulators.state import Frame, TruckState
from simulators.traffic.router import RoadRouter


class Instruments:
    """Reads the world for the controller."""

    def __init__(self, case: Case, seed: int, time_limit_s: float | None) -> None:
        self._case, self._router = case, RoadRouter(case.roads)
        self._forecast = planning_forecast(case, seed)
        self._time_limit_s = time_limit_s
        self._buses, self._branches = quantities.buses(case), quantities.branches(case)
        self._loads, self._generators = quantities.loads(case), quantities.generators(case)
        self._terminals, self._trucks = quantities.terminals(case), quantities.trucks(case)

    def read(
        self, frame: Frame, grid: GridReport, causes: frozenset[str], outcomes: tuple[Outcome, ...]
    ) -> Observation:
        """Make an observation that shares nothing with the world that a controller could spoil."""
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
                position=[truck.position for truck in frame.trucks],
                travel_s=[self._travel_s(truck, frame) for truck in frame.trucks],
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
        )

    def _travel_s(self, truck: TruckState, frame: Frame) -> dict[str, float]:
        travel_s = {link.name: math.inf for link in self._case.dc_links}
        if not truck.broken:
            nodes = {link.name: link.road_node for link in self._case.dc_links if link.road_node}
            now_s, factors = frame.time_s, frame.road_factors
            routes = self._router.routes(truck.position, now_s, nodes.values(), factors)
            travel_s |= {
                sop: routes[node].arrival_s - now_s for sop, node in nodes.items() if node in routes
            }
        if truck.docked_at is not None:
            travel_s[truck.docked_at] = 0.0
        return travel_s
