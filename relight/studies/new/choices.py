"""Choosing limits under which a network's normal state is sound, and a fault to restore from."""

import math
from collections.abc import Container, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from relight.studies.check import Check, check_network
from relight.studies.new.switches import Entry, bare_ends, entries, with_isolator
from scenarios.errors import InputError
from scenarios.model.breakers import opened_by, with_feeder_breakers
from scenarios.model.case import Uncertainty
from scenarios.model.cold_load import ColdLoad
from scenarios.model.damage import Damage, conducting, normal_trees, substation_fed_buses
from scenarios.model.events import Fault
from scenarios.model.network import Branch, Network
from scenarios.reading.networks.radial import made_radial
from scenarios.reading.text.problems import Problems, unused_name

_VOLTAGE_MARGIN_PU = 0.02
_RATING_MARGIN = 1.2
_MOST_FAULTS_TRIED = 40
_DEVIATIONS = 4
"""The forecast error, in standard deviations, up to which a run without a fault sheds nothing."""
_TIE_DEVIATIONS = 2
"""The same for the tie, which must carry the example's outage."""
_RESTORATION_S = 120.0
"""Four remote operations: opening both ends of the faulted line, reclosing, and closing the tie."""
EXAMPLE_LOAD_CURVE = (0.7, 0.8, 0.9, 0.8)


class _Lateral(NamedTuple):
    """A branch, with the buses and the load that it feeds."""

    branch: Branch
    area: frozenset[str]
    load_kw: float


@dataclass(frozen=True)
class Outage:
    fault: Branch
    area: frozenset[str]
    load_kw: float
    tie: Branch
    """An open branch that can feed the area."""


@dataclass(frozen=True)
class Choices:
    network: Network
    """With the chosen voltage limits, ratings and switches."""
    normal: Check
    raised_ratings_a: dict[str, float]
    outage: Outage
    switches: tuple[Entry, ...]

    @property
    def tie_is_invented(self) -> bool:
        return self.outage.tie.name not in self.network.branch_index


def choose(as_read: Network) -> Choices:
    """Widen the limits that the normal state would break, and pick a fault and its switches."""
    radial = made_radial(as_read, Problems())
    # The search solves many variants, which the neutral model alone does much faster.
    network = replace(radial, pandapower_json=None)
    normal = check_network(network)
    states = [normal, *_extreme_states(network)]
    peaks_a = np.max([state.branch_table.current_a for state in states], axis=0)
    ratings_a = {
        branch.name: float(math.ceil(max(peak_a, normal_a * _RATING_MARGIN)))
        for branch, peak_a, normal_a in zip(
            network.branches, peaks_a, normal.branch_table.current_a, strict=True
        )
        if peak_a > branch.rating_a
    }
    lowest_pu = min(normal.min_vm_pu - _VOLTAGE_MARGIN_PU, *(each.min_vm_pu for each in states))
    highest_pu = max(normal.max_vm_pu + _VOLTAGE_MARGIN_PU, *(each.max_vm_pu for each in states))
    low_pu, high_pu = network.voltage_limits_pu
    network = replace(
        network,
        branches=tuple(
            replace(each, rating_a=ratings_a.get(each.name, each.rating_a))
            for each in network.branches
        ),
        voltage_limits_pu=(
            min(low_pu, math.floor(lowest_pu * 100) / 100),
            max(high_pu, math.ceil(highest_pu * 100) / 100),
        ),
    )
    network = with_feeder_breakers(network)
    outage = _outage(network)
    network = _with_limits_for(outage, with_isolator(network, outage.fault))
    return Choices(network, normal, ratings_a, outage, tuple(entries(as_read, radial, network)))


def _with_limits_for(outage: Outage, network: Network) -> Network:
    """Raise the upper voltage limit to what the outage brings.

    Regulators keep their taps, so the voltage behind them rises when load is cut off: first by
    the breaker's trip, and then by the faulted branch alone.
    """
    low_pu, high_pu = network.voltage_limits_pu
    tripped = opened_by(network, [Fault("branch", outage.fault.name)], "switched")
    switches = (
        replace(x, normally_open=True) if x.name in tripped else x for x in network.switches
    )
    variants = replace(network, switches=tuple(switches)), _without(network, outage.fault)
    states = [state for each in variants for state in _extreme_states(each)]
    highest_pu = max([high_pu, *(math.ceil(each.max_vm_pu * 100) / 100 for each in states)])
    return replace(network, voltage_limits_pu=(low_pu, highest_pu))


def _without(network: Network, lost: Branch, closed: str | None = None) -> Network:
    return replace(
        network,
        branches=tuple(each for each in network.branches if each.name != lost.name),
        switches=tuple(each for each in network.switches if each.branch not in (lost.name, closed)),
    )


def _extreme_states(network: Network) -> Iterator[Check]:
    """The normal state with the most and the least net load that a run is likely to draw.

    The example curves bring less load still. Generation, which can be curtailed, is then left out.
    """
    light = 1 - _DEVIATIONS * Uncertainty.load_spread
    for levels in (_heavy(_DEVIATIONS), (light, 1.0), (light * min(EXAMPLE_LOAD_CURVE), 0.0)):
        with suppress(InputError):  # No choice of limits helps against voltage collapse.
            yield check_network(_scaled(network, *levels))


def _heavy(deviations: float) -> tuple[float, float]:
    """Give the levels of load and generation when both forecasts err towards more net load."""
    return 1 + deviations * Uncertainty.load_spread, 1 - deviations * Uncertainty.generation_spread


def _scaled(
    network: Network, load: float, generation: float, cold: Container[str] = (), surge: float = 0.0
) -> Network:
    """Set load and generation to these levels. Loads at the `cold` buses draw a surge on top."""
    loads = tuple(
        replace(each, p_kw=each.p_kw * level, q_kvar=each.q_kvar * level)
        for each in network.loads
        for level in [load * (1 + surge * (each.bus in cold))]
    )
    generators = tuple(replace(x, rating_kw=x.rating_kw * generation) for x in network.generators)
    return replace(network, loads=loads, generators=generators)


def _outage(network: Network) -> Outage:
    """The largest outage that one tie can carry, or else the smallest that a tie reaches."""
    laterals = sorted(_laterals(network), key=lambda x: (-round(x.load_kw, 6), x.branch.name))
    if not laterals:
        raise InputError(
            "No branch of this network feeds any load, so there is nothing to restore."
        )
    fed = substation_fed_buses(network, network.normally_open, Damage())
    is_open = ~conducting(network, network.normally_open, Damage())
    ties = sorted(compress(network.branches, is_open), key=lambda tie: tie.name)
    outages = [
        Outage(fault, area, load_kw, tie)
        for fault, area, load_kw in laterals
        for tie in ties
        if len({tie.from_bus, tie.to_bus} & area) == 1 and {tie.from_bus, tie.to_bus} <= fed
    ]
    outages = [each for each in outages if each.fault.kind == "line"] or outages
    if not outages:
        return _with_spare_line(network, laterals)
    best = _first_carried(network, outages) or outages[-1]
    if not bare_ends(network, best.fault):
        return best
    # A fault that the network's own switches isolate is worth some loss of size.
    rivals = [each for each in outages if best.load_kw / 2 <= each.load_kw <= best.load_kw]
    return _first_carried(network, [x for x in rivals if not bare_ends(network, x.fault)]) or best


def _first_carried(network: Network, outages: list[Outage]) -> Outage | None:
    tried = outages[:: math.ceil(len(outages) / _MOST_FAULTS_TRIED) or 1]
    return next((each for each in tried if _is_carried(network, each)), None)


def _laterals(network: Network) -> Iterator[_Lateral]:
    """One for each branch that feeds load."""
    trees = normal_trees(network)
    names = [network.buses[bus].name for bus in trees.node]
    bus_kw = np.zeros(len(network.buses))
    for load in network.loads:
        bus_kw[network.bus_index[load.bus]] += load.p_kw
    load_kw = trees.sum_below(bus_kw[trees.node])
    for place in np.flatnonzero(~trees.is_root & (load_kw > 0)).tolist():
        area = frozenset(names[trees.below(place)])
        yield _Lateral(network.branches[trees.edge[place]], area, float(load_kw[place]))


def _is_carried(network: Network, outage: Outage) -> bool:
    """Whether the tie holds the outage's load and its surge, when the forecast is too low."""
    restored = _without(network, outage.fault, closed=outage.tie.name)
    surge = float(ColdLoad().surge(_RESTORATION_S, 0))
    try:
        state = check_network(_scaled(restored, *_heavy(_TIE_DEVIATIONS), outage.area, surge))
    except InputError:
        return False
    low_pu, high_pu = network.voltage_limits_pu
    in_limits = low_pu <= state.min_vm_pu and state.max_vm_pu <= high_pu
    return in_limits and state.branch_table.loading.max() <= 1


def _with_spare_line(network: Network, laterals: list[_Lateral]) -> Outage:
    """Make up a tie beside the line that feeds nearest to half of what the busiest one does."""
    lines = [each for each in laterals if each.branch.kind == "line"]
    lines = lines or [each for each in laterals if each.branch.kind == "coupler"]
    if not lines:
        raise InputError("This network has no tie, and no line beside which one could be added.")
    fault, area, load_kw = min(lines, key=lambda x: round(abs(x.load_kw - lines[0].load_kw / 2), 6))
    spare = replace(fault, name=unused_name("spare", set(network.branch_index)))
    return Outage(fault, area, load_kw, spare)
