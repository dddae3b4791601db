"""The damaged network as the optimiser sees it: blocks, and the decisions that join them."""

from collections import Counter
from collections.abc import Collection
from copy import copy
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.graph.islands import Graph
from scenarios.model.case import Case
from scenarios.model.cold_load import ColdLoad
from scenarios.model.damage import Damage, opens_end, reconnection_order
from scenarios.model.network import Switch
from solvers.network import per_unit
from solvers.network.decisions import STORE, Decisions
from solvers.network.situation import Situation
from solvers.network.virtual_switches import with_virtual_switches

_CONFIRMING_S = 30.0


def step_s(switch: Switch) -> float:
    """How long an operation holds up a stepwise order.

    A manual one is prepared side by side with the others, and only has to be confirmed in its turn.
    """
    return min(switch.operating_s, _CONFIRMING_S) if switch.is_manual else switch.operating_s


@dataclass(frozen=True)
class BlockSwitches:
    """The switches between blocks. All that stand on one branch count as one switch."""

    branch: Ints
    start: Ints
    end: Ints
    closed: Bools
    operated: tuple[tuple[Switch, ...], ...]
    """The case's switches that are open when each is open. A repaired branch that waits to
    reconnect has none: it closes by itself, and for good, once that forms no loop."""
    operation_usd: Floats
    step_s: Floats

    def __len__(self) -> int:
        return len(self.branch)


@dataclass(frozen=True)
class VoltageSources:
    """Devices of one kind that exchange power with a bus, and that can form an island."""

    bus: Ints
    block: Ints
    rating: Floats
    can_form: Bools
    forming_v2: Floats

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True)
class Terminals(VoltageSources):
    """The terminals that can work: voltage sources whose power comes from a DC link."""

    names: tuple[tuple[str, str], ...]
    link: Ints
    loss: Floats


class PlanningGrid:
    """The network in per unit, as blocks: groups of buses that no switch can part (section III-A).

    A configuration is a vector with an entry for each of `decisions`. Indexing it with a group,
    such as `closed`, gives an entry for each of the group's devices.
    """

    def __init__(self, case: Case, situation: Situation) -> None:
        network, faults = with_virtual_switches(
            case.network, situation.damage, situation.open_switches
        )
        self.case, self.network, self.situation = case, network, situation
        self.is_practical = (
            case.has_block_loads
            or case.has_cold_loads
            or case.switching == "stepwise"
            or case.isolation == "switched"
        )
        """Whether any condition of a real grid holds that the paper's world lacks."""
        self.base_kva = per_unit.base_kva(case)
        self.profiles = per_unit.profile_names(network)
        self.buses = per_unit.buses(case, network, self.base_kva)
        self.branches = per_unit.branches(case, network, self.base_kva)
        self.graph = Graph(len(network.buses), self.branches.start, self.branches.end)
        self.loads = per_unit.loads(network, self.base_kva)
        self.generators = per_unit.generators(network, self.base_kva)
        self.stores = per_unit.stores(situation.stores, self.base_kva)

        lost = per_unit.indices(network, situation.damage.buses)
        self.buses.is_substation[lost] = False
        openers = self._openers()
        if faults:
            self._trip_substations_on(per_unit.indices(network, faults))
        switchable = self._divide_into_blocks(openers)
        self.switches = self._switches(switchable, openers)
        self.block_graph = Graph(self.block_count, self.switches.start, self.switches.end)
        self.faulted = self.block[per_unit.indices(network, faults)]
        """The blocks that stand for faults, to which nothing live may be joined."""
        self.load_block = self.block[self.loads.bus]
        self.cold_loads = self._cold_loads()
        self.most_surge = np.zeros(len(network.loads))
        for cold_load, loads in self.cold_loads.items():
            self.most_surge[loads] = cold_load.peak - 1
        switch_of = {network.branches[index].name: at for at, index in enumerate(switchable)}
        repaired = reconnection_order(network, situation.repaired_branches & switch_of.keys())
        self.self_closing = [switch_of[name] for name in repaired]
        """The switches of repaired branches, in the order in which they take their chance."""
        self.start_stub, self.end_stub = self._stubs(openers)
        self.bus_stub = np.zeros(len(network.buses), dtype=complex)
        """What would hang from each bus if all its branches that can be opened were open."""
        np.add.at(self.bus_stub, self.branches.start, self.start_stub)
        np.add.at(self.bus_stub, self.branches.end, self.end_stub)

        self.links = tuple(each for each in case.dc_links if each.name not in situation.broken_sops)
        self.docks = np.array(
            [x.docks - situation.blocked_docks.count(x.name) for x in self.links], dtype=int
        )
        """How many working stores fit at each link."""
        self.terminals = self._terminals()
        self._declare_decisions()

        self.shedding_usd_per_h = case.unserved_usd_per_kwh * self.loads.p * self.base_kva
        """The cost of shedding each load whole, at a profile level of 1."""
        self.loss_usd_per_h = case.costs.energy_per_kwh * self.base_kva
        dearest_usd_per_kwh = case.unserved_usd_per_kwh.max(initial=case.costs.energy_per_kwh)
        self.dearest_usd_per_h = max(float(dearest_usd_per_kwh), 1e-6) * self.base_kva
        """The highest price of 1 pu of power, which sets the scale of objectives and penalties."""

    def _declare_decisions(self) -> None:
        """List the groups of decisions: the ways to feed a block or a DC link."""
        switches, terminals = self.switches, self.terminals
        ways = self.decisions = Decisions(self.block_count, len(self.links))
        self.closed = ways.add_group(switches.start, switches.end)
        """Block to block: whether each switch is closed."""
        self.forming = ways.add_group(ways.links[terminals.link], terminals.block)
        """DC link to block: whether each terminal is the voltage source of an island."""
        self.holding = ways.add_group(STORE, ways.links)
        """Store to DC link: whether nothing but a docked store holds each link up."""
        self.sources: list[tuple[VoltageSources, Ints]] = [(terminals, self.forming)]
        """Each kind of voltage source, with the group that decides which of them form."""

        self.idle = np.zeros(len(ways), dtype=bool)
        """The configuration that operates no switch and forms no island."""
        self.idle[self.closed] = switches.closed
        self.present = self._with_present_sources(switches.closed)
        """The same switching, with the terminals that form an island now."""

    def _with_present_sources(self, closed: Bools) -> Bools:
        decisions = np.zeros(len(self.decisions), dtype=bool)
        decisions[self.closed] = closed
        decisions[self.forming] = [name in self.situation.forming for name in self.terminals.names]
        return decisions

    def by_block(self, by_load: Floats) -> Floats:
        """Add up a quantity of the loads over each block."""
        return np.bincount(self.load_block, by_load, self.block_count).astype(float)

    def at(self, situation: Situation) -> "PlanningGrid":
        """The same blocks and decisions at a later time, for as long as nothing has broken."""
        later = copy(self)
        later.situation, later.stores = situation, per_unit.stores(situation.stores, self.base_kva)
        later.present = later._with_present_sources(self.closed_switches(situation.open_switches))
        return later

    def open_switches(self, closed: Bools) -> frozenset[str]:
        """The names of all switches that are open when the switches stand so."""
        pairs = list(zip(self.switches.operated, closed.tolist(), strict=True))
        shut = {switch.name for switches, is_closed in pairs if is_closed for switch in switches}
        opened = {each.name for switches, is_closed in pairs if not is_closed for each in switches}
        return (self.situation.open_switches - shut) | opened

    def closed_switches(self, open_switches: Collection[str]) -> Bools:
        closed = ~self._has_open_switch(open_switches)[self.switches.branch]
        if by_itself := self.self_closing:
            closed[by_itself] = False
            islands = self.block_graph.islands(closed, np.flatnonzero(self.has_substation))
            for switch in by_itself:
                closed[switch] = islands.join(*self.block_graph.ends[switch])
        return closed

    def _has_open_switch(self, open_switches: Collection[str]) -> Bools:
        network, marked = self.network, np.zeros(len(self.network.branches), dtype=bool)
        opened = (each.branch for each in network.switches if each.name in open_switches)
        marked[[network.branch_index[name] for name in opened]] = True
        return marked

    def damage(self, closed: Bools) -> Damage:
        """What is out of use when the switches stand so."""
        damage, branches = self.situation.damage, self.network.branches
        back = {branches[index].name for index in self.switches.branch[closed]}
        return Damage(damage.buses, damage.branches - back)

    def _openers(self) -> dict[int, tuple[Switch, ...]]:
        """For each sound branch that is or can be open, the switches that make it so."""
        network, situation = self.network, self.situation
        found: dict[int, tuple[Switch, ...]] = {
            network.branch_index[branch]: () for branch in situation.repaired_branches
        }
        for branch, switches in network.switches_on.items():
            opened = tuple(each for each in switches if each.name in situation.open_switches)
            movable = [each for each in switches if each.name not in situation.stuck_switches]
            movable.sort(
                key=lambda each: (each.name not in situation.due_s, each.operating_s, each.end)
            )
            if branch not in situation.damage.branches and (opened or movable):
                found[network.branch_index[branch]] = opened or (movable[0],)
        return dict(sorted(found.items()))

    def _trip_substations_on(self, faults: Ints) -> None:
        """Leave out a substation that is joined to a fault, for which it must have tripped."""
        lost = self.situation.damage.branches
        sound = np.array([branch.name not in lost for branch in self.network.branches], dtype=bool)
        conducts = sound & ~self._has_open_switch(self.situation.open_switches)
        self.buses.is_substation[self.graph.islands(conducts, faults.tolist()).fed()] = False

    def _divide_into_blocks(self, openers: dict[int, tuple[Switch, ...]]) -> Ints:
        """Set the blocks, and return the branches that can be switched between them.

        Feeders do not affect each other across a substation's bus, so that is a block by itself.
        """
        start, end, damage = self.branches.start, self.branches.end, self.situation.damage
        self.always_closed = np.array(
            [
                index not in openers and branch.name not in damage.branches
                for index, branch in enumerate(self.network.branches)
            ],
            dtype=bool,
        )
        is_substation = self.buses.is_substation
        heads = self.always_closed & (is_substation[start] | is_substation[end])
        self.block, blocks = self.graph.blocks(self.always_closed & ~heads)
        self.block_count = blocks.node_count
        self.block_size = np.bincount(self.block)
        self.is_busbar = np.isin(np.arange(self.block_count), self.block[is_substation])
        self.has_substation = self.is_busbar.copy()
        """Whether each block is a substation's bus, or cannot be parted from one."""
        self.has_substation[blocks.start[heads]] = self.has_substation[blocks.end[heads]] = True
        return np.array(
            [
                branch
                for branch, switches in openers.items()
                if blocks.start[branch] != blocks.end[branch]
                and not self.has_substation[[blocks.start[branch], blocks.end[branch]]].all()
                and not any(each.name in self.situation.stuck_switches for each in switches)
            ],
            dtype=np.intp,
        )

    def _switches(self, branch: Ints, openers: dict[int, tuple[Switch, ...]]) -> BlockSwitches:
        switches = tuple(openers[index] for index in branch)
        is_open = [not each or each[0].name in self.situation.open_switches for each in switches]
        # A switch that isolates a fault from both its sides stands here twice, at half the price.
        uses = Counter(switch.name for each in switches for switch in each)
        operations = [sum(1 / uses[switch.name] for switch in each) for each in switches]
        steps_s = [sum(step_s(switch) / uses[switch.name] for switch in each) for each in switches]
        return BlockSwitches(
            branch=branch,
            start=self.block[self.branches.start[branch]],
            end=self.block[self.branches.end[branch]],
            closed=~np.array(is_open, dtype=bool),
            operated=switches,
            operation_usd=np.array(operations, dtype=float) * self.case.costs.switch_operation,
            step_s=np.array(steps_s, dtype=float),
        )

    def _cold_loads(self) -> dict[ColdLoad, Ints]:
        """The loads that have each kind of surge."""
        found: dict[ColdLoad, list[int]] = {}
        for index, load in enumerate(self.network.loads):
            if load.cold_load is not None:
                found.setdefault(load.cold_load, []).append(index)
        return {cold_load: np.array(loads) for cold_load, loads in found.items()}

    def _stubs(
        self, openers: dict[int, tuple[Switch, ...]]
    ) -> tuple[per_unit.Complexes, per_unit.Complexes]:
        """The admittance that each branch leaves at its start and at its end while it is open."""
        lines = self.branches
        hangs = np.zeros((2, len(lines.start)), dtype=bool)
        for branch, switches in openers.items():
            if switches:
                hangs[:, branch] = not opens_end(switches, "from"), not opens_end(switches, "to")
        from_start = lines.start_shunt + lines.end_shunt / (1 + lines.impedance * lines.end_shunt)
        from_end = lines.end_shunt + lines.start_shunt / (1 + lines.impedance * lines.start_shunt)
        return hangs[0] * from_start / lines.ratio2, hangs[1] * from_end

    def _terminals(self) -> Terminals:
        links, lost = [each.name for each in self.links], self.situation.damage.buses
        working = [x for x in self.case.sources if x.link in links and x.bus not in lost]
        bus = per_unit.indices(self.network, (each.bus for each in working))
        link = np.array([links.index(str(each.link)) for each in working], dtype=np.intp)
        return Terminals(
            names=tuple((links[at], each.bus) for at, each in zip(link, working, strict=True)),
            bus=bus,
            block=self.block[bus],
            link=link,
            rating=np.array([each.rating_kva for each in working], float) / self.base_kva,
            loss=np.array([each.loss for each in working], float),
            can_form=np.array([each.can_form for each in self.links], bool)[link],
            forming_v2=np.array([each.forming_voltage_pu**2 for each in self.links], float)[link],
        )
