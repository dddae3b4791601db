import json
import math

import numpy as np
import pytest

from controllers.interface.codec import (
    COMMAND_TYPES,
    decode_command,
    encode_case,
    encode_command,
    encode_observation,
)
from controllers.interface.commands import (
    CapGenerator,
    CapLoad,
    CloseSwitch,
    Note,
    OpenSwitch,
    SendCrew,
    SendTruck,
    SetTerminal,
    SetTruckPower,
    SetUnit,
    SwitchLoad,
    WakeAt,
)
from scenarios.errors import InputError
from scenarios.model.devices import Sop, Truck
from simulators.orchestration.stepping import SteppingWorld
from tests.support.plugins import line, roads, tiny

COMMANDS = [
    OpenSwitch(22),
    CloseSwitch("Süd", at_s=0.1 + 0.2),
    SetTerminal("SOP", "4", "pq", np.float64(1 / 3), np.int64(-2)),
    SwitchLoad(7, np.False_, at_s=60),
    CapLoad("a", None),
    CapGenerator("pv", math.inf),
    SendTruck("MES", "SOP"),
    SetTruckPower("MES", np.float32(0.1)),
    SetUnit("DG", "forming", voltage_pu=1.02),
    SendCrew("RC", branch=3),
    WakeAt(12.5),
    Note("idea", "two\nlines"),
]


def test_every_kind_of_command_survives_json_exactly():
    assert {type(each) for each in COMMANDS} == set(COMMAND_TYPES.values())
    text = json.dumps([encode_command(each) for each in COMMANDS])
    assert [decode_command(each) for each in json.loads(text)] == COMMANDS


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("close T2", 'needs a "command"'),
        ({"command": ["CloseSwitch"]}, 'needs a "command"'),
        ({"command": "Close"}, "one of OpenSwitch, CloseSwitch"),
        ({"command": "CloseSwitch"}, "lacks switch"),
        ({"command": "CloseSwitch", "switch": "T2", "at": 3}, "no field 'at'; it has switch, at_s"),
    ],
)
def test_what_is_no_command_says_why(data, message):
    with pytest.raises(InputError, match=message):
        decode_command(data)


def test_cases_and_observations_are_strict_json():
    scenario = tiny(
        [line("grid", "a"), line("grid", "b")],
        {"a": 100, "b": 50},
        ["grid-a"],
        sops=(Sop("SOP", ("a", "b"), 500, road_node="island"),),
        trucks=(Truck("MES", "depot", 100, 100),),
        roads=roads(("depot", "town", 5), ("island", "pier", 5)),
    )
    world = SteppingWorld(scenario)
    world.step([CapLoad("a", math.nan), "nonsense"])
    encoded = encode_case(scenario.case), encode_observation(world.observation)
    case, seen = json.loads(json.dumps(encoded, allow_nan=False))

    assert case["outage_area"] == ["a"]
    assert case["network"]["branches"][0]["rating_a"] is None
    assert seen["loads"]["b"] == {"demand_kw": 50, "served_kw": 50, "cap_kw": None, "pickup_kw": 0}
    assert seen["interruptions"] == {"a": {"start_s": 0, "end_s": None}}
    assert seen["terminals"]["SOP"]["b"]["mode"] == "off"
    assert seen["trucks"]["MES"]["travel_s"] == {"SOP": None}
    assert seen["damage"] == {"buses": [], "branches": ["grid-a"]}
    assert [each["accepted"] for each in seen["outcomes"]] == [False, False]
