"""The world holds a surge at its mean for a while, so a roll must go by what is measured."""

from dataclasses import replace

import pytest

import relight
from scenarios.model.cold_load import ColdLoad
from scenarios.model.events import Fault, RoadChanges
from scenarios.model.units import Engine
from tests.support.world import line, load, network, roads, scenario


@pytest.mark.parametrize("call_s", [130, 170, 230])
def test_a_call_while_the_surge_decays_does_not_overload_the_cheaper_engine(call_s):
    cold = ColdLoad(peak=2.0, hold_s=0.0, decay_s=900.0, build_s=0.0)
    grid = network([line(*"sa"), line(*"ab")], [load("b", 200, shedding="none", cold_load=cold)])
    engines = Engine("cheap", "a", 150, 200, True, 0.1), Engine("dear", "a", 500, 600, False, 0.5)
    news = RoadChanges(call_s, (("x", "y"),), 2.0)
    study = scenario(grid, faults=[Fault("branch", "s-a")], duration_s=900.0, events=[news])
    case = replace(study.case, engines=engines, roads=roads(("x", "y", 60.0)))
    result = relight.run(replace(study, case=case), controller="bilevel")
    assert result.loads.served_kw.min() == pytest.approx(200)
