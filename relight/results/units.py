"""Engines and batteries have tables of their own, but in arrays they are terminals and stores."""

from collections.abc import Mapping

import pandas as pd

from scenarios.model.case import Case
from scenarios.model.devices import TerminalMode

_NAMED_BY = {"generators": "generator", "storage": "battery"}


def terminal_table(sops: pd.DataFrame, devices: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Add the rows of a run's units to its table of terminals."""
    return _joined(sops, _units(devices, "sop"))


def store_table(trucks: pd.DataFrame, devices: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Add the rows of a run's units to its table of trucks, each docked at its own DC link."""
    units = _units(devices, "truck")
    return _joined(trucks, [x.assign(docked_at=x.get("truck"), driving_kw=0.0) for x in units])


def _units(devices: Mapping[str, pd.DataFrame], key: str) -> list[pd.DataFrame]:
    return [
        devices[table].rename(columns={name: key, "fuel_kwh": "energy_kwh"})
        for table, name in _NAMED_BY.items()
        if table in devices
    ]


def _joined(table: pd.DataFrame, units: list[pd.DataFrame]) -> pd.DataFrame:
    if not units:
        return table
    parts = [table, *units] if len(table) else units
    return pd.concat(parts, ignore_index=True).reindex(columns=table.columns)


def terminal_names(case: Case) -> list[str]:
    """Name each of the case's terminals as users know it: a unit's by the unit's own name."""
    return [source.name for source in case.sources if source.kind == "terminal"]


def shown_mode(case: Case, link: str, mode: TerminalMode) -> TerminalMode:
    """Give a planned mode as users know it. A unit that balances its own link gives a set power."""
    return "pq" if mode == "dc_voltage" and link in case.unit_by_name else mode
