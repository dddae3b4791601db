"""What the operator knows at one moment."""

from collections.abc import Callable, Collection, Mapping
from copy import copy
from typing import NamedTuple

import numpy as np

from controllers.greedy.appraisal import Appraiser, Feedings, Storage
from controllers.greedy.demand import Demand, Interruptions
from controllers.greedy.model import POWER_MARGIN, OperatorModel
from controllers.greedy.stores import Stores
from controllers.interface.observation import Observation
from scenarios.arrays import Floats
from scenarios.graph.feeders import BlockGraph, ConverterLink, Feeders, Layout
from scenarios.model.crews import JobKey
from scenarios.model.damage import Damage, conducting, substation_buses
from scenarios.model.devices import DcLink, Sop


class Period(NamedTuple):
    """A span of time in which the switches rest. Choices for it are judged at its peak."""

    start_s: float
    end_s: float
    at_peak: Appraiser

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


class Phase(NamedTuple):
    """A span of a switching plan, as the trucks are routed by it."""

    start_s: float
    end_s: float
    feeders: Feeders
    lost_usd_per_h: Callable[[Storage], float]
    """The cost of the load that is unserved with this storage."""

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


class Knowledge:
    """An observation, in the terms of the operator's model.

    The forecast peak seldom changes between calls, so appraisals carry over from the `earlier` one.
    """

    def __init__(
        self, model: OperatorModel, observation: Observation, earlier: "Knowledge | None"
    ) -> None:
        self.model, self.case, self.observation = model, model.case, observation
        self.time_s = observation.time_s
        network, damage = model.case.network, observation.damage
        opened = [name for name, switch in observation.switches.items() if not switch.closed]
        self.layout = Layout(np.flatnonzero(~conducting(network, opened, damage)).tolist())
        self.interruptions: Interruptions = Interruptions.observed(model, observation)
        if earlier and "fault" not in observation.causes:
            self.interruptions = self.interruptions.without_passing(
                earlier.interruptions, earlier.time_s, self.time_s
            )
        if earlier and earlier.observation.damage != damage:
            earlier = None
        self.blocks: BlockGraph = earlier.blocks if earlier else _block_graph(model, damage)
        self._feedings: Feedings = earlier._feedings if earlier else Feedings()
        working = (x for x in self.case.dc_links if x.name not in observation.broken_sops)
        self.links = tuple(link for link in map(self._converter_link, working) if link.buses)
        """The DC links that work, with their terminals at sound buses."""
        self.terminal_buses = sorted({bus for link in self.links for bus in link.buses})
        self.stores = Stores(model, observation)
        self.jobs: Mapping[str, JobKey] = {
            name: crew.job for name, crew in observation.crews.items() if crew.job
        }
        """The job of each crew that has one."""
        self.truck_sites = {
            name: each.destination or each.docked_at for name, each in observation.trucks.items()
        }
        """Where each truck is heading or docked."""
        self.customer_kw = np.array(
            [observation.loads[each.name].demand_kw for each in network.loads]
            + [observation.generators[each.name].available_kw for each in network.generators],
            float,
        )
        self.is_off = np.zeros(len(self.customer_kw), bool)
        """Marks the `whole` loads that are switched off."""
        for name, switch in observation.load_switches.items():
            self.is_off[model.load_customer[name]] = not switch.closed
        self.present = Demand(self.customer_kw, self.customer_kw * (1 + self._surge()), self.is_off)
        self._appraisers: dict[object, Appraiser] = {}
        self._carried_over: dict[object, Appraiser] = earlier._appraisers if earlier else {}
        for appraiser in self._carried_over.values():
            appraiser.age()
        self.at_present = self.appraiser(self.present)

    def with_jobs(self, jobs: Mapping[str, JobKey]) -> "Knowledge":
        """The same knowledge, once the crews have been sent to these jobs."""
        other = copy(self)
        other.jobs = jobs
        return other

    @property
    def switch_crews(self) -> dict[str, str]:
        """The crew of each manual switch that has one."""
        return {name: crew for crew, (kind, name) in self.jobs.items() if kind == "switch"}

    def drive_s(self, crew: str, job: JobKey) -> float:
        """The time that a crew needs to get to a job."""
        site = self.case.site_of(job)
        return 0.0 if site is None else self.observation.crews[crew].travel_s[site]

    def feeders(self, layout: Layout, links: tuple[ConverterLink, ...] | None = None) -> Feeders:
        """The feeders of a layout, with these DC links or else with all that work."""
        return Feeders(self.blocks, layout, self.links if links is None else links)

    def feeders_with(self, layout: Layout, terminals: Collection[int]) -> Feeders:
        """The feeders of a layout, in which only the terminals at these buses are used."""
        links = (x._replace(buses=tuple(y for y in x.buses if y in terminals)) for x in self.links)
        return self.feeders(layout, tuple(link for link in links if link.buses))

    def period(self, start_s: float, end_s: float) -> Period:
        peak_kw = self.peak_kw(start_s, end_s)
        return Period(start_s, end_s, self.appraiser(Demand(peak_kw, peak_kw, self.is_off)))

    def peak_kw(self, start_s: float, end_s: float) -> Floats:
        """The heaviest moment that any outlook has in a span, or the present if heavier."""
        model, moments = self.model, [self.customer_kw]
        for outlook in self.observation.forecast.outlooks:
            curves = outlook.profiles
            rows_s = [start_s, *(each for each in curves.times_s if start_s < each < end_s)]
            moments.append(model.customer_kw(max(map(curves.at, rows_s), key=model.net_kw)))
        return max(moments, key=lambda kw: kw[model.is_load].sum() - kw[~model.is_load].sum())

    def appraiser(self, demand: Demand) -> Appraiser:
        """One for each demand, so that periods with the same peak share their work."""
        if (key := demand.key) not in self._appraisers:
            carried = self._carried_over.get(key)
            self._appraisers[key] = carried or Appraiser(
                self.model, self.blocks, demand, self._feedings
            )
        return self._appraisers[key]

    def _converter_link(self, link: DcLink) -> ConverterLink:
        number, lost = self.case.network.bus_index, self.observation.damage.buses
        return ConverterLink(
            link.name,
            tuple(number[bus] for bus in link.terminals if bus not in lost),
            link.rating_kva * (1 - POWER_MARGIN),
            link.loss,
            link.can_form,
            needs_storage=not isinstance(link, Sop),
        )

    def _surge(self) -> Floats:
        """Each customer's surge: as it is measured or, where it is dark, as it would be."""
        surge = self.interruptions.surge(self.time_s, self.time_s)
        for name in self.observation.interruptions:
            if (reading := self.observation.loads[name]).served_kw > 0:
                surge[self.model.load_customer[name]] = reading.pickup_kw / reading.served_kw
        return surge


def _block_graph(model: OperatorModel, damage: Damage) -> BlockGraph:
    network = model.case.network
    unswitched = conducting(network, network.switch_by_name, damage)
    return BlockGraph(model.network.graph, unswitched, substation_buses(network, damage))
