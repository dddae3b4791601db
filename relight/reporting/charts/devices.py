"""Figures of the SOPs, docks, trucks, engines and batteries."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from relight.reporting import palette
from relight.reporting.charts.frame import (
    Chart,
    count_on,
    legend_above,
    name_rows,
    new_figure,
    plain,
    time_strips,
)
from relight.reporting.history import History, share

MOST_SOPS = 8
MOST_UNITS = 8
HEIGHT_IN = 4.2


def sop_power(history: History) -> Chart | None:
    case = history.case
    terminals = {
        link.name: [at for at, (name, _) in enumerate(case.terminals) if name == link.name]
        for link in case.dc_links
        if link.name not in case.unit_by_name
    }
    if not terminals:
        return None
    activity = history.durations_s @ np.abs(history.terminal_kw)
    busiest = sorted(terminals, key=lambda name: -activity[terminals[name]].sum())[:MOST_SOPS]
    shown = [name for name in terminals if name in busiest]
    figure = new_figure(max(HEIGHT_IN, 0.95 * len(shown)))
    for name, axes in zip(shown, time_strips(figure, case, [1] * len(shown)), strict=True):
        _draw_terminals(axes, history, terminals[name])
        axes.set_title(plain(name, 22), weight="bold", pad=4)
    caption = "Active power into the AC grid at each terminal, shaded where it forms an island."
    if len(shown) < len(terminals):
        caption += f" These are the {len(shown)} busiest of {len(terminals)}."
    kinds = [kind for kind, found in (("SOP", case.sops), ("dock", case.docks)) if found]
    title = f"{' and '.join(kinds) or 'terminal'} power"
    return Chart("sop-power", title[0].upper() + title[1:], caption, figure)


def _draw_terminals(axes: Axes, history: History, terminals: list[int]) -> None:
    buses = {history.case.terminals[each][1]: each for each in terminals}
    colours = palette.colours_for(buses)
    lines = [_draw_power(axes, history, at, colours[bus]) for bus, at in buses.items()]
    reach_kw = max(1.12 * np.abs(history.terminal_kw[:, terminals]).max(), 10)
    axes.set_ylim(-reach_kw, reach_kw)
    count_on(axes.yaxis, "kW", ticks=4)
    labels = [f"bus {plain(bus, 12)}" for bus in buses]
    axes.legend(lines, labels, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0.2)


def trucks(history: History) -> Chart | None:
    case = history.case
    stores = [store for store in case.stores if store.name not in case.unit_by_name]
    if not stores:
        return None
    visited = set(history.docked_at[:, : len(stores)].ravel())
    places = [link.name for link in case.dc_links if link.name in visited]
    figure = new_figure(HEIGHT_IN)
    power, charge, place = time_strips(figure, case, (1, 1, min(0.35 + 0.2 * len(places), 1.6)))
    colours = palette.colours_for(store.name for store in stores)
    lane = 0.7 / len(stores)
    for column, store in enumerate(stores):
        colour = colours[store.name]
        power.stairs(
            history.truck_kw[:, column], history.edges_s, baseline=None, color=colour, lw=1.5
        )
        _draw_energy(charge, history, column, colour)
        for limit in (store.soc_min, store.soc_max):
            charge.axhline(100 * limit, color=palette.GREY, lw=0.8, ls="--")
        for row, site in enumerate([*places, None]):
            spans = _spans(history, history.docked_at[:, column] == site)
            place.broken_barh(spans, (row - 0.35 + column * lane, lane), color=colour, lw=0)
    count_on(power.yaxis, "Discharge, kW", ticks=4)
    count_on(charge.yaxis, "Charge, %", ticks=2)
    charge.set_ylim(0, 100)
    name_rows(place, [*places, "on the road"], most=10, letters=14)
    entries: dict[str, Artist] = {name: Patch(color=colour) for name, colour in colours.items()}
    legend_above(figure, entries)
    caption = "Battery power, state of charge between its limits, and where each truck is."
    if not all(store.can_charge for store in stores):
        caption += " A mobile generator's charge is its fuel."
    return Chart("trucks", "Truck power, charge and place", caption, figure)


def units(history: History) -> Chart | None:
    case = history.case
    if not case.units:
        return None
    # Units come last among the terminals and among the stores.
    own = range(-len(case.units), 0)
    given_kwh = history.durations_s @ np.abs(history.terminal_kw[:, own])
    shown = sorted(own[at] for at in np.argsort(-given_kwh, kind="stable")[:MOST_UNITS])
    has_limits = any(np.isfinite(case.stores[at].capacity_kwh) for at in shown)
    figure = new_figure(HEIGHT_IN)
    power, *energy = time_strips(figure, case, (3, 2)[: 1 + has_limits])
    colours = palette.colours_for(case.stores[at].name for at in shown)
    for at, colour in zip(shown, colours.values(), strict=True):
        _draw_power(power, history, at, colour)
        for axes in energy:
            _draw_energy(axes, history, at, colour)
    count_on(power.yaxis, "kW", ticks=4)
    for axes in energy:
        count_on(axes.yaxis, "Charge or fuel, %", ticks=2)
        axes.set_ylim(0, 103)
    legend_above(figure, {name: Patch(color=colour) for name, colour in colours.items()})
    caption = "Power into the grid, shaded where the unit forms an island, and any finite store."
    if len(shown) < len(own):
        caption += f" These are the {len(shown)} busiest of {len(own)}."
    return Chart("units", "Generators and batteries", caption, figure)


def _draw_power(axes: Axes, history: History, terminal: int, colour: str) -> Artist:
    p_kw, forming = (
        history.terminal_kw[:, terminal],
        history.terminal_mode[:, terminal] == "forming",
    )
    axes.stairs(p_kw * forming, history.edges_s, fill=True, color=colour, alpha=0.25, lw=0)
    return axes.stairs(p_kw, history.edges_s, baseline=None, color=colour, lw=1.5)


def _draw_energy(axes: Axes, history: History, store: int, colour: str) -> None:
    if np.isfinite(capacity_kwh := history.case.stores[store].capacity_kwh):
        energy_kwh = np.append(history.energy_kwh[:, store], history.final_energy_kwh[-1, store])
        held = share(energy_kwh, np.full_like(energy_kwh, capacity_kwh))
        axes.plot(history.edges_s, 100 * held, color=colour)


def _spans(history: History, holds: np.ndarray) -> list[tuple[float, float]]:
    """The start and length of each unbroken run of instants."""
    edges_s = history.edges_s[np.flatnonzero(np.diff(holds, prepend=False, append=False))]
    return [(start_s, end_s - start_s) for start_s, end_s in edges_s.reshape(-1, 2)]
