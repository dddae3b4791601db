import warnings

import numpy as np
import pytest

from controllers.discovery.registry import make_controller
from controllers.interface.commands import CapLoad, CloseSwitch, OpenSwitch
from scenarios.errors import InputError
from scenarios.model.devices import Sop
from scenarios.model.events import SopBreaks, SwitchSticks
from scenarios.model.network import Switch
from tests.support.plugins import completed, line, logged, tie, tiny

gymnasium = pytest.importorskip("gymnasium")

from gymnasium.utils.env_checker import check_env  # noqa: E402

from relight.environment import RestorationEnv  # noqa: E402


@pytest.fixture(scope="module")
def env():
    return RestorationEnv("small")


def ring(**more):
    """Bus a is dark, with two ties to b. S is b's own feeder."""
    lines = [line("grid", "a"), line("grid", "b"), line("a", "b"), line("b", "a")]
    switches = [Switch("F", "grid-a"), Switch("S", "grid-b"), tie("T1", "a-b"), tie("T2", "b-a")]
    return tiny(lines, {"a": 100, "b": 100}, ["grid-a"], switches=switches, **more)


def allowed(env, info):
    pairs = zip(env.dials, info["action_mask"], strict=True)
    return {dial.choices[at] for dial, mask in pairs for at in np.flatnonzero(mask)} - {None}


@pytest.mark.parametrize("options", [{}, {"caps": True, "power_steps": 1}, {"scenario": ring()}])
def test_it_passes_gymnasiums_own_check_without_a_warning(options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        check_env(gymnasium.make("relight/Restoration-v0", **options).unwrapped)


def test_a_controllers_commands_cost_what_they_do_under_mosaik(env):
    controller = make_controller("greedy")
    controller.reset(env.scenario.case, 5)
    env.reset(seed=5)
    rewards, done = [], False
    while not done:
        _, reward, done, _, _ = env.step_commands(controller.act(env.observation))
        rewards.append(reward)
    expected_usd = completed(env.scenario, "greedy", seed=5).totals.cost_usd.total
    assert -sum(rewards) == pytest.approx(expected_usd, rel=1e-12)


def test_a_policy_costs_the_same_as_an_agent_and_as_a_controller(env):
    def policy(arrays, masks):
        draw = np.random.default_rng(round(float(arrays["time"][0]) * 1e6))
        return [draw.choice(np.flatnonzero(mask)) * (draw.random() < 0.3) for mask in masks]

    arrays, info = env.reset(seed=2)
    rewards, done = [], False
    while not done:
        arrays, reward, done, _, info = env.step(policy(arrays, info["action_mask"]))
        assert arrays in env.observation_space
        rewards.append(reward)
    recording = completed(env.scenario, env.as_controller(policy), seed=2)
    assert len(logged(recording, "command")) > 10
    assert -sum(rewards) == pytest.approx(recording.totals.cost_usd.total, rel=1e-12)


def test_the_reward_is_the_price_of_the_energy_not_served():
    env = RestorationEnv(ring())
    env.reset(seed=0)
    arrays, reward, *_ = env.step([0, 0, 2, 0])
    assert reward == pytest.approx(-30 * 100 * 30 / 3600, rel=1e-4)
    assert arrays["load_served"].tolist() == [1, 1]


def test_masks_follow_faults_loops_and_orders_under_way():
    env = RestorationEnv(ring(events=[SwitchSticks(0, "S")]))
    _, info = env.reset(seed=0)
    assert allowed(env, info) == {OpenSwitch("S"), CloseSwitch("T1"), CloseSwitch("T2")}
    *_, info = env.step_commands([OpenSwitch("S"), CloseSwitch("T1", at_s=600)])
    assert info["refusals"] == ("the switch is stuck",)
    assert allowed(env, info) == {OpenSwitch("T1")}
    assert env.action_masks().tolist() == np.concatenate(info["action_mask"]).astype(bool).tolist()


def test_no_single_choice_that_the_masks_allow_is_ever_refused(env):
    draw = np.random.default_rng(0)
    _, info = env.reset(seed=0)
    for _ in range(80):
        choices = sorted(allowed(env, info), key=repr)
        switching = [each for each in choices if isinstance(each, OpenSwitch | CloseSwitch)]
        pool = switching if draw.random() < 0.8 else choices
        *_, done, _, info = env.step_commands([pool[draw.integers(len(pool))]])
        assert info["refusals"] == ()
        if done:
            _, info = env.reset()


def test_a_broken_sop_can_only_be_turned_off():
    env = RestorationEnv(ring(sops=(Sop("SOP", ("a", "b"), 100),), events=[SopBreaks(60, "SOP")]))
    _, info = env.reset(seed=0)
    assert info["action_mask"][-1].all()
    *_, info = env.step_commands([])
    assert np.flatnonzero(info["action_mask"][-1]).tolist() == [0, 1]


def test_caps_are_offered_on_request():
    env = RestorationEnv(ring(), caps=True, power_steps=2)
    assert env.dials[4].choices == (None, CapLoad("a", None), CapLoad("a", 0), CapLoad("a", 50))


def test_mistakes_are_named():
    env = RestorationEnv(ring(hours=0.25))
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0, 0, 0, 0])
    env.reset()
    with pytest.raises(InputError, match="is not in MultiDiscrete"):
        env.step([0, 0, 3, 0])
    assert env.step([0, 0, 0, 0])[2]
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0, 0, 0, 0])
    with pytest.raises(InputError, match="no switch, device or crew"):
        RestorationEnv(tiny([line("grid", "a")], {"a": 1}, ["grid-a"]))
