"""Dividing a scope so that its cheapest mixture of trees fits neither part."""

import numpy as np

from scenarios.arrays import Bools, Floats
from solvers.bounds.master import Mixture
from solvers.bounds.nodes import Node
from solvers.bounds.proof import Proof
from solvers.bounds.scopes import Scope
from solvers.bounds.trees import Ways

_LEAST_FRACTION = 0.004
_LEAST_STAKE = 1 / 3
"""Before the starts are certain, only a period with this share of the cost has a switch set."""
_SWITCHES_TRIED = 3
_FIRST_EXPLORATIONS = 2
_DEEPEST_DIVE = 20


def parts_of(proof: Proof) -> list[Proof]:
    """Split by a switch that is closed in part, or else by a start, if there is either.

    Of a few such switches, it takes the one whose cheaper part has the dearest mixture.
    """
    scope = proof.scope
    splits = [
        scope.split_by_switch(*each) for each in _fractional_switches(proof)[:_SWITCHES_TRIED]
    ]
    choices = [[*map(proof.narrowed, split)] for split in splits or [scope.split_by_start()]]
    if len(choices) == 1:
        return choices[0]
    return max(choices, key=lambda parts: min(part.mixture.worst_usd for part in parts))


def _fractional_switches(proof: Proof) -> list[tuple[int, int]]:
    """Intervals and switches, those first that have the most cost hanging on them."""
    ways, scope, mixture = proof.ways, proof.scope, proof.mixture
    stakes_usd, found = _stakes_usd(ways, mixture), list[tuple[float, int, int]]()
    for tariff, shares in zip(mixture.tariffs, mixture.shares, strict=True):
        span = tariff.period.span
        stake_usd = stakes_usd[span].sum()
        if scope.earliest != scope.latest and stake_usd < _LEAST_STAKE * stakes_usd.sum():
            continue
        closed = _decision_shares(ways, shares)[ways.grid.closed]
        fractions = np.minimum(closed, 1 - closed)
        fractions[[each.switch for each in scope.settings if each.interval in span]] = 0.0
        # Switches with the same fraction mostly belong to one exchange.
        switches = np.flatnonzero(fractions > _LEAST_FRACTION)
        switches = switches[np.unique(fractions[switches].round(2), return_index=True)[1]]
        found += [(-fractions[x] * stake_usd, span.start, x) for x in switches.tolist()]
    return [(interval, switch) for _, interval, switch in sorted(found)]


def dive(start: Proof, starts: tuple[int, ...], wanted_usd: float) -> list[Bools] | None:
    """Decisions for each interval, by following the cheaper part while it is cheap enough."""
    proof = start.narrowed(Scope(starts, starts, start.scope.settings))
    for _ in range(_FIRST_EXPLORATIONS):
        proof.explore(wanted_usd)
    while (mixture := proof.mixture).worst_usd < wanted_usd:
        if len(proof.scope.settings) >= _DEEPEST_DIVE or not (parts := parts_of(proof)):
            return [
                _decision_shares(proof.ways, shares) > 0.5
                for tariff, shares in zip(mixture.tariffs, mixture.shares, strict=True)
                for _ in tariff.period.span
            ]
        for part in parts:
            part.explore(wanted_usd)
        proof = min(parts, key=lambda part: part.mixture.worst_usd)
    return None


def _stakes_usd(ways: Ways, mixture: Mixture) -> Floats:
    """What each interval costs beyond the load that nothing can reach."""
    beyond_usd_per_h = mixture.usd_per_h - ways.unreachable_usd_per_h
    return np.asarray(ways.horizon.hours * (ways.horizon.probabilities @ beyond_usd_per_h))


def _decision_shares(ways: Ways, shares: dict[Node, float]) -> Floats:
    """The share of the trees that take each decision."""
    taken = np.zeros(len(ways.grid.decisions))
    for node, share in shares.items():
        taken[list(node.tree.decisions)] += share
    return taken
