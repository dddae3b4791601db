"""Switch everything on, then relieve one breached limit after another, cheapest remedy first."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np

from controllers.greedy.converters import ConverterRemedies
from controllers.greedy.demand import Demand
from controllers.greedy.model import OperatorModel
from scenarios.arrays import Complexes, Floats, Ints
from scenarios.graph.breaches import NEGLIGIBLE, Breach, FlowLimit, Headroom
from scenarios.graph.feeding import Feeding
from scenarios.graph.linear_flow import LinearFlow, LinearState

IDLE_KVA = 0.01
"""A port that carries less than this is idle."""

# From this pass on, the set-points of SOPs beside block loads are corrected and not found anew.
_FIRST_CORRECTING_PASS = 4

# Two limits can push a small breach to and fro for ever, while a large one waits its turn.
_MOST_TRIES = 20
# A remedy that leaves this share of a breach is slow. With block loads, the second is of no use.
_SLOW, _STALLED = 0.8, 0.98
# Later passes switch no `whole` load back on, so that the losses belong to the loads that are on.
_CHOOSING_PASSES = 2
# Of two `whole` loads that are about equal, the one that is on stays on.
_INCUMBENT = 1.1
# How many `whole` loads in a row may fail to fit before the operator stops trying others.
_MOST_MISFITS = 8


@dataclass(frozen=True, eq=False)
class DistrictDispatch:
    """Set-points that keep every limit of a district, unless block loads leave a `breach`."""

    feeding: Feeding
    customers: Ints
    """Those that are live."""
    share: Floats
    """Of each of these, the share that is served or taken."""
    port_kva: Complexes
    voltage_sq: Floats
    """By place, and referred to the source's side of any transformer."""
    scale: Floats
    loss_kw: float
    places: Ints
    """Of each live customer."""
    wait_s: Floats | None
    """For how long each is dark while the branches on its way are closed."""
    breach: Breach | None
    relief: Floats
    """By how much the breach would ease without each."""

    def voltage_pu(self, bus: int) -> float:
        place = self.feeding.trees.place[bus]
        return float(np.sqrt(max(self.voltage_sq[place], 0)) * self.scale[place])

    def supplies(self, bus: int) -> bool:
        return bool(self.feeding.trees.place[bus] < self.feeding.trees.size)

    def storage_kw(self) -> dict[str, float]:
        """What the stores on each DC link give to it."""
        ports = zip(self.feeding.ports, self.port_kva, strict=True)
        return {port.link.name: -float(kva.real) for port, kva in ports if port.bus is None}

    @cached_property
    def stored_usd_per_h(self) -> dict[int, float]:
        """What the energy from the stores counts for, by a bus of their DC links."""
        feeding, found = self.feeding, defaultdict[int, float](float)
        for port, price, kva in zip(feeding.ports, feeding.usd_per_kwh, self.port_kva, strict=True):
            if price and -kva.real > IDLE_KVA and self.breach is None:
                found[port.link.buses[0]] -= price * float(kva.real)
        return found

    def follower_relief(self) -> Floats:
        """By place, how much the breach would grow without the stores that follow there."""
        assert self.breach is not None
        relief, sensitivity = np.zeros(self.feeding.trees.size), self.breach.sensitivity.places
        for port, place in self.feeding.followers.items():
            relief[place] += (sensitivity[place].conjugate() * self.port_kva[port]).real
        return relief


def dispatch(model: OperatorModel, feeding: Feeding, demand: Demand) -> Iterator[DistrictDispatch]:
    """Yield a dispatch for each pass. Each has the losses of the one before.

    It begins anew, or only corrects that one's set-points where an error would trip a feeder.
    """
    flow = LinearFlow(feeding)
    converters, customers = ConverterRemedies(flow), _CustomerRemedies(model, flow, demand)
    can_trip = model.case.has_block_loads
    before_charging: LinearState | None = None
    for passes in count(1):
        is_choosing = demand.may_switch and passes <= _CHOOSING_PASSES
        if can_trip and feeding.links and before_charging and passes >= _FIRST_CORRECTING_PASS:
            now = customers.as_they_are(before_charging)
        else:
            now = customers.all_on(even_whole_loads=is_choosing)
        now, breach = _keep_limits(now, converters, customers, can_trip=can_trip)
        if is_choosing and breach is None:
            now = customers.switch_back_on(now)
        before_charging = now.state
        if breach is None:
            now = converters.spare_forming_stores(now)
        state = converters.charge_batteries(now).state
        flow.hold_losses(state)
        flow.choose_forming_voltages(state)
        yield DistrictDispatch(
            feeding=feeding,
            customers=customers.live,
            share=customers.share,
            port_kva=state.power_kva[flow.size :],
            voltage_sq=state.voltage_sq,
            scale=flow.scale,
            loss_kw=flow.loss_kw,
            places=customers.place,
            wait_s=customers.wait_s,
            breach=breach,
            relief=customers.relief(breach) * customers.share if breach else np.zeros(0),
        )


def _keep_limits(
    now: Headroom, converters: ConverterRemedies, customers: "_CustomerRemedies", *, can_trip: bool
) -> tuple[Headroom, Breach | None]:
    """Relieve what can be relieved. Where protection `can_trip`, stop at the first that cannot."""
    tries: Counter[FlowLimit] = Counter()
    given_up: set[FlowLimit] = set()
    while breach := now.next_breach(given_up):
        tries[breach.limit] += 1
        now = relieved = converters.relieve(now, breach)
        # After much headway the breach has changed its nature, so look at it afresh.
        if (left := relieved.excess(breach.limit)) > _SLOW * breach.excess:
            now = customers.shed_or_curtail(relieved, breach)
        is_stuck = now is relieved and left > (_STALLED if can_trip else _SLOW) * breach.excess
        if is_stuck or tries[breach.limit] == _MOST_TRIES:
            if can_trip and (left := now.excess(breach.limit)) > NEGLIGIBLE:
                return now, breach._replace(excess=left)
            given_up.add(breach.limit)
    return now, now.next_breach(()) if can_trip and given_up else None


class _CustomerRemedies:
    """Keeps track of how much of each live load and generator is on."""

    def __init__(self, model: OperatorModel, flow: LinearFlow, demand: Demand) -> None:
        self._flow, trees = flow, flow.feeding.trees
        place = trees.place[model.customer_bus]
        self.live = live = np.flatnonzero(place < flow.size)
        self.place, kw, draw_kw = place[live], demand.customer_kw[live], demand.draw_kw[live]
        self.wait_s = None
        if demand.closing_s is not None and demand.moved_kw is not None:
            closing_s = np.where(trees.is_root, 0.0, demand.closing_s[trees.edge])
            self.wait_s = trees.sum_along(closing_s).round(3)[self.place]
            draw_kw = np.where(self.wait_s > 0, demand.moved_kw[live], draw_kw)
        self._kva = draw_kw * model.kva_per_kw[live] + model.reactive_only_kva[live]
        self._usd_per_h, is_off = model.customer_usd_per_kwh[live] * kw, demand.is_off[live]
        self._is_whole, self._may_switch = model.is_whole[live], demand.may_switch
        self._can_yield = (kw > 0) & ~model.is_block[live]
        if demand.may_switch:
            self._can_yield |= (kw > 0) & self._is_whole
            self._usd_per_h[self._is_whole & ~is_off] *= _INCUMBENT
        self.share: Floats = np.where(is_off, 0.0, 1.0)

    def all_on(self, *, even_whole_loads: bool) -> Headroom:
        """Start again from the state with nothing shed or curtailed."""
        self.share = (
            np.ones(len(self.live))
            if even_whole_loads
            else np.where(self._is_whole, self.share, 1.0)
        )
        draw_kva = self._draw_kva(self.place, self._kva * self.share)
        return Headroom(self._flow, self._flow.solve(draw_kva))

    def as_they_are(self, earlier: LinearState) -> Headroom:
        """Start from the present shares, and from what the free ports gave in an earlier state."""
        flow = self._flow
        port_kva = {x: earlier.power_kva.item(flow.size + x) for x in flow.free_ports}
        state = flow.solve(self._draw_kva(self.place, self._kva * self.share))
        return Headroom(flow, state.plus(flow.respond(np.zeros(flow.size, complex), port_kva)))

    def relief(self, breach: Breach) -> Floats:
        """What each customer adds to a breach while it is fully on."""
        return (breach.sensitivity.places[self.place].conjugate() * self._kva).real

    def switch_back_on(self, now: Headroom) -> Headroom:
        """Switch on the `whole` loads that fit after all, those with the dearest kVA first."""
        (off,), misfits = (self._is_whole & (self.share == 0)).nonzero(), 0
        for customer in off[
            (np.abs(self._kva[off]) / (self._usd_per_h[off] + NEGLIGIBLE)).argsort()
        ]:
            change = self._flow.respond(
                self._draw_kva(self.place[[customer]], self._kva[[customer]]), {}
            )
            if now.fits(change)[0] >= 1:
                now, self.share[customer], misfits = now.after(change), 1.0, 0
            elif (misfits := misfits + 1) == _MOST_MISFITS:
                break
        return now

    def shed_or_curtail(self, now: Headroom, breach: Breach) -> Headroom:
        """Turn down whatever helps the most for its price. If nothing helps, `now` is returned."""
        relief = self.relief(breach)
        (helpful,) = ((relief * self.share > NEGLIGIBLE) & self._can_yield).nonzero()
        if not helpful.size:
            return now
        # Load that suffers low voltage goes sooner, which spares shedding again for the voltage.
        sag_sq = (self._flow.low_sq - now.state.voltage_sq)[self.place[helpful]]
        discount = 1 + 10 * np.maximum(sag_sq, 0) + 1e-3 * sag_sq
        order = helpful[(self._usd_per_h[helpful] / relief[helpful] / discount).argsort()]
        offered = relief[order] * self.share[order]
        needed = now.excess(breach.limit) - (offered.cumsum() - offered)
        less = np.minimum(np.maximum(needed, 0), offered) / offered * self.share[order]
        if self._may_switch:
            less = self._in_whole_loads(order, less, offered)
        order, less = order[less > 0], less[less > 0]
        self.share[order] -= less
        draw_kva = self._draw_kva(self.place[order], -less * self._kva[order])
        return now.after(self._flow.respond(draw_kva, {}))

    def _in_whole_loads(self, customers: Ints, less: Floats, offered: Floats) -> Floats:
        """Replace the part of a `whole` load that was to go by what gives that relief cheapest."""
        share, is_whole = self.share[customers], self._is_whole[customers]
        is_split = is_whole & (less < 1)
        needed, less = float(less[is_split] @ offered[is_split]), np.where(is_split, 0.0, less)
        while needed > NEGLIGIBLE and (rest := (less == 0).nonzero()[0]).size:
            useful = np.where(is_whole, np.minimum(offered, needed), offered)
            at = rest[(self._usd_per_h[customers] * share / useful)[rest].argmin()]
            less[at] = 1.0 if is_whole[at] else share[at] * min(needed / offered[at], 1.0)
            needed -= offered[at]
        return less

    def _draw_kva(self, places: Ints, kva: Complexes) -> Complexes:
        draw_kva = np.zeros(self._flow.size, complex)
        np.add.at(draw_kva, places, kva)
        return draw_kva
