"""Which dark islands the SOPs and stores energise."""

from collections import defaultdict
from collections.abc import Callable, Collection

from controllers.greedy.appraisal import NOISE_USD_PER_H, Appraisal
from controllers.greedy.knowledge import Knowledge
from scenarios.graph.feeders import Feeders, Layout
from scenarios.graph.islands import FED


def form_islands(
    known: Knowledge,
    layout: Layout,
    faulted: list[int],
    appraise: Callable[[Feeders], Appraisal],
    planned: Collection[int] = (),
) -> Feeders:
    """The feeders of a layout, without the terminals that must stay off.

    A terminal stays off if its island has a `faulted` bus or more block load than will hold.
    Islands with a `planned` terminal get their turn first, and then those that are live already.
    """
    if not known.links or not (faulted or known.case.has_block_loads):
        return known.feeders(layout)
    bare = known.feeders(layout, ())
    barred = set(map(bare.island_at, faulted))
    terminals: dict[int, set[int]] = defaultdict(set)
    for bus in known.terminal_buses:
        if (island := bare.island_at(bus)) not in barred:
            terminals[island].add(bus)
    if not known.case.has_block_loads:
        return known.feeders_with(layout, set().union(*terminals.values()))

    def rank(buses: set[int]) -> tuple[bool, bool, float]:
        names = (known.case.network.buses[bus].name for bus in buses)
        is_live = any(known.observation.buses[name].energized for name in names)
        usd_per_h = known.at_present.demand_usd_per_h(bare.district_at(min(buses)))
        return not buses.isdisjoint(planned), is_live, usd_per_h

    in_use = terminals.pop(FED, set())
    feeders = known.feeders_with(layout, in_use)
    waiting = sorted(terminals.values(), key=rank, reverse=True)
    # An island can feed the next, so those that are left try again.
    while waiting:
        left, now = [], appraise(feeders)
        for buses in waiting:
            trial = known.feeders_with(layout, in_use | buses)
            then = appraise(trial)
            holds = any(x.breach is None and x.supplies(min(buses)) for x in then.dispatches)
            if holds and then.unserved_usd_per_h <= now.unserved_usd_per_h + NOISE_USD_PER_H:
                feeders, now, in_use = trial, then, in_use | buses
            else:
                left.append(buses)
        waiting = left if len(left) < len(waiting) else []
    return feeders
