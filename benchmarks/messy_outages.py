"""`bilevel` against `greedy` on random outages. The laws that it checks need the extra `test`."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.harness import Settings, Table, at_most, figure
from benchmarks.random_outages import FIRST_EQUIPPED_SEED, random_outage
from controllers.discovery.registry import make_controller
from scenarios.model.case import Scenario
from simulators import tolerances
from simulators.orchestration.cosim import simulate
from simulators.records.recording import Recording
from tests.support.world import assert_lawful

OUTAGES = 1000
EQUIPPED_OUTAGES = 500
_MARKED_SHARE = 0.05
_MARKED_USD = 100.0
_FUEL_ROUNDING = 0.05
"""In kWh or dollars: what the least power that the world notices gives in an outage."""


@dataclass(frozen=True)
class Contest:
    """What the two controllers cost in one outage, and what went wrong in either run."""

    seed: int
    bilevel_usd: float
    greedy_usd: float
    troubles: tuple[str, ...]

    @property
    def lost(self) -> bool:
        return _markedly_dearer(self.bilevel_usd, self.greedy_usd)

    @property
    def won(self) -> bool:
        return _markedly_dearer(self.greedy_usd, self.bilevel_usd)


def _markedly_dearer(cost_usd: float, other_usd: float) -> bool:
    return cost_usd - other_usd > max(_MARKED_SHARE * other_usd, _MARKED_USD)


def contest(scenario: Scenario, seed: int) -> Contest:
    costs_usd, troubles = [], []
    for name in ("bilevel", "greedy"):
        recording = simulate(scenario, make_controller(name), seed=seed)
        costs_usd.append(recording.totals.cost_usd.total)
        if recording.error is not None:
            troubles.append(f"{name} crashed: {recording.error!r}")
        events = recording.events
        gave_up = events[events.kind.isin(["solver_failed", "limit"])]
        troubles += [f"{name}: {detail}" for detail in gave_up.detail]
        try:
            assert_lawful(recording)
            _assert_fuel_adds_up(recording)
        except AssertionError as error:
            troubles.append(f"{name} broke a balance or limit: {error}")
    return Contest(seed, *costs_usd, tuple(troubles))


def _assert_fuel_adds_up(recording: Recording) -> None:
    """Hold the fuel that was paid for against the power that was given.

    `assert_lawful` holds each tank's and battery's content against that power at every step.
    """
    case, frames = recording.scenario.case, recording.frames
    hours = np.diff([*(frame.time_s for frame in frames), case.duration_s]) / 3600
    burns = np.array([not store.can_charge for store in case.stores], dtype=bool)
    power_kw = np.array([frame.grid.truck_kw for frame in frames]) * burns
    assert (power_kw >= -2 * tolerances.POWER_KW).all(), "a generator took power"
    given_kwh = hours @ power_kw
    paid_usd = given_kwh @ [store.fuel_per_kwh or 0.0 for store in case.stores]
    assert abs(recording.totals.fuel_kwh - given_kwh.sum()) < _FUEL_ROUNDING, "fuel is not counted"
    assert abs(recording.totals.cost_usd.fuel - paid_usd) < _FUEL_ROUNDING, "fuel is not priced"


def random_contest(seed: int) -> Contest:
    return contest(random_outage(seed), seed)


def _without_events(seed: int) -> Contest:
    return contest(replace(random_outage(seed), events=()), seed)


def against_greedy(settings: Settings) -> list[Table]:
    """Hold the contests in the paper's world, and then those with equipment."""
    plain = _tables("random outages", range(4 if settings.quick else OUTAGES))
    return [*plain, *equipped_against_greedy(settings)]


def equipped_against_greedy(settings: Settings) -> list[Table]:
    count = 4 if settings.quick else EQUIPPED_OUTAGES
    title = "random outages with local sources, crews and the rules of real grids"
    return _tables(title, range(FIRST_EQUIPPED_SEED, FIRST_EQUIPPED_SEED + count))


def _tables(title: str, seeds: range) -> list[Table]:
    os.environ["OMP_NUM_THREADS"] = "1"  # each core has an outage of its own
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        contests = list(pool.map(random_contest, seeds))
        losses = [each for each in contests if each.lost]
        quiet = list(pool.map(_without_events, [each.seed for each in losses]))
    troubled = [each for each in contests if each.troubles]
    wins = sum(each.won for each in contests)
    total_usd = sum(each.bilevel_usd for each in contests)
    rows = [
        at_most("Outages with a crash, a broken balance or a fallback", len(troubled), 0),
        at_most("`bilevel` over 5% and $100 dearer, %", 100 * len(losses) / len(contests), 1),
        at_most("Of those, dearer without the events too", sum(x.lost for x in quiet), 0),
        figure("`greedy` over 5% and $100 dearer, %", 100 * wins / len(contests)),
        figure("Total cost over that of `greedy`", total_usd / sum(x.greedy_usd for x in contests)),
    ]
    lost = [
        {
            "Seed": each.seed,
            "`bilevel`, $": each.bilevel_usd,
            "`greedy`, $": each.greedy_usd,
            "`bilevel` without the events, $": other.bilevel_usd,
            "`greedy` without them, $": other.greedy_usd,
        }
        for each, other in zip(losses, quiet, strict=True)
    ]
    note = "\n".join(f"- Seed {each.seed}: {each.troubles[0]}" for each in troubled)
    return [Table(f"{len(contests):,} {title}", rows, note), Table("The losses", lost)]
