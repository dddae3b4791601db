"""What any store needs, (3) and (4): limits on its power and energy, and its loss.

A step is a span of time of one store. Power is in per unit, and energy in per-unit hours.
"""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.network.grid import PlanningGrid
from solvers.network.per_unit import Stores


@dataclass(frozen=True)
class StorePowers:
    """An entry for each step in which a store may be connected."""

    discharge: Affine
    charge: Affine
    loss: Affine
    fuel_usd_per_h: Affine

    @property
    def power(self) -> Affine:
        """The store's own power, positive on discharge."""
        return self.discharge - self.charge

    @property
    def output(self) -> Affine:
        """The power that reaches the DC link."""
        return self.power - self.loss


def add_store_powers(program: Program, stores: Stores, store: Ints, taken: Affine) -> StorePowers:
    """(2b), (3), (4a): discharge + charge <= Pmax in a step that is taken, with A of it lost."""
    discharge, charges = program.variables(len(store), lower=0), stores.can_charge[store]
    charge = Affine.of(np.zeros(len(store))).replaced(
        charges, program.variables(int(charges.sum()), lower=0)
    )
    program.at_most(discharge + charge, stores.rating[store] * taken)
    loss = stores.loss[store] * (discharge + charge)
    return StorePowers(discharge, charge, loss, stores.fuel_usd_per_h[store] * discharge)


def add_stored_energy(
    program: Program, stores: Stores, store: Ints, taken: Affine, used: Affine, may_charge: Bools
) -> tuple[Affine, Affine]:
    """(4c), (4e): after = before - used, both from 0 to the usable capacity.

    Returns the energy above the minimum before and after each step, for the caller to chain.
    """
    full = stores.capacity[store] * taken
    after = program.variables(len(store), lower=0)
    before = after + used
    program.at_most(before, full)
    program.at_most(after[may_charge], full[may_charge])
    program.at_most(0, before[may_charge])
    return before, after


def store_usd(grid: PlanningGrid, powers: StorePowers, hours: Floats) -> Affine:
    """(9d): the cost of the stores' losses and fuel over steps of these lengths."""
    return (hours * (grid.loss_usd_per_h * powers.loss + powers.fuel_usd_per_h)).sum()
