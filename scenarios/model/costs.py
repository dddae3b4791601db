"""The parts of the cost, declared once for the world's accounts, the optimiser and the results."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, astuple, dataclass, field, fields
from typing import Protocol

import numpy as np

from scenarios.arrays import Floats
from scenarios.model.case import Case


class PricedState(Protocol):
    """The powers that cost money. A simulated state and a predicted one both have them."""

    @property
    def demand_kw(self) -> Floats: ...
    @property
    def served_kw(self) -> Floats: ...
    @property
    def branch_loss_kw(self) -> Floats: ...
    @property
    def terminal_loss_kw(self) -> Floats: ...
    @property
    def truck_kw(self) -> Floats: ...
    @property
    def truck_loss_kw(self) -> Floats: ...


@dataclass(frozen=True)
class Usage:
    """What a run or a plan used: its states with their durations, its driving and its switching."""

    states: Sequence[PricedState]
    hours: Sequence[float]
    """How long each state holds."""
    driving_kwh: float = 0.0
    switch_operations: int = 0

    def kwh(self, power_kw: Callable[[PricedState], Floats | float]) -> Floats | float:
        """Integrate a power over the states, element by element if it is an array."""
        spans = zip(self.states, self.hours, strict=True)
        return sum((hours * power_kw(state) for state, hours in spans), 0.0)


@dataclass(frozen=True)
class CostPart:
    """One part of the cost, which is an amount times a price."""

    name: str
    """Its field in `CostSplit` and `Cost`."""
    label: str
    """Its heading in summaries and reports."""
    amount: Callable[[Usage], Floats | float]
    """In kWh or as a count. An array has an entry for each element."""
    price: Callable[[Case], Floats | float]
    """In dollars for each unit of the amount."""

    def total_amount(self, usage: Usage) -> float:
        """Add up the amount over all elements."""
        return float(np.sum(self.amount(usage)))

    def usd(self, case: Case, usage: Usage) -> float:
        """Price the amount."""
        return float(np.sum(self.amount(usage) * self.price(case)))


def _part(
    label: str, amount: Callable[[Usage], Floats | float], price: Callable[[Case], Floats | float]
) -> float:
    """Declare a field as a part. It defaults to 0, so results stored without it still open."""
    return field(default=0.0, metadata={"label": label, "amount": amount, "price": price})


@dataclass(frozen=True)
class _Parts:
    unserved: float = _part(
        "Unserved",
        lambda usage: usage.kwh(lambda state: state.demand_kw - state.served_kw),
        lambda case: case.unserved_usd_per_kwh,
    )
    """Demand that was not served, at each load's own price."""
    line_loss: float = _part(
        "Line loss",
        lambda usage: usage.kwh(lambda state: state.branch_loss_kw.sum()),
        lambda case: case.costs.energy_per_kwh,
    )
    """The active loss of all branches."""
    mes_loss: float = _part(
        "Truck loss",
        lambda usage: usage.kwh(lambda state: state.truck_loss_kw.sum()) + usage.driving_kwh,
        lambda case: case.costs.energy_per_kwh,
    )
    """The trucks' conversion losses and driving energy."""
    sop_loss: float = _part(
        "SOP loss",
        lambda usage: usage.kwh(lambda state: state.terminal_loss_kw.sum()),
        lambda case: case.costs.energy_per_kwh,
    )
    """The losses of the SOPs' terminals."""
    switching: float = _part(
        "Switching",
        lambda usage: usage.switch_operations,
        lambda case: case.costs.switch_operation,
    )
    """The switch operations that were carried out. Isolation is free."""
    fuel: float = _part(
        "Fuel",
        lambda usage: usage.kwh(lambda state: state.truck_kw),
        lambda case: np.array([store.fuel_per_kwh or 0.0 for store in case.stores]),
    )
    """The fuel that engines and mobile generators burn."""


COST_PARTS = {each.name: CostPart(each.name, **each.metadata) for each in fields(_Parts)}
"""The parts by name, in the order of the paper's Table III."""


@dataclass(frozen=True)
class CostSplit(_Parts):
    """A cost in dollars, part by part, as in the columns of the paper's Table III."""

    @property
    def total(self) -> float:
        """The sum of the parts."""
        return sum(astuple(self))

    @staticmethod
    def of(case: Case, usage: Usage) -> "CostSplit":
        """Price what was used."""
        return CostSplit(*(part.usd(case, usage) for part in COST_PARTS.values()))

    @staticmethod
    def expected(splits: Sequence["CostSplit"], probabilities: Floats) -> "CostSplit":
        """Weigh the costs of several outlooks by their probabilities."""
        return CostSplit(*(probabilities @ np.array([astuple(each) for each in splits])).tolist())


@dataclass(frozen=True)
class _Total:
    total: float
    """The sum of the parts."""


# A dataclass lists the fields of its last base first, which puts the total before the parts.
@dataclass(frozen=True)
class Cost(_Parts, _Total):
    """The cost of a run or a plan in dollars: the total, and the parts of the paper's Table III."""

    @staticmethod
    def of(split: CostSplit) -> "Cost":
        """Add the total to the parts."""
        return Cost(total=split.total, **asdict(split))

    def by_label(self) -> dict[str, float]:
        """Give the total and then each part under its heading."""
        parts = {part.label: getattr(self, name) for name, part in COST_PARTS.items()}
        return {"Total": self.total, **parts}
