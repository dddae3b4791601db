"""The cost of running configurations, and the pool of cuts that lie under it.

A cut for a family, with its open decisions relaxed, also holds for all its members.
"""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from threading import Lock

import numpy as np

from scenarios.arrays import Floats
from solvers.backends.cone import FINEST, QUICK
from solvers.backends.effort import Effort
from solvers.backends.stopping import in_parallel
from solvers.decomposition.feeder_costs import FeederCosts
from solvers.decomposition.relaxation import Price, Relaxation, prohibitive_usd_per_h
from solvers.formulation.snapshot import dark_usd_per_h
from solvers.network.configurations import Family, spread
from solvers.network.grid import PlanningGrid
from solvers.network.subnetworks import BlockForest, Part, Subnetwork
from solvers.network.sweep import RadialFlow

NEGLIGIBLE_USD = 1e-4
"""Keeps relative tolerances from chasing rounding errors where a plan costs next to nothing."""
_FINE_GAP = 1e-3
_KEPT_PROGRAMS = 128


@dataclass
class _Record:
    family: Family
    cuts: list[Floats] = field(default_factory=list)
    points: list[Floats] = field(default_factory=list)


@dataclass(frozen=True)
class _Piece:
    """What is solved in one go. Configurations that agree on a subnetwork share its piece."""

    key: bytes
    family: Family
    subnet: Subnetwork | None = None
    feeder: FeederCosts | None = None


class Pricer:
    def __init__(
        self, grid: PlanningGrid, levels: Floats, effort: Effort, gap: float | None = None
    ) -> None:
        """Price families with open decisions over the range of profile levels in `levels`.

        The quick tolerance errs by a cent or so, too much for a fine `gap` on a cheap plan.
        """
        self.is_fine = gap is not None and gap < _FINE_GAP
        self._tolerance = FINEST if self.is_fine else QUICK
        self.grid, self.effort = grid, effort
        flat = levels.reshape(-1, len(grid.profiles))
        self._level_range = flat.min(axis=0), flat.max(axis=0)
        self._prohibitive_usd_per_h = prohibitive_usd_per_h(grid, flat.max(axis=0))
        self._width = len(grid.profiles) + len(grid.links)
        self._records: dict[bytes, _Record] = {}
        self._relaxed: list[_Record] = []
        self._prices: dict[tuple[bytes, bytes], Price] = {}
        self._programs: OrderedDict[bytes, Relaxation] = OrderedDict()
        self._layouts: dict[bytes, tuple[list[_Piece], Floats]] = {}
        self._pieces: dict[bytes, _Piece] = {}
        self._subnets: dict[bytes, tuple[Subnetwork, RadialFlow | None]] = {}

    def price(self, requests: Sequence[tuple[Family, Floats]]) -> list[Price]:
        """Solve each family at its point, and keep the cuts."""
        wanted = [
            [(piece, self._as_seen_by(piece, point)) for piece in self._layout(family)[0]]
            for family, point in requests
        ]
        new = {
            (piece.key, point.tobytes()): (piece, point)
            for tasks in wanted
            for piece, point in tasks
            if (piece.key, point.tobytes()) not in self._prices
        }
        self._sweep(list(new.values()))
        self._solve([task for key, task in new.items() if key not in self._prices])
        return [
            self._total(family, point, [self._prices[x.key, at.tobytes()] for x, at in tasks])
            for (family, point), tasks in zip(requests, wanted, strict=True)
        ]

    def planes(self, family: Family, levels: Floats) -> tuple[Floats, Floats]:
        """All known cuts that hold for the family, at these rows of profile levels.

        Returns their heights without supply, by row and cut, and their slopes by cut and DC link.
        """
        wider = [
            cut
            for record in self._relaxed
            if (record.family.lower <= family.lower).all()
            and (record.family.upper >= family.upper).all()
            and record.family.key != family.key
            for cut in record.cuts
        ]
        pieces, dark = self._layout(family)
        cuts = np.array([*wider, dark, *self._record(family).cuts])
        intercept, by_level, by_link = np.split(cuts, [1, 1 + levels.shape[1]], axis=1)
        heights = intercept.T + levels @ by_level.T
        for feeder in (piece.feeder for piece in pieces if piece.feeder):
            own_usd_per_h = feeder.lower_usd_per_h(levels, self.effort)
            heights[:, len(wider) :] += np.minimum(own_usd_per_h, self._prohibitive_usd_per_h)[
                :, None
            ]
        return heights, by_link

    def lower_usd_per_h(self, family: Family, points: Floats) -> Floats:
        levels, supply = np.split(
            points.reshape(-1, self._width), [len(self.grid.profiles)], axis=1
        )
        heights, by_link = self.planes(family, levels)
        return np.asarray((heights + supply @ by_link.T).max(axis=1).reshape(points.shape[:-1]))

    def visited(self, family: Family) -> Floats:
        """The points at which the family itself has been priced."""
        return np.array(self._record(family).points).reshape(-1, self._width)

    def forget_all_but(self, count: int) -> None:
        """Keep each family's newest cuts only, so that a long study does not slow down."""
        self._prices.clear()
        for record in self._records.values():
            del record.cuts[:-count], record.points[:-count]
        for feeder in (piece.feeder for piece in self._pieces.values() if piece.feeder):
            del feeder.cuts[1:-count]

    def _sweep(self, tasks: list[tuple[_Piece, Floats]]) -> None:
        """Price what needs no dispatch, with one sweep for all the points of a feeder."""
        points: dict[bytes, list[Floats]] = {}
        for piece, point in tasks:
            points.setdefault(piece.key, []).append(point)
        for key, own in points.items():
            if key in self._pieces and (feeder := self._pieces[key].feeder):
                levels = np.array(own)[:, : len(self.grid.profiles)]
                for point, usd_per_h in zip(
                    own, feeder.swept_usd_per_h(levels, self.effort), strict=True
                ):
                    if not np.isnan(usd_per_h):
                        self._prices[key, point.tobytes()] = Price(
                            usd_per_h, np.zeros(1 + self._width)
                        )

    def _solve(self, tasks: list[tuple[_Piece, Floats]]) -> None:
        """Price by cone programs. One thread writes a program while another solves."""
        pieces = {piece.key: piece for piece, _ in tasks}
        programs = {key: _Once(partial(self._written, piece)) for key, piece in pieces.items()}
        found = in_parallel(
            lambda task: programs[task[0].key]().price(task[1], self.effort, self._tolerance), tasks
        )
        self.effort.work += sum(programs[piece.key]().work for piece, _ in tasks)
        for key, program in programs.items():
            self._keep(key, program())
        for (piece, point), price in zip(tasks, found, strict=True):
            if piece.feeder:
                piece.feeder.cuts.append(price.cut[: 1 + len(self.grid.profiles)])
                price = replace(price, cut=np.zeros(1 + self._width))
            self._prices[piece.key, point.tobytes()] = price

    def _record(self, family: Family) -> _Record:
        if family.key not in self._records:
            self._records[family.key] = _Record(family)
            if family.undecided.any():
                self._relaxed.append(self._records[family.key])
        return self._records[family.key]

    def _total(self, family: Family, point: Floats, parts: list[Price]) -> Price:
        """Add up the pieces. The cut leaves out the feeders that keep their own."""
        dark = self._layout(family)[1]
        cut = dark + sum(part.cut for part in parts)
        usd_per_h = max(float(dark[1:] @ point + sum(part.usd_per_h for part in parts)), 0.0)
        if not (self.visited(family) == point).all(axis=1).any():
            self._record(family).cuts.append(cut)
            self._record(family).points.append(point)
        if not parts:
            return Price(usd_per_h, cut)
        is_balanced = all(part.is_balanced for part in parts)
        return replace(parts[0], usd_per_h=usd_per_h, cut=cut, is_balanced=is_balanced)

    def _layout(self, family: Family) -> tuple[list[_Piece], Floats]:
        """The family's independent pieces, and the cut for the loads that it leaves dark."""
        if family.key not in self._layouts:
            grid = self.grid
            if family.undecided.any():
                pieces, live = [_Piece(family.key, family)], spread(grid, family).live
            else:
                forest = BlockForest(grid, family.lower)
                pieces, live = [self._piece(family, part) for part in forest.parts], forest.live
            self._layouts[family.key] = (
                pieces,
                np.pad(dark_usd_per_h(grid, live), (1, len(grid.links))),
            )
        return self._layouts[family.key]

    def _piece(self, family: Family, part: Part) -> _Piece:
        grid, surge = self.grid, family.surge
        if part.key not in self._subnets:
            subnet = part.subnetwork(grid)
            self._subnets[part.key] = (
                subnet,
                RadialFlow(grid, subnet) if part.is_plain_feeder else None,
            )
        subnet, flow = self._subnets[part.key]
        key = (
            part.key
            if surge is None
            else part.key + b":" + surge[subnet.buses[grid.loads.bus]].tobytes()
        )
        if key not in self._pieces:
            is_known = surge is not None or not grid.cold_loads
            feeder = FeederCosts(flow, surge) if flow and is_known else None
            self._pieces[key] = _Piece(key, family, subnet, feeder)
        return self._pieces[key]

    def _as_seen_by(self, piece: _Piece, point: Floats) -> Floats:
        seen = point.round(9) + 0.0  # adding 0 turns -0 into 0
        if piece.subnet is not None:
            seen[len(self.grid.profiles) :][~piece.subnet.links] = 0.0
        return seen

    def _written(self, piece: _Piece) -> Relaxation:
        known = self._programs.get(piece.key)
        return known or Relaxation(self.grid, piece.family, self._level_range, piece.subnet)

    def _keep(self, key: bytes, program: Relaxation) -> None:
        if key not in self._programs:
            self._programs[key] = program
            self.effort.work += program.work / 2
        self._programs.move_to_end(key)
        if len(self._programs) > _KEPT_PROGRAMS:
            self._programs.popitem(last=False)


class _Once:
    """Writes a program when the first thread asks for it."""

    def __init__(self, write: Callable[[], Relaxation]) -> None:
        self._write, self._lock = cache(write), Lock()

    def __call__(self) -> Relaxation:
        with self._lock:
            return self._write()
