"""The same world without mosaik, stepped by its caller from one controller call to the next."""

from collections.abc import Sequence

from controllers.interface.commands import Command
from controllers.interface.observation import Observation
from scenarios.model.case import Scenario
from scenarios.model.crews import JobKey
from scenarios.uncertainty import draw_future
from simulators.control.centre import ControlCentre, as_list
from simulators.grid.plants import DEFAULT_PLANT
from simulators.grid.power_flow.interface import PlantMaker
from simulators.grid.simulator import GridSimulator
from simulators.instants import instant
from simulators.records.accounting import Totals, account, cut_off_times_s
from simulators.records.recorder import Recorder
from simulators.records.recording import Recording
from simulators.traffic.simulator import TrafficSimulator


class SteppingWorld:
    """A run that its caller steps. The same commands cost exactly what they do in `simulate`."""

    observation: Observation
    """What a controller would now be given. Once `done`, the last that it was given."""

    def __init__(
        self, scenario: Scenario, seed: int = 0, plant: PlantMaker = DEFAULT_PLANT
    ) -> None:
        self._scenario, self._seed, case = scenario, seed, scenario.case
        future = draw_future(scenario, seed)
        self._grid = GridSimulator(case, future, plant(case))
        self._traffic = TrafficSimulator(case, future)
        self._centre, self._recorder = ControlCentre(case, seed), Recorder(case.interval_s)
        self._cut_off_s = cut_off_times_s(scenario)
        self._truck_kw: list[float] | None = None
        self.time_s = 0.0
        self._advance([])

    @property
    def done(self) -> bool:
        return self.time_s >= instant(self._scenario.case.duration_s)

    def step(self, commands: object) -> Totals:
        """Answer `observation`, and give the totals up to the next call, which may be at once."""
        if self.done:
            raise RuntimeError("The outage is over: make a new world to go on.")
        return self._advance(self._centre.accept(as_list(commands)))

    def recording(self) -> Recording:
        return Recording(
            self._scenario,
            self._seed,
            status="complete" if self.done else "interrupted",
            error=None,
            end_s=self._recorder.end_s,
            frames=tuple(self._recorder.frames),
            commands=tuple(self._centre.received),
        )

    def _advance(self, commands: Sequence[Command]) -> Totals:
        frames, latch, ended_jobs = [], False, frozenset[JobKey]()
        while not self.done:
            traffic = self._traffic.step(self.time_s, commands, self._truck_kw, ended_jobs)
            grid = self._grid.step(
                self.time_s, commands, traffic.trucks, traffic.crews, latch=latch
            )
            self._truck_kw, commands = grid.state.truck_kw.tolist(), []
            self._centre.hear(self.time_s, grid, traffic)
            latch = False
            if ended_jobs := grid.ended_jobs:
                continue
            if observation := self._centre.observe():
                self.observation = observation
                break
            if latch := grid.has_unlatched_trips:
                continue
            if commands := self._centre.crew_orders():
                continue
            frames.append(self._recorder.finish(self._centre.frame()))
            self.time_s = self._centre.next_s
            self._recorder.keep(frames[-1], self.time_s)
        return account(self._scenario.case, frames, self.time_s, self._cut_off_s)
