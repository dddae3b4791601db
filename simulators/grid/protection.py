"""Local protection: the least cuts that keep every limit.

Each violated limit acts like a relay. Of what relieves it, it cuts back SOP and truck set-points
first, then generation, then load from the lowest priority up; and among equals, what relieves it
most for each kW. It gives back whatever it turns out not to need.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from scenarios.profiles import Floats
from simulators.grid.limits import Limits, Strain
from simulators.grid.plant import Plant, Solution
from simulators.state import Flags, Intervention

_PRECISION = 0.01
"""How near to its limit a relay that acts comes to rest, in tolerances."""
_WEAK = 0.05
"""What relieves a limit by less than this for each kVA is cut only when nothing else is left."""
_GIVE_BACKS = 12
"""For each relay. Two with nearly the same limit could trade their cuts for a long time."""
_STEPS = 200
_CUTBACK, _CURTAIL, _SHED = range(3)


@dataclass(frozen=True)
class Trip:
    """No cut keeps this limit, so the island of a `bus`, or a whole `sop`, must go."""

    kind: str
    name: str
    intervention: Intervention


@dataclass
class _Relay:
    cuts: Floats
    """By how much it has moved each set-point towards 0."""
    steps: int = 0
    give_backs: int = 0
    gain: float = 1.0
    """True relief over first-order relief, as its last step showed."""


class Protection:
    def __init__(self, plant: Plant, wanted: Floats) -> None:
        """`wanted` are the set-points that the commands and the weather ask for."""
        self._plant, self._limits = plant, Limits(plant)
        self._sign, self._size = np.sign(wanted), np.abs(wanted)
        self._relays: dict[int, _Relay] = {}

        devices = plant.devices
        priorities = [load.priority for load in devices.case.network.loads]
        self._rank = np.full(len(wanted), _CUTBACK)
        self._rank[devices.parts.generators] = _CURTAIL
        self._rank[devices.parts.loads] = _SHED + np.unique(priorities, return_inverse=True)[1]
        self._kva_per_unit = np.maximum(np.abs(devices.unit_kva), 1.0)

    def act(self) -> Solution | Trip:
        solution = self._plant.estimate(self._sign * self._size)
        excess = self._limits.excess(solution)
        while (limit := self._next_limit(excess)) is not None:
            relay = self._relays.setdefault(limit, _Relay(np.zeros(len(self._size))))
            strain = self._limits.strain(limit, excess[limit], solution)
            change = self._step(relay, strain)
            if excess[limit] > 1 and (not change.any() or self._is_spent(relay)):
                element, reason = self._limits.describe(limit)
                return Trip(*self._limits.culprit(limit), Intervention("trip", element, reason))
            if not change.any():
                relay.steps = self._most_steps
                continue

            relay.cuts += change
            before, was_settled = excess[limit], solution.settled.all()
            near = solution if was_settled else None
            solution = self._plant.estimate(self._sign * self._left(), near)
            excess = self._limits.excess(solution)
            expected = float(change @ (self._sign * strain.slopes)) / strain.excess_kva * before
            if was_settled and solution.settled.all() and expected:
                relay.gain = float(np.clip((before - excess[limit]) / expected, 0.5, 5))
        return solution

    def interventions(self) -> Iterator[Intervention]:
        """What the relays have done, once `act` has found a solution."""
        for limit, relay in self._relays.items():
            cut = np.bincount(np.minimum(self._rank, _SHED), relay.cuts, minlength=3)
            place = self._limits.describe(limit)
            if cut[_CUTBACK]:
                yield Intervention("cutback", *place, f"{cut[_CUTBACK]:.1f} kVA of set-points")
            if cut[_CURTAIL]:
                yield Intervention("curtail", *place, f"{cut[_CURTAIL]:.1f} kW of generation")
            if cut[_SHED]:
                yield Intervention("shed", *place, f"{cut[_SHED]:.1f} kW of load")

    @property
    def _most_steps(self) -> int:
        return _STEPS + 2 * int(self._rank.max(initial=0))

    def _is_spent(self, relay: _Relay) -> bool:
        return relay.steps >= self._most_steps

    def _left(self) -> Floats:
        left = self._size - sum(relay.cuts for relay in self._relays.values())
        return np.where(left > 1e-9 * self._size, left, 0.0)

    def _next_limit(self, excess: Floats) -> int | None:
        """A violated limit, or else one whose relay has cut more than it needs."""
        acting = {
            limit: relay
            for limit, relay in self._relays.items()
            if relay.cuts.any() and not self._is_spent(relay)
        }
        violated = np.flatnonzero(excess > 1).tolist()
        violated += [limit for limit in acting if excess[limit] > _PRECISION]
        slack = [
            limit
            for limit, relay in acting.items()
            if excess[limit] < -_PRECISION and relay.give_backs < _GIVE_BACKS
        ]
        return self._limits.most_remote(violated or slack, excess) if violated or slack else None

    def _step(self, relay: _Relay, strain: Strain) -> Floats:
        """The change in a relay's cuts that brings its limit to rest, or comes nearer to that."""
        relief = self._sign * strain.slopes
        strength = relief / self._kva_per_unit
        rank = np.where(strength < _WEAK, self._rank + self._rank.max(initial=0) + 1, self._rank)
        need_kva = abs(strain.excess_kva) / relay.gain
        held = relay.cuts > 0
        relay.steps += 1

        if strain.excess_kva < 0:
            relay.give_backs += 1
            last = held & (rank == rank[held].max())
            return -_share_out(
                need_kva, last, relay.cuts, np.maximum(relief, 1e-9), best_first=False
            )

        left = self._left()
        harmful, helpful = held & (strength < -_WEAK), (left > 0) & (strength > 1e-6)
        if harmful.any():
            sign, chosen, room = -1, harmful, relay.cuts
        elif helpful.any():
            sign, chosen, room = 1, helpful & (rank == rank[helpful].min()), left
        else:
            return np.zeros(len(left))
        # Cutting at an angle to a flow shortens it only so far, and then lengthens it again.
        need_kva = min(need_kva, strain.flow_kva * np.abs(strength[chosen]).max() ** 2)
        return sign * _share_out(need_kva, chosen, room, np.abs(relief), best_first=True)


def _share_out(
    need_kva: float, chosen: Flags, room: Floats, relief: Floats, *, best_first: bool
) -> Floats:
    """How much of each chosen set-point's room adds up to `need_kva` of relief.

    They are used in order of their relief per unit, and equals in proportion to their room.
    """
    order = np.round(relief[chosen], 7) * (-1 if best_first else 1)
    _, group = np.unique(order, return_inverse=True)
    offered_kva = np.bincount(group, (room * relief)[chosen])
    still_needed_kva = need_kva - (np.cumsum(offered_kva) - offered_kva)
    used = np.zeros(len(room))
    used[chosen] = room[chosen] * np.clip(still_needed_kva / offered_kva, 0, 1)[group]
    return used
