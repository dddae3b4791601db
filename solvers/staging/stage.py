"""What one stage starts from, and the load that it must carry."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from solvers.network.configurations import Family, spread
from solvers.problem.fleet import Legs
from solvers.problem.horizon import TIME_TOLERANCE_S
from solvers.problem.pickup import Pickups
from solvers.problem.restoration import Problem
from solvers.problem.summary_points import band_hours, net_load
from solvers.staging.trials import Duty

_BANDS = (0.25, 1.0)


@dataclass(frozen=True, eq=False)
class History:
    """What the earlier stages leave to the next."""

    decisions: Bools
    ready_s: Floats
    """When each switch can next have changed, from the plan's start."""
    pickups: Pickups
    energy: Floats
    """What each store has left to give."""

    @staticmethod
    def at_start(problem: Problem) -> "History":
        grid = problem.grid
        return History(grid.present, problem.lead_s, problem.pickups, grid.stores.initial)


@dataclass(frozen=True, eq=False)
class StageTask:
    """One stage to be chosen, with the stores on a given route."""

    problem: Problem
    history: History
    span: range
    route: Legs
    saves_energy: bool = True
    """Whether stores keep a share of their energy for later stages."""

    @cached_property
    def stays(self) -> Legs:
        """The leg of each store that is docked as the stage starts."""
        return self.route[self.route.docked & (self.route.departs == self.span.start)]

    @property
    def is_short_of_energy(self) -> bool:
        return not self.problem.grid.stores.is_ample[self.stays.store].all()

    @cached_property
    def options(self) -> Family:
        """The configurations that can be in force."""
        problem, grid = self.problem, self.problem.grid
        slow = grid.closed[self.history.ready_s > problem.elapsed_s[self.span.start]]
        family = problem.options(self.span.start).fixed(slow, self.history.decisions[slow])
        family.upper[grid.holding] &= np.isin(np.arange(len(grid.links)), self.stays.target)
        return family

    @cached_property
    def dark_usd(self) -> Floats:
        """What it costs to leave each block dark."""
        grid, horizon = self.problem.grid, self.problem.horizon
        level_h = horizon.hours[self.span] @ np.tensordot(horizon.probabilities, self._levels, 1)
        return grid.by_block(grid.shedding_usd_per_h * level_h[grid.loads.profile])

    def duties(self, *, every_peak: bool) -> tuple[Duty, Duty]:
        """The points for loads that do not wait for the switching, and for those that do.

        They are two bands of load, and then points that only have to hold: the heaviest outlook's
        bands, and the likeliest peaks or all that may be the worst.
        """
        grid, horizon, count = self.problem.grid, self.problem.horizon, len(self.span)
        levels = self._levels.reshape(-1, len(grid.profiles))
        intervals = np.tile(np.arange(count), len(horizon.outlooks))
        kept, moved = (each[intervals] for each in self._surges)
        surging = (moved * levels[:, grid.loads.profile]) @ grid.loads.p
        load = net_load(grid, levels) + surging
        bands = band_hours(horizon, self.span, load, _BANDS)
        peaks = (
            self._every_peak(levels, intervals, load) if every_peak else self._peaks(levels, load)
        )
        peaks = peaks if grid.case.has_block_loads else peaks[:0]

        drawn = levels[:, grid.loads.profile] @ grid.loads.p + surging
        heavy = self._heaviest_bands(load)
        at_peaks = np.eye(len(levels))[peaks]
        weights = np.vstack((bands, heavy, at_peaks))
        weights /= weights.sum(axis=1, keepdims=True)
        shares = np.concatenate([_shares_of_mean(each, drawn) for each in (bands, heavy)])
        supply = self._supply(shares, len(peaks))
        hours = np.pad(bands.sum(axis=1), (0, len(heavy) + len(peaks)))
        duty = Duty(weights @ levels, weights @ kept, hours, supply, self._supply_usd_per_h())
        return duty, replace(duty, surge=weights @ moved)

    def after(self, decisions: Bools, supplied: Floats) -> History:
        """The history that follows, if the stores give each DC link so much energy."""
        problem, grid, history = self.problem, self.problem.grid, self.history
        changed = (decisions != history.decisions)[grid.closed]
        again_s = problem.elapsed_s[self.span.start] - TIME_TOLERANCE_S + problem.operating_s
        pickups = history.pickups
        if grid.cold_loads:
            live = spread(grid, Family.only(decisions)).live
            waiting = problem.transitions.waiting(history.decisions, decisions)
            pickups = pickups.after(self.span.start, live, waiting, problem.lag_s)
        energy, (store, link) = history.energy.copy(), (self.stays.store, self.stays.target)
        at_link = np.bincount(link, energy[store], len(grid.links))
        energy[store] *= np.clip(1 - supplied / np.maximum(at_link, 1e-12), 0, 1)[link]
        return History(decisions, np.where(changed, again_s, history.ready_s), pickups, energy)

    @cached_property
    def _levels(self) -> Floats:
        return self.problem.horizon.levels[:, self.span]

    @cached_property
    def _surges(self) -> tuple[Floats, Floats]:
        pickups = self.history.pickups
        moved = pickups.returning(self.span.start, self.problem.lag_s)[self.span]
        return np.where(np.isnan(pickups.dark_since_s), pickups.surge[self.span], moved), moved

    def _heaviest_bands(self, load: Floats) -> Floats:
        """The heaviest outlook's bands, if stored energy must last for block loads under it too."""
        horizon = self.problem.horizon
        outlooks = np.flatnonzero(horizon.probabilities)
        if (
            not (self.problem.grid.case.has_block_loads and self.is_short_of_energy)
            or len(outlooks) < 2
        ):
            return np.zeros((0, len(load)))
        energy = load.reshape(-1, len(self.span)) @ horizon.hours[self.span]
        certain = np.eye(len(energy))[outlooks[energy[outlooks].argmax()]]
        return band_hours(replace(horizon, probabilities=certain), self.span, load, _BANDS)

    def _peaks(self, levels: Floats, load: Floats) -> Ints:
        """The points with the most load in all, and with the most of each profile."""
        used = levels[:, np.unique(self.problem.grid.loads.profile)]
        return np.unique([load.argmax(), *(used + 1e-9 * load[:, None]).argmax(axis=0)])

    def _every_peak(self, levels: Floats, intervals: Ints, load: Floats) -> Ints:
        """The lightest point, and all that no other exceeds in every load and in its surge."""
        grid = self.problem.grid
        is_load = np.isin(np.arange(len(grid.profiles)), grid.loads.profile)
        stress = np.column_stack(
            (np.where(is_load, levels, -levels), -intervals * bool(grid.cold_loads))
        )
        stress, first = np.unique(stress, axis=0, return_index=True)
        is_worst = (stress[:, None] <= stress).all(axis=2).sum(axis=1) == 1
        return np.unique([*first[is_worst], load.argmin()])

    def _supply_usd_per_h(self) -> Floats:
        """The price of 1 pu from each link's stores, by the dearest of them."""
        grid, store = self.problem.grid, self.stays.store
        prices, own = np.zeros(len(grid.links)), grid.stores.loss * grid.loss_usd_per_h
        np.maximum.at(prices, self.stays.target, (own + grid.stores.fuel_usd_per_h)[store])
        return prices

    def _supply(self, shares: Floats, peaks: int) -> Floats:
        """The most that stores give in each band, by its share of the mean, and at peaks."""
        grid, horizon, store = self.problem.grid, self.problem.horizon, self.stays.store
        end = len(horizon) if self.saves_energy else self.span.stop
        even = self.history.energy[store] / horizon.hours[self.span.start : end].sum()
        rating = grid.stores.rating[store] * (even > 0)
        powers = np.vstack(
            (np.minimum(np.outer(shares, even), rating), np.tile(rating, (peaks, 1)))
        )
        at_link = self.stays.target[:, None] == np.arange(len(grid.links))
        return np.asarray((powers * (1 - grid.stores.loss[store])) @ at_link)


def _shares_of_mean(bands: Floats, load: Floats) -> Floats:
    """Each band's load over the mean load, given the hours that it has of each point."""
    hours = bands.sum(axis=1)
    band_load = np.maximum(bands @ load / hours, 1e-9)
    return np.asarray(band_load * hours.sum() / max(hours @ band_load, 1e-300))
