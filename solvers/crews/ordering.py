"""The order in which crews take their tasks, by simulated annealing."""

import math
import random
from collections.abc import Sequence

from solvers.backends.effort import Effort
from solvers.crews.prospects import Prospects
from solvers.crews.tasks import Roster

_STOP = -1
"""Stands in an order where the manual operations that are not worth doing begin."""
_TRIALS_PER_SQUARED_TASK = 60
_MOST_TRIALS = 25_000
_ROUNDS = 3
_HOT, _COLD = 0.02, 0.0002
"""The share of the cost by which a step may lose at a round's start and at its end."""
_USD_PER_S = 1e-5
"""Settles ties for the order that ends its jobs soonest."""
_LONGEST_RUN = 3


def best_order(
    roster: Roster, prospects: Prospects, start: Sequence[int], operation_usd: float, effort: Effort
) -> list[int]:
    """Improve on an order. Tasks that it lacks may come in, and manual operations may go."""
    tasks, chance = roster.tasks, random.Random(0)
    prices_usd = [0.0 if task.is_repair else operation_usd for task in tasks]

    def done(order: list[int]) -> list[int]:
        """The tasks before the stop, and then the other repairs, which are never left out."""
        stop = order.index(_STOP)
        return [*order[:stop], *(task for task in order[stop + 1 :] if tasks[task].is_repair)]

    def usd(order: list[int]) -> float:
        ends_s = roster.assign(done(order))[0]
        own_usd = sum(
            price_usd + _USD_PER_S * end_s
            for price_usd, end_s in zip(prices_usd, ends_s, strict=True)
            if end_s < math.inf
        )
        return prospects.usd(ends_s) + own_usd

    rest = [task for task in range(len(tasks)) if task not in start]
    best = min([*start, _STOP, *rest], [*start, *rest, _STOP], [*rest, *start, _STOP], key=usd)
    best_usd = usd(best)
    trials = min(_TRIALS_PER_SQUARED_TASK * len(tasks) ** 2, _MOST_TRIALS) // _ROUNDS
    for _ in range(_ROUNDS):
        order, order_usd = best, best_usd
        for trial in range(0 if effort.out_of_time else trials):
            other = _neighbour(order, chance)
            heat_usd = best_usd * _HOT * (_COLD / _HOT) ** (trial / trials)
            allowed_loss_usd = heat_usd * chance.expovariate(1.0)
            if (other_usd := usd(other)) < order_usd + allowed_loss_usd:
                order, order_usd = other, other_usd
            if order_usd < best_usd * (1 - 1e-9):
                best, best_usd = order, order_usd
    effort.work += trials * _ROUNDS * (0.3 + len(tasks) / 40)
    return done(best)


def _neighbour(order: list[int], chance: random.Random) -> list[int]:
    """Swap two tasks, or move a few that follow each other."""
    other, first, second = order.copy(), chance.randrange(len(order)), chance.randrange(len(order))
    if chance.random() < 0.4:
        other[first], other[second] = other[second], other[first]
        return other
    span = slice(first, first + chance.randint(1, _LONGEST_RUN))
    run = other[span]
    del other[span]
    other[second:second] = run
    return other
