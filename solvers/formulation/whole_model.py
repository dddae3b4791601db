"""The whole mixed-integer cone program, (14) under (17), for SCIP and Gurobi."""

from dataclasses import dataclass

import numpy as np

from solvers.formulation.customers import Levels
from solvers.formulation.operations import (
    Return,
    add_least_pickup,
    add_waiting,
    add_waiting_cost,
    returns,
)
from solvers.formulation.robust import add_worst_expectation
from solvers.formulation.snapshot import add_snapshot, dark_usd_per_h
from solvers.formulation.stages import (
    add_reconnection,
    add_stage_starts,
    add_switching,
    add_topology_in_force,
)
from solvers.formulation.topology import Topology, add_no_loops, add_topology
from solvers.formulation.trucks import add_routes, add_store_use
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program, ProgramSolution
from solvers.problem.restoration import Problem
from solvers.problem.schedule import Answer, Schedule


@dataclass(frozen=True)
class WholeModel:
    program: Program
    objective_usd: Affine
    stages: list[Topology]
    begun: list[Affine]
    taken: Affine

    def answer(self, problem: Problem, found: ProgramSolution) -> Answer:
        """Read the stages and routes from a solution."""
        schedule = Schedule(
            tuple(int(np.sum(each.value(found.values) < 0.5)) for each in self.begun),
            tuple(stage.decisions.value(found.values) > 0.5 for stage in self.stages),
        )
        route = problem.legs[self.taken.value(found.values) > 0.5]
        notes = (f"{found.caveat}, so a better plan may exist.",) if found.caveat else ()
        return Answer(schedule, route, found.bound, notes)


def write_whole_model(problem: Problem) -> WholeModel:
    """(9a), (14): the stages, the routes and each outlook's operation, under (17)."""
    grid, horizon, program = problem.grid, problem.horizon, Program()
    intervals, widest = range(len(horizon)), map(problem.options, problem.latest_starts)
    stages = [add_topology(program, grid, family, integer=True) for family in widest]
    for stage, start in zip(stages, problem.earliest_starts, strict=True):
        add_no_loops(program, grid, stage)
        if grid.situation.jobs:
            add_reconnection(program, problem, stage, start)
    begun = add_stage_starts(program, problem)
    changes = add_switching(program, problem, stages, begun)
    switching_usd = Affine.join([grid.switches.operation_usd * each for each in changes]).sum()
    waiting = add_waiting(program, problem, stages) if problem.transitions.is_stepwise else []
    if waiting:
        switching_usd += add_waiting_cost(program, problem, waiting, changes)
    in_force = [add_topology_in_force(program, problem, stages, begun, t) for t in intervals]

    holding = Affine.join([topology.decisions[grid.holding] for topology in in_force])
    taken = add_routes(program, grid, horizon, problem.legs, holding, integer=True)
    ways_back = list(returns(problem, in_force, begun, waiting)) if grid.cold_loads else []
    costs_usd = [
        _add_operation(program, problem, in_force, ways_back, taken, outlook)
        for outlook in range(len(horizon.outlooks))
    ]
    objective_usd = switching_usd + add_worst_expectation(program, horizon, Affine.join(costs_usd))
    program.box_cones()
    return WholeModel(program, objective_usd, stages, begun, taken)


def _add_operation(
    program: Program,
    problem: Problem,
    in_force: list[Topology],
    ways_back: list[Return],
    taken: Affine,
    outlook: int,
) -> Affine:
    """Write the operation under one outlook, and return its cost, (9b) to (9d)."""
    grid, horizon, links = problem.grid, problem.horizon, len(problem.grid.links)
    stores = add_store_use(program, grid, horizon, problem.legs, taken, outlook)
    costs_usd = [stores.usd]
    for interval, topology in enumerate(in_force):
        levels, subnet = horizon.levels[outlook, interval], topology.subnetwork(grid)
        supply = stores.supply[interval * links : (interval + 1) * links]
        snapshot = add_snapshot(program, grid, topology, subnet, Levels.exactly(levels), supply)
        add_least_pickup(program, problem, ways_back, snapshot.loads, levels, interval)
        usd_per_h = snapshot.usd_per_h + dark_usd_per_h(grid, topology.may_live) @ levels
        costs_usd.append(horizon.hours[interval] * usd_per_h)
    return Affine.join(costs_usd).sum()
