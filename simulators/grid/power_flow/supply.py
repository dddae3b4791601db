"""Which islands live, on which source, and what balances each DC link.

Sources and stores are known by their positions in `Case.sources` and `Case.stores`.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

from scenarios.model.case import Case
from scenarios.model.devices import DcLink, TerminalMode
from scenarios.model.units import Dock, UnitLink
from simulators.grid.power_flow.forest import ConductingGraph
from simulators.log import Intervention, Obstacle


@dataclass(frozen=True)
class SourceOrder:
    """The standing command of a source that can be set."""

    mode: TerminalMode = "off"
    p_kw: float = 0.0
    q_kvar: float = 0.0
    voltage_pu: float = 1.0


@dataclass(frozen=True)
class FormingSource:
    """A source that holds an island's voltage."""

    position: int
    voltage_pu: float
    tier: int = 0
    """0 for a substation. A link's tier is above that of every island it draws on."""


@dataclass(frozen=True)
class LinkState:
    """A live DC link, with the terminals and stores that act on it."""

    device: DcLink
    tier: int
    balancing: tuple[int, ...]
    """The `dc_voltage` terminals, which share the task equally. With none, the stores balance."""
    others: tuple[int, ...]
    stores: tuple[int, ...]

    @property
    def terminals(self) -> tuple[int, ...]:
        return (*self.balancing, *self.others)


@dataclass(frozen=True)
class SupplyState:
    """What every source is doing."""

    forming: tuple[FormingSource, ...]
    """One for each live island, in the order of the islands."""
    links: tuple[LinkState, ...]
    """In order of tier."""
    modes: tuple[TerminalMode, ...]
    """The mode in effect at each source."""
    standbys: tuple[Intervention, ...] = ()
    """Why sources are not in the mode that was ordered."""

    def roots(self, case: Case) -> tuple[str, ...]:
        """Give the bus from which each live island is fed."""
        return tuple(case.sources[each.position].bus for each in self.forming)


def find_supply(
    case: Case,
    graph: ConductingGraph,
    orders: Mapping[int, SourceOrder],
    store_sites: Sequence[str | None],
    blocked_links: Collection[str] = (),
    tripped_buses: Collection[str] = (),
    faulted_buses: Collection[str] = (),
    empty_stores: Collection[int] = (),
    starting_engines: Collection[str] = (),
) -> SupplyState:
    """Spread supply outward from the sources that always form, and then from the stores.

    So of two terminals that would form one island, the one nearer to a substation does; then the
    stronger, then the one with the higher voltage, then the first in `orders`. The islands of
    `tripped_buses`, and of `faulted_buses`, which are joined to a fault, stay dead. An engine that
    is starting and a generator that is out of fuel count as absent.
    """
    index = case.network.bus_index
    dead = {*graph.island[[index[x] for x in (*tripped_buses, *faulted_buses)]].tolist()}
    sound = (source.bus for source in case.sources if source.bus not in graph.lost_buses)
    island_of = {x: island for x in sound if (island := int(graph.island[index[x]])) not in dead}
    stores = _Stores(case, store_sites, empty_stores, starting_engines)
    return _SupplySearch(case, island_of, orders, stores, blocked_links, faulted_buses).run()


class _Stores:
    """What the stores can do for the DC links that they are on."""

    def __init__(
        self,
        case: Case,
        sites: Sequence[str | None],
        empty: Collection[int],
        starting: Collection[str],
    ) -> None:
        self.on_link: dict[str | None, list[int]] = {}
        self.power_kw: dict[str | None, float] = {}
        self.absent: dict[str | None, tuple[Obstacle, str]] = {}
        """Why a store that is on a link does not count."""
        for at, (store, site) in enumerate(zip(case.stores, sites, strict=True)):
            if at in empty and not store.can_charge:
                self.absent[site] = "no_fuel", f"{store.name} is out of fuel"
            elif store.name in starting:
                self.absent[site] = "starting", "it is starting"
            else:
                self.on_link.setdefault(site, []).append(at)
                self.power_kw[site] = self.power_kw.get(site, 0) + store.power_kw * (
                    at not in empty
                )


class _SupplySearch:
    def __init__(
        self,
        case: Case,
        island_of: dict[str, int],
        orders: Mapping[int, SourceOrder],
        stores: _Stores,
        blocked_links: Collection[str],
        faulted_buses: Collection[str],
    ) -> None:
        self.sources, self.orders, self.stores = case.sources, orders, stores
        self.weighs_stores = bool(case.units or case.docks)
        self.island = [island_of.get(source.bus) for source in case.sources]
        self.forming: dict[int | None, FormingSource] = {
            self.island[at]: FormingSource(at, source.fixed_voltage_pu)
            for at, source in enumerate(case.sources)
            if source.fixed_voltage_pu is not None and source.bus in island_of
        }
        self.ordered: dict[tuple[str | None, TerminalMode], list[int]] = {}
        for at, order in orders.items():
            if self.island[at] is not None:
                self.ordered.setdefault((self.sources[at].link, order.mode), []).append(at)
        # A dock or a unit has no converter but its store's, so alone it gives not even kvar.
        usable = (
            x
            for x in case.dc_links
            if x.name in stores.on_link or not isinstance(x, Dock | UnitLink)
        )
        self.dead = [link for link in usable if link.name not in blocked_links]
        self.blocked_links, self.faulted_buses = blocked_links, faulted_buses
        self.balancing: dict[str | None, tuple[int, ...]] = {}
        """The balancing terminals of each live link."""

    def run(self) -> SupplyState:
        tier, tiers = 0, {}
        while waking := self._fed_by(self.forming, self.dead) or self._left_to_their_stores():
            tier += 1
            for link in waking:
                feeding = filter(self._is_live, self._ordered(link, "dc_voltage"))
                tiers[link], self.balancing[link.name] = tier, tuple(feeding)
            self.dead = [link for link in self.dead if link.name not in self.balancing]
            self._form_islands({at for x in waking for at in self._ordered(x, "forming")}, tier)
        modes, standbys = self._modes()
        links = tuple(self._link(link, tier, modes) for link, tier in tiers.items())
        return SupplyState(tuple(self.forming.values()), links, tuple(modes), tuple(standbys))

    def _ordered(self, link: DcLink, mode: TerminalMode) -> list[int]:
        """List the link's terminals at sound buses that are ordered into this mode."""
        return self.ordered.get((link.name, mode), [])

    def _is_live(self, source: int) -> bool:
        return self.island[source] in self.forming

    def _fed_by(self, islands: Collection[int | None], links: Sequence[DcLink]) -> list[DcLink]:
        return [
            link
            for link in links
            if any(self.island[at] in islands for at in self._ordered(link, "dc_voltage"))
        ]

    def _left_to_their_stores(self) -> list[DcLink]:
        """List the links with a store, but not those that another such link is about to feed."""
        docked = [link for link in self.dead if link.name in self.stores.on_link]
        return [link for link in docked if not self._is_about_to_be_fed(link)] or docked

    def _is_about_to_be_fed(self, link: DcLink) -> bool:
        return bool(
            self._ordered(link, "dc_voltage") and self._fed_by(self._live_without(link), [link])
        )

    def _live_without(self, absent: DcLink) -> set[int | None]:
        islands, dead = set(self.forming), [link for link in self.dead if link != absent]
        waking = [link for link in dead if link.name in self.stores.on_link]
        while waking:
            islands.update(
                self.island[at] for link in waking for at in self._ordered(link, "forming")
            )
            dead = [link for link in dead if link not in waking]
            waking = self._fed_by(islands, dead)
        return islands

    def _form_islands(self, candidates: Collection[int], tier: int) -> None:
        """Give each island that has no source yet to the strongest of its candidates."""

        def weakness(at: int) -> tuple[float, float, float]:
            return -self._strength_kw(at), -self.sources[at].rating_kva, -self.orders[at].voltage_pu

        for at in sorted((at for at in self.orders if at in candidates), key=weakness):
            source = FormingSource(at, self.orders[at].voltage_pu, tier)
            self.forming.setdefault(self.island[at], source)

    def _strength_kw(self, at: int) -> float:
        """Give the most that a source can now supply. Among SOPs alone, only ratings count."""
        source = self.sources[at]
        if self.balancing[source.link] or not self.weighs_stores:
            return source.rating_kva
        return min(source.rating_kva, self.stores.power_kw[source.link])

    def _link(self, link: DcLink, tier: int, modes: Sequence[TerminalMode]) -> LinkState:
        own = sorted(at for mode in get_args(TerminalMode) for at in self._ordered(link, mode))
        others = tuple(at for at in own if modes[at] in ("forming", "pq"))
        stores = tuple(self.stores.on_link.get(link.name, ()))
        return LinkState(link, tier, self.balancing[link.name], others, stores)

    def _modes(self) -> tuple[list[TerminalMode], list[Intervention]]:
        """Give the mode in effect at each source, and a standby for each order that is not met."""
        modes: list[TerminalMode] = ["off"] * len(self.sources)
        for each in self.forming.values():
            modes[each.position] = "forming"
        standbys = []
        for at, order in sorted(self.orders.items()):
            modes[at], obstacle, reason = self._mode(at)
            if modes[at] != order.mode:
                source, why = self.sources[at], f"not {order.mode}: {reason}"
                kind = source.element_kind
                standbys.append(
                    Intervention("standby", source.name, why, "", kind, obstacle=obstacle)
                )
        return modes, standbys

    def _mode(self, at: int) -> tuple[TerminalMode, Obstacle, str]:
        """Give the mode in effect, and what is in the way if that is not the one ordered."""
        ordered, link = self.orders[at].mode, self.sources[at].link
        if link in self.blocked_links:
            what = "it" if self.sources[at].is_unit else "its SOP"
            return "off", "out_of_service", f"{what} is out of service"
        if link not in self.balancing and link in self.stores.absent:
            return "off", *self.stores.absent[link]
        if link not in self.balancing:
            reason = "no live dc_voltage terminal or docked truck balances its DC link"
            return "off", "unbalanced_link", reason
        if ordered == "forming" and self.sources[at].bus in self.faulted_buses:
            return "off", "fault", "it would feed a fault"
        if not self._is_live(at):
            return "off", "dead_bus", "its bus is dead"
        holder = self.forming[self.island[at]].position
        if ordered == "forming" and holder != at:
            return "off", "other_source", f"{self.sources[holder].name} holds its island's voltage"
        if ordered == "dc_voltage" and at not in self.balancing[link]:
            return "pq", "weak_source", "its island's source is no stronger than its own DC link"
        return ordered, "", ""
