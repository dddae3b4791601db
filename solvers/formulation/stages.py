"""Stages, their start times and the switching between them, (8) and (9e)."""

from itertools import combinations, pairwise

import numpy as np

from scenarios.arrays import Bools
from solvers.formulation.topology import Topology
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.network.grid import PlanningGrid
from solvers.problem.restoration import Problem


def add_stage_starts(program: Program, problem: Problem) -> list[Affine]:
    """(8a): for each stage, whether it has begun by each interval. K is the difference of two.

    Stages are half-open and last at least one interval. A plan that needs fewer repeats one.
    """
    intervals, stages = np.arange(len(problem.horizon)), problem.stages
    begun = [Affine.of(np.ones(len(intervals)))]
    for stage in range(1, stages):
        earliest, latest = problem.earliest_starts[stage], problem.latest_starts[stage]
        begun.append(program.shares(intervals >= latest, intervals >= earliest, integer=True))
        program.at_most(begun[-1][:-1], begun[-1][1:])
        program.at_most(begun[-1][1:], begun[-2][:-1])
    return begun


def add_topology_in_force(
    program: Program, problem: Problem, stages: list[Topology], begun: list[Affine], interval: int
) -> Topology:
    """The configuration of the stage that an interval belongs to.

    This takes the place of the M (1 - K) terms in (10h) to (13).
    """
    if interval == 0 or problem.earliest_starts == problem.latest_starts:
        return stages[int(np.searchsorted(problem.latest_starts, interval, side="right")) - 1]
    if interval == len(problem.horizon) - 1:
        return stages[-1]
    belongs = [first[interval] - second[interval] for first, second in pairwise(begun)]
    belongs.append(begun[-1][interval])

    def in_force(by_stage: list[Affine]) -> Affine:
        value = program.variables(len(by_stage[0]), 0, 1)
        for share, stage_value in zip(belongs, by_stage, strict=True):
            program.between(share - 1, value - stage_value, 1 - share)
        return value

    widest = stages[-1]
    return Topology(
        widest.family,
        widest.may_live,
        in_force([stage.decisions for stage in stages]),
        widest.live.replaced(
            widest.live.varies, in_force([s.live[widest.live.varies] for s in stages])
        ),
        in_force([stage.conducts for stage in stages]),
    )


def add_switching(
    program: Program, problem: Problem, stages: list[Topology], begun: list[Affine]
) -> list[Affine]:
    """(8b): each change waits for its switch's operating time. Returns each stage's changes.

    The time runs from the switch's own last change, since orders are carried out side by side.
    """
    grid, durations_s = problem.grid, np.diff(problem.horizon.edges_s)
    starts_s = [(durations_s * (1 - each)).sum() for each in begun]
    states = [Affine.of(grid.switches.closed), *(stage.decisions[grid.closed] for stage in stages)]
    changes = [program.variables(len(grid.switches), 0, 1) for _ in stages]
    for change, (before, after), start_s in zip(changes, pairwise(states), starts_s, strict=True):
        program.between(-change, after - before, change)
        program.at_most(problem.lead_s * change, start_s)
    for first, second in combinations(range(len(stages)), 2):
        both = changes[first] + changes[second] - 1
        program.at_most(problem.operating_s * both, starts_s[second] - starts_s[first])
    return changes


def add_reconnection(program: Program, problem: Problem, stage: Topology, start: int) -> None:
    """A repaired branch without a switch stays open only between two blocks that have supply."""
    grid, by_itself = problem.grid, np.array(problem.grid.self_closing, dtype=np.intp)
    repaired = by_itself[grid.available_s[by_itself] <= problem.horizon.edges_s[start]]
    for ends in (grid.switches.start, grid.switches.end):
        program.at_most(1, stage.decisions[grid.closed[repaired]] + stage.live[ends[repaired]])


def switching_usd(grid: PlanningGrid, closed_before: Bools, closed: Affine) -> Affine:
    """(9e): the cost of switching from a known state, which is linear in `closed`."""
    direction = np.where(closed_before, -1.0, 1.0)
    return (grid.switches.operation_usd * direction * (closed - closed_before)).sum()
