"""Try a choice of live blocks in one part of the grid, and learn what stands in its way."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from scenarios.arrays import Bools, Floats
from solvers.backends.effort import Effort
from solvers.network.grid import PlanningGrid
from solvers.network.subnetworks import Part
from solvers.network.sweep import ROUGH, RadialFlow, SweptFlow
from solvers.staging.elastic import ElasticFlow
from solvers.staging.subtrees import Burden

_LOW, _HIGH, _CURRENT = range(3)
_OVERLOADS_AT_ONCE = 12


@dataclass(frozen=True)
class Duty:
    """The points at which a part is tried. Those that last no time only have to hold."""

    levels: Floats
    """By point and profile."""
    surge: Floats
    """By point and load."""
    hours: Floats
    supply: Floats
    """The most that stores can give, by point and DC link."""
    supply_usd_per_h: Floats
    """The price of 1 pu of it at each link."""


@dataclass(frozen=True)
class Verdict:
    usd: float
    """The cost of losses and of trimmed load, which is infinite if a limit cannot be kept."""
    burdens: list[Burden] = field(default_factory=list)
    supplied: Floats | float = 0.0
    """The energy that stores give each DC link."""
    is_trimmed: bool = False


class PartTrials:
    """Tries one part by a sweep with its devices idle, and by a cone program if that fails."""

    def __init__(self, grid: PlanningGrid, decisions: Bools, part: Part) -> None:
        self._grid, self._decisions, self._part = grid, decisions, part
        self._subnet = part.subnetwork(grid)
        self._own = np.zeros(grid.block_count, dtype=np.intp)
        self._own[part.blocks] = np.arange(len(part.blocks))
        self._feeder = RadialFlow(grid, self._subnet) if part.is_one_feeder else None

    @cached_property
    def _elastic(self) -> ElasticFlow:
        return ElasticFlow(self._grid, self._decisions, self._subnet, self._own)

    def verdict(self, duty: Duty, live: Bools, effort: Effort, misses: Counter[object]) -> Verdict:
        """Judge the part with these of its blocks live.

        `misses` counts how often each limit has been broken so far, which tightens its burden.
        """
        if not len(live) and not self._part.terminals:
            return Verdict(0.0)
        if (feeder := self._feeder) is not None:
            energised = np.append(True, live[self._own[self._grid.block[feeder.trees.node[1:]]]])
            swept = feeder.solve(feeder.levels(duty.levels, duty.surge), ROUGH, energised)
            effort.work += 8 + swept.voltage.size / 150
            if swept.holds.all():
                return Verdict(float(swept.usd_per_h @ duty.hours))
            if self._part.is_plain_feeder and swept.is_hopeless.any():
                return Verdict(np.inf, self._broken_limits(swept, misses))
        return self._dispatched(duty, live, effort, misses)

    def _dispatched(
        self, duty: Duty, live: Bools, effort: Effort, misses: Counter[object]
    ) -> Verdict:
        flow, usd, supplied, is_trimmed = self._elastic, 0.0, np.zeros(len(self._grid.links)), False
        slopes_usd = np.zeros(len(live))
        for point in np.argsort(duty.hours, kind="stable").tolist():
            inputs = duty.levels[point], duty.surge[point], duty.supply[point], live, effort
            found = flow.cheapest(duty.supply_usd_per_h, *inputs) if duty.hours[point] else None
            is_doubtful = flow.has_block_loads and (found is None or found.falls_short)
            if is_doubtful and (shortfall := flow.least_shortfall(*inputs)).falls_short:
                misses["shortfall"] += 1
                room = (
                    float(shortfall.slopes @ live) - shortfall.value * 1.02 ** misses["shortfall"]
                )
                return Verdict(np.inf, [Burden(shortfall.slopes, room)])
            if found is not None:
                usd += duty.hours[point] * found.value
                slopes_usd += duty.hours[point] * found.slopes
                supplied += duty.hours[point] * found.supply
                is_trimmed |= found.is_trimmed
        cost = Burden(slopes_usd, float(slopes_usd @ live) - usd, is_limit=False)
        return Verdict(usd, [cost] if np.isfinite(usd) else [], supplied, is_trimmed)

    def _broken_limits(self, swept: SweptFlow, misses: Counter[object]) -> list[Burden]:
        """The worst voltages, and the worst overload in each of a few blocks."""
        if (collapsed := swept.is_hopeless & ~swept.is_solved).any():
            return [self._collapse(swept, int(collapsed.argmax()))]
        excess = np.where(swept.is_hopeless, swept.excess, -np.inf)
        point, worst = excess.argmax(axis=2), excess.max(axis=2)
        blocks = self._grid.block[swept.feeder.trees.node[1:]]
        by_overload = np.argsort(-worst[_CURRENT], kind="stable")
        firsts = np.sort(np.unique(blocks[by_overload], return_index=True)[1])
        limits = [
            *((kind, int(worst[kind].argmax())) for kind in (_LOW, _HIGH)),
            *((_CURRENT, int(row)) for row in by_overload[firsts[:_OVERLOADS_AT_ONCE]]),
        ]
        broken = [limit for limit in limits if worst[limit] > 0]
        misses.update(broken)
        return [self._burden(swept, *each, int(point[each]), misses[each]) for each in broken]

    def _burden(self, swept: SweptFlow, kind: int, row: int, point: int, misses: int) -> Burden:
        """A limit in the lossless power flow, less the losses, which grow with the square."""
        feeder, place, draw = swept.feeder, row + 1, swept.nominal_draw(point)
        if kind == _CURRENT:
            current = swept.current[place, point]
            use = np.zeros(len(draw))
            below = feeder.trees.below(place)
            use[below] = (draw[below] * np.exp(1j * np.angle(current))).real
            true = abs(current) * feeder.source_pu
            allowed = true / np.sqrt(1 + swept.excess[kind, row, point])
        else:
            sign = 1 if kind == _LOW else -1
            use = sign * feeder.drop_at(place, draw)
            true = sign * (feeder.source_pu**2 - abs(swept.voltage[place, point]) ** 2)
            allowed = true - swept.excess[kind, row, point] / feeder.scale[place] ** 2
        used = float(use @ swept.energised)
        room = used - (true - allowed)
        if true > used > 0 and allowed > 0:
            bend = (true - used) / used**2
            room = 2 * allowed / (1 + np.sqrt(1 + 4 * bend * allowed))
        # The first guess is generous, so that its error rules out no choice that holds.
        room += abs(room) * (0.004 - 0.001 * 2.0**misses)
        return Burden(self._by_block(swept, use), min(room, used - 1e-9))

    def _collapse(self, swept: SweptFlow, point: int) -> Burden:
        """Without a solution, only the lossless drop says what to give up."""
        feeder, draw = swept.feeder, swept.nominal_draw(point)
        flows = feeder.trees.sum_below(draw * swept.energised)
        drops = feeder.trees.sum_along(2 * (feeder.impedance.conj() * flows).real)
        place = int(drops.argmax())
        lowest = self._grid.buses.min_v2[feeder.trees.node[place]] / feeder.scale[place] ** 2
        room = min(feeder.source_pu**2 - lowest, 0.9 * drops[place])
        return Burden(self._by_block(swept, feeder.drop_at(place, draw)), room)

    def _by_block(self, swept: SweptFlow, use: Floats) -> Floats:
        own = self._own[self._grid.block[swept.feeder.trees.node]]
        return np.bincount(own, use, len(self._part.blocks)).astype(float)
