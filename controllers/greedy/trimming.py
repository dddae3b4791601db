"""Which blocks to leave dark where a district does not hold."""

import numpy as np

from controllers.greedy.dispatch import DistrictDispatch
from scenarios.arrays import Bools, Floats
from scenarios.graph.breaches import NEGLIGIBLE

# Dropping load lowers the losses too, so the district is looked at again before all is relieved.
_AT_A_TIME = 0.7
# A few large cuts beat many small ones, which hold up the order: each counts as this much dearer.
_PER_CUT = 0.03


def places_to_cut(
    dispatch: DistrictDispatch, customer_usd: Floats, can_cut: Bools, operation_usd: float
) -> list[int]:
    """The places to cut off, with all that they feed, against a dispatch's breach.

    Each cut is the one that loses the least for the relief that is still needed. `customer_usd` is
    what each customer is worth. `can_cut` marks the places below a switch or a forming terminal.
    """
    assert dispatch.breach is not None
    trees, can_cut = dispatch.feeding.trees, can_cut.copy()

    def below(by_customer: Floats) -> Floats:
        return trees.sum_below(np.bincount(dispatch.places, by_customer, trees.size).astype(float))

    usd, relief = below(customer_usd[dispatch.customers] * dispatch.share), below(dispatch.relief)
    relief -= trees.sum_below(dispatch.follower_relief())
    cuts: list[int] = []
    needed = dispatch.breach.excess
    while needed > (1 - _AT_A_TIME) * dispatch.breach.excess:
        (helpful,) = (can_cut & (relief > NEGLIGIBLE)).nonzero()
        if not helpful.size:
            break
        count = np.maximum(needed / relief[helpful], 1.0)
        price = (usd[helpful] + operation_usd) * count * (1 + _PER_CUT * count)
        cuts.append(place := int(helpful[price.argmin()]))
        needed -= relief[place]
        above = trees.above(place)
        usd[above] -= usd[place]
        relief[above] -= relief[place]
        can_cut[trees.below(place)] = False
    return cuts
