"""Finding where units, docks and crews cannot do what a case has them for."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import networkx as nx
import numpy as np

from scenarios.model.case import Case, Scenario
from scenarios.model.crews import JobKey, job_name
from scenarios.model.damage import bus_graph, bus_names, conducting
from scenarios.model.events import FaultOccurs
from scenarios.reading.text.problems import listing

_RESERVED_FOR_ORDERS = ("control room", "protection", "crew")
"""Who else a switching order can name as acting."""


def resource_errors(scenario: Scenario) -> Iterator[str]:
    """Describe each name that clashes, and each device or job that has no place."""
    case = scenario.case
    yield from _clashing_names(case)
    placed = [(x.name, x.bus) for x in case.units] + [(x.name, x.terminals[0]) for x in case.docks]
    for name, bus in placed:
        if bus not in case.network.bus_index:
            yield f"{name} is at bus '{bus}', which the network does not have."
    drivers = [crew for crew in case.crews if crew.start_at is not None and case.roads.links]
    jobs = [job for job in _jobs(scenario) if any(crew.can_do(job[0]) for crew in drivers)]
    if lost := [job_name(job) for job in jobs if case.site_of(job) is None]:
        yield (
            f"no junction is known from which crews reach {listing(lost)}. Under roads, give the "
            "junction of its bus (a branch's from_bus), as in sites: {BUS: JUNCTION}. Or give "
            "coordinates in the same units to both buses and junctions, or use follow_lines."
        )


def _clashing_names(case: Case) -> Iterator[str]:
    own = Counter([each.name for each in case.units] + [each.name for each in case.docks])
    # An SOP and a truck may share a name, since no command can mistake one for the other.
    others = {each.name for each in case.sops} | {each.name for each in case.trucks}
    own.update(sorted(others.intersection(own)))
    if repeated := [name for name, count in own.items() if count > 1]:
        yield (
            f"several devices are called {listing(repeated)}. SOPs, docks, engines, batteries and "
            "trucks each need a name of their own."
        )
    if starts := [each.start_at for each in case.trucks if each.start_at in case.unit_by_name]:
        yield f"a truck starts at {listing(starts)}, which also names a unit. Rename that unit."
    crews = Counter(crew.name for crew in case.crews)
    if repeated := [name for name, count in crews.items() if count > 1]:
        yield f"several crews are called {listing(repeated)}. Rename them."
    if reserved := [name for name in crews if name in _RESERVED_FOR_ORDERS]:
        yield (
            f"a crew cannot be called '{reserved[0]}', because switching orders use that word "
            "for others who act. Rename it."
        )


def _jobs(scenario: Scenario) -> list[JobKey]:
    """List the faults that have a repair time, later ones too, and the manual switches."""
    case = scenario.case
    later = [event.fault for event in scenario.events if isinstance(event, FaultOccurs)]
    jobs: list[JobKey] = [
        (fault.kind, fault.element)
        for fault in (*case.faults, *later)
        if fault.repair_s is not None
    ]
    jobs += (("switch", each.name) for each in case.network.switches if each.is_manual)
    return list(dict.fromkeys(jobs))


def resource_warnings(scenario: Scenario) -> Iterator[str]:
    """Describe each combination in which something that the case has can be of no use."""
    case = scenario.case
    if case.crews:
        yield from _unmatched_skills(case, jobs := _jobs(scenario))
        yield from _unreachable_sites(case, jobs)
    if case.docks and not case.trucks:
        yield "There are docks, but no trucks to connect at them. Add trucks."
    low_pu, high_pu = case.network.voltage_limits_pu
    forming = [*(unit for unit in case.units if unit.grid_forming), *case.docks]
    if outside := [x.name for x in forming if x.forming_voltage_pu > high_pu]:
        yield (
            f"The forming_voltage_pu of {listing(outside)} lies above the voltage limits of "
            f"{low_pu:g} to {high_pu:g}, so no island can be planned round it. Lower it."
        )
    yield from _only_followers(case)


def _unmatched_skills(case: Case, jobs: list[JobKey]) -> Iterator[str]:
    if not jobs:
        yield (
            "There are crews, but no fault has repair_hours and no switch is manual, so they have "
            "nothing to do."
        )
    left = [job for job in jobs if not any(crew.can_do(job[0]) for crew in case.crews)]
    if switches := [name for kind, name in left if kind == "switch"]:
        yield (
            f"No crew can switch, so these manual switches never move: {listing(switches)}. "
            "Add switch to a crew's does."
        )
    if faults := [job_name(job) for job in left if job[0] != "switch"]:
        yield (
            f"No crew can repair, so the repair_hours of {listing(faults)} do nothing. "
            "Add repair to a crew's does."
        )


def _unreachable_sites(case: Case, jobs: list[JobKey]) -> Iterator[str]:
    graph = nx.DiGraph((link.start, link.end) for link in case.roads.links)
    alike = defaultdict(list)
    for crew in case.crews:
        if crew.start_at in graph:
            alike[crew.start_at, crew.does].append(crew)
    for (start, _), crews in alike.items():
        reached = {start, *nx.descendants(graph, start)}
        own = [job for job in jobs if crews[0].can_do(job[0])]
        if beyond := [job_name(job) for job in own if case.site_of(job) not in reached]:
            yield (
                f"No road leads crew {listing(crew.name for crew in crews)} from junction {start} "
                f"to {listing(beyond)}. Add links under roads."
            )


def _only_followers(case: Case) -> Iterator[str]:
    """Warn of generation in an area that no switching joins to anything that can form."""
    network, index = case.network, case.network.bus_index
    forming = [each.bus for each in network.substations]
    forming += (unit.bus for unit in case.units if unit.grid_forming)
    forming += (bus for sop in case.sops for bus in sop.terminals)
    forming += (dock.terminals[0] for dock in case.docks if case.trucks)
    graph, sound = bus_graph(network), conducting(network, (), case.damage)

    def joined_to(buses: list[str]) -> frozenset[str]:
        roots = np.unique([index[bus] for bus in buses if bus not in case.damage.buses]).tolist()
        return bus_names(network, graph.islands(sound, roots).fed())

    givers = [x for x in (*network.generators, *case.units) if x.bus in case.outage_area]
    if not givers:
        return
    dark = joined_to([x.bus for x in network.loads if x.p_kw]) - joined_to(forming)
    if stranded := [each.name for each in givers if each.bus in dark]:
        yield (
            f"{listing(stranded)} can only follow a grid, and no switching joins that area to a "
            "source that forms one, so it stays dark until a repair. If a unit there can form, "
            "give it grid_forming: true."
        )
