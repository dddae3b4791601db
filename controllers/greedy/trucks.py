"""Where each truck should be: where it saves the most, by way of a recharge if that pays."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from controllers.greedy.appraisal import Storage
from controllers.greedy.knowledge import Knowledge, Phase
from controllers.greedy.stores import Sites, full_kwh
from scenarios.graph.feeding import StoredPower
from scenarios.model.devices import Truck

# A truck leaves only for something this many times better, so that it does not dither.
_CLEARLY_BETTER = 1.25
# With less than this share of its usable energy, a truck counts as empty.
_EMPTY = 0.1
_LEAST_CHARGING_S = 180.0


def choose_sites(known: Knowledge, phases: Callable[[], list[Phase]], *, afresh: bool) -> Sites:
    """The SOP or dock that each truck should be at or head for. The fullest truck chooses first.

    A truck that has a task keeps it, unless everything is to be looked at `afresh`.
    """
    sites = dict(known.truck_sites)
    free = [truck for truck in known.stores.trucks if afresh or not _has_task(known, truck)]
    if not free:
        return sites
    course = phases()
    for truck in sorted(free, key=lambda each: (-known.stores.usable_kwh(each), -each.power_kw)):
        prospects = _Prospects(known, course, truck, sites)
        site = sites[truck.name] = prospects.best_site()
        if site is not None and (other := prospects.in_the_way.get(site)):
            sites[other.name] = _Prospects(known, course, other, sites).way_out()
    return sites


def _open_sites(known: Knowledge, truck: Truck, sites: Sites) -> list[str]:
    """The sites that the truck can reach and that have room for it, with the trucks at `sites`."""
    reading = known.observation.trucks[truck.name]
    taken = Counter(site for name, site in sites.items() if name != truck.name)
    working = {link.name for link in known.links}
    return [
        site.name
        for site in (*known.case.sops, *known.case.docks)
        if site.name in working
        and math.isfinite(reading.travel_s.get(site.name, math.inf))
        and (taken[site.name] < site.docks or site.name == reading.docked_at == sites[truck.name])
    ]


def _has_task(known: Knowledge, truck: Truck) -> bool:
    reading = known.observation.trucks[truck.name]
    if reading.destination is not None:
        return 0 < reading.travel_s[reading.destination] < math.inf
    return reading.p_kw > 0 and not _is_empty(known, truck)


def _is_empty(known: Knowledge, truck: Truck) -> bool:
    return known.stores.usable_kwh(truck) < _EMPTY * full_kwh(truck)


class _Recharge(NamedTuple):
    charger: str
    charging_s: float
    ready_s: float
    """From now until the truck is docked where it is needed."""
    kwh: float


class _Prospects:
    """One truck's options, with the other trucks where they are meant to be."""

    def __init__(self, known: Knowledge, course: list[Phase], truck: Truck, sites: Sites) -> None:
        self._known, self._truck, self._site = known, truck, sites[truck.name]
        self._others = {name: site for name, site in sites.items() if name != truck.name}
        self._travel_s = known.observation.trucks[truck.name].travel_s
        self._course = course
        self._open_sites = _open_sites(known, truck, sites)
        self.in_the_way = dict(self._empty_trucks_that_can_leave())
        """By full site, the truck that would make way for this one."""

    def best_site(self) -> str | None:
        """Where the truck is worth the most. It stays unless another site is clearly better."""
        if not any(self._lost_usd_per_h(each, {}) for each in self._course):
            return self._site
        usable_kwh = self._known.stores.usable_kwh(self._truck)
        is_empty = _is_empty(self._known, self._truck)
        worth_usd = {
            site: self._worth_usd(site, self._travel_s[site], usable_kwh)
            if site == self._site or not is_empty
            else 0.0
            for site in (*self._open_sites, *self.in_the_way)
        }
        if self._truck.can_charge and (is_empty or not worth_usd.get(self._site or "")):
            for charger, usd in self._errands():
                worth_usd[charger] = max(worth_usd[charger], usd)
        if self._site in worth_usd:
            worth_usd[self._site] *= _CLEARLY_BETTER
        best = max(worth_usd, key=lambda x: (worth_usd[x], -self._travel_s[x]), default=None)
        return best if best is not None and worth_usd[best] > 0 else self._site

    def way_out(self) -> str:
        """Where to go to make way: the site with the most power to spare, then the nearest."""
        elsewhere = [site for site in self._open_sites if site != self._site]
        return max(elsewhere, key=lambda x: (round(self._spare_kw(x)), -self._travel_s[x]))

    def _empty_trucks_that_can_leave(self) -> Iterator[tuple[str, Truck]]:
        known = self._known
        if _is_empty(known, self._truck):
            return
        for other in known.stores.trucks:
            site = known.observation.trucks[other.name].docked_at
            if site is None or site in self._open_sites or site != self._others.get(other.name):
                continue
            without_other = self._others | {other.name: None, self._truck.name: None}
            makes_room = site in _open_sites(known, self._truck, without_other)
            can_leave = set(_open_sites(known, other, self._others)) - {site}
            if makes_room and can_leave and _is_empty(known, other):
                yield site, other

    def _worth_usd(self, site: str, wait_s: float, usable_kwh: float) -> float:
        """The most that the truck can save at a site in any one phase of the switching plan."""
        best_usd, ready_s = 0.0, self._known.time_s + wait_s
        for phase in self._course:
            left_s = phase.end_s - max(phase.start_s, ready_s)
            if left_s <= 0 or not (lost_usd_per_h := self._lost_usd_per_h(phase, {})):
                continue
            spans_s = {left_s}
            # Spread over the whole phase, its energy may be too little for any block.
            if self._known.case.has_block_loads and self._truck.power_kw:
                at_full_power_s = usable_kwh / self._truck.power_kw * 3600
                spans_s.add(min(max(at_full_power_s, self._known.case.interval_s), left_s))
            for span_s in spans_s:
                added = {site: self._known.stores.power(self._truck, span_s, usable_kwh)}
                saved_usd_per_h = lost_usd_per_h - self._lost_usd_per_h(phase, added)
                best_usd = max(best_usd, saved_usd_per_h * span_s / 3600)
        # Less than a kWh's worth is the estimate's noise.
        return best_usd if best_usd > self._known.case.costs.unserved_per_kwh else 0.0

    def _errands(self) -> Iterator[tuple[str, float]]:
        """For each site, where to charge for it and what the truck would then be worth there."""
        spare_kw = {site: self._spare_kw(site) for site in self._open_sites}
        chargers = [site for site in spare_kw if spare_kw[site] > _EMPTY * self._truck.power_kw]
        for site in self._open_sites:
            options = [self._recharge(each, spare_kw[each], site) for each in chargers]
            if options := [each for each in options if each.charging_s >= _LEAST_CHARGING_S]:
                best = max(options, key=lambda each: (round(each.kwh), -each.ready_s))
                yield best.charger, self._worth_usd(site, best.ready_s, best.kwh)

    def _recharge(self, charger: str, charge_kw: float, site: str) -> _Recharge:
        """Charge until full, or until there is just time to deliver what is stored."""
        known, truck = self._known, self._truck
        # Only times from here are known, so take the way on to lead back past here.
        onward_s = 0 if site == charger else self._travel_s[charger] + self._travel_s[site]
        driving_s = self._travel_s[charger] + onward_s
        usable_kwh = known.stores.usable_kwh(truck)
        deliverable_kwh = (known.case.duration_s - known.time_s - driving_s) / 3600 * truck.power_kw
        hours = min(
            (full_kwh(truck) - usable_kwh) / charge_kw,
            (deliverable_kwh - usable_kwh) / (charge_kw + truck.power_kw),
        )
        charging_s = hours * 3600
        return _Recharge(
            charger, charging_s, driving_s + charging_s, usable_kwh + charge_kw * hours
        )

    def _spare_kw(self, site: str) -> float:
        """What the truck could charge at there, once all the planned switching is done."""
        if not self._truck.can_charge:
            return 0.0
        feeders = self._course[-1].feeders
        storage = {site: StoredPower(0.0, self._truck.power_kw)}
        dispatches = self._known.at_present.estimate(feeders, storage).dispatches
        return -sum(each.storage_kw().get(site, 0.0) for each in dispatches)

    def _lost_usd_per_h(self, phase: Phase, added: Storage) -> float:
        """The unserved load's cost with the other trucks at their sites, and this power added."""
        storage = self._known.stores.storage(self._others, phase.duration_s, phase.start_s)
        for site, power in added.items():
            storage[site] = storage.get(site, StoredPower()) + power
        return phase.lost_usd_per_h(storage)
