"""The damaged network as blocks and the switches between them, now and as repairs end."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.graph.islands import Graph
from scenarios.model.case import Case
from scenarios.model.crews import JobKey
from scenarios.model.damage import Damage, opens_end, reconnection_order
from scenarios.model.network import Switch
from solvers.network import per_unit
from solvers.network.repairs import Repairs, done_s
from solvers.network.situation import Situation
from solvers.network.virtual_switches import with_virtual_switches

_SAME_TIME_S = 1e-6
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


class BlockNetwork:
    """Groups of buses that no switch can part (section III-A).

    A lost branch whose repair is planned counts as a switch that cannot close before then.
    """

    def __init__(self, case: Case, situation: Situation) -> None:
        network, faults = with_virtual_switches(
            case.network, situation.damage, situation.open_switches
        )
        self.case, self.network, self.situation = case, network, situation
        self.base_kva = per_unit.base_kva(case)
        self.buses = per_unit.buses(case, network, self.base_kva)
        self.branches = per_unit.branches(case, network, self.base_kva)
        self.graph = Graph(len(network.buses), self.branches.start, self.branches.end)
        self.buses.is_substation[per_unit.indices(network, situation.damage.buses)] = False
        if faults:
            self._trip_substations_on(per_unit.indices(network, faults))

        self._repairs, openers = Repairs(case, situation), self._openers()
        self.start_stub, self.end_stub = self._stubs(openers)
        self.bus_stub = np.zeros(len(network.buses), dtype=complex)
        """What would hang from each bus if all its branches that can be opened were open."""
        np.add.at(self.bus_stub, self.branches.start, self.start_stub)
        np.add.at(self.bus_stub, self.branches.end, self.end_stub)

        returning, inside_zones = self._returning(openers, faults)
        openers = dict(sorted((openers | returning).items()))
        switchable = self._divide_into_blocks(openers, inside_zones)
        names = [network.branches[index].name for index in switchable]
        self.is_lost = np.array([name in situation.damage.branches for name in names], dtype=bool)
        """Whether each switch stands for a branch that is out of use now."""
        self.switches = self._switches(switchable, openers)
        self.block_graph = Graph(self.block_count, self.switches.start, self.switches.end)
        self.faulted = self.block[per_unit.indices(network, faults)]
        """The blocks that stand for faults, to which nothing live may be joined."""

        self.awaited: list[frozenset[JobKey]] = [
            self._repairs.of_branch[faults.get(name, name)] for name in names
        ]
        """The repairs after which each lost branch can close, and each fault's block is gone."""
        self.time_repairs()
        unswitched = {names[at]: at for at, own in enumerate(self.switches.operated) if not own}
        by_nearness = (unswitched[name] for name in reconnection_order(case.network, unswitched))
        self.self_closing = sorted(by_nearness, key=lambda switch: self.available_s[switch])
        """The switches of repaired branches, in the order in which they take their chance."""

    def time_repairs(self) -> None:
        """Set when each switch can first close, and when it is gone, by the situation's jobs."""
        ends_s = np.array([done_s(needed, self.situation) for needed in self.awaited], dtype=float)
        waits = self.is_lost & np.array([bool(each) for each in self.awaited], dtype=bool)
        self.available_s: Floats = np.where(waits, ends_s, -np.inf)
        self._gone_s = np.where(self.is_lost, np.inf, ends_s)

    @property
    def needless_usd(self) -> float:
        """The most that a search counts for operations which need not take place.

        A switch that still joins a fault as its repair ends seems to open, and to close again.
        """
        guards = np.flatnonzero(np.isfinite(self._gone_s)).tolist()
        names = {switch.name for at in guards for switch in self.switches.operated[at]}
        return 2 * len(names) * self.case.costs.switch_operation

    def open_switches(self, closed: Bools) -> frozenset[str]:
        """The names of all switches that are open when the switches stand so."""

        def named(chosen: Bools) -> set[str]:
            own = (self.switches.operated[at] for at in np.flatnonzero(chosen).tolist())
            return {switch.name for switches in own for switch in switches}

        opened = (self.situation.open_switches - named(closed)) | named(~closed & ~self.is_lost)
        return opened - named(closed & self.is_lost)

    def closed_switches(self, open_switches: Collection[str], time_s: float | None = None) -> Bools:
        """Which switches conduct while those named are open, at a time that by default is now."""
        time_s = (self.situation.time_s if time_s is None else time_s) + _SAME_TIME_S
        closed = ~self._has_open_switch(open_switches)[self.switches.branch]
        return self.reconnected(
            closed & (self.available_s <= time_s) & (time_s < self._gone_s), time_s
        )

    def reconnected(self, closed: Bools, time_s: float) -> Bools:
        """The switches, with those of repaired branches as they would stand by themselves."""
        if not self.self_closing:
            return closed
        closed = closed.copy()
        closed[self.self_closing] = False
        islands = self.block_graph.islands(closed, np.flatnonzero(self.has_substation))
        for switch in self.self_closing:
            is_repaired = self.available_s[switch] <= time_s + _SAME_TIME_S
            closed[switch] = is_repaired and islands.join(*self.block_graph.ends[switch])
        return closed

    def damage(self, closed: Bools, time_s: float) -> Damage:
        """What is out of use at a time, when the switches stand so."""
        damage, situation, branches = self.situation.damage, self.situation, self.network.branches

        def is_lost(needed: frozenset[JobKey]) -> bool:
            return done_s(needed, situation) > time_s + _SAME_TIME_S

        back = {branches[index].name for index in self.switches.branch[closed]}
        waiting = {branches[self.switches.branch[at]].name for at in self.self_closing}
        lost = {x for x in damage.branches if x in waiting or is_lost(self._repairs.of_branch[x])}
        buses = frozenset(bus for bus in damage.buses if is_lost(self._repairs.of_bus[bus]))
        return Damage(buses, frozenset(lost - back))

    def _has_open_switch(self, open_switches: Collection[str]) -> Bools:
        network, marked = self.network, np.zeros(len(self.network.branches), dtype=bool)
        opened = (each.branch for each in network.switches if each.name in open_switches)
        marked[[network.branch_index[name] for name in opened]] = True
        return marked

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
        return found

    def _returning(
        self, openers: dict[int, tuple[Switch, ...]], faults: Collection[str]
    ) -> tuple[dict[int, tuple[Switch, ...]], list[int]]:
        """The lost branches whose repair is planned.

        Returns the switches that must close for each to conduct, and apart from those the branches
        that come back together with both their buses.
        """
        network, situation, repairs = self.network, self.situation, self._repairs
        guards = (openers.get(network.branch_index[fault], ()) for fault in faults)
        to_close = situation.open_switches.union(x.name for switches in guards for x in switches)
        returning, inside_zones = {}, []
        for name, needed in list(repairs.of_branch.items()):
            if math.isfinite(done_s(needed, situation)):
                index, switches = network.branch_index[name], network.switches_on.get(name, ())
                ends = network.branches[index].from_bus, network.branches[index].to_bus
                if not switches and all(repairs.of_bus[bus] == needed for bus in ends):
                    inside_zones.append(index)
                else:
                    returning[index] = tuple(each for each in switches if each.name in to_close)
        return returning, inside_zones

    def _trip_substations_on(self, faults: Ints) -> None:
        """Leave out a substation that is joined to a fault, for which it must have tripped."""
        lost = self.situation.damage.branches
        sound = np.array([branch.name not in lost for branch in self.network.branches], dtype=bool)
        conducts = sound & ~self._has_open_switch(self.situation.open_switches)
        self.buses.is_substation[self.graph.islands(conducts, faults.tolist()).fed()] = False

    def _divide_into_blocks(
        self, openers: dict[int, tuple[Switch, ...]], inside_zones: list[int]
    ) -> Ints:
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
        self.always_closed[inside_zones] = True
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
        tagged = [
            [(x.name, lost) for x in own] for own, lost in zip(switches, self.is_lost, strict=True)
        ]
        uses = Counter(tag for own in tagged for tag in own)
        shares = [np.array([1 / uses[tag] for tag in own]) for own in tagged]
        operations = [share.sum() for share in shares]
        steps_s = [share @ [*map(step_s, own)] for share, own in zip(shares, switches, strict=True)]
        return BlockSwitches(
            branch=branch,
            start=self.block[self.branches.start[branch]],
            end=self.block[self.branches.end[branch]],
            closed=~np.array(is_open, dtype=bool) & ~self.is_lost,
            operated=switches,
            operation_usd=np.array(operations, dtype=float) * self.case.costs.switch_operation,
            step_s=np.array(steps_s, dtype=float),
        )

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
