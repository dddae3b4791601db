"""What a layout would cost, worked out district by district so that each is worked out once."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations, islice
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from controllers.greedy.demand import Demand
from controllers.greedy.dispatch import DistrictDispatch, dispatch
from controllers.greedy.model import OperatorModel
from scenarios.arrays import Floats
from scenarios.graph.feeders import BlockGraph, ConverterLink, District, Feeders
from scenarios.graph.feeding import Feeding, StoredPower

Storage = Mapping[str, StoredPower]
"""What the stores can do, by DC link."""

Feedings = WeakValueDictionary[object, Feeding]
"""Who supplies whom in each district with its storage, which is the same under every demand."""

_Passes = dict[object, tuple[list[DistrictDispatch], Iterator[DistrictDispatch]]]
"""For each district and its storage, the passes made and those still to come."""

NOISE_USD_PER_H = 1e-4
LEAST_SAVING = 0.002
"""A move must save this share of what is being lost, or it is not worth the disturbance."""

# One pass would ignore losses. Two rank layouts well, and four settle within the margins.
RANKING_PASSES = 2
_SETTLING_PASSES = 4
# Beside block loads, an SOP that gives too little trips a feeder, so its set-points get more.
_CORRECTING_PASSES = 2
_FEW_SOPS = 3
# A dispatch takes about 600 bytes for each bus, so on a large grid only the latest can be kept.
_MOST_BUSES_KEPT = 200_000


def selections(links: tuple[ConverterLink, ...]) -> list[tuple[ConverterLink, ...]]:
    """The sets of SOPs to try, from all down to none: of a few every set, of many just those two.

    Rules of thumb can do worse with an SOP than without, so leaving it off must be a choice.
    """
    sops = [each for each in links if not each.needs_storage]
    count, others = len(sops), tuple(each for each in links if each.needs_storage)
    sizes = range(count, -1, -1) if count <= _FEW_SOPS else (count, 0)
    return [(*each, *others) for size in sizes for each in combinations(sops, size)]


def without_charging(storage: Storage) -> Storage:
    """The storage as it counts when asking what will hold. Charging only takes what is left."""
    return {site: replace(each, charge_kw=0.0) for site, each in storage.items()}


class Appraisal(NamedTuple):
    """The cost of unserved load, stored energy and losses, with each live district's dispatch."""

    usd_per_h: float
    unserved_usd_per_h: float
    stored_usd_per_h: float
    dispatches: list[DistrictDispatch]

    @property
    def short_usd_per_h(self) -> float:
        """What the substations leave to be shed, or to be given by stores."""
        return self.unserved_usd_per_h + self.stored_usd_per_h


class Appraiser:
    """Appraises layouts under one demand."""

    def __init__(
        self, model: OperatorModel, blocks: BlockGraph, demand: Demand, feedings: Feedings
    ) -> None:
        self._feedings = feedings
        self._model, self._demand, customer_kw = model, demand, demand.customer_kw
        block = blocks.block[model.customer_bus]
        # Load at a substation's own bus is served whatever is done.
        self._at_stake = model.is_load & (customer_kw > 0) & ~blocks.is_source[block]
        self.customer_usd_per_h = self._at_stake * customer_kw * model.customer_usd_per_kwh
        by_block = np.bincount(block, self.customer_usd_per_h, blocks.graph.node_count)
        self._block_usd_per_h: list[float] = by_block.tolist()
        self._all_usd_per_h = sum(self._block_usd_per_h)
        self._passes: _Passes = {}
        self._older: _Passes = {}
        self._buses_kept = 0

    def age(self) -> None:
        """Forget the dispatches that nobody has asked for since this was last called."""
        self._older, self._passes, self._buses_kept = self._passes, {}, 0

    def estimate(self, feeders: Feeders, storage: Storage) -> Appraisal:
        """A quick appraisal with every SOP of the feeders in use, to rank many moves by."""
        live = live_districts(feeders.districts, storage)
        return self.total([self.dispatch(feeders, x, storage, RANKING_PASSES) for x in live])

    def settle(self, feeders: Feeders, storage: Storage) -> Appraisal:
        """An exact appraisal with every SOP of the feeders in use."""
        live = live_districts(feeders.districts, storage)
        return self.total([self.dispatch(feeders, each, storage) for each in live])

    def appraise(
        self, feeders: Feeders, storage: Storage, passes: int = _SETTLING_PASSES
    ) -> Appraisal:
        """The cost of what would be ordered, with SOPs left off where that serves more load."""
        live = live_districts(feeders.districts, storage)
        return self.total([each for x in live for each in self._best(feeders, x, storage, passes)])

    def short_buses(self, appraisal: Appraisal) -> list[int]:
        """The buses at which load is dark or shed, or stores use up energy that counts."""
        is_short = self._at_stake.copy()
        for each in appraisal.dispatches:
            if each.breach is None:
                is_short[each.customers[each.share >= 1]] = False
        buses: list[int] = self._model.customer_bus[is_short].tolist()
        return buses + [bus for each in appraisal.dispatches for bus in each.stored_usd_per_h]

    def unserved_by_bus(self, appraisal: Appraisal) -> Floats:
        """The hourly cost of the load that is dark or shed at each bus."""
        usd_per_h = self.customer_usd_per_h.copy()
        for each in appraisal.dispatches:
            if each.breach is None:
                usd_per_h[each.customers] *= 1 - each.share
        bus_count = self._model.network.graph.node_count
        return np.bincount(self._model.customer_bus, usd_per_h, bus_count).astype(float)

    def _best(
        self, feeders: Feeders, district: District, storage: Storage, passes: int
    ) -> list[DistrictDispatch]:
        """Dispatch a district with the selection of its SOPs that serves the most."""
        best = [self.dispatch(feeders, district, storage, passes)]
        for links in selections(district.links)[1:]:
            to_beat_usd_per_h = sum(map(self.served_usd_per_h, best)) + NOISE_USD_PER_H
            parts = live_districts(feeders.split(district, links), storage)
            at_most_usd_per_h, other = sum(map(self.demand_usd_per_h, parts)), []
            # Parts with few SOPs are quick, and often show already that the selection must lose.
            for part in sorted(parts, key=lambda each: len(each.links)):
                if at_most_usd_per_h > to_beat_usd_per_h:
                    other.append(self.dispatch(feeders, part, storage, passes))
                    at_most_usd_per_h -= self.demand_usd_per_h(part)
                    at_most_usd_per_h += self.served_usd_per_h(other[-1])
            if at_most_usd_per_h > to_beat_usd_per_h:
                best = other
        return best

    def total(self, dispatches: list[DistrictDispatch]) -> Appraisal:
        """The cost of a state in which these are the live districts."""
        unserved = self._all_usd_per_h - sum(map(self.served_usd_per_h, dispatches))
        losses = sum(each.loss_kw for each in dispatches) * self._model.case.costs.energy_per_kwh
        stored = sum(usd for each in dispatches for usd in each.stored_usd_per_h.values())
        usd_per_h = unserved + losses + stored
        return Appraisal(usd_per_h, unserved * (unserved > NOISE_USD_PER_H), stored, dispatches)

    def dark_usd_per_h(self, feeders: Feeders, storage: Storage) -> float:
        """The cost of the load that has no source. It takes no power flow, and none finds less."""
        live = live_districts(feeders.districts, storage)
        return self._all_usd_per_h - sum(map(self.demand_usd_per_h, live))

    def demand_usd_per_h(self, district: District) -> float:
        return sum(self._block_usd_per_h[block] for block in district.blocks)

    def served_usd_per_h(self, result: DistrictDispatch) -> float:
        """What a dispatch serves. One that breaks a limit will trip, and serves nothing."""
        return (
            0.0
            if result.breach
            else float(self.customer_usd_per_h[result.customers] @ result.share)
        )

    def dispatch(
        self, feeders: Feeders, district: District, storage: Storage, passes: int = _SETTLING_PASSES
    ) -> DistrictDispatch:
        """A district's dispatch after so many passes, going on from those already made."""
        key = district, *(storage.get(link.name) for link in district.links)
        if key in self._older:
            self._passes[key] = self._older.pop(key)
        elif key not in self._passes:
            if (feeding := self._feedings.get(key)) is None:
                feeding = Feeding(self._model.network, feeders, district, storage)
                self._feedings[key] = feeding
            if self._buses_kept > _MOST_BUSES_KEPT:
                self.age()
            self._buses_kept += feeding.trees.size
            self._passes[key] = [], dispatch(self._model, feeding, self._demand)
        if passes == _SETTLING_PASSES and district.links and self._model.case.has_block_loads:
            passes += _CORRECTING_PASSES
        made, further = self._passes[key]
        made += islice(further, max(passes - len(made), 0))
        return made[passes - 1]


def live_districts(districts: list[District], storage: Storage) -> list[District]:
    """The districts that have a source, but for a substation's bus that stands alone.

    Links carry supply from one source to all the feeders of a district.
    """
    return [
        each
        for each in districts
        if (each.has_substation and (each.branches or each.links))
        or any(link.can_form and link.name in storage for link in each.links)
    ]
