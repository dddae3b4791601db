"""The AC circuit and the DC links together: from set-points to a state in which all power balances.

Power counts into the AC grid, and out of a store. Around a DC link,
terminal outputs + terminal losses = store output - store loss.
"""

import math
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats
from simulators.grid.power_flow.interface import CircuitFlows, Injections, NotConverged, Plant
from simulators.grid.power_flow.setpoints import Devices
from simulators.grid.power_flow.supply import LinkState, SupplyState
from simulators.grid.power_flow.switching_state import SwitchingState
from simulators.log import Intervention
from simulators.state import GridState

LINK_TOLERANCE_KW = 1e-6
"""How closely the passes over the islands balance each DC link."""


@dataclass(frozen=True, eq=False)
class GridConditions:
    """What the grid meets, whatever its set-points."""

    demand_kw: Floats
    fixed_kvar: Floats
    """Of the loads that draw no active power, and 0 for the others."""
    available_kw: Floats
    can_discharge: Bools
    can_charge: Bools


@dataclass(frozen=True, eq=False)
class Trial:
    """What a vector of set-points brings about."""

    setpoints: Floats
    injections: Injections
    flows: CircuitFlows
    source_kva: Complexes
    """The output of each of the case's sources, whether it forms or follows."""
    link_kw: Floats
    """What each live link needs from whatever balances it."""

    @property
    def is_solved(self) -> bool:
        return bool(self.flows.is_solved.all())


class PowerFlow:
    """Solves set-points on a plant, for one switching state and one choice of sources."""

    def __init__(
        self,
        plant: Plant,
        devices: Devices,
        switching: SwitchingState,
        supply: SupplyState,
        conditions: GridConditions,
    ) -> None:
        self.devices, self.switching = devices, switching
        self.supply, self.conditions = supply, conditions
        self._circuit = plant.circuit(switching, np.array([x.voltage_pu for x in supply.forming]))
        self._forming = np.array([each.position for each in supply.forming], dtype=np.intp)
        balancing = [at for link in supply.links for at in link.balancing]
        self._balancing = np.array(balancing, dtype=np.intp)

        live = switching.forest.live
        self._fixed_load_kva = -1j * conditions.fixed_kvar * live[devices.loads.bus]
        self._fixed_bus_kva = np.zeros(len(live), dtype=complex)
        np.add.at(self._fixed_bus_kva, devices.loads.bus, self._fixed_load_kva)

    def in_effect(self, setpoints: Floats) -> Floats:
        """Give the set-points that act, with 0 for what is dead, off or decided by a balance."""
        devices, conditions, modes = self.devices, self.conditions, self.supply.modes
        acts = self.switching.forest.live[devices.bus]
        acts[devices.source_kw.at] = [mode == "pq" for mode in modes]
        acts[devices.source_kvar.at] = [mode in ("pq", "dc_voltage") for mode in modes]
        free = [at for link in self.supply.links if link.balancing for at in link.stores]
        discharges = setpoints[devices.stores.at] > 0
        able = np.where(discharges, conditions.can_discharge, conditions.can_charge)
        acts[devices.stores.at] = able & np.isin(np.arange(len(able)), free)
        return np.where(acts, np.minimum(setpoints, devices.most), 0.0)

    def attempt(self, setpoints: Floats, near: Trial | None = None) -> Trial:
        """Balance every island and link, starting from a trial `near` this one, if any."""
        devices, balancing = self.devices, self._balancing
        given_kva = self._fixed_bus_kva.copy()
        np.add.at(given_kva, devices.bus, devices.unit_kva * setpoints)
        load_kva = devices.loads.injection_kva(setpoints) + self._fixed_load_kva
        generator_kva = devices.generators.injection_kva(setpoints)
        source_kva = setpoints[devices.source_kw.at] + 1j * setpoints[devices.source_kvar.at]
        store_kw = setpoints[devices.stores.at]
        self._balance_links(source_kva, store_kw)

        # Each pass settles one more tier, from the outermost islands towards the substations.
        start = near.flows if near else None
        for _ in range(len(self.supply.links) + 1):
            following_kva, bus_kva = source_kva.copy(), given_kva.copy()
            following_kva[self._forming] = 0
            np.add.at(bus_kva, devices.source_kw.bus[balancing], following_kva.real[balancing])
            injections = Injections(load_kva, generator_kva, following_kva, bus_kva)
            start = flows = self._circuit.solve(injections, start)
            source_kva[self._forming] = flows.fed_kva[self.switching.forest.roots]
            link_kw = self._balance_links(source_kva, store_kw)
            change_kw = (source_kva - following_kva).real[balancing]
            if np.abs(change_kw).max(initial=0) < LINK_TOLERANCE_KW:
                break
        return Trial(setpoints, injections, flows, source_kva, link_kw)

    def _balance_links(self, source_kva: Complexes, store_kw: Floats) -> Floats:
        """Set the power of the balancing terminals, and give each link's need."""
        needs_kw = []
        powers_kva = source_kva.tolist()
        for link in self.supply.links:
            loss = link.device.loss
            need_kw = sum(powers_kva[at].real + loss * abs(powers_kva[at]) for at in link.others)
            for at in link.stores:
                need_kw -= store_kw[at] - self.devices.store_loss[at] * abs(store_kw[at])
            for at in link.balancing:
                q_kvar = powers_kva[at].imag
                p_kw = _terminal_output_kw(-need_kw / len(link.balancing), q_kvar, loss)
                source_kva[at] = complex(p_kw, q_kvar)
            needs_kw.append(need_kw)
        return np.array(needs_kw, dtype=float)

    def store_capacity_kw(self, link: LinkState, *, discharging: bool) -> Floats:
        """Give the most that each store of the link can now give to it, or take from it."""
        stores = list(link.stores)
        able = self.conditions.can_discharge if discharging else self.conditions.can_charge
        return (able * self.devices.store_rating_kw * self._link_kw_per_kw(discharging))[stores]

    def _link_kw_per_kw(self, discharging: bool) -> Floats:
        return 1 - self.devices.store_loss if discharging else 1 + self.devices.store_loss

    def _store_kw(self, trial: Trial) -> Floats:
        """Give each store's power. Those that balance a link share the task by their capacity."""
        store_kw = trial.setpoints[self.devices.stores.at].copy()
        for link, need_kw in zip(self.supply.links, trial.link_kw.tolist(), strict=True):
            if not link.balancing:
                stores = list(link.stores)
                capacity_kw = self.store_capacity_kw(link, discharging=need_kw > 0)
                shares = capacity_kw if capacity_kw.any() else np.ones(len(stores))
                given_kw = need_kw * shares / shares.sum()
                store_kw[stores] = given_kw / self._link_kw_per_kw(need_kw > 0)[stores]
        return store_kw

    def state(
        self, trial: Trial, shed_kw: Floats, interventions: tuple[Intervention, ...] = ()
    ) -> GridState:
        """Have the plant confirm a trial, and give its state. Raises `NotConverged`."""
        if not trial.is_solved:
            raise NotConverged("the AC power flow does not converge")
        devices, switching, case = self.devices, self.switching, self.devices.case
        flows = self._circuit.confirm(trial.injections, trial.flows)
        source_kva, store_kw = trial.source_kva.copy(), self._store_kw(trial)
        source_kva[self._forming] = flows.fed_kva[switching.forest.roots]

        names = [*(case.sources[at].name for at in self._forming), None]
        substations = case.source_positions("substation")
        terminals = case.source_positions("terminal")
        return GridState(
            energized=switching.forest.live,
            vm_pu=flows.vm_pu,
            sources=tuple(names[island] for island in switching.forest.island.tolist()),
            shunt_kw=flows.shunt_kw,
            substation_kw=source_kva.real[substations],
            substation_kvar=source_kva.imag[substations],
            closed=switching.closed,
            current_a=flows.current_a,
            branch_loss_kw=flows.loss_kw,
            open_switches=switching.open_switches,
            damage=switching.damage,
            demand_kw=self.conditions.demand_kw,
            served_kw=trial.setpoints[devices.loads.at],
            served_kvar=0.0 - trial.injections.load_kva.imag,  # A bare minus would give -0.0.
            pickup_kw=np.zeros(len(shed_kw)),
            shed_kw=shed_kw,
            available_kw=self.conditions.available_kw,
            generation_kw=trial.setpoints[devices.generators.at],
            generation_kvar=trial.injections.generator_kva.imag,
            terminal_modes=tuple(self.supply.modes[at] for at in terminals),
            terminal_kw=source_kva.real[terminals],
            terminal_kvar=source_kva.imag[terminals],
            terminal_loss_kw=(devices.source_loss * np.abs(source_kva))[terminals],
            truck_kw=store_kw,
            truck_loss_kw=devices.store_loss * np.abs(store_kw),
            interventions=interventions,
        )


def _terminal_output_kw(taken_kw: float, q_kvar: float, loss: float) -> float:
    """Solve p + loss |p + jq| = `taken_kw` for p, where `taken_kw` comes from the DC link."""
    kept = 1 - loss**2
    return (taken_kw - loss * math.sqrt(taken_kw**2 + kept * q_kvar**2)) / kept
