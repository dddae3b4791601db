"""The operations under way that bear on each bus."""

from collections.abc import Callable, Collection, Sequence
from itertools import groupby

import numpy as np

from relight.reporting.switching import Operation
from scenarios.arrays import Bools
from scenarios.graph.islands import Graph


class Awaited:
    """For each bus, the operations on its feeder or on those about to be joined to it."""

    def __init__(
        self,
        graph: Graph,
        joined: Bools,
        substations: Collection[int],
        operations: Sequence[Operation],
        branches: Sequence[int],
    ) -> None:
        self._graph, self._substations = graph, substations
        self._branch = dict(zip(operations, branches, strict=True))
        self._hops: dict[int, dict[int, int]] = {}
        self._near: dict[int, list[list[Operation]]] = {}
        if not operations:
            self._feeder = [0] * graph.node_count
            return
        self._joined = joined & ~np.isin([graph.start, graph.end], [*substations]).any(axis=0)
        self._feeder = graph.islands(self._joined).labels().tolist()

        def turn(operation: Operation) -> tuple[float, bool]:
            return operation.ended_s, not operation.closes

        on_feeder: dict[int, list[Operation]] = {}
        for operation in sorted(operations, key=turn):
            for feeder in {self._feeder[bus] for bus in self._ends(self._branch[operation])}:
                on_feeder.setdefault(feeder, []).append(operation)
        for feeder, own in on_feeder.items():
            self._near[feeder] = [list(together) for _, together in groupby(own, turn)]

    def first(self, bus: int, helps: Callable[[Operation], bool]) -> Operation | None:
        """Find the soonest that helps a bus. Of those that end together, the nearest closing."""
        for together in self._near.get(self._feeder[bus], ()):
            if len(helping := list(filter(helps, together))) > 1:
                return min(helping, key=lambda each: self._hops_from(self._branch[each])[bus])
            if helping:
                return helping[0]
        return None

    def _ends(self, branch: int) -> list[int]:
        return [bus for bus in self._graph.ends[branch] if bus not in self._substations]

    def _hops_from(self, branch: int) -> dict[int, int]:
        """Count the branches from one branch to each bus that is joined to it by no substation."""
        if branch not in self._hops:
            queue, joined = self._ends(branch), self._joined.tolist()
            hops = self._hops[branch] = dict.fromkeys(queue, 0)
            for bus in queue:
                for other, edge in self._graph.neighbours[bus]:
                    if joined[edge] and other not in hops:
                        hops[other] = hops[bus] + 1
                        queue.append(other)
        return self._hops[branch]
