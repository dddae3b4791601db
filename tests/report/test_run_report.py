import base64
import shutil
import sys
from xml.etree import ElementTree

import matplotlib
import pytest

import relight
from controllers.interface.commands import CloseSwitch, OpenSwitch, SwitchLoad
from relight.reporting.writing import figures, report
from relight.results.folder import OutputFolder
from scenarios.errors import InputError
from scenarios.model.events import Fault
from tests.support.order import COLD, town
from tests.support.report import ODD, Html, page_in, stored, village
from tests.support.world import Script, line, load, network, scenario


def figure_texts(page):
    images = [each["src"].partition(",")[2] for tag, each in page.tags if tag == "img"]
    roots = [ElementTree.fromstring(base64.b64decode(image)) for image in images]
    return {text.text for root in roots for text in root.iterfind(".//{*}text")}


def test_the_report_leads_with_the_answer(odd_run):
    # Of 300 kW for an hour, 200 kW are back after 10 min and 100 kW after 30 min.
    top = page_in(odd_run.folder).text.partition("Switching order")[0]
    assert "72.2% of the outage area's demand was supplied" in top
    assert "217 kWhof 300 kWh in the outage area" in top
    assert "Time to 90% restored30 min" in top
    assert "$2,500 for 83.3 kWh not served" in top


def test_the_switching_order_can_be_followed(odd_run):
    rows = [row for row in page_in(odd_run.folder).rows if row]
    assert [row[:6] for row in rows[:3]] == [
        ["1", "10:00", "Fault on branch L0", "protection", "50", "300"],
        ["2", "10:00:30", "Open S", "control room", "50", ""],
        ["3", "10:10", f"Close {ODD['switch']}", "crew", "250", ""],
    ]
    steps = [row for row in rows if len(row) == 7][:4]
    assert [row[:4] for row in steps] == [
        ["", "10:00", "Fault", "at L0"],
        ["1", "10:00:30", "Open S", f"between {ODD['bus']} and b"],
        ["2", "10:10", f"Close {ODD['switch']}", "between b and c"],
        ["3", "10:30", f"Form the grid from {ODD['sop']}", f"at bus {ODD['bus']}"],
    ]
    assert steps[2][4:] == ["manual, takes 10 min", "10:00", "66.7%"]


def test_names_stay_text_in_the_page_and_its_figures(odd_run):
    page = page_in(odd_run.folder)
    tags = [tag for tag, _ in page.tags]
    assert tags.count("script") == 4
    assert "<b>a</b>" not in page.source
    assert ODD["bus"] in [bus["name"] for bus in page.json("scene")["grid"]["buses"]]
    assert set(ODD.values()) <= figure_texts(page)


def test_figures_are_exported_from_a_moved_folder_and_cleared_with_it(odd_run, tmp_path):
    folder = shutil.copytree(odd_run.folder, tmp_path / "moved")
    report(folder, figures=["SVG"])
    assert page_in(folder).source == page_in(odd_run.folder).source
    names = {file.stem for file in (folder / "figures").glob("*.svg")}
    assert names == set(page_in(folder).figures)
    assert names >= {"configuration", "sop-power", "trucks", "restoration-by-bus", "causes"}
    with OutputFolder(folder, overwrite=True).writing():
        pass
    assert [each.name for each in folder.iterdir()] == [".relight"]


def test_figures_leave_matplotlib_as_the_user_set_it(odd_run):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        before = dict(matplotlib.rcParams)
        figure = figures(odd_run.folder)["restoration"]
        assert dict(matplotlib.rcParams) == before
    assert figure.axes[0].yaxis.label.get_fontsize() < 12
    assert (
        "matplotlib.pyplot" not in sys.modules or not sys.modules["matplotlib.pyplot"].get_fignums()
    )


def test_a_notebook_gets_the_answer_without_a_script(odd_run):
    cell = Html(odd_run._repr_html_())
    assert "72.2%" in cell.text
    assert cell.figures == ["restoration", "voltage"]
    assert "script" not in [tag for tag, _ in cell.tags]


def test_a_total_blackout_without_devices_roads_or_switches(tmp_path):
    grid = network([line("s", "a")], [load("a", 100)])
    stored(tmp_path, scenario(grid, faults=[Fault("bus", "s")]))
    page = page_in(tmp_path)
    assert "The outage area stayed dark" in page.text
    assert ["a", "100", "100%", "No path", "", "100%"] in page.rows
    assert page.json("scene")["roads"] is None
    assert not {"voltage", "sop-power", "trucks"} & set(page.figures)


def test_a_run_without_a_fault(tmp_path):
    stored(tmp_path, scenario(network([line("s", "a")], [load("a", 100)])))
    assert "No load was cut off" in page_in(tmp_path).text


class GivesUp(Script):
    def __init__(self, at_s, error):
        super().__init__({0: [CloseSwitch("T")], at_s: []})
        self.at_s, self.error = at_s, error

    def act(self, observation):
        if observation.time_s >= self.at_s:
            raise self.error
        return super().act(observation)


def test_an_interrupted_run_says_so_and_shows_what_was_under_way(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        relight.run(village()[0], controller=GivesUp(300, KeyboardInterrupt()), out=tmp_path)
    page = page_in(tmp_path)
    assert "This run was interrupted at 10:05" in page.text
    assert "NOT DONE: the run ended first" in page.text
    assert page.json("film")["end_s"] == 300


def test_a_run_that_fails_at_once_shows_its_error(tmp_path):
    with pytest.raises(relight.RunError):
        relight.run(village()[0], controller=GivesUp(0, ValueError("<no> way")), out=tmp_path)
    text = page_in(tmp_path).text
    assert "ValueError: <no> way" in text
    assert "100%" not in text


@pytest.mark.parametrize(
    ("folder", "formats", "cause"),
    [("absent", (), "is not a folder"), (".", (), "holds none of"), (".", "gif", "not as 'gif'")],
)
def test_bad_input_is_named(tmp_path, folder, formats, cause):
    with pytest.raises(InputError, match=cause):
        report(tmp_path / folder, figures=formats)
    assert not list(tmp_path.iterdir())


def test_the_report_tells_of_trips_surges_and_switched_loads(tmp_path):
    script = {
        0: [CloseSwitch("T")],
        900: [OpenSwitch("S"), SwitchLoad("mill", False), CloseSwitch("B2")],
    }
    result = stored(tmp_path, town(cold_load=COLD, switching="stepwise"), script)
    page = page_in(tmp_path)
    assert ["4", "00:00:30", "Trip B2", "protection", "100", "1,000"] in [x[:6] for x in page.rows]
    assert "Protection tripped 1 time. The control room switched off 1 load." in page.text
    assert "cold load surge" in figure_texts(page)
    surge_kwh = result.loads.pickup_kw @ result.loads.duration_s / 3600
    assert result.summary.pickup_kwh == pytest.approx(surge_kwh)
    # The three steps from 900 s take 45, 30 and 30 s, and make one stage.
    stages = [row[:2] for row in page.rows if row and row[0].startswith("Stage")]
    assert stages == [["Stage 1", "00:00:30"], ["Stage 2", "00:16:45"]]
