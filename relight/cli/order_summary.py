"""A switching order on the terminal."""

import pandas as pd
from rich.table import Table

from controllers.replay.order_file import ORDER_FILE
from relight.cli.sections import show_under
from relight.reporting.order import summed_up
from relight.reporting.wording import fixed

_FIGURES = ("Served\nkW", "Cut off\nkW", "Lowest\npu", "Loading\n%")
_NOBODY_TO_NAME = ("fault", "breakdown", "run_out", "send_crew", "reach_site", "stop_crew")


def show_order(order: pd.DataFrame, remark: str = "") -> None:
    """Print every step, with long lists of caps and corrections summed up."""
    if order.empty:
        return
    grid = Table(
        box=None, padding=(0, 1), pad_edge=False, collapse_padding=True, header_style="dim"
    )
    grid.add_column("Step", overflow="fold")
    grid.add_column("Time", max_width=11, overflow="fold")
    grid.add_column("Action", overflow="fold")
    for heading in _FIGURES:
        grid.add_column(heading, justify="right", no_wrap=True)
    for line in summed_up(order):
        last = line.rows[-1]
        is_plain = line.by == "control room" or last.action in _NOBODY_TO_NAME
        grid.add_row(
            line.steps,
            line.clock,
            line.text if is_plain else f"{line.text} ({line.by})",
            fixed(last.served_kw, 0),
            fixed(line.interrupted_kw, 0) if line.interrupted_kw else "",
            fixed(last.min_vm_pu, 3),
            fixed(last.max_loading_percent, 1),
        )
    show_under(f"Switching order{remark}, in full in {ORDER_FILE}", grid)
