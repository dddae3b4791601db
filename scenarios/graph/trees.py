"""Radial trees as arrays: who feeds whom, and sums over what lies below or above a node."""

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from scenarios.arrays import Bools, Ints
from scenarios.graph.islands import Graph

Number = TypeVar("Number", np.float64, np.complex128)

NO_EDGE = -1


class Trees:
    """The nodes that closed edges join to the roots, tree after tree and each depth first.

    Arrays are indexed by a node's "place" in that order. Each node is directly followed by all that
    it feeds, so a sum over a subtree is the difference of two running sums. A root that an earlier
    tree has reached starts none, and an edge that would form a loop is left out.
    """

    def __init__(self, graph: Graph, closed: Bools, roots: Iterable[int]) -> None:
        self.graph = graph
        steps = _depth_first(graph, closed.tolist(), roots)
        node, parent, edge = np.fromiter(steps, np.intp, len(steps)).reshape(-1, 3).T.copy()
        self.size = len(node)
        self.node: Ints = node
        self.parent: Ints = parent
        """The place above each place. A root is its own parent."""
        self.edge: Ints = edge
        """The edge from the parent, or `NO_EDGE` at a root."""
        self.is_root: Bools = edge == NO_EDGE
        self.place: Ints = np.full(graph.node_count, self.size)
        """Indexed by node. One that no tree reaches has the place after the last."""
        self.place[node] = np.arange(self.size)

    @cached_property
    def stop(self) -> Ints:
        """The place after the last one that each place feeds."""
        stop = list(range(1, self.size + 1))
        for place, parent in zip(range(self.size)[::-1], self.parent[::-1].tolist(), strict=True):
            if stop[place] > stop[parent]:
                stop[parent] = stop[place]
        return np.array(stop, dtype=np.intp)

    @cached_property
    def root(self) -> Ints:
        """The place of each place's root."""
        return self.latest(self.is_root)

    @cached_property
    def depth(self) -> Ints:
        """How many edges lie between each place and its root."""
        return self.sum_along(np.ones(self.size)).astype(np.intp) - 1

    def latest(self, is_marked: Bools) -> Ints:
        """For each place, the last marked one up to itself.

        Where the roots and their children are marked, that is the head of the place's feeder.
        """
        return np.maximum.accumulate(np.where(is_marked, np.arange(self.size), 0))

    def below(self, place: int) -> slice:
        """A place and all that it feeds."""
        return slice(int(place), int(self.stop[place]))

    def above(self, place: int) -> Bools:
        """Marks a place and all between it and its root."""
        return (np.arange(self.size) <= place) & (place < self.stop)

    def sum_below(self, values: NDArray[Number]) -> NDArray[Number]:
        """For each place, the sum over itself and all that it feeds. Places are the first axis."""
        running = _running_sums(values)
        return running[self.stop] - running[:-1]

    def sum_along(self, values: NDArray[Number]) -> NDArray[Number]:
        """For each place, the sum over itself and all between it and its root."""
        if values.ndim == 1 and values.dtype == float:
            leaving = np.bincount(self.stop, values.real, self.size + 1)
            return np.asarray((values - leaving[:-1]).cumsum())
        by_stop, ended = self._endings
        return np.asarray(values.cumsum(axis=0) - _running_sums(values[by_stop])[ended])

    @cached_property
    def _endings(self) -> tuple[Ints, Ints]:
        """The places in the order in which their subtrees end, and how many have by each place."""
        by_stop = np.argsort(self.stop, kind="stable")
        return by_stop, np.searchsorted(self.stop[by_stop], np.arange(self.size), side="right")

    def path(self, node: int) -> list[int]:
        """The edges from a node up to its root. The node must be in a tree."""
        edges, place = [], self.place.item(node)
        while (edge := self.edge.item(place)) != NO_EDGE:
            edges.append(edge)
            place = self.parent.item(place)
        return edges

    def paths_apart(self, one: int, other: int) -> tuple[list[int], list[int]]:
        """The edges from each of two nodes upwards, as far as where their paths meet or end.

        They are the two sides of the loop that an edge between the nodes would form.
        """
        first, second = self.path(one), self.path(other)
        while first and second and first[-1] == second[-1]:
            del first[-1], second[-1]
        return first, second


def edges_on_loops(graph: Graph, closed: Bools, sources: Collection[int]) -> Bools:
    """Marks the closed edges that lie on a loop, or on a path from one source to another."""
    islands, in_tree = graph.islands(np.zeros_like(closed), sources), closed.copy()
    for edge in np.flatnonzero(closed).tolist():
        in_tree[edge] = islands.join(*graph.ends[edge])
    on_loop = closed & ~in_tree
    if on_loop.any():
        trees = Trees(graph, in_tree, [*sources, *range(graph.node_count)])
        for edge in np.flatnonzero(on_loop).tolist():
            for side in trees.paths_apart(*graph.ends[edge]):
                on_loop[side] = True
    return on_loop


def nearest_edges(graph: Graph, closed: Bools, sources: Collection[int]) -> Bools:
    """Marks the closed edges that feed each node from a source in the fewest steps."""
    used, reached = np.zeros_like(closed), set(sources)
    queue = list(sources)
    for parent in queue:
        for node, edge in graph.neighbours[parent]:
            if closed[edge] and node not in reached:
                used[edge] = True
                reached.add(node)
                queue.append(node)
    return used


def _running_sums(values: NDArray[Number]) -> NDArray[Number]:
    running = np.zeros((len(values) + 1, *values.shape[1:]), values.dtype)
    values.cumsum(axis=0, out=running[1:])
    return running


def _depth_first(graph: Graph, closed: list[bool], roots: Iterable[int]) -> list[int]:
    """Node, its parent's place and the edge between them, in one row for all that are reached."""
    steps: list[int] = []
    neighbours, seen, place = graph.neighbours, [False] * graph.node_count, 0
    for root in roots:
        if seen[root]:
            continue
        seen[root], stack = True, [(root, place, NO_EDGE)]
        while stack:
            steps += (step := stack.pop())
            for node, edge in neighbours[step[0]]:
                if not seen[node] and closed[edge]:
                    seen[node] = True
                    stack.append((node, place, edge))
            place += 1
    return steps
