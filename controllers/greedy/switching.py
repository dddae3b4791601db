"""Which switches to move: the quick ones first, then what slower ones can add.

A move closes a tie, opens a sectionaliser, or does both to shift load to another feeder. The
operator makes the move that saves the most, then the next, until none pays for its operations.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain, pairwise
from typing import NamedTuple

from controllers.greedy.appraisal import (
    LEAST_SAVING,
    NOISE_USD_PER_H,
    RANKING_PASSES,
    Appraisal,
    Storage,
    selections,
)
from controllers.greedy.knowledge import Knowledge, Period, Phase
from controllers.greedy.operations import done_s, on_the_clock, speed_groups, switchable_branches
from scenarios.graph.feeders import ConverterLink, Feeders, Layout
from scenarios.graph.islands import FED
from scenarios.model.network import Switch

_Move = frozenset[int]
"""The branches that open or close together."""

# An open point is moved along its loop until this many places in a row have been clearly worse.
_PATIENCE = 4


class SwitchingStep(NamedTuple):
    """A layout from `time_s` on, and whether each switch that moves then ends up closed."""

    time_s: float
    layout: Layout
    moves: dict[str, bool]


def plan_switching(known: Knowledge) -> list[SwitchingStep]:
    """The cheapest of the plans that count on all of the SOPs, on some and on none."""
    spans_s = pairwise([*_deadlines_s(known), known.case.duration_s])
    periods = [known.period(*span_s) for span_s in spans_s]
    plans: dict[tuple[Layout, ...], list[SwitchingStep]] = {}
    for links in selections(known.links):
        steps, states = _plan(known, periods, links)
        plans.setdefault(tuple(feeders.layout for feeders in states), steps)
        if all(_serves_all(known, *each) for each in zip(periods, states, strict=True)):
            break

    def cost_usd(layouts: tuple[Layout, ...]) -> float:
        usd = sum(len(step.moves) for step in plans[layouts]) * known.case.costs.switch_operation
        for period, layout in zip(periods, layouts, strict=True):
            usd += _appraise(known, period, layout).usd_per_h * period.duration_s / 3600
        return usd

    return plans[min(plans, key=cost_usd)] if len(plans) > 1 else steps


def phases(known: Knowledge, steps: list[SwitchingStep]) -> list[Phase]:
    """The present layout, and then that of each step."""
    spans_s = pairwise([known.time_s, *(step.time_s for step in steps), known.case.duration_s])
    states = map(known.feeders, [known.layout, *(step.layout for step in steps)])
    return [
        Phase(*span_s, feeders, partial(_lost_usd_per_h, known.period(*span_s), feeders))
        for span_s, feeders in zip(spans_s, states, strict=True)
    ]


def _lost_usd_per_h(period: Period, feeders: Feeders, storage: Storage) -> float:
    return period.at_peak.appraise(feeders, storage, RANKING_PASSES).unserved_usd_per_h


def _plan(
    known: Knowledge, periods: list[Period], links: tuple[ConverterLink, ...]
) -> tuple[list[SwitchingStep], list[Feeders]]:
    """The steps of a plan that counts on these SOPs, and the feeders in each period."""
    steps: list[SwitchingStep] = []
    closed = {name: each.closed for name, each in known.observation.switches.items()}
    free_from_s = dict.fromkeys(closed, known.time_s)
    states = [known.feeders(known.layout, links)]
    for period in periods:
        ready_s = {
            x.name: _done_s(known, x, free_from_s[x.name]) for x in known.case.network.switches
        }
        usable = {name for name in ready_s if ready_s[name] <= period.start_s}
        operations = switchable_branches(known, states[-1].layout, closed, usable)
        search = _MoveSearch(known, period, states[-1], operations)
        states.append(search.run())
        if moves := {x.name: not closed[x.name] for x in search.switches(states[-1].layout)}:
            time_s = max([ready_s[name] for name in moves] + [step.time_s for step in steps])
            time_s = on_the_clock(time_s)
            steps.append(SwitchingStep(time_s, states[-1].layout, moves))
            closed |= moves
            free_from_s |= dict.fromkeys(moves, time_s)
    return steps, states[1:]


def _estimate(known: Knowledge, period: Period, feeders: Feeders) -> Appraisal:
    return period.at_peak.estimate(
        feeders, known.stores.storage(known.truck_sites, period.duration_s)
    )


def _appraise(known: Knowledge, period: Period, layout: Layout) -> Appraisal:
    storage = known.stores.storage(known.truck_sites, period.duration_s)
    return period.at_peak.appraise(known.feeders(layout), storage)


def _serves_all(known: Knowledge, period: Period, feeders: Feeders) -> bool:
    return not (
        _estimate(known, period, feeders).unserved_usd_per_h
        or _appraise(known, period, feeders.layout).unserved_usd_per_h
    )


def _done_s(known: Knowledge, switch: Switch, free_from_s: float) -> float:
    """The earliest time at which the switch can have moved."""
    is_lost = switch.branch in known.observation.damage.branches
    return math.inf if is_lost else done_s(known, switch, free_from_s)


def _deadlines_s(known: Knowledge) -> list[float]:
    """When each group of about equally quick switches can have moved."""
    times_s = (_done_s(known, each, known.time_s) for each in known.case.network.switches)
    return [group[-1] for group in speed_groups(known, times_s)]


class _MoveSearch:
    """Tries moves from one layout, judged at the peak of the period in which they will hold."""

    def __init__(
        self, known: Knowledge, period: Period, start: Feeders, operations: dict[int, list[Switch]]
    ) -> None:
        self._known, self._period, self._start, self._operations = known, period, start, operations
        self._ends = known.model.network.graph.ends
        self._hours = (known.case.duration_s - period.start_s) / 3600
        self._gains: dict[object, tuple[float, float]] = {}
        self._move_to(start)

    def run(self) -> Feeders:
        """Make the best move, then those that have kept their worth, and look round again."""
        before = None
        while self._feeders is not before:
            before = self._feeders
            savings = {x: self._saving_usd(x) for row in self._rows for x in self._promising(row)}
            for move in sorted(savings, key=savings.__getitem__, reverse=True):
                if savings[move] <= 0:
                    break
                if move in chain(*self._rows) and self._saving_usd(move) > 0.9 * savings[move]:
                    self._move_to(self._feeders.after(move))
        return self._feeders

    def switches(self, layout: Layout) -> list[Switch]:
        """The switches that must move to get from the start to a layout."""
        return [each for branch in layout ^ self._start.layout for each in self._operations[branch]]

    def _move_to(self, feeders: Feeders) -> None:
        self._feeders, self._cost = feeders, _estimate(self._known, self._period, feeders)
        self._rows = list(self._moves())

    def _moves(self) -> Iterator[list[_Move]]:
        """The moves that keep the network radial and touch a feeder that is short of supply.

        Those that take an open point further and further along its loop stand in one row.
        """
        feeders, operations = self._feeders, self._operations
        short_buses = self._period.at_peak.short_buses(self._cost)
        needy = feeders.linked(set(map(feeders.feeder_at, short_buses)))
        for branch in operations:
            start, end = self._ends[branch]
            if needy.isdisjoint(map(feeders.feeder_at, (start, end))):
                continue
            if branch not in feeders.layout:
                has_sop = bool(feeders.district_at(start).links)
                if operations[branch] and has_sop and feeders.island_at(start) != FED:
                    yield [_Move({branch})]
            elif feeders.would_loop(branch):
                for side in feeders.paths_apart(start, end):
                    yield [_Move({branch, other}) for other in side if other in operations]
            else:
                yield [_Move({branch})]
                partners = sorted(feeders.paths_to_links(start) | feeders.paths_to_links(end))
                yield from ([_Move({branch, other})] for other in partners if other in operations)

    def _promising(self, row: list[_Move]) -> Iterator[_Move]:
        """The start of a row. Each move shifts more load, so past the best they only get worse."""
        best_usd_per_h, setbacks = 0.0, 0
        for move in row:
            _, restored_usd_per_h = self._gain(move)
            yield move
            best_usd_per_h = max(best_usd_per_h, restored_usd_per_h)
            is_worse = best_usd_per_h - restored_usd_per_h > LEAST_SAVING * self._cost.usd_per_h
            setbacks = setbacks + 1 if is_worse else 0
            if setbacks == _PATIENCE:
                return

    def _saving_usd(self, move: _Move) -> float:
        """What a move saves until the end, less its operations. It must restore some load."""
        saved_usd_per_h, restored_usd_per_h = self._gain(move)
        if restored_usd_per_h < NOISE_USD_PER_H:
            return 0.0
        saved_usd_per_h -= LEAST_SAVING * self._cost.usd_per_h
        layout = self._feeders.layout
        operations = len(self.switches(layout ^ move)) - len(self.switches(layout))
        return saved_usd_per_h * self._hours - operations * self._known.case.costs.switch_operation

    def _gain(self, move: _Move) -> tuple[float, float]:
        """The dollars an hour that a move saves in all, and of those in unserved load.

        It is worked out again only once a district that it touches has changed.
        """
        ends = [bus for branch in move for bus in self._ends[branch]]
        key = move, *map(self._feeders.district_at, ends)
        if key not in self._gains:
            after = _estimate(self._known, self._period, self._feeders.after(move))
            self._gains[key] = (
                self._cost.usd_per_h - after.usd_per_h,
                self._cost.unserved_usd_per_h - after.unserved_usd_per_h,
            )
        return self._gains[key]
