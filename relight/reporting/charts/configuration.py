"""The one-line diagram at each stage of the restoration."""

import math
from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D

from relight.reporting import palette
from relight.reporting.charts.frame import FULL_WIDTH_IN, Chart, legend_above, new_figure, plain
from relight.reporting.drawing.canvas import Canvas, text_width
from relight.reporting.drawing.grid import WIDTH, GridDiagram
from relight.reporting.history import History
from relight.reporting.stages import RunStage, lasting
from relight.reporting.wording import percent, short, span
from scenarios.arrays import Floats

MOST_STAGES = 4
MOST_SHAPES = 1000
"""Past this many, the lines of a colour are drawn as one, and the buses as a picture."""
FONT_PT = 7
TEXT: dict[str, Any] = {"size": FONT_PT, "ha": "center", "va": "center_baseline", "zorder": 5}
UNITS_PER_POINT = WIDTH / (72 * FULL_WIDTH_IN / 2)


def configuration(history: History, stages: list[RunStage], diagram: GridDiagram) -> Chart:
    longest = sorted(lasting(stages), key=lambda stage: -stage.duration_s)[:MOST_STAGES]
    shown = [stage for stage in stages if stage in longest]
    rows = (len(shown) + 1) // 2
    panel_height_in = FULL_WIDTH_IN / 2 * diagram.height / diagram.width
    figure = new_figure(rows * (panel_height_in + 0.3) + 0.4, wide=True)
    cells = figure.add_gridspec(rows, min(len(shown), 2))
    colours = palette.colours_for(history.sources, palette.SOURCES)
    for number, stage in enumerate(shown):
        axes = figure.add_subplot(cells[number], aspect="equal")
        axes.set(xlim=(0, diagram.width), ylim=(diagram.height, 0), xticks=[], yticks=[])
        axes.set_axis_off()
        when = span(history.case, stage.start_s, stage.end_s)
        restored = "" if math.isnan(stage.restored) else f": {percent(stage.restored)} restored"
        axes.set_title(f"{stage.name}, {when}{restored}", weight="bold")
        _Panel(axes, history, stage.typical_step, diagram, colours).draw()
    sources = {name for stage in shown for name in history.source[stage.typical_step]}
    legend_above(figure, _key({name: colours[name] for name in colours if name in sources}))
    caption = "Islands in the colour of their source. Moved switches are named where there is room."
    if len(shown) < len(stages):
        caption += " Shorter stages are in the player."
    return Chart("configuration", "Configuration by stage", caption, figure)


class _Panel:
    def __init__(
        self, axes: Axes, history: History, step: int, diagram: GridDiagram, colours: dict[str, str]
    ) -> None:
        self._axes, self._history, self._step, self._diagram = axes, history, step, diagram
        self._index = history.network.bus_index
        self._colours = np.array([colours.get(name, palette.GREY) for name in history.source[step]])
        self._crosses = diagram.crosses(history.network, history.damage(step))

    def draw(self) -> None:
        self._branches()
        self._buses()
        self._sops()
        self._switches()
        self._faults()
        self._names()

    def _branches(self) -> None:
        diagram, branches = self._diagram, self._history.network.branches
        closed = self._history.closed[self._step]
        colours = self._colours[[self._index[branch.from_bus] for branch in branches]]
        width = 1.7 * max(diagram.scale, 0.5)
        self._lines(
            [diagram.branches[each] for each in np.flatnonzero(~closed)], palette.GREY, 0.7, "--"
        )
        self._lines(
            [diagram.branches[each] for each in np.flatnonzero(closed)], colours[closed], width
        )
        for bus, ends in diagram.busbars.items():
            x = diagram.buses[self._index[bus]][0]
            self._lines([[(x, y) for y in ends]], self._colours[self._index[bus]], 4)

    def _buses(self) -> None:
        history, step = self._history, self._step
        is_served = history.energized[step] & (history.served_share[step] > 0.995)
        faces = np.where(is_served, self._colours, "white")
        size = np.where(history.demand_kw[step] > 0, 24, 5) * self._diagram.scale**2
        x, y = self._diagram.buses.T
        edges = _rgba(self._colours)
        dots = self._axes.scatter(x, y, size, _rgba(faces), edgecolors=edges, lw=0.8, zorder=3)
        dots.set_rasterized(len(x) > MOST_SHAPES)

    def _sops(self) -> None:
        case, diagram = self._history.case, self._diagram
        buses = np.array([self._index[bus] for _, bus in case.terminals], dtype=int)
        holding = self._history.holding_sources(self._step)
        forming = [self._index[each.bus] for each in holding if each.fixed_voltage_pu is None]
        self._lines(diagram.legs, self._colours[buses], 1.3, ":")
        x, y = diagram.buses[forming].T
        self._axes.scatter(x, y, 95, "none", edgecolors=list(self._colours[forming]))
        box = {"boxstyle": "round,pad=0.25", "fc": "white", "ec": palette.SOFT, "lw": 0.6}
        for link, at in zip(case.dc_links, diagram.sops, strict=True):
            self._axes.text(*at, plain(link.name), bbox=box, **TEXT)

    def _switches(self) -> None:
        diagram = self._diagram
        closed = self._history.switch_closed[self._step]
        x, y = np.reshape(diagram.switches, (-1, 2)).T
        faces, size = np.where(closed, palette.INK, "white"), 17 * max(diagram.scale, 0.6) ** 2
        self._axes.scatter(x, y, size, faces, marker="s", edgecolors=palette.INK, lw=0.7, zorder=4)

    def _names(self) -> None:
        """Place the few names anew, as print needs larger letters than the player."""
        network, diagram = self._history.network, self._diagram
        states = zip(
            network.switches, self._history.switch_closed[self._step], diagram.switches, strict=True
        )
        named = [
            (bus, (diagram.buses[self._index[bus]][0], top))
            for bus, (top, _) in diagram.busbars.items()
        ]
        named += [
            (switch.name, at) for switch, closed, at in states if closed == switch.normally_open
        ]
        canvas = Canvas(diagram.width, diagram.height, UNITS_PER_POINT)
        canvas.stroke(*diagram.branches)
        for link, at in zip(self._history.case.dc_links, diagram.sops, strict=True):
            canvas.stamp(at, text_width(short(link.name), FONT_PT) + 4, FONT_PT + 4)
        for at in (*diagram.switches, *self._crosses):
            canvas.stamp(at, 5, 5)
        for name, at in named:
            canvas.label(name, at, size=FONT_PT, gap=4.5, kind="print")
        for label in canvas.labels:
            self._axes.text(*label.at, plain(label.text), weight="bold", **TEXT)

    def _faults(self) -> None:
        x, y = self._crosses.T
        self._axes.scatter(x, y, 60, palette.VERMILION, marker="x", lw=2.2, zorder=6)

    def _lines(self, paths: list, colours: object, width: float, style: str = "-") -> None:
        if len(paths) > MOST_SHAPES:  # One path with gaps is drawn far sooner than thousands.
            each = np.broadcast_to(np.array(colours), len(paths))
            colours = list(dict.fromkeys(each.tolist()))
            paths = [_with_gaps(compress(paths, each == colour)) for colour in colours]
        lines = LineCollection(paths, colors=colours, linewidths=width, linestyles=style)
        self._axes.add_collection(lines, autolim=False)


def _rgba(colours: np.ndarray) -> Any:
    distinct, positions = np.unique(colours, return_inverse=True)
    return to_rgba_array(distinct.tolist())[positions]


def _with_gaps(paths: Iterable[Floats]) -> Floats:
    gap = np.full((1, 2), np.nan)
    return np.concatenate([part for path in paths for part in (path, gap)])


def _key(colours: dict[str, str]) -> dict[str, Artist]:
    def marker(shape: str, face: str, edge: str, size: float = 5) -> Artist:
        return Line2D([], [], ls="", marker=shape, mfc=face, mec=edge, ms=size)

    return {name: Line2D([], [], color=colour, lw=3) for name, colour in colours.items()} | {
        "dark": Line2D([], [], color=palette.GREY, lw=3),
        "not fully served": marker("o", "white", palette.SOFT),
        "grid-forming": marker("o", "none", palette.SOFT, 9),
        "closed": marker("s", palette.INK, palette.INK),
        "open": marker("s", "white", palette.INK),
        "fault": marker("X", palette.VERMILION, "none", 8),
    }
