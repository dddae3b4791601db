"""Words numbers and names for the terminal and the pages."""

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # `relight --help` imports this module, and must not wait for numpy.
    from scenarios.model.case import Case
    from scenarios.model.costs import Cost
    from solvers.plan import Job

DAY_S = 86_400
MISSING = "\N{EN DASH}"
MODES = {"forming": "grid-forming", "dc_voltage": "holds DC link", "pq": "set power", "off": "off"}
MEASURE_LABELS = {
    "relaxation_gap": "Relaxation gap",
    "cone_slack_kw": "False line loss, kW",
    "converter_slack_kw": "False converter loss, kW",
    "voltage_error_pu": "Voltage error, pu",
    "current_error_a": "Current error, A",
    "loss_error_kw": "Loss error, kW",
    "forming_error_kva": "Forming terminal's power error, kVA",
}
"""The heading of each error of a prediction against AC power flow, by its column."""
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_NUMBERED = re.compile(r"(.*?)([0-9]{1,9})", re.DOTALL)


def number(value: float | None) -> str:
    """Write a number whole from 100 up, and with three digits below."""
    if value is None or math.isnan(value):
        return MISSING
    text = f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 2) + 0.0:.3g}"
    return text.replace("-", "\N{MINUS SIGN}")


def fixed(value: float, decimals: int) -> str:
    return MISSING if math.isnan(value) else f"{value:z,.{decimals}f}"


def dollars(usd: float | None) -> str:
    if usd is None or math.isnan(usd):
        return MISSING
    amount = f"${abs(usd):,.0f}" if abs(usd) >= 100 or not usd else f"${abs(usd):.2f}"
    return "\N{MINUS SIGN}" + amount if usd <= -0.005 else amount


def percent(share: float | None) -> str:
    """Write a share, rounding to 0% or 100% only what differs from them by numerical noise."""
    if share is None or math.isnan(share):
        return MISSING
    if 0.9995 <= share < 0.999995:
        return "99.9%"
    if 0.000005 < share < 0.0005:
        return "<0.1%"
    return f"{share:.1%}".replace(".0%", "%")


def small(value: float | None) -> str:
    """Write an error or a gap, of which only the size matters."""
    if value is None or math.isnan(value):
        return MISSING
    if value == 0 or abs(value) >= 1:
        return number(value)
    return f"{value:.2g}" if abs(value) >= 1e-3 else re.sub(r"(\.0)?e-0?", "e-", f"{value:.1e}")


def duration(seconds: float | None) -> str:
    if seconds is None or math.isnan(seconds):
        return MISSING
    if 0 < seconds < 0.9995:
        return f"{number(1000 * seconds)} ms"
    if seconds < 90:
        return f"{number(seconds)} s"
    if seconds < 5400:
        return f"{number(round(seconds / 60, 1))} min"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if minutes else f"{hours} h"


def span(case: "Case", start_s: float, end_s: float) -> str:
    return f"{case.clock(start_s)} to {case.clock(end_s)}"


def cost_parts(case: "Case", cost: "Cost") -> dict[str, float]:
    """Give the total and its parts under their headings, with fuel only where any can be burnt."""
    parts = cost.by_label()
    if all(store.can_charge for store in case.stores):
        del parts["Fuel"]
    renamed = {"Truck loss": "Storage loss"} if case.storage else {}
    return {renamed.get(label, label): usd for label, usd in parts.items()}


def job_words(job: "Job") -> str:
    if job.kind == "switch":
        return f"{'close' if job.closes else 'open'} {job.element}"
    return f"repair {job.kind} {job.element}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def short(name: str, letters: int = 16) -> str:
    """Shorten a name to fit a label. Its end is kept, as that is often where names differ."""
    name = _UNPRINTABLE.sub(" ", name)
    if len(name) <= letters:
        return name
    tail = letters // 3
    return f"{name[: letters - tail - 1]}\N{HORIZONTAL ELLIPSIS}{name[-tail:]}"


def some(names: Sequence[str], most: int = 3) -> str:
    """List the first few names, and count the rest."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def bus_ranges(names: Sequence[str], most: int = 2) -> str:
    """List names that end in numbers as ranges: 4, 5, ..., 10, 12 gives "4 to 10, 12"."""
    runs: list[list[str]] = []
    for name in names:
        if runs and _follows(runs[-1][-1], name):
            runs[-1].append(name)
        else:
            runs.append([name])
    shown = [f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(run) for run in runs[:most]]
    hidden = sum(map(len, runs[most:]))
    return ", ".join(shown) + (f" and {hidden} more" if hidden else "")


def _follows(earlier: str, later: str) -> bool:
    one, other = _NUMBERED.fullmatch(earlier), _NUMBERED.fullmatch(later)
    return bool(one and other and one[1] == other[1] and int(one[2]) + 1 == int(other[2]))


def clock_ticks(start_clock_s: float, end_s: float, most: int = 8) -> dict[float, str]:
    """Round times of day within a study, keyed by their seconds from its start."""
    minutes = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)
    steps_s = (60 * each for each in minutes if 60 * each * most >= end_s)
    step_s = next(steps_s, DAY_S * math.ceil(end_s / most / DAY_S))
    first, last = math.ceil(start_clock_s / step_s), math.floor((start_clock_s + end_s) / step_s)
    return {
        clock_s - start_clock_s: _tick_text(clock_s, count_days=end_s > DAY_S / 2)
        for clock_s in range(first * step_s, last * step_s + 1, step_s)
    }


def _tick_text(clock_s: int, *, count_days: bool) -> str:
    days, second = divmod(clock_s, DAY_S)
    if count_days and not second:
        return f"day {days + 1}"
    return f"{second // 3600:02}:{second // 60 % 60:02}"
