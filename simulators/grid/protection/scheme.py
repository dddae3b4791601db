"""Local protection: the least curtailment that keeps every limit.

It curtails sources and stores before generation, and generation before load, which goes from the
lowest priority up. It knows no forecast, trims no block load and raises no set-point.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Literal

import numpy as np
from scipy import sparse

from scenarios.arrays import Bools, Floats, Ints
from simulators.grid.power_flow.balance import PowerFlow, Trial
from simulators.grid.power_flow.setpoints import CURTAIL, CUTBACK, NO_BUS, SHED
from simulators.grid.protection.curtailment import least_curtailment
from simulators.grid.protection.families import Culprit, direction
from simulators.grid.protection.limits import Limits
from simulators.grid.protection.slopes import Slopes
from simulators.log import Intervention

PRECISION = 0.02
"""How near to a limit curtailment brings its value, in tolerances."""
_MARGINS = [0.0] * 16 + [0.25, 1.0, 4.0, 16.0]
"""How many tolerances inside the limits each round aims. Few cases need more than five rounds."""
_WORDS: dict[int, tuple[Literal["cutback", "curtail", "shed"], str]] = {
    CUTBACK: ("cutback", "kVA of set-points"),
    CURTAIL: ("curtail", "kW of generation"),
    SHED: ("shed", "kW of load"),
}
_HALVINGS = 18


@dataclass(frozen=True)
class ProtectionTrip:
    """No curtailment keeps a limit, so the culprit must go."""

    culprit: Culprit
    intervention: Intervention


@dataclass
class _Row:
    """A linear bound on a limit's value. A round limit has one for each direction that it needs."""

    limit: int
    direction: complex
    setpoints: Ints
    """Those that bear on the value."""
    relief: Floats
    """What curtailing each of them by one unit takes off the value, if there are no losses."""
    gain: float
    """True relief over that, as the last round showed."""

    def learn(self, change: Floats, relieved: float, tolerance: float) -> None:
        """Update the gain, unless the change in curtailment mostly cancelled out."""
        expected = float(self.relief @ change[self.setpoints])
        at_best = np.abs(self.relief).max(initial=0) * np.abs(change[self.setpoints]).sum()
        if abs(expected) > 0.3 * at_best + PRECISION * tolerance:
            self.gain = min(max(relieved / expected, 0.8), 4.0)


class Protection:
    """Alternates between a linear model of the violated limits and the AC flow that corrects it."""

    def __init__(self, flow: PowerFlow, wanted: Floats) -> None:
        """`wanted` are the set-points that the commands and the weather ask for."""
        self._flow, self._limits = flow, Limits(flow)
        self._sign, self._size = np.sign(wanted), np.abs(wanted) * flow.devices.can_trim
        self._fixed = wanted * ~flow.devices.can_trim
        self._taken = np.zeros(len(wanted))
        self._rows: list[_Row] = []
        self._broken_by: dict[int, complex | None] = {}
        self._included = np.zeros(0, dtype=bool)
        self._measure(flow.attempt(wanted))

    def act(self) -> Trial | list[ProtectionTrip]:
        """Give a trial that keeps every limit or, if none is found, what may have to trip."""
        if not (self._are_limits_kept or self._size.any()):
            return self._trips()
        for margin in _MARGINS:
            if self._are_limits_kept and (margin or not self._rows):
                break
            self._add_rows()
            if self._curtail(margin):
                break
        if self._are_limits_kept:
            return self.trial
        self._add_rows()
        trips = self._trips()
        return self.trial if any(map(self._curtail_by_rank, self._suspects())) else trips

    def _trips(self) -> list[ProtectionTrip]:
        """Describe the worst violation or, where breakers trip, several to choose from."""
        limits, excess = self._limits, self._excess
        is_selective = self._flow.devices.case.has_block_loads
        broken = limits.first_to_trip(excess) if is_selective else [limits.most_remote(excess)]
        return [ProtectionTrip(limits.culprit(x), limits.trip(x, self._found(x))) for x in broken]

    @property
    def _are_limits_kept(self) -> bool:
        return bool(self._excess.max(initial=0) <= 1)

    def _measure(self, trial: Trial) -> None:
        self.trial, self._values = trial, self._limits.values(trial)
        self._excess = self._limits.excess(self._values)

    def _found(self, limit: int) -> complex | None:
        """Give a limit's present value, unless there is no AC solution to read it from."""
        return complex(self._values[limit]) if self.trial.is_solved else None

    def _row_values(self) -> Floats:
        return np.array([(self._values[row.limit] / row.direction).real for row in self._rows])

    def _add_rows(self) -> None:
        violated = {row.limit for row in self._rows if self._excess[row.limit] > PRECISION}
        violated.update(self._limits.worst_violations(self._excess).tolist())
        toward = np.where(self._limits.is_round, direction(self._values), 1)
        known = {row.limit for row in self._rows if abs(row.direction - toward[row.limit]) < 1e-3}
        new = sorted(violated - known, key=lambda limit: -self._excess[limit])
        gains, is_set = {row.limit: row.gain for row in self._rows}, self._sign != 0
        for limit, slopes in zip(new, self._slopes.of(new, toward, self.trial), strict=True):
            self._broken_by.setdefault(limit, self._found(limit))
            at = np.flatnonzero((slopes != 0) & is_set)
            relief = slopes[at] * self._sign[at]
            self._rows.append(_Row(limit, toward[limit], at, relief, gains.get(limit, 1.0)))

    @cached_property
    def _slopes(self) -> Slopes:
        return Slopes(self._flow, self._limits)

    def _relief(self) -> sparse.csr_array:
        """Gather the rows' relief, with a column for each set-point."""
        rows = self._rows
        starts = np.cumsum([0, *(len(row.relief) for row in rows)])
        entries = (
            np.concatenate([x.relief for x in rows]),
            np.concatenate([x.setpoints for x in rows]),
        )
        return sparse.csr_array((*entries, starts), shape=(len(rows), len(self._size)))

    def _curtail(self, margin: float) -> bool:
        """Curtail for one round, and say whether another would change nothing."""
        watched = [row.limit for row in self._rows]
        tolerance, before = self._limits.tolerance[watched], self._row_values()
        relief = sparse.diags_array([row.gain for row in self._rows]) @ self._relief()
        needed = relief @ self._taken + before - self._limits.bound[watched] + margin * tolerance
        self._included = np.pad(self._included, (0, len(watched) - len(self._included)))
        rank = self._flow.devices.rank
        taken = least_curtailment(
            relief, needed, self._size, rank, self._nearness(), self._included
        )
        change = taken - self._taken
        if not margin and np.abs(change).max(initial=0) < 1e-6:
            return True

        self._taken = taken
        near = self.trial if self.trial.is_solved else None
        self._measure(self._flow.attempt(self._fixed + self._sign * (self._size - taken), near))
        if near and self.trial.is_solved:
            relieved = before - self._row_values()
            for row, *outcome in zip(self._rows, relieved, tolerance, strict=True):
                row.learn(change, *outcome)

        binding = relief @ taken - needed < PRECISION * tolerance
        excess = self._excess[watched]
        is_tight = (excess[binding] > -PRECISION).all() and excess.max() < PRECISION
        return bool(is_tight and self._are_limits_kept)

    def _suspects(self) -> list[Bools]:
        """Mark widening circles of set-points that may be behind the violations."""
        relieving, near_violated, near = np.zeros((3, len(self._size)), dtype=bool)
        for row in self._rows:
            nearby = self._limits.suspects(row.limit)
            nearby[row.setpoints] = True
            near |= nearby
            if self._excess[row.limit] > 1:
                near_violated |= nearby
                relieving[row.setpoints[row.relief > 0]] = True
        circles = [relieving, near_violated, near]
        # Each holds the one before, and is worth a power flow only if it has more to take.
        counts = [np.count_nonzero(circle & (self._size > self._taken)) for circle in circles]
        return list(compress(circles, np.diff(counts, prepend=0) > 0))

    def _curtail_by_rank(self, chosen: Bools) -> bool:
        """Curtail the chosen set-points further, rank after rank; say if that keeps the limits.

        Bisection finds how far. It is the last resort near collapse, where no linear model holds.
        """
        rank, start = self._flow.devices.rank, self._taken

        def suffices(depth: float) -> bool:
            left = (self._size - start) * (1 - chosen * np.clip(depth - rank, 0, 1))
            self._taken = np.where(chosen & (depth > rank), self._size - left, start)
            self._measure(self._flow.attempt(self._fixed + self._sign * left))
            return self._are_limits_kept

        too_little, enough = 0.0, rank.max(initial=0) + 1.0
        if not suffices(enough):
            self._taken = start
            return False
        for _ in range(_HALVINGS):
            middle = (too_little + enough) / 2
            too_little, enough = (too_little, middle) if suffices(middle) else (middle, enough)
        return suffices(enough)

    def _nearness(self) -> Floats:
        """Rate each set-point from 0 to 1 by its nearness to a source.

        Of two that serve equally, the one further out saves more loss, so less of it is needed.
        """
        bus = self._flow.devices.bus
        distance_pu = np.where(bus == NO_BUS, 0, self._flow.switching.distance_pu[bus])
        return 1 - distance_pu / max(distance_pu.max(initial=0), 1e-12)

    def interventions(self) -> list[Intervention]:
        """List what `act` has curtailed, each part under the limit that it relieves most."""
        if not self._taken.any():
            return []
        blamed = np.full(len(self._size), self._rows[0].limit)
        best = np.full(len(self._size), -np.inf)
        for row in self._rows:
            share = row.relief / np.abs(row.relief).max(initial=0)
            score = np.where(share > 0, share, -9) - 2 * (self._excess[row.limit] < -1)
            is_better = score > best[row.setpoints]
            blamed[row.setpoints[is_better]] = row.limit
            best[row.setpoints[is_better]] = score[is_better]
        rank = np.minimum(self._flow.devices.rank, SHED)

        found = []
        taken_kw = np.zeros((len(self._excess), SHED + 1))
        np.add.at(taken_kw, (blamed, rank), self._taken)
        for limit in dict.fromkeys(x.limit for x in self._rows if taken_kw[x.limit].any()):
            broken = self._limits.trip(limit, self._broken_by[limit])
            for at, (kind, what) in _WORDS.items():
                if amount_kw := float(taken_kw[limit, at]):
                    amount = f"{amount_kw:.1f} {what}"
                    found.append(replace(broken, kind=kind, amount=amount, amount_kw=amount_kw))
        return found
