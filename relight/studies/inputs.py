"""The arguments that every study takes."""

import logging
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path

from scenarios.errors import InputError
from scenarios.model.case import Scenario
from scenarios.reading.rules import made_ready

log = logging.getLogger(__name__)


def resolve_scenario(
    scenario: Scenario | str | Path,
    overrides: Mapping[str, object] | None = None,
    *,
    warn: bool = False,
) -> Scenario:
    """Load a scenario from its file or by its bundled name, unless it is loaded already.

    One that is loaded already gets the breakers and checks that its rules call for.
    `warn` logs the warnings from loading, which the caller's user has had no chance to see.
    """
    if not isinstance(scenario, Scenario):
        from scenarios.loading import load_scenario

        loaded = load_scenario(scenario, overrides=overrides)
        for warning in loaded.warnings if warn else ():
            log.warning("%s", warning)
        return loaded
    if overrides:
        raise InputError(
            "Overrides apply to a scenario file or a bundled name. Pass them to load_scenario, "
            "or change a loaded scenario with dataclasses.replace."
        )
    ready = made_ready(scenario)
    for warning in ready.warnings[len(scenario.warnings) :] if warn else ():
        log.warning("%s", warning)
    return ready


def check_seed(seed: object) -> int:
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"The seed must be a whole number from 0 up, not {seed!r}.")
    return int(seed)
