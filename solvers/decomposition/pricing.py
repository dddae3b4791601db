"""The cost of running a configuration, from its cone program, and the planes that lie under it.

A point is a vector of profile levels followed by the trucks' supply to each DC link. The cost per
hour is convex in the point, so the duals of one solve give a cut for every interval and outlook.
A cut for a family, with its open decisions relaxed, also holds for all its members.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from solvers.areas import Area
from solvers.arrays import Floats
from solvers.backends.cone import ConeProgram
from solvers.configurations import Family
from solvers.effort import Effort, in_parallel
from solvers.errors import SolverError
from solvers.formulation.customers import Levels
from solvers.formulation.snapshot import Snapshot, add_snapshot, dark_usd_per_h
from solvers.formulation.topology import Topology, add_topology
from solvers.grid import Grid
from solvers.modelling.affine import Affine
from solvers.modelling.program import Program

IMBALANCE_PRICE = 10.0
"""For power that a DC link lacks or cannot take, in multiples of the dearest load's price."""
OBJECTIVE_SCALE = 10.0
"""What 1 pu of the dearest load weighs in a cone program's objective."""
_KEPT_PROGRAMS = 128


@dataclass(frozen=True)
class Price:
    usd_per_h: float
    """Infinite where no dispatch exists."""
    cut: Floats
    """Intercept, then slopes."""
    decisions: Floats
    """Between 0 and 1 where the family leaves them open."""


@dataclass
class _Record:
    family: Family
    cuts: list[Floats] = field(default_factory=list)
    points: list[Floats] = field(default_factory=list)


@dataclass(frozen=True)
class _Part:
    """An area under a family. Configurations that agree on the area share the part."""

    key: bytes
    family: Family = field(compare=False)
    area: Area = field(compare=False)
    known: Topology | None = field(compare=False)


def add_lenient_snapshot(
    program: Program, grid: Grid, topology: Topology, area: Area, levels: Levels, supply: Affine
) -> tuple[Snapshot, Affine]:
    """A snapshot that is feasible for any supply, and its objective, scaled for the solver."""
    lack, excess = (program.variables(int(area.links.sum()), lower=0) for _ in range(2))
    balanced = supply.replaced(area.links, supply[area.links] + lack - excess)
    snapshot = add_snapshot(program, grid, topology, area, levels, balanced)
    imbalance = IMBALANCE_PRICE * (lack + excess).sum()
    return snapshot, OBJECTIVE_SCALE * (snapshot.usd_per_h / grid.dearest_usd_per_h + imbalance)


class Pricer:
    def __init__(self, grid: Grid, levels: Floats, effort: Effort) -> None:
        """`levels` spans the profile levels at which families with open decisions are priced."""
        self.grid, self.effort = grid, effort
        flat = levels.reshape(-1, len(grid.profiles))
        self._lowest, self._highest = flat.min(axis=0), flat.max(axis=0)
        self._records: dict[bytes, _Record] = {}
        self._relaxed: list[_Record] = []
        self._prices: dict[tuple[bytes, bytes], Price] = {}
        self._program = lru_cache(_KEPT_PROGRAMS)(self._write_program)
        self._layouts: dict[bytes, tuple[list[_Part], Floats]] = {}
        self.width = 1 + len(grid.profiles) + len(grid.links)

    def price(self, requests: Sequence[tuple[Family, Floats]]) -> list[Price]:
        """Solve each family at its point, and keep the cuts."""
        wanted = [
            [(part, self._as_seen_by(part, point)) for part in self._layout(family)[0]]
            for family, point in requests
        ]
        new = {
            (part.key, point.tobytes()): (self._program(part), point)
            for tasks in wanted
            for part, point in tasks
            if (part.key, point.tobytes()) not in self._prices
        }
        self._prices.update(zip(new, in_parallel(self._solve, list(new.values())), strict=True))
        self.effort.work += sum(program.work for program, _ in new.values())
        return [
            self._total(family, point, [self._prices[part.key, at.tobytes()] for part, at in tasks])
            for (family, point), tasks in zip(requests, wanted, strict=True)
        ]

    def cuts(self, family: Family) -> Floats:
        """All known cuts that hold for the family, beginning with: no cost is negative."""
        wider = [
            record
            for record in self._relaxed
            if (record.family.lower <= family.lower).all()
            and (record.family.upper >= family.upper).all()
            and record.family.key != family.key
        ]
        rows = [cut for record in (*wider, self._record(family)) for cut in record.cuts]
        return np.array([np.zeros(self.width), *rows])

    def lower_usd_per_h(self, family: Family, points: Floats) -> Floats:
        cuts = self.cuts(family)
        return np.asarray((cuts[:, 0] + points @ cuts[:, 1:].T).max(axis=-1))

    def visited(self, family: Family) -> Floats:
        """The points at which the family itself has been priced."""
        return np.array(self._record(family).points).reshape(-1, self.width - 1)

    def forget_all_but(self, count: int) -> None:
        """Keep each family's newest cuts only, so that a long study does not slow down."""
        self._prices.clear()
        for record in self._records.values():
            del record.cuts[:-count], record.points[:-count]

    def _record(self, family: Family) -> _Record:
        if family.key not in self._records:
            self._records[family.key] = _Record(family)
            if family.undecided.any():
                self._relaxed.append(self._records[family.key])
        return self._records[family.key]

    def _total(self, family: Family, point: Floats, parts: list[Price]) -> Price:
        dark = self._layout(family)[1]
        cut = dark + sum(part.cut for part in parts)
        usd_per_h = float(dark[1:] @ point + sum(part.usd_per_h for part in parts))
        record = self._record(family)
        if not (self.visited(family) == point).all(axis=1).any():
            record.cuts.append(cut)
            record.points.append(point)
        decisions = parts[0].decisions if family.undecided.any() else family.lower.astype(float)
        return Price(usd_per_h, cut, decisions)

    def _layout(self, family: Family) -> tuple[list[_Part], Floats]:
        """The family's independent parts, and the cut for the loads that it leaves dark."""
        if family.key not in self._layouts:
            grid, single = self.grid, not family.undecided.any()
            topology = (
                Topology.known(grid, family.lower)
                if single
                else add_topology(Program(), grid, family)
            )
            whole = Area.whole(grid, topology)
            parts = [_Part(family.key, family, whole, None)]
            if single:
                parts = [
                    _Part(_area_key(grid, family, area), family, area, topology)
                    for area in whole.split(grid)
                ]
            dark = np.concatenate(
                ([0.0], dark_usd_per_h(grid, topology), np.zeros(len(grid.links)))
            )
            self._layouts[family.key] = parts, dark
        return self._layouts[family.key]

    def _as_seen_by(self, part: _Part, point: Floats) -> Floats:
        relevant = np.append(np.ones(len(self.grid.profiles), dtype=bool), part.area.links)
        return np.where(relevant, point.round(9), 0.0) + 0.0  # adding 0 turns -0 into 0

    def _write_program(self, part: _Part) -> "_PartProgram":
        grid, program = self.grid, Program()
        levels = Levels(program.parameters(len(grid.profiles)), self._lowest, self._highest)
        supply = program.parameters(len(grid.links))
        topology = part.known or add_topology(program, grid, part.family)
        _, objective = add_lenient_snapshot(program, grid, topology, part.area, levels, supply)
        work = _SOLVE_OVERHEAD + program.width / _COLUMNS_PER_BUS
        return _PartProgram(ConeProgram(program), objective, topology.decisions, work)

    def _solve(self, task: tuple["_PartProgram", Floats]) -> Price:
        program, point = task
        try:
            found = program.cones.solve(program.objective, point)
        except SolverError:
            return Price(np.inf, np.zeros(self.width), np.zeros(self.grid.decision_count))
        cut = np.append(found.intercept, found.slopes)
        height = found.intercept + found.slopes @ point
        if found.feasible:
            scale = self.grid.dearest_usd_per_h / OBJECTIVE_SCALE
            return Price(scale * height, scale * cut, program.decisions.value(found.values))
        # A certificate is a valid cut at any scale. This one makes the point dearer than a blackout.
        blackout = self.grid.shedding_usd_per_h @ self._highest[self.grid.loads.profile]
        scale = IMBALANCE_PRICE * (blackout + self.grid.dearest_usd_per_h) / height
        return Price(np.inf, scale * cut, np.zeros(self.grid.decision_count))


_SOLVE_OVERHEAD = 5.0
_COLUMNS_PER_BUS = 5.0


@dataclass(frozen=True)
class _PartProgram:
    cones: ConeProgram
    objective: Affine
    decisions: Affine
    work: float


def _area_key(grid: Grid, family: Family, area: Area) -> bytes:
    forming = family.lower[grid.forming] & area.terminals
    masks = (area.buses, area.branches, area.links, area.terminals, forming)
    return b"area" + np.packbits(np.concatenate(masks)).tobytes()
