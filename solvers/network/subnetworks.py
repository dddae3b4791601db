"""Parts of the network whose power flows do not depend on each other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.arrays import Bools, Ints
from scenarios.graph.islands import Islands
from scenarios.graph.trees import Trees
from solvers.network.configurations import Family, spread
from solvers.network.grid import PlanningGrid


@dataclass(frozen=True, eq=False)
class Subnetwork:
    """A part of the grid, as masks. A substation's bus has a fixed voltage, and is in none."""

    buses: Bools
    branches: Bools
    links: Bools
    terminals: Bools

    @staticmethod
    def whole(grid: PlanningGrid, family: Family, live_blocks: Bools) -> "Subnetwork":
        """All that may be energised, and every DC link."""
        may_live = live_blocks[grid.block]
        may_close = grid.always_closed.copy()
        may_close[grid.switches.branch] = family.upper[grid.closed]
        return Subnetwork(
            buses=may_live & ~grid.buses.is_substation,
            branches=may_close & may_live[grid.branches.start] & may_live[grid.branches.end],
            links=np.ones(len(grid.links), dtype=bool),
            terminals=may_live[grid.terminals.bus] & _connected(grid, family.upper),
        )

    def __or__(self, other: "Subnetwork") -> "Subnetwork":
        return Subnetwork(
            self.buses | other.buses,
            self.branches | other.branches,
            self.links | other.links,
            self.terminals | other.terminals,
        )


@dataclass(frozen=True, eq=False)
class Part:
    """A feeder by itself, or the feeders and formed islands that DC links join, as blocks.

    Configurations that agree on a part give it the same key.
    """

    key: bytes
    blocks: Ints
    """Tree after tree, each depth first."""
    switches: Ints
    """The switch above each block, or -1 at the head of a tree that has none."""
    links: tuple[int, ...] = ()
    terminals: tuple[int, ...] = ()
    is_formed: bool = False
    """Whether any of its trees has a source other than a substation."""
    tree_count: int = 1

    @property
    def is_plain_feeder(self) -> bool:
        """Whether it hangs from a substation and has no DC link, so that a sweep solves it."""
        return not self.links and not self.is_formed

    def subnetwork(self, grid: PlanningGrid) -> Subnetwork:
        buses = _marked(self.blocks, grid.block_count)[grid.block]
        branches = grid.always_closed & (buses[grid.branches.start] | buses[grid.branches.end])
        branches[grid.switches.branch[self.switches[self.switches >= 0]]] = True
        links = _marked(self.links, len(grid.links))
        return Subnetwork(buses, branches, links, _marked(self.terminals, len(grid.terminals)))


class BlockForest:
    """The trees of live blocks in one configuration, and its independent parts."""

    def __init__(self, grid: PlanningGrid, decisions: Bools) -> None:
        self._grid, self.decisions, ways = grid, decisions, grid.decisions
        forming = np.flatnonzero(decisions & ways.forms)
        if len(forming):
            forming = forming[np.isin(forming, spread(grid, Family.only(decisions)).feed)]
        self.source = dict(zip(ways.end[forming].tolist(), forming.tolist(), strict=True))
        """The decision that forms each island, by the block that it feeds."""
        roots = [*np.flatnonzero(grid.has_substation).tolist(), *self.source]
        self.trees = Trees(grid.block_graph, decisions[grid.closed], roots)
        self.live: Bools = self.trees.place < self.trees.size

    def path(self, block: int) -> list[int]:
        """The decisions through which a live block is supplied, back to its voltage source."""
        trees = self.trees
        root = int(trees.node[trees.root[trees.place[block]]])
        switches = self._grid.closed[trees.path(block)].tolist()
        return [*switches, self.source[root]] if root in self.source else switches

    def parents(self, part: Part) -> Ints:
        """The position in the part of the block above each of its blocks, or -1 at a head."""
        places, own = self.trees.place[part.blocks], np.full(self.trees.size, -1)
        own[places] = np.arange(len(places))
        return np.where(self.trees.is_root[places], -1, own[self.trees.parent[places]])

    def feeds(self, part: Part) -> Ints:
        """The decision that feeds each of a part's blocks, or -1 where a substation does."""
        feeds = np.append(self._grid.closed, -1)[part.switches]
        for block, decision in self.source.items():
            feeds[part.blocks == block] = decision
        return feeds

    @cached_property
    def parts(self) -> list[Part]:
        """Every feeder, formed island and DC link is in exactly one."""
        grid, trees = self._grid, self.trees
        heads = np.flatnonzero(self._is_head).tolist()
        tree_of = np.where(grid.is_busbar[trees.node], -1, self._is_head.cumsum() - 1)
        working = np.flatnonzero(self.live[grid.terminals.block] & _connected(grid, self.decisions))
        link_of = grid.terminals.link[working].tolist()
        hosts = tree_of[trees.place[grid.terminals.block[working]]].tolist()
        joins = [(x, len(heads) + link) for x, link in zip(hosts, link_of, strict=True) if x >= 0]
        labels = Islands(len(heads) + len(grid.links), joins).labels().tolist()

        members: dict[int, tuple[list[int], list[int]]] = {label: ([], []) for label in labels}
        for head, label in zip(heads, labels, strict=False):
            members[label][0].append(head)
        for link, label in enumerate(labels[len(heads) :]):
            members[label][1].append(link)
        terminals = list(zip(working.tolist(), link_of, strict=True))
        return [
            self._part(own, tuple(links), tuple(at for at, link in terminals if link in links))
            for own, links in members.values()
        ]

    @property
    def single_trees(self) -> list[Part]:
        """Each feeder and formed island by itself, with its terminals but without their links."""
        grid, trees = self._grid, self.trees
        place = np.where(_connected(grid, self.decisions), trees.place[grid.terminals.block], -1)
        return [
            self._part(
                [head],
                (),
                tuple(np.flatnonzero((head <= place) & (place < trees.stop[head])).tolist()),
            )
            for head in np.flatnonzero(self._is_head).tolist()
        ]

    @cached_property
    def _is_head(self) -> Bools:
        is_busbar = self._grid.is_busbar[self.trees.node]
        return np.asarray((self.trees.is_root | is_busbar[self.trees.parent]) & ~is_busbar)

    def _part(self, heads: list[int], links: tuple[int, ...], terminals: tuple[int, ...]) -> Part:
        trees = self.trees
        spans = [trees.below(head) for head in heads] or [slice(0)]
        blocks = np.concatenate([trees.node[span] for span in spans])
        switches = np.concatenate([trees.edge[span] for span in spans])
        sources = [self.source.get(int(trees.node[head])) for head in heads]
        key = blocks.tobytes() + switches.tobytes() + repr((links, terminals, sources)).encode()
        is_formed = any(source is not None for source in sources)
        return Part(key, blocks, switches, links, terminals, is_formed, len(heads))


def _connected(grid: PlanningGrid, decisions: Bools) -> Bools:
    """Marks the terminals that have a converter of their own, or a store that brings one."""
    return np.asarray((~grid.needs_store | decisions[grid.holding])[grid.terminals.link])


def _marked(chosen: Ints | tuple[int, ...], count: int) -> Bools:
    mask = np.zeros(count, dtype=bool)
    mask[np.asarray(chosen, dtype=np.intp)] = True
    return mask
