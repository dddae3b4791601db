"""Finds, from the recorded AC state alone, what keeps a bus from being served at one instant."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from relight.reporting.darkness.connectivity import Connectivity
from relight.reporting.darkness.reasons import FULL, VOLTAGE_MARGIN_PU, Cause, Reason
from relight.reporting.darkness.room import Pickup, Sizing
from relight.reporting.darkness.trips import standing_trips
from relight.reporting.history import History
from relight.reporting.switching import Operation
from scenarios.arrays import Bools
from scenarios.model.devices import DcLink

EMPTY_MARGIN = 0.02
"""The share of its capacity that a truck may keep for driving, and still count as empty."""
NOTICEABLE_SHARE = 0.01
CHOICE = Reason(Cause.CHOICE)
_OUT_OF_REACH = (Cause.NO_PATH, Cause.FOLLOWERS, Cause.REPAIR)


class Diagnosis:
    """The reasons at one instant. Buses, terminals and stores are numbered as in `History`."""

    def __init__(
        self, history: History, step: int, connectivity: Connectivity, sizing: Sizing | None
    ) -> None:
        """`sizing` is for a case with block loads."""
        self._pickup = sizing and Pickup(history, step, connectivity, sizing)
        self._history, self._step, self._connectivity = history, step, connectivity
        self._case, self._network = history.case, history.network
        self._terminals = [(x, self._network.bus_index[bus]) for x, bus in self._case.terminals]
        self._time_s, self._is_live = float(history.times_s[step]), history.energized[step].tolist()
        self._awaited = connectivity.awaited(history.under_way(step))
        self._gainers: dict[int, list[bool]] = {}
        self._groups: dict[int, Reason | None] = {}
        self._links: dict[tuple[DcLink, frozenset[str]], Reason | None] = {}

    def reason(self, bus: int) -> Reason:
        """Find why a bus is not served in full."""
        switch = self._awaited_switch(bus)
        waiting = Reason(Cause.SWITCH, switch) if switch else None
        if not self._is_live[bus]:
            island, limit = self._connectivity.island[bus], self._pickup_limit(bus)
            if not (limit and limit.cause in _OUT_OF_REACH):
                if fault := self._connectivity.unisolated.get(island):
                    return Reason(Cause.FAULT, fault)
                if breaker := self._breakers.get(island):
                    return waiting or Reason(Cause.TRIPPED, breaker)
            return self._tripped.get(island) or waiting or limit or self._too_large(bus) or CHOICE
        if limit := self._supply_limit(bus, frozenset()):
            return Reason(limit.cause, limit.element, switch, self._connectivity.repair_for(bus))
        return waiting or self._too_large(bus) or CHOICE

    def _too_large(self, bus: int) -> Reason | None:
        limit = self._pickup.limit(bus) if self._pickup else ""
        return Reason(Cause.TOO_LARGE, limit) if limit else None

    @cached_property
    def _breakers(self) -> dict[int, str]:
        """The tripped breaker that parts each island from a live bus, with what tripped it."""
        history, found = self._history, {}
        for trip in history.tripped(self._step):
            ends = history.graph.ends[self._network.branch_index[trip.switch.branch]]
            for bus, other in (ends, ends[::-1]):
                if history.energized[self._step, other]:
                    why = trip.reason or "a fault"
                    found[self._connectivity.island[bus]] = f"{trip.switch.name} ({why})"
        return found

    def _awaited_switch(self, bus: int) -> str:
        """Find a switch near the bus that is being operated and after which it gains, if any."""
        for load, start_s, end_s in self._history.load_closings.get(bus, ()):
            if start_s <= self._time_s < end_s and self._is_live[bus]:
                return f"that of load {load}"
        operation = self._awaited.first(bus, partial(self._helps, bus))
        return operation.switch.name if operation else ""

    def _helps(self, bus: int, operation: Operation) -> bool:
        if id(operation) not in self._gainers:
            self._gainers[id(operation)] = (
                self._gains(operation) & self._is_due(operation)
            ).tolist()
        return self._gainers[id(operation)][bus]

    def _is_due(self, operation: Operation) -> bool:
        """Say whether an operation has begun, or waits only for a busy control room or a crew."""
        return (
            operation.started_s <= self._time_s
            or self._history.is_busy(self._time_s, operation.ended_s)
            or bool(self._case.crews and operation.switch.is_manual)
        )

    def _gains(self, operation: Operation) -> Bools:
        """Mark the buses that get more power or a new source once an operation has ended."""
        history, now = self._history, self._step
        if not operation.moved:  # It failed or the run ended, so only the intention is known.
            return ~history.energized[now] & self._connectivity.on_grid & operation.closes
        after = history.step_at(operation.ended_s)
        rise = history.served_share[after] - history.served_share[now]
        has_new_source = history.energized[after] & (history.source[after] != history.source[now])
        return np.asarray(has_new_source | (rise > NOTICEABLE_SHARE))

    def _pickup_limit(self, bus: int) -> Reason | None:
        """Find what stops a dark bus from being picked up, by any of the ways that lead to it."""
        group = self._connectivity.dark_group[bus]
        if group not in self._groups:
            self._groups[group] = self._group_limit(bus, group)
        return self._groups[group]

    def _group_limit(self, bus: int, group: int) -> Reason | None:
        grid = self._connectivity
        ties = [self._supply_limit(each, frozenset()) for each, *_ in grid.ties_into(group)]
        links = [x for x in grid.links if group in grid.dark_group[grid.terminal_buses(x)]]
        ways = ties + [way for x in links if x.can_form for way in self._ways_into(x, frozenset())]
        repair = grid.repair_for(bus)
        if ways:
            limit = _unless_one_is_free(ways)
            return limit and limit._replace(repair=repair)
        if grid.on_grid[bus]:
            return None
        has_truck = len(self._history.broken_trucks(self._step)) < len(self._case.trucks)
        if has_truck and grid.near_docks[bus]:
            return Reason(Cause.ENERGY, repair=repair)
        if names := grid.followers.get(group):
            return Reason(Cause.FOLLOWERS, names, repair=repair)
        return Reason(Cause.REPAIR, repair) if repair else Reason(Cause.NO_PATH)

    def _supply_limit(self, bus: int, passed: frozenset[str]) -> Reason | None:
        """The limit that more power for a live bus would meet, following it back through SOPs."""
        if limit := self._feeder_limit(bus):
            return limit
        terminal = self._forming.get(self._history.source[self._step, bus])
        if terminal is None:
            return None
        if limit := self._converter_limit(terminal):
            return limit
        link = self._link_of(terminal)
        if (link, passed) not in self._links:
            self._links[link, passed] = _unless_one_is_free(self._ways_into(link, passed))
        return self._links[link, passed]

    def _ways_into(self, link: DcLink, passed: frozenset[str]) -> list[Reason | None]:
        """For each terminal and store that can feed a DC link: its limit, if it has one."""
        history, step = self._history, self._step
        passed |= {link.name}
        ways = []
        for terminal, (name, bus) in enumerate(self._terminals):
            source = history.source[step, bus]
            if name != link.name or source is None:
                continue
            if (
                source not in self._forming
                or self._link_of(self._forming[source]).name not in passed
            ):
                ways.append(self._converter_limit(terminal) or self._supply_limit(bus, passed))
        for column, store in enumerate(self._case.stores):
            is_here = history.docked_at[step, column] == link.name
            if is_here and store.name not in history.broken_trucks(step):
                ways.append(self._store_limit(column))
        return ways

    def _converter_limit(self, terminal: int) -> Reason | None:
        history, step = self._history, self._step
        kva = np.hypot(history.terminal_kw[step, terminal], history.terminal_kvar[step, terminal])
        is_full = kva >= FULL * self._link_of(terminal).rating_kva
        return self._at_rating(history.terminal_names[terminal]) if is_full else None

    def _at_rating(self, name: str) -> Reason:
        burns_fuel = any(x.name == name and not x.can_charge for x in self._case.stores)
        return Reason(Cause.ENGINE if burns_fuel else Cause.CONVERTER, name)

    def _store_limit(self, column: int) -> Reason | None:
        """Find a store's limit, which is energy also if it is eked out until later in its stay."""
        history, step, store = self._history, self._step, self._case.stores[column]
        if history.truck_kw[step, column] >= FULL * store.power_kw:
            return self._at_rating(store.name)
        if store.name in history.starting(step):
            return Reason(Cause.START, store.name)
        if store.capacity_kwh == math.inf:
            return None
        sites = history.docked_at[step:, column]
        stay = np.logical_and.accumulate(sites == sites[0])
        least_kwh = history.final_energy_kwh[step:, column][stay].min()
        is_spent = least_kwh <= store.min_kwh + EMPTY_MARGIN * store.capacity_kwh
        cause = Cause.ENERGY if store.can_charge else Cause.FUEL
        return Reason(cause, store.name) if is_spent else None

    def _feeder_limit(self, bus: int) -> Reason | None:
        """Find a full line upstream of a bus, or else its feeder's low voltage."""
        reasons, found = self._feeder_limits
        return reasons[found[bus]]

    @cached_property
    def _feeder_limits(self) -> tuple[list[Reason | None], list[int]]:
        """The limits on the live feeders, and for each bus the position of its own among them."""
        network, trees = self._network, self._connectivity.trees
        vm_pu = self._history.vm_pu[self._step, trees.node]
        reasons: list[Reason | None] = [None]
        found = np.zeros(trees.size + 1, dtype=int)
        fed = np.flatnonzero(~trees.is_root)

        # The buses of a feeder pull down each other's voltage, so all name its lowest and last.
        head = trees.latest(trees.depth <= 1)
        sagging = fed[vm_pu[fed] <= network.voltage_limits_pu[0] + VOLTAGE_MARGIN_PU]
        sagging = sagging[np.lexsort((-sagging, trees.depth[sagging], -vm_pu[sagging]))]
        for top, place in dict(zip(head[sagging].tolist(), sagging.tolist(), strict=True)).items():
            found[trees.below(top)] = len(reasons)
            reasons.append(Reason(Cause.VOLTAGE, network.buses[trees.node[place]].name))

        # More load relieves a line that is full of exported power.
        imports = trees.sum_below(self._history.net_load_kw(self._step)[trees.node])[fed] >= 0
        edges = trees.edge[fed]
        is_full = self._history.current_a[self._step, edges] >= FULL * self._history.rating_a[edges]
        for place in fed[is_full & imports].tolist():
            found[trees.below(place)] = len(reasons)
            reasons.append(Reason(Cause.LINE, network.branches[trees.edge[place]].name))
        return reasons, found[trees.place].tolist()

    @cached_property
    def _tripped(self) -> dict[int, Reason]:
        """The reason of each island that protection has tripped."""
        island, index = self._connectivity.island, self._network.bus_index
        return {
            island[index[bus]]: reason
            for bus, reason in standing_trips(self._history, self._step)
            if not self._history.lost_buses[self._step, index[bus]]
        }

    @cached_property
    def _forming(self) -> dict[str | None, int]:
        """The terminals that hold an island, by their name as its source."""
        modes = self._history.terminal_mode[self._step]
        names = self._history.terminal_names
        return {names[each]: int(each) for each in np.flatnonzero(modes == "forming")}

    def _link_of(self, terminal: int) -> DcLink:
        name = self._case.terminals[terminal][0]
        return next(link for link in self._case.dc_links if link.name == name)


def _unless_one_is_free(ways: Sequence[Reason | None]) -> Reason | None:
    return ways[0] if ways and all(ways) else None
