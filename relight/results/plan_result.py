"""What `plan` returns, and the files it writes."""

import logging
from collections.abc import Callable
from dataclasses import asdict, astuple, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relight.results.display import Displayable
from relight.results.documents import versions, write_document
from relight.results.folder import INPUTS
from relight.results.proof import bound_scope, is_proven, unproven_warning
from relight.results.states import net_at
from relight.results.tables import write_tables
from relight.results.units import shown_mode
from scenarios.arrays import Floats
from scenarios.model.case import Case, Scenario
from scenarios.model.costs import Cost
from scenarios.model.operating_point import OperatingPoint
from scenarios.model.profiles import Outlook
from scenarios.saving import save_scenario
from scenarios.uncertainty import planning_forecast
from simulators.records.recording import Recording
from solvers.plan import Job, Plan, Stage, Stay, Step
from solvers.problem.settings import PlanSettings

PLAN_FILE = "plan.json"
TABLES = ("switching", "routes", "supply", "sops", "trucks")
_WHEN = ["outlook", "time_s", "duration_s"]

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class PlanResult(Displayable):
    """A plan and its tables. The figures are the optimiser's: `validate` checks them against AC."""

    scenario: Scenario
    """What was planned for, with any overrides."""
    plan: Plan
    """The optimiser's answer: stages, routes and the dispatch of every element."""
    seed: int
    """The seed that drew the outlooks."""
    settings: PlanSettings
    """The solver and the limits that it was given."""
    folder: Path | None = None
    """Where the files are, if any were written."""

    @property
    def case(self) -> Case:
        """The network, devices and outage of the scenario."""
        return self.scenario.case

    @property
    def objective_usd(self) -> float:
        """The plan's cost under its forecast."""
        return self.plan.objective_usd

    @property
    def lower_bound_usd(self) -> float:
        """A cost that no plan with as many stages, on the same intervals, beats. A run may."""
        return self.plan.lower_bound_usd

    @property
    def gap(self) -> float:
        """How far the cost is above the lower bound, as a share of the cost."""
        return self.plan.gap

    @property
    def proven(self) -> bool:
        """Whether the gap is within 5%. If not, the plan is feasible but may be far from best."""
        return is_proven(self.gap)

    @property
    def seconds(self) -> float:
        """The wall-clock time that planning took."""
        return self.plan.seconds

    @property
    def cost_usd(self) -> Cost:
        """The plan's cost, in total and by part."""
        return Cost.of(self.plan.cost_usd)

    @cached_property
    def outage_demand_kwh(self) -> float:
        """The outage area's demand, as the mean over the outlooks."""
        return self._expected_kwh(lambda point: point.demand_kw * self._in_outage)

    @cached_property
    def restored_kwh(self) -> float:
        """The part of that demand that the plan serves."""
        return self._expected_kwh(lambda point: point.served_kw * self._in_outage)

    @property
    def restoration_ratio(self) -> float:
        """`restored_kwh` as a share of `outage_demand_kwh`, and 1 where there is no such demand."""
        demand_kwh = self.outage_demand_kwh
        return min(max(self.restored_kwh / demand_kwh, 0.0), 1.0) if demand_kwh > 0 else 1.0

    @cached_property
    def pickup_kwh(self) -> float:
        """What cold load draws on top of the demand, as the mean over the outlooks."""
        return self._expected_kwh(lambda point: point.pickup_kw)

    @property
    def order_outlook(self) -> str:
        """The name of the outlook that `order` and `to_pandapower` are for."""
        return next(iter(self.plan.points))

    @cached_property
    def order(self) -> pd.DataFrame:
        """The switching order: every operation, cap and set-point, with the AC state after it.

        It comes from carrying the plan out in the simulated world, when it is first read.
        """
        from relight.results.order.table import order_of  # pandapower is slow to import.

        return order_of(self._rehearsal)

    def to_pandapower(self, time_s: float) -> Any:
        """Give the state that `order` leaves at a time, as a `pandapowerNet` for `runpp`.

        A network that was read from pandapower keeps its own rows and indices.
        """
        return net_at(self._rehearsal, self.seed, time_s)

    @cached_property
    def switching(self) -> pd.DataFrame:
        """Each operation of a switch, at the time when it is to be complete."""
        rows = [
            (step.stage + 1, step.time_s, step.element, "close" if step.closes else "open")
            for step in self.plan.steps
            if not step.is_load
        ] or [
            (number, stage.start_s, switch, action)
            for number, stage in enumerate(self.plan.stages, start=1)
            for action, switches in (("open", stage.opens), ("close", stage.closes))
            for switch in switches
        ]
        return pd.DataFrame(rows, columns=["stage", "time_s", "switch", "action"])

    @cached_property
    def routes(self) -> pd.DataFrame:
        """Where each truck is docked. Between two stays it is on the road."""
        rows = [
            (truck, stay.sop, stay.start_s, stay.end_s)
            for truck, stays in _routes(self).items()
            for stay in stays
        ]
        return pd.DataFrame(rows, columns=["truck", "sop", "start_s", "end_s"])

    @cached_property
    def supply(self) -> pd.DataFrame:
        """The whole network's demand, supply, line losses and surge, and how many loads are off."""
        columns = ["demand_kw", "served_kw", "generation_kw", "branch_loss_kw", "pickup_kw"]
        rows = [
            (*_when(x), *(float(getattr(x, name).sum()) for name in columns), len(x.loads_off))
            for x in self._points()
        ]
        return pd.DataFrame(rows, columns=[*_WHEN, *columns, "loads_off"])

    @cached_property
    def sops(self) -> pd.DataFrame:
        """The mode of each terminal of an SOP or a dock, and its power into the AC grid."""
        return self._terminals("sop", of_units=False)

    @cached_property
    def units(self) -> pd.DataFrame:
        """The mode of each engine and stationary battery, and its power into the AC grid."""
        return self._terminals("unit", of_units=True)

    @cached_property
    def jobs(self) -> pd.DataFrame:
        """The repairs and the crews' manual operations, in the order in which they end."""
        columns = [each.name for each in fields(Job)]
        return pd.DataFrame(list(map(astuple, self.plan.jobs)), columns=columns)

    def _terminals(self, key: str, *, of_units: bool) -> pd.DataFrame:
        rows = [
            (*_when(point), link, bus, shown_mode(self.case, link, mode), *powers)
            for point in self._points()
            for (link, bus), mode, *powers in zip(
                self.case.terminals,
                point.terminal_modes,
                point.terminal_kw,
                point.terminal_kvar,
                strict=True,
            )
            if (link in self.case.unit_by_name) == of_units
        ]
        return pd.DataFrame(rows, columns=[*_WHEN, key, "bus", "mode", "p_kw", "q_kvar"])

    @cached_property
    def trucks(self) -> pd.DataFrame:
        """Each truck's place and power, positive on discharge."""
        rows = [
            (*_when(point), store.name, site, p_kw)
            for point in self._points()
            for store, site, p_kw in zip(
                self.case.stores, point.truck_sites, point.truck_kw, strict=True
            )
            if store.name not in self.case.unit_by_name
        ]
        return pd.DataFrame(rows, columns=[*_WHEN, "truck", "docked_at", "p_kw"])

    @cached_property
    def _outlooks(self) -> dict[str, Outlook]:
        return {each.name: each for each in planning_forecast(self.case, self.seed).outlooks}

    @cached_property
    def _rehearsal(self) -> Recording:
        from relight.results.rehearsal import rehearse  # pandapower is slow to import.

        return rehearse(self.scenario, self.plan, self._outlooks[self.order_outlook], self.seed)

    @cached_property
    def _in_outage(self) -> Floats:
        return np.array([x.bus in self.case.outage_area for x in self.case.network.loads], float)

    def _expected_kwh(self, power_kw: Callable[[OperatingPoint], Floats]) -> float:
        return sum(
            self._outlooks[name].probability
            * point.duration_s
            / 3600
            * float(power_kw(point).sum())
            for name, points in self.plan.points.items()
            for point in points
        )

    def _points(self) -> list[OperatingPoint]:
        return [point for points in self.plan.points.values() for point in points]

    def __repr__(self) -> str:
        return f"<PlanResult: {self.case.name}, ${self.objective_usd:,.0f}, gap {self.gap:.1%}>"


def write_plan(result: PlanResult, folder: Path) -> None:
    write_document(folder / PLAN_FILE, plan_document(result))
    further = {"units": result.case.units, "jobs": result.plan.jobs}
    write_tables(result, [*TABLES, *(name for name, rows in further.items() if rows)], folder)
    save_scenario(result.scenario, folder / INPUTS)
    try:
        write_tables(result, ["order"], folder)
    except Exception as error:  # A plan may have taken long, and is not worth losing for this.
        log.warning("The plan is kept, but working out its switching order failed: %r", error)


def plan_document(result: PlanResult) -> dict[str, Any]:
    plan = result.plan
    return {
        "scenario": result.case.name,
        "objective_usd": plan.objective_usd,
        "lower_bound_usd": plan.lower_bound_usd,
        "lower_bound_scope": bound_scope(has_jobs=bool(plan.jobs)),
        "gap": plan.gap,
        "proven": result.proven,
        "gap_warning": unproven_warning(plan.gap) or None,
        "cost_usd": asdict(result.cost_usd),
        "outage_demand_kwh": result.outage_demand_kwh,
        "restored_kwh": result.restored_kwh,
        "restoration_ratio": result.restoration_ratio,
        "pickup_kwh": result.pickup_kwh,
        "order_outlook": result.order_outlook,
        "repair_cost_usd": plan.repair_cost_usd,
        "seconds": plan.seconds,
        "solver": plan.solver,
        "stages": [_stage_document(result.case, stage) for stage in plan.stages],
        "steps": [_step_document(result.case, step) for step in plan.steps],
        "routes": {truck: list(map(asdict, stays)) for truck, stays in _routes(result).items()},
        "jobs": list(map(asdict, plan.jobs)),
        "notes": plan.notes,
        "warnings": result.scenario.warnings,
        "seed": result.seed,
        "settings": asdict(result.settings),
        "versions": versions(),
    }


def _routes(result: PlanResult) -> dict[str, tuple[Stay, ...]]:
    units = result.case.unit_by_name
    return {name: stays for name, stays in result.plan.routes.items() if name not in units}


def _stage_document(case: Case, stage: Stage) -> dict[str, Any]:
    units, forming = case.unit_by_name, sorted(stage.forming)
    return {
        "start": case.clock(stage.start_s),
        **asdict(stage),
        "forming": [{"sop": link, "bus": bus} for link, bus in forming if link not in units],
        "forming_units": [link for link, _ in forming if link in units],
        "truck_held": stage.truck_held - units.keys(),
    }


def _step_document(case: Case, step: Step) -> dict[str, Any]:
    return {
        "time": case.clock(step.time_s),
        **{name: value for name, value in vars(step).items() if name != "point"},
        "served_kw": step.point.served_kw.sum(),
        "pickup_kw": step.point.pickup_kw.sum(),
    }


def _when(point: OperatingPoint) -> tuple[str, float, float]:
    return point.outlook, point.start_s, point.duration_s
