"""Turn solved snapshots into an operating point in engineering units."""

import numpy as np

from scenarios.arrays import Complexes, Floats
from scenarios.model.devices import TerminalMode
from scenarios.model.operating_point import OperatingPoint
from solvers.dispatch.tightening import true_i2
from solvers.formulation.power_flow import BranchFlows, end_currents
from solvers.formulation.snapshot import Snapshot
from solvers.formulation.sops import terminal_loss
from solvers.formulation.stores import StorePowers
from solvers.formulation.topology import Topology
from solvers.network.configurations import spread
from solvers.network.grid import PlanningGrid
from solvers.network.per_unit import Injectors
from solvers.network.sweep import SweptFlow
from solvers.network.virtual_switches import switches_and_loads
from solvers.problem.fleet import Legs
from solvers.problem.horizon import Horizon


class PointBuilder:
    """Gathers one interval and outlook from the subnets that it was solved in."""

    def __init__(
        self, grid: PlanningGrid, horizon: Horizon, outlook: int, interval: int, topology: Topology
    ) -> None:
        self._grid, self._horizon, self._topology = grid, horizon, topology
        self._outlook, self._interval = outlook, interval
        self.levels = horizon.levels[outlook, interval]
        self.lasts_h = float(horizon.hours[interval]) * (outlook < horizon.forecast_outlooks)
        """A peak is brief, so it takes no energy."""
        surge = topology.family.surge
        self.surge = np.zeros(len(grid.loads.p)) if surge is None else surge
        self._served, self._output = (
            self._uncurtailed(each) for each in (grid.loads, grid.generators)
        )
        self._v = grid.buses.is_substation * grid.buses.max_v2
        self._conducts = np.zeros(len(grid.branches.start), dtype=bool)
        self._i2, self._loss, self._gap, self._slack = np.zeros((4, len(self._conducts)))
        self._terminal_power = np.zeros((3, len(grid.case.terminals)))
        self._terminal_slot = np.array(
            [grid.case.terminals.index(name) for name in grid.terminals.names], dtype=np.intp
        )
        self._store_power = np.zeros((2, len(grid.case.stores)))
        self._sites: list[str | None] = [None] * len(grid.case.stores)

    def take(self, snapshot: Snapshot, values: Floats) -> None:
        for kept, part in ((self._served, snapshot.loads), (self._output, snapshot.generators)):
            kept[part.index] -= np.clip(part.curtailment.value(values), 0, kept[part.index])
        self._v[snapshot.subnet.buses] = snapshot.v.value(values)[snapshot.subnet.buses]
        terminals = snapshot.terminals
        powers = terminals.p, terminals.q, terminal_loss(self._grid, terminals)
        slots = self._terminal_slot[terminals.index]
        self._terminal_power[:, slots] = [each.value(values) for each in powers]
        self._take_flows(snapshot.flows, values)

    def take_sweep(self, swept: SweptFlow, column: int) -> None:
        """Take a feeder on which nothing is curtailed."""
        branch = swept.feeder.branch
        self._v[swept.feeder.trees.node] = swept.v2[:, column]
        self._conducts[branch] = True
        self._i2[branch], self._loss[branch] = swept.i2[:, column], swept.branch_loss[:, column]

    def take_trimmed(self, swept: SweptFlow) -> None:
        """Take a tree that was swept at the levels which it is left with."""
        self.take_sweep(swept, 0)
        loads, generators = swept.feeder.loads, swept.feeder.generators
        self._served[loads] = swept.levels[: len(loads), 0] / (1 + self.surge[loads])
        self._output[generators] = swept.levels[len(loads) : len(loads) + len(generators), 0]

    def take_devices(self, terminals: Complexes, power: Floats, loss: Floats, stays: Legs) -> None:
        """Take every terminal's power, and that of each store on its stay."""
        lost = self._grid.terminals.loss * np.abs(terminals)
        self._terminal_power[:, self._terminal_slot] = terminals.real, terminals.imag, lost
        self._take_stays(stays, power, loss)

    def take_stores(self, route: Legs, powers: StorePowers, values: Floats) -> None:
        docked = route[route.docked]
        now = docked.departs == self._interval
        self._take_stays(
            docked[now], powers.power.value(values)[now], powers.loss.value(values)[now]
        )

    def _take_stays(self, stays: Legs, power: Floats, loss: Floats) -> None:
        grid = self._grid
        for leg, (store, link) in enumerate(zip(stays.store, stays.target, strict=True)):
            slot = grid.case.stores.index(grid.situation.stores[store].store)
            self._store_power[:, slot], self._sites[slot] = (
                (power[leg], loss[leg]),
                grid.links[link].name,
            )

    def point(self) -> OperatingPoint:
        grid, base, edges_s = self._grid, self._grid.base_kva, self._horizon.edges_s
        stub_i2, stub_loss = self._stubs()
        closed, network = self._topology.family.lower[grid.closed], grid.case.network
        open_switches, loads_off = switches_and_loads(grid.open_switches(closed))
        buses, branches = slice(len(network.buses)), slice(len(network.branches))
        return OperatingPoint(
            start_s=float(edges_s[self._interval]),
            duration_s=float(edges_s[self._interval + 1] - edges_s[self._interval]),
            outlook=self._horizon.outlooks[self._outlook],
            open_switches=open_switches,
            damage=grid.damage(closed, float(edges_s[self._interval])),
            demand_kw=base * grid.loads.p * self.levels[grid.loads.profile],
            served_kw=base * grid.loads.p * self._served,
            served_kvar=base * grid.loads.q * self._served,
            available_kw=base * grid.generators.p * self.levels[grid.generators.profile],
            generation_kw=base * grid.generators.p * self._output,
            terminal_modes=self._modes(),
            terminal_kw=base * self._terminal_power[0],
            terminal_kvar=base * self._terminal_power[1],
            terminal_loss_kw=base * self._terminal_power[2],
            truck_sites=tuple(self._sites),
            truck_kw=base * self._store_power[0],
            truck_loss_kw=base * self._store_power[1],
            vm_pu=np.sqrt(self._v[buses]),
            current_a=(grid.branches.base_a * np.sqrt(np.maximum(self._i2 + stub_i2, 0)))[branches],
            branch_loss_kw=base * (self._loss + stub_loss)[branches],
            cone_gap=self._gap[branches],
            cone_slack_kw=base * self._slack[branches],
            pickup_kw=base * grid.loads.p * self._served * self.surge,
            loads_off=loads_off,
        )

    def _uncurtailed(self, units: Injectors) -> Floats:
        live = self._topology.may_live[self._grid.block[units.bus]]
        return np.asarray(self.levels[units.profile] * live)

    def _take_flows(self, flows: BranchFlows, values: Floats) -> None:
        lines, branch = self._grid.branches, flows.branch
        z, relaxed = lines.impedance[branch], flows.l.value(values)
        # Without impedance the variable l enters no equation, so only the true current counts.
        unused = np.where(z == 0, relaxed - true_i2(flows, values), 0.0)
        slack = relaxed - unused - true_i2(flows, values)
        ends = [each.value(values) for each in end_currents(self._grid, flows)]
        in_shunts = (
            lines.start_shunt[branch].real * flows.start_v
            + lines.end_shunt[branch].real * flows.end_v
        )
        self._conducts[branch] = True
        self._i2[branch] = np.maximum(*ends) - unused
        self._loss[branch] = z.real * relaxed + in_shunts.value(values)
        # A cable may carry a charging current at its end and none in its middle.
        self._gap[branch] = slack / np.maximum(np.maximum(relaxed, self._i2[branch]), 1e-12)
        self._slack[branch] = z.real * slack

    def _stubs(self) -> tuple[Floats, Floats]:
        """The squared current and the loss of open branches that are charged from one end."""
        grid, lines = self._grid, self._grid.branches
        admittance = (grid.start_stub + grid.end_stub) * ~self._conducts
        v = np.where(grid.start_stub != 0, self._v[lines.start], self._v[lines.end])
        return np.abs(admittance) ** 2 * v, admittance.real * v

    def _modes(self) -> tuple[TerminalMode, ...]:
        """Each terminal's mode. The one through which supply reaches a DC link balances it."""
        grid, family = self._grid, self._topology.family
        if not grid.case.terminals:
            return ()
        forest = spread(grid, family)
        modes: list[TerminalMode] = ["off"] * len(grid.case.terminals)
        for slot, decision in zip(self._terminal_slot, grid.forming, strict=True):
            link = grid.decisions.start[decision] - grid.block_count
            if grid.needs_store[link] and not family.lower[grid.holding[link]]:
                continue
            if family.lower[decision]:
                modes[slot] = "forming"
            elif decision in forest.link_feed:
                modes[slot] = "dc_voltage"
            elif forest.live[grid.decisions.end[decision]]:
                modes[slot] = "pq"
        return tuple(modes)
