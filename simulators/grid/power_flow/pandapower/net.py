"""A state of the grid as an ordinary `pandapowerNet`, which plain `pandapower.runpp` solves.

Buses keep the network's order and names, and so do loads and shunts. The table `sgen` holds the
generators and then the terminals, those of units too, and `ext_grid` the live substations and then
the forming terminals. A branch that is open at one end gets a further bus there. One that is lost,
or open at both ends, is left out.
"""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from scenarios.arrays import Floats
from scenarios.model.case import Case
from scenarios.model.damage import Damage, opens_end
from scenarios.model.network import Branch, Network, Origin
from scenarios.model.operating_point import OperatingPoint
from simulators.grid.power_flow.forest import Forest, conducting_graph
from simulators.grid.power_flow.pandapower.elements import (
    BASE_MVA,
    Placed,
    add_branches,
    has_impedance,
    source_model,
    tolerance_mva,
    turns,
)
from simulators.state import GridState

END_COLUMNS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "impedance": ("from", "to")}
"""The tables that hold branches, and what each calls a row's two ends."""

State = GridState | OperatingPoint


def forming_terminals(state: State) -> tuple[int, ...]:
    return tuple(at for at, mode in enumerate(state.terminal_modes) if mode == "forming")


class StateNet:
    """The net of one switching state, whose set-points can be changed at little cost."""

    def __init__(
        self, case: Case, open_switches: frozenset[str], damage: Damage, forming: tuple[int, ...]
    ) -> None:
        self._network = network = case.network
        self._source_model = source_model(network)
        f_hz = self._source_model.f_hz if self._source_model else 50.0
        self.net = pp.create_empty_network(case.name, f_hz, BASE_MVA, add_stdtypes=False)
        self.rows: dict[str, list[tuple[int, bool]]] = {table: [] for table in END_COLUMNS}
        """For each row of a table, its branch's position and whether it runs from `to_bus`."""

        self._substations = [x for x in network.substations if x.bus not in damage.buses]
        self._terminals = [(x.name, x.bus) for x in case.sources if x.kind == "terminal"]
        self._forming = [self._terminals[at] for at in forming]
        roots = [*(x.bus for x in self._substations), *(bus for _, bus in self._forming)]
        self.forest = Forest(network, conducting_graph(network, open_switches, damage), roots)

        placed = self._add_buses(open_switches, damage)
        self._add_branches(placed)
        self._add_devices()
        self._unloaded_pu = self._turns(placed)
        pp.set_user_pf_options(
            self.net,
            # Phase shifts change no magnitude in a radial network.
            calculate_voltage_angles=False,
            tolerance_mva=tolerance_mva(network, placed),
            max_iteration=30,
            numba=False,
        )

    def set_to(self, state: State) -> Any:
        """Give the net the set-points of a state that has this switching state, and return it."""
        network, net = self._network, self.net
        drawn_kw = state.served_kw + state.pickup_kw
        net.load["p_mw"] = drawn_kw / 1000
        kvar = [
            p_kw * load.q_kvar / load.p_kw if load.p_kw else served_kvar
            for load, p_kw, served_kvar in zip(
                network.loads, drawn_kw, state.served_kvar, strict=True
            )
        ]
        net.load["q_mvar"] = np.array(kvar) / 1000
        injects = np.isin(state.terminal_modes, ("pq", "dc_voltage"))
        kvar_per_kw = [each.kvar_per_kw for each in network.generators]
        net.sgen["p_mw"] = np.append(state.generation_kw, state.terminal_kw * injects) / 1000
        net.sgen["q_mvar"] = (
            np.append(state.generation_kw * kvar_per_kw, state.terminal_kvar * injects) / 1000
        )

        held_pu = [state.vm_pu[network.bus_index[bus]] for _, bus in self._forming]
        net.ext_grid["vm_pu"] = [*(each.voltage_pu for each in self._substations), *held_pu]
        if isinstance(state, GridState):  # protection may have tripped a substation's island
            net.ext_grid["in_service"] = state.energized[self.forest.roots]
        source_pu = np.append(net.ext_grid.vm_pu, 1.0)[self.forest.island[self._hung_on]]
        pp.set_user_pf_options(net, init_vm_pu=(source_pu * self._unloaded_pu).tolist())
        return net

    def _add_buses(self, open_switches: frozenset[str], damage: Damage) -> list[Placed]:
        """Add the network's buses and one for each loose end, and say where each branch goes."""
        network, index = self._network, self._network.bus_index
        buses = [(x.name, x.vn_kv, x.name not in damage.buses) for x in network.buses]
        self._hung_on = list(range(len(buses)))
        placed = []
        for position, branch in enumerate(network.branches):
            switches = network.switches_on.get(branch.name, ())
            opened = [each for each in switches if each.name in open_switches]
            ends = [index[branch.from_bus], index[branch.to_bus]]
            loose = [at for at, end in enumerate(("from", "to")) if opens_end(opened, end)]
            if branch.name in damage.branches or len(loose) == 2:
                continue
            for at in loose:
                buses.append((f"{branch.name} (open end)", network.buses[ends[at]].vn_kv, True))
                self._hung_on.append(ends[1 - at])
                ends[at] = len(buses) - 1
            placed.append(Placed(branch, position, *ends))
        names, vn_kv, is_sound = map(list, zip(*buses, strict=True))
        pp.create_buses(self.net, len(buses), vn_kv, name=names, in_service=is_sound)
        return placed

    def _turns(self, placed: list[Placed]) -> Floats:
        """Extend `turns` to the loose ends."""
        ratios = turns(self._network, self.forest)[self._hung_on]
        for branch, _, *ends in placed:
            for bus, power in zip(ends, (1, -1), strict=True):
                if bus >= len(self._network.buses):
                    ratios[bus] *= branch.ratio**power
        return ratios

    def _add_devices(self) -> None:
        network, net, index = self._network, self.net, self._network.bus_index

        def add(create: Any, named: list[tuple[str, str]], *values: object) -> None:
            if named:
                create(net, [index[bus] for _, bus in named], *values, name=[x for x, _ in named])

        generators = [(x.name, x.bus) for x in network.generators]
        add(pp.create_loads, [(x.name, x.bus) for x in network.loads], 0.0)
        add(pp.create_sgens, [*generators, *self._terminals], 0.0)
        for shunt in network.shunts:
            drawn = shunt.q_kvar / 1000, shunt.p_kw / 1000
            pp.create_shunt(net, index[shunt.bus], *drawn, name=shunt.name)
        for substation in self._substations:
            pp.create_ext_grid(net, index[substation.bus], name=substation.name)
        for name, bus in self._forming:
            pp.create_ext_grid(net, index[bus], name=name)

    def _add_branches(self, placed: list[Placed]) -> None:
        self._copy_rows([each for each in placed if self._is_in_source_model(each.branch)])
        others = (each for each in placed if not self._is_in_source_model(each.branch))
        for each, table, _ in add_branches(self.net, self._network, others):
            if table in self.rows:
                self.rows[table].append((each.position, False))

    def _is_in_source_model(self, branch: Branch) -> bool:
        tables = {origin.table for origin in branch.origins}
        is_known = bool(self._source_model and tables) and tables <= END_COLUMNS.keys()
        return is_known and has_impedance(self._network, branch)

    def _copy_rows(self, placed: list[Placed]) -> None:
        """Take over the user's own lines, transformers and impedances, with their taps."""
        model, net = self._source_model, self.net
        for table, sides in END_COLUMNS.items():
            found = [(x, each) for x in placed for each in x.branch.origins if each.table == table]
            if not found:
                continue
            rows = model[table].loc[[origin.index for _, origin in found]].assign(in_service=True)
            columns = [f"{side}_bus" for side in sides]
            flags = [
                _is_reversed(self._network, model, x.branch, *ends)
                for (x, _), ends in zip(found, rows[columns].to_numpy().tolist(), strict=True)
            ]
            ends = np.array([(x.start, x.end) for x, _ in found])
            rows[columns] = np.where(np.array(flags)[:, None], ends[:, ::-1], ends)
            earlier = [net[table].dropna(axis="columns", how="all")] if len(net[table]) else []
            net[table] = pd.concat([*earlier, rows], ignore_index=True)
            self.rows[table] += [(x.position, f) for (x, _), f in zip(found, flags, strict=True)]
        if placed and "trafo_characteristic_table" in model:
            net["trafo_characteristic_table"] = model["trafo_characteristic_table"].copy()


def _is_reversed(network: Network, model: Any, branch: Branch, first: int, last: int) -> bool:
    """Whether a row from bus `first` to bus `last` of the user's model runs from `to_bus`."""
    start, end = (network.buses[network.bus_index[x]] for x in (branch.from_bus, branch.to_bus))
    if start.origin == Origin("bus", first) or end.origin == Origin("bus", last):
        return False
    if start.origin == Origin("bus", last) or end.origin == Origin("bus", first):
        return True
    first_kv = model.bus.vn_kv[first]
    return bool(abs(first_kv - end.vn_kv) < abs(first_kv - start.vn_kv))
