"""Where each truck should be: where it saves the most, by way of a recharge if that pays."""

import math
from collections import Counter
from dataclasses import dataclass

from controllers.greedy.desk import Desk, full_kwh
from controllers.greedy.grid import Layout
from controllers.greedy.relief import Dispatch
from controllers.greedy.supply import Battery
from controllers.greedy.switching import Step
from scenarios.devices import Truck

# A truck leaves only for something this many times better, so that it does not dither.
_CLEARLY_BETTER = 1.25
# With less than this share of its usable energy, a truck counts as empty.
_EMPTY = 0.1


def choose_sites(desk: Desk, steps: list[Step]) -> dict[str, str | None]:
    """The SOP that each truck should be at or head for. The fullest truck chooses first."""
    sites = dict(desk.truck_sites)
    for truck in sorted(desk.trucks, key=lambda each: (-desk.usable_kwh(each), -each.power_kw)):
        sites[truck.name] = _Prospects(desk, steps, truck, sites).best_site()
    return sites


@dataclass(frozen=True)
class _Span:
    layout: Layout
    start_s: float
    end_s: float


class _Prospects:
    """One truck's options, with the other trucks where they are meant to be."""

    def __init__(
        self, desk: Desk, steps: list[Step], truck: Truck, sites: dict[str, str | None]
    ) -> None:
        self._desk, self._truck, self._site = desk, truck, sites[truck.name]
        self._others = {name: site for name, site in sites.items() if name != truck.name}
        self._travel_s = desk.observation.trucks[truck.name].travel_s
        starts_s = [desk.time_s, *(step.time_s for step in steps)]
        layouts = [desk.layout, *(step.layout for step in steps)]
        self._spans = [*map(_Span, layouts, starts_s, [*starts_s[1:], desk.case.duration_s])]
        self._without: dict[_Span, Dispatch] = {}
        taken = Counter(self._others.values())
        self._open_sites = [
            each.sop.name
            for each in desk.converters
            if taken[each.sop.name] < each.sop.docks
            and math.isfinite(self._travel_s.get(each.sop.name, math.inf))
        ]

    def best_site(self) -> str | None:
        usable_kwh = self._desk.usable_kwh(self._truck)
        worth_usd = {
            site: self._worth_usd(site, self._travel_s[site], usable_kwh)
            for site in self._open_sites
        }
        if usable_kwh < _EMPTY * full_kwh(self._truck) or self._is_at_charger(worth_usd):
            for site in self._open_sites:
                worth_usd[site] = max(worth_usd[site], self._worth_after_charging_usd(site))
        if self._site in worth_usd:
            worth_usd[self._site] *= _CLEARLY_BETTER
        best = max(
            worth_usd, key=lambda site: (worth_usd[site], -self._travel_s[site]), default=None
        )
        return best if best is not None and worth_usd[best] > 0 else self._site

    def _is_at_charger(self, worth_usd: dict[str, float]) -> bool:
        return self._site in worth_usd and worth_usd[self._site] == 0

    def _worth_usd(self, site: str, wait_s: float, usable_kwh: float) -> float:
        """The most that the truck can save at a site in any one stage of the switching plan."""
        best_usd, ready_s = 0.0, self._desk.time_s + wait_s
        for span in self._spans:
            span_s = span.end_s - max(span.start_s, ready_s)
            if span_s > 0 and (lost_usd_per_h := self._baseline(span).unserved_usd_per_h):
                helped = self._outcome(
                    span, site, self._desk.battery(self._truck, span_s, usable_kwh)
                )
                saved_usd_per_h = lost_usd_per_h - helped.unserved_usd_per_h
                best_usd = max(best_usd, saved_usd_per_h * span_s / 3600)
        # Less than a kWh's worth is the estimate's noise.
        return best_usd if best_usd > self._desk.case.costs.unserved_per_kwh else 0.0

    def _worth_after_charging_usd(self, charger: str) -> float:
        """Charge until full, or for half of the time that driving leaves, then serve elsewhere."""
        desk, truck = self._desk, self._truck
        if not any(self._baseline(span).unserved_usd_per_h for span in self._spans):
            return 0.0
        charge_kw = self._spare_kw(charger)
        if charge_kw <= 0:
            return 0.0
        best_usd, usable_kwh = 0.0, desk.usable_kwh(truck)
        for site in self._open_sites:
            # Only times from here are known, so take the way on to lead back past here.
            onward_s = 0 if site == charger else self._travel_s[charger] + self._travel_s[site]
            driving_s = self._travel_s[charger] + onward_s
            spare_s = desk.case.duration_s - desk.time_s - driving_s
            to_full_s = (full_kwh(truck) - usable_kwh) / charge_kw * 3600
            to_balance_s = (spare_s * truck.power_kw - usable_kwh * 3600) / (
                charge_kw + truck.power_kw
            )
            charging_s = min(to_full_s, to_balance_s)
            if charging_s > 0.2 * desk.case.interval_s:
                charged_kwh = usable_kwh + charge_kw * charging_s / 3600
                best_usd = max(best_usd, self._worth_usd(site, driving_s + charging_s, charged_kwh))
        return best_usd

    def _spare_kw(self, site: str) -> float:
        """What the truck could charge at there, once all the planned switching is done."""
        batteries = {site: Battery(0.0, self._truck.power_kw)}
        outcome = self._desk.what_if(self._spans[-1].layout, batteries, self._desk.now)
        return -outcome.battery_kw().get(site, 0.0)

    def _baseline(self, span: _Span) -> Dispatch:
        if span not in self._without:
            self._without[span] = self._outcome(span, None, Battery())
        return self._without[span]

    def _outcome(self, span: _Span, site: str | None, battery: Battery) -> Dispatch:
        batteries = self._desk.batteries(self._others, span.end_s - span.start_s)
        if site is not None:
            batteries[site] = batteries.get(site, Battery()) + battery
        conditions = self._desk.peak(span.start_s, span.end_s)
        return self._desk.what_if(span.layout, batteries, conditions)
