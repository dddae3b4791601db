"""Skeletons that spread a shortage over many feeders, from a rough model that is quick to search.

Relieving one feeder may take a chain of exchanges through its neighbours, each of which loses by
itself. The true search can afford a few hundred exchanges, and so misses most such chains. Here a
feeder is just a capacity and a block just a load, so that annealing can try many thousands.
"""

import math
import random
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats
from solvers.backends.effort import Effort
from solvers.network.grid import PlanningGrid
from solvers.network.subnetworks import BlockForest, Part
from solvers.network.sweep import ROUGH, RadialFlow
from solvers.staging.stage import StageTask

_FEWEST_TIES = 8
"""With fewer, the true search tries all the chains that there are."""
_RUNS, _MOVES_PER_TIE, _MOST_MOVES = 6, 300, 15_000
_MOVES_PER_WORK = 4
_HOT, _COLD = 0.1, 0.001
"""The first and the last temperature, in shares of a feeder's capacity, like the next two."""
_BLUR = 0.05
"""How far a feeder's load and capacity may be off."""
_OPERATION = 0.001
_REACTIVE_SHARE = 0.3
"""The share of a terminal's rating that relieves its feeder without loading the other."""
_TRIAL_SHARE = 0.3
"""Of a feeder's load. It is small enough for a sweep of an overloaded feeder to converge."""


class _Link(NamedTuple):
    one: int
    other: int
    """The blocks of two terminals."""
    rating: float


def balanced_skeletons(
    task: StageTask, skeleton: Bools, movable: Bools, effort: Effort
) -> Iterator[Bools]:
    """The ends of several runs of annealing from a skeleton, for the heavy and the mean load."""
    grid, duty = task.problem.grid, task.duties(every_peak=False)[0]
    if (movable & grid.decisions.joins & ~skeleton).sum() < _FEWEST_TIES:
        return
    forest, heavy = BlockForest(grid, skeleton), np.eye(len(duty.hours))[0]
    models = [
        _Model(task, forest, movable, weights @ duty.levels, weights @ duty.supply)
        for weights in (heavy, duty.hours / duty.hours.sum())
    ]
    moves = min(_MOVES_PER_TIE * len(models[0].ties), _MOST_MOVES)
    for seed in range(_RUNS):
        if moves and not effort.out_of_time:
            effort.work += moves / _MOVES_PER_WORK
            yield _Annealing(models[seed % len(models)]).run(moves, random.Random(seed))


class _Model:
    """The feeders on substations and the loads of their blocks, in per unit of apparent power."""

    def __init__(
        self, task: StageTask, forest: BlockForest, movable: Bools, levels: Floats, supply: Floats
    ) -> None:
        grid = task.problem.grid
        feeders = [each for each in forest.single_trees if not each.is_formed]
        self.capacity = [_capacity(grid, each, levels) for each in feeders]
        self.feeder = {b: at for at, each in enumerate(feeders) for b in each.blocks.tolist()}
        self.above = {
            block: (int(each.blocks[parent]), feed)
            for each in feeders
            for block, parent, feed in zip(
                each.blocks.tolist(), forest.parents(each), forest.feeds(each).tolist(), strict=True
            )
            if parent >= 0
        }
        """The block that feeds each block but a feeder's head, and by which decision."""
        self.skeleton, self.movable = forest.decisions, movable.tolist()
        self.was_taken = task.history.decisions.tolist()
        unused = grid.decisions.edges(movable & grid.decisions.joins & ~self.skeleton)
        self.ties = [tie for tie in unused if self.feeder.keys() >= set(tie[1:])]

        load = grid.by_block(np.abs(grid.loads.power) * levels[grid.loads.profile])
        made = grid.generators.p * levels[grid.generators.profile]
        load -= np.bincount(grid.block[grid.generators.bus], made, grid.block_count)
        self.links = list(self._linked(grid, supply, load))
        self.load: list[float] = load.tolist()
        self.scale = float(np.median(self.capacity)) if feeders else 1.0

    def _linked(self, grid: PlanningGrid, supply: Floats, load: Floats) -> Iterator[_Link]:
        """Each SOP's ways between feeders. What it gives by itself is taken off `load`."""
        terminals = grid.terminals
        is_on_feeder = np.isin(terminals.block, list(self.feeder))
        for link, given in enumerate(supply.tolist()):
            own = is_on_feeder & (terminals.link == link)
            blocks, ratings = terminals.block[own].tolist(), terminals.rating[own]
            np.subtract.at(load, blocks[:1], given)
            if len(blocks) > 1:
                np.subtract.at(load, blocks, _REACTIVE_SHARE * ratings)
                most = (1 - _REACTIVE_SHARE) * float(ratings.min())
                yield from (_Link(blocks[0], other, most) for other in blocks[1:])

    def shortage(self, loads: list[float], feeder: dict[int, int]) -> float:
        """The load above the feeders' capacities, once the SOPs have evened out what they can."""
        excess = [load - most for load, most in zip(loads, self.capacity, strict=True)]
        for link in self.links:
            one, other = feeder[link.one], feeder[link.other]
            moved = max(-link.rating, min((excess[one] - excess[other]) / 2, link.rating))
            excess[one] -= moved
            excess[other] += moved
        blur = _BLUR * self.scale
        return sum(each + math.hypot(each, blur) for each in excess) / 2


def _capacity(grid: PlanningGrid, feeder: Part, levels: Floats) -> float:
    """The load at which a feeder of this shape would come to its first limit, to first order."""
    flow = RadialFlow(grid, feeder.subnetwork(grid))
    trial = _TRIAL_SHARE * flow.levels(levels[None])
    trial[len(flow.loads) :] = 0
    sag, _, overload = flow.solve(np.hstack((0 * trial, trial)), ROUGH).excess
    by_voltage = -sag[:, 0] / np.maximum(sag[:, 1] - sag[:, 0], 1e-9)
    by_current = np.maximum(overload[:, 1] + 1, 1e-9) ** -0.5
    drawn = float(np.abs(flow.unit_power) @ trial[:, 0])
    return drawn * float(np.clip(np.min([by_voltage, by_current], initial=np.inf), 0, 100))


class _Annealing:
    def __init__(self, model: _Model) -> None:
        self._model, self._ties = model, list(model.ties)
        self._feeder, self._above = dict(model.feeder), dict(model.above)
        self._below: dict[int, list[int]] = {block: [] for block in self._feeder}
        for block, (parent, _) in self._above.items():
            self._below[parent].append(block)
        self._loads = [0.0] * len(model.capacity)
        for block, feeder in self._feeder.items():
            self._loads[feeder] += model.load[block]

    def run(self, moves: int, rng: random.Random) -> Bools:
        """Close a tie and open a switch on the way to it, at random, ever more choosily."""
        model = self._model
        skeleton, shortage = model.skeleton.copy(), model.shortage(self._loads, self._feeder)
        for temperature in (model.scale * np.geomspace(_HOT, _COLD, moves)).tolist():
            tie = rng.randrange(len(self._ties))
            decision, *ends = self._ties[tie]
            near, far = ends if rng.random() < 0.5 else ends[::-1]
            giver, taker, path = self._feeder[near], self._feeder[far], self._path(near)
            if giver == taker or not path:
                continue
            top = rng.choice(path)
            parent, leaving = self._above[top]
            if not model.movable[leaving]:
                continue
            moved = self._subtree(top)
            self._shift(moved, giver, taker)
            after = model.shortage(self._loads, self._feeder)
            operations = 2 * (model.was_taken[leaving] - model.was_taken[decision])
            rise = after - shortage + operations * _OPERATION * model.scale
            if rise > temperature * rng.expovariate(1):
                self._shift(moved, taker, giver)
                continue
            self._rehang(path[: path.index(top) + 1], far, decision)
            shortage, self._ties[tie] = after, (leaving, parent, top)
            skeleton[decision], skeleton[leaving] = True, False
        return skeleton

    def _path(self, block: int) -> list[int]:
        """The blocks from this one up to its feeder's head, without the head."""
        path = []
        while block in self._above:
            path.append(block)
            block = self._above[block][0]
        return path

    def _subtree(self, top: int) -> list[int]:
        blocks = [top]
        for block in blocks:
            blocks.extend(self._below[block])
        return blocks

    def _shift(self, blocks: list[int], giver: int, taker: int) -> None:
        load = sum(self._model.load[block] for block in blocks)
        self._loads[giver] -= load
        self._loads[taker] += load
        self._feeder.update(dict.fromkeys(blocks, taker))

    def _rehang(self, path: list[int], parent: int, decision: int) -> None:
        """Turn a path round, so that it hangs from a new parent by its lowest block."""
        for block in path:
            old_parent, old_decision = self._above[block]
            self._below[old_parent].remove(block)
            self._above[block] = parent, decision
            self._below[parent].append(block)
            parent, decision = block, old_decision
