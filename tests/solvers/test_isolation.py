"""Plans part a fault from what they restore, wherever the switch stands on its branch."""

import pytest

import relight
from scenarios.model.events import Fault
from scenarios.model.network import Switch
from tests.support.world import line, load, network, scenario


@pytest.mark.parametrize("isolation", ["switched", "zone", "element"])
@pytest.mark.parametrize("end", ["from", "to"])
def test_a_line_from_a_faulted_bus_is_opened_before_its_far_end_is_restored(end, isolation):
    switches = (
        Switch("breaker", "s-a", trips=True),
        Switch("guard", "a-b", end=end),
        Switch("tie", "s-b", normally_open=True),
    )
    grid = network(
        [line(*ends) for ends in ("sa", "ab", "sb")], [load("b", 100)], switches=switches
    )
    study = scenario(grid, faults=[Fault("bus", "a")], duration_s=900.0, isolation=isolation)
    (stage,) = relight.plan(study).plan.stages
    assert stage.closes == ("tie",)
    assert stage.opens == (("guard",) if isolation == "switched" else ())
