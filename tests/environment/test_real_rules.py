"""The environment with block loads, cold load, stepwise switching and switched isolation."""

import math
from dataclasses import replace

import numpy as np
import pytest

from controllers.interface.commands import CapLoad, CloseSwitch, OpenSwitch, SwitchLoad, WakeAt
from scenarios.model.cold_load import ColdLoad
from scenarios.model.network import Switch
from tests.support.plugins import line, tie, tiny

pytest.importorskip("gymnasium")

from gymnasium.utils.env_checker import check_env

from relight.environment import RestorationEnv


def feeders(fault="a-b", **options):
    """Feeders grid-a-b-c and grid-d, with ties from d to b and c. Loads: a none, c whole."""
    ends = [("grid", "a"), ("a", "b"), ("b", "c"), ("grid", "d"), ("d", "c"), ("d", "b")]
    switches = [Switch("A", "a-b", end="from"), Switch("B", "b-c", end="to")]
    switches += [tie("T", "d-c"), replace(tie("M", "d-b"), kind="manual", operating_s=45)]
    lines, loads = [line(*each) for each in ends], dict.fromkeys("acd", 100)
    scenario = tiny(lines, loads, [fault], switches=switches)
    network = scenario.case.network
    loads = tuple(
        replace(load, shedding=way, cold_load=ColdLoad())
        for load, way in zip(network.loads, ("none", "whole", "partial"), strict=True)
    )
    network = replace(network, loads=loads)
    case = replace(scenario.case, network=network, isolation="switched", switching="stepwise")
    return RestorationEnv(replace(scenario, case=case), **options)


def offered(env, info):
    pairs = zip(env.dials, info["action_mask"], strict=True)
    return [dial.choices[at] for dial, mask in pairs for at in np.flatnonzero(mask) if at]


def test_loads_are_offered_only_what_they_can_do():
    env = feeders(caps=True)
    check_env(env, skip_render_check=True)
    commands = [each for dial in env.dials for each in dial.choices]
    assert {each.load for each in commands if isinstance(each, CapLoad)} == {"d"}
    assert [x for x in offered(env, env.reset()[1]) if isinstance(x, SwitchLoad)] == [
        SwitchLoad("c", False)
    ]


def test_the_papers_world_has_none_of_the_arrays_for_the_rules():
    added = set(feeders().observation_space) - set(RestorationEnv("small").observation_space)
    assert added == {
        *("switch_tripped", "operation_due"),
        *("load_on", "load_moving", "load_pickup", "load_surge"),
    }


def test_trips_queues_and_surges_are_seen():
    env = feeders()
    arrays, _ = env.reset(seed=0)
    assert arrays["switch_tripped"].tolist() == [0, 0, 0, 0, 1, 0]
    orders = [OpenSwitch("A"), CloseSwitch("CB grid-a"), SwitchLoad("c", False)]
    arrays, *_ = env.step_commands(orders)
    waits_s = arrays["operation_due"] * env.scenario.case.interval_s
    assert waits_s == pytest.approx([0, 0, 0, 0, 30, 0, 60])
    assert (arrays["load_on"], arrays["load_moving"]) == (1, 1)
    arrays, *_ = env.step_commands([])
    surge = 1 - math.exp(-60 / 1800)
    assert arrays["load_surge"] == pytest.approx([surge, surge, 0])
    assert arrays["load_pickup"] == pytest.approx([surge * arrays["load_served"][0], 0, 0])


def refusals(env, history):
    """Play a history, wait until nothing is under way, and count the refusals."""
    env.reset(seed=0)
    count = sum(len(env.step_commands(step)[-1]["refusals"]) for step in history)
    while any(each.due_s for each in env.observation.switches.values()):
        count += len(env.step_commands([])[-1]["refusals"])
    return count


@pytest.mark.parametrize(("fault", "seed"), [("a-b", 0), ("a-b", 1), ("grid-a", 2), ("d-c", 3)])
def test_a_closing_is_masked_just_if_it_brings_a_refusal(fault, seed):
    """That may be of a queued closing, which the manual one would overtake."""
    env, judge, random = feeders(fault), feeders(fault), np.random.default_rng(seed)
    (_, info), history, verdicts = env.reset(seed=0), [], set()
    for _ in range(7):
        allowed, anyway = offered(env, info), refusals(judge, history)
        for name, reading in env.observation.switches.items():
            if not reading.closed and reading.due_s is None:
                refused = refusals(judge, [*history, [CloseSwitch(name)]]) > anyway
                assert (CloseSwitch(name) in allowed) != refused, (history, name)
                verdicts.add(refused)
        remote = [x for x in allowed if getattr(x, "switch", "") != "M"]
        history.append([remote[random.integers(len(remote))], WakeAt(info["time_s"] + 11)])
        info = env.step_commands(history[-1])[-1]
    assert verdicts == {True, False}
