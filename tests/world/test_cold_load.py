"""Cold load pickup, held against the integral of its formula."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

from controllers.interface.commands import (
    CapLoad,
    CloseSwitch,
    OpenSwitch,
    SetTerminal,
    SwitchLoad,
    WakeAt,
)
from scenarios.model.breakers import with_feeder_breakers
from scenarios.model.cold_load import ColdLoad, Interruption
from scenarios.model.devices import Sop
from scenarios.model.events import Fault, FaultOccurs
from scenarios.model.network import Switch
from scenarios.model.profiles import Profiles
from tests.support.world import (
    Script,
    assert_lawful,
    at,
    line,
    load,
    logged,
    network,
    run,
    scenario,
)

END_S = 7000.0


def excess(cold, dark_s, since_s):
    built = 1 - math.exp(-dark_s / cold.build_s) if cold.build_s else 1
    late_s = since_s - cold.hold_s
    left = 1 if late_s < 0 else math.exp(-late_s / cold.decay_s) if cold.decay_s else 0
    return (cold.peak - 1) * built * left


def surge_hours(cold, dark_s, back_s, start_s, end_s):
    """The integral of the excess between two times, for a load that is back at `back_s`."""
    kinks_s = np.clip([back_s + cold.hold_s + n * cold.decay_s for n in (0, 30)], start_s, end_s)
    spans = pairwise([start_s, *kinks_s, end_s])
    return sum(quad(lambda t: excess(cold, dark_s, t - back_s), *x)[0] for x in spans) / 3600


def cut_off(loads, tie_kva=math.inf, duration_s=END_S, **fields):
    """Bus a has lost its line, and a tie can bring it back."""
    branches = [line("s", "a"), line("s", "z", 1e-4, 1e-4), line("z", "a", 1e-4, 1e-4, tie_kva)]
    grid = network(branches, loads, switches=(Switch("tie", "z-a", normally_open=True),))
    fields = {"faults": [Fault("branch", "s-a")]} | fields
    return scenario(with_feeder_breakers(grid), duration_s=duration_s, **fields)


@pytest.mark.parametrize(
    "cold",
    [
        ColdLoad(),
        ColdLoad(3.0, 0.0, 600.0, 0.0),
        ColdLoad(2.5, 777.7, 0.0, 100.0),
        ColdLoad(1.02, 60.0, 0.0, 0.0),
        ColdLoad(6.0, 3.0, 2.0, 900.0),
        ColdLoad(2.0, 0.0, 0.0, 0.0),
        ColdLoad(1.5, 1e5, 1800.0, 1800.0),
    ],
)
def test_the_energy_is_the_integral_of_the_surge(cold):
    recording = run(cut_off([load("a", 400, cold_load=cold)]), {1000: [CloseSwitch("tie")]})
    expected_kwh = 400 * surge_hours(cold, 1030, 1030, 1030, END_S)
    assert recording.totals.pickup_kwh == pytest.approx(expected_kwh, rel=1e-8)
    assert recording.totals.unserved_kwh == pytest.approx(400 * 1030 / 3600)
    assert len(recording.frames) < 35
    assert_lawful(recording)


def test_the_surge_is_drawn_at_the_loads_power_factor_but_is_not_demand():
    cold = ColdLoad(build_s=0)
    surging, doubled = (
        run(cut_off([each]), {0: [CloseSwitch("tie")]}).frames[1].grid
        for each in (load("a", 400, 300, cold_load=cold), load("a", 800, 600))
    )
    assert [*surging.demand_kw, *surging.served_kw, *surging.pickup_kw] == [400, 400, 400]
    assert surging.served_kvar == pytest.approx([300])
    for name in ("vm_pu", "current_a", "branch_loss_kw", "substation_kw", "substation_kvar"):
        assert getattr(surging, name) == pytest.approx(getattr(doubled, name))


def test_the_surge_follows_the_demand_and_a_cap_bounds_what_is_served():
    cold, actual = ColdLoad(), Profiles(np.array([0.0, 2345.0]), {"day": np.array([1.0, 0.25])})
    study = cut_off([load("a", 400, profile="day", cold_load=cold)], actual=actual)
    recording = run(study, {0: [CapLoad("a", 300), CloseSwitch("tie", at_s=600)]})
    hours = [surge_hours(cold, 600, 600, *span) for span in ((600, 2345), (2345, END_S))]
    assert recording.totals.pickup_kwh == pytest.approx(300 * hours[0] + 100 * hours[1], rel=1e-8)


def test_groups_that_return_in_turn_share_their_cells_and_bring_no_calls():
    colds = [ColdLoad(decay_s=900.0 + 200 * n) for n in range(8)]
    loads = [
        load("a", 50, name=str(n), shedding="whole", cold_load=cold) for n, cold in enumerate(colds)
    ]
    off, on = ([SwitchLoad(each.name, state) for each in loads] for state in (False, True))
    script = Script({0: off, 900: on})
    recording = run(cut_off(loads, faults=[], switching="stepwise"), script)

    hours = [surge_hours(x, 900, 930 + 30 * n, 930 + 30 * n, END_S) for n, x in enumerate(colds)]
    assert recording.totals.pickup_kwh == pytest.approx(50 * sum(hours), rel=1e-8)
    assert all(each.causes & {"interval", "switch"} for each in script.seen)
    # Each group goes, returns and ends its hold. Eight intervals begin, and the decay is shared.
    assert len(recording.frames) <= 3 * 8 + 8 + 20


def test_neither_waking_nor_pacing_changes_the_energy():
    cold = ColdLoad(2.0, 300.0, 600.0, 0.0)
    study = cut_off([load("a", 400, cold_load=cold)])
    orders = {0: [CloseSwitch("tie", at_s=3000), *(WakeAt(x) for x in range(3100, 5000, 97))]}
    expected_kwh = 400 * surge_hours(cold, 3000, 3000, 3000, END_S)
    for options in ({}, {"latency_s": 7}, {"realtime": 6000}):
        assert run(study, orders, **options).totals.pickup_kwh == pytest.approx(expected_kwh)


def test_a_second_interruption_starts_a_surge_of_its_own():
    cold = ColdLoad(hold_s=300.0)
    script = {0: [CloseSwitch("tie", 900)], 1800: [OpenSwitch("tie")], 2700: [CloseSwitch("tie")]}
    recording = run(cut_off([load("a", 400, cold_load=cold)]), script)
    hours = surge_hours(cold, 900, 900, 900, 1830) + surge_hours(cold, 900, 2730, 2730, END_S)
    assert recording.totals.pickup_kwh == pytest.approx(400 * hours, rel=1e-8)


def test_a_fault_interrupts_a_load_even_if_it_is_back_at_the_same_instant():
    study = cut_off(
        [load("a", 400, cold_load=ColdLoad(build_s=0)), load("z", 50, cold_load=ColdLoad())],
        faults=[],
        events=[FaultOccurs(500, Fault("branch", "s-a"))],
        sops=(Sop("X", ("a", "z"), 2000.0),),
    )
    script = Script({500: [SetTerminal("X", "z", "dc_voltage"), SetTerminal("X", "a", "forming")]})
    recording = run(study, script)
    assert script.last_at(900).interruptions == {"a": Interruption(500, 500)}
    assert at(recording.loads, 500, "load").pickup_kw.to_dict() == {"a": 400, "z": 0}


def test_protection_trims_a_surging_partial_load_and_trips_for_a_block():
    def restore(shedding):
        loads = [load("a", 400, shedding=shedding, cold_load=ColdLoad(build_s=0))]
        return run(cut_off(loads, tie_kva=600), {0: [CloseSwitch("tie")]})

    trimmed = at(restore("partial").loads, 30, "load").loc["a"]
    found_kw = [trimmed.served_kw, trimmed.pickup_kw, trimmed.shed_kw]
    assert found_kw == pytest.approx([300, 300, 100], abs=0.1)
    assert logged(restore("none"), "isolation")[-1][:2] == (30, "CB s-z")
