import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from relight.results.validation import TABLES, load_validation, write_validation
from relight.studies.validate.study import check_plan
from scenarios.model.costs import CostSplit
from simulators.grid.power_flow.pandapower.newton import TOLERANCE_PU
from simulators.grid.power_flow.per_unit import base_a
from simulators.grid.replay import replay
from solvers.plan import Plan, Step
from tests.support.cases import exact_point, two_line_case

CASE = two_line_case()


def checked(*points, case=CASE):
    return check_plan(case, Plan((), {}, {"expected": points}, CostSplit(0, 0, 0, 0, 0), 0.0, 0.0))


def nudged(point, field, index, amount):
    values = getattr(point, field).copy()
    values[index] += amount
    return replace(point, **{field: values})


def rated(rating_a):
    branches = tuple(replace(each, rating_a=rating_a) for each in CASE.network.branches)
    return replace(CASE, network=replace(CASE.network, branches=branches))


def test_a_point_worked_out_by_hand_is_exact():
    result = checked(exact_point())

    assert result.exact
    # runpp may leave its tolerance in P and in Q at each bus, behind less than 1 pu.
    mismatch_pu = 2 * len(CASE.network.buses) * TOLERANCE_PU
    assert result.max_voltage_error_pu < mismatch_pu
    assert result.points.current_error_a.max() < mismatch_pu * base_a(CASE.network.buses[0].vn_kv)
    assert result.violations.empty
    assert result.verdict.startswith("AC power flow agrees")


@pytest.mark.parametrize(
    ("field", "index", "amount", "measure", "place"),
    [
        ("vm_pu", 3, 2e-5, "voltage_error_pu", "on bus end"),
        ("cone_gap", 0, 2e-4, "relaxation_gap", "on branch feeder"),
        ("cone_slack_kw", 1, 0.5, "cone_slack_kw", "on branch spur"),
        ("branch_loss_kw", 1, 0.5, "loss_error_kw", "on branch spur"),
        ("terminal_loss_kw", 0, 0.5, "converter_slack_kw", "converter of SOP@head"),
        ("truck_loss_kw", 0, 0.5, "converter_slack_kw", "converter of MES"),
        ("terminal_kvar", 1, 0.5, "forming_error_kva", "on terminal SOP@island"),
    ],
)
def test_each_wrong_prediction_is_measured_and_placed(field, index, amount, measure, place):
    result = checked(exact_point(), nudged(exact_point(start_s=900.0), field, index, amount))

    assert result.points.exact.tolist() == [True, False]
    assert not result.exact
    assert result.points[measure][1] == pytest.approx(amount, rel=1e-2)
    assert f"{place} at 10:15 in outlook expected" in result.verdict


def test_a_prediction_that_is_not_a_number_fails():
    assert not checked(nudged(exact_point(), "vm_pu", 3, math.nan)).exact


def test_a_false_set_point_shows_although_the_optimiser_reports_no_gap():
    result = checked(nudged(exact_point(), "generation_kw", 0, -50.0))

    assert result.relaxation_gap == 0
    assert result.points.forming_error_kva[0] == pytest.approx(50, rel=0.05)
    assert result.violations.limit.tolist() == ["DC imbalance"]


@pytest.mark.parametrize(("rating_a", "exact"), [(2000.0, True), (100.0, False), (math.inf, False)])
def test_the_gap_counts_above_five_percent_of_rating_or_of_the_busiest_line(rating_a, exact):
    point = nudged(exact_point(), "cone_gap", 1, 0.5)
    assert checked(point, case=rated(rating_a)).exact == exact


@pytest.mark.parametrize(
    ("point", "case", "broken"),
    [
        (exact_point(forming_pu=1.055), CASE, [("high voltage", "island")]),
        (exact_point(forming_pu=0.955), CASE, [("low voltage", "end")]),
        (exact_point(), rated(46.0), [("current", "spur")]),
        (exact_point(truck_kw=310.0), CASE, [("truck power", "MES")]),
        (exact_point(served_kw=1010.0), CASE, [("served load", "town")]),
        (
            exact_point(),
            replace(CASE, sops=(replace(CASE.sops[0], rating_kva=800.0),)),
            [("converter power", "SOP@island")],
        ),
    ],
)
def test_a_true_prediction_fails_if_it_breaks_a_limit(point, case, broken):
    result = checked(point, case=case)

    assert list(zip(result.violations.limit, result.violations.element, strict=True)) == broken
    assert not result.exact
    assert f"It breaks one limit: {broken[0][0]} at {broken[0][1]} at 10:00" in result.verdict


def test_set_points_without_an_ac_solution_are_a_finding():
    impossible = replace(exact_point(start_s=900.0), served_kw=np.array([1e6]))
    result = checked(exact_point(), impossible)

    assert result.points.converged.tolist() == [True, False]
    assert not result.exact
    assert "no AC solution at 10:15" in result.verdict


def test_a_stored_validation_reads_back_the_same(tmp_path):
    result = checked(exact_point(), exact_point(start_s=900.0, forming_pu=1.055))
    write_validation(result, tmp_path)
    loaded = load_validation(tmp_path)

    assert loaded.summary == result.summary
    for table in TABLES:
        stored, kept = (getattr(each, table).fillna("") for each in (loaded, result))
        pd.testing.assert_frame_equal(stored, kept, check_dtype=False)


def with_shedding(shedding):
    loads = tuple(replace(each, shedding=shedding) for each in CASE.network.loads)
    return replace(CASE, network=replace(CASE.network, loads=loads))


def test_a_surge_is_drawn_on_top_of_what_is_served():
    drawing = exact_point(served_kw=1200.0)
    point = replace(drawing, served_kw=np.array([1000.0]), served_kvar=np.array([300.0]))
    surging = replace(point, pickup_kw=np.array([200.0]))
    assert checked(surging, case=with_shedding("none")).exact
    assert not checked(point).exact

    state = replay(CASE, surging)
    assert state.vm_pu == pytest.approx(drawing.vm_pu, abs=1e-8)
    assert (*state.served_kw, *state.served_kvar, *state.pickup_kw) == pytest.approx(
        (1000, 300, 200)
    )


@pytest.mark.parametrize(
    ("shedding", "served_kw", "loads_off", "broken"),
    [
        ("none", 600.0, (), ["block load served in part"]),
        ("whole", 0.0, (), ["block load served in part"]),
        ("whole", 1000.0, ("town",), ["switched-off load"]),
        ("whole", 0.0, ("town",), []),
    ],
)
def test_a_block_load_gets_all_or_nothing(shedding, served_kw, loads_off, broken):
    point = exact_point(served_kw=served_kw, truck_kw=0.0)
    result = checked(replace(point, loads_off=frozenset(loads_off)), case=with_shedding(shedding))
    assert [each for each in result.violations.limit if "load" in each] == broken


def test_the_state_after_each_step_is_checked_too():
    step = Step(30.0, "T", True, nudged(exact_point(), "vm_pu", 3, 1e-3))
    plan = Plan(
        (), {}, {"expected": (exact_point(),)}, CostSplit(0, 0, 0, 0, 0), 0, 0, steps=(step,)
    )
    points = check_plan(CASE, plan).points
    assert points[["outlook", "time_s", "exact"]].values.tolist() == [
        ["expected", 0, True],
        ["steps", 30, False],
    ]
