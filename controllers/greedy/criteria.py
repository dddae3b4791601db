"""The loads that a switching state must hold: the coming peak, the surge and a margin."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from controllers.greedy.appraisal import RANKING_PASSES, Appraisal, Storage, live_districts
from controllers.greedy.demand import Demand
from controllers.greedy.dispatch import DistrictDispatch
from controllers.greedy.knowledge import Knowledge
from scenarios.arrays import Bools, Floats
from scenarios.graph.feeders import District, Feeders

WATCH_S = 300.0
"""How often the switching is reviewed while it needs watching."""
REACTION_S = 2 * WATCH_S
"""The time that the operator allows for noticing an overload and for dropping a block."""

# Margins on block loads, in standard deviations of the forecast's error over one interval.
_TO_PICK_UP = 2.0
_TO_KEEP = 1.5


@dataclass(frozen=True, eq=False)
class Criteria:
    """Judges districts. One that is left as it stands needs less margin than one that is changed.

    The gap between the two keeps a block from being picked up and dropped in turn.
    """

    known: Knowledge
    to_change: Demand
    to_keep: Demand
    at_least: Demand
    """The coming peak without a margin."""
    storage: Storage
    hours: float
    """For how long a saving counts."""
    standing: frozenset[District] = frozenset()
    at_risk: frozenset[District] = frozenset()
    """Standing districts that are left without a margin, since winning it would cost too much."""
    _chosen: dict[District, DistrictDispatch] = field(default_factory=dict, init=False)

    def with_loads_off(self, is_off: Bools) -> "Criteria":
        """The same criteria for states in which just these `whole` loads are off."""
        change, keep, least = (
            replace(each, is_off=is_off, may_switch=False)
            for each in (self.to_change, self.to_keep, self.at_least)
        )
        return replace(self, to_change=change, to_keep=keep, at_least=least)

    def appraise(self, feeders: Feeders) -> Appraisal:
        """What a state costs. A district that does not hold counts as dark."""
        districts = live_districts(feeders.districts, self.storage)
        dispatches = [self.dispatch(feeders, each) for each in districts]
        return self.known.appraiser(self.to_change).total(dispatches)

    def dispatch(self, feeders: Feeders, district: District) -> DistrictDispatch:
        """A district's dispatch under the demand that it has to meet."""
        if district not in self._chosen:
            found = self.check(feeders, district, self.to_change)
            if district in self.standing and self.known.case.has_block_loads:
                demand = self.at_least if district in self.at_risk else self.to_keep
                if found.breach or found.share.min(initial=1) < 1 or demand.is_off.any():
                    kept = self.check(feeders, district, demand)
                    found = max(kept, found, key=self._worth_usd)
            if found.breach and district not in self.standing:
                return found  # Most of what a search tries fails, and would fill the memory.
            self._chosen[district] = found
        return self._chosen[district]

    def check(self, feeders: Feeders, district: District, demand: Demand) -> DistrictDispatch:
        """Dispatch a district, going on only for as long as it may yet hold."""
        appraiser = self.known.appraiser(demand)
        if not self.known.case.has_block_loads:
            return appraiser.dispatch(feeders, district, self.storage, RANKING_PASSES)
        # Early passes understate the losses, so an overload that they find will not go away.
        for passes in range(1, RANKING_PASSES + 1):
            early = appraiser.dispatch(feeders, district, self.storage, passes)
            seeks_voltage = passes == 1 and early.feeding.followers and not district.has_substation
            if early.breach and early.relief.sum() > 0 and not seeks_voltage:
                return early
        return appraiser.dispatch(feeders, district, self.storage)

    def loads_to_switch(self, dispatch: DistrictDispatch) -> Bools:
        """Marks a dispatch's customers that are `whole` loads, and not as it wants them."""
        differs = (dispatch.share == 0) != self.to_change.is_off[dispatch.customers]
        return np.asarray(differs & self.known.model.is_whole[dispatch.customers])

    def _worth_usd(self, dispatch: DistrictDispatch) -> float:
        usd_per_h = self.known.appraiser(self.to_change).served_usd_per_h(dispatch)
        operations = int(self.loads_to_switch(dispatch).sum())
        return usd_per_h * self.hours - operations * self.known.case.costs.switch_operation


def coming_demands(
    known: Knowledge, span_s: tuple[float, float], factor: Floats, is_off: Bools
) -> tuple[Demand, Demand, Demand]:
    """The demands to change, to keep and to meet at least, for a state that begins within a span.

    `factor` is each customer's draw over its demand. Block loads cannot be trimmed as they grow, so
    they are judged at the peak of every outlook, and with a margin for the forecast's error.
    """
    case, model = known.case, known.model
    first_s, last_s = span_s
    if not case.has_block_loads:
        peak_kw = known.peak_kw(first_s, last_s)
        demand = Demand(peak_kw, peak_kw * factor, is_off)
        return demand, demand, demand
    priced_kw = _worst_kw(known, first_s, last_s + case.interval_s + REACTION_S)
    soon_kw = np.where(model.is_block, _worst_kw(known, first_s, last_s + REACTION_S), priced_kw)
    change, keep, least = (
        Demand(priced_kw, kw * factor * (1 + deviations * _error(known)), is_off)
        for kw, deviations in ((priced_kw, _TO_PICK_UP), (soon_kw, _TO_KEEP), (soon_kw, 0.0))
    )
    return change, keep, least


def _worst_kw(known: Knowledge, start_s: float, end_s: float) -> Floats:
    """The most that each load wants and the least that each generator offers, in any outlook."""
    end_s = min(end_s, known.case.duration_s)
    rows = [
        each.profiles.at(time_s)
        for each in known.observation.forecast.outlooks
        for time_s in (start_s, *(x for x in each.profiles.times_s if start_s < x < end_s))
    ]
    highest, lowest = (
        {name: pick(x[name] for x in rows) for name in rows[0]} for pick in (max, min)
    )
    loads_kw = np.maximum(known.case.demand_kw(highest), known.customer_kw[known.model.is_load])
    return np.concatenate([loads_kw, known.case.available_kw(lowest)])


def _error(known: Knowledge) -> Floats:
    """One standard deviation of each customer's change over an interval, towards a heavier load."""
    case, model, uncertainty = known.case, known.model, known.case.uncertainty
    memory = 0.0
    if uncertainty.correlation_s:
        memory = math.exp(-case.interval_s / uncertainty.correlation_s)
    # Generation cannot fall below nothing.
    falling = min(uncertainty.generation_spread, 1 / _TO_PICK_UP)
    spread = np.where(model.is_load, uncertainty.load_spread * model.is_block, -falling)
    return np.asarray(spread * model.has_profile * math.sqrt(1 - memory**2))
