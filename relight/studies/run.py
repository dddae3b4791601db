"""One closed-loop study, from the user's arguments to its results."""

import itertools
import logging
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from controllers.discovery.registry import choose_controller
from controllers.interface.base import Controller
from controllers.interface.commands import Command
from controllers.replay.command_log import TimedCommands, write_commands
from relight.results.documents import plain
from relight.results.doubts import plan_doubts
from relight.results.folder import INPUTS, OutputFolder
from relight.results.order.columns import order_table
from relight.results.order.rounds import trips_before
from relight.results.run_result import RunError, RunInterrupted, RunResult, write_run
from relight.results.summary import Summary, summarize
from relight.studies.inputs import check_seed, resolve_scenario
from relight.studies.reports import add_report
from relight.studies.validate.rolls import check_rolls
from scenarios.errors import InputError
from scenarios.model.case import Scenario
from scenarios.saving import save_scenario
from simulators.records.recording import Frame, Recording

log = logging.getLogger(__name__)


def run(
    scenario: Scenario | str | Path = "practical69",
    *,
    controller: str | Controller | type[Controller] | None = None,
    options: Mapping[str, object] | None = None,
    seed: int = 0,
    overrides: Mapping[str, object] | None = None,
    realtime: float | None = None,
    latency_s: float = 0.0,
    on_frame: Callable[[Frame], None] | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> RunResult:
    """Simulate an outage while a controller restores supply.

    Args:
        scenario: A YAML file, a bundled name or a loaded scenario.
        controller: A name, "file.py:Class", "module:Class", a class or an object.
            By default the scenario's own, which is "bilevel" unless it says otherwise.
        options: Keyword arguments for the controller's class.
        seed: Draws the weather, the traffic and the controller's outlooks.
        overrides: New values for the scenario's keys, such as {"trucks.0.power_kw": 500}.
        realtime: Pace the world at this multiple of the wall clock.
        latency_s: Simulated seconds that each answer of the controller takes to arrive.
        on_frame: Called as the run goes on, with an object whose `time_s` says how far it is.
        out: A folder for the tables and the report. Without it nothing is written.
        overwrite: Replace the earlier results in `out`.

    Raises:
        InputError: The scenario or an argument is wrong. Nothing was written.
        RunError: The controller or a simulator failed. The run so far is in `result` and `out`.
        RunInterrupted: A KeyboardInterrupt that keeps the run so far in the same way.
    """
    seed = check_seed(seed)
    scenario = resolve_scenario(scenario, overrides, warn=True)
    target = None if out is None else OutputFolder(out, overwrite=overwrite)
    choice = choose_controller(scenario, controller, options)
    if isinstance(choice.spec, str):
        scenario = replace(
            scenario, controller=choice.spec, controller_options=plain(choice.options)
        )
    acting = choice.make()

    # pandapower takes seconds to import, which a mistake in the arguments should not wait for.
    from simulators.orchestration.cosim import simulate

    pacing: dict[str, Any] = {"realtime": realtime, "latency_s": latency_s}
    recording = simulate(scenario, acting, seed=seed, on_frame=on_frame, **pacing)
    if isinstance(recording.error, InputError) and recording.end_s == 0:
        raise recording.error

    with _signals_held():
        summary = summarize(recording, controller=choice.name, options=choice.options, **pacing)
        result = _collect(recording, summary)
        if target is not None:
            result = _store(result, recording, target)
    if result.folder is not None:
        add_report(result.folder, result)

    if recording.status == "interrupted":
        raise RunInterrupted(result)
    if recording.status == "failed":
        raise RunError(result) from recording.error
    return result


def _collect(recording: Recording, summary: Summary) -> RunResult:
    calls = [
        (call.time_s, " ".join(sorted(call.causes)), call.seconds, call.answered_s, call.late)
        for call in recording.calls
    ]
    rolls = pd.DataFrame()
    with _logged_on_failure("checking the rolls against AC power flow"):
        rolls = check_rolls(recording.scenario.case, recording)
    order = order_table()
    with _logged_on_failure("working out the switching order"):
        from relight.results.order.table import order_of  # pandapower is slow to import.

        order = order_of(recording)
    result = RunResult(
        scenario=recording.scenario,
        summary=summary,
        **vars(recording.tables),
        **recording.device_tables,
        rolls=rolls,
        order=order,
        calls=pd.DataFrame(calls, columns=["time_s", "causes", "seconds", "answered_s", "late"]),
        ticks=pd.DataFrame({"tick": range(len(recording.lags_s)), "lag_s": recording.lags_s}),
    )
    with _logged_on_failure("holding the run against its plan"):
        doubts = (doubt.sentence for doubt in plan_doubts(result))
        summary = replace(summary, warnings=(*summary.warnings, *doubts))
    return replace(result, summary=summary)


def _store(result: RunResult, recording: Recording, target: OutputFolder) -> RunResult:
    with target.writing() as folder:
        write_run(result, folder)
        with _logged_on_failure("saving the commands"):
            write_commands(folder, _answers(recording))
        with _logged_on_failure("saving the scenario"):
            save_scenario(result.scenario, folder / INPUTS)
    return replace(result, folder=target.path)


def _answers(recording: Recording) -> Iterator[TimedCommands]:
    """The commands that each call of the controller returned, with the time they arrived."""
    by_call = itertools.groupby(recording.commands, lambda each: (each.time_s, each.answer))
    trips = trips_before(recording)
    for (time_s, answer), received in by_call:
        commands = [each.command for each in received if isinstance(each.command, Command)]
        yield TimedCommands(time_s, commands, trips.get(answer, ""))


@contextmanager
def _logged_on_failure(activity: str) -> Iterator[None]:
    """Log an error in work beside the results, which is not worth losing a simulation for."""
    try:
        yield
    except Exception as error:
        log.warning("The results are kept, but %s failed: %r", activity, error)


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM, so that an impatient second press cannot lose the results."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    arrived: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, frame: arrived.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
    if arrived:
        signal.raise_signal(arrived[0])
