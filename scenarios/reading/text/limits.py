"""The sizes past which input is refused. All lie well above real use."""

from scenarios.errors import InputError

MAX_FILE_BYTES = 200_000_000
"""Of any file, and of a workbook once unpacked."""
MAX_YAML_BYTES = 20_000_000
MAX_NESTING = 40
MAX_YAML_VALUES = 2_000_000
"""Counted with every alias expanded."""
MAX_TABLE_CELLS = 20_000_000
MAX_BUSES = 50_000
MAX_VOLTAGE_KV = 1200
MAX_STEPS = 100_000
"""Control intervals, or plant steps, in one outage."""
MAX_OUTAGE_DAYS = 366
MAX_TRUCKS = 1_000
MAX_CREWS = 1_000
MAX_SAMPLES = 100_000
MAX_COLD_LOAD_PEAK = 20
"""Low enough to catch a peak that is written in per cent."""
MAX_PROBLEMS_SHOWN = 100
MAX_INCLUDED_FILES = 1_000


def check_bus_count(count: int, network: object) -> None:
    if count > MAX_BUSES:
        raise InputError(f"{network} has more than the limit of {MAX_BUSES:,} buses.")
