"""What the summaries, folders and pages say of engines, batteries, docks, repairs and crews."""

import json
import math
from dataclasses import replace

import pandas as pd
import pytest

import relight
from controllers.interface.commands import CapLoad, CloseSwitch, SendCrew, SetUnit
from relight.cli.console import stdout
from relight.cli.plan_summary import show_plan
from relight.cli.run_summary import show_run
from relight.reporting.darkness.followers import stranded_followers
from relight.reporting.darkness.reasons import Cause, Reason
from relight.reporting.pages.html import document
from relight.reporting.pages.plan import plan_page
from relight.results.plan_result import plan_document
from relight.results.stored_plan import as_stored
from scenarios.model.crews import Crew
from scenarios.model.events import Fault
from scenarios.model.network import Generator, Switch
from scenarios.model.units import Battery, Engine
from solvers.plan import Step
from tests.report.test_darkness import causes, kwh
from tests.support.report import Html, page_in, stored
from tests.support.storm_town import STORM_SCRIPT, storm_town
from tests.support.world import Script, line, load, network, scenario

FORM = {0: [SetUnit("G", "forming")]}
SOLAR = (Generator("PV", "b", 1400.0),)


def spur(*, repair_s=None, generators=(), switches=(), **fields):
    """s - a - b, with s-a lost and 200 kW at b."""
    branches = [line("s", "a"), line("a", "b"), *(line("s", "b") for _ in switches)]
    grid = network(branches, [load("b", 200)], generators=generators, switches=switches)
    return scenario(grid, **({"faults": [Fault("branch", "s-a", repair_s)]} | fields))


def engine(power_kw=300.0, fuel_kwh=math.inf, start_s=0.0):
    return (Engine("G", "a", power_kw, 1000.0, True, 0.4, fuel_kwh, start_s),)


def printed(show, result):
    with stdout.capture() as capture:
        show(result)
    return " ".join(capture.get().split())


def test_an_island_with_only_following_sources():
    study = spur(generators=SOLAR, storage=(Battery("B", "a", 50.0, 100.0, 50.0),), repair_s=1800.0)
    assert causes(study) == {Reason(Cause.FOLLOWERS, "PV, B", repair="branch s-a"): kwh(100)}
    assert stranded_followers(study.case) == [
        "The island of buses a, b has only following sources: PV, B, with 1,450 kW."
    ]
    tie = Switch("T", "s-b", normally_open=True)
    for fields in ({"engines": engine()}, {"switches": (tie,)}):
        assert causes(spur(generators=SOLAR, **fields)) == {Reason(Cause.CHOICE): kwh(200)}
        assert not stranded_followers(spur(generators=SOLAR, **fields).case)


def test_an_engine_that_starts_runs_at_its_rating_or_has_no_fuel():
    assert causes(spur(engines=engine(fuel_kwh=50.0, start_s=900.0)), FORM) == {
        Reason(Cause.START, "G"): kwh(50),
        Reason(Cause.FUEL, "G"): kwh(100),
    }
    assert causes(spur(engines=engine(150.0)), FORM) == {Reason(Cause.ENGINE, "G"): kwh(50)}
    assert causes(spur(engines=engine(150.0), repair_s=7200.0), FORM) == {
        Reason(Cause.ENGINE, "G", repair="branch s-a"): kwh(50)
    }
    capped = {0: [*FORM[0], CapLoad("b", 100)]}
    assert causes(spur(engines=engine()), capped) == {Reason(Cause.CHOICE): kwh(100)}


def test_each_repair_on_the_way_is_named_unless_one_will_never_come():
    first = Fault("branch", "s-a", 900.0)
    assert causes(spur(faults=[first, Fault("branch", "a-b", 2700.0)])) == {
        Reason(Cause.REPAIR, "branch s-a and branch a-b"): kwh(50),
        Reason(Cause.REPAIR, "branch a-b"): kwh(100),
    }
    assert causes(spur(faults=[first, Fault("branch", "a-b")])) == {Reason(Cause.NO_PATH): kwh(200)}
    assert causes(spur(faults=[Fault("bus", "b", 900.0)])) == {
        Reason(Cause.REPAIR, "bus b"): kwh(50)
    }


def test_a_switch_that_waits_for_its_crew():
    tie = Switch("T", "s-b", 900.0, normally_open=True, kind="manual")
    study = spur(switches=(tie,), crews=(Crew("X"),), repair_s=9000.0)
    script = {0: [CloseSwitch("T"), SendCrew("X", branch="s-a")], 900: [SendCrew("X", switch="T")]}
    assert causes(study, script) == {Reason(Cause.SWITCH, "T"): kwh(100)}


def test_both_summaries_say_why_following_generators_restore_nothing():
    study = spur(generators=SOLAR)
    planned = relight.plan(study)
    of_run = printed(show_run, relight.run(study, controller=Script()))
    assert "Only following sources 100% PV" in of_run
    page = Html(document(plan_page(as_stored(planned)))).text
    for text in (of_run, printed(show_plan, planned), page):
        assert "grid_forming: true" in text
        assert "Fuel" not in text
        assert "unproven" not in text


def test_a_run_is_stored_loaded_printed_and_drawn(tmp_path):
    result = stored(tmp_path, storm_town(), STORM_SCRIPT)
    loaded = relight.load_results(tmp_path)
    assert list(loaded.device_tables) == ["generators", "storage", "crews"]
    for name, table in result.device_tables.items():
        numbers = table.select_dtypes("number")
        pd.testing.assert_frame_equal(getattr(loaded, name)[numbers.columns], numbers)
    text = printed(show_run, loaded)
    assert "G gave 200 kWh, formed an island for 17.1 min" in text
    assert "Fuel" in text
    assert "Controller's choice" in text  # The tie T was never tried.

    first = page_in(tmp_path)
    relight.report(tmp_path)
    page = page_in(tmp_path)
    assert (page.rows, page.json("film")) == (first.rows, first.json("film"))
    assert {"units", "jobs", "trucks", "sop-power"} <= set(page.figures)
    film = page.json("film")
    assert [frame["crews"][0] for frame in film["frames"][:2]] == [
        "to branch a-b",
        "working at branch a-b",
    ]
    assert [track[-1][0] for track in film["tracks"]] == [500, 100, 1700]  # The van, X and Y.


@pytest.fixture(scope="module")
def study():
    follower = Battery("B", "b", 50.0, 100.0, 50.0)
    return spur(engines=engine(170.0), storage=(follower,), crews=(Crew("X"),), repair_s=1800.0)


@pytest.fixture(scope="module")
def planned(study, tmp_path_factory):
    return relight.plan(study, out=tmp_path_factory.mktemp("plan"))


def test_a_plan_has_its_jobs_and_its_units_by_their_own_names(planned):
    facts = json.loads((planned.folder / "plan.json").read_text())
    assert [(x["crew"], x["element"], x["end_s"]) for x in facts["jobs"]] == [("X", "s-a", 1800)]
    assert (facts["stages"][0]["forming_units"], facts["stages"][0]["forming"]) == (["G"], [])
    assert not facts["routes"]
    assert [len(x) for x in (planned.sops, planned.trucks, planned.routes)] == [0, 0, 0]
    first = planned.units.query("time_s == 0")
    assert first[["unit", "mode"]].values.tolist() == [["G", "forming"], ["B", "pq"]]
    assert first.p_kw.sum() == pytest.approx(200, rel=0.01)
    assert planned.order.query("action == 'repair'").by.tolist() == ["X"]
    for text in (printed(show_plan, planned), page_in(planned.folder).text, json.dumps(facts)):
        assert "only for this schedule of jobs" in text
        assert "G@a" not in text


def test_a_step_that_a_later_one_undoes_is_listed_in_its_own_stage(planned):
    point = planned.plan.point_at(0)
    steps = [Step(1830.0, "S", False, point, stage=1), Step(1860.0, "S", True, point, stage=1)]
    table = replace(planned, plan=replace(planned.plan, steps=tuple(steps))).switching
    assert table.values.tolist() == [[2, 1830, "S", "open"], [2, 1860, "S", "close"]]


def test_a_plan_with_units_is_validated(study):
    validation = relight.validate(study)
    assert validation.exact
    assert set(validation.terminals["mode"]) <= {"forming", "pq", "off"}


@pytest.mark.parametrize(("gap", "is_told"), [(0.049, False), (0.051, True)])
def test_a_wide_gap_is_called_unproven_everywhere(planned, gap, is_told):
    plan = replace(planned.plan, lower_bound_usd=(1 - gap) * planned.objective_usd)
    result = replace(planned, plan=plan)
    facts, page = plan_document(result), document(plan_page(as_stored(result)))
    assert facts["proven"] != is_told
    for text in (printed(show_plan, result), page, str(facts)):
        assert ("feasible but unproven" in text) == is_told
