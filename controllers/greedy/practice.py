"""The operator's rules under the conditions of real grids, and with their engines and crews."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

from controllers.greedy.appraisal import without_charging
from controllers.greedy.crews import choose_jobs
from controllers.greedy.criteria import REACTION_S, WATCH_S
from controllers.greedy.forming import form_islands
from controllers.greedy.isolation import find_isolators
from controllers.greedy.knowledge import Knowledge
from controllers.greedy.model import OperatorModel
from controllers.greedy.operations import Operation, done_s, on_the_clock, still_to_do, timetable
from controllers.greedy.orders import (
    crew_orders,
    driving_orders,
    operation_orders,
    present_storage,
    setpoint_orders,
)
from controllers.greedy.restoration import Restoration, plan_restoration
from controllers.greedy.setbacks import Setbacks
from controllers.greedy.stores import Sites
from controllers.greedy.target import State, judged
from controllers.greedy.trucks import choose_sites
from controllers.interface.commands import Command, SetTerminal, SetTruckPower, SetUnit, WakeAt

REVIEW_S = 3600.0
DISTURBANCES = {"fault", "repair", "breakdown"}

# How often a review also looks for live load to move.
_THOROUGH_S = 1800.0
_NEWS_FOR_BLOCKS = {"interval", "arrival", "battery", "road"}
_NEWS_FOR_CREWS = {"crew", "road"}
# How often in one call crews are chosen and the switching is planned round them.
_MOST_ROUNDS = 4


class Practice:
    """Keeps a switching plan, reviews it, and gives the orders that are due."""

    def __init__(self, model: OperatorModel) -> None:
        self._setbacks = Setbacks(model)
        self._plan = Restoration()
        self._switch_crews: dict[str, str] = {}
        self._review_s = self._thorough_s = self._alarm_s = self._afresh_s = 0.0
        self._formed: set[int] = set()
        self._closing_s: dict[str, float] = {}

    def act(self, known: Knowledge) -> Iterator[Command]:
        causes, time_s, sites = known.observation.causes, known.time_s, known.truck_sites
        closed = {name for name, due_s in self._closing_s.items() if due_s <= time_s}
        is_disturbed = self._setbacks.note(known, self._formed, closed) or causes & DISTURBANCES
        self._plan.batches = still_to_do(known.observation, self._plan.batches)
        if is_disturbed or causes & {"arrival", "start", "crew"}:
            self._thorough_s = time_s
        if reviews := is_disturbed or self._has_news(known) or time_s >= self._review_s:
            self._review(known, sites)
        routes = is_disturbed or causes - {"switch", "trip", "wake"}
        if routes and (chosen := self._sites(known, afresh=bool(is_disturbed))) != sites:
            sites, reviews = dict(chosen), True
            self._review(known, sites)
        if reviews and known.case.crews:
            known = self._with_crews_sent(known, sites)

        table = self._timetable(known)
        self._closing_s = {x.device.name: due_s for due_s, x in reversed(table) if x.closes}
        yield from operation_orders(known, table)
        yield from crew_orders(known)
        yield from driving_orders(known, sites)
        yield from self._setpoints(known, sites)
        yield from self._alarms(known)

    def _has_news(self, known: Knowledge) -> bool:
        case, causes = known.case, known.observation.causes
        return bool(
            (case.has_block_loads and causes & _NEWS_FOR_BLOCKS)
            or (case.crews and causes & _NEWS_FOR_CREWS)
            or "start" in causes
            or known.switch_crews != self._switch_crews
        )

    def _with_crews_sent(self, known: Knowledge, sites: Sites) -> Knowledge:
        """Give the crews their jobs, and plan the switching round those that go to switches.

        A switch that this plan does not move after all gets no crew.
        """
        passed_over: set[str] = set()
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            assert self._plan.repairs is not None
            known = self._without_needless_jobs(known)
            errands = self._plan.errands if rounds_left else []
            before, known = known, known.with_jobs(choose_jobs(known, self._plan.repairs, errands))
            # Beside block loads the plan prepares for repairs, so it depends on those too.
            has_moved = known.case.has_block_loads and known.jobs != before.jobs
            if known.switch_crews == before.switch_crews and not has_moved:
                break
            self._review(known, sites, passed_over)
            if needless := known.switch_crews.keys() - self._plan.switches:
                passed_over |= needless
                self._review(self._without_needless_jobs(known), sites, passed_over)
        self._switch_crews = known.switch_crews
        return known

    def _without_needless_jobs(self, known: Knowledge) -> Knowledge:
        needless = {
            x for switch, x in known.switch_crews.items() if switch not in self._plan.switches
        }
        return known.with_jobs({x: job for x, job in known.jobs.items() if x not in needless})

    def _timetable(self, known: Knowledge) -> list[tuple[float, Operation]]:
        table = timetable(known, self._plan.batches)
        for each in self._plan.preparations:
            if (time_s := done_s(known, each.device, known.time_s)) < known.case.duration_s:
                table.append((on_the_clock(time_s), each))
        return table

    def _setpoints(self, known: Knowledge, sites: Sites) -> Iterator[Command]:
        """Order the set-points, and note the islands that they form and the stores that run low."""
        case, self._formed, working = known.case, set(), set()
        feeders = self._present(known, sites).feeders
        for order in setpoint_orders(known, sites, feeders, self._plan.links):
            match order:
                case SetTerminal(bus=bus, mode="forming"):
                    self._formed.add(case.network.bus_index[str(bus)])
                case SetUnit(unit=name, mode="forming"):
                    self._formed.add(case.network.bus_index[case.unit_by_name[str(name)].bus])
                    working.add(name)
                case SetUnit(unit=name, p_kw=p_kw) | SetTruckPower(truck=name, p_kw=p_kw) if p_kw:
                    working.add(name)
            yield order
        lasts_s = (known.stores.lasts_s(each) for each in case.stores if each.name in working)
        if case.has_block_loads and any(x < case.interval_s + 2 * REACTION_S for x in lasts_s):
            self._review_s = min(self._review_s, (known.time_s // WATCH_S + 1) * WATCH_S)

    def _alarms(self, known: Knowledge) -> Iterator[Command]:
        """Ask for a call at the next review, and to time the switching by crews just sent."""
        crews = known.observation.crews
        if any(crews[x].job != ("switch", switch) for switch, x in known.switch_crews.items()):
            yield WakeAt(known.time_s)
        if self._alarm_s != self._review_s <= known.time_s + WATCH_S:
            self._alarm_s = self._review_s
            yield WakeAt(self._alarm_s)

    def _review(self, known: Knowledge, sites: Sites, no_errands: Collection[str] = ()) -> None:
        # Only a thorough review can confirm the operations that are under way.
        is_under_way = bool(self._plan.batches or known.switch_crews)
        is_thorough = known.time_s >= self._thorough_s or is_under_way
        if is_thorough:
            self._thorough_s = known.time_s + _THOROUGH_S
        present = self._present(known, sites)
        self._plan = plan_restoration(
            known, present, sites, self._setbacks, is_thorough=is_thorough, no_errands=no_errands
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
        storage = without_charging(present_storage(known, sites))
        appraise = partial(known.appraiser(demand).settle, storage=storage)
        closed = {name: each.closed for name, each in known.observation.switches.items()}
        faulted = [bus for bus, _ in find_isolators(known, closed)]
        begun = [x for x in self._plan.phases if x.start_s <= known.time_s] or self._plan.phases[:1]
        planned = {
            bus for phase in begun[-1:] for link in phase.feeders.links for bus in link.buses
        }
        return judged(appraise, form_islands(known, known.layout, faulted, appraise, planned))
