"""What switching does to the loads, in the whole program: their wait, and their cold load."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from scenarios.arrays import Floats
from solvers.formulation.customers import Curtailed
from solvers.formulation.topology import Topology
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.problem.restoration import Problem

Return = tuple[Affine, Floats]
"""For each block, a value that is 1 if it returns in a certain way and else at most 0, and the
surge that this gives by interval and load."""


def add_waiting(program: Program, problem: Problem, stages: list[Topology]) -> list[Affine]:
    """For each stage, whether each block is live but not joined to a source throughout.

    A fictitious flow from the sources, through the switches that stay closed, shows which are.
    """
    grid, ways, count = problem.grid, problem.grid.decisions, problem.grid.block_count
    states, waiting = [Affine.of(grid.present), *(stage.decisions for stage in stages)], []
    twin = problem.transitions.twin
    halves = np.flatnonzero(twin > np.arange(len(twin)))  # each pair is one switch
    for (before, after), stage in zip(pairwise(states), stages, strict=True):
        program.equal(after[grid.closed[halves]], after[grid.closed[twin[halves]]])
        flow = program.variables(len(grid.switches))
        for state in (before, after):
            program.between(-count * state[grid.closed], flow, count * state[grid.closed])
        sources = (before + after)[ways.forms].sum_by(ways.end[ways.forms], count)
        inflow = flow.sum_by(grid.switches.end, count) - flow.sum_by(grid.switches.start, count)
        joined, waits = program.variables(count, 0, 1), program.variables(count, 0, 1)
        program.at_most(joined, inflow + count * (sources + grid.has_substation))
        program.at_most(stage.live - joined, waits)
        waiting.append(waits)
    return waiting


def add_waiting_cost(
    program: Program, problem: Problem, waiting: Sequence[Affine], changes: Sequence[Affine]
) -> Affine:
    """Each operation of a stage holds up all the load that waits in it."""
    usd_per_h, costs_usd = problem.transitions.block_usd_per_h, []
    for waits, change in zip(waiting, changes, strict=True):
        held_usd_per_h = program.variables(len(change), lower=0)
        program.at_most((usd_per_h * waits).sum() - usd_per_h.sum() * (1 - change), held_usd_per_h)
        costs_usd.append(problem.transitions.wait_h * held_usd_per_h)
    return Affine.join(costs_usd).sum()


def returns(
    problem: Problem, in_force: list[Topology], begun: list[Affine], waiting: Sequence[Affine]
) -> Iterator[Return]:
    """Every way in which a block can return: after each span of darkness, or after a wait."""
    pickups, lag_s, grid = problem.pickups, problem.lag_s, problem.grid
    everywhere, was_dark = Affine.of(np.ones(grid.block_count)), ~np.isnan(pickups.dark_since_s)
    yield everywhere, pickups.surge
    for back, topology in enumerate(in_force):
        returned = topology.live
        for lost in reversed(range(back)):
            returned = returned - in_force[lost].live
            since_s = np.full(len(was_dark), pickups.starts_s[lost])
            yield returned, replace(pickups, dark_since_s=since_s).returning(back, lag_s)
        yield returned, was_dark * pickups.returning(back, lag_s)
        supplied = replace(pickups, dark_since_s=np.full(len(was_dark), np.nan))
        for has_begun, waits in zip(begun, waiting, strict=False):
            starts_now = has_begun[back] - has_begun[back - 1] if back else has_begun[0]
            yield waits + starts_now - 1, supplied.returning(back, lag_s)


def add_least_pickup(
    program: Program,
    problem: Problem,
    ways_back: Sequence[Return],
    loads: Curtailed,
    levels: Floats,
    interval: int,
) -> None:
    """A load draws at least the surge of the way in which its block has returned."""
    if loads.pickup is None:
        return
    level = levels[problem.grid.loads.profile[loads.index]]
    served, block = level - loads.curtailment, problem.grid.load_block[loads.index]
    for returned, surges in ways_back:
        if (cold := (surge := surges[interval, loads.index]) > 0).any():
            least = surge * (served - level * (1 - returned[block]))
            program.at_most(least[cold], loads.pickup[cold])
