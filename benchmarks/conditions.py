"""What each condition of a real grid costs on `practical69`, against the paper's world."""

from typing import Any

import relight
from benchmarks.harness import Row, Settings, Table

_BLOCKS = {"loads.0.shedding": "none"}
_COLD = {"loads.0.cold_load": {"peak": 2.0}}
_STEPWISE = {"switching": "stepwise"}
_SWITCHED = {"outage.isolation": "switched"}
CONDITIONS: dict[str, dict[str, Any]] = {
    "The paper's world": {},
    "`shedding: whole`": {"loads.0.shedding": "whole"},
    "`shedding: none`": _BLOCKS,
    "Cold load": _COLD,
    "Stepwise switching": _STEPWISE,
    "Switched isolation": _SWITCHED,
    "All four, with `shedding: none`": _BLOCKS | _COLD | _STEPWISE | _SWITCHED,
}
"""Overrides for a scenario whose first entry under `loads` is for all buses."""


def practical69(settings: Settings) -> list[Table]:
    rows = [
        {"Condition": name} | _figures(settings, overrides)
        for name, overrides in CONDITIONS.items()
    ]
    return [Table("`practical69` under the conditions of real grids, with seed 0", rows)]


def _figures(settings: Settings, overrides: dict[str, Any]) -> Row:
    bilevel, greedy = (
        relight.run(settings.scenario("practical69"), controller=name, overrides=overrides)
        for name in ("bilevel", "greedy")
    )
    return {
        "`bilevel`, $": bilevel.summary.cost_usd.total,
        "Restored, %": 100 * bilevel.summary.restoration_ratio,
        "Trips and fallbacks": int(bilevel.events.kind.isin(["trip", "solver_failed"]).sum()),
        "`greedy`, $": greedy.summary.cost_usd.total,
    }
