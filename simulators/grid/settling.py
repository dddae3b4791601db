"""The state that the grid settles in, which depends on nothing but its present inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.model.damage import Damage
from simulators.grid.power_flow.balance import GridConditions, PowerFlow, Trial
from simulators.grid.power_flow.interface import NotConverged, Plant
from simulators.grid.power_flow.setpoints import Devices
from simulators.grid.power_flow.supply import SourceOrder, SupplyState, find_supply
from simulators.grid.power_flow.switching_state import SwitchingState, indexed
from simulators.grid.protection.families import Culprit
from simulators.grid.protection.scheme import Protection, ProtectionTrip
from simulators.grid.protection.selectivity import Latch, Selectivity
from simulators.log import Intervention
from simulators.state import GridState


@dataclass(frozen=True)
class Connections:
    """All that decides which buses live, before protection acts."""

    open_switches: frozenset[str]
    damage: Damage
    joined_to_faults: frozenset[str]
    broken_sops: frozenset[str]
    orders: Mapping[int, SourceOrder]
    store_sites: tuple[str | None, ...]
    """The DC link that each store is on, if any."""
    empty_stores: frozenset[int]
    starting_engines: frozenset[str]

    def after(self, latch: Latch) -> "Connections":
        opened = () if latch.switch is None else (latch.switch,)
        orders = {at: order for at, order in self.orders.items() if at != latch.source}
        return replace(self, open_switches=self.open_switches.union(opened), orders=orders)


@dataclass(frozen=True, eq=False)
class GridInputs:
    """All that the state of the grid depends on."""

    connections: Connections
    conditions: GridConditions
    setpoints: Floats
    """As commanded, and without any surge."""
    surge: Floats
    """What each load draws on top of what it is served, as a share of that."""
    stuck_switches: frozenset[str]
    latched: Mapping[Latch, Bools]
    """The trips that stand, with the buses that each darkened."""


@dataclass(frozen=True, eq=False)
class Settlement:
    """A state, and the further trips in it that latch unless the controller removes their cause."""

    state: GridState
    latches: dict[Latch, Bools]
    """Each with the buses that it darkens."""


class Settler:
    """Solves a case's grid on a plant."""

    def __init__(self, plant: Plant, devices: Devices) -> None:
        self._plant, self._devices, self._case = plant, devices, devices.case
        self._grid, self._selectivity = indexed(self._case.network), Selectivity(self._case.network)

    def energise(
        self, connections: Connections, tripped: Sequence[Culprit] = ()
    ) -> tuple[SwitchingState, SupplyState]:
        """Find which islands live, and on which sources."""
        topology = connections.open_switches, connections.damage
        supply = find_supply(
            self._case,
            self._grid.graph(*topology),
            connections.orders,
            connections.store_sites,
            blocked_links=connections.broken_sops | {x for kind, x in tripped if kind == "sop"},
            tripped_buses={name for kind, name in tripped if kind == "bus"},
            faulted_buses=connections.joined_to_faults,
            empty_stores=connections.empty_stores,
            starting_engines=connections.starting_engines,
        )
        return self._grid.switched(*topology, supply.roots(self._case)), supply

    def settle(self, inputs: GridInputs) -> Settlement:
        """Energise what can live and let protection act, again after each trip."""
        devices, connections = self._devices, inputs.connections
        drawn = inputs.setpoints.copy()
        drawn[devices.loads.at] *= 1 + inputs.surge
        reached = np.zeros(len(self._case.network.buses), dtype=bool)
        for darkened in inputs.latched.values():
            reached |= darkened

        trips: list[ProtectionTrip] = []
        latches: dict[Latch, Bools] = {}
        switching, supply = self.energise(connections)
        while True:
            reached |= (was_live := switching.forest.live)
            flow = PowerFlow(self._plant, devices, switching, supply, inputs.conditions)
            protection = Protection(flow, flow.in_effect(drawn))
            outcome = protection.act()
            if isinstance(outcome, Trial):
                causes = [latch.intervention for latch in (*inputs.latched, *latches)]
                causes += [trip.intervention for trip in trips]
                acts = (*dict.fromkeys(causes), *protection.interventions(), *supply.standbys)
                try:
                    state = flow.state(outcome, np.zeros(0), acts)
                    return Settlement(self._split_surge(state, inputs, reached), latches)
                except NotConverged as error:
                    outcome = self._collapses(flow, outcome, str(error))

            new = []
            if self._case.has_block_loads:
                stuck = inputs.stuck_switches
                new = self._selectivity.latches(flow, protection.trial, outcome, stuck)
                outcome = [] if new else outcome[:1]
            trips += outcome
            for latch in new:
                connections = connections.after(latch)
            switching, supply = self.energise(connections, [trip.culprit for trip in trips])
            latches |= dict.fromkeys(new, was_live & ~switching.forest.live)

    def _collapses(self, flow: PowerFlow, trial: Trial, reason: str) -> list[ProtectionTrip]:
        """Trip the islands that have no AC solution, or all if the plant does not say which."""
        sources = [self._case.sources[each.position] for each in flow.supply.forming]
        failed = [sources[island] for island in np.flatnonzero(~trial.flows.is_solved)]
        return [
            ProtectionTrip(
                Culprit("bus", source.bus),
                Intervention("trip", source.name, reason, "", source.element_kind, "no_solution"),
            )
            for source in failed or sources
        ]

    def _split_surge(self, state: GridState, inputs: GridInputs, reached: Bools) -> GridState:
        """Part what the loads draw into served power and surge, and add what protection took."""
        loads, growth = self._devices.loads, 1 + inputs.surge
        asked_kw, drawn_kw = inputs.setpoints[loads.at], state.served_kw
        # Dividing alone would leave a load that gets all it asks for short by a rounding error.
        served_kw = np.where(drawn_kw == asked_kw * growth, asked_kw, drawn_kw / growth)
        return replace(
            state,
            served_kw=served_kw,
            served_kvar=state.served_kvar / growth,
            pickup_kw=drawn_kw - served_kw,
            shed_kw=asked_kw * reached[loads.bus] - served_kw,
        )
