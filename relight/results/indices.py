"""The figures that utilities judge a restoration by, from a run's `buses` and `loads` tables."""

from collections.abc import Collection

import pandas as pd

from scenarios.network import Network


def restoration_curve(buses: pd.DataFrame, area: Collection[str]) -> pd.DataFrame:
    """The demand of an area over time, the part served, and their ratio (1 without demand)."""
    powers = buses[["demand_kw", "served_kw"]].mul(buses["bus"].isin(area), axis="index")
    curve = powers.groupby([buses["time_s"], buses["duration_s"]]).sum().reset_index()
    curve["ratio"] = (curve["served_kw"] / curve["demand_kw"]).where(curve["demand_kw"] > 0, 1.0)
    return curve


def time_to_ratio_s(curve: pd.DataFrame, ratio: float) -> float | None:
    """When the curve first holds the ratio. None if it never does."""
    reached = curve[(curve["ratio"] >= ratio - 1e-9) & (curve["duration_s"] > 0)]
    return None if reached.empty else float(reached["time_s"].iloc[0])


def customer_minutes_lost(
    network: Network, loads: pd.DataFrame, buses: pd.DataFrame
) -> float | None:
    """A load that is served in part has that share of its customers on. None without counts."""
    counts = {load.name: load.customers for load in network.loads if load.customers is not None}
    if not counts:
        return None
    rows = loads.merge(buses[["time_s", "bus", "energized"]], on=["time_s", "bus"])
    # Customers who draw nothing just now are still without supply if their bus is dead.
    share_on = (rows["served_kw"] / rows["demand_kw"]).where(
        rows["demand_kw"] > 0, rows["energized"].astype(float)
    )
    return float((rows["load"].map(counts) * (1 - share_on) * rows["duration_s"]).sum() / 60)


def priority_served_ratio(
    network: Network, loads: pd.DataFrame, area: Collection[str]
) -> float | None:
    """The share of energy served to the area's loads of priority above 1. None without any."""
    names = [load.name for load in network.loads if load.priority > 1 and load.bus in area]
    rows = loads[loads["load"].isin(names)]
    demand = float(rows["demand_kw"] @ rows["duration_s"])
    return float(rows["served_kw"] @ rows["duration_s"]) / demand if demand > 0 else None
