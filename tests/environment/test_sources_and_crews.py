"""The environment with engines, batteries, docks, repair times and crews."""

import numpy as np
import pytest

from controllers.interface.commands import CloseSwitch, SendCrew, SetTruckPower, SetUnit
from simulators.control.screening import refusal
from tests.support.readers import study

pytest.importorskip("gymnasium")

from gymnasium.utils.env_checker import check_env

from relight.environment import RestorationEnv

HEAD = "network: .\noutage: {duration_hours: 2, faults: [{branch: 2, repair_hours: 0.5}]}\n"
DEVICES = """
    switches: [{name: T, branch: 5, kind: manual}]
    generators: [{name: G, buses: b, rating_kw: 600, grid_forming: true, start_minutes: 4}]
    storage: [{name: B, bus: c, power_kw: 100, capacity_kwh: 200}]
    docks: [{name: D, bus: c}]
    trucks: [{name: M, start_at: depot, power_kw: 100, capacity_kwh: 50, fuel_per_kwh: 0.5}]
    crews: [{name: R, does: repair}, {name: S}]
    roads: {follow_lines: true, minutes_per_branch: 6}
    events: [{after_minutes: 50, fault: {bus: d, repair_hours: 0.25}}]
"""


@pytest.fixture
def env(tmp_path):
    return RestorationEnv(study(tmp_path, DEVICES, head=HEAD), power_steps=2)


def test_devices_are_offered_only_what_they_can_do(env):
    check_env(env, skip_render_check=True)
    commands = [each for dial in env.dials for each in dial.choices]
    settings = [each for each in commands if isinstance(each, SetUnit)]
    assert {each.unit for each in settings if each.mode == "forming"} == {"G"}
    assert {each.unit for each in settings if each.p_kw < 0} == {"B"}
    assert [each.p_kw for each in commands if isinstance(each, SetTruckPower)] == [0, 50, 100]


def test_starting_driving_and_repairing_are_seen(env):
    arrays, _ = env.reset(seed=0)
    assert arrays["unit_energy"] == pytest.approx([1, 0.6])
    assert arrays["unit_starting"].tolist() == [1, 0]
    assert arrays["fault_work"].tolist() == [0, 0.25, *[0] * 8]
    assert arrays["crew_travel"][1] * 120 == pytest.approx(6)

    arrays, *_ = env.step_commands([SetUnit("G", "forming"), SendCrew("R", branch="2")])
    assert arrays["unit_mode"].tolist() == [1, 0, 0, 0, 0, 1]
    assert np.flatnonzero(arrays["crew_job"]).tolist() == [1]
    assert arrays["crew_travel"][1] * 120 == pytest.approx(2)

    arrays, *_ = env.step_commands([])
    assert arrays["crew_on_site"].tolist() == [1, 0]
    assert arrays["fault_work"][1] * 120 == pytest.approx(30 - (15 - 6))


def test_masks_of_crews_and_units_agree_with_the_world(env):
    (_, info), done, sent_to = env.reset(seed=0), False, set()
    env.action_space.seed(0)
    while not done:
        seen = env.observation
        for dial, mask in zip(env.dials, info["action_mask"], strict=True):
            for order, allowed in zip(dial.choices, mask, strict=True):
                if isinstance(order, SendCrew | SetUnit):
                    is_idle = (
                        isinstance(order, SendCrew) and order.job == seen.crews[order.crew].job
                    )
                    assert allowed == (not is_idle and not refusal(env.scenario.case, seen, order))
                if allowed and isinstance(order, SendCrew):
                    sent_to.add(order.job)
        *_, done, _, info = env.step(env.action_space.sample(mask=info["action_mask"]))
    assert sent_to == {None, ("branch", "2"), ("bus", "d"), ("switch", "T")}


def test_a_manual_switch_is_masked_if_no_crew_can_work_it(tmp_path):
    env = RestorationEnv(study(tmp_path, DEVICES, head=HEAD, overrides={"crews.S.count": 0}))
    _, info = env.reset(seed=0)
    assert env.dials[0].choices[2] == CloseSwitch("T")
    assert info["action_mask"][0].tolist() == [1, 0, 0]
