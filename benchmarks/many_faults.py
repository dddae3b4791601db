"""A day of repairs on the bundled 123-bus network."""

import numpy as np

from scenarios.loading import load_scenario
from scenarios.model.case import Scenario

_KM_PER_COORDINATE = 0.002
"""The network has only the coordinates of a drawing, which this makes about 3 km wide."""


def many_faults(seed: int = 0, faults: int = 20, crews: int = 4) -> Scenario:
    """Break random lines of `ieee123`, each with 1 to 4 hours of repair, for 24 hours.

    The crews start at the substation, and drive along the lines at 30 km/h, as the truck does.
    """
    case, random = load_scenario("ieee123").case, np.random.default_rng(seed)
    tied = {case.network.switch_by_name[name].branch for name in case.network.normally_open}
    lines = [x.name for x in case.network.branches if x.kind == "line" and x.name not in tied]
    struck = random.choice(lines, faults, replace=False).tolist()
    hours = (random.integers(2, 9, faults) / 2).tolist()
    overrides = {
        "name": "many-faults",
        "outage.end": None,
        "outage.duration_hours": 24,
        "outage.faults": [
            {"branch": line, "repair_hours": each} for line, each in zip(struck, hours, strict=True)
        ],
        "crews": [{"name": "RC", "count": crews, "start_at": "depot"}],
        "roads": {"follow_lines": True, "speed_kmh": 30, "km_per_coordinate": _KM_PER_COORDINATE},
        "sops.*.road_node": None,
    }
    return load_scenario("ieee123", overrides=overrides)
