"""The most that a tree can gain by growing, at the price of power where it would grow from."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from scenarios.arrays import Bools, Complexes, Floats, Ints
from solvers.bounds.tariffs import Tariff
from solvers.bounds.tree_program import terminal_gain
from solvers.bounds.trees import Ways
from solvers.network.grid import PlanningGrid

_ARCS_PER_WORK, _ENTRIES_PER_WORK = 10.0, 10_000.0


class Growth:
    """Prices the blocks beyond an arc as one copper plate, which has no limits of its own."""

    def __init__(self, ways: Ways) -> None:
        grid = ways.grid
        self._ways, self._count = ways, grid.block_count
        block, profile, is_firm, usd_per_h, power = _draws(grid)
        size, terms = np.abs(power), np.stack((usd_per_h, -power.real, -power.imag), axis=1)
        # Draws that differ in size alone are taken or left together, so they are priced once.
        kinds = np.column_stack((profile, is_firm, (terms / size[:, None]).round(9)))
        kinds, kind = np.unique(kinds, axis=0, return_inverse=True)
        self._profile, self._terms = kinds[:, 0].astype(np.intp), kinds[:, 2:].astype(float)
        self._least = np.where(kinds[:, 1].astype(bool), -np.inf, 0.0)[:, None]
        self._sizes = sparse.csr_array((size, (block, kind)), shape=(self._count, len(kinds)))

    def work(self, tariff: Tariff, columns: int) -> float:
        """The work of `gains` for so many arcs, in the unit of `Effort`."""
        arcs, entries = len(self._ways.head), len(self._terms) * len(tariff.points)
        return arcs / _ARCS_PER_WORK + columns * (entries + 3 * arcs) / _ENTRIES_PER_WORK

    def gains_by_profile(self, block: int, prices: Complexes) -> Floats:
        """What a block without its terminals gains at level 1, by price and profile."""
        row = slice(*self._sizes.indptr[block : block + 2])
        kinds, sizes = self._sizes.indices[row], self._sizes.data[row]
        gains = np.maximum(self._terms[kinds] @ _as_terms(prices), self._least[kinds])
        is_own = self._profile[kinds, None] == np.arange(len(self._ways.grid.profiles))
        return np.asarray(gains.T @ (sizes[:, None] * is_own))

    def rough_gains(self, tariff: Tariff, inside: Bools, most_supplied: Floats) -> Floats:
        """A bound on all that trees can grow to, with one price of active power for the whole grid.

        It rules out those that hold another feeder's fork without a solve. Any price gives a bound,
        so it tries those of the links, and that of shedding in the heavier points.
        """
        ways = self._ways
        rank = ways.dark_usd_per_h[tariff.points].sum(axis=1).argsort().argsort()
        prices = ways.typical_usd_per_h * (rank[:, None] >= np.arange(len(rank)))
        if tariff.link_prices.size:
            quartiles = np.quantile(tariff.link_prices, (0.25, 0.5, 0.75), axis=1)
            prices = np.hstack((prices, quartiles.T))
        gains = self._block_gains(tariff, prices + 0j)
        prizes = np.maximum(gains, 0.0) * (tariff.period.live & ~ways.grid.has_substation)[:, None]
        bought = np.outer(np.nan_to_num(most_supplied, posinf=0.0), tariff.weights @ prices)
        least = (bought + inside.T @ (gains - prizes) + prizes.sum(axis=0)).min(axis=1)
        return np.where(np.isinf(most_supplied), np.inf, least)

    def gains(
        self, tariff: Tariff, arcs: Ints, prices: Complexes, tree: Ints, inside: Bools
    ) -> tuple[Floats, Floats]:
        """Bounds on what each arc adds to its `tree`, and on what all of a tree's arcs add.

        `prices` run by point and arc, and `inside` by block and tree. `tree` is sorted.
        """
        gains, together = self._block_gains(tariff, prices), np.zeros(inside.shape[1])
        first = np.arange(self._count)[:, None] == self._ways.head[arcs]
        trees, starts = np.unique(tree, return_index=True)
        # A block is fed through one arc only, so a tree gains it once, at the best of its prices.
        found = self._connected_gain(
            tariff.period.may_feed,
            np.hstack((gains, np.maximum.reduceat(gains, starts, axis=1))),
            ~inside.take(np.append(tree, trees), axis=1),
            np.hstack((first, np.logical_or.reduceat(first, starts, axis=1))),
        )
        by_arc, jointly = np.split(found, [len(arcs)])
        together[trees] = np.minimum(jointly, np.add.reduceat(by_arc, starts))
        return by_arc, together

    def _block_gains(self, tariff: Tariff, prices: Complexes) -> Floats:
        """What each block gains after its rent, with a column for each column of `prices`.

        The rows of `prices` are the tariff's points.
        """
        ways, grid = self._ways, self._ways.grid
        terminals = np.arange(len(grid.terminals))[:, None]
        by_kind, by_terminal = 0.0, np.zeros((len(terminals), prices.shape[1]))
        for point, weight, price, link_prices in zip(
            tariff.points, tariff.weights, prices, tariff.link_prices, strict=True
        ):
            levels = weight * ways.levels[point, self._profile, None]
            by_kind = by_kind + levels * np.maximum(self._terms @ _as_terms(price), self._least)
            gains = terminal_gain(grid, terminals, price, link_prices[grid.terminals.link, None])
            by_terminal += weight * ways.ratings[point, :, None] * gains
        by_block = self._sizes @ by_kind - tariff.rents[:, None]
        np.add.at(by_block, grid.terminals.block, by_terminal)
        return np.asarray(by_block)

    def _connected_gain(
        self, may_feed: Bools, gains: Floats, outside: Bools, first: Bools
    ) -> Floats:
        """For each column, a bound on the gain of any blocks `outside` that hang from the `first`.

        A block's distance is the least that the blocks on a way to it lose. Such a set loses at
        least the distance of its farthest block, and holds no block that is farther.
        """
        ways, prizes = self._ways, np.maximum(gains, 0.0) * outside
        tolls = np.where(outside, prizes - gains, np.inf)
        distance = np.where(first, tolls, np.inf)
        arcs = np.flatnonzero(may_feed & ~ways.grid.is_busbar[ways.tail])
        steps = sorted(zip(ways.tail[arcs].tolist(), ways.head[arcs].tolist(), strict=True))
        worthwhile = prizes.sum(axis=0)
        before = np.full(gains.shape, np.inf)
        while ((distance < before) & (distance < worthwhile)).any():
            before = distance.copy()
            for tail, head in steps:
                np.minimum(distance[head], distance[tail] + tolls[head], out=distance[head])
            steps.reverse()
        order = np.argsort(distance, axis=0)
        within = np.take_along_axis(prizes, order, axis=0).cumsum(axis=0)
        gain = (within - np.take_along_axis(distance, order, axis=0)).max(axis=0)
        return np.asarray(np.maximum(gain, 0.0))


def _as_terms(prices: Complexes) -> Floats:
    return np.stack((np.ones(len(prices)), prices.real, prices.imag))


def _draws(grid: PlanningGrid) -> tuple[Ints, Ints, Bools, Floats, Complexes]:
    """All that a block may draw besides its terminals: its block, profile, firmness, worth, power.

    What is not firm may be drawn in any part. That covers each branch's losses up to its limit,
    each admittance at any voltage, and a stub that is gone once its switch has closed.
    """
    loads, units, lines = grid.loads, grid.generators, grid.branches
    highest_v2, loss_price = grid.buses.max_v2, grid.loss_usd_per_h
    start_v2, end_v2 = highest_v2[lines.start] / lines.ratio2, highest_v2[lines.end]
    charging = np.abs(lines.end_shunt) * np.sqrt(end_v2)
    series = lines.impedance * (np.sqrt(lines.max_i2) + charging) ** 2
    stubs = (lines.start, grid.start_stub), (lines.end, grid.end_stub)
    switched = grid.switches.branch
    passive = [
        (lines.end, series),
        (lines.end, lines.start_shunt.conj() * start_v2),
        (lines.end, lines.end_shunt.conj() * end_v2),
        *((bus, stub.conj() * highest_v2[bus]) for bus, stub in stubs),
    ]
    # A switch's branch belongs to the block that it feeds, which may be either.
    passive += [(lines.start[switched], power[switched]) for _, power in passive[:3]]
    for (bus, stub), fed in zip(stubs, (lines.end, lines.start), strict=True):
        passive.append((fed[switched], -(stub.conj() * highest_v2[bus])[switched]))
    steady, every_bus = len(grid.profiles) - 1, np.arange(len(grid.block))
    rows: list[tuple[ArrayLike, ...]] = [
        (loads.bus, loads.profile, loads.firm, grid.shedding_usd_per_h, loads.power),
        (loads.bus, loads.profile, False, 0.0, grid.most_surge * loads.power),
        (units.bus, units.profile, False, 0.0, -units.power),
        (every_bus, steady, False, 0.0, grid.buses.shunt.conj() * highest_v2),
        *((bus, steady, False, -loss_price * power.real, power) for bus, power in passive),
    ]
    table = zip(*(np.broadcast_arrays(*row) for row in rows), strict=True)
    bus, profile, is_firm, usd_per_h, power = (np.concatenate(column) for column in table)
    kept = power != 0
    return grid.block[bus[kept]], profile[kept], is_firm[kept], usd_per_h[kept], power[kept]
