"""The world's parts as mosaik simulators, and the connections between them.

    Clock --> Traffic --> Grid --> Controller --> Clock
                 ^---------^----------'  commands, at the same instant

Traffic, grid and controller go round within an instant until the controller has no more to say.
Crews whose jobs have ended are freed before it is asked. Trips that still stand then latch, which
is news for the controller again, and idle crews go to the switches that nobody has been sent to.
At last the clock records the instant and starts the next.
"""

import asyncio
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import mosaik_api_v3
from mosaik.async_scenario import AsyncWorld
from mosaik.starters import PythonStarter

from simulators.control.centre import MOST_CALLS, ControlCentre
from simulators.control.channel import Channel
from simulators.grid.simulator import GridSimulator
from simulators.instants import TICKS_PER_S, ticks
from simulators.orchestration.pacing import Pacer
from simulators.records.recorder import Recorder
from simulators.state import Frame
from simulators.traffic.simulator import TrafficSimulator

Values = dict[str, Any]


@dataclass
class WorldParts:
    """The plain objects that the adapters step."""

    traffic: TrafficSimulator
    grid: GridSimulator
    centre: ControlCentre
    channel: Channel
    recorder: Recorder
    pacer: Pacer | None
    on_frame: Callable[[Frame], None] | None
    stop: threading.Event = field(default_factory=threading.Event)
    """Set from another thread to end the run at its next step."""


class Failure(Exception):
    """Carries any exception out of mosaik, which would swallow or reword some kinds."""


@contextmanager
def _loop_set_aside() -> Iterator[None]:
    """Hide mosaik's event loop, so that a controller may call `asyncio.run` like any other code."""
    loop = asyncio.get_running_loop()
    asyncio._set_running_loop(None)
    try:
        yield
    finally:
        asyncio._set_running_loop(loop)


class _Adapter(mosaik_api_v3.Simulator):
    """An event-based simulator with one entity."""

    inputs: ClassVar[list[str]]
    outputs: ClassVar[list[str]]

    def __init__(self, parts: WorldParts, world: AsyncWorld) -> None:
        model: Any = {"public": True, "params": [], "attrs": [*self.inputs, *self.outputs]}
        super().__init__({"api_version": "3.0", "type": "event-based", "models": {"Part": model}})
        self.parts, self.world = parts, world
        self._values: Values = {}

    def create(self, num: int, model: str, **_: Any) -> Any:
        return [{"eid": "part", "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> None:
        given = {name: next(iter(by.values())) for name, by in inputs.get("part", {}).items()}
        try:
            if self.parts.stop.is_set():
                raise KeyboardInterrupt
            with _loop_set_aside():
                self._values = self.respond(time / TICKS_PER_S, given)
        except BaseException as error:
            raise Failure from error

    def get_data(self, outputs: Any) -> Any:
        return {"part": self._values}

    def respond(self, time_s: float, given: Values) -> Values:
        raise NotImplementedError


class TrafficAdapter(_Adapter):
    inputs: ClassVar = ["held_kw", "commands", "ended_jobs"]
    outputs: ClassVar = ["traffic"]

    def respond(self, time_s: float, given: Values) -> Values:
        commands, ended = given.get("commands", ()), given.get("ended_jobs", ())
        return {"traffic": self.parts.traffic.step(time_s, commands, given.get("held_kw"), ended)}


class GridAdapter(_Adapter):
    inputs: ClassVar = ["traffic", "commands", "latch"]
    outputs: ClassVar = ["grid"]

    def respond(self, time_s: float, given: Values) -> Values:
        commands, traffic, latch = given.get("commands", ()), given["traffic"], "latch" in given
        report = self.parts.grid.step(time_s, commands, traffic.trucks, traffic.crews, latch=latch)
        return {"grid": report}


class ControllerAdapter(_Adapter):
    inputs: ClassVar = ["traffic", "grid"]
    outputs: ClassVar = ["commands", "ended_jobs", "latch", "frame", "next_s"]

    def respond(self, time_s: float, given: Values) -> Values:
        centre, channel = self.parts.centre, self.parts.channel
        centre.hear(time_s, given["grid"], given["traffic"])
        if self.parts.pacer:
            self.parts.pacer.start()
        if ended_jobs := given["grid"].ended_jobs:
            return {"commands": [], "ended_jobs": ended_jobs}
        if (commands := channel.step()) is not None:
            return {"commands": commands}
        if given["grid"].has_unlatched_trips:
            return {"commands": [], "latch": True}
        if orders := centre.crew_orders():
            return {"commands": orders}
        frame = replace(centre.frame(), thinking_s=channel.thinking_s)
        return {"frame": frame, "next_s": min(centre.next_s, channel.next_s)}


class ClockAdapter(_Adapter):
    inputs: ClassVar = ["frame", "next_s"]
    outputs: ClassVar = ["held_kw"]

    def respond(self, time_s: float, given: Values) -> Values:
        recorder, pacer = self.parts.recorder, self.parts.pacer
        _forget_cancelled_waits(self.world)
        frame = recorder.finish(given["frame"], pacer.lags_s[-1] if pacer else 0.0)
        if self.parts.on_frame:
            self.parts.on_frame(frame)
        recorder.keep(frame, pacer.wait(time_s, given["next_s"]) if pacer else given["next_s"])
        return {"held_kw": frame.grid.truck_kw.tolist()}

    def get_data(self, outputs: Any) -> Any:
        # The connection to the traffic, which closes the cycle, adds the missing tick.
        return super().get_data(outputs) | {"time": ticks(self.parts.recorder.end_s) - 1}


def _forget_cancelled_waits(world: AsyncWorld) -> None:
    """Drop the waits that mosaik gave up. It checks each at every step, which is quadratic."""
    for simulator in world._get_sim_runners().values():
        waits = simulator.progress._futures
        waits[:] = [(trigger, future) for trigger, future in waits if not future.cancelled()]


async def run_world(parts: WorldParts, duration_s: float) -> None:
    most_rounds = 4 * MOST_CALLS + 10  # After each call, trips may latch and jobs may end.
    world = AsyncWorld(time_resolution=1 / TICKS_PER_S, max_loop_iterations=most_rounds)

    async def start(adapter: type[_Adapter], name: str) -> Any:
        simulator = await world.start(PythonStarter(adapter, args=(parts, world)), sim_id=name)
        return await simulator.Part()

    async with world:
        with world.group():
            traffic = await start(TrafficAdapter, "Traffic")
            grid = await start(GridAdapter, "Grid")
            controller = await start(ControllerAdapter, "Controller")
        clock = await start(ClockAdapter, "Clock")

        world.connect(traffic, grid, "traffic")
        world.connect(traffic, controller, "traffic")
        world.connect(grid, controller, "grid")
        world.connect(controller, traffic, "commands", "ended_jobs", weak=True)
        world.connect(controller, grid, "commands", "latch", weak=True)
        world.connect(controller, clock, "frame", "next_s")
        world.connect(clock, traffic, "held_kw", time_shifted=1)
        world.set_initial_event("Traffic")
        await world.run(until=ticks(duration_s), print_progress=False)
