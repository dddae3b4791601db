"""A state of the grid as a `pandapowerNet` for the user to solve, change and switch.

It starts from the user's own model where there is one, so their rows keep their indices. Whatever
that lacks is added under its name in the scenario, with every branch and switch.
"""

import copy
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.toolbox import clear_result_tables

from scenarios.arrays import Complexes, Floats
from scenarios.model.case import Case
from scenarios.model.damage import Damage, opens_end
from scenarios.model.devices import TerminalMode
from scenarios.model.network import Branch, Generator, Load, Switch
from scenarios.reading.networks.pandapower.injections import INJECTION_TABLES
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

_SWITCH_TYPES = {"line": "l", "trafo": "t"}
_DRAWS = {"load": 1, "storage": 1, "sgen": -1}
"""The tables whose rows take a constant power, and the sign of what they draw."""
_Row = tuple[str, int]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What sets the AC state at one time. Arrays follow the case's elements."""

    open_switches: frozenset[str]
    loads_off: frozenset[str]
    damage: Damage
    vm_pu: Floats
    """Only those of the sources are used. A source at 0 is stopped."""
    load_kva: Complexes
    """What each load draws while its bus is live."""
    generator_kva: Complexes
    """What each generator gives while its bus is live."""
    terminal_modes: Sequence[TerminalMode]
    terminal_kva: Complexes


def exported_net(case: Case, state: Snapshot) -> Any:
    """Make a new net in this state."""
    return _Export(case, state).net


class _Export:
    def __init__(self, case: Case, state: Snapshot) -> None:
        self._case, self._network, self._state = case, case.network, state
        self._model = source_model(case.network)
        if self._model is None:
            self.net = pp.create_empty_network(case.name, 50.0, BASE_MVA, add_stdtypes=False)
        else:
            self.net = copy.deepcopy(self._model)
            clear_result_tables(self.net)
        self._inner_buses: dict[int, tuple[str, float]] = {}
        """For each bus between a switch and an impedance, the far bus and the ratio to it."""
        self._rebuilt_stars = self._stars_to_rebuild()
        self._bus = self._place_buses()
        self._place_switches(self._place_branches())
        for table in INJECTION_TABLES:
            self.net[table]["in_service"] = False
        self._place_injections()
        self._set_options(self._place_sources())

    def _stars_to_rebuild(self) -> set[int]:
        """Find the three-winding transformers in a state that their one row cannot show."""
        network = self._network
        used = {each.bus for each in network.loads} | {each.bus for each in network.generators}
        used.update(each.bus for each in self._case.sources)
        used.update(bus for x in network.branches if not x.origins for bus in _ends(x).values())
        return {
            origin.index
            for branch in network.branches
            for origin in branch.origins
            if origin.table == "trafo3w"
            and (
                branch.name in self._state.damage.branches
                or not has_impedance(network, branch)
                or not all(each.origins for each in network.switches_on.get(branch.name, ()))
                or (branch.to_bus if origin.winding == "hv" else branch.from_bus) in used
            )
        }

    def _place_buses(self) -> dict[str, int]:
        buses = self._network.buses
        origins = {each.name: each.origin for each in buses if each.origin and self._model}
        index = {name: each.index for name, each in origins.items() if each.table == "bus"}
        kept = {name for name, each in origins.items() if each.index not in self._rebuilt_stars}
        new = [each for each in buses if each.name not in index and each.name not in kept]
        if new:
            names = [each.name for each in new]
            added = pp.create_buses(self.net, len(new), [each.vn_kv for each in new], name=names)
            index |= zip(names, map(int, added), strict=True)
        lost = [index[name] for name in self._state.damage.buses if name in index]
        self.net.bus.loc[lost, "in_service"] = False
        return index

    def _is_kept(self, branch: Branch) -> bool:
        """Say whether the user's own rows stand for a branch."""
        if self._model is None or not branch.origins:
            return False
        first = branch.origins[0]
        if first.table == "trafo3w":
            return first.index not in self._rebuilt_stars
        return first.table == "switch" or has_impedance(self._network, branch)

    def _place_branches(self) -> dict[str, list[_Row]]:
        """Give the rows of each branch, and take those of lost ones out of service."""
        rows: dict[str, list[_Row]] = {}
        idle: list[_Row] = []
        self._added: list[Placed] = []
        for position, branch in enumerate(self._network.branches):
            own = [(each.table, each.index) for each in branch.origins if self._model]
            if self._is_kept(branch):
                rows[branch.name] = own
                self._rate(branch, own)
            else:
                idle += own
                ends = self._bus[branch.from_bus], self._bus[branch.to_bus]
                self._added.append(Placed(branch, position, *ends))
        for each, table, index in add_branches(self.net, self._network, self._added):
            rows[each.branch.name] = [(table, index)]
        idle += (row for name in self._state.damage.branches for row in rows[name])
        for table, index in idle:
            self.net[table].at[index, "closed" if table == "switch" else "in_service"] = False
        return rows

    def _rate(self, branch: Branch, rows: list[_Row]) -> None:
        """Give a line of the user's the rating that the scenario has for it."""
        (table, index), lines = rows[0], self.net.line
        if table == "line" and len(rows) == 1 and math.isfinite(branch.rating_a):
            max_i_ka = branch.rating_a / 1000 / lines.at[index, "df"] / lines.at[index, "parallel"]
            if not math.isclose(max_i_ka, lines.at[index, "max_i_ka"]):
                lines.at[index, "max_i_ka"] = max_i_ka

    def _place_switches(self, rows: dict[str, list[_Row]]) -> None:
        network, state, net = self._network, self._state, self.net
        new: dict[str, list[tuple[int, int, bool, str]]] = defaultdict(list)
        for name, switches in network.switches_on.items():
            branch = network.branches[network.branch_index[name]]
            if rows[name][0][0] == "switch":  # A coupler is itself the switch.
                is_open = any(each.name in state.open_switches for each in switches)
                for _, index in rows[name]:
                    net.switch.at[index, "closed"] = not (is_open or name in state.damage.branches)
                    if not self._is_kept(branch):
                        net.switch.at[index, "name"] = switches[0].name
                continue
            for switch in switches:
                closed = switch.name not in state.open_switches
                for origin in switch.origins if self._model else ():
                    net.switch.at[origin.index, "closed"] = closed
                if switch.origins and self._is_kept(branch):
                    continue
                for end, bus in _ends(branch).items():
                    for table, index in rows[name] if opens_end([switch], end) else ():
                        if table == "impedance":
                            self._switch_impedance(switch, branch, end, index)
                        else:
                            new[table].append((self._bus[bus], index, closed, switch.name))
        for table, found in new.items():
            buses, elements, states, names = map(list, zip(*found, strict=True))
            pp.create_switches(net, buses, elements, _SWITCH_TYPES[table], states, name=names)

    def _switch_impedance(self, switch: Switch, branch: Branch, end: str, index: int) -> None:
        """Put a bus and a switch before an impedance, which can have no switch of its own."""
        net, far = self.net, branch.to_bus if end == "from" else branch.from_bus
        column = f"{end}_bus"
        outer = net.impedance.at[index, column]
        inner = pp.create_bus(net, net.bus.at[outer, "vn_kv"], name=f"{switch.name} ({end} end)")
        net.impedance.at[index, column] = inner
        closed = switch.name not in self._state.open_switches
        pp.create_switch(net, outer, inner, "b", closed, name=switch.name)
        self._inner_buses[int(inner)] = far, branch.ratio ** (1 if end == "from" else -1)

    def _place_injections(self) -> None:
        network, state, net = self._network, self._state, self.net
        self._set_powers(network.loads, state.load_kva, "load")
        self._set_powers(network.generators, -state.generator_kva, "sgen")
        for shunt in network.shunts:
            if self._model and shunt.origin and shunt.origin.table == "shunt":
                net.shunt.at[shunt.origin.index, "in_service"] = True
            else:
                drawn = shunt.q_kvar / 1000, shunt.p_kw / 1000
                pp.create_shunt(net, self._bus[shunt.bus], *drawn, name=shunt.name)

    def _set_powers(
        self, elements: Sequence[Load | Generator], drawn_kva: Complexes, usual_table: str
    ) -> None:
        """Set the user's rows that take a constant power, and add a row for each other element."""
        net = self.net
        rows = {
            at: (each.origin.table, each.origin.index)
            for at, each in enumerate(elements)
            if self._model and each.origin and each.origin.table in _DRAWS
        }
        if new := [at for at in range(len(elements)) if at not in rows]:
            create = pp.create_loads if usual_table == "load" else pp.create_sgens
            buses = [self._bus[elements[at].bus] for at in new]
            added = create(net, buses, 0.0, name=[elements[at].name for at in new])
            rows |= {at: (usual_table, index) for at, index in zip(new, added, strict=True)}
        is_on = np.array(
            [not (isinstance(x, Load) and x.name in self._state.loads_off) for x in elements]
        )
        for table, sign in _DRAWS.items():
            if chosen := [at for at in rows if rows[at][0] == table]:
                indices, mva = [rows[at][1] for at in chosen], sign * drawn_kva[chosen] / 1000
                values = {"p_mw": mva.real, "q_mvar": mva.imag, "scaling": 1.0}
                values |= {name: 0.0 for name in net[table] if name.startswith("const_")}
                for column, value in (values | {"in_service": is_on[chosen]}).items():
                    net[table].loc[indices, column] = value

    def _place_sources(self) -> list[str]:
        """Set the substations, terminals and units, and list the buses whose voltage they hold."""
        state, net, position = self._state, self.net, self._network.bus_index
        roots = []
        for each in self._network.substations:
            if self._model and each.origin:
                table, index = each.origin.table, each.origin.index
            else:
                table = "ext_grid"
                index = pp.create_ext_grid(net, self._bus[each.bus], name=each.name)
            is_live = bool(state.vm_pu[position[each.bus]] > 0)
            net[table].at[index, "vm_pu"] = each.voltage_pu
            net[table].at[index, "in_service"] = is_live
            roots += [each.bus] * is_live
        terminals = (each for each in self._case.sources if each.kind == "terminal")
        settings = zip(terminals, state.terminal_modes, state.terminal_kva, strict=True)
        for source, mode, kva in settings:
            name, bus, follows = source.name, source.bus, mode in ("pq", "dc_voltage")
            mva = follows * kva / 1000
            pp.create_sgen(net, self._bus[bus], mva.real, mva.imag, name=name, in_service=follows)
            if mode == "forming":
                pp.create_ext_grid(net, self._bus[bus], state.vm_pu[position[bus]], name=name)
                roots.append(bus)
        return roots

    def _set_options(self, roots: list[str]) -> None:
        """Store what `runpp` needs for the rows that were added, which it then uses by default."""
        network, state = self._network, self._state
        if self._added:
            pp.set_user_pf_options(
                self.net,
                # Angles start from a DC power flow, which a branch without reactance breaks.
                calculate_voltage_angles=False,
                tolerance_mva=tolerance_mva(network, self._added),
                max_iteration=30,
            )
        if any(each.branch.ratio != 1 for each in self._added):
            graph = conducting_graph(network, state.open_switches, state.damage)
            forest = Forest(network, graph, roots)
            source_pu = np.append(state.vm_pu[forest.roots], 1.0)[forest.island]
            by_name = dict(zip(network.bus_index, source_pu * turns(network, forest), strict=True))
            start_pu = {index: by_name[name] for name, index in self._bus.items()}
            start_pu |= {at: by_name[far] * ratio for at, (far, ratio) in self._inner_buses.items()}
            starts_pu = [float(start_pu.get(index, 1.0)) for index in self.net.bus.index]
            pp.set_user_pf_options(self.net, init_vm_pu=starts_pu)


def _ends(branch: Branch) -> dict[str, str]:
    return {"from": branch.from_bus, "to": branch.to_bus}
