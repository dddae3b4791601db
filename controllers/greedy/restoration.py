"""The switching plan under block loads, cold load, stepwise switching or switched isolation.

It has a stage for each group of about equally quick switches, each with a target (`target`) and
the batches that lead there (`sequence`). So remote switches isolate and restore what they can, and
manual ones narrow the dark area later.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from controllers.greedy.appraisal import Storage, without_charging
from controllers.greedy.criteria import REACTION_S, WATCH_S, Criteria, coming_demands
from controllers.greedy.forming import form_islands
from controllers.greedy.isolation import find_isolators
from controllers.greedy.knowledge import Knowledge, Phase, Sites
from controllers.greedy.operations import (
    Batch,
    Device,
    Operation,
    done_s,
    reading_of,
    speed_groups,
    switchable_branches,
    timetable,
)
from controllers.greedy.sequence import Sequencer
from controllers.greedy.setbacks import Setbacks
from controllers.greedy.target import Means, State, TargetSearch, judged
from scenarios.arrays import Floats
from scenarios.model.network import Switch

# The longer an order takes, the larger the surge that it meets, so a stage may be planned again.
_MOST_ATTEMPTS = 5
# For how many operations load that is being moved is taken to be dark, as its surge builds.
_OPERATIONS_PER_MOVE = 4
_NOTICEABLE_SURGE = 0.02


class Restoration(NamedTuple):
    batches: list[Batch]
    phases: list[Phase]
    needs_watching: bool
    """Whether a margin is thin, or load waits for a surge to decay."""


class _Stage(NamedTuple):
    first_s: float
    """When the quickest of its switches can have moved."""
    last_s: float
    """When the slowest can."""
    until_s: float
    """When the next stage begins."""
    is_first_aid: bool = False
    """Whether it only picks up blocks, ahead of the many operations that `whole` loads can take."""
    is_thorough: bool = True


def plan_restoration(
    known: Knowledge, present: State, sites: Sites, setbacks: Setbacks, *, is_thorough: bool
) -> Restoration:
    """Plan from the present state, with the trucks at or on their way to `sites`.

    Unless it `is_thorough`, live load is moved only where the present state will not hold.
    """
    planner = _Planner(known, present, sites, setbacks)
    for stage in _stages(known):
        planner.add(stage._replace(is_thorough=is_thorough))
    meets_surges = known.case.has_cold_loads and bool(planner.batches)
    return Restoration(planner.batches, planner.phases, planner.needs_watching or meets_surges)


def _stages(known: Knowledge) -> Iterator[_Stage]:
    """A stage for each speed. Crews that are under way have their own, so none is put off."""
    case, now_s = known.case, known.time_s
    whole = [each for each in case.network.loads if each.shedding == "whole"]
    fresh_s, under_way_s = [], []
    devices: list[Device] = [*case.network.switches, *whole]
    for device in devices:
        is_due = reading_of(known.observation, device).due_s is not None
        if is_due and not Operation(device, True).room_s:
            under_way_s.append(done_s(known, device, now_s))
        else:
            fresh_s.append(now_s + device.operating_s)
    groups = speed_groups(known, fresh_s) + speed_groups(known, set(under_way_s) - set(fresh_s))
    groups = sorted(groups, key=max) or [[now_s]]
    ends_s = [*(group[-1] for group in groups[1:]), case.duration_s]
    if whole and case.switching == "stepwise":
        yield _Stage(groups[0][0], groups[0][-1], ends_s[0], is_first_aid=True)
    for group, until_s in zip(groups, ends_s, strict=True):
        yield _Stage(group[0], group[-1], until_s)


class _Planner:
    """Adds stage after stage, and keeps track of the state that they leave."""

    def __init__(self, known: Knowledge, present: State, sites: Sites, setbacks: Setbacks) -> None:
        self._known, self._sites, self._setbacks = known, sites, setbacks
        self.batches: list[Batch] = []
        self.phases: list[Phase] = []
        self.needs_watching = False
        self._layout, self._is_off, self._terminals = known.layout, known.is_off, present.terminals
        self._closed = {name: each.closed for name, each in known.observation.switches.items()}
        is_supplied = present.is_live[known.model.customer_bus] & ~known.is_off
        self._interruptions = known.interruptions.after(is_supplied, known.time_s)
        self._free_from_s: dict[Device, float] = {}

    def add(self, stage: _Stage) -> None:
        known, means = self._known, self._means(stage)
        back_s = max([stage.last_s, *self._free_from_s.values()])
        for _ in range(_MOST_ATTEMPTS):
            surge = self._interruptions.surge(stage.first_s, back_s)
            criteria, target, batches = self._attempt(stage, means, back_s, surge)
            table = timetable(known, [*self.batches, *batches])
            back_s = max([stage.first_s, *(time_s for time_s, _ in table)])
            if (self._interruptions.surge(stage.first_s, back_s) <= surge).all():
                break

        # Block loads bring frequent reviews, which will order in time what quick switches can do.
        is_quick = all(
            x.device.operating_s <= WATCH_S for batch in batches for x in batch.operations
        )
        is_last = stage.until_s == known.case.duration_s
        is_far_off = stage.first_s > known.time_s + known.case.interval_s
        if not (known.case.has_block_loads and is_quick and is_far_off and is_last):
            self.batches += batches
        self._advance(target, table, back_s)
        if not stage.is_first_aid:
            is_supplied = target.is_live[known.model.customer_bus] & ~self._is_off
            self.needs_watching |= _needs_watching(criteria, target, surge[is_supplied])
            criteria = criteria.with_loads_off(self._is_off)
            lost = partial(_lost_usd_per_h, criteria, target, self._means(stage), {})
            self.phases.append(Phase(stage.first_s, stage.until_s, target.feeders, lost))

    def _advance(self, target: State, table: list[tuple[float, Operation]], back_s: float) -> None:
        """Take a target as reached."""
        model = self._known.model
        self._layout, self._terminals = target.feeders.layout, target.terminals
        self._is_off = self._is_off.copy()
        for each in target.cost.dispatches:
            self._is_off[each.customers] = (each.share == 0) & model.is_whole[each.customers]
        for time_s, (device, closes) in table:
            self._free_from_s[device] = time_s
            if isinstance(device, Switch):
                self._closed[device.name] = closes
        is_supplied = target.is_live[model.customer_bus] & ~self._is_off
        self._interruptions = self._interruptions.after(is_supplied, back_s)

    def _attempt(
        self, stage: _Stage, means: Means, back_s: float, surge: Floats
    ) -> tuple[Criteria, State, list[Batch]]:
        """Find a stage's target and batches, if dark load comes back by `back_s`."""
        known = self._known
        criteria = self._criteria(stage, means, back_s, surge)
        faulted = [*means.faulted, *(bus for bus, _ in means.isolators)]
        start = form_islands(known, self._layout, faulted, criteria.appraise, self._terminals)
        criteria = replace(criteria, standing=frozenset(start.districts))
        if stage.is_first_aid:
            means = _in_the_dark(known, means, judged(criteria.appraise, start))
        search = TargetSearch(criteria, start, means)
        moves_load = (stage.is_thorough or search.must_drop) and not stage.is_first_aid
        target = search.run(only_picks_up=not moves_load)
        sequencer = Sequencer(search.criteria, self._layout, target, means)
        order = sequencer.in_turn if known.case.switching == "stepwise" else sequencer.at_once
        return search.criteria, target, order(stage.first_s)

    def _means(self, stage: _Stage) -> Means:
        """What can move by a stage's time. A manual switch that has just moved needs a new trip."""
        known, given_up = self._known, self._setbacks.given_up
        usable = set()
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

    def _criteria(self, stage: _Stage, means: Means, back_s: float, surge: Floats) -> Criteria:
        known, case = self._known, self._known.case
        caution = 1 + self._setbacks.margin * known.model.is_block
        span_s = stage.first_s, back_s if case.has_block_loads else stage.until_s
        change, keep, least = coming_demands(known, span_s, (1 + surge) * caution, self._is_off)
        change = replace(change, may_switch=known.model.has_whole_loads and not stage.is_first_aid)
        if case.switching == "stepwise":
            closing_s = np.zeros(len(case.network.branches))
            for branch in self._layout & means.switchable.keys():
                closing_s[branch] = sum(Operation(x, True).room_s for x in means.switchable[branch])
            dark_s = np.full(len(surge), _OPERATIONS_PER_MOVE * closing_s.max(initial=0))
            moved = (1 + known.model.surge(dark_s, np.zeros(len(surge)))) / (1 + surge)
            change = replace(change, closing_s=closing_s, moved_kw=change.draw_kw * moved.clip(1))
        hours = (case.duration_s - stage.last_s) / 3600
        return Criteria(known, change, keep, least, self._storage(stage), hours)

    def _storage(self, stage: _Stage) -> Storage:
        """What the trucks that are docked in time can keep up, until a block could be dropped."""
        known, readings = self._known, self._known.observation.trucks
        if not known.case.has_block_loads:
            return known.storage(self._sites, stage.until_s - stage.first_s)
        docked = {
            name: site
            for name, site in self._sites.items()
            if site is not None
            and known.time_s + readings[name].travel_s.get(site, np.inf) <= stage.first_s
            and (site == readings[name].docked_at or stage.first_s > known.time_s + REACTION_S)
        }
        end_s = min(stage.last_s + REACTION_S, known.case.duration_s)
        return without_charging(known.storage(docked, end_s - known.time_s))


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
