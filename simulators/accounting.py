"""Energy and cost, integrated over the true duration of each frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.case import Case, Scenario
from scenarios.events import FaultOccurs
from scenarios.profiles import Floats
from scenarios.topology import isolate, outage_area
from simulators.state import Frame
from solvers.plan import CostSplit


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
    """The trucks' conversion losses and driving energy."""
    switch_operations: int
    cost_usd: CostSplit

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


def whole_outage_area(scenario: Scenario) -> frozenset[str]:
    """The buses that any of the scenario's faults, first or further, cuts off."""
    case = scenario.case
    further = [
        event.fault
        for event in scenario.events
        if isinstance(event, FaultOccurs) and event.time_s < case.duration_s
    ]
    damage = isolate(case.network, [*case.faults, *further], case.isolation)
    return outage_area(case.network, damage)


def durations_s(frames: Sequence[Frame], end_s: float) -> Floats:
    """How long each of these consecutive frames holds, the last one until `end_s`."""
    return np.diff([*(frame.time_s for frame in frames), end_s])


def account(case: Case, frames: Sequence[Frame], end_s: float, outage: frozenset[str]) -> Totals:
    """The totals of consecutive frames. `outage` is the scenario's `whole_outage_area`."""
    loads = case.network.loads
    demand, unserved, shed = np.zeros((3, len(loads)))
    curtailed = line_loss = sop_loss = mes_loss = 0.0
    for frame, hours in zip(frames, (durations_s(frames, end_s) / 3600).tolist(), strict=True):
        grid = frame.grid
        demand += hours * grid.demand_kw
        unserved += hours * (grid.demand_kw - grid.served_kw)
        shed += hours * grid.shed_kw
        curtailed += hours * float((grid.available_kw - grid.generation_kw).sum())
        line_loss += hours * float(grid.branch_loss_kw.sum())
        sop_loss += hours * float(grid.terminal_loss_kw.sum())
        driving_kw = sum(truck.driving_kw for truck in frame.trucks)
        mes_loss += hours * (float(grid.truck_loss_kw.sum()) + driving_kw)

    inside = np.array([load.bus in outage for load in loads], dtype=bool)
    operations = sum(frame.switch_operations for frame in frames)
    return Totals(
        demand_kwh=float(demand.sum()),
        unserved_kwh=float(unserved.sum()),
        outage_demand_kwh=float(demand[inside].sum()),
        unserved_outside_outage_kwh=float(unserved[~inside].sum()),
        protection_shed_kwh=float(shed.sum()),
        curtailed_kwh=curtailed,
        line_loss_kwh=line_loss,
        sop_loss_kwh=sop_loss,
        mes_loss_kwh=mes_loss,
        switch_operations=operations,
        cost_usd=CostSplit(
            unserved=float(unserved @ case.unserved_usd_per_kwh),
            line_loss=line_loss * case.costs.energy_per_kwh,
            mes_loss=mes_loss * case.costs.energy_per_kwh,
            sop_loss=sop_loss * case.costs.energy_per_kwh,
            switching=operations * case.costs.switch_operation,
        ),
    )
