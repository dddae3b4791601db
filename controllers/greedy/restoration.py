"""The switching plan under the conditions of real grids.

Each of its `stages` has a `target`, and batches of operations that lead there (`sequence`). So
remote switches isolate and restore what they can, and engines and manual switches add to it later.
"""

import math
from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from controllers.greedy.appraisal import Storage, without_charging
from controllers.greedy.criteria import REACTION_S, WATCH_S, Criteria, coming_demands
from controllers.greedy.dispatch import IDLE_KVA
from controllers.greedy.errands import Errand, errands_of, preparations, staffed
from controllers.greedy.forming import form_islands
from controllers.greedy.isolation import find_isolators
from controllers.greedy.knowledge import Knowledge, Phase
from controllers.greedy.operations import (
    Batch,
    Device,
    Operation,
    done_by_s,
    done_s,
    needs_crew,
    switchable_branches,
    timetable,
)
from controllers.greedy.reconnection import next_reconnection
from controllers.greedy.repairs import Repairs
from controllers.greedy.sequence import Sequencer
from controllers.greedy.setbacks import Setbacks
from controllers.greedy.stages import Stage, stages
from controllers.greedy.stores import Sites
from controllers.greedy.target import Means, State, TargetSearch, judged
from scenarios.arrays import Floats
from scenarios.model.network import Switch

# The longer an order takes, the larger the surge that it meets, so a stage may be planned again.
_MOST_ATTEMPTS = 5
# For how many operations load that is being moved is taken to be dark, as its surge builds.
_OPERATIONS_PER_MOVE = 4
_NOTICEABLE_SURGE = 0.02


@dataclass
class Restoration:
    """What a review decides."""

    batches: list[Batch] = field(default_factory=list)
    phases: list[Phase] = field(default_factory=list)
    needs_watching: bool = False
    """Whether a margin is thin, or load waits for a surge to decay."""
    links: set[str] = field(default_factory=set)
    """The DC links that some stage uses. Their engines must run."""
    errands: list[Errand] = field(default_factory=list)
    """What further crews could do at manual switches."""
    preparations: list[Operation] = field(default_factory=list)
    """The operations of errands that go ahead by themselves."""
    repairs: Repairs | None = None
    """In a case with crews, what repairs would add."""

    @property
    def switches(self) -> set[str]:
        """Those that are to move."""
        operations = [*self.preparations, *(x for each in self.batches for x in each.operations)]
        return {each.device.name for each in operations if isinstance(each.device, Switch)}


class _Way(NamedTuple):
    criteria: Criteria
    """Those that the target meets."""
    target: State
    batches: list[Batch]
    saves_usd_per_h: float


def plan_restoration(
    known: Knowledge,
    present: State,
    sites: Sites,
    setbacks: Setbacks,
    *,
    is_thorough: bool,
    no_errands: Collection[str] = (),
) -> Restoration:
    """Plan from the present state, with the trucks at or on their way to `sites`.

    Unless it `is_thorough`, live load is moved only where the present state will not hold. No
    errand goes to a switch of `no_errands`.
    """
    planner = _Planner(known, present, sites, setbacks)
    for stage in stages(known):
        planner.add(stage._replace(is_thorough=is_thorough))
    planner.prepare_for_repairs()
    if known.case.crews:
        planner.add_work_for_crews(no_errands, is_thorough=is_thorough)
    planner.plan.needs_watching |= known.case.has_cold_loads and bool(planner.plan.batches)
    return planner.plan


class _Planner:
    """Adds stage after stage, and keeps track of the state that they leave."""

    def __init__(self, known: Knowledge, present: State, sites: Sites, setbacks: Setbacks) -> None:
        self._known, self._sites, self._setbacks = known, sites, setbacks
        self.plan = Restoration()
        self._present = self._state = present
        self._layout, self._is_off = known.layout, known.is_off
        self._closed = {name: each.closed for name, each in known.observation.switches.items()}
        is_supplied = present.is_live[known.model.customer_bus] & ~known.is_off
        self._interruptions = known.interruptions.after(is_supplied, known.time_s)
        self._free_from_s: dict[Device, float] = {}
        self._last_s, self._appraiser = known.time_s, known.at_present

    def add(self, stage: Stage) -> None:
        known, plan, means = self._known, self.plan, self._means(stage)
        back_s = max([stage.last_s, *self._free_from_s.values()])
        for _ in range(_MOST_ATTEMPTS):
            surge = self._interruptions.surge(stage.first_s, back_s)
            criteria = self._criteria(stage, means, back_s, surge)
            in_turn = known.case.switching == "stepwise"
            criteria, target, batches, _ = self._attempt(stage, means, criteria, in_turn=in_turn)
            table = timetable(known, [*plan.batches, *batches])
            back_s = max([stage.first_s, *(time_s for time_s, _ in table)])
            if (self._interruptions.surge(stage.first_s, back_s) <= surge).all():
                break

        if not _can_wait(known, stage, batches):
            plan.batches += batches
        self._advance(target, table, back_s)
        self._last_s, self._appraiser = stage.last_s, known.appraiser(criteria.to_change)
        if not stage.is_first_aid:
            is_supplied = target.is_live[known.model.customer_bus] & ~self._is_off
            plan.needs_watching |= _needs_watching(criteria, target, surge[is_supplied])
            self._add_phase(stage, criteria, target, self._means(stage))

    def prepare_for_repairs(self) -> None:
        """Open, while they are dark, the switches that keep a repair from tripping a feeder."""
        if (coming := next_reconnection(self._known, self._layout)) is None:
            return
        after, batches = copy(self), self.plan.batches
        end_s, after._known, after._layout = coming
        stage = Stage(end_s, end_s, self._known.case.duration_s)
        is_live, buses_of = self._present.is_live | self._state.is_live, self._known.model.buses_of
        dark = {
            branch: switches
            for branch, switches in after._means(stage).switchable.items()
            if branch not in self._layout | self._known.layout
            and not any(is_live[buses_of(each)].any() for each in switches)
        }
        means = Means(dark, [], [])
        criteria = after._criteria(stage, means, end_s, self._interruptions.surge(end_s, end_s))
        start = after._known.feeders_with(after._layout, self._state.terminals)
        target = TargetSearch(criteria, start, means).run(only_picks_up=True)
        openings = [
            each
            for batch in Sequencer(criteria, after._layout, target, means).at_once(end_s)
            for each in batch.operations
            if not each.closes and not is_live[buses_of(each.device)].any()
        ]
        if openings:
            batch = Batch(openings, end_s - WATCH_S)
            batches.insert(sum(x.not_before_s <= batch.not_before_s for x in batches), batch)
            self._free_from_s |= {each.device: end_s for each in openings}

    def add_work_for_crews(self, no_errands: Collection[str], *, is_thorough: bool) -> None:
        """Find what repairs would add, and the errands of a stage with all manual switches."""
        known, plan, start = self._known, self.plan, self._state
        plan.repairs = Repairs(known, start, self._appraiser.unserved_by_bus(start.cost))
        reach_s = _within_reach_s(known, {*no_errands, *plan.switches})
        if not reach_s or not start.cost.short_usd_per_h:
            return
        time_s = max(min(reach_s.values()), self._last_s, *self._free_from_s.values())
        stage = Stage(time_s, time_s, known.case.duration_s, is_thorough=is_thorough)
        means = self._means(stage, reach_s)
        surge = self._interruptions.surge(time_s, time_s)
        criteria = self._criteria(stage, means, time_s, surge, reach_s)
        found = self._attempt(stage._replace(first_s=known.time_s), means, criteria, in_turn=True)
        criteria, target, batches, saved_usd_per_h = found
        plan.errands = errands_of(known, batches, start, saved_usd_per_h)
        plan.preparations = preparations(known, batches)
        plan.batches += staffed(known, batches)
        if plan.errands:
            self._advance(
                target, [(time_s, x) for each in batches for x in each.operations], time_s
            )
            plan.phases[-1] = plan.phases[-1]._replace(end_s=time_s)
            self._add_phase(stage, criteria, target, self._means(stage, reach_s))

    def _add_phase(self, stage: Stage, criteria: Criteria, target: State, means: Means) -> None:
        lost = partial(_lost_usd_per_h, criteria.with_loads_off(self._is_off), target, means, {})
        self.plan.phases.append(Phase(stage.first_s, stage.until_s, target.feeders, lost))
        for each in target.cost.dispatches:
            ports = zip(each.feeding.ports, each.port_kva, strict=True)
            self.plan.links.update(port.link.name for port, kva in ports if abs(kva) > IDLE_KVA)

    def _advance(self, target: State, table: list[tuple[float, Operation]], back_s: float) -> None:
        """Take a target as reached."""
        model = self._known.model
        self._state, self._layout = target, target.feeders.layout
        self._is_off = self._is_off.copy()
        for each in target.cost.dispatches:
            self._is_off[each.customers] = (each.share == 0) & model.is_whole[each.customers]
        for time_s, (device, closes) in table:
            self._free_from_s[device] = time_s
            if isinstance(device, Switch):
                self._closed[device.name] = closes
        is_supplied = target.is_live[model.customer_bus] & ~self._is_off
        self._interruptions = self._interruptions.after(is_supplied, back_s)

    def _attempt(self, stage: Stage, means: Means, criteria: Criteria, *, in_turn: bool) -> _Way:
        """Find a stage's target and the way there, doing without any opening that is unsafe."""
        known = self._known
        faulted = [*means.faulted, *(bus for bus, _ in means.isolators)]
        start = form_islands(known, self._layout, faulted, criteria.appraise, self._state.terminals)
        criteria = replace(criteria, standing=frozenset(start.districts))
        if stage.is_first_aid:
            means = _in_the_dark(known, means, judged(criteria.appraise, start))
        while True:
            search = TargetSearch(criteria, start, means)
            moves_load = (stage.is_thorough or search.must_drop) and not stage.is_first_aid
            target = search.run(only_picks_up=not moves_load)
            sequencer = Sequencer(search.criteria, self._layout, target, means)
            before = judged(search.criteria.appraise, start).cost
            batches = (sequencer.in_turn if in_turn else sequencer.at_once)(stage.first_s)
            if not sequencer.unsafe:
                saved_usd_per_h = before.short_usd_per_h - target.cost.short_usd_per_h
                return _Way(search.criteria, target, batches, saved_usd_per_h)
            safe = {x: y for x, y in means.switchable.items() if x not in sequencer.unsafe}
            means = means._replace(switchable=safe)

    def _means(self, stage: Stage, for_errands: Collection[str] = ()) -> Means:
        """What can move by a stage's time. A manual switch that has just moved needs a new trip."""
        known, given_up = self._known, self._setbacks.given_up
        usable = set(for_errands)
        for each in known.case.network.switches:
            free_from_s = self._free_from_s.get(each) if each.is_manual else None
            if done_s(known, each, free_from_s or known.time_s) <= stage.last_s:
                usable.add(each.name)
        usable -= given_up
        isolators = find_isolators(known, self._closed)
        return Means(
            switchable_branches(known, self._layout, self._closed, usable),
            [(bus, switch) for bus, switch in isolators if switch.name in usable],
            [bus for bus, switch in isolators if switch.name not in usable],
        )

    def _criteria(
        self,
        stage: Stage,
        means: Means,
        back_s: float,
        surge: Floats,
        reach_s: Mapping[str, float] | None = None,
    ) -> Criteria:
        """What a stage must hold, if dark load comes back by `back_s`."""
        known, case = self._known, self._known.case
        caution = 1 + self._setbacks.margin * known.model.is_block
        span_s = stage.first_s, back_s if case.has_block_loads else stage.until_s
        change, keep, least = coming_demands(known, span_s, (1 + surge) * caution, self._is_off)
        change = replace(change, may_switch=known.model.has_whole_loads and not stage.is_first_aid)
        if case.switching == "stepwise" or reach_s:
            closing_s = self._closing_s(means, reach_s or {})
            dark_s = np.full(len(surge), _OPERATIONS_PER_MOVE * closing_s.max(initial=0))
            moved = (1 + known.model.surge(dark_s, np.zeros(len(surge)))) / (1 + surge)
            change = replace(change, closing_s=closing_s, moved_kw=change.draw_kw * moved.clip(1))
        hours = (case.duration_s - stage.last_s) / 3600
        return Criteria(known, change, keep, least, self._storage(stage), hours)

    def _closing_s(self, means: Means, reach_s: Mapping[str, float]) -> Floats:
        """By branch, how long load waits for its closing. An island that is live does not wait."""
        known, state = self._known, self._state
        closing_s, ends = np.zeros(len(known.case.network.branches)), known.model.network.graph.ends
        for branch in self._layout & means.switchable.keys():
            if state.is_live[list(ends[branch])].all() and not state.feeders.would_loop(branch):
                continue
            for each in means.switchable[branch]:
                if each.name in reach_s:
                    closing_s[branch] += reach_s[each.name] - known.time_s
                elif known.case.switching == "stepwise":
                    closing_s[branch] += Operation(each, True).room_s
        return closing_s

    def _storage(self, stage: Stage) -> Storage:
        """What the stores that are ready in time can keep up, until a block could be dropped."""
        known, readings = self._known, self._known.observation.trucks
        if not known.case.has_block_loads:
            return known.stores.storage(self._sites, stage.until_s - stage.first_s, stage.first_s)
        docked = {
            name: site
            for name, site in self._sites.items()
            if site is not None
            and known.time_s + readings[name].travel_s.get(site, np.inf) <= stage.first_s
            and (site == readings[name].docked_at or stage.first_s > known.time_s + REACTION_S)
        }
        end_s = min(stage.last_s + REACTION_S, known.case.duration_s)
        return without_charging(known.stores.storage(docked, end_s - known.time_s, stage.first_s))


def _can_wait(known: Knowledge, stage: Stage, batches: list[Batch]) -> bool:
    """Block loads bring frequent reviews, which will order in time what quick switches can do."""
    case, devices = known.case, [x.device for batch in batches for x in batch.operations]
    is_quick = all(x.operating_s <= WATCH_S and not needs_crew(known, x) for x in devices)
    is_far_off = stage.first_s > known.time_s + case.interval_s
    is_last = stage.until_s == case.duration_s
    return case.has_block_loads and is_quick and is_far_off and is_last


def _within_reach_s(known: Knowledge, left_out: Collection[str]) -> dict[str, float]:
    """When the nearest crew could have worked each manual switch, if that is within the study."""
    crews = [each.name for each in known.case.crews if each.can_do("switch")]
    found = {
        each.name: min((done_by_s(known, each, crew) for crew in crews), default=math.inf)
        for each in known.case.network.switches
        if each.is_manual and each.name not in left_out
        if not known.observation.switches[each.name].stuck
    }
    return {name: time_s for name, time_s in found.items() if time_s < known.case.duration_s}


def _in_the_dark(known: Knowledge, means: Means, start: State) -> Means:
    """The means that leave live load alone. Where a district fails there are none."""
    ends = known.model.network.graph.ends
    dark = {x: y for x, y in means.switchable.items() if not start.is_live[list(ends[x])].all()}
    if start.failing:
        return Means({}, [], [*means.faulted, *(bus for bus, _ in means.isolators)])
    return means._replace(switchable=dark)


def _needs_watching(criteria: Criteria, target: State, surge: Floats) -> bool:
    if target.cost.unserved_usd_per_h and surge.max(initial=0) > _NOTICEABLE_SURGE:
        return True
    if not criteria.known.case.has_block_loads:
        return False
    fixed = replace(criteria.to_change, may_switch=False)
    districts = criteria.standing.intersection(x.feeding.district for x in target.cost.dispatches)
    return any(criteria.check(target.feeders, each, fixed).breach for each in districts)


def _lost_usd_per_h(
    criteria: Criteria, target: State, means: Means, found: dict[object, float], storage: Storage
) -> float:
    """The cost of the load that stays unserved after a stage, with what this storage picks up."""
    if not target.cost.unserved_usd_per_h and not criteria.storage:
        return 0.0
    if (key := frozenset(storage.items())) not in found:
        may_switch = criteria.known.model.has_whole_loads
        change = replace(criteria.to_change, may_switch=may_switch)
        criteria = replace(criteria, to_change=change, storage=without_charging(storage))
        after = TargetSearch(criteria, target.feeders, means).run(only_picks_up=True)
        found[key] = after.cost.unserved_usd_per_h
    return found[key]
