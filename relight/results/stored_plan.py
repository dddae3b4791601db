"""What a plan's folder says of it, from which its report is drawn."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from relight.results.documents import plain, read_document, validated
from relight.results.inputs import load_inputs
from relight.results.order.columns import order_table, read_order
from relight.results.plan_result import PLAN_FILE, PlanResult, plan_document
from relight.results.tables import read_table
from scenarios.model.case import Case
from scenarios.model.costs import Cost
from solvers.plan import Job, Stay


@dataclass(frozen=True)
class StageFacts:
    start_s: float
    end_s: float
    opens: tuple[str, ...]
    closes: tuple[str, ...]
    forming: tuple[dict[str, str], ...]
    loads_off: tuple[str, ...] = ()
    forming_units: tuple[str, ...] = ()


@dataclass(frozen=True)
class PlanFacts:
    """The keys of plan.json that a report shows. A folder may lack those with a default."""

    objective_usd: float
    lower_bound_usd: float | None
    gap: float | None
    cost_usd: Cost
    seconds: float
    solver: str
    seed: int
    stages: tuple[StageFacts, ...]
    routes: dict[str, tuple[Stay, ...]]
    jobs: tuple[Job, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    versions: dict[str, str] = field(default_factory=dict)
    outage_demand_kwh: float = 0.0
    restored_kwh: float = 0.0
    restoration_ratio: float = math.nan
    pickup_kwh: float = 0.0
    order_outlook: str = ""


@dataclass(frozen=True, eq=False)
class StoredPlan:
    case: Case
    facts: PlanFacts
    supply: pd.DataFrame
    order: pd.DataFrame


def load_plan(folder: Path) -> StoredPlan:
    facts = validated(PlanFacts, read_document(folder / PLAN_FILE), folder / PLAN_FILE)
    supply = read_table(folder / "supply.csv")
    return StoredPlan(load_inputs(folder).case, facts, supply, read_order(folder))


def as_stored(result: PlanResult) -> StoredPlan:
    """Put a result into the same form, but without the order, which takes a simulation."""
    facts = validated(PlanFacts, plain(plan_document(result)), Path(PLAN_FILE))
    return StoredPlan(result.case, facts, result.supply, order_table())
