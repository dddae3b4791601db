"""The master program of a roll: the switches are given, and SOP modes follow the trucks."""

from collections.abc import Sequence

import numpy as np

from scenarios.arrays import Bools, Floats
from solvers.decomposition.master import Master
from solvers.decomposition.pricing import Pricer
from solvers.formulation.scaling import IMBALANCE_PRICE
from solvers.formulation.snapshot import dark_usd_per_h
from solvers.formulation.trucks import StoreUse
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program
from solvers.network.configurations import Family, adapt, spread
from solvers.problem.fleet import Legs
from solvers.problem.restoration import Problem
from solvers.problem.schedule import Schedule

_TRIP_HOURS = 0.1
"""A trip must gain as much as keeping a full battery for this long, or it is not worth making."""


class RollingMaster(Master):
    """A master program in which a truck starts an island at any link that nothing else holds up.

    Changing a terminal's mode takes no time, so it need not wait for a stage.
    """

    def __init__(
        self,
        problem: Problem,
        pricer: Pricer,
        planned: Sequence[Bools],
        measured_intervals: int,
        readiness_usd_per_kwh_h: float,
    ) -> None:
        """Follow `planned`: each interval's switching, and the sources that should form."""
        super().__init__(problem, pricer, _with_surges(problem, planned))
        self.strong_branching = False
        self.measured_intervals = measured_intervals
        self._readiness_usd_per_kwh_h = readiness_usd_per_kwh_h
        self._adapted: dict[tuple[bytes, bytes], Family] = {}

    def family(self, interval: int, docked: Bools) -> Family:
        planned = super().family(interval, docked)
        key = planned.key, docked.tobytes()
        if key not in self._adapted:
            self._adapted[key] = self._with_sources(planned, interval, docked)
        return self._adapted[key]

    def _with_sources(self, planned: Family, interval: int, docked: Bools) -> Family:
        """The planned islands that can live, and any others that are worth starting."""
        grid = self.problem.grid
        best = Family.only(adapt(grid, planned.lower, docked), planned.surge)
        at_rest = np.append(self.problem.horizon.levels[0, interval], np.zeros(len(grid.links)))
        while True:
            live = spread(grid, best).live
            dark = grid.forming[grid.terminals.can_form & ~live[grid.terminals.block]].tolist()
            more = (best.fixed(source, True).lower for source in dark)
            wider = (Family.only(adapt(grid, wanted, docked), planned.surge) for wanted in more)
            better = next((each for each in wider if self._pays(best, each, at_rest)), None)
            if better is None:
                return best
            best = better

    def _pays(self, family: Family, wider: Family, at_rest: Floats) -> bool:
        """Whether the new islands keep their limits, and have twice as much load as losses.

        With the trucks at rest, those losses show in the price as power that the link lacks.
        Block loads are left to a revised plan, since they can bear no such lack.
        """
        grid = self.problem.grid
        was_live, is_live = spread(grid, family).live, spread(grid, wider).live
        blocks = grid.load_block[grid.loads.firm & (grid.loads.p > 0)]
        if is_live.sum() <= was_live.sum() or (is_live & ~was_live)[blocks].any():
            return False
        reached_usd_per_h = dark_usd_per_h(grid, was_live) - dark_usd_per_h(grid, is_live)
        load_usd_per_h = reached_usd_per_h @ at_rest[: len(grid.profiles)]
        before, after = self.pricer.price([(family, at_rest), (wider, at_rest)])
        return bool(after.usd_per_h < before.usd_per_h + IMBALANCE_PRICE * load_usd_per_h / 2)

    def _stores_usd(
        self, program: Program, legs: Legs, taken: Affine, uses: list[StoreUse]
    ) -> Affine:
        """The stores' own cost under each outlook, less the worth of stored energy.

        This also makes the powers that are acted on the same under all outlooks.
        """
        now = legs.departs[legs.docked] < self.measured_intervals
        for use in uses[1:]:
            program.equal(use.powers.power[now], uses[0].powers.power[now])
        grid, edges_h = self.problem.grid, self.problem.horizon.edges_s / 3600
        kept_h = np.minimum(edges_h[legs.arrives], edges_h[-2]) - edges_h[legs.departs]
        kept_h *= grid.stores.can_charge[legs.store]
        kept_kwh_h = Affine.join([grid.base_kva * (kept_h * x.energy_after).sum() for x in uses])
        capacity_kwh = np.array([state.store.capacity_kwh for state in grid.situation.stores])
        capacity_kwh = np.where(
            grid.stores.can_charge, capacity_kwh, grid.stores.initial * grid.base_kva
        )
        is_truck = legs.store < grid.stores.truck_count
        new_trips = (legs.driving_h > 0) & ~legs.under_way(grid) & is_truck
        trips_kwh_h = (_TRIP_HOURS * capacity_kwh[legs.store] * new_trips * taken).sum()
        own_usd = super()._stores_usd(program, legs, taken, uses)
        return own_usd + self._readiness_usd_per_kwh_h * (trips_kwh_h - kept_kwh_h)


def _with_surges(problem: Problem, planned: Sequence[Bools]) -> list[Family]:
    """The planned configurations with their cold load.

    Another source may yet carry what they leave dark. It then keeps its surge if it has supply
    now, and else it gets the most.
    """
    grid = problem.grid
    if not grid.cold_loads:
        return [Family.only(each) for each in planned]
    held = (adapt(grid, *each) for each in zip(planned, problem.reachable, strict=True))
    families = problem.families(Schedule(tuple(range(len(planned))), tuple(held)))
    is_dark = (~spread(grid, family).live[grid.load_block] for family in families)
    so_far = problem.pickups
    if_carried = np.where(np.isnan(so_far.dark_since_s), so_far.surge, grid.most_surge)
    return [
        Family.only(wanted, np.where(dark, surge, np.asarray(family.surge)))
        for wanted, family, dark, surge in zip(planned, families, is_dark, if_carried, strict=True)
    ]
