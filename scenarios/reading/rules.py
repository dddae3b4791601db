"""Making a case fit for the rules that it opts into, and finding where it cannot be."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from statistics import mode
from typing import get_args

from scenarios.model.breakers import with_feeder_breakers
from scenarios.model.case import Case, Scenario, Switching
from scenarios.model.damage import Isolation, isolate
from scenarios.model.events import FaultOccurs
from scenarios.model.network import Load, Network, Shedding, Switch
from scenarios.reading.healthy_trips import healthy_trips
from scenarios.reading.resources import resource_errors, resource_warnings
from scenarios.reading.text.problems import Problems, listing


def can_trip(loads: Iterable[Load], isolation: Isolation) -> bool:
    """Whether protection opens breakers, as it does with block loads or switched isolation."""
    return isolation == "switched" or any(load.shedding != "partial" for load in loads)


def missing_breakers(network: Network, remote_s: float | None = None) -> tuple[Switch, ...]:
    """Make a breaker for each feeder's head that has no switch.

    Without `remote_s` they take as long as most of the network's remote switches do.
    """
    if remote_s is None:
        times_s = [each.operating_s for each in network.switches if each.kind == "remote"]
        remote_s = mode(times_s or [Switch.operating_s])
    added = with_feeder_breakers(network).switches[len(network.switches) :]
    return tuple(replace(each, operating_s=remote_s) for each in added)


def with_breakers(case: Case, problems: Problems, remote_s: float | None = None) -> Case:
    """Add the breakers that a case lacks, if it can trip, and say so."""
    network = case.network
    if not can_trip(network.loads, case.isolation):
        return case
    if not (added := missing_breakers(network, remote_s)):
        return case
    problems.warn(
        "Protection needs a switch at the head of each feeder, so these remote breakers are "
        f"added: {listing(each.name for each in added)}."
    )
    return replace(case, network=replace(network, switches=(*network.switches, *added)))


def check_rules(scenario: Scenario, problems: Problems) -> None:
    """Note values that have no meaning as errors, and rules that miss their aim as warnings."""
    case = scenario.case
    for error in (*_errors(case), *resource_errors(scenario)):
        problems.error(case.name, error)
    if problems.errors:
        return
    for warning in chain(
        _instant_steps(case),
        _faults_not_isolated(scenario),
        healthy_trips(case),
        resource_warnings(scenario),
    ):
        problems.warn(warning)


def made_ready(scenario: Scenario) -> Scenario:
    """Do for a scenario that was built or changed in Python what loading does for a file."""
    problems = Problems()
    problems.warnings += scenario.warnings
    with problems.reported():
        ready = replace(scenario, case=with_breakers(scenario.case, problems))
        check_rules(ready, problems)
    if ready.case is scenario.case and len(problems.warnings) == len(scenario.warnings):
        return scenario
    return replace(ready, warnings=tuple(problems.warnings))


def _errors(case: Case) -> Iterator[str]:
    """Check what the schema never sees: a case built in Python, or an edited network.json."""
    loads = case.network.loads
    for key, values, allowed in (
        ("switching", {case.switching}, get_args(Switching)),
        ("isolation", {case.isolation}, get_args(Isolation)),
        ("shedding", {load.shedding for load in loads}, get_args(Shedding)),
    ):
        for value in sorted(map(repr, values.difference(allowed))):
            yield f"{key} cannot be {value}. Use one of: {listing(allowed)}."
    if wrong := [load.name for load in loads if not _has_sound_surge(load)]:
        yield (
            "a cold load needs a peak of at least 1, and times that are not negative. "
            f"Correct that of load {listing(wrong)}."
        )
    if wrong := [load.name for load in loads if not load.operating_s >= 0]:
        yield f"an operating time cannot be negative. Correct that of load {listing(wrong)}."


def _has_sound_surge(load: Load) -> bool:
    if (cold := load.cold_load) is None:
        return True
    times_s = (cold.hold_s, cold.decay_s, cold.build_s)
    return 1 <= cold.peak < math.inf and all(each >= 0 for each in times_s)


def _instant_steps(case: Case) -> Iterator[str]:
    if case.switching != "stepwise":
        return
    switches, loads = case.network.switches, case.network.loads
    instant = [each.name for each in switches if not each.is_manual and not each.operating_s]
    instant += [f"load {x.name}" for x in loads if x.shedding == "whole" and not x.operating_s]
    if instant:
        yield (
            "Switching is stepwise, but these take no time to operate, so the states in between "
            f"cost nothing: {listing(instant)}. Give them a time, as in "
            "switching_minutes: {remote: 0.5}, or write switching: together."
        )


def _faults_not_isolated(scenario: Scenario) -> Iterator[str]:
    case, network = scenario.case, scenario.case.network
    if case.isolation != "switched":
        return
    later = [event.fault for event in scenario.events if isinstance(event, FaultOccurs)]
    faults = (*case.faults, *later)
    struck = {fault.element for fault in faults if fault.kind == "bus"}
    zones = isolate(network, faults, case.isolation).buses - struck
    remedy = "Add switches round the fault under switches, or write isolation: element."
    if lost := [each.name for each in network.substations if each.bus in zones]:
        yield (
            f"No switch parts a fault from substation {listing(lost)}, so the substation is lost "
            f"until the repair. {remedy}"
        )
        return
    cut_off = {load.bus for load in network.loads if load.p_kw} & case.outage_area
    if cut_off - struck and cut_off <= case.damage.buses:
        yield (
            "No switch parts the first faults from any of the load that they cut off, so nothing "
            f"can be restored before a repair. {remedy} With network.switch_every_line, every "
            "line has a switch."
        )
