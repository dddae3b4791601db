"""The small stand-in for a large grid on which the searches run, and the way back from it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenarios.arrays import Bools
from scenarios.model.case import Case
from scenarios.model.damage import bus_graph, conducting
from solvers.network.configurations import Family
from solvers.network.focus import buses_in_focus
from solvers.network.folding import Folding
from solvers.network.grid import PlanningGrid, StandIn
from solvers.network.situation import Situation
from solvers.network.virtual_switches import load_switch, switches_and_loads, with_load_switches
from solvers.plan import Stage

_MOST_BUSES_AS_THEY_ARE = 150
_MOST_BUSES_SWEPT = 1500
"""Up to so many in focus stay unfolded where sweeps are all that a search needs."""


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
        # Without a dispatch, sweeps are mostly quick enough, and block loads gain by exactness.
        folds = not case.has_block_loads or len(self._idle_links) < len(case.dc_links)
        folds |= self.buses_in_focus > _MOST_BUSES_SWEPT
        if folds or not in_focus.all():
            self._fold(situation, in_focus, folds)

    @property
    def is_whole(self) -> bool:
        return self.case is self.whole_case

    def has_switches(self, names: frozenset[str]) -> bool:
        return self.is_whole or names <= self._switches

    def _fold(self, situation: Situation, in_focus: Bools, folds: bool) -> None:
        """Fold what is out of focus, and if the focus `folds` too, all but its switches."""
        case, network = self.whole_case, self.whole_case.network
        kept = self._kept_branches(situation, in_focus, folds)
        opened = switches_and_loads(situation.open_switches)[0]
        foldable = conducting(network, opened, situation.damage) & ~kept
        whole_loads = (each for each in network.loads if each.shedding == "whole")
        switchable = frozenset(x.name for x in whole_loads if in_focus[network.bus_index[x.bus]])
        folding = Folding(case, self._pinned_buses(situation), kept, foldable)
        folded, self._lump = folding.network(in_focus, switchable)

        switches = tuple(x for x in network.switches if kept[network.branch_index[x.branch]])
        self._switches = frozenset((*(x.name for x in switches), *map(load_switch, switchable)))
        faults = (
            x for x in case.faults if x.kind == "bus" or kept[network.branch_index[x.element]]
        )
        self.case = replace(
            case,
            network=replace(folded, switches=switches),
            costs=replace(case.costs, outside_outage_weight=1.0),  # it is in the priorities now
            faults=tuple(faults),
        )

    def _kept_branches(self, situation: Situation, in_focus: Bools, folds: bool) -> Bools:
        """Those that are lost, and those in focus that have a switch or a fault."""
        network, graph = self.whole_case.network, bus_graph(self.whole_case.network)
        faulted = [each.element for each in self.whole_case.faults if each.kind == "branch"]
        kept = np.full(len(network.branches), not folds)
        kept[[network.branch_index[name] for name in (*network.switches_on, *faulted)]] = True
        kept &= in_focus[graph.start] & in_focus[graph.end]
        kept[[network.branch_index[name] for name in situation.damage.branches]] = True
        return kept

    def _pinned_buses(self, situation: Situation) -> Bools:
        """Those that are lost, or have a fault or a source that is not left idle."""
        case, network = self.whole_case, self.whole_case.network
        sources = (each.bus for each in case.sources if each.link not in self._idle_links)
        faulted = (each.element for each in case.faults if each.kind == "bus")
        pinned = np.zeros(len(network.buses), dtype=bool)
        pinned[[network.bus_index[x] for x in (*sources, *faulted, *situation.damage.buses)]] = True
        return pinned

    def for_whole(self, situation: Situation) -> Situation:
        """The situation with the devices far from the outage left idle."""
        if not self._idle_links:
            return situation
        stores = tuple(x for x in situation.stores if x.store.name not in self._idle_links)
        return replace(
            situation, broken_sops=situation.broken_sops | self._idle_links, stores=stores
        )

    def for_sketch(self, situation: Situation) -> Situation:
        """The same, with only the switches that the sketch has."""
        situation = self.for_whole(situation)
        if self.is_whole:
            return situation
        return replace(situation, open_switches=situation.open_switches & self._switches)

    def whole_grid(self, sketched: PlanningGrid, situation: Situation) -> PlanningGrid:
        """The whole grid in a situation, which knows its stand-in."""
        if self.is_whole:
            return sketched
        whole = PlanningGrid(self.whole_case, self.for_whole(situation))
        whole.stand_in = StandIn(sketched, self._lump)
        return whole


def from_sketch(whole: PlanningGrid, family: Family) -> Family:
    """A configuration of a grid's stand-in, with its surge, for the grid itself."""
    if (stand_in := whole.stand_in) is None:
        return family
    surge = None if family.surge is None else np.append(family.surge, 0.0)[stand_in.lump]
    return Family.only(whole.carried_from(stand_in.grid, family.lower), surge)


def to_sketch(whole: PlanningGrid, stand_in: StandIn, family: Family) -> Family:
    """Reverse `from_sketch`."""
    surge = None
    if family.surge is not None:
        surge = np.zeros(len(stand_in.grid.loads.p) + 1)
        np.maximum.at(surge, stand_in.lump, family.surge)
    decisions = stand_in.grid.carried_from(whole, family.lower)
    return Family.only(decisions, None if surge is None else surge[:-1])
