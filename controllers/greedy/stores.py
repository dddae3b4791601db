"""What trucks, engines and batteries can give, and what their energy counts for."""

import math
from collections.abc import Mapping
from functools import cached_property

from controllers.greedy.model import POWER_MARGIN, OperatorModel
from controllers.interface.observation import Observation
from scenarios.graph.feeding import StoredPower
from scenarios.model.devices import Store

Sites = Mapping[str, str | None]
"""The SOP or dock of each truck."""

# A truck keeps enough to drive for this long. The share keeps the island that a store forms alive.
_RESERVE_DRIVING_H = 0.5
_RESERVE_SHARE = 0.002
# A generator with less fuel than this takes at full power is stopped.
_LEAST_RUNNING_S = 10.0
# Energy that will run out counts for up to this share of the cheapest load, so all is still served.
_SCARCITY = 0.1
# That price rises in steps, so that appraisals carry over from call to call.
_PRICE_STEPS = 10


class Stores:
    """The stores as one observation shows them."""

    def __init__(self, model: OperatorModel, observation: Observation) -> None:
        self._model, self._observation, case = model, observation, model.case
        prices = case.unserved_usd_per_kwh
        self._scarce_usd_per_kwh = _SCARCITY * float(min(prices[prices > 0], default=0))
        self.trucks = [each for each in case.trucks if not observation.trucks[each.name].broken]
        """Those that work."""
        self.ready_s = {
            each.name: observation.time_s + observation.units[each.name].ready_in_s
            for each in case.units
            if each.bus not in observation.damage.buses and self._can_run(each)
        }
        """When each engine and battery that is of any use can give power, if it is ordered now."""

    def usable_kwh(self, store: Store) -> float:
        units, trucks = self._observation.units, self._observation.trucks
        reading = units[store.name] if store.name in units else trucks[store.name]
        return max(reading.energy_kwh - _floor_kwh(store), 0.0)

    def lasts_s(self, store: Store) -> float:
        """For how long a store can give its full power."""
        return self.usable_kwh(store) / store.power_kw * 3600 if store.power_kw else 0.0

    def power(self, store: Store, span_s: float, usable_kwh: float | None = None) -> StoredPower:
        """What a store can keep up for a span, with its present energy unless told another."""
        usable_kwh = self.usable_kwh(store) if usable_kwh is None else usable_kwh
        hours = max(span_s, 1.0) / 3600
        most_kw = store.power_kw * (1 - POWER_MARGIN * self._model.follows_practice)
        room_kwh = max(self._wanted_kwh(store) - usable_kwh, 0) if store.can_charge else 0.0
        return StoredPower(
            min(most_kw, usable_kwh / hours) * (1 - store.loss),
            min(most_kw, room_kwh / hours) * (1 + store.loss),
            self._usd_per_kwh(store),
        )

    def storage(
        self, sites: Sites, span_s: float, ready_by_s: float = math.inf
    ) -> dict[str, StoredPower]:
        """What the trucks at `sites` and the units that are ready can keep up, by DC link."""
        units = self._model.case.unit_by_name
        found = {
            x: self.power(units[x], span_s) for x, s in self.ready_s.items() if s <= ready_by_s
        }
        for truck in self.trucks:
            if (site := sites.get(truck.name)) is not None and self._can_run(truck):
                found[site] = found.get(site, StoredPower()) + self.power(truck, span_s)
        return found

    def _wanted_kwh(self, battery: Store) -> float:
        """Charging has losses, so in a grid at ease a stationary one only regains what it gave."""
        if battery.name in self._observation.units and not self._is_strained:
            return min(battery.initial_kwh - _floor_kwh(battery), full_kwh(battery))
        return full_kwh(battery)

    @cached_property
    def _is_strained(self) -> bool:
        """Whether a tie is closed, an island is formed or load is capped."""
        seen, ties = self._observation, self._model.case.network.normally_open
        modes = [x.mode for x in seen.units.values()] + [x.mode for x in seen.terminals.values()]
        is_capped = any(each.cap_kw is not None for each in seen.loads.values())
        return "forming" in modes or is_capped or any(seen.switches[x].closed for x in ties)

    def _can_run(self, store: Store) -> bool:
        """Whether it is a battery, or has fuel that costs less than shedding the dearest load."""
        if store.fuel_per_kwh is None:
            return True
        pays = store.fuel_per_kwh < self._model.case.unserved_usd_per_kwh.max(initial=0)
        return bool(pays) and self.lasts_s(store) >= _LEAST_RUNNING_S

    def _usd_per_kwh(self, store: Store) -> float:
        """The price of fuel or of grid energy, and more the sooner the store would be empty.

        So the stores that last longest work first, and a substation is better than any.
        """
        case = self._model.case
        if not self._model.has_local_sources:
            return 0.0
        left_s = max(case.duration_s - self._observation.time_s, 1.0)
        lacking = math.ceil(_PRICE_STEPS * max(1 - self.lasts_s(store) / left_s, 0)) / _PRICE_STEPS
        base_usd = max(store.fuel_per_kwh or 0.0, case.costs.energy_per_kwh)
        return base_usd + lacking * self._scarce_usd_per_kwh


def full_kwh(store: Store) -> float:
    """The usable energy of a full store, which stops just short of its limit too."""
    return max(store.max_kwh - _reserve_kwh(store) - _floor_kwh(store), 0.0)


def _floor_kwh(store: Store) -> float:
    return store.min_kwh + (_RESERVE_DRIVING_H * store.driving_kw + _reserve_kwh(store))


def _reserve_kwh(store: Store) -> float:
    return _RESERVE_SHARE * store.capacity_kwh if math.isfinite(store.capacity_kwh) else 0.0
