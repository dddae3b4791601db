"""What trips in a case with block loads, where no trimming holds a limit."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from scenarios.model.breakers import breakers, first_to_open, head_switches, switches_upstream
from scenarios.model.network import Network
from simulators.grid.power_flow.balance import PowerFlow, Trial
from simulators.grid.protection.scheme import ProtectionTrip
from simulators.log import Intervention


@dataclass(frozen=True)
class Latch:
    """A trip that lasts until the controller undoes it."""

    intervention: Intervention
    """The limit that was broken."""
    switch: str | None = None
    """The breaker that opens, if one does."""
    source: int | None = None
    """Or else the position in `Case.sources` of the source that stops."""
    stuck: tuple[str, ...] = ()
    """The breakers that should have opened first."""


class Selectivity:
    """Chooses the trip that darkens least, as graded relays do."""

    def __init__(self, network: Network) -> None:
        self._network = network

    @cached_property
    def _breakers(self) -> frozenset[str]:
        return breakers(self._network)

    def latches(
        self, flow: PowerFlow, trial: Trial, trips: Sequence[ProtectionTrip], stuck: Collection[str]
    ) -> list[Latch]:
        """Choose what to open or stop for broken limits, of which the first matters most.

        There may be nothing, as when the load on a substation's own busbar is too much.
        """
        failed: tuple[str, ...] = ()
        for trip in trips:
            if trip.culprit.kind == "bus":
                way = self._way_up(flow, trip.culprit.name)
                switch, passed = first_to_open((x for x in way if x in self._breakers), stuck)
                if switch is not None:
                    return [Latch(trip.intervention, switch, stuck=passed)]
                failed += passed

        trip = trips[0]
        source = self._source_behind(flow, trial, trip)
        if source is None:
            return []
        if flow.devices.case.sources[source].fixed_voltage_pu is None:
            return [Latch(trip.intervention, source=source, stuck=failed)]
        # No command starts a substation again, so its feeders are opened instead.
        heads = sorted(self._heads_below(flow, trip.culprit.name))
        return [Latch(trip.intervention, x, stuck=failed) for x in heads if x not in stuck]

    def _way_up(self, flow: PowerFlow, bus: str) -> list[str]:
        path = flow.switching.forest.path(self._network.bus_index[bus])
        return switches_upstream(self._network, bus, path)

    def _source_behind(self, flow: PowerFlow, trial: Trial, trip: ProtectionTrip) -> int | None:
        """Find the source of the culprit's island, or a link's forming terminal that gives most."""
        kind, name = trip.culprit
        forming = [each.position for each in flow.supply.forming]
        if kind == "bus":
            return forming[flow.switching.forest.island[self._network.bus_index[name]]]
        own = (at for at in forming if flow.devices.case.sources[at].link == name)
        return max(own, key=lambda at: trial.source_kva[at].real, default=None)

    def _heads_below(self, flow: PowerFlow, bus: str) -> Iterator[str]:
        network, forest = self._network, flow.switching.forest
        below = set(forest.feeder[forest.below(network.bus_index[bus])].tolist())
        for name in head_switches(network):
            if network.branch_index[network.switch_by_name[name].branch] in below:
                yield name
