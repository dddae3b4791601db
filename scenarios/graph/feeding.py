"""Who supplies whom: substations first, then DC links with a live side, then storage alone."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenarios.graph.feeders import ConverterLink, District, Feeders
from scenarios.graph.islands import FED
from scenarios.graph.linear_network import LinearNetwork
from scenarios.graph.search import spread_supply
from scenarios.graph.trees import Trees

_Way = tuple[tuple[float, ...], int, int]
_AT_ONCE, _FROM_LIVE_SIDE, _FROM_STORAGE = range(3)


@dataclass(frozen=True)
class StoredPower:
    """What the storage at one DC link can give to it, or take from it."""

    discharge_kw: float = 0.0
    charge_kw: float = 0.0
    usd_per_kwh: float = 0.0
    """What the energy that it gives counts for."""

    def __add__(self, other: "StoredPower") -> "StoredPower":
        return StoredPower(
            self.discharge_kw + other.discharge_kw,
            self.charge_kw + other.charge_kw,
            max(self.usd_per_kwh, other.usd_per_kwh),
        )


class Port(NamedTuple):
    """A way out of a DC link: a terminal, or its storage where `bus` is None."""

    link: ConverterLink
    bus: int | None


@dataclass
class LiveLink:
    """A DC link in use. Ports are known by their position in `Feeding.ports`."""

    ports: range
    balancing: int
    """The port that makes up whatever the others take."""
    from_grid: bool
    """False if storage is the only source behind the balancing port."""
    hops: int
    """How many links, with this one, lie between its islands and their source of energy."""
    forming: dict[int, slice] = field(default_factory=dict)
    """The ports that hold an island's voltage, each with that island's places in the trees."""


class Feeding:
    """The live buses of a district as trees, and the role of each port.

    Of the links that could feed a dark island, it goes to the one that is fewest hops from its
    source, then to the largest. `storage` is keyed by the names of the links that have any.
    """

    def __init__(
        self,
        network: LinearNetwork,
        feeders: Feeders,
        district: District,
        storage: Mapping[str, StoredPower],
    ) -> None:
        self.network, self.storage = network, storage
        self._feeders, self.district = feeders, district
        self._offered = [port for link in district.links for port in self._ports_of(link)]
        self.ports: list[Port] = []
        self.links: list[LiveLink] = []
        """Each draws on a substation, on storage, or on an island that an earlier link forms."""
        self._former: dict[int, LiveLink] = {}
        forming: list[tuple[LiveLink, Port]] = []
        for _, offer, node in spread_supply(self._sources(), self._onward):
            if node < FED:
                self._start(self._offered[offer])
            elif node > FED:
                self._former[node] = self.links[-1]
                forming.append((self.links[-1], self._offered[offer]))

        closed = feeders.blocks.inside.copy()
        closed[list(district.branches)] = True
        formed = [port.bus for _, port in forming if port.bus is not None]
        self.trees = Trees(network.graph, closed, [*feeders.blocks.substations, *formed])
        self.hops = np.zeros(self.trees.size, dtype=np.intp)
        """How many links lie between each place and its source of energy."""
        for link, port in forming:
            island = self.trees.below(int(self.trees.place[port.bus]))
            link.forming[self.ports.index(port)], self.hops[island] = island, link.hops

    @cached_property
    def usd_per_kwh(self) -> list[float]:
        """The price of each port's energy. Only storage has one."""
        return [self.storage[x.name].usd_per_kwh if bus is None else 0.0 for x, bus in self.ports]

    @cached_property
    def followers(self) -> dict[int, int]:
        """The terminals of links that only connect storage and form nothing, with their places."""
        ports = ((link.balancing, *self.ports[link.balancing]) for link in self.links)
        place = self.trees.place
        return {at: int(place[x]) for at, link, x in ports if link.needs_storage and x is not None}

    def has_followers(self, island: slice) -> bool:
        return any(island.start <= place < island.stop for place in self.followers.values())

    def _ports_of(self, link: ConverterLink) -> list[Port]:
        buses = sorted(link.buses, key=self.network.remoteness.__getitem__)
        stores = [Port(link, None)] if link.name in self.storage else []
        if link.needs_storage and not stores:
            return []
        return [*(Port(link, bus) for bus in buses), *stores]

    def _node(self, link: ConverterLink) -> int:
        """The link's number in the search, where the islands take those from `FED` upwards."""
        return FED - 1 - self.district.links.index(link)

    def _sources(self) -> Iterator[_Way]:
        yield (_AT_ONCE,), 0, FED
        for offer, (link, bus) in enumerate(self._offered):
            if bus is None and link.can_form:
                remoteness = sum(self.network.remoteness[each] for each in link.buses)
                rank = _FROM_STORAGE, -self.storage[link.name].discharge_kw, remoteness
                yield rank, offer, self._node(link)

    def _onward(self, node: int) -> Iterator[_Way]:
        hops = self._former[node].hops if node in self._former else 0
        for offer, (link, bus) in enumerate(self._offered):
            if bus is None:
                continue
            island = self._feeders.island_at(bus)
            if node == self._node(link):
                yield (_AT_ONCE,), offer, island
            elif node == island:
                rank = _FROM_LIVE_SIDE, hops, -link.rating_kva, self.network.remoteness[bus]
                yield rank, offer, self._node(link)

    def _start(self, balancing: Port) -> None:
        """Put a link to use, with its energy coming in through this port."""
        first = len(self.ports)
        self.ports += [port for port in self._offered if port.link == balancing.link]
        from_grid, hops = balancing.bus is not None, 1
        if balancing.bus is not None and (
            former := self._former.get(self._feeders.island_at(balancing.bus))
        ):
            from_grid, hops = former.from_grid, former.hops + 1
        ports = range(first, len(self.ports))
        self.links.append(LiveLink(ports, self.ports.index(balancing), from_grid, hops))
