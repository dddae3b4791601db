"""Configurations, families of them, and which of them are radial with one source to an island."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.graph.islands import FED, Islands
from scenarios.graph.search import spread_supply
from solvers.network.decisions import STORE
from solvers.network.grid import PlanningGrid

SUBSTATION = -1
DARK = -2
"""Stand in `SupplyForest.feed` where no decision feeds a block."""

# Fixed decisions come first, switches before DC links before stores, so that no block that a
# closed switch brings along gets a source of its own.
_FIRST_RANK_FROM_LINK = -2e300
_FIRST_RANK_FROM_STORE = -1e300


@dataclass(frozen=True, eq=False)
class Family:
    """All configurations whose decisions lie between two bounds."""

    lower: Bools
    upper: Bools
    surge: Floats | None = None
    """Each load's cold-load surge, as a share of its demand. None leaves it open."""

    @staticmethod
    def only(decisions: Bools, surge: Floats | None = None) -> "Family":
        return Family(decisions, decisions, surge)

    @cached_property
    def key(self) -> bytes:
        bounds = np.packbits(np.append(self.lower, self.upper)).tobytes()
        return bounds if self.surge is None else bounds + self.surge.tobytes()

    @cached_property
    def undecided(self) -> Bools:
        return self.upper & ~self.lower

    def fixed(self, decisions: int | Ints, value: bool | Bools) -> "Family":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[decisions] = upper[decisions] = value
        return Family(lower, upper, self.surge)


@dataclass(frozen=True)
class SupplyForest:
    """How supply spreads from the substations and the stores."""

    feed: Ints
    """The decision through which each block is supplied."""
    link_feed: Ints
    """What holds each DC link up: a store's decision, or that of a terminal which follows."""

    @property
    def live(self) -> Bools:
        return np.asarray(self.feed != DARK)


def spread(grid: PlanningGrid, family: Family, preference: Floats | None = None) -> SupplyForest:
    """Reach all that the family allows, by its most preferred decisions (Prim's algorithm).

    A DC link passes supply on only after it has been reached itself, so SOPs cannot hold each
    other up with no source behind them.
    """
    ways = grid.decisions
    rank = np.zeros(len(ways)) if preference is None else -preference.astype(float)
    rank[family.lower] = -np.inf
    rank[family.lower & ways.from_link] = _FIRST_RANK_FROM_LINK
    rank[family.lower & ways.from_store] = _FIRST_RANK_FROM_STORE
    ranks, joins = rank.tolist(), ways.joins.tolist()
    steps: defaultdict[int, list[tuple[float, int, int]]] = defaultdict(list)
    for decision, start, end in ways.edges(family.upper & ~_feeds_fault(grid, family)):
        steps[start].append((ranks[decision], decision, end))
        if joins[decision]:
            steps[end].append((ranks[decision], decision, start))
    for decision, link, block in ways.edges(ways.from_link & ~family.lower):
        steps[block].append((-np.inf, decision, link))

    heads = np.flatnonzero(grid.has_substation).tolist()
    sources = [*((-np.inf, SUBSTATION, block) for block in heads), *steps[STORE]]
    feed = np.full(ways.node_count, DARK)
    for _, decision, node in spread_supply(sources, steps.__getitem__):
        feed[node] = decision
    return SupplyForest(feed[: grid.block_count], feed[ways.links])


def joined_to_fault(grid: PlanningGrid, family: Family) -> Bools:
    """Marks the blocks that the fixed switches join to a fault, and that must stay dark."""
    return grid.block_graph.islands(family.lower[grid.closed], grid.faulted.tolist()).fed()


def _feeds_fault(grid: PlanningGrid, family: Family) -> Bools:
    """Marks the decisions by which supply would reach a fault."""
    ways = grid.decisions
    if not len(grid.faulted):
        return np.zeros(len(ways), dtype=bool)
    barred = np.pad(joined_to_fault(grid, family), (0, len(grid.links)))
    return np.asarray(barred[ways.end] | (ways.joins & barred[ways.start]))


def grow(grid: PlanningGrid, family: Family, preference: Floats, closed_before: Bools) -> Bools:
    """A configuration of the family that supplies all it can. Dark switches are left alone."""
    forest = spread(grid, family, preference)
    decisions = np.zeros(len(grid.decisions), dtype=bool)
    decisions[forest.feed[forest.feed >= 0]] = True
    dark = ~forest.live[grid.switches.start] & ~forest.live[grid.switches.end]
    decisions[grid.closed] |= family.lower[grid.closed] | (
        dark & closed_before & family.upper[grid.closed]
    )
    connected = grid.needs_store & family.upper[grid.holding]
    return with_needed_stores(grid, decisions, (forest.link_feed == grid.holding) | connected)


def with_needed_stores(grid: PlanningGrid, decisions: Bools, allowed: Bools) -> Bools:
    """Have stores hold up the `allowed` links that need it, and stop terminals that lack supply."""
    forms = np.zeros(len(grid.links), dtype=bool)
    forms[grid.terminals.link[decisions[grid.forming]]] = True
    lower, upper = decisions.copy(), decisions.copy()
    lower[grid.holding], upper[grid.holding] = (
        allowed & grid.needs_store,
        allowed & (forms | grid.needs_store),
    )
    forest = spread(grid, Family(lower, upper), -np.ones(len(grid.decisions)))
    lower[grid.holding] |= forest.link_feed == grid.holding
    lower[grid.forming] &= forest.link_feed[grid.terminals.link] != DARK
    return lower


def adapt(grid: PlanningGrid, wanted: Bools, docked: Bools) -> Bools:
    """The wanted switching, with the wanted sources that can form given the `docked` links."""
    family = Family(wanted & grid.decisions.joins, wanted.copy())
    family.upper[grid.holding] = docked
    return grow(grid, family, stores_last(grid, np.zeros(len(wanted))), wanted[grid.closed])


def stores_last(grid: PlanningGrid, preference: Floats) -> Floats:
    """The preference, changed so that stored energy is used only where nothing else reaches."""
    return np.where(grid.decisions.from_store, -1.0, preference)


def narrow(grid: PlanningGrid, family: Family) -> Family | None:
    """Rule out what the fixed decisions forbid. None means that they contradict each other."""
    islands = _islands(grid, family)
    if not islands.is_radial:
        return None
    ways, terminals = grid.decisions, grid.terminals
    unsupplied = np.zeros(len(ways), dtype=bool)
    unsupplied[grid.forming] = spread(grid, family).link_feed[terminals.link] == DARK
    if (family.lower & unsupplied).any():
        return None
    island, closes_loop = islands.labels(), np.zeros(len(ways), dtype=bool)
    closes_loop[ways.joins] = island[ways.start[ways.joins]] == island[ways.end[ways.joins]]
    closes_loop[ways.forms] = island[ways.end[ways.forms]] == FED
    is_fed = np.pad(island == FED, (0, len(grid.links)))
    energises = ways.forms | (ways.joins & (is_fed[ways.start] | is_fed[ways.end]))
    feeds_fault = energises & _feeds_fault(grid, family)
    if (family.lower & feeds_fault).any():
        return None
    upper = family.lower | (family.upper & ~closes_loop & ~unsupplied & ~feeds_fault)
    may_form = np.isin(np.arange(len(grid.links)), terminals.link[upper[grid.forming]])
    upper[grid.holding] &= may_form | grid.needs_store | family.lower[grid.holding]
    return Family(family.lower, upper)


def surely_live(grid: PlanningGrid, family: Family) -> Bools:
    """Whether the fixed decisions alone give each block a source."""
    islands = _islands(grid, family)
    return islands.fed() if islands.is_radial else grid.has_substation


def _islands(grid: PlanningGrid, family: Family) -> Islands:
    """The islands of blocks that the fixed decisions form."""
    ways = grid.decisions
    joined = [(start, end) for _, start, end in ways.edges(family.lower & ways.joins)]
    sources = np.append(np.flatnonzero(grid.has_substation), ways.end[family.lower & ways.forms])
    return Islands(grid.block_count, joined, sources.tolist())
