"""A switching schedule that a person wrote: a time, an action and a switch in each row."""

from collections import defaultdict

from controllers.interface.commands import CloseSwitch, OpenSwitch
from controllers.replay.command_log import TimedCommands
from scenarios.errors import InputError
from scenarios.model.case import Case
from scenarios.reading.profiles.times import Window, row_clock_s, row_elapsed_s
from scenarios.reading.text.problems import Names, Problems
from scenarios.reading.text.rows import Row, Table

COLUMNS = {
    "time": ("clock", "at", "when"),
    "after_minutes": ("minutes", "minute", "time_min"),
    "time_s": ("seconds", "after_seconds"),
    "action": ("operation", "command", "order", "state"),
    "switch": ("element", "device", "name"),
    "step": (),
    "value": (),
}
"""Those of a schedule and of an order."""
_ORDERS: dict[str, type[OpenSwitch | CloseSwitch]] = {
    "open": OpenSwitch,
    "opened": OpenSwitch,
    "openswitch": OpenSwitch,
    "close": CloseSwitch,
    "closed": CloseSwitch,
    "closeswitch": CloseSwitch,
}


def read_schedule(table: Table, case: Case, problems: Problems) -> list[TimedCommands]:
    """The schedule's commands, by the time at which each is ordered. Rows may be in any order."""
    switches = Names("switch", case.network.switch_by_name)
    orders: dict[float, dict[str, OpenSwitch | CloseSwitch]] = defaultdict(dict)
    table.require(_time_column(table.columns), "action", "switch")
    for row in table.rows:
        time_s = order = switch = None
        with problems.collect(row.where):
            time_s = _time_s(row, case)
        with problems.collect(row.where):
            order = _order(row)
        with problems.collect(row.where):
            switch = switches.find(row.text("switch"))
        if time_s is None or order is None or switch is None:
            continue
        if orders[time_s].setdefault(switch, order(switch)) != order(switch):
            both = f"{switch} is both opened and closed at {case.clock(time_s)}. Keep one row."
            problems.error(row.where, both)
    return [TimedCommands(time_s, list(orders[time_s].values())) for time_s in sorted(orders)]


def _time_column(columns: list[str]) -> str:
    return next((each for each in ("time_s", "after_minutes") if each in columns), "time")


def _time_s(row: Row, case: Case) -> float:
    column = _time_column(row.table.columns)
    if column == "time":
        time_s = Window(case.start_clock_s, case.duration_s).time_of(row_clock_s(row))
    else:
        time_s = row_elapsed_s(row, column)
    if not 0 <= time_s < case.duration_s:
        raise InputError(
            f"{row.text(column)} is outside the outage, which lasts {case.duration_s / 60:g} "
            f"minutes, from {case.clock(0)} to {case.clock(case.duration_s)}."
        )
    return time_s


def _order(row: Row) -> type[OpenSwitch | CloseSwitch]:
    if (action := Names("action", _ORDERS).get(row.text("action").rstrip("."))) is None:
        raise InputError(f"'{row.text('action')}' is no action. Write open or close.")
    return _ORDERS[action]
