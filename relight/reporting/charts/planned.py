"""The figure of what a plan supplies."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist

from relight.reporting import palette
from relight.reporting.charts.frame import Chart, count_on, legend_above, new_figure, time_strips
from relight.reporting.charts.supply import surge_band
from scenarios.model.case import Case


def planned_supply(case: Case, supply: pd.DataFrame) -> Chart | None:
    if supply.empty:
        return None
    outlook = supply["outlook"].iloc[0]
    rows = supply[supply["outlook"] == outlook]
    edges_s = np.append(rows["time_s"], (rows["time_s"] + rows["duration_s"]).max())
    demand_kw, served_kw = rows["demand_kw"].to_numpy(float), rows["served_kw"].to_numpy(float)
    figure = new_figure(wide=True)
    (axes,) = time_strips(figure, case)
    entries: dict[str, Artist] = {
        "served": axes.stairs(served_kw, edges_s, fill=True, color=palette.SKY),
        "demand": axes.stairs(demand_kw, edges_s, baseline=None, color=palette.INK, lw=1.3),
    }
    pickup_kw = np.asarray(rows.get("pickup_kw", 0 * served_kw), dtype=float)
    entries |= surge_band(axes, edges_s, served_kw, pickup_kw)
    axes.set_ylim(0, 1.06 * max(demand_kw.max(), (served_kw + pickup_kw).max(), 1e-3))
    count_on(axes.yaxis, "kW")
    legend_above(figure, entries)
    caption = f"The whole network's demand and the part served, under the outlook {outlook}."
    return Chart("supply", "Planned supply", caption, figure)
