"""`relight plan`"""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, current_thread, main_thread

from relight.cli import options
from relight.cli.console import working
from relight.results.folder import out_or_fresh


def plan(
    scenario: options.ScenarioArgument = options.DEFAULT_SCENARIO,
    solver: options.Solver = "auto",
    gap: options.Gap = None,
    time_limit: options.TimeLimit = None,
    stages: options.Stages = None,
    overrides: options.Set = None,
    seed: options.Seed = 0,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Plan stages, switching and truck routes on the forecast.

    Ctrl-C ends the search and keeps its best plan so far. A second Ctrl-C gives that up.
    """
    from relight.cli.loading import load_with_warnings
    from relight.cli.plan_summary import show_plan
    from relight.studies import plan as planning

    study = load_with_warnings(scenario, overrides)
    name = study.case.name
    with (
        out_or_fresh(out, f"{name}-plan") as folder,
        working(f"Planning {name}") as show,
        _first_interruption(caught=solver == "auto") as interrupted,
    ):
        result = planning.plan(
            study,
            solver=solver,
            gap=gap,
            time_limit_s=time_limit,
            stages=stages,
            seed=seed,
            out=folder,
            overwrite=overwrite,
            progress=lambda step: show(f"Planning {name}. {step}"),
            stop=interrupted,
        )
    show_plan(result)
    if interrupted.is_set():
        raise KeyboardInterrupt


@contextmanager
def _first_interruption(*, caught: bool) -> Iterator[Event]:
    """Let a first Ctrl-C only set an event. A second one interrupts as usual."""
    interrupted, usual = Event(), signal.getsignal(signal.SIGINT)
    if (
        not caught
        or usual is not signal.default_int_handler
        or current_thread() is not main_thread()
    ):
        yield interrupted
        return

    def note(*_: object) -> None:
        signal.signal(signal.SIGINT, usual)
        interrupted.set()

    signal.signal(signal.SIGINT, note)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, usual)
