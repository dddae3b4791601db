"""What `run` returns, and the folder that holds the same."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from relight.results.display import Displayable
from relight.results.documents import read_document, validated, write_document
from relight.results.indices import restoration_curve
from relight.results.inputs import load_inputs
from relight.results.migration import with_fields
from relight.results.order.columns import order_table, read_order
from relight.results.states import net_at
from relight.results.summary import Summary
from relight.results.tables import read_tables, table_names, write_tables
from scenarios.errors import InputError
from scenarios.model.case import Case, Scenario
from simulators.records.accounting import cut_off_times_s

SUMMARY_FILE = "summary.json"

_OTHER_RESULTS = {
    "plan.json": "a plan: read plan.json and its tables directly",
    "validation.json": "a validation: open it with load_validation",
    "comparison.json": "a comparison: open it with load_comparison",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RunResult(Displayable):
    """A closed-loop study. Each table is also the CSV file of its name in the result folder.

    `time_s` counts from the outage's start, and a row holds from then until the element's next.
    """

    scenario: Scenario
    """What was run, with any overrides and the controller's options."""
    summary: Summary
    """The run in a few figures."""
    buses: pd.DataFrame
    """Each bus's voltage, demand, supply and source over time."""
    branches: pd.DataFrame
    """Each branch's state, current and loss over time."""
    loads: pd.DataFrame
    """Each load's demand, the part served, its cap and what protection shed, over time."""
    sops: pd.DataFrame
    """The mode of each terminal of an SOP or a dock, and its power into the AC grid, over time."""
    trucks: pd.DataFrame
    """Each truck's place, power and stored energy over time."""
    events: pd.DataFrame
    """What happened and when: commands, refusals, switching, arrivals, trips and the rest."""
    rolls: pd.DataFrame
    """Each prediction of an optimising controller, against AC power flow."""
    calls: pd.DataFrame
    """Each call of the controller, and how long it took."""
    ticks: pd.DataFrame
    """In a paced run, how late each tick of the clock began."""
    order: pd.DataFrame = field(default_factory=order_table)
    """The switching order: every operation, cap and set-point, with the AC state after it."""
    generators: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Each engine's mode, power and remaining fuel over time. Empty in a case without any."""
    storage: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Each stationary battery's mode, power and energy over time. Empty in a case without any."""
    crews: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Each crew's job, activity and place over time. Empty in a case without any."""
    folder: Path | None = None
    """Where the files are, if any were written."""

    @property
    def case(self) -> Case:
        """The network, devices and outage of the scenario."""
        return self.scenario.case

    @cached_property
    def restoration(self) -> pd.DataFrame:
        """The outage area's demand over time, the part served, and their ratio."""
        return restoration_curve(self.buses, cut_off_times_s(self.scenario))

    @property
    def device_tables(self) -> dict[str, pd.DataFrame]:
        """Those of `generators`, `storage` and `crews` that the case has, by name."""
        return {name: getattr(self, name) for name in device_tables_of(self.case)}

    def to_pandapower(self, time_s: float) -> Any:
        """Give the state at a time as a `pandapowerNet`, which `runpp` solves to the same voltages.

        A network that was read from pandapower keeps its own rows and indices.
        """
        return net_at(self, self.summary.seed, time_s)

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<RunResult: {summary.scenario} under {summary.controller}, {summary.status}, "
            f"{summary.restoration_ratio:.1%} restored, ${summary.cost_usd.total:,.0f}>"
        )


def device_tables_of(case: Case) -> list[str]:
    """Name the tables that only a case with such devices has, and that this one has."""
    kinds = {"generators": case.engines, "storage": case.storage, "crews": case.crews}
    return [name for name, devices in kinds.items() if devices]


TABLES = [x for x in table_names(RunResult) if x not in ("generators", "storage", "crews")]
"""The tables of every run."""


class _EndedEarly(BaseException):
    def __init__(self, result: RunResult) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        summary, folder = self.result.summary, self.result.folder
        when = self.result.case.clock(summary.simulated_s)
        what = f"failed at {when} ({summary.error})" if summary.error else f"was stopped at {when}"
        where = folder or "this exception's `result`"
        return f"The run {what}. What was simulated until then is in {where}."


class RunError(_EndedEarly, RuntimeError):
    """The controller or a simulator raised `__cause__`. `result` is the run until then."""


class RunInterrupted(_EndedEarly, KeyboardInterrupt):
    """Ctrl-C ended a run. `result` is the run until then."""


def write_run(result: RunResult, folder: Path) -> None:
    write_document(folder / SUMMARY_FILE, asdict(result.summary))
    write_tables(result, [*TABLES, *device_tables_of(result.case)], folder)


def load_results(folder: str | Path) -> RunResult:
    """Open the folder of an earlier run, made by this release or an older one."""
    folder = Path(folder).expanduser()
    summary = _read_summary(folder)
    scenario = load_inputs(folder)
    names = [*TABLES, *device_tables_of(scenario.case)]
    tables = read_tables((name for name in names if name != "order"), folder)
    tables["order"] = read_order(folder)
    tables["events"] = with_fields(tables["events"], scenario.case)
    return RunResult(scenario=scenario, summary=summary, folder=folder, **tables)


def _read_summary(folder: Path) -> Summary:
    path = folder / SUMMARY_FILE
    if not path.is_file():
        raise InputError(f"{folder} {_instead_of_a_run(folder)}.")
    return validated(Summary, read_document(path), path)


def _instead_of_a_run(folder: Path) -> str:
    if not folder.is_dir():
        return "is not a folder"
    others = (f"holds {what}" for name, what in _OTHER_RESULTS.items() if (folder / name).is_file())
    return next(others, f"holds no run, as it has no {SUMMARY_FILE}")
