"""The lower level, (18): set-points and truck routes under the plan's switching, roll by roll."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.model.case import Case, level_of
from scenarios.model.operating_point import OperatingPoint
from scenarios.model.profiles import Forecast
from solvers.backends.effort import Effort
from solvers.backends.errors import SolverError
from solvers.decomposition.master import Proposal
from solvers.decomposition.pricing import Pricer
from solvers.decomposition.rerouting import reroute
from solvers.decomposition.rolling_master import RollingMaster
from solvers.dispatch.dispatcher import Dispatch, Dispatcher
from solvers.network.grid import PlanningGrid
from solvers.network.situation import Situation
from solvers.network.sketch import Sketch, from_sketch, switches_moved
from solvers.plan import Stage
from solvers.problem.fleet import Legs, drive_times_s
from solvers.problem.horizon import TIME_TOLERANCE_S, Horizon, control_edges_s, with_edges_s
from solvers.problem.restoration import Problem
from solvers.problem.timing import shortest_s

_MOST_POSSIBLE_ARRIVALS = 6
_FIRST_STEP_ROUNDS = 8
_KEPT_CUTS = 150


class PlanOutdatedError(SolverError):
    """The plan cannot be followed from the present state."""


@dataclass(frozen=True)
class RollSettings:
    """How far a roll looks ahead, and how it values what lies there."""

    horizon_s: float
    readiness: float
    """The worth of keeping a kWh in a truck for an hour, as a share of the unserved price."""
    discount_per_h: float
    tighten: bool


@dataclass(frozen=True)
class Correction:
    """What a roll decides."""

    point: OperatingPoint
    """The dispatch until the controller is next called, which is all that is acted on."""
    destinations: dict[str, str]
    departure_s: float | None
    """When a truck is to set off, if nothing else would have the controller called by then."""
    tightening_usd: float
    exact: bool


class Corrector:
    """Solves the rolls. It keeps its cuts from one to the next, while the same equipment works."""

    def __init__(
        self, case: Case, situation: Situation, stages: Sequence[Stage], settings: RollSettings
    ) -> None:
        self._sketch = sketch = Sketch(case, situation, switches_moved(situation, stages))
        self._situation, self._settings = situation, settings
        self._grid = PlanningGrid(sketch.case, sketch.for_sketch(situation))
        self._whole = sketch.whole_grid(self._grid, situation)
        self._pricer = Pricer(self._grid, np.ones(len(self._grid.profiles)), Effort())
        self._hopped_s: dict[str, float] = {}
        """When each truck was last sent from one link to another at the same junction."""

    def serves(self, case: Case, situation: Situation, stages: Sequence[Stage]) -> bool:
        known = self._situation
        return (
            case is self._whole.case
            and situation.equipment == known.equipment
            and situation.repair_ends_s.keys() == known.repair_ends_s.keys()
            and self._sketch.has_switches(switches_moved(known, stages))
        )

    def correct(
        self,
        situation: Situation,
        stages: Sequence[Stage],
        forecast: Forecast,
        measured: dict[str, float],
        deadline_s: float | None = None,
    ) -> Correction:
        """(18): route the trucks over the prediction horizon, and dispatch its first step.

        `stages` have the times at which they will really take effect.
        """
        self._pricer.effort = Effort(deadline_s)
        self._pricer.forget_all_but(_KEPT_CUTS)
        whole, situation = self._sketch.for_whole(situation), self._sketch.for_sketch(situation)
        master = self._pose(self._grid.at(situation), stages, forecast, measured)
        grid, horizon, legs = master.problem.grid, master.problem.horizon, master.problem.legs
        routing = reroute(master) if situation.stores else None
        proposal = routing.proposal if routing else master.propose(legs.staying_put())
        if proposal is None:
            raise PlanOutdatedError("no truck route or dispatch fits the planned stages")

        route = proposal.legs
        for store in route.store[route.hops_at_once]:
            self._hopped_s[situation.stores[store].store.name] = situation.time_s
        arrival = route.arrives[route.moves & ~route.docked].min(initial=master.measured_intervals)
        end = route.departs[route.moves & (route.departs > 0)].min(initial=arrival)
        if situation.stores:
            proposal = _settle_first_step(master, proposal, end)
        dispatch = self._dispatch_first_step(master, proposal, end, self._whole.at(whole), measured)
        # A departure that is put off by moments at a time must not bring a call for each.
        departure_s = max(horizon.edges_s[end], situation.time_s + shortest_s(grid.case))
        return Correction(
            dispatch.points["measured"][0],
            route.destinations(grid),
            float(departure_s) if departure_s < horizon.edges_s[arrival] else None,
            dispatch.tightening_usd,
            exact=dispatch.inexact_points == 0,
        )

    def _pose(
        self,
        grid: PlanningGrid,
        stages: Sequence[Stage],
        forecast: Forecast,
        measured: dict[str, float],
    ) -> RollingMaster:
        """The master program of a roll from the grid's present situation."""
        calls_s = self._calls_s(grid, stages)
        horizon = self._horizon(grid, calls_s, forecast, measured)
        problem = Problem(grid, horizon, legs=self._legs(grid, horizon))
        readiness = self._settings.readiness * grid.case.costs.unserved_per_kwh
        next_call = horizon.edge_from(calls_s[1])
        return RollingMaster(problem, self._pricer, problem.planned(stages), next_call, readiness)

    def _legs(self, grid: PlanningGrid, horizon: Horizon) -> Legs:
        """All legs but a second hop at one instant, to which routes that tie would lead."""
        legs, now = Legs.possible(grid, horizon), grid.situation
        has_hopped = [self._hopped_s.get(x.store.name) == now.time_s for x in now.stores]
        return legs[~(legs.hops_at_once & np.array(has_hopped, dtype=bool)[legs.store])]

    def _calls_s(self, grid: PlanningGrid, stages: Sequence[Stage]) -> Floats:
        """The times from now to the horizon's end at which the controller is sure to be called."""
        now_s = grid.situation.time_s
        span_s = now_s, min(now_s + self._settings.horizon_s, grid.case.duration_s)
        switching_s = [
            stage.start_s for stage in stages if stage.opens or stage.closes or grid.is_practical
        ]
        calls_s = [*control_edges_s(grid.case, *span_s), *switching_s]
        return with_edges_s(span_s, calls_s, TIME_TOLERANCE_S)

    def _horizon(
        self, grid: PlanningGrid, calls_s: Floats, forecast: Forecast, measured: dict[str, float]
    ) -> Horizon:
        """Intervals from call to call, split again wherever a truck that left now would arrive.

        Without trucks nothing links one interval to the next, so the first is enough.
        """
        trucks, edges_s = grid.situation.stores, calls_s[:2]
        if trucks:
            drives = sorted(
                (grid.links[link].name != state.destination, duration_s)
                for state in trucks
                for link, duration_s in drive_times_s(grid, state).items()
                if duration_s > TIME_TOLERANCE_S
            )[: max(_MOST_POSSIBLE_ARRIVALS, len(trucks))]
            arrivals_s = [calls_s[0] + duration_s for _, duration_s in drives]
            edges_s = with_edges_s(calls_s, arrivals_s, TIME_TOLERANCE_S)
        # The master's programs grow fast with the outlooks, and with the links and stores.
        if not self._sketch.is_whole or grid.needs_store.any():
            forecast = Forecast.certain(forecast.expected())
        horizon = Horizon.of(forecast, grid.profiles, edges_s)
        levels = [level_of(name, measured) for name in grid.profiles]
        horizon.levels[:, : horizon.edge_from(calls_s[1])] = levels
        return replace(horizon, discount_per_h=self._settings.discount_per_h)

    def _dispatch_first_step(
        self,
        master: RollingMaster,
        proposal: Proposal,
        end: int,
        whole: PlanningGrid,
        measured: dict[str, float],
    ) -> Dispatch:
        """Dispatch the first `end` intervals as one, since the set-points hold for them all."""
        grid, horizon = master.problem.grid, master.problem.horizon
        edges_s, levels = (
            horizon.edges_s[[0, end]],
            np.array([[[level_of(x, measured) for x in whole.profiles]]]),
        )
        step = Horizon(edges_s, ("measured",), np.ones(1), 0.0, levels)
        docked = proposal.legs[(proposal.legs.departs == 0) & proposal.legs.docked]
        reserve = proposal.energy_after[:, end - 1] * ~grid.stores.is_ample
        reserve *= grid.base_kva / whole.base_kva
        stored_kwh = np.array([state.usable_kwh for state in grid.situation.stores])
        fullest_first = docked[np.argsort(-stored_kwh[docked.store], kind="stable")]
        while True:
            family = master.family(0, fullest_first.presence(1, len(grid.links))[0])
            try:
                return Dispatcher(
                    whole,
                    step,
                    [from_sketch(whole, family)],
                    docked,
                    self._settings.tighten,
                    reserve,
                ).run()
            except SolverError as error:
                if not family.lower[grid.holding].any():
                    if grid.case.has_block_loads:
                        raise PlanOutdatedError("the live blocks break a limit") from error
                    raise
                # An empty truck cannot even cover the losses of the island that it would start.
                fullest_first = fullest_first[np.arange(len(fullest_first) - 1)]


def _settle_first_step(master: RollingMaster, proposal: Proposal, end: int) -> Proposal:
    """Refine the powers that will be acted on, as the tolerance is of the whole horizon's cost."""
    family = master.in_force(proposal.legs)[0]
    for _ in range(_FIRST_STEP_ROUNDS):
        if master.pricer.effort.out_of_time:
            break
        proposal = master.propose(proposal.legs) or proposal
        points = master.problem.horizon.points(proposal.supply)[0, :end]
        believed_usd_per_h = master.pricer.lower_usd_per_h(family, points)
        prices = master.pricer.price([(family, point) for point in points])
        true_usd_per_h = np.array([price.usd_per_h for price in prices])
        if (true_usd_per_h - believed_usd_per_h <= 1e-4 * true_usd_per_h + 0.1).all():
            break
    return proposal
