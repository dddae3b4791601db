"""The least curtailment that keeps one tree within its limits, by sweeps and linear programs.

On thousands of buses only a few limits bind. Each gets a row once a sweep finds it broken, and the
next sweep corrects the row for the losses. The last sweep is the dispatch, so it is exact in AC.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from scenarios.arrays import Complexes, Floats
from solvers.backends.small_lp import cheapest_cover
from solvers.network.sweep import EXACT, RadialFlow, SweptFlow

_LOW, _HIGH, _CURRENT, _SOURCE = range(4)
_MOST_ROUNDS = 30
_HALVINGS = 14
_CLOSE = 2e-5
"""How near to its limit a binding row must end, as a share of that limit."""
_BINDS = 1e-7
_NOTHING_LEFT = 1e-3
_SHARE_ON_COLLAPSE = 0.3
"""Of what is left, the share that is curtailed while the sweep finds no solution."""
_ROWS_AT_ONCE = 10
_LOCAL_BUSES = 20
"""An overload with no more buses behind it makes so short a row that all such are added at once."""
_GAIN = 1.08
"""Relief is a little more than the first-order figure, since the voltages rise too."""

Limit = tuple[int, int]
"""A kind, and its row in the sweep's excess or its place among the source's three limits."""


@dataclass(frozen=True)
class SourceRange:
    """What a forming source can give."""

    least_p: float
    most_p: float
    most_s: float


class Trimmer:
    """Trims one tree at point after point, each time starting from the limits that bound before."""

    def __init__(self) -> None:
        self._binding: list[Limit] = []

    def trim(
        self, flow: RadialFlow, levels: Floats, prices: Floats, source: SourceRange | None
    ) -> SweptFlow | None:
        """The state with the cheapest levels given up. A firm unit has an infinite price."""
        is_firm = np.isinf(prices)
        most, costs = np.where(is_firm, 0.0, levels), np.where(is_firm, 0.0, prices)
        rows: dict[Limit, Floats] = {}
        taken, best = np.zeros(len(levels)), None
        for attempt in range(_MOST_ROUNDS):
            state, has_collapsed = _State(flow, levels - taken, source), False
            while not state.swept.is_solved[0] and (most - taken).max(initial=0.0) > _NOTHING_LEFT:
                taken, has_collapsed = taken + _SHARE_ON_COLLAPSE * (most - taken), True
                state = _State(flow, levels - taken, source)
            if not state.swept.is_solved[0]:
                return None

            close = _CLOSE * 2 ** (
                attempt / 3
            )  # it widens, so that the rounds cannot go in circles
            broken = state.broken() or ([state.lowest_voltage] if has_collapsed else [])
            if not broken:
                best = state
                if not taken.any() or all(state.excess(x) > -close for x in self._binding):
                    return state.swept

            rows |= {x: state.relief(x) for x in (*broken, *self._binding) if x not in rows}
            relief = sparse.csr_array(np.array(list(rows.values())) * (most > 0))
            needed = relief @ taken + np.array([state.excess(x) + close / 4 for x in rows])
            found = cheapest_cover(costs - state.loss_saved_usd_per_h(costs), relief, needed, most)
            if found is None:
                break
            taken, is_binding = found, relief @ found - needed < _BINDS
            self._binding = [limit for limit, binds in zip(rows, is_binding, strict=True) if binds]
        return best.swept if best else _in_proportion(flow, levels, taken, most, source)


def _in_proportion(
    flow: RadialFlow, levels: Floats, taken: Floats, most: Floats, source: SourceRange | None
) -> SweptFlow | None:
    """The last resort: curtail the loads, or else everything, further and in proportion."""
    only_loads = np.where(np.arange(len(most)) < len(flow.loads), most, taken)
    for limit in (only_loads, most):
        too_little, enough, best = 0.0, 1.0, _State(flow, levels - limit, source)
        for _ in range(_HALVINGS if best.holds else 0):
            share = (too_little + enough) / 2
            state = _State(flow, levels - taken - share * (limit - taken), source)
            if state.holds:
                enough, best = share, state
            else:
                too_little = share
        if best.holds:
            return best.swept
    return None


class _State:
    """One sweep, with how far each limit is passed and what would relieve it."""

    def __init__(self, flow: RadialFlow, levels: Floats, source: SourceRange | None) -> None:
        self._flow, self.swept = flow, flow.solve(levels[:, None], EXACT)
        self._excess = self.swept.excess[..., 0].copy()
        self._given = complex(self.swept.source_power[0])
        # A current is nearly linear in the load, where its square is not.
        self._excess[_CURRENT] = np.sqrt(np.maximum(1 + self._excess[_CURRENT], 0)) - 1
        self._source_excess, self._most_s = [], source.most_s if source else 1.0
        if source:
            over = source.least_p - self._given.real, self._given.real - source.most_p
            self._source_excess = [
                x / source.most_s - 1e-9 for x in (*over, abs(self._given) - source.most_s)
            ]

    @property
    def holds(self) -> bool:
        return bool(self.swept.holds[0]) and max(self._source_excess, default=0.0) <= 0

    @property
    def lowest_voltage(self) -> Limit:
        return _LOW, int(self._excess[_LOW].argmax())

    def excess(self, limit: Limit) -> float:
        return float(self._source_excess[limit[1]] if limit[0] == _SOURCE else self._excess[limit])

    def broken(self) -> list[Limit]:
        """The broken limits, less those that one nearby stands for."""
        trees = self._flow.trees
        is_local = (trees.stop - np.arange(trees.size))[1:] <= _LOCAL_BUSES
        overloads = np.flatnonzero(is_local & (self._excess[_CURRENT] > 0)).tolist()
        found = [(_SOURCE, at) for at, excess in enumerate(self._source_excess) if excess > 0]
        found += [(_CURRENT, row) for row in overloads]
        for kind in (_LOW, _HIGH, _CURRENT):
            left = np.where(is_local & (kind == _CURRENT), -1.0, self._excess[kind])
            near = max(int((left > 0).sum()) // (2 * _ROWS_AT_ONCE), 1)
            for _ in range(_ROWS_AT_ONCE):
                if not (left > 0).any():
                    break
                found.append((kind, row := int(left.argmax())))
                left[max(row - near + 1, 0) : row + near] = -1.0
        return found

    def relief(self, limit: Limit) -> Floats:
        """What curtailing each unit by a level of 1 takes off a limit's excess."""
        flow, (kind, row), voltage = self._flow, limit, self.swept.voltage[:, 0]
        drawn: Complexes = _GAIN * (flow.unit_power / voltage[flow.unit_place]).conj()
        if kind == _SOURCE:
            along = (-1.0, 1.0, self._given / max(abs(self._given), 1e-12))[row]
            return np.asarray((drawn * along).real * flow.source_pu / self._most_s)
        place = row + 1
        if kind == _CURRENT:
            current = self.swept.current[place, 0]
            is_behind = (flow.unit_place >= place) & (flow.unit_place < flow.trees.stop[place])
            per_ampere = (1 + self._excess[limit]) * current.conj() / max(abs(current) ** 2, 1e-18)
            # A service carries too little to raise its own voltage.
            without_gain = 1 / _GAIN if is_behind.sum() < _LOCAL_BUSES else 1.0
            return np.asarray((drawn * per_ampere).real * is_behind * without_gain)
        shared = flow.trees.sum_along(flow.impedance * flow.trees.above(place))[flow.unit_place]
        rise_v2 = 2 * (voltage[place].conj() * shared * drawn).real * flow.scale[place] ** 2
        return np.asarray(rise_v2 if kind == _LOW else -rise_v2)

    def loss_saved_usd_per_h(self, costs: Floats) -> Floats:
        """What curtailment saves in losses. It settles ties, and is never a reason by itself."""
        return np.minimum(self.swept.saved_usd_per_h[:, 0], costs / 2)
