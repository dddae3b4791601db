"""The quantities of each kind of element. The run's tables and the readings both follow from them.

Every quantity is a column of its kind's table. A controller sees those that are fields of the
kind's reading.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from controllers.interface.observation import (
    BranchReading,
    BusReading,
    GeneratorReading,
    LoadReading,
    TerminalReading,
    TruckReading,
)
from scenarios.model.case import Case
from simulators.state import Frame

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Key = TypeVar("Key")
Reading = TypeVar("Reading", bound="DataclassInstance")
Quantity = Callable[[Frame], NDArray[Any]]
"""Gives a frame's value for each element. An absent number is NaN."""


class Quantities(Generic[Key, Reading]):
    """The elements of one kind, the class of their readings, and their quantities by name."""

    def __init__(self, keys: Sequence[Key], reading: type[Reading], **columns: Quantity) -> None:
        self.keys, self._reading, self.columns = keys, reading, columns

    def readings(self, frame: Frame, **others: Iterable[object]) -> dict[Key, Reading]:
        """Read each element. `others` gives the fields of a reading that are no quantities."""
        values = [
            others[field.name] if field.name in others else _plain(self.columns[field.name](frame))
            for field in fields(self._reading)
        ]
        return dict(zip(self.keys, map(self._reading, *values), strict=True))


def buses(case: Case) -> Quantities[str, BusReading]:
    network = case.network
    names = list(network.bus_index)

    def summed(elements: Iterable[Any], quantity: Quantity) -> Quantity:
        at = np.array([network.bus_index[each.bus] for each in elements], dtype=np.intp)
        return lambda frame: np.bincount(at, quantity(frame), len(names)).astype(float)

    return Quantities(
        names,
        BusReading,
        bus=_constant(names),
        energized=lambda frame: frame.grid.energized,
        vm_pu=lambda frame: frame.grid.vm_pu,
        demand_kw=summed(network.loads, lambda frame: frame.grid.demand_kw),
        served_kw=summed(network.loads, lambda frame: frame.grid.served_kw),
        served_kvar=summed(network.loads, lambda frame: frame.grid.served_kvar),
        generation_kw=summed(network.generators, lambda frame: frame.grid.generation_kw),
        generation_kvar=summed(network.generators, lambda frame: frame.grid.generation_kvar),
        substation_kw=summed(network.substations, lambda frame: frame.grid.substation_kw),
        substation_kvar=summed(network.substations, lambda frame: frame.grid.substation_kvar),
        shunt_kw=lambda frame: frame.grid.shunt_kw,
        source=lambda frame: _text(frame.grid.sources),
        lost=lambda frame: np.array([name in frame.grid.damage.buses for name in names]),
    )


def branches(case: Case) -> Quantities[str, BranchReading]:
    names = list(case.network.branch_index)
    return Quantities(
        names,
        BranchReading,
        branch=_constant(names),
        from_bus=_constant(branch.from_bus for branch in case.network.branches),
        to_bus=_constant(branch.to_bus for branch in case.network.branches),
        closed=lambda frame: frame.grid.closed,
        current_a=lambda frame: frame.grid.current_a,
        loss_kw=lambda frame: frame.grid.branch_loss_kw,
        lost=lambda frame: np.array([name in frame.grid.damage.branches for name in names]),
    )


def loads(case: Case) -> Quantities[str, LoadReading]:
    names = [load.name for load in case.network.loads]
    return Quantities(
        names,
        LoadReading,
        load=_constant(names),
        bus=_constant(load.bus for load in case.network.loads),
        demand_kw=lambda frame: frame.grid.demand_kw,
        served_kw=lambda frame: frame.grid.served_kw,
        shed_kw=lambda frame: frame.grid.shed_kw,
        cap_kw=lambda frame: np.array([frame.load_caps_kw.get(x, np.nan) for x in names]),
        pickup_kw=lambda frame: frame.grid.pickup_kw,
    )


def generators(case: Case) -> Quantities[str, GeneratorReading]:
    names = [generator.name for generator in case.network.generators]
    return Quantities(
        names,
        GeneratorReading,
        available_kw=lambda frame: frame.grid.available_kw,
        output_kw=lambda frame: frame.grid.generation_kw,
        cap_kw=lambda frame: np.array([frame.generator_caps_kw.get(x, np.nan) for x in names]),
    )


def terminals(case: Case) -> Quantities[tuple[str, str], TerminalReading]:
    return Quantities(
        case.terminals,
        TerminalReading,
        sop=_constant(sop for sop, _ in case.terminals),
        bus=_constant(bus for _, bus in case.terminals),
        mode=lambda frame: _text(frame.grid.terminal_modes),
        p_kw=lambda frame: frame.grid.terminal_kw,
        q_kvar=lambda frame: frame.grid.terminal_kvar,
        loss_kw=lambda frame: frame.grid.terminal_loss_kw,
    )


def trucks(case: Case) -> Quantities[str, TruckReading]:
    names = [store.name for store in case.stores]
    return Quantities(
        names,
        TruckReading,
        truck=_constant(names),
        docked_at=lambda frame: _text(truck.docked_at for truck in frame.trucks),
        p_kw=lambda frame: frame.grid.truck_kw,
        energy_kwh=lambda frame: np.array([truck.energy_kwh for truck in frame.trucks]),
        road_node=lambda frame: _text(truck.position.node for truck in frame.trucks),
        road_toward=lambda frame: _text(truck.position.toward for truck in frame.trucks),
        road_fraction=lambda frame: np.array([truck.position.fraction for truck in frame.trucks]),
        destination=lambda frame: _text(truck.destination for truck in frame.trucks),
        loss_kw=lambda frame: frame.grid.truck_loss_kw,
        broken=lambda frame: np.array([truck.broken for truck in frame.trucks]),
        driving_kw=lambda frame: np.array([truck.driving_kw for truck in frame.trucks]),
    )


def _text(values: Iterable[str | None]) -> NDArray[Any]:
    return np.array(list(values), dtype=object)


def _constant(values: Iterable[str]) -> Quantity:
    column = _text(values)
    return lambda frame: column


def _plain(values: NDArray[Any]) -> list[Any]:
    """Turn an array into Python's own values, with None for an absent number."""
    if values.dtype == float and np.isnan(values).any():
        return [None if math.isnan(value) else value for value in values.tolist()]
    return list(values.tolist())
