"""The damaged network as the optimiser sees it: blocks, and the decisions that join them."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.model.case import Case
from scenarios.model.cold_load import ColdLoad
from scenarios.model.units import Dock, UnitLink
from solvers.network import per_unit
from solvers.network.blocks import BlockNetwork
from solvers.network.decisions import STORE, Decisions
from solvers.network.situation import Situation


@dataclass(frozen=True)
class VoltageSources:
    """Devices of one kind that exchange power with a bus, and that can form an island."""

    bus: Ints
    block: Ints
    rating: Floats
    can_form: Bools
    forming_v2: Floats

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True)
class Terminals(VoltageSources):
    """The terminals that can work: voltage sources whose power comes from a DC link."""

    names: tuple[tuple[str, str], ...]
    link: Ints
    loss: Floats


@dataclass(frozen=True)
class StandIn:
    """The sketch of a grid: the same devices and decisions round the outage, on far fewer buses."""

    grid: "PlanningGrid"
    lump: Ints
    """The load of the sketch that each load is part of, or -1."""


def is_practical(case: Case) -> bool:
    """Whether a case has any condition of a real grid that the paper's world lacks."""
    return bool(
        case.has_block_loads
        or case.has_cold_loads
        or case.switching == "stepwise"
        or case.isolation == "switched"
        or case.units
        or case.docks
        or case.crews
        or any(fault.repair_s is not None for fault in case.faults)
    )


class PlanningGrid(BlockNetwork):
    """The blocks with their loads and devices, in per unit.

    A configuration is a vector with an entry for each of `decisions`. Indexing it with a group,
    such as `closed`, gives an entry for each of the group's devices.
    """

    def __init__(self, case: Case, situation: Situation) -> None:
        super().__init__(case, situation)
        network = self.network
        self.is_practical = is_practical(case)
        self.stand_in: StandIn | None = None
        self.profiles = per_unit.profile_names(network)
        self.loads = per_unit.loads(network, self.base_kva)
        self.generators = per_unit.generators(network, self.base_kva)
        self.stores = per_unit.stores(case, situation.stores, self.base_kva)
        self.load_block = self.block[self.loads.bus]
        self.cold_loads = self._cold_loads()
        self.most_surge = np.zeros(len(network.loads))
        for cold_load, loads in self.cold_loads.items():
            self.most_surge[loads] = cold_load.peak - 1

        self.links = tuple(each for each in case.dc_links if each.name not in situation.broken_sops)
        self.docks = np.array(
            [x.docks - situation.blocked_docks.count(x.name) for x in self.links], dtype=int
        )
        """How many working stores fit at each link."""
        self.needs_store = np.array(
            [isinstance(x, Dock | UnitLink) for x in self.links], dtype=bool
        )
        """Whether each link has no converter of its own, and works only while it is `holding`."""
        self.terminals = self._terminals()
        self._declare_decisions()

        self.shedding_usd_per_h = case.unserved_usd_per_kwh * self.loads.p * self.base_kva
        """The cost of shedding each load whole, at a profile level of 1."""
        self.loss_usd_per_h = case.costs.energy_per_kwh * self.base_kva
        dearest_usd_per_kwh = case.unserved_usd_per_kwh.max(initial=case.costs.energy_per_kwh)
        self.dearest_usd_per_h = max(float(dearest_usd_per_kwh), 1e-6) * self.base_kva
        """The highest price of 1 pu of power, which sets the scale of objectives and penalties."""

    def _declare_decisions(self) -> None:
        """List the groups of decisions: the ways to feed a block or a DC link."""
        switches, terminals = self.switches, self.terminals
        ways = self.decisions = Decisions(self.block_count, len(self.links))
        self.closed = ways.add_group(switches.start, switches.end)
        """Block to block: whether each switch is closed."""
        self.forming = ways.add_group(ways.links[terminals.link], terminals.block)
        """DC link to block: whether each terminal is the voltage source of an island."""
        self.holding = ways.add_group(STORE, ways.links)
        """Store to DC link: whether nothing but a docked store holds each link up."""
        self.sources: list[tuple[VoltageSources, Ints]] = [(terminals, self.forming)]
        """Each kind of voltage source, with the group that decides which of them form."""

        self.idle = np.zeros(len(ways), dtype=bool)
        """The configuration that operates no switch and forms no island."""
        self.idle[self.closed] = switches.closed
        self.present = self._with_present_sources(switches.closed)
        """The same switching, with the terminals that form an island now."""

    def _with_present_sources(self, closed: Bools) -> Bools:
        decisions = np.zeros(len(self.decisions), dtype=bool)
        decisions[self.closed] = closed
        decisions[self.forming] = [name in self.situation.forming for name in self.terminals.names]
        return decisions

    def carried_from(self, other: "PlanningGrid", decisions: Bools) -> Bools:
        """A configuration of a sketch for the whole grid, or the reverse. Other switches stay."""
        if other is self:
            return decisions
        names = (other.network.branches[index].name for index in other.switches.branch.tolist())
        closed, carried = (
            dict(zip(names, decisions[other.closed].tolist(), strict=True)),
            self.present.copy(),
        )
        for decision, index in zip(
            self.closed.tolist(), self.switches.branch.tolist(), strict=True
        ):
            carried[decision] = closed.get(self.network.branches[index].name, carried[decision])
        carried[self.forming], carried[self.holding] = (
            decisions[other.forming],
            decisions[other.holding],
        )
        return carried

    def by_block(self, by_load: Floats) -> Floats:
        """Add up a quantity of the loads over each block."""
        return np.bincount(self.load_block, by_load, self.block_count).astype(float)

    def at(self, situation: Situation) -> "PlanningGrid":
        """The same blocks and decisions at a later time, for as long as nothing has broken."""
        later = copy(self)
        later.situation = situation
        later.stores = per_unit.stores(self.case, situation.stores, self.base_kva)
        later.time_repairs()
        if self.stand_in is not None:
            later.stand_in = replace(self.stand_in, grid=self.stand_in.grid.at(situation))
        later.present = later._with_present_sources(later.closed_switches(situation.open_switches))
        return later

    def _cold_loads(self) -> dict[ColdLoad, Ints]:
        """The loads that have each kind of surge."""
        found: dict[ColdLoad, list[int]] = {}
        for index, load in enumerate(self.network.loads):
            if load.cold_load is not None:
                found.setdefault(load.cold_load, []).append(index)
        return {cold_load: np.array(loads) for cold_load, loads in found.items()}

    def _terminals(self) -> Terminals:
        links, lost = [each.name for each in self.links], self.situation.damage.buses
        working = [x for x in self.case.sources if x.link in links and x.bus not in lost]
        bus = per_unit.indices(self.network, (each.bus for each in working))
        link = np.array([links.index(str(each.link)) for each in working], dtype=np.intp)
        return Terminals(
            names=tuple((links[at], each.bus) for at, each in zip(link, working, strict=True)),
            bus=bus,
            block=self.block[bus],
            link=link,
            rating=np.array([each.rating_kva for each in working], float) / self.base_kva,
            loss=np.array([each.loss for each in working], float),
            can_form=np.array([each.can_form for each in self.links], bool)[link],
            forming_v2=np.array([each.forming_voltage_pu**2 for each in self.links], float)[link],
        )
