"""A run in a few figures: what summary.json holds."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from relight.results import indices
from relight.results.documents import plain, versions
from relight.results.events import movement
from scenarios.model.costs import Cost
from simulators.records.recording import Recording, Status


@dataclass(frozen=True)
class Timing:
    """How quick the controller was, in wall-clock seconds. Only a paced run has a lag."""

    calls: int
    """How often the controller was called."""
    mean_call_s: float
    """The mean time that it took to answer."""
    max_call_s: float
    """The longest time that it took to answer."""
    missed_deadlines: int
    """How many of its answers came late."""
    p99_lag_s: float | None
    """The lag behind the wall clock that 99% of the ticks kept within."""
    max_lag_s: float | None
    """The largest lag of a tick."""


@dataclass(frozen=True, kw_only=True)
class Summary:
    """A run in a few figures, which cover the `simulated_s` seconds that were run."""

    status: Status
    """Whether the run is complete, was interrupted or failed."""
    error: str | None = None
    """The exception that ended a failed run."""
    scenario: str
    """The scenario's name."""
    controller: str
    """The controller's name."""
    options: dict[str, Any] = field(default_factory=dict)
    """The options that the controller was given."""
    seed: int
    """The seed that drew the weather, the traffic and the outlooks."""
    realtime: float | None = None
    """The multiple of the wall clock at which a paced run went."""
    latency_s: float = 0.0
    """The simulated time that each answer of the controller took to arrive."""
    duration_s: float
    """The length of the outage."""
    simulated_s: float
    """How much of the outage was simulated."""

    demand_kwh: float
    """The whole network's demand."""
    unserved_kwh: float
    """The part of that demand that was not served."""
    unserved_outside_outage_kwh: float
    """The part of `unserved_kwh` outside the outage area."""
    protection_shed_kwh: float
    """The part of `unserved_kwh` that protection shed."""
    pickup_kwh: float = 0.0
    """What cold load drew on top of the demand."""
    fuel_kwh: float = 0.0
    """What engines and mobile generators gave."""
    outage_demand_kwh: float
    """The outage area's demand. A bus counts from when a fault first cuts it off."""
    restored_kwh: float
    """The part of the outage area's demand that was served."""
    restoration_ratio: float
    """`restored_kwh` as a share of `outage_demand_kwh`."""
    time_to_90_percent_s: float | None
    """When 90% of the load cut off first was on again, from the run's start. None if never."""
    customer_minutes_lost: float | None
    """The minutes without supply, summed over customers. None without customer counts."""
    priority_served_ratio: float | None
    """The served share of the outage area's loads of priority above 1. None without any."""
    switch_operations: int
    """How many times a switch or a `whole` load was operated. Isolation and trips do not count."""
    trips: int = 0
    """How many times protection tripped a switch or a source for a broken limit."""
    cost_usd: Cost
    """The cost, in total and by part."""

    seconds: float
    """The wall-clock time of the simulation, without start-up and report."""
    timing: Timing
    """How quick the controller and the clock were."""
    warnings: tuple[str, ...] = ()
    """What reading changed in the input, and any sign that the run did not go as planned."""
    versions: dict[str, str] = field(default_factory=dict)
    """The versions of Relight, Python and the main libraries."""

    def row(self) -> dict[str, Any]:
        """The single values as one row of a table. `cost_usd.total` becomes `cost_total_usd`."""
        single = {
            name: value
            for name, value in asdict(self).items()
            if not isinstance(value, dict | tuple)
        }
        costs = {f"cost_{part}_usd": usd for part, usd in asdict(self.cost_usd).items()}
        return single | costs | asdict(self.timing)


def summarize(
    recording: Recording,
    *,
    controller: str,
    options: Mapping[str, object] | None = None,
    realtime: float | None = None,
    latency_s: float = 0.0,
) -> Summary:
    """Sum a recording up. The keywords say how the run was made, which it does not know."""
    case, totals, error = recording.scenario.case, recording.totals, recording.error
    return Summary(
        status=recording.status,
        error=f"{type(error).__name__}: {error}" if recording.status == "failed" else None,
        scenario=case.name,
        controller=controller,
        options=plain(options or {}),
        seed=recording.seed,
        realtime=realtime,
        latency_s=latency_s,
        duration_s=case.duration_s,
        simulated_s=recording.end_s,
        demand_kwh=totals.demand_kwh,
        unserved_kwh=totals.unserved_kwh,
        unserved_outside_outage_kwh=totals.unserved_outside_outage_kwh,
        protection_shed_kwh=totals.protection_shed_kwh,
        pickup_kwh=totals.pickup_kwh,
        fuel_kwh=totals.fuel_kwh,
        outage_demand_kwh=totals.outage_demand_kwh,
        restored_kwh=totals.restored_kwh,
        # A run that never got going has restored nothing, although it left no demand unserved.
        restoration_ratio=totals.restoration_ratio if recording.end_s > 0 else 0.0,
        time_to_90_percent_s=indices.time_to_ratio_s(
            case.network, recording.buses, recording.cut_off_s, 0.9
        ),
        customer_minutes_lost=indices.customer_minutes_lost(
            case.network, recording.loads, recording.buses
        ),
        priority_served_ratio=indices.priority_served_ratio(
            case.network, recording.loads, recording.cut_off_s
        ),
        switch_operations=totals.switch_operations,
        trips=_trips(recording),
        cost_usd=Cost.of(totals.cost_usd),
        seconds=recording.seconds,
        timing=_timing(recording),
        warnings=recording.scenario.warnings,
        versions=versions(),
    )


def _trips(recording: Recording) -> int:
    """Count the trips that latched or, in a case where none can, those that began."""
    events = [event for frame in recording.frames for event in frame.events]
    if recording.scenario.case.has_block_loads:
        return sum(movement(event) == "trip" for event in events)
    return sum(event.kind == "trip" for event in events)


def _timing(recording: Recording) -> Timing:
    seconds = [call.seconds for call in recording.calls] or [0.0]
    lags_s = recording.lags_s
    return Timing(
        calls=len(recording.calls),
        mean_call_s=float(np.mean(seconds)),
        max_call_s=max(seconds),
        missed_deadlines=sum(call.late for call in recording.calls),
        p99_lag_s=float(np.percentile(lags_s, 99)) if lags_s else None,
        max_lag_s=max(lags_s, default=None),
    )
