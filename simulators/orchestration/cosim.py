"""One closed-loop run under mosaik."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from copy import deepcopy
from dataclasses import replace
from time import perf_counter

from controllers.interface.base import Clairvoyant, Controller
from scenarios.model.case import Scenario
from scenarios.uncertainty import draw_future
from simulators.control.centre import ControlCentre
from simulators.control.channel import Channel
from simulators.grid.plants import DEFAULT_PLANT
from simulators.grid.power_flow.interface import PlantMaker
from simulators.grid.simulator import GridSimulator
from simulators.instants import instant
from simulators.orchestration.adapters import Failure, WorldParts, run_world
from simulators.orchestration.pacing import (
    Pacer,
    check_timing,
    short_collections,
    short_thread_turns,
)
from simulators.records.recorder import Recorder
from simulators.records.recording import Recording, Status
from simulators.state import Frame
from simulators.traffic.simulator import TrafficSimulator


def simulate(
    scenario: Scenario,
    controller: Controller,
    *,
    seed: int = 0,
    realtime: float | None = None,
    latency_s: float = 0.0,
    on_frame: Callable[[Frame], None] | None = None,
    plant: PlantMaker = DEFAULT_PLANT,
) -> Recording:
    """Run the scenario under the controller.

    `realtime` paces the run at that many simulated seconds to a wall-clock second, while the
    controller works in the background. `latency_s` delays each answer by simulated seconds.
    A controller that is a context manager is entered before the run and left after it.
    `plant` makes the model of the AC network.

    Only bad arguments raise. After an exception or Ctrl-C, the recording holds the error and all
    that was simulated.
    """
    check_timing(realtime, latency_s)
    began, case = perf_counter(), scenario.case
    parts, error = None, None
    try:
        with ExitStack() as stack:
            future = draw_future(scenario, seed)
            centre = ControlCentre(case, seed, case.interval_s / realtime if realtime else None)
            channel = Channel(centre, controller, case.interval_s, latency_s, realtime)
            pacer = Pacer(realtime, channel.answered) if realtime else None
            physics = TrafficSimulator(case, future), GridSimulator(case, future, plant(case))
            parts = WorldParts(
                *physics, centre, channel, Recorder(case.interval_s), pacer, on_frame
            )

            if isinstance(controller, AbstractContextManager):
                stack.enter_context(controller)
            # Copies, so that nothing a controller does to them reaches the world or a later run.
            # The network's many elements are frozen through and through, and so can be shared.
            controller.reset(deepcopy(case, {id(case.network): replace(case.network)}), seed)
            if isinstance(controller, Clairvoyant):
                controller.foresee(deepcopy(future))
            if realtime:
                stack.enter_context(short_thread_turns())
                stack.enter_context(short_collections())
            stack.callback(channel.stop.set)
            error = _run_anywhere(parts, case.duration_s)
    except BaseException as raised:
        error = error or raised

    if parts is None:
        return Recording(scenario, seed, _status(error), error, 0.0, ())
    if error is None and parts.recorder.end_s < instant(case.duration_s):
        error = RuntimeError(f"The simulation stopped at {case.clock(parts.recorder.end_s)}.")
    return Recording(
        scenario,
        seed,
        _status(error),
        error,
        end_s=parts.recorder.end_s,
        frames=tuple(parts.recorder.frames),
        calls=parts.channel.calls,
        commands=tuple(parts.centre.received),
        lags_s=tuple(parts.pacer.lags_s) if parts.pacer else (),
        seconds=perf_counter() - began,
    )


def _status(error: BaseException | None) -> Status:
    if error is None:
        return "complete"
    return "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"


def _run_anywhere(parts: WorldParts, duration_s: float) -> BaseException | None:
    """Run in this thread or, if an event loop has that as in Jupyter, in another."""
    if not _is_loop_running():
        return _run(parts, duration_s)
    errors, finished = [], threading.Event()

    def run() -> None:
        errors.append(_run(parts, duration_s))
        finished.set()

    threading.Thread(target=run, name="world", daemon=True).start()
    try:
        while not finished.wait(0.2):  # an endless wait would not see Ctrl-C on Windows
            pass
    finally:
        parts.stop.set()
        parts.channel.stop.set()
        finished.wait(1.0)
    return errors[0]


def _is_loop_running() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def _run(parts: WorldParts, duration_s: float) -> BaseException | None:
    """Run the world on a loop of its own. Under `asyncio.run`, Ctrl-C would wait for `act`."""
    loop = asyncio.new_event_loop()
    try:
        loop.run_until_complete(run_world(parts, duration_s))
    except Failure as failure:
        return failure.__cause__
    except BaseException as error:
        return error
    finally:
        _close(loop)
    return None


def _close(loop: asyncio.AbstractEventLoop) -> None:
    """Cancel the simulators that mosaik leaves waiting when one fails, and close the loop."""
    loop.set_exception_handler(lambda *_: None)
    while waiting := asyncio.all_tasks(loop):
        for task in waiting:
            task.cancel()
        try:
            loop.run_until_complete(asyncio.wait(waiting))
        except (KeyboardInterrupt, RuntimeError):  # the Ctrl-C that a task has kept
            continue
    loop.close()
