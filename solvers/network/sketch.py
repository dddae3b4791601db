"""The small stand-in for a large grid on which the searches run, and the way back from it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.model.case import Case
from scenarios.model.damage import bus_graph, conducting
from solvers.network.configurations import Family
from solvers.network.focus import buses_in_focus
from solvers.network.folding import Folding
from solvers.network.grid import PlanningGrid
from solvers.network.situation import Situation
from solvers.network.virtual_switches import load_switch, switches_and_loads, with_load_switches
from solvers.plan import Stage

_MOST_BUSES_AS_THEY_ARE = 150


def switches_moved(situation: Situation, stages: Sequence[Stage]) -> frozenset[str]:
    """The switches that stand otherwise in any of the stages."""
    opened = (with_load_switches(stage.open_switches, stage.loads_off) for stage in stages)
    return frozenset[str]().union(*(each ^ situation.open_switches for each in opened))


class Sketch:
    """A case with the switches and devices round the outage, and the rest of the network folded.

    A small grid is its own sketch.
    """

    def __init__(
        self,
        case: Case,
        situation: Situation,
        to_move: frozenset[str] = frozenset(),
        *,
        whole: bool = False,
    ) -> None:
        """`to_move` names switches that must be in the sketch, wherever they are."""
        self.case, self.whole_case, network = case, case, case.network
        self._idle_links: frozenset[str] = frozenset()
        self.buses_in_focus = len(network.buses)
        if whole or len(network.buses) <= _MOST_BUSES_AS_THEY_ARE:
            return
        in_focus, index = buses_in_focus(case, situation, to_move), network.bus_index
        self.buses_in_focus = int(in_focus.sum())
        self._idle_links = frozenset(
            link.name
            for link in case.dc_links
            if not any(in_focus[index[bus]] for bus in link.terminals)
            and not (link.road_node and case.trucks)
        )
        # Without a dispatch, sweeps are quick enough, and block loads need them exact.
        folds = not case.has_block_loads or len(self._idle_links) < len(case.dc_links)
        if folds or not in_focus.all():
            self._fold(situation, in_focus, folds)

    @property
    def is_whole(self) -> bool:
        return self.case is self.whole_case

    def has_switches(self, names: frozenset[str]) -> bool:
        return self.is_whole or names <= self._switches

    def _fold(self, situation: Situation, in_focus: Bools, folds: bool) -> None:
        case, network, graph = (
            self.whole_case,
            self.whole_case.network,
            bus_graph(self.whole_case.network),
        )
        faults = {(fault.kind, fault.element) for fault in case.faults}
        lost = situation.damage.branches
        kept = np.array(
            [
                x.name in network.switches_on
                or x.ratio != 1
                or not folds
                or ("branch", x.name) in faults
                for x in network.branches
            ],
            dtype=bool,
        )
        kept &= in_focus[graph.start] & in_focus[graph.end]
        kept[[network.branch_index[name] for name in lost]] = True
        opened = switches_and_loads(situation.open_switches)[0]
        foldable = conducting(network, opened, situation.damage) & ~kept
        working = (x for x in case.sources if x.link not in self._idle_links)
        buses = [
            *(x.bus for x in working),
            *situation.damage.buses,
            *(x for kind, x in faults if kind == "bus"),
        ]
        pinned = np.isin(np.arange(graph.node_count), [network.bus_index[bus] for bus in buses])

        switchable = frozenset(
            x.name
            for x in network.loads
            if x.shedding == "whole" and in_focus[network.bus_index[x.bus]]
        )
        folded, self._lump = Folding(case, pinned, kept, foldable).network(in_focus, switchable)
        switches = tuple(x for x in network.switches if kept[network.branch_index[x.branch]])
        self._switches = frozenset(
            (*(each.name for each in switches), *map(load_switch, switchable))
        )
        costs = replace(case.costs, outside_outage_weight=1.0)
        faults_kept = tuple(
            x for x in case.faults if x.kind == "bus" or kept[network.branch_index[x.element]]
        )
        self.case = replace(
            case, network=replace(folded, switches=switches), costs=costs, faults=faults_kept
        )

    def for_whole(self, situation: Situation) -> Situation:
        """The situation with the devices far from the outage left idle."""
        if not self._idle_links:
            return situation
        stores = tuple(x for x in situation.stores if x.store.name not in self._idle_links)
        return replace(
            situation, broken_sops=situation.broken_sops | self._idle_links, stores=stores
        )

    def for_sketch(self, situation: Situation) -> Situation:
        situation = self.for_whole(situation)
        if self.is_whole:
            return situation
        return replace(situation, open_switches=situation.open_switches & self._switches)

    def decisions(self, sketched: PlanningGrid, decisions: Bools, whole: PlanningGrid) -> Bools:
        """Carry a configuration over to the whole grid, whose other switches stay as they are."""
        if self.is_whole:
            return decisions
        names = (sketched.network.branches[index].name for index in sketched.switches.branch)
        closed = dict(zip(names, decisions[sketched.closed].tolist(), strict=True))
        carried, branches = whole.present.copy(), whole.network.branches
        for decision, index in zip(
            whole.closed.tolist(), whole.switches.branch.tolist(), strict=True
        ):
            carried[decision] = closed.get(branches[index].name, carried[decision])
        carried[whole.forming], carried[whole.holding] = (
            decisions[sketched.forming],
            decisions[sketched.holding],
        )
        return carried

    def family(self, sketched: PlanningGrid, family: Family, whole: PlanningGrid) -> Family:
        """The same for a configuration with its surge."""
        surge: Floats | None = family.surge
        if surge is not None and not self.is_whole:
            surge = np.append(surge, 0.0)[self._lump]
        return Family.only(self.decisions(sketched, family.lower, whole), surge)
