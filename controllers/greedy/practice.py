"""The operator's rules where loads come in blocks, surge, or wait for operations in turn."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from controllers.greedy.appraisal import without_charging
from controllers.greedy.criteria import WATCH_S
from controllers.greedy.forming import form_islands
from controllers.greedy.isolation import find_isolators
from controllers.greedy.knowledge import Knowledge, Sites
from controllers.greedy.model import OperatorModel
from controllers.greedy.operations import still_to_do, timetable
from controllers.greedy.orders import (
    driving_orders,
    operation_orders,
    present_span_s,
    setpoint_orders,
    staying,
)
from controllers.greedy.restoration import Restoration, plan_restoration
from controllers.greedy.setbacks import Setbacks
from controllers.greedy.target import State, judged
from controllers.greedy.trucks import choose_sites
from controllers.interface.commands import Command, SetTerminal, SetTruckPower, WakeAt

REVIEW_S = 3600.0
DISTURBANCES = {"fault", "repair", "breakdown"}

# How often a review also looks for live load to move.
_THOROUGH_S = 1800.0
_NEWS_FOR_BLOCKS = {"interval", "arrival", "battery", "road"}


class Practice:
    """Keeps a switching plan, reviews it, and gives the orders that are due."""

    def __init__(self, model: OperatorModel) -> None:
        self._setbacks = Setbacks(model)
        self._plan = Restoration([], [], needs_watching=False)
        self._review_s = self._thorough_s = self._alarm_s = self._afresh_s = 0.0
        self._formed: set[int] = set()
        self._closing_s: dict[str, float] = {}

    def act(self, known: Knowledge) -> Iterator[Command]:
        causes, time_s, sites = known.observation.causes, known.time_s, known.truck_sites
        closed = {name for name, due_s in self._closing_s.items() if due_s <= time_s}
        is_disturbed = self._setbacks.note(known, self._formed, closed) or causes & DISTURBANCES
        has_news = known.case.has_block_loads and causes & _NEWS_FOR_BLOCKS
        self._plan = self._plan._replace(batches=still_to_do(known.observation, self._plan.batches))
        if is_disturbed or "arrival" in causes:
            self._thorough_s = time_s
        if is_disturbed or has_news or time_s >= self._review_s:
            self._review(known, sites)
        routes = is_disturbed or causes - {"switch", "trip", "wake"}
        if routes and (chosen := self._sites(known, afresh=bool(is_disturbed))) != sites:
            sites = dict(chosen)
            self._review(known, sites)

        table = timetable(known, self._plan.batches)
        self._closing_s = {x.device.name: due_s for due_s, x in reversed(table) if x.closes}
        yield from operation_orders(known, table)
        yield from driving_orders(known, sites)
        self._formed = set()
        for order in setpoint_orders(known, sites, self._present(known, sites).feeders):
            if isinstance(order, SetTerminal) and order.mode == "forming":
                self._formed.add(known.case.network.bus_index[str(order.bus)])
            elif isinstance(order, SetTruckPower) and order.p_kw and known.case.has_block_loads:
                self._review_s = min(self._review_s, (time_s // WATCH_S + 1) * WATCH_S)
            yield order
        if self._alarm_s != self._review_s <= time_s + WATCH_S:
            self._alarm_s = self._review_s
            yield WakeAt(self._alarm_s)

    def _review(self, known: Knowledge, sites: Sites) -> None:
        # Only a thorough review can confirm the batches that are under way.
        is_thorough = known.time_s >= self._thorough_s or bool(self._plan.batches)
        if is_thorough:
            self._thorough_s = known.time_s + _THOROUGH_S
        present = self._present(known, sites)
        self._plan = plan_restoration(
            known, present, sites, self._setbacks, is_thorough=is_thorough
        )
        wait_s = WATCH_S if self._plan.needs_watching else REVIEW_S
        # Reviews keep to round times, so that one alarm serves for all that fall between them.
        self._review_s = (known.time_s + wait_s) // WATCH_S * WATCH_S

    def _sites(self, known: Knowledge, *, afresh: bool) -> Sites:
        """Where the trucks should be. They stay while a feeder would trip without those that go."""
        if afresh := afresh or "road" in known.observation.causes or known.time_s >= self._afresh_s:
            self._afresh_s = known.time_s + REVIEW_S
        sites = choose_sites(known, lambda: self._plan.phases, afresh=afresh)
        if sites == known.truck_sites:
            return sites
        now, then = (self._present(known, each).failing for each in (known.truck_sites, sites))
        return known.truck_sites if len(then) > len(now) else sites

    def _present(self, known: Knowledge, sites: Sites) -> State:
        """The present state, with the terminals that may be used."""
        caution = 1 + self._setbacks.margin * known.model.is_block
        demand = replace(known.present, draw_kw=known.present.draw_kw * caution)
        storage = without_charging(known.storage(staying(known, sites), present_span_s(known)))
        appraise = partial(known.appraiser(demand).settle, storage=storage)
        closed = {name: each.closed for name, each in known.observation.switches.items()}
        faulted = [bus for bus, _ in find_isolators(known, closed)]
        begun = [x for x in self._plan.phases if x.start_s <= known.time_s] or self._plan.phases[:1]
        planned = {
            bus for phase in begun[-1:] for link in phase.feeders.links for bus in link.buses
        }
        return judged(appraise, form_islands(known, known.layout, faulted, appraise, planned))
