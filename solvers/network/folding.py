"""A smaller network that behaves much like the whole, for a search to try configurations on.

Laterals are folded into the bus that they hang from, with their losses and a margin for their
voltage drop. A run of lines becomes two, which meet at the centre of its load.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.graph.trees import Trees
from scenarios.model.case import Case, level_of
from scenarios.model.damage import bus_graph
from scenarios.model.network import Branch, Bus, Generator, Load, Network, Shunt

_NEARLY_FULL = 0.85
_MOST_LOAD_PAST_A_TAPER = 0.1
"""A run ends where its rating changes, once it has this share of the lower one as load."""


@dataclass(frozen=True)
class FoldedBus(Bus):
    drop_v2: float = 0.0
    """How much lower the squared voltage is in what has been folded into the bus."""


class Folding:
    """Keeps the `pinned` buses and the `kept` branches, and folds the `foldable` branches.

    The foldable ones must form no loop. Any other branch is left out.
    """

    def __init__(self, case: Case, pinned: Bools, kept: Bools, foldable: Bools) -> None:
        network, graph = case.network, bus_graph(case.network)
        self._case, self._network, self._kept = case, network, kept
        pinned = pinned.copy()
        pinned[graph.start[kept]] = pinned[graph.end[kept]] = True
        self._trees = trees = Trees(graph, foldable, np.flatnonzero(pinned).tolist())
        self._read_branches()

        curves = (each.profiles.values for each in case.forecast.outlooks)
        peaks = [{name: float(curve.max()) for name, curve in each.items()} for each in curves]
        levels = {name: max(each[name] for each in peaks) for name in peaks[0]}
        self._load_place = trees.place[[network.bus_index[load.bus] for load in network.loads]]
        peak_kva = [complex(x.p_kw, x.q_kvar) * level_of(x.profile, levels) for x in network.loads]
        self._peak_kva = self._by_place(self._load_place, np.array(peak_kva, dtype=complex))

        self._on_way = trees.sum_below(pinned[trees.node].astype(float)) > 0.5
        """Whether each place lies between pinned buses. The others are on laterals."""
        onward = np.bincount(trees.parent[self._on_way & ~trees.is_root], minlength=trees.size)
        self._stays = pinned[trees.node] | (onward > 1)
        is_tapped = self._on_way & (self._tap_drop_v2 != 0)
        self._stays[is_tapped] = self._stays[trees.parent[is_tapped]] = True
        self._host = self._lateral_hosts()
        self._branches = list(self._fold_runs())

    def network(self, in_focus: Bools, load_names: frozenset[str]) -> tuple[Network, Ints]:
        """The smaller network, and the load in it that each load is part of, or -1.

        Only buses `in_focus` leave a voltage margin. The named loads stay apart.
        """
        network, trees = self._network, self._trees
        flow_kva = trees.sum_below(self._peak_kva) * ~self._on_way
        step_v2 = 2 * (self._impedance.conj() * flow_kva).real + self._tap_drop_v2 * ~self._on_way
        drop_v2 = trees.sum_along(step_v2) * in_focus[trees.node]
        loss_kva = self._by_place(self._host, self._impedance * np.abs(flow_kva) ** 2)
        load_kva = self._by_place(self._host, self._peak_kva)
        loads, lump = self._loads(loss_kva / np.maximum(load_kva.real, 1e-9), load_names)
        margins_v2 = self._margins_v2(drop_v2, load_kva.real)
        loading = np.abs(flow_kva) / self._rating_kva / np.sqrt(np.maximum(1 - drop_v2, 0.25))
        loads, stubs = self._behind_stubs(
            loads, loading * in_focus[trees.node], np.abs(load_kva + loss_kva)
        )
        buses = (
            FoldedBus(bus.name, bus.vn_kv, drop_v2=float(margins_v2[place]))
            for place in np.flatnonzero(self._stays).tolist()
            for bus in [network.buses[trees.node[place]]]
        )
        kept = (network.branches[index] for index in np.flatnonzero(self._kept).tolist())
        folded = replace(
            network,
            buses=(*buses, *(bus for bus, _ in stubs)),
            branches=(*kept, *self._branches, *(branch for _, branch in stubs)),
            loads=loads,
            generators=tuple(self._generators()),
            shunts=tuple(self._shunts()),
            pandapower_json=None,
        )
        return folded, lump

    def _read_branches(self) -> None:
        """Give each place the branch above it, in per unit of 1 kVA."""
        network, trees = self._network, self._trees
        self._impedance, self._charging_kva = np.zeros((2, trees.size), dtype=complex)
        self._rating_kva, self._tap_drop_v2 = np.full(trees.size, np.inf), np.zeros(trees.size)
        for place in np.flatnonzero(~trees.is_root).tolist():
            branch = network.branches[trees.edge[place]]
            vn_kv = network.buses[network.bus_index[branch.to_bus]].vn_kv
            self._impedance[place] = complex(branch.r_ohm, branch.x_ohm) / (1000 * vn_kv**2)
            is_forward = network.buses[trees.node[place]].name == branch.to_bus
            self._tap_drop_v2[place] = 1 - branch.ratio ** (-2 if is_forward else 2)
            siemens = branch.from_shunt_siemens + branch.to_shunt_siemens
            self._charging_kva[place] = 1000 * vn_kv**2 * siemens.conjugate()
            self._rating_kva[place] = math.sqrt(3) * vn_kv * branch.rating_a

    def _by_place(self, places: Ints, values: np.ndarray) -> np.ndarray:
        total = np.zeros(self._trees.size + 1, dtype=values.dtype)
        np.add.at(total, places, values)
        return total[:-1]

    def _lateral_hosts(self) -> Ints:
        host, on_way = list(range(self._trees.size)), self._on_way.tolist()
        for place, parent in enumerate(self._trees.parent.tolist()):
            host[place] = place if on_way[place] else host[parent]
        return np.array(host, dtype=np.intp)

    def _fold_runs(self) -> Iterator[Branch]:
        """Fold the places between those that stay, and yield the branches that are left."""
        trees, load_kva = self._trees, np.abs(self._by_place(self._host, self._peak_kva))
        moved_to = np.arange(trees.size)
        for last in np.flatnonzero(self._stays & ~trees.is_root).tolist():
            run = [last]
            while not self._stays[above := int(trees.parent[run[-1]])]:
                run.append(above)
            for piece in self._pieces(run[::-1], load_kva):
                between, ends = piece[:-1], [0, len(piece)]
                moved_to[between] = piece[-1]
                if (weights := load_kva[between]).any():
                    distance = np.abs(self._impedance[between]).cumsum()
                    centre = int(np.abs(distance - weights @ distance / weights.sum()).argmin())
                    moved_to[between], ends = between[centre], [0, centre + 1, len(piece)]
                yield from (self._joined(piece[start:stop]) for start, stop in pairwise(ends))
        self._host = moved_to[self._host]
        self._stays[self._host] = True

    def _pieces(self, run: list[int], load_kva: Floats) -> Iterator[list[int]]:
        """Part a run, so that little load is moved past a thinner conductor."""
        first, moved_kva = 0, 0.0
        for at, (place, following) in enumerate(pairwise(run)):
            moved_kva += load_kva[place]
            ratings_kva = self._rating_kva[place], self._rating_kva[following]
            is_taper = ratings_kva[0] != ratings_kva[1]
            if is_taper and moved_kva > _MOST_LOAD_PAST_A_TAPER * min(ratings_kva):
                yield run[first : at + 1]
                first, moved_kva = at + 1, 0.0
        yield run[first:]

    def _joined(self, places: list[int]) -> Branch:
        """One branch for those above these places, which follow each other."""
        network, trees = self._network, self._trees
        if self._tap_drop_v2[places[0]]:
            return replace(
                network.branches[trees.edge[places[0]]], from_shunt_siemens=0j, to_shunt_siemens=0j
            )
        start, end = (network.buses[trees.node[x]] for x in (trees.parent[places[0]], places[-1]))
        ohms = complex(self._impedance[places].sum()) * 1000 * end.vn_kv**2
        rating_a = float(self._rating_kva[places].min()) / (math.sqrt(3) * end.vn_kv)
        name = network.branches[trees.edge[places[0]]].name
        return Branch(name, start.name, end.name, ohms.real, ohms.imag, rating_a)

    def _margins_v2(self, drop_v2: Floats, load_kw: Floats) -> Floats:
        """The worst drop to a block load, which must hold, or the mean drop to the others."""
        margins_v2 = self._by_place(self._host, drop_v2 * self._peak_kva.real) / np.maximum(
            load_kw, 1e-9
        )
        is_block = np.array(
            [load.shedding != "partial" for load in self._network.loads], dtype=bool
        )
        places = self._load_place[is_block & (self._load_place < self._trees.size)]
        np.maximum.at(margins_v2, self._host[places], drop_v2[places])
        lowest, highest = self._network.voltage_limits_pu
        return np.asarray(np.clip(margins_v2, 0, 0.7 * (highest**2 - lowest**2)))

    def _behind_stubs(
        self, loads: tuple[Load, ...], loading: Floats, load_kva: Floats
    ) -> tuple[tuple[Load, ...], list[tuple[Bus, Branch]]]:
        """Where block loads could overload a lateral, put them behind a branch that is as full."""
        network, worst = self._network, np.zeros(self._trees.size)
        np.maximum.at(worst, self._host, loading)
        peaks = [load.cold_load.peak for load in network.loads if load.cold_load]
        stubs = {}
        for place in np.flatnonzero(worst * max(peaks, default=1.0) > _NEARLY_FULL).tolist():
            bus = network.buses[self._trees.node[place]]
            rating_a = load_kva[place] / worst[place] / (math.sqrt(3) * bus.vn_kv)
            name = f"\0\0\0{bus.name}"
            stubs[bus.name] = Bus(name, bus.vn_kv), Branch(name, bus.name, name, 0.0, 0.0, rating_a)
        trimmed = {load.bus for load in loads if load.shedding == "partial"}
        stubs = {bus: stub for bus, stub in stubs.items() if bus not in trimmed}
        moved = (replace(x, bus=stubs[x.bus][0].name) if x.bus in stubs else x for x in loads)
        return tuple(moved), list(stubs.values())

    def _bus_for(self, bus: str) -> str | None:
        """The bus that takes over what stood at one. None means that nothing could supply it."""
        place = self._trees.place[self._network.bus_index[bus]]
        if place == self._trees.size:
            return None
        return self._network.buses[self._trees.node[self._host[place]]].name

    def _loads(
        self, loss_per_kw: np.ndarray, apart: frozenset[str]
    ) -> tuple[tuple[Load, ...], Ints]:
        """Join the loads that are alike. Prices go into priorities, and losses are added."""
        case, groups = self._case, defaultdict[tuple[object, ...], list[int]](list)
        priorities = (case.unserved_usd_per_kwh / (case.costs.unserved_per_kwh or 1.0)).tolist()
        for at, (load, priority) in enumerate(zip(self._network.loads, priorities, strict=True)):
            if bus := self._bus_for(load.bus):
                kind = (
                    load.profile,
                    priority,
                    load.shedding == "partial",
                    load.cold_load,
                    load.p_kw > 0,
                )
                groups[bus, load.name if load.name in apart else None, *kind].append(at)
        loads, lump = list[Load](), np.full(len(priorities), -1)
        for (host, name, *_), members in groups.items():
            first, lump[members] = self._network.loads[members[0]], len(loads)
            own = [self._network.loads[at] for at in members]
            power = complex(sum(x.p_kw for x in own), sum(x.q_kvar for x in own))
            drawn = power + power.real * complex(
                loss_per_kw[self._host[self._load_place[members[0]]]]
            )
            loads.append(
                replace(
                    first,
                    bus=str(host),
                    p_kw=drawn.real,
                    q_kvar=drawn.imag,
                    priority=priorities[members[0]]
                    * (power.real / drawn.real if power.real else 1),
                    shedding="none" if first.shedding == "whole" and not name else first.shedding,
                )
            )
        return tuple(loads), lump

    def _generators(self) -> Iterator[Generator]:
        groups = defaultdict[tuple[str, str | None, float], list[Generator]](list)
        for each in self._network.generators:
            if bus := self._bus_for(each.bus):
                groups[bus, each.profile, round(each.kvar_per_kw, 2)].append(each)
        for (bus, *_), own in groups.items():
            yield replace(own[0], bus=bus, rating_kw=sum(each.rating_kw for each in own))

    def _shunts(self) -> Iterator[Shunt]:
        network, trees = self._network, self._trees
        places = trees.place[[network.bus_index[each.bus] for each in network.shunts]]
        own_kva = np.array(
            [complex(each.p_kw, each.q_kvar) for each in network.shunts], dtype=complex
        )
        drawn_kva = self._by_place(self._host, self._by_place(places, own_kva) + self._charging_kva)
        for place in np.flatnonzero(drawn_kva).tolist():
            name = network.buses[trees.node[place]].name
            yield Shunt(name, name, float(drawn_kva[place].real), float(drawn_kva[place].imag))
