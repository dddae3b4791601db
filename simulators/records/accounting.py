"""Energy and cost, integrated over the true duration of each frame."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.model.breakers import cut_off_by
from scenarios.model.case import Case, Scenario
from scenarios.model.costs import COST_PARTS, CostSplit, Usage
from scenarios.model.events import FaultOccurs
from simulators.instants import instant
from simulators.state import Frame


@dataclass(frozen=True)
class Totals:
    """Sums over a span of a run, for the whole network unless a name says otherwise."""

    demand_kwh: float
    unserved_kwh: float
    outage_demand_kwh: float
    unserved_outside_outage_kwh: float
    protection_shed_kwh: float
    curtailed_kwh: float
    """Generation that was available and not taken, in dark islands too."""
    line_loss_kwh: float
    sop_loss_kwh: float
    mes_loss_kwh: float
    """The conversion losses of trucks and stationary batteries, and the driving energy."""
    switch_operations: int
    cost_usd: CostSplit
    pickup_kwh: float = 0.0
    """The cold-load surges, which come on top of the demand and have no price."""
    fuel_kwh: float = 0.0
    """What engines and mobile generators gave. Its price is `cost_usd.fuel`."""

    @property
    def restored_kwh(self) -> float:
        """The energy served inside the outage area."""
        unserved_inside_kwh = self.unserved_kwh - self.unserved_outside_outage_kwh
        return max(self.outage_demand_kwh - unserved_inside_kwh, 0.0)

    @property
    def restoration_ratio(self) -> float:
        """The share of the outage area's demand that was served; 1 where it has none."""
        if self.outage_demand_kwh <= 0:
            return 1.0
        return min(self.restored_kwh / self.outage_demand_kwh, 1.0)


def cut_off_times_s(scenario: Scenario) -> dict[str, float]:
    """When each bus joins the outage area: when a fault first cuts it off, if nothing is switched.

    This does not depend on the controller, so all controllers are held against the same demand.
    """
    case = scenario.case
    further = [
        (instant(event.time_s), event.fault)
        for event in scenario.events
        if isinstance(event, FaultOccurs) and event.time_s < case.duration_s
    ]
    since_s = dict.fromkeys(case.outage_area, 0.0)
    for time_s, fault in sorted(further, key=lambda each: each[0]):
        area = cut_off_by(case.network, [fault], case.isolation)
        since_s = dict.fromkeys(area, time_s) | since_s
    return since_s


def durations_s(frames: Sequence[Frame], end_s: float) -> Floats:
    """How long each of these consecutive frames holds, the last one until `end_s`."""
    return np.diff([*(frame.time_s for frame in frames), end_s])


def account(
    case: Case, frames: Sequence[Frame], end_s: float, cut_off_s: Mapping[str, float]
) -> Totals:
    """Add up consecutive frames. `cut_off_s` are the scenario's `cut_off_times_s`."""
    hours = (durations_s(frames, end_s) / 3600).tolist()
    since_s = np.array([cut_off_s.get(load.bus, math.inf) for load in case.network.loads])
    burns_fuel = np.array([not store.can_charge for store in case.stores], dtype=bool)

    def kwh(power_kw: Callable[[Frame], Floats | float]) -> float:
        spans = zip(frames, hours, strict=True)
        return float(np.sum(sum(span_h * power_kw(frame) for frame, span_h in spans)))

    usage = Usage(
        [frame.grid for frame in frames],
        hours,
        driving_kwh=kwh(lambda frame: sum(truck.driving_kw for truck in frame.trucks)),
        switch_operations=sum(frame.switch_operations for frame in frames),
    )
    return Totals(
        demand_kwh=kwh(lambda frame: frame.grid.demand_kw),
        unserved_kwh=COST_PARTS["unserved"].total_amount(usage),
        outage_demand_kwh=kwh(lambda frame: frame.grid.demand_kw * (since_s <= frame.time_s)),
        unserved_outside_outage_kwh=kwh(
            lambda frame: (frame.grid.demand_kw - frame.grid.served_kw) * (since_s > frame.time_s)
        ),
        protection_shed_kwh=kwh(lambda frame: frame.grid.shed_kw),
        curtailed_kwh=kwh(lambda frame: frame.grid.available_kw - frame.grid.generation_kw),
        line_loss_kwh=COST_PARTS["line_loss"].total_amount(usage),
        sop_loss_kwh=COST_PARTS["sop_loss"].total_amount(usage),
        mes_loss_kwh=COST_PARTS["mes_loss"].total_amount(usage),
        switch_operations=usage.switch_operations,
        cost_usd=CostSplit.of(case, usage),
        pickup_kwh=kwh(lambda frame: frame.grid.pickup_kw),
        fuel_kwh=kwh(lambda frame: frame.grid.truck_kw * burns_fuel),
    )
