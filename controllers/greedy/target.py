"""The state to switch to, where blocks must hold and operations take their turn.

The operator first drops what will not hold. Then it makes the move that saves the most, and the
next, until none pays for its operations and for the interruptions that it causes. Each move is cut
back at the sectionalisers until it holds, or until it leaves too much dark to be the best.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controllers.greedy.appraisal import LEAST_SAVING, NOISE_USD_PER_H, Appraisal
from controllers.greedy.criteria import Criteria
from controllers.greedy.dispatch import DistrictDispatch
from controllers.greedy.isolation import Isolators, barred_blocks
from controllers.greedy.moves import Move, Moves
from controllers.greedy.trimming import places_to_cut
from scenarios.arrays import Bools
from scenarios.graph.feeders import District, Feeders, Layout
from scenarios.graph.islands import FED
from scenarios.model.network import Switch

# Of two blocks that are about equal, the one that has supply keeps it.
_INCUMBENT = 1.1
# A margin is not worth more than this share of the load that a trip would take.
_DEAREST_MARGIN = 0.25
# An open point is moved along its loop until this many places in a row have lost load.
_PATIENCE = 3
# A move that restores no load must spare this share of what is drawn from the stores.
_LEAST_SPARING = 0.02


class Means(NamedTuple):
    """What can be operated in time."""

    switchable: dict[int, list[Switch]]
    """The switches that it takes to open or close each branch."""
    isolators: Isolators
    """Those that can be opened."""
    faulted: list[int]
    """The buses whose isolators cannot."""


class State(NamedTuple):
    """A switching state. Its feeders have only the terminals that are in use."""

    feeders: Feeders
    cost: Appraisal
    is_live: Bools
    """By bus."""

    @property
    def terminals(self) -> set[int]:
        return {bus for link in self.feeders.links for bus in link.buses}

    @property
    def failing(self) -> set[District]:
        return {each.feeding.district for each in self.cost.dispatches if each.breach}


class _Gain(NamedTuple):
    saved_usd: float
    """Until the end, and less what the move costs."""
    restored_usd_per_h: float
    spared_usd_per_h: float
    """Of the energy from stores."""


def judged(appraise: Callable[[Feeders], Appraisal], feeders: Feeders) -> State:
    """Appraise a switching state."""
    cost, is_live = appraise(feeders), np.zeros(len(feeders.blocks.block), bool)
    is_live[feeders.blocks.substations] = True
    for each in cost.dispatches:
        is_live[each.feeding.trees.node] = True
    return State(feeders, cost, is_live)


class TargetSearch:
    """Tries moves from one state."""

    def __init__(self, criteria: Criteria, start: Feeders, means: Means) -> None:
        self.criteria, self._known, self._means = criteria, criteria.known, means
        known, model = criteria.known, criteria.known.model
        self._start, self._ends = start.layout, model.network.graph.ends
        self._operation_usd = known.case.costs.switch_operation

        barred = barred_blocks(known, means.faulted, start.layout, means.switchable)
        block_ends = known.blocks.graph.ends
        self._fence = frozenset(x for x in means.switchable if not barred.isdisjoint(block_ends[x]))
        """The nearest branches that can part a fault from the rest. The search holds them open."""
        self._switchable = dict.fromkeys(x for x in means.switchable if x not in self._fence)
        self._can_open = np.zeros(len(self._ends) + 1, bool)
        self._can_open[[x for x in self._switchable if means.switchable[x]]] = True
        self._can_open[-1] = False  # Stands for the missing edge above a root.
        self._terminals = {x for x in known.terminal_buses if known.blocks.block[x] not in barred}

        self._state = judged(criteria.appraise, replace(start, layout=start.layout | self._fence))
        self._appraiser = known.appraiser(criteria.to_change)
        is_supplied = self._state.is_live[model.customer_bus]
        weight = criteria.hours * np.where(is_supplied, _INCUMBENT, 1.0)
        self._customer_usd = self._appraiser.customer_usd_per_h * weight
        self._gains: dict[object, _Gain] = {}
        self._most_dark_usd_per_h = math.inf
        """A move that leaves more load dark cannot beat the best that has been found."""

    @property
    def must_drop(self) -> bool:
        """Whether the state that has been reached does not hold."""
        return bool(self._state.failing)

    def run(self, *, only_picks_up: bool = False) -> State:
        """Find the target. Dark areas stay as they are, but for what parts them from the rest."""
        self._drop_what_fails()
        while self._state.cost.short_usd_per_h:
            if (best := self._best_move(only_picks_up)) is None:
                break
            # What was worked out earlier can have changed with a district that the move reaches.
            del self._gains[self._key(best)]
            self._most_dark_usd_per_h = math.inf
            if self._saving_usd(best) > 0:
                self._state = self._after(best, math.inf) or self._state
        state = self._state
        return state._replace(feeders=replace(state.feeders, layout=self._tidied(state)))

    def _best_move(self, only_picks_up: bool) -> Move | None:
        """The first of the moves that save the most, if any saves."""
        best, best_usd = None, 0.0
        self._ask_for(best_usd)
        for move in self._moves(only_picks_up):
            if (saving_usd := self._saving_usd(move)) > best_usd:
                best, best_usd = move, saving_usd
                self._ask_for(best_usd)
        return best

    def _ask_for(self, saving_usd: float) -> None:
        """Rule out the moves that would save less even without losses, stores and effort."""
        cost, hours = self._state.cost, self.criteria.hours
        # Where no store is used, only a move that restores load counts.
        most_usd_per_h = math.inf if cost.stored_usd_per_h else cost.unserved_usd_per_h
        if hours > 0:
            spare_usd = self._effort_usd(self._state) - saving_usd
            most_usd_per_h = min(most_usd_per_h, cost.usd_per_h + spare_usd / hours)
        self._most_dark_usd_per_h = most_usd_per_h + NOISE_USD_PER_H

    def _drop_what_fails(self) -> None:
        for dispatch in [each for each in self._state.cost.dispatches if each.breach]:
            state, criteria, district = self._state, self.criteria, dispatch.feeding.district
            after = self._trimmed(state.feeders, state.failing - {district}, None, math.inf)
            bare = criteria.check(state.feeders, district, criteria.at_least)
            at_stake_usd_per_h = self._appraiser.served_usd_per_h(bare)
            kept_usd_per_h = _restored_usd_per_h(state, after or state)
            if kept_usd_per_h < (1 - _DEAREST_MARGIN) * at_stake_usd_per_h:
                self.criteria = replace(criteria, at_risk=criteria.at_risk | {district})
                self._state = judged(self.criteria.appraise, state.feeders)
            elif after:
                self._state = after

    def _moves(self, only_picks_up: bool) -> Iterator[Move]:
        state, case = self._state, self._known.case
        feeders, short_buses = state.feeders, self._appraiser.short_buses(state.cost)
        live = feeders.feeders_at(state.is_live.nonzero()[0])
        moves = Moves(feeders, self._switchable, self._ends, live, feeders.feeders_at(short_buses))
        idle = {
            bus
            for link in self._known.links
            if (link.can_form and link.name in self.criteria.storage)
            or state.is_live[list(link.buses)].any()
            for bus in link.buses
            if bus in self._terminals and not state.is_live[bus]
        }
        yield from moves.pick_ups(idle)
        if only_picks_up:
            return
        yield from moves.regroupings(idle, drops_blocks=case.has_block_loads)
        for row in moves.shifts(idle):
            best_usd_per_h, setbacks = 0.0, 0
            for shift, *follow_ups in row:
                # Even a shift that cannot be the best shows how far along the row to go.
                restored_usd_per_h = self._gain(shift, math.inf).restored_usd_per_h
                yield shift
                best_usd_per_h = max(best_usd_per_h, restored_usd_per_h)
                if best_usd_per_h - restored_usd_per_h <= LEAST_SAVING * state.cost.usd_per_h:
                    setbacks = 0
                    yield from follow_ups
                elif (setbacks := setbacks + 1) == _PATIENCE:
                    break

    def _saving_usd(self, move: Move) -> float:
        """What a move saves until the end, less what it costs. It must help load or stores."""
        gain, cost = self._gain(move, self._most_dark_usd_per_h), self._state.cost
        if gain.restored_usd_per_h >= NOISE_USD_PER_H:
            return gain.saved_usd - LEAST_SAVING * cost.usd_per_h * self.criteria.hours
        if gain.spared_usd_per_h > _LEAST_SPARING * cost.stored_usd_per_h:
            return gain.saved_usd
        return 0.0

    def _gain(self, move: Move, most_dark_usd_per_h: float) -> _Gain:
        """What a move gains. It is nothing if the move fails, or leaves too much dark."""
        if (key := self._key(move)) not in self._gains:
            now, after = self._state, self._after(move, most_dark_usd_per_h)
            if after is None and most_dark_usd_per_h < math.inf:
                return _Gain(0.0, 0.0, 0.0)  # Not kept, since a later round may ask for less.
            after = after or now
            saved_usd = (now.cost.usd_per_h - after.cost.usd_per_h) * self.criteria.hours
            effort_usd = self._effort_usd(after) - self._effort_usd(now)
            self._gains[key] = _Gain(
                saved_usd - effort_usd,
                _restored_usd_per_h(now, after),
                now.cost.stored_usd_per_h - after.cost.stored_usd_per_h,
            )
        return self._gains[key]

    def _key(self, move: Move) -> object:
        """A move is worked out again only once a district that it touches has changed."""
        feeders = self._state.feeders
        buses = [bus for branch in sorted(move.switched) for bus in self._ends[branch]]
        if move.picks_up is not None:
            buses.append(move.picks_up)
        for link in self._known.links:
            if not set(map(feeders.feeder_at, buses)).isdisjoint(
                map(feeders.feeder_at, link.buses)
            ):
                buses += link.buses
        return move, *map(feeders.district_at, buses)

    def _effort_usd(self, state: State) -> float:
        """The cost of the operations that lead to a state, and of waiting for them."""
        changed = self._tidied(state) ^ self._start
        count = sum(len(self._means.switchable[branch]) for branch in changed)
        count += len({each.name for bus, each in self._means.isolators if state.is_live[bus]})
        waiting_usd = 0.0
        for each in state.cost.dispatches:
            if self.criteria.to_change.may_switch:
                count += int(self.criteria.loads_to_switch(each).sum())
            if each.wait_s is not None:
                usd_per_h = self._appraiser.customer_usd_per_h[each.customers] * each.share
                waiting_usd += float(usd_per_h @ each.wait_s) / 3600
        return count * self._operation_usd + waiting_usd

    def _after(self, move: Move, most_dark_usd_per_h: float) -> State | None:
        """The state that a move leads to once it is cut back to what holds, if any does."""
        layout, terminals = self._state.feeders.layout ^ move.switched, self._state.terminals
        if self._terminals:
            bare = self._known.feeders(layout, ())
            anchors = terminals if move.picks_up is None else terminals | {move.picks_up}
            islands = {FED, *map(bare.island_at, anchors)}
            terminals = {bus for bus in self._terminals if bare.island_at(bus) in islands}
        feeders = self._known.feeders_with(layout, terminals)
        return self._trimmed(feeders, self._state.failing, move.picks_up, most_dark_usd_per_h)

    def _trimmed(
        self, feeders: Feeders, ignored: set[District], kept: int | None, most_dark_usd_per_h: float
    ) -> State | None:
        """Cut blocks off, but never the bus `kept`, until all districts hold but those ignored.

        Cuts only add to the dark load, so there is no use in going on once that is too much.
        """
        while self._appraiser.dark_usd_per_h(feeders, self.criteria.storage) <= most_dark_usd_per_h:
            state = judged(self.criteria.appraise, feeders)
            layout = self._tidied(state) | self._fence
            terminals = {bus for bus in state.terminals if state.is_live[bus]}
            for dispatch in state.cost.dispatches:
                if dispatch.breach and dispatch.feeding.district not in ignored:
                    if not (cuts := self._cuts(dispatch, kept)):
                        return None
                    trees = dispatch.feeding.trees
                    layout |= {int(trees.edge[x]) for x in cuts if not trees.is_root[x]}
                    terminals.difference_update(*(trees.node[trees.below(x)] for x in cuts))
            if layout == state.feeders.layout and terminals == state.terminals:
                return state
            feeders = self._known.feeders_with(layout, terminals)
        return None

    def _cuts(self, dispatch: DistrictDispatch, kept: int | None) -> list[int]:
        trees = dispatch.feeding.trees
        can_cut = self._can_open[trees.edge]
        for link in dispatch.feeding.links:
            can_cut[[island.start for island in link.forming.values()]] = True
        if kept is not None and dispatch.supplies(kept):
            can_cut &= ~trees.above(trees.place[kept])
        return places_to_cut(dispatch, self._customer_usd, can_cut, self._operation_usd)

    def _tidied(self, state: State) -> Layout:
        """A state's layout, with each branch that has no live end left as it was."""
        layout, is_live, ends = state.feeders.layout, state.is_live, self._ends
        needless = (x for x in layout ^ self._start if not is_live[ends[x][0]])
        return layout ^ {x for x in needless if not is_live[ends[x][1]]}


def _restored_usd_per_h(before: State, after: State) -> float:
    return before.cost.unserved_usd_per_h - after.cost.unserved_usd_per_h
