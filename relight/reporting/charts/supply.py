"""Figures of what was supplied, and what was not."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import PercentFormatter

from relight.reporting import palette
from relight.reporting.charts.frame import (
    Chart,
    count_on,
    legend_above,
    name_rows,
    new_figure,
    time_strips,
)
from relight.reporting.darkness.blocks import DarkBlock
from relight.reporting.darkness.reasons import Cause
from relight.reporting.history import History
from relight.reporting.wording import bus_ranges
from scenarios.arrays import Floats

MOST_SOURCES = 8
MOST_BLOCKS = 12
CAUSE_COLOURS = {
    Cause.NO_PATH: palette.INK,
    Cause.FOLLOWERS: "#332288",
    Cause.REPAIR: "#44aa99",
    Cause.START: "#bbccee",
    Cause.SWITCH: palette.SKY,
    Cause.FAULT: "#882255",
    Cause.TRIPPED: palette.ORANGE,
    Cause.LINE: palette.VERMILION,
    Cause.VOLTAGE: palette.PINK,
    Cause.CONVERTER: palette.SAND,
    Cause.ENGINE: "#999933",
    Cause.ENERGY: palette.GREEN,
    Cause.FUEL: "#663300",
    Cause.TOO_LARGE: palette.BLUE,
    Cause.CHOICE: palette.GREY,
}
DARK_TO_LIT = LinearSegmentedColormap.from_list("lit", ["#0f1724", "#3d6a9e", "#c9b98a", "#fdeeb3"])


def surge_band(
    axes: Axes, edges_s: Floats, served_kw: Floats, surge_kw: Floats
) -> dict[str, Artist]:
    """Draw cold load on top of what is served, and give its entry of the legend, if any."""
    if not surge_kw.any():
        return {}
    colour = f"{palette.VERMILION}77"
    band = axes.stairs(served_kw + surge_kw, edges_s, baseline=served_kw, fill=True, color=colour)
    return {"cold load surge": band}


def restoration(history: History) -> Chart | None:
    served_kw = history.served_kw * history.in_outage
    demand_kw = history.outage_demand_kw
    if not demand_kw.any():
        return None
    figure = new_figure()
    (axes,) = time_strips(figure, history.case)
    entries: dict[str, Artist] = {}
    floor_kw = np.zeros(len(history))
    for source, colour in palette.colours_for(history.sources, palette.SOURCES).items():
        top_kw = floor_kw + (served_kw * (history.source == source)).sum(axis=1)
        if (top_kw > floor_kw).any():
            band = axes.stairs(top_kw, history.edges_s, baseline=floor_kw, fill=True, color=colour)
            entries[f"from {source}"] = band
        floor_kw = top_kw
    surge_kw = (history.pickup_kw * history.in_outage).sum(axis=1)
    entries = surge_band(axes, history.edges_s, floor_kw, surge_kw) | entries
    demand = axes.stairs(demand_kw, history.edges_s, baseline=None, color=palette.INK, lw=1.3)
    axes.set_ylim(0, 1.06 * max(demand_kw.max(), (floor_kw + surge_kw).max()))
    count_on(axes.yaxis, "kW")
    legend_above(figure, {"demand": demand} | dict(list(entries.items())[:MOST_SOURCES]))
    caption = "Demand in the outage area, and the part served, by the source of each island."
    return Chart("restoration", "Restoration curve", caption, figure)


def restoration_by_bus(history: History) -> Chart | None:
    affected = (history.in_outage | (history.served_share < 0.999)).any(axis=0)
    shown = np.flatnonzero(affected & history.demand_kw.any(axis=0))
    if not len(shown):
        return None
    figure = new_figure(min(1.3 + 0.13 * len(shown), 5.4), wide=True)
    (axes,) = time_strips(figure, history.case)
    rows = np.arange(len(shown) + 1) - 0.5
    shares = history.served_share[:, shown].T
    mesh = axes.pcolormesh(
        history.edges_s, rows, shares, cmap=DARK_TO_LIT, vmin=0, vmax=1, rasterized=True
    )
    name_rows(axes, [history.network.buses[bus].name for bus in shown], most=42)
    axes.tick_params(axis="y", labelsize=8)
    axes.set_ylabel("Bus")
    scale = figure.colorbar(mesh, pad=0.012, aspect=30, format=PercentFormatter(1), label="Served")
    scale.outline.set_visible(False)
    caption = "The share of demand served at each loaded bus that the outage or shedding reached."
    return Chart("restoration-by-bus", "Restoration by bus and time", caption, figure)


def voltage(history: History) -> Chart | None:
    heads = {substation.bus for substation in history.network.substations}
    counted = history.energized & [name not in heads for name in history.network.bus_index]
    if not counted.any():
        return None
    figure = new_figure()
    (axes,) = time_strips(figure, history.case)
    entries: dict[str, Artist] = {}
    for label, buses, colour in (
        ("rest of the grid", counted & ~history.in_outage, palette.GREY),
        ("outage area", counted & history.in_outage, palette.BLUE),
    ):
        if buses.any():
            vm_pu = np.ma.masked_array(history.vm_pu, ~buses)
            low, high = (each.filled(np.nan) for each in (vm_pu.min(axis=1), vm_pu.max(axis=1)))
            entries[label] = axes.stairs(
                high, history.edges_s, baseline=low, fill=True, fc=f"{colour}55", ec=colour, lw=1
            )
    for limit_pu in history.network.voltage_limits_pu:
        entries["limits"] = axes.axhline(limit_pu, color=palette.VERMILION, lw=1, ls="--")
    axes.use_sticky_edges = False
    axes.set_ylabel("pu")
    legend_above(figure, entries)
    return Chart("voltage", "Voltage band", "From the lowest live bus to the highest.", figure)


def causes(blocks: Sequence[DarkBlock]) -> Chart | None:
    if not blocks:
        return None
    groups = {bus_ranges(block.buses, most=1): [block] for block in blocks[:MOST_BLOCKS]}
    if rest := list(blocks[MOST_BLOCKS:]):
        groups[f"all others ({len(rest)})"] = rest
    figure = new_figure(0.95 + 0.25 * len(groups), wide=True)
    axes = figure.subplots()
    entries: dict[str, Artist] = {}
    left_kwh = np.zeros(len(groups))
    for cause, colour in CAUSE_COLOURS.items():
        kwh = np.array([sum(block.kwh_from(cause) for block in group) for group in groups.values()])
        if len(rows := np.flatnonzero(kwh)):
            entries[cause.value] = axes.barh(rows, kwh[rows], 0.7, left_kwh[rows], color=colour)[0]
        left_kwh += kwh
    name_rows(axes, list(groups), letters=36)
    axes.set(ylabel="Buses", xlim=(0, 1.03 * left_kwh.max()))
    axes.grid(axis="x")
    count_on(axes.xaxis, "Energy not supplied, kWh", ticks=8)
    legend_above(figure, entries)
    caption = "A block is a part of the grid between switches."
    return Chart("causes", "Energy not supplied, by block and cause", caption, figure)
