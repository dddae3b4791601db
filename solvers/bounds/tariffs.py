"""The prices at which trees are compared, and the dispatches from which they are set."""

from dataclasses import dataclass

from scenarios.arrays import Floats, Ints
from solvers.bounds.trees import Period


@dataclass(frozen=True)
class Tariff:
    """The multipliers of one period, in dollars an hour. A point is an interval in an outlook."""

    period: Period
    points: Ints
    weights: Floats
    """Of each point. They add up to 1."""
    hours: float
    rents: Floats
    """What a tree pays for each block, which is never negative."""
    link_prices: Floats
    """Of 1 pu, by point and DC link."""


@dataclass(frozen=True)
class Column:
    """A dispatch of a tree at one point."""

    saved_usd_per_h: float
    """Against leaving its blocks dark."""
    taken: Floats
    """From each DC link."""
