"""A smaller network that behaves much like the whole, for a search to try configurations on.

Laterals are folded into the bus that they hang from, with their losses and a margin for their
voltage drop. A run of lines becomes two, which meet at the centre of its load.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.graph.trees import Trees
from scenarios.model.case import Case, level_of
from scenarios.model.damage import bus_graph
from scenarios.model.network import Branch, Bus, Generator, Load, Network, Shunt

_NEARLY_FULL = 0.85
"""A lateral that block loads and their surge could load above this keeps a rating."""
_MOST_MARGIN = 0.7
"""A margin leaves at least the rest of the band between the voltage limits."""
_LOWEST_V2 = 0.25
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
        self._read_powers()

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
        on_lateral = ~self._on_way
        loads_kva, net_kva = (
            trees.sum_below(x) * on_lateral for x in (self._peak_kva, self._net_kva)
        )
        # An export breaks none of these limits, since generators can be curtailed.
        net_kva.real = np.maximum(net_kva.real, 0.0)
        step_v2 = 2 * (self._impedance.conj() * net_kva).real + self._tap_drop_v2 * on_lateral
        drop_v2 = trees.sum_along(step_v2) * in_focus[trees.node]
        loading = self._loading(loads_kva, net_kva, drop_v2) * in_focus[trees.node]

        load_kva = self._by_place(self._host, self._peak_kva)
        loss_kva = self._by_place(self._host, self._impedance * np.abs(net_kva) ** 2)
        loss_kva *= load_kva.real > 0
        loads, lump = self._loads(loss_kva / np.maximum(load_kva.real, 1e-9), load_names)
        loads, stubs = self._behind_stubs(loads, loading, np.abs(load_kva + loss_kva))
        margins_v2 = self._margins_v2(drop_v2, load_kva.real)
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

    def _read_powers(self) -> None:
        """Give each place its loads at their peak, and what it draws then after its generation."""
        network, (highest, at_peak) = self._network, _peak_levels(self._case)
        loads, generators, shunts = network.loads, network.generators, network.shunts
        self._load_place = self._places(loads)
        load_kva = [complex(x.p_kw, x.q_kvar) * level_of(x.profile, highest) for x in loads]
        made_kva = self._case.available_kw(at_peak) * [
            complex(1, x.kvar_per_kw) for x in generators
        ]
        shunt_kva = np.array([complex(x.p_kw, x.q_kvar) for x in shunts], dtype=complex)
        self._peak_kva = self._by_place(self._load_place, np.array(load_kva, dtype=complex))
        self._shunt_kva = self._by_place(self._places(shunts), shunt_kva) + self._charging_kva
        self._net_kva = (
            self._peak_kva + self._shunt_kva - self._by_place(self._places(generators), made_kva)
        )

    def _places(self, elements: Iterable[Load | Generator | Shunt]) -> Ints:
        buses = [self._network.bus_index[each.bus] for each in elements]
        return self._trees.place[np.array(buses, dtype=np.intp)]

    def _by_place(self, places: Ints, values: np.ndarray) -> np.ndarray:
        """Add up values by their places. Those that no tree reaches are left out."""
        total = np.zeros(self._trees.size + 1, dtype=values.dtype)
        np.add.at(total, places, values)
        return total[:-1]

    def _lateral_hosts(self) -> Ints:
        """For each place, the nearest one at or above it that is on no lateral."""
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

    def _loading(self, loads_kva: Complexes, net_kva: Complexes, drop_v2: Floats) -> Floats:
        """The load behind each branch over the most that it could have, with that generation."""
        carries_kva = self._rating_kva * np.sqrt(np.maximum(1 - drop_v2, _LOWEST_V2))
        relief_kva = np.maximum(np.abs(loads_kva) - np.abs(net_kva), 0.0)
        return np.asarray(np.abs(loads_kva) / (carries_kva + relief_kva))

    def _margins_v2(self, drop_v2: Floats, load_kw: Floats) -> Floats:
        """The worst drop to a block load, which must hold, or the mean drop to the others."""
        weighted = self._by_place(self._host, drop_v2 * self._peak_kva.real)
        margins_v2 = weighted / np.maximum(load_kw, 1e-9)
        is_block = np.array([x.shedding != "partial" for x in self._network.loads], dtype=bool)
        places = self._load_place[is_block & (self._load_place < self._trees.size)]
        np.maximum.at(margins_v2, self._host[places], drop_v2[places])
        lowest, highest = self._network.voltage_limits_pu
        return np.asarray(np.clip(margins_v2, 0, _MOST_MARGIN * (highest**2 - lowest**2)))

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
            name = f"\0\0\0{bus.name}"  # no input and no virtual switch has such a name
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
        self, loss_per_kw: Complexes, apart: frozenset[str]
    ) -> tuple[tuple[Load, ...], Ints]:
        """Join the loads that are alike. Prices go into priorities, and losses are added."""
        case, loads = self._case, self._network.loads
        priorities = (case.unserved_usd_per_kwh / (case.costs.unserved_per_kwh or 1.0)).tolist()
        groups = defaultdict[tuple[object, ...], list[int]](list)
        for at, load in enumerate(loads):
            if (bus := self._bus_for(load.bus)) is not None:
                kind = load.profile, load.shedding == "partial", load.cold_load, load.p_kw > 0
                groups[bus, load.name if load.name in apart else None, priorities[at], kind].append(
                    at
                )

        lumps, lump_of = list[Load](), np.full(len(loads), -1)
        for (host_name, *_), members in groups.items():
            first, host = loads[members[0]], self._host[self._load_place[members[0]]]
            own_kva = sum(complex(loads[at].p_kw, loads[at].q_kvar) for at in members)
            drawn_kva = own_kva + own_kva.real * complex(loss_per_kw[host])
            # The losses are worth nothing, so the lump keeps the worth of its loads.
            priority = priorities[members[0]] * (
                own_kva.real / drawn_kva.real if own_kva.real else 1
            )
            lump = replace(
                first,
                bus=str(host_name),
                p_kw=drawn_kva.real,
                q_kvar=drawn_kva.imag,
                priority=priority,
            )
            loses_switch = first.shedding == "whole" and first.name not in apart
            lump_of[members] = len(lumps)
            lumps.append(replace(lump, shedding="none") if loses_switch else lump)
        return tuple(lumps), lump_of

    def _generators(self) -> Iterator[Generator]:
        groups = defaultdict[tuple[str, str | None, float], list[Generator]](list)
        for each in self._network.generators:
            if bus := self._bus_for(each.bus):
                groups[bus, each.profile, round(each.kvar_per_kw, 2)].append(each)
        for (bus, *_), own in groups.items():
            yield replace(own[0], bus=bus, rating_kw=sum(each.rating_kw for each in own))

    def _shunts(self) -> Iterator[Shunt]:
        network, trees = self._network, self._trees
        drawn_kva = self._by_place(self._host, self._shunt_kva)
        for place in np.flatnonzero(drawn_kva).tolist():
            name = network.buses[trees.node[place]].name
            yield Shunt(name, name, float(drawn_kva[place].real), float(drawn_kva[place].imag))


def _peak_levels(case: Case) -> tuple[dict[str, float], dict[str, float]]:
    """Each profile's highest level, and its level when the net demand is highest."""
    outlooks = [each.profiles for each in case.forecast.outlooks]
    curves = {
        name: np.concatenate([x.values[name] for x in outlooks]) for name in outlooks[0].values
    }
    net_kw = defaultdict[str | None, float](float)
    for load in case.network.loads:
        net_kw[load.profile] += load.p_kw
    for generator in case.network.generators:
        net_kw[generator.profile] -= generator.rating_kw
    row = np.argmax(sum(net_kw[name] * curve for name, curve in curves.items()))
    highest = {name: float(curve.max()) for name, curve in curves.items()}
    at_peak = {name: float(curve[row]) for name, curve in curves.items()}
    return highest, at_peak
