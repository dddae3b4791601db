"""Scripted runs, and a reader of the pages that are written about them."""

import json
import re
from html.parser import HTMLParser

import relight
from controllers.interface.commands import CloseSwitch, OpenSwitch, SendTruck, SetTerminal
from relight.reporting.history import History
from scenarios.model.devices import Sop, Truck
from scenarios.model.events import Fault
from scenarios.model.network import Branch, Switch
from tests.support.world import Script, load, network, roads, run, scenario

ODD = {
    "bus": "</script><b>a</b>",
    "switch": "$\\frac$ & <i>T",
    "sop": "_{{ 7*7 }} 变流器",
    "truck": '="MES" $1 $2',
}


def history_of(study, script=None):
    recording = run(study, script)
    return History(study, recording.tables, recording.device_tables)


def village(bus="a", switch="T", sop="X", truck="truck"):
    """A tie closes at 600 s. A truck drives by m from 900 to 1500 s, and feeds from 1800 s."""
    ends = [("s", bus), (bus, "b"), ("s", "c"), ("b", "c"), ("c", "d")]
    grid = network(
        [Branch(f"L{number}", *pair, 0.1, 0.1) for number, pair in enumerate(ends)],
        [load(bus, 100), load("b", 200), load("d", 50)],
        switches=(
            Switch(switch, "L3", 600.0, normally_open=True, kind="manual"),
            Switch("S", "L1"),
        ),
    )
    study = scenario(
        grid,
        faults=[Fault("branch", "L0")],
        start_clock_s=10 * 3600.0,
        sops=(Sop(sop, (bus, "d"), 500.0, road_node="x"),),
        trucks=(Truck(truck, "depot", 300.0, 500.0),),
        roads=roads(("depot", "m", 200.0), ("m", "x", 400.0), ("depot", "x", 2000.0)),
    )
    script = {
        0: [CloseSwitch(switch), OpenSwitch("S")],
        900: [SendTruck(truck, sop)],
        1800: [SetTerminal(sop, bus, "forming")],
    }
    return study, script


def stored(folder, study, script=None):
    return relight.run(study, controller=Script(script), out=folder)


class Html(HTMLParser):
    """A page's tags, the text that a reader sees, and the rows of its tables."""

    def __init__(self, source):
        super().__init__()
        self.source, self.tags, self.text, self.rows = source, [], "", []
        self._inside = None
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])
        elif tag == "td":
            self.rows[-1].append("")
        if tag in ("td", "script", "style"):
            self._inside = tag

    def handle_endtag(self, tag):
        if tag == self._inside:
            self._inside = None

    def handle_data(self, data):
        if self._inside == "td":
            self.rows[-1][-1] += data.strip()
        if self._inside not in ("script", "style"):
            self.text += data

    def json(self, name):
        return json.loads(re.search(f'id="{name}">(.*?)</script>', self.source)[1])

    @property
    def figures(self):
        return [each["id"].removeprefix("figure-") for tag, each in self.tags if tag == "figure"]


def page_in(folder):
    return Html((folder / "report.html").read_text(encoding="utf-8"))
