"""Try a choice of live blocks in one part of the grid, and learn what stands in its way."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from scenarios.arrays import Bools, Floats
from solvers.backends.effort import Effort
from solvers.formulation.scaling import MOST_CONE_BUSES
from solvers.network.grid import PlanningGrid
from solvers.network.subnetworks import Part
from solvers.network.sweep import ROUGH, RadialFlow
from solvers.staging.breaches import Breaches
from solvers.staging.elastic import ElasticFlow
from solvers.staging.subtrees import Burden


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
        self._forming = [at for at in part.terminals if decisions[grid.forming[at]]]
        self._feeder = None
        if part.tree_count == 1 and grid.needs_store[grid.terminals.link[self._forming]].all():
            buses = grid.terminals.bus[self._forming].tolist()
            self._feeder = RadialFlow(grid, self._subnet, *buses)

    @cached_property
    def _elastic(self) -> ElasticFlow:
        return ElasticFlow(self._grid, self._decisions, self._subnet, self._own)

    def verdict(self, duty: Duty, live: Bools, effort: Effort, misses: Counter[object]) -> Verdict:
        """Judge the part with these of its blocks live.

        `misses` counts how often each limit has been broken so far, which tightens its burden.
        """
        if not live.any() and (self._forming or not self._part.terminals):
            return Verdict(0.0)
        found = self._swept(self._feeder, duty, live, effort, misses) if self._feeder else None
        return found or self._dispatched(duty, live, effort, misses)

    def _swept(
        self, feeder: RadialFlow, duty: Duty, live: Bools, effort: Effort, misses: Counter[object]
    ) -> Verdict | None:
        """The verdict with nothing dispatched, unless a dispatch could change it."""
        grid, block = self._grid, self._own[self._grid.block[feeder.trees.node]]
        energised = np.append(True, live[block[1:]])
        swept = feeder.solve(feeder.levels(duty.levels, duty.surge), ROUGH, energised)
        effort.work += 8 + swept.voltage.size / 150
        breaches, supplied = Breaches(swept, block, len(live), misses), np.zeros(len(grid.links))
        beyond_source = []
        for terminal in self._forming:
            link = grid.terminals.link[terminal]
            beyond_source = breaches.of_source(
                duty.supply[:, link], grid.terminals.rating[terminal]
            )
            supplied[link] = swept.source_power.real @ duty.hours
        has_surplus = bool(self._forming) and swept.source_power.real.min() < 0
        usd = swept.usd_per_h @ duty.hours + supplied @ duty.supply_usd_per_h
        holding = Verdict(float(usd), supplied=supplied)
        if swept.holds.all() and not beyond_source and not has_surplus:
            return holding
        if not grid.loads.firm[feeder.loads].all():
            return None
        if grid.stand_in is not None and feeder.trees.size > MOST_CONE_BUSES:
            # Cone programs would take seconds, so devices stay idle and only a surplus is trimmed.
            burdens = [*breaches.of_network(swept.is_hopeless | swept.is_short), *beyond_source]
            return Verdict(np.inf, burdens) if burdens else holding
        if len(self._part.links) > len(self._forming):
            return None
        burdens = [*breaches.of_network(swept.is_hopeless), *beyond_source]
        return Verdict(np.inf, burdens) if burdens else None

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
