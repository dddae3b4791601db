"""Finds, from the recorded AC state alone, what keeps a bus from being served at one instant."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from relight.reporting.darkness.connectivity import Connectivity
from relight.reporting.darkness.reasons import FULL, VOLTAGE_MARGIN_PU, Cause, Reason
from relight.reporting.darkness.room import Pickup, Sizing
from relight.reporting.darkness.trips import standing_trips
from relight.reporting.history import History
from relight.reporting.switching import Operation
from scenarios.model.devices import DcLink

EMPTY_MARGIN = 0.02
"""The share of its capacity that a truck may keep for driving, and still count as empty."""
NOTICEABLE_SHARE = 0.01
CHOICE = Reason(Cause.CHOICE)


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
        self._groups: dict[int, Reason | None] = {}
        self._links: dict[tuple[DcLink, frozenset[str]], Reason | None] = {}

    def reason(self, bus: int) -> Reason:
        """Find why a bus is not served in full."""
        switch = self._awaited_switch(bus)
        waiting = Reason(Cause.SWITCH, switch) if switch else None
        if not self._history.energized[self._step, bus]:
            island, limit = self._connectivity.island[bus], self._pickup_limit(bus)
            if not (limit and limit.cause is Cause.NO_PATH):
                if fault := self._connectivity.unisolated.get(island):
                    return Reason(Cause.FAULT, fault)
                if breaker := self._breakers.get(island):
                    return waiting or Reason(Cause.TRIPPED, breaker)
            return self._tripped.get(island) or waiting or limit or self._too_large(bus) or CHOICE
        if limit := self._supply_limit(bus, frozenset()):
            return Reason(limit.cause, limit.element, until=switch)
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
        time_s = self._history.times_s[self._step]
        for load, start_s, end_s in self._history.load_closings.get(bus, ()):
            if start_s <= time_s < end_s and self._history.energized[self._step, bus]:
                return f"that of load {load}"
        for operation in self._connectivity.awaited.get(bus, ()):
            # In a stepwise control room's queue, an operation waits for those before it.
            is_queued = self._history.is_busy(time_s, operation.ended_s)
            if (operation.started_s <= time_s or is_queued) and self._gains(bus, operation):
                return operation.switch.name
        return ""

    def _gains(self, bus: int, operation: Operation) -> bool:
        history, now = self._history, self._step
        if not operation.moved:  # It failed or the run ended, so only the intention is known.
            dark = not history.energized[now, bus]
            return operation.closes and dark and self._connectivity.on_grid[bus]
        after = history.step_at(operation.ended_s)
        rise = history.served_share[after, bus] - history.served_share[now, bus]
        has_new_source = history.source[after, bus] not in (None, history.source[now, bus])
        return has_new_source or rise > NOTICEABLE_SHARE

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
        if ways:
            return _unless_one_is_free(ways)
        if grid.on_grid[bus]:
            return None
        has_truck = len(self._history.broken_trucks(self._step)) < len(self._case.trucks)
        return Reason(Cause.ENERGY if has_truck and grid.near_docks[bus] else Cause.NO_PATH)

    def _supply_limit(self, bus: int, passed: frozenset[str]) -> Reason | None:
        """The limit that more power for a live bus would meet, following it back through SOPs."""
        if limit := self._feeder_limits.get(bus):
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
        return Reason(Cause.CONVERTER, history.terminal_names[terminal]) if is_full else None

    def _store_limit(self, column: int) -> Reason | None:
        """Find a store's limit, which is energy also if it is eked out until later in its stay."""
        history, step, store = self._history, self._step, self._case.stores[column]
        if history.truck_kw[step, column] >= FULL * store.power_kw:
            return Reason(Cause.CONVERTER, store.name)
        sites = history.docked_at[step:, column]
        stay = np.logical_and.accumulate(sites == sites[0])
        least_kwh = history.final_energy_kwh[step:, column][stay].min()
        is_spent = least_kwh <= store.min_kwh + EMPTY_MARGIN * store.capacity_kwh
        return Reason(Cause.ENERGY, store.name) if is_spent else None

    @cached_property
    def _feeder_limits(self) -> dict[int, Reason | None]:
        """For each live bus, a full line upstream of it, or else its feeder's low voltage."""
        network, trees = self._network, self._connectivity.trees
        vm_pu = self._history.vm_pu[self._step, trees.node]
        current_a = self._history.current_a[self._step]
        drawn_kw = trees.sum_below(self._history.net_load_kw(self._step)[trees.node])
        fed = np.flatnonzero(~trees.is_root)
        full: dict[int, Reason | None] = {}
        for place, parent, edge in np.column_stack(
            [fed, trees.parent[fed], trees.edge[fed]]
        ).tolist():
            branch = network.branches[edge]
            # More load relieves a line that is full of exported power.
            is_full = current_a[edge] >= FULL * branch.rating_a and drawn_kw[place] >= 0
            full[place] = Reason(Cause.LINE, branch.name) if is_full else full.get(parent)

        # The buses of a feeder pull down each other's voltage, so all name its lowest and last.
        head, buses = trees.latest(trees.depth <= 1).tolist(), trees.node.tolist()
        sagging = fed[vm_pu[fed] <= network.voltage_limits_pu[0] + VOLTAGE_MARGIN_PU]
        low = {
            head[place]: Reason(Cause.VOLTAGE, network.buses[buses[place]].name)
            for place in sorted(sagging, key=lambda at: (-vm_pu[at], trees.depth[at], -at))
        }
        return {buses[place]: limit or low.get(head[place]) for place, limit in full.items()}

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
