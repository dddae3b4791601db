"""The grid's cost in the master program, as the highest of its cuts.

One truck may be singled out. It is docked at one link or at none, and each of these cases is
priced apart, so that the relaxation gains nothing from half a truck at each of two links. That
makes the relaxation nearly whole. The last case is "at none".
"""

from collections.abc import Sequence

import numpy as np

from scenarios.arrays import Bools, Floats
from solvers.decomposition.pricing import Pricer
from solvers.formulation.trucks import StoreUse, by_interval_and_link
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.network.configurations import Family
from solvers.problem.fleet import Legs
from solvers.problem.restoration import Problem

_TRIAL_POWERS = (-1.0, -0.3, 0.3, 1.0)
_NO_SHARE = 1e-4


class Cases:
    """The share of each case in each interval, and the supply to the links in it."""

    def __init__(
        self, program: Program, problem: Problem, legs: Legs, taken: Affine, uses: list[StoreUse]
    ) -> None:
        grid, horizon, docked = problem.grid, problem.horizon, legs[legs.docked]
        count, links = len(horizon), len(grid.links)
        self.shape = (links + 1, len(uses), count, links)
        own = docked.store == _only_truck_with_a_choice(legs)

        def gathered(values: Affine) -> Affine:
            return by_interval_and_link(grid, horizon, legs, values)

        at_link = gathered(own * taken[legs.docked])
        at_none = 1 - at_link.sum_by(np.arange(count).repeat(links), count)
        self.shares = Affine.join([*(at_link[link::links] for link in range(links)), at_none])
        """The shares, by case and then interval."""
        self.possible = np.append(
            docked[own].presence(count, links).T, np.ones((1, count), bool), 0
        )
        singled_out = self.possible[:, :, None] & np.eye(links + 1, links, dtype=bool)[:, None]
        self.docked: Bools = singled_out | docked[~own].presence(count, links)
        """Where trucks are or may be, by case, interval and link."""

        others_most = np.zeros((count, links))
        np.add.at(
            others_most, (docked.departs, docked.target), ~own * grid.stores.rating[docked.store]
        )
        case, outlook, interval, link = (each.ravel() for each in np.indices(self.shape))
        slot = (outlook * count + interval) * links + link
        by_own = Affine.join([gathered(own * use.powers.output) for use in uses])
        by_others = Affine.join([gathered(~own * use.powers.output) for use in uses])
        shared = self.possible[case, interval] & (others_most[interval, link] > 0)
        parts = program.variables(int(shared.sum()))
        most = (
            2 * others_most[interval, link][shared] * self.shares[(case * count + interval)[shared]]
        )
        program.between(-most, parts, most)
        used = np.unique(slot[shared])
        program.equal(parts.sum_by(slot[shared], len(by_others))[used], by_others[used])

        self.supplies = (case == link) * by_own[slot] + parts.sum_by(
            np.flatnonzero(shared), len(slot)
        )
        """The supplies, in the order of `shape` and weighted by the case's share."""
        self.supplied: Bools = (shared | (case == link)).reshape(self.shape)

    def values(self, solution: Floats) -> tuple[Floats, Floats]:
        """The shares, and the supplies as they would be if their case were certain."""
        shares = self.shares.value(solution).reshape(self.possible.shape).round(6)
        shares[shares < _NO_SHARE] = 0.0
        scale = np.divide(1, shares, out=np.zeros_like(shares), where=shares > 0)
        supplies = self.supplies.value(solution).reshape(self.shape) * scale[:, None, :, None]
        return shares, supplies.round(9)


def trial_supplies(problem: Problem) -> list[Floats]:
    """The supplies at which cuts are first chosen: rest, and a few powers at each link in turn."""
    grid = problem.grid
    most = grid.stores.rating.max(initial=0.0)
    directions = np.eye(len(grid.links))[problem.reachable.any(axis=0)]
    trials = [share * most * direction for direction in directions for share in _TRIAL_POWERS]
    return [np.zeros(len(grid.links)), *trials]


def add_cuts(
    program: Program,
    problem: Problem,
    pricer: Pricer,
    groups: Sequence[tuple[Family, Bools]],
    cases: Cases,
    probes: Sequence[Floats],
    unit_usd: float,
) -> Affine:
    """The grid's cost under each outlook. Only cuts that are highest at some probe go in."""
    horizon, (_, outlooks, count, links) = problem.horizon, cases.shape
    slots = case, outlook, interval = np.nonzero(cases.possible[:, None].repeat(outlooks, axis=1))
    levels = horizon.levels[outlook, interval]
    probed = np.stack([(probe * cases.supplied)[slots] for probe in probes], axis=1)
    first_supply = np.ravel_multi_index((*slots, 0), cases.shape) if links else case
    cost = program.variables(len(case), lower=0)
    for family, holds in groups:
        own = np.flatnonzero(holds[case, interval])
        at_rest, by_link = pricer.planes(family, levels[own])
        highest, cuts = (at_rest[:, None] + probed[own] @ by_link.T).argmax(axis=-1), len(by_link)
        at, cut = np.divmod(np.unique(np.arange(len(own))[:, None] * cuts + highest), cuts)
        row = own[at]
        height = at_rest[at, cut] * cases.shares[case[row] * count + interval[row]]
        for link in range(links):
            height += by_link[cut, link] * cases.supplies[first_supply[row] + link]
        program.at_most(horizon.weighted_hours[interval[row]] / unit_usd * height, cost[row])
    return cost.sum_by(outlook, outlooks)


def _only_truck_with_a_choice(legs: Legs) -> int:
    """The one truck whose route is still open, or -1 if there are none or several."""
    choosing = [truck for truck in np.unique(legs.store) if legs[legs.store == truck].has_choices]
    return int(choosing[0]) if len(choosing) == 1 else -1
