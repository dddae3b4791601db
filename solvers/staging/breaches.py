"""The limits that a sweep finds broken, as linear burdens on the choice of live blocks."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from solvers.network.sweep import SweptFlow
from solvers.staging.subtrees import Burden

_LOW, _HIGH, _CURRENT = range(3)
_OVERLOADS_AT_ONCE = 12


@dataclass(frozen=True)
class Breaches:
    swept: SweptFlow
    block: Ints
    """The number within its part of each place's block."""
    block_count: int
    misses: Counter[object]
    """How often each limit has been broken so far, which tightens its burden."""

    def of_network(self, is_broken: Bools) -> list[Burden]:
        """The worst voltages, and the worst overload in each of a few blocks, at these points."""
        swept = self.swept
        if (collapsed := is_broken & ~swept.is_solved).any():
            return [self._collapse(int(collapsed.argmax()))]
        if not is_broken.any():
            return []
        excess = np.where(is_broken, swept.excess, -np.inf)
        point, worst = excess.argmax(axis=2), excess.max(axis=2)
        by_overload = np.argsort(-worst[_CURRENT], kind="stable")
        firsts = np.sort(np.unique(self.block[1:][by_overload], return_index=True)[1])
        limits = [
            *((kind, int(worst[kind].argmax())) for kind in (_LOW, _HIGH)),
            *((_CURRENT, int(row)) for row in by_overload[firsts[:_OVERLOADS_AT_ONCE]]),
        ]
        return [self._limit(*each, int(point[each])) for each in limits if worst[each] > 0]

    def of_source(self, most_p: Floats, most_s: float) -> list[Burden]:
        """The active power at each point and the apparent power that a source can give."""
        given, found = self.swept.source_power * self.swept.is_solved, []
        for name, sizes, most in (
            ("p", given.real, most_p),
            ("s", np.abs(given), np.full(len(given), most_s)),
        ):
            if sizes[point := int((sizes - most).argmax())] > most[point]:
                along = 1.0 if name == "p" else given[point].conj() / sizes[point]
                use = (self.swept.nominal_draw(point) * along).real
                found.append(self._fitted(name, use, sizes[point], most[point]))
        return found

    def _limit(self, kind: int, row: int, point: int) -> Burden:
        swept, feeder, place = self.swept, self.swept.feeder, row + 1
        draw, excess = swept.nominal_draw(point), swept.excess[kind, row, point]
        if kind == _CURRENT:
            current, below = swept.current[place, point], feeder.trees.below(place)
            use = np.zeros(len(draw))
            use[below] = (draw[below] * np.exp(1j * np.angle(current))).real
            true = abs(current) * feeder.source_pu
            return self._fitted((kind, row), use, true, true / np.sqrt(1 + excess))
        sign = 1 if kind == _LOW else -1
        true = sign * (feeder.source_pu**2 - abs(swept.voltage[place, point]) ** 2)
        allowed = true - excess / feeder.scale[place] ** 2
        return self._fitted((kind, row), sign * feeder.drop_at(place, draw), true, allowed)

    def _fitted(self, limit: object, use: Floats, true: float, allowed: float) -> Burden:
        """A limit in the lossless power flow, less the losses, which grow with the square."""
        used = float(use @ self.swept.energised)
        room = used - (true - allowed)
        if true > used > 0 and allowed > 0:
            bend = (true - used) / used**2
            room = 2 * allowed / (1 + np.sqrt(1 + 4 * bend * allowed))
        # The first guess is generous, so that its error rules out no choice that holds.
        self.misses[limit] += 1
        room += abs(room) * (0.004 - 0.001 * 2.0 ** self.misses[limit])
        return Burden(self._by_block(use), min(room, used - 1e-9))

    def _collapse(self, point: int) -> Burden:
        """Without a solution, only the lossless drop says what to give up."""
        feeder, draw = self.swept.feeder, self.swept.nominal_draw(point)
        flows = feeder.trees.sum_below(draw * self.swept.energised)
        drops = feeder.trees.sum_along(2 * (feeder.impedance.conj() * flows).real)
        place = int(drops.argmax())
        lowest = feeder.grid.buses.min_v2[feeder.trees.node[place]] / feeder.scale[place] ** 2
        room = min(feeder.source_pu**2 - lowest, 0.9 * drops[place])
        return Burden(self._by_block(feeder.drop_at(place, draw)), room)

    def _by_block(self, use: Floats) -> Floats:
        return np.bincount(self.block, use, self.block_count).astype(float)
