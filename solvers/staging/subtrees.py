"""Which blocks of a forest to keep live under linear limits: a knapsack problem on trees."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.graph.islands import Graph
from scenarios.graph.trees import Trees

_MOST_ENUMERATED = 600
_LEAST_GAIN_USD = 1e-6


@dataclass(frozen=True)
class Burden:
    """What the live blocks use of something, and how much of it there is."""

    use: Floats
    room: float
    is_limit: bool = True
    """A limit must be kept. Any other burden is a cost in dollars, of which the highest counts."""


class Subtrees:
    """The choices of live blocks in which each is fed through live ones.

    Where they are few, all are tried. Otherwise subtrees are dropped by their cost for each unit of
    relief, and whatever then fits is put back.
    """

    def __init__(self, parent: Ints, droppable: Bools, live_usd: Floats) -> None:
        """Parents come before their children, and are -1 at a root. `live_usd` is a cost."""
        group, above = [0] * (len(parent) + 1), list[int]()
        for block, (over, drops) in enumerate(
            zip(parent.tolist(), droppable.tolist(), strict=True)
        ):
            group[block] = len(above) + 1 if drops else group[over]
            above += [group[over]] * drops
        count = len(above) + 1
        graph = Graph(count, np.array(above, dtype=np.intp), np.arange(1, count))
        self._trees = Trees(graph, np.ones(count - 1, dtype=bool), [0])
        self._place = self._trees.place[group[:-1]]
        """Blocks that can only be dropped together share a place. Place 0 cannot be dropped."""
        self._usd = self._by_place(live_usd)
        self.work = 1 + count / 100

    def best(self, burdens: Sequence[Burden]) -> Bools | None:
        """The cheapest choice that is found. None means that none keeps the limits."""
        uses = [self._by_place(each.use) for each in burdens]
        self._use = np.array(uses).reshape(-1, self._trees.size).T
        self._room = np.array([each.room for each in burdens])
        self._is_limit = np.array([each.is_limit for each in burdens], dtype=bool)
        choices = self._all_choices if burdens else None
        if choices is None:
            found = sorted(self._lawful_choices(), key=lambda live: self._usd @ live)
            choices = np.array([*map(self._improved, found[:2])]).reshape(-1, self._trees.size)
        usd = self._priced(choices @ self._usd, choices @ self._use)
        return choices[usd.argmin()][self._place] if np.isfinite(usd).any() else None

    def _by_place(self, values: Floats) -> Floats:
        return np.bincount(self._place, values, self._trees.size).astype(float)

    def _priced(self, usd: Floats, used: Floats) -> Floats:
        over = used - self._room
        usd = usd + over[:, ~self._is_limit].max(axis=1, initial=0.0)
        return np.where((over[:, self._is_limit] > 0).any(axis=1), np.inf, usd)

    @cached_property
    def _all_choices(self) -> Bools | None:
        choices = np.eye(1, self._trees.size, dtype=bool)
        for place, parent in enumerate(self._trees.parent.tolist()[1:], start=1):
            more = choices[choices[:, parent]]
            more[:, place] = True
            choices = np.concatenate((more, choices))
            if len(choices) > _MOST_ENUMERATED:
                return None
        return choices

    def _lawful_choices(self) -> Iterator[Bools]:
        """Drop the best bargain time after time, and yield each cheapest drop that would do."""
        trees, use, room = self._trees, self._use[:, self._is_limit], self._room[self._is_limit]
        live, scale = np.ones(trees.size, dtype=bool), np.abs(use).sum(axis=0) + 1e-12
        if (live @ use <= room).all():
            yield live
            return
        while True:
            self.work += 1 + trees.size / 200
            over, lost_usd = live @ use - room, -trees.sum_below(self._usd * live)
            left = over - trees.sum_below(use * live[:, None])
            relief = ((np.maximum(over, 0) - np.maximum(left, 0)) / scale).sum(axis=1)
            relief[0] = 0.0
            helps, suffices = live & (relief > 1e-12), (left <= 0).all(axis=1)
            if (helps & suffices).any():
                yield self._without(live, np.where(helps & suffices, lost_usd, np.inf).argmin())
            if not (places := np.flatnonzero(helps & ~suffices)).size:
                return
            live = self._without(live, places[(lost_usd[places] / relief[places]).argmin()])

    def _improved(self, live: Bools) -> Bools:
        """Drop a subtree or add a path, the best first, while that pays and keeps the limits."""
        trees, columns = self._trees, np.column_stack((self._usd, self._use))
        while True:
            self.work += 1.5 + trees.size / 200
            kept = columns * live[:, None]
            change = np.where(
                live[:, None], -trees.sum_below(kept), trees.sum_along(columns - kept)
            )
            change[0] = 0.0
            totals = kept.sum(axis=0) + change
            usd = self._priced(totals[:, 0], totals[:, 1:])
            place = int(usd.argmin())
            if not usd[place] < usd[0] - _LEAST_GAIN_USD:
                return live
            live = self._without(live, place) if live[place] else live | trees.above(place)

    def _without(self, live: Bools, place: int | np.intp) -> Bools:
        kept = live.copy()
        kept[self._trees.below(int(place))] = False
        return kept
