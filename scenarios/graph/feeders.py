"""The feeders that a switching state forms, and the districts that DC links join them into."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Ints
from scenarios.graph.islands import FED, Graph, Islands
from scenarios.graph.trees import NO_EDGE, Trees

Layout = frozenset[int]
"""The branches that are open or lost."""


class ConverterLink(NamedTuple):
    """Converters that share a DC side, with a terminal at each of `buses`."""

    name: str
    buses: tuple[int, ...]
    rating_kva: float
    """Of each terminal."""
    loss: float
    """The share of its apparent power that a terminal loses."""
    can_form: bool = True
    """Whether a terminal can hold the voltage of an island."""
    needs_storage: bool = False
    """Whether it only connects storage, and so cannot even give reactive power without any."""


class District(NamedTuple):
    """Feeders and the links that join them. Its power flow depends on no other district's."""

    blocks: frozenset[int]
    branches: frozenset[int]
    """The closed ones between its blocks, and from the substations."""
    links: tuple[ConverterLink, ...]
    has_substation: bool


class BlockGraph:
    """The network as blocks, so that trying a layout never walks the buses.

    A substation's bus is a block of its own: its voltage is fixed, so it keeps its feeders apart.
    """

    def __init__(self, buses: Graph, unswitched: Bools, substations: list[int]) -> None:
        at_substation = np.isin(buses.start, substations) | np.isin(buses.end, substations)
        self.substations, self.inside = substations, unswitched & ~at_substation
        self.block, self.graph = buses.blocks(self.inside)
        self.sources: list[int] = self.block[substations].tolist()
        self.is_source = np.zeros(self.graph.node_count, dtype=bool)
        self.is_source[self.sources] = True

    @cached_property
    def between(self) -> list[int]:
        """The branches that join two blocks."""
        branches: list[int] = np.flatnonzero(self.graph.start != self.graph.end).tolist()
        return branches


@dataclass(frozen=True, eq=False)
class Feeders:
    """A feeder hangs on one branch from a substation's bus, or is a whole island without one."""

    blocks: BlockGraph
    layout: Layout
    links: tuple[ConverterLink, ...]

    def after(self, switched: frozenset[int]) -> "Feeders":
        """The feeders once these branches have changed their state."""
        return Feeders(self.blocks, self.layout ^ switched, self.links)

    def feeder_at(self, bus: int) -> int:
        return self._feeder[self.blocks.block[bus]]

    def feeders_at(self, buses: Ints | list[int]) -> set[int]:
        return {self._feeder[block] for block in set(self.blocks.block[buses].tolist())}

    def island_at(self, bus: int) -> int:
        """A number for the bus's island, which is `FED` for all that have a substation."""
        feeder = self.feeder_at(bus)
        return FED if self._alone[feeder].has_substation else feeder

    def would_loop(self, branch: int) -> bool:
        """Whether closing a branch would form a loop or join two substations."""
        return self._islands.would_loop(*self.blocks.graph.ends[branch])

    def paths_apart(self, one: int, other: int) -> tuple[list[int], list[int]]:
        """The branches between blocks from each of two buses upwards, until they meet or end."""
        return self._trees.paths_apart(*self.blocks.block[[one, other]])

    def paths_to_links(self, bus: int) -> set[int]:
        """In an island without a substation, the branches from a bus to each terminal."""
        terminals = (terminal for link in self.links for terminal in link.buses)
        near = (each for each in terminals if self.island_at(each) == self.island_at(bus) != FED)
        return {branch for terminal in near for branch in chain(*self.paths_apart(bus, terminal))}

    def linked(self, feeders: set[int]) -> set[int]:
        """These feeders, and those that one link joins to them."""
        reach = [set(map(self.feeder_at, link.buses)) for link in self.links]
        return feeders.union(*(each for each in reach if each & feeders))

    @cached_property
    def districts(self) -> list[District]:
        return list(dict.fromkeys(self._district.values()))

    def district_at(self, bus: int) -> District:
        return self._district[self.feeder_at(bus)]

    def split(self, district: District, links: tuple[ConverterLink, ...]) -> list[District]:
        """The districts that one falls into when only these of its links are in use."""
        feeders = sorted({self._feeder[block] for block in district.blocks})
        return list(dict.fromkeys(self._joined(feeders, links).values()))

    @cached_property
    def _district(self) -> dict[int, District]:
        return self._joined(range(len(self._alone)), self.links)

    def _joined(
        self, feeders: Iterable[int], links: tuple[ConverterLink, ...]
    ) -> dict[int, District]:
        """The district of each of these feeders."""
        found = {feeder: self._alone[feeder] for feeder in feeders}
        pairs = (pair for link in links for pair in pairwise(map(self.feeder_at, link.buses)))
        label = Islands(len(self._alone), pairs).labels().tolist()
        groups: dict[int, list[ConverterLink]] = {}
        for link in links:
            groups.setdefault(label[self.feeder_at(link.buses[0])], []).append(link)
        for group in groups.values():
            members = {self.feeder_at(bus) for link in group for bus in link.buses}
            blocks, branches, _, fed = zip(*(self._alone[each] for each in members), strict=True)
            joined = District(
                frozenset().union(*blocks), frozenset().union(*branches), tuple(group), any(fed)
            )
            found |= dict.fromkeys(members, joined)
        return found

    @cached_property
    def _trees(self) -> Trees:
        graph = self.blocks.graph
        closed = np.ones(len(graph.start), dtype=bool)
        closed[list(self.layout)] = False
        return Trees(graph, closed, [*self.blocks.sources, *range(graph.node_count)])

    @cached_property
    def _islands(self) -> Islands:
        graph, trees = self.blocks.graph, self._trees
        joins = (graph.ends[branch] for branch in trees.edge[~trees.is_root].tolist())
        return Islands(graph.node_count, joins, self.blocks.sources)

    @cached_property
    def _is_head(self) -> Bools:
        """Marks the first place of each feeder, whose other places follow it directly."""
        trees = self._trees
        return trees.is_root | self.blocks.is_source[trees.node[trees.parent]]

    @cached_property
    def _feeder(self) -> list[int]:
        """Each block's feeder."""
        feeder: list[int] = (self._is_head.cumsum() - 1)[self._trees.place].tolist()
        return feeder

    @cached_property
    def _alone(self) -> list[District]:
        """Each feeder as a district without links."""
        trees, heads = self._trees, self._is_head.nonzero()[0]
        blocks, branches = trees.node.tolist(), trees.edge.tolist()
        fed = self.blocks.is_source[trees.node[trees.parent[heads]]].tolist()
        spans = (slice(*span) for span in pairwise([*heads.tolist(), trees.size]))
        return [
            District(frozenset(blocks[span]), frozenset(branches[span]) - {NO_EDGE}, (), is_fed)
            for span, is_fed in zip(spans, fed, strict=True)
        ]
