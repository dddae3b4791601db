"""The tables of a switching order, which the reports of a run and a plan share."""

import pandas as pd

from controllers.replay.order_file import ORDER_FILE
from relight.reporting.order import OrderLine, every_line, summed_up
from relight.reporting.pages.parts import MOST_ROWS, Cell, PageTable, numbers
from relight.reporting.wording import fixed, number, short

ORDER_LEDE = (
    "Each step stands at the time when it takes effect, with the AC state that it leaves. "
    "Steps that share a time are in the sequence to follow."
)
_HEADERS = (
    *("Step", "Time", "Action", "By", "Served, kW", "Interrupted, kW"),
    *("Lowest voltage, pu", "Highest loading, %", "Loads interrupted"),
)


def order_tables(order: pd.DataFrame) -> list[PageTable]:
    """Tabulate the order with its long lists summed up, and then row by row."""
    lines = summed_up(order)
    tables = [PageTable(_HEADERS, list(map(_cells, lines)), rest_in=ORDER_FILE)]
    if len(lines) < len(order):
        rows = list(map(_cells, every_line(order.head(MOST_ROWS))))
        which = "all" if len(rows) == len(order) else f"the first {len(rows):,} of the"
        tables.append(
            PageTable(_HEADERS, rows, f"List {which} {len(order):,} rows of {ORDER_FILE}")
        )
    return tables


def _capitalised(line: OrderLine) -> str:
    """Begin a line with a capital, unless it begins with a name."""
    text = line.text
    is_name = line.rows[0].action in ("breakdown", "started", "run_out", "reach_site")
    return text if is_name else text[0].upper() + text[1:]


def _cells(line: OrderLine) -> list[Cell | str]:
    last = line.rows[-1]
    is_operation = last.action in ("open", "close", "load_off", "load_on", "trip")
    return [
        Cell(line.steps, "time"),
        Cell(line.clock, "time", float(line.rows[0].time_s)),
        Cell(_capitalised(line), "strong" if is_operation else ""),
        Cell(line.by, "time"),
        *numbers(
            number(last.served_kw),
            number(line.interrupted_kw) if line.interrupted_kw else "",
            fixed(last.min_vm_pu, 3),
            fixed(last.max_loading_percent, 1),
        ),
        short(line.interrupted_loads, 48),
    ]
