"""The quantities of each kind of element. The run's tables and the readings both follow from them.

Every quantity is a column of its kind's table. A controller sees those that are fields of the
kind's reading.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from controllers.interface.observation import (
    BranchReading,
    BusReading,
    CrewReading,
    GeneratorReading,
    LoadReading,
    TerminalReading,
    TruckReading,
    UnitReading,
)
from scenarios.model.case import Case
from scenarios.model.roads import RoadPosition
from scenarios.model.units import Unit
from simulators.state import CrewState, Frame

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

    def only(self, positions: Sequence[int]) -> "Quantities[Key, Reading]":
        """Keep some of the elements."""
        columns = {name: _picked(each, positions) for name, each in self.columns.items()}
        return Quantities([self.keys[at] for at in positions], self._reading, **columns)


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
    """Give the terminals of SOPs and docks."""
    own = [at for at, (link, _) in enumerate(case.terminals) if link not in case.unit_by_name]
    return _all_terminals(case).only(own)


def _all_terminals(case: Case) -> Quantities[tuple[str, str], TerminalReading]:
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


def truck_positions(case: Case) -> list[int]:
    """Find the stores that are no units."""
    return [at for at, store in enumerate(case.stores) if store.name not in case.unit_by_name]


def trucks(case: Case) -> Quantities[str, TruckReading]:
    return _all_stores(case).only(truck_positions(case))


def _all_stores(case: Case) -> Quantities[str, TruckReading]:
    names = [store.name for store in case.stores]
    return Quantities(
        names,
        TruckReading,
        truck=_constant(names),
        docked_at=lambda frame: _text(truck.docked_at for truck in frame.trucks),
        p_kw=lambda frame: frame.grid.truck_kw,
        energy_kwh=lambda frame: np.array([truck.energy_kwh for truck in frame.trucks]),
        **_on_roads(lambda frame: [truck.position for truck in frame.trucks]),
        destination=lambda frame: _text(truck.destination for truck in frame.trucks),
        loss_kw=lambda frame: frame.grid.truck_loss_kw,
        broken=lambda frame: np.array([truck.broken for truck in frame.trucks]),
        driving_kw=lambda frame: np.array([truck.driving_kw for truck in frame.trucks]),
    )


def units(case: Case, chosen: Sequence[Unit]) -> Quantities[str, UnitReading]:
    """Give some units, each of which is a terminal and a store inside."""
    names, every_store = [unit.name for unit in chosen], _all_stores(case)
    at_bus = _all_terminals(case).only([case.terminals.index((x.name, x.bus)) for x in chosen])
    stores = every_store.only([every_store.keys.index(name) for name in names])
    return Quantities(
        names,
        UnitReading,
        unit=_constant(names),
        **{name: at_bus.columns[name] for name in ("bus", "mode", "p_kw", "q_kvar")},
        **{name: stores.columns[name] for name in ("energy_kwh", "loss_kw")},
    )


def crews(case: Case) -> Quantities[str, CrewReading]:
    names = [crew.name for crew in case.crews]
    return Quantities(
        names,
        CrewReading,
        crew=_constant(names),
        state=lambda frame: _text(map(partial(_activity, frame), names, frame.crews)),
        job_kind=lambda frame: _text(x.job[0] if x.job else None for x in frame.crews),
        job=lambda frame: _text(x.job[1] if x.job else None for x in frame.crews),
        **_on_roads(lambda frame: [crew.position for crew in frame.crews]),
    )


def _activity(frame: Frame, name: str, crew: CrewState) -> str:
    if crew.job is None:
        return "idle"
    if name in frame.working_crews:
        return "working"
    return "waiting" if crew.on_site or crew.arrival_s == math.inf else "driving"


def _on_roads(places: Callable[[Frame], Sequence[RoadPosition | None]]) -> dict[str, Quantity]:
    return {
        "road_node": lambda frame: _text(x.node if x else None for x in places(frame)),
        "road_toward": lambda frame: _text(x.toward if x else None for x in places(frame)),
        "road_fraction": lambda frame: np.array(
            [x.fraction if x else np.nan for x in places(frame)]
        ),
    }


def _picked(quantity: Quantity, positions: Sequence[int]) -> Quantity:
    at = np.array(positions, dtype=np.intp)
    return lambda frame: quantity(frame)[at]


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
