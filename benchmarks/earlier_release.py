"""Plans beside those of an earlier release, which is run from a checkout of it."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import REPOSITORY, Row, Settings, Table
from benchmarks.large_case import large_case
from benchmarks.references import REFERENCES
from benchmarks.utility_case import utility_case
from scenarios.loading import load_scenario
from scenarios.model.case import Scenario
from scenarios.saving import save_scenario

_PATIENCE_S = 150
_PLAN = """
import json, sys, relight
found = relight.plan(sys.argv[1]).plan
print(json.dumps([found.objective_usd, found.seconds]))
"""


def beside_release(settings: Settings) -> list[Table]:
    title = "Plans beside those of the earlier release"
    if settings.release is None:
        return [Table(title, note="Skipped: `--release` names no checkout.")]
    scenarios = [load_scenario(settings.scenario(name)) for name in REFERENCES]
    if not settings.quick:
        scenarios += [*map(large_case, (5, 10, 20)), utility_case(8)]
    return [Table(title, [_compared(each, settings.release) for each in scenarios])]


def _compared(scenario: Scenario, release: Path) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        save_scenario(scenario, Path(folder))
        (usd, seconds), (before_usd, before_s) = (
            _planned(checkout, Path(folder) / "scenario.yaml") for checkout in (REPOSITORY, release)
        )
    return {
        "Case": f"`{scenario.case.name}`",
        "Cost, $": usd,
        "The release's, $": before_usd,
        "Above it, %": 100 * (usd / before_usd - 1),
        "Time, s": seconds,
        "The release's, s": before_s,
        "At most 1% dearer": not usd > 1.01 * before_usd,
    }


def _planned(checkout: Path, scenario: Path) -> tuple[float, float]:
    """The cost and the seconds of a plan, which are NaN if it is not done in time."""
    try:
        done = subprocess.run(
            [sys.executable, "-c", _PLAN, str(scenario)],
            cwd=checkout,
            env=os.environ | {"PYTHONPATH": str(checkout.resolve())},
            capture_output=True,
            check=True,
            timeout=_PATIENCE_S,
        )
    except subprocess.TimeoutExpired:
        return float("nan"), float("nan")
    usd, seconds = json.loads(done.stdout.splitlines()[-1])
    return usd, seconds
