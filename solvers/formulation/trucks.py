"""What a store needs in order to move, (4) and (5): routes, docks and energy for driving."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats, Ints
from solvers.formulation.stores import StorePowers, add_store_powers, add_stored_energy, store_usd
from solvers.modelling.affine import Affine, Operand
from solvers.modelling.program import Program
from solvers.network.grid import PlanningGrid
from solvers.problem.fleet import Legs
from solvers.problem.horizon import Horizon


@dataclass(frozen=True)
class StoreUse:
    """The stores' use along their routes, under one outlook."""

    powers: StorePowers
    """Of each docked leg."""
    energy_after: Affine
    """At the end of each leg."""
    supply: Affine
    """Into the DC links, by interval and then link."""
    usd: Affine


def add_routes(
    program: Program,
    grid: PlanningGrid,
    horizon: Horizon,
    legs: Legs,
    holding: Operand,
    *,
    integer: bool,
) -> Affine:
    """(5), (13): whether each leg is taken, with a truck docked wherever one is `holding`.

    `holding` runs by interval and then link.
    """
    taken = program.variables(len(legs), 0, 1, integer=integer)
    _add_continuity(program, grid, horizon, legs, taken, taken, np.ones(len(grid.situation.stores)))
    docks = np.tile(grid.docks, len(horizon))
    program.between(holding, by_interval_and_link(grid, horizon, legs, taken[legs.docked]), docks)
    return taken


def add_store_use(
    program: Program, grid: PlanningGrid, horizon: Horizon, legs: Legs, taken: Affine, outlook: int
) -> StoreUse:
    """(3), (4), (9d): the stores' operation and its cost, with each leg as a step of its store.

    Energy travels along the legs. One state of charge per interval would let a relaxed truck,
    half here and half there, pass energy from one SOP to the other. A peak is brief, so it
    takes power and no energy.
    """
    stores, docked = grid.stores, legs.docked
    powers = add_store_powers(program, stores, legs.store[docked], taken[docked])
    hours = horizon.hours[legs.departs[docked]]
    driving = driving_kwh(grid, legs) / grid.base_kva * taken
    from_store = _driving_from_store_kwh(grid, legs) / grid.base_kva * taken
    lasts_h = hours * (outlook < horizon.forecast_outlooks)
    used = from_store.replaced(docked, from_store[docked] + lasts_h * powers.power)
    before, after = add_stored_energy(program, stores, legs.store, taken, used, docked)
    _add_continuity(program, grid, horizon, legs, before, after, stores.initial)
    supply = by_interval_and_link(grid, horizon, legs, powers.output)
    usd = store_usd(grid, powers, hours) + grid.loss_usd_per_h * driving.sum()
    return StoreUse(powers, after, supply, usd)


def driving_kwh(grid: PlanningGrid, legs: Legs) -> Floats:
    driving_kw = np.array([each.store.driving_kw for each in grid.situation.stores], dtype=float)
    return np.asarray((driving_kw * grid.stores.can_charge)[legs.store] * legs.driving_h)


def _driving_from_store_kwh(grid: PlanningGrid, legs: Legs) -> Floats:
    """The energy that each leg takes from above the minimum charge.

    A truck that is at its minimum now may still drive off on its reserve, to be charged.
    """
    states, needed_kwh = grid.situation.stores, driving_kwh(grid, legs)
    stored_kwh = np.array([each.energy_kwh for each in states])[legs.store]
    usable_kwh = np.array([each.usable_kwh for each in states])[legs.store]
    may_dip = (legs.departs == 0) & (needed_kwh <= stored_kwh)
    return np.where(may_dip, np.minimum(needed_kwh, usable_kwh), needed_kwh)


def _add_continuity(
    program: Program,
    grid: PlanningGrid,
    horizon: Horizon,
    legs: Legs,
    leaving: Affine,
    arriving: Affine,
    initial: Floats,
) -> None:
    """Have what arrives at a place and time leave from there, from `initial` at edge 0."""

    def node(place: Ints, edge: Ints) -> Ints:
        return (legs.store * len(horizon) + edge) * (len(grid.links) + 1) + place + 1

    starts, ends = node(legs.origin, legs.departs), node(legs.target, legs.arrives)
    goes_on = legs.arrives < len(horizon)
    # Among a selection of legs, some may end where none begins. Those cannot be taken.
    nodes = np.union1d(starts, ends[goes_on])
    source = np.searchsorted(nodes, starts)
    sink = np.where(goes_on, np.searchsorted(nodes, ends), -1)
    given = np.zeros(len(nodes))
    given[source] = initial[legs.store] * (legs.departs == 0)
    program.equal(leaving.sum_by(source, len(nodes)), arriving.sum_by(sink, len(nodes)) + given)


def by_interval_and_link(
    grid: PlanningGrid, horizon: Horizon, legs: Legs, docked: Affine
) -> Affine:
    slot = legs.departs * len(grid.links) + legs.target
    return docked.sum_by(slot[legs.docked], len(horizon) * len(grid.links))
