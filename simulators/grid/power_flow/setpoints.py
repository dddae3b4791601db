"""The set-points of a case's devices, as named groups within one vector."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from scenarios.arrays import Bools, Complexes, Floats, Ints
from scenarios.model.case import Case

CUTBACK, CURTAIL, SHED = range(3)
"""Ranks, of which protection curtails the lowest first. Loads rank from `SHED` up, by priority."""
NO_BUS = -1
"""Stands for the bus of a set-point that acts on a DC link."""


@dataclass(frozen=True, eq=False)
class SetpointGroup:
    """One set-point, in kW or kvar, for each device of a kind."""

    at: slice
    """The group's place in a vector of all set-points."""
    bus: Ints
    """Where each set-point acts."""
    unit_kva: Complexes
    """What one unit of it injects there."""
    rank: Ints
    """Its turn in protection."""

    def injection_kva(self, setpoints: Floats) -> Complexes:
        """Work out what each device injects, from a vector of all set-points."""
        return self.unit_kva * setpoints[self.at]


class Devices:
    """A case's groups of set-points, and its sources and stores as arrays."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.source_loss = np.array([source.loss for source in case.sources])
        self.store_loss = np.array([store.loss for store in case.stores])
        self.store_rating_kw = np.array([store.power_kw for store in case.stores], dtype=float)

        index = case.network.bus_index
        loads, generators = case.network.loads, case.network.generators
        groups: list[SetpointGroup] = []

        def group(buses: Sequence[int], unit_kva: ArrayLike, rank: ArrayLike) -> SetpointGroup:
            start, count = groups[-1].at.stop if groups else 0, len(buses)
            arrays = np.full(count, unit_kva, dtype=complex), np.full(count, rank, dtype=np.intp)
            bus = np.array(buses, dtype=np.intp)
            groups.append(SetpointGroup(slice(start, start + count), bus, *arrays))
            return groups[-1]

        self.loads = group(
            [index[load.bus] for load in loads],
            [-complex(1, load.q_kvar / load.p_kw) if load.p_kw else 0 for load in loads],
            SHED + np.unique([load.priority for load in loads], return_inverse=True)[1],
        )
        self.generators = group(
            [index[generator.bus] for generator in generators],
            [complex(1, generator.kvar_per_kw) for generator in generators],
            CURTAIL,
        )
        source_bus = [index[source.bus] for source in case.sources]
        self.source_kw = group(source_bus, 1, CUTBACK)
        self.source_kvar = group(source_bus, 1j, CUTBACK)
        self.stores = group([NO_BUS] * len(case.stores), 0, CUTBACK)

        self.bus: Ints = np.concatenate([each.bus for each in groups])
        self.unit_kva: Complexes = np.concatenate([each.unit_kva for each in groups])
        self.rank: Ints = np.concatenate([each.rank for each in groups])
        self.can_trim: Bools = np.ones(len(self.bus), dtype=bool)
        """Whether protection can reduce each set-point, which it cannot for a block load."""
        self.can_trim[self.loads.at] = [load.shedding == "partial" for load in loads]
        self.most: Floats = np.full(len(self.bus), np.inf)
        """The most that each set-point can bring about. A battery's loss never reaches its bus."""
        for battery in case.storage:
            at = self.source_kw.at.start + case.source_of_unit[battery.name]
            self.most[at] = battery.power_kw * (1 - battery.loss)

    def vector(self, values: Mapping[SetpointGroup, ArrayLike]) -> Floats:
        """Put the values of some groups into one vector, with 0 for the other groups."""
        setpoints = np.zeros(len(self.bus))
        for group, given in values.items():
            setpoints[group.at] = given
        return setpoints
