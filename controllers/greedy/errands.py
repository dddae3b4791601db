"""The manual operations that the switching wants, as work for crews.

They come from a last stage of the plan, in which every manual switch may move. Only what a crew
has been sent to is ordered.
"""

from collections.abc import Iterator
from typing import NamedTuple

from controllers.greedy.appraisal import NOISE_USD_PER_H
from controllers.greedy.knowledge import Knowledge
from controllers.greedy.operations import Batch, Operation, needs_crew
from controllers.greedy.target import State


class Errand(NamedTuple):
    """Manual operations that are of use only together."""

    turns: list[list[Operation]]
    """Those of one turn can be done side by side, once all earlier ones have their crews."""
    usd_per_h: float
    """What they save."""


def errands_of(
    known: Knowledge, batches: list[Batch], start: State, saved_usd_per_h: float
) -> list[Errand]:
    """The errands that can be begun from a state, given the batches and what they save in all."""
    chains: list[list[Batch]] = []
    savings: list[float] = []
    for batch in batches:
        # A batch that saves nothing makes room for the next, and a remote one follows by itself.
        if _manual(known, batch) and (not savings or savings[-1] > NOISE_USD_PER_H):
            chains.append([])
            savings.append(0.0)
        if chains:
            chains[-1].append(batch)
            savings[-1] += batch.saves_usd_per_h
    if chains:
        savings[-1] += saved_usd_per_h - sum(savings)
    return [
        Errand([turn for batch in chain for turn in _turns(known, batch) if turn], usd_per_h)
        for chain, usd_per_h in zip(chains, savings, strict=True)
        if usd_per_h > NOISE_USD_PER_H and _has_source(known, chain[0], start)
    ]


def preparations(known: Knowledge, batches: list[Batch]) -> list[Operation]:
    """The manual operations that have a crew and energise nothing, so that they need not wait."""
    first_turns = (next(_turns(known, batch)) for batch in batches)
    return [x for turn in first_turns for x in turn if x.device.name in known.switch_crews]


def staffed(known: Knowledge, batches: list[Batch]) -> list[Batch]:
    """The leading batches, as far as their manual operations all have crews."""
    count = 0
    for at, batch in enumerate(batches, start=1):
        if manual := {each.device.name for each in _manual(known, batch)}:
            if not manual <= known.switch_crews.keys():
                break
            count = at
    return batches[:count]


def _manual(known: Knowledge, batch: Batch) -> list[Operation]:
    return [each for each in batch.operations if needs_crew(known, each.device)]


def _turns(known: Knowledge, batch: Batch) -> Iterator[list[Operation]]:
    """First the operations that energise nothing, then the last closing on each branch."""
    manual = _manual(known, batch)
    last = {tuple(known.model.buses_of(each.device)): each for each in manual if each.closes}
    yield [each for each in manual if each not in last.values()]
    yield list(last.values())


def _has_source(known: Knowledge, batch: Batch, start: State) -> bool:
    """Whether a batch closes onto something that is live already, or needs no closing."""
    buses = [bus for x in batch.operations if x.closes for bus in known.model.buses_of(x.device)]
    return not buses or bool(start.is_live[buses].any())
