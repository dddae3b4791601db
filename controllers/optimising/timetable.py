"""Carry out a plan's stages: when each will really take effect, and the orders that it takes.

The switch of a `whole` load is treated like any other, under the name that the optimiser gives it.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

from controllers.interface.commands import CloseSwitch, Command, OpenSwitch, SwitchLoad
from controllers.interface.observation import Observation
from controllers.optimising.crews import crew_orders, jobs_ahead, next_jobs
from controllers.optimising.setpoints import planned_point
from controllers.optimising.situation import open_switches, switch_readings
from scenarios.model.case import Case
from scenarios.model.damage import isolating_switches
from solvers.network.blocks import step_s
from solvers.network.virtual_switches import (
    load_behind,
    load_switch,
    switch_of,
    switches_and_loads,
    with_load_switches,
)
from solvers.plan import Plan, Stage, Step
from solvers.problem.horizon import TIME_TOLERANCE_S


class Timetable:
    """The rest of a plan, as it can be carried out from what is observed."""

    def __init__(
        self,
        case: Case,
        observation: Observation,
        plan: Plan,
        latency_s: float = 0.0,
        left_alone: Collection[str] = (),
    ) -> None:
        """`latency_s` is how long an order takes to arrive."""
        self._case, self._observation, self._plan = case, observation, plan
        self._readings, self._opened = switch_readings(observation), open_switches(observation)
        of_loads = (switch_of(load) for load in case.network.loads if load.shedding == "whole")
        self._switches = {each.name: each for each in (*case.network.switches, *of_loads)}
        self._soonest_s = observation.time_s + latency_s
        self.jobs = jobs_ahead(case, observation, plan)
        # A plan that counts on repairs closes their switches afterwards.
        isolating = () if plan.jobs else isolating_switches(case.network, observation.damage)
        stuck = (name for name, reading in self._readings.items() if reading.stuck)
        self._immovable = self._opened.intersection(isolating).union(left_alone, stuck)
        self._next_change_s: dict[str, float] = {}
        self._stages = list(self._in_steps() if case.switching == "stepwise" else self._together())

    @property
    def stages(self) -> list[Stage]:
        """The stages still to hold, each from when the last of its switches can act."""
        now_s = self._observation.time_s
        if self._plan.opening_point is None:
            return self._stages
        point = planned_point(self._observation, self._plan)
        modes = zip(self._case.terminals, point.terminal_modes, strict=True)
        forming = frozenset(terminal for terminal, mode in modes if mode == "forming")
        switches, loads = switches_and_loads(self._opened)
        later = [each for each in self._stages if each.start_s > now_s + TIME_TOLERANCE_S]
        end_s = later[0].start_s if later else self._case.duration_s
        return [Stage(now_s, end_s, switches, forming, loads_off=loads), *later]

    def orders(self, *, call_off: bool = True) -> list[Command]:
        """Order each switch's next change, and `call_off` operations that are not wanted."""
        orders: list[Command] = []
        at_hand = {job.element for job in next_jobs(self.jobs).values() if job.kind == "switch"}
        for name, reading in self._readings.items():
            at_s = self._next_change_s.get(name)
            if self._needs_crew(name) and name not in at_hand:
                at_s = None  # or the world would send whichever crew is idle
            if at_s != reading.due_s and (call_off or at_s is not None):
                closes = reading.closed == (at_s is None)
                if (load := load_behind(name)) is not None:
                    orders.append(SwitchLoad(load, closes, at_s))
                else:
                    orders.append(CloseSwitch(name, at_s) if closes else OpenSwitch(name, at_s))
        return [*orders, *crew_orders(self._observation, self.jobs)] if call_off else orders

    def _needs_crew(self, name: str) -> bool:
        return bool(self._case.crews) and self._switches[name].is_manual

    def _start_s(self, stage: Stage) -> float:
        """A stage's start, put off for as long as a job that it counts on is behind."""
        planned = [x for x in self._plan.jobs if x.end_s <= stage.start_s + TIME_TOLERANCE_S]
        needed = {(job.kind, job.element, job.start_s) for job in planned}
        ends_s = (x.end_s for x in self.jobs if (x.kind, x.element, x.start_s) in needed)
        return max([stage.start_s, *ends_s])

    def _ready_s(self, name: str) -> float:
        if self._needs_crew(name):
            ends_s = (x.end_s for x in self.jobs if (x.kind, x.element) == ("switch", name))
            return min(ends_s, default=self._soonest_s)
        anew_s = self._soonest_s + self._switches[name].operating_s
        return min(anew_s, self._readings[name].due_s or math.inf)

    def _together(self) -> Iterator[Stage]:
        """All switches of a stage act at once, so that no step between is a loop or a blackout."""
        start_s = now_s = self._observation.time_s
        stages, opened, ready_s = self._plan.stages, self._opened, dict[str, float]()
        begun = [index for index, stage in enumerate(stages) if self._start_s(stage) <= now_s]
        for index, stage in enumerate(stages):
            wanted = with_load_switches(stage.open_switches, stage.loads_off)
            wanted = (wanted - self._immovable) | (opened & self._immovable)
            # A stage whose time is over holds on while the switches of the next are still to act.
            if index < max(begun, default=0) and wanted != opened:
                continue
            changed = wanted ^ opened
            waits_s = (ready_s.get(name) or self._ready_s(name) for name in changed)
            start_s = max(start_s, self._start_s(stage), *waits_s)
            for name in changed:
                self._next_change_s.setdefault(name, start_s)
                ready_s[name] = start_s + self._switches[name].operating_s
            switches, loads = switches_and_loads(wanted)
            before, opened = switches_and_loads(opened)[0], wanted
            opens, closes = tuple(sorted(switches - before)), tuple(sorted(before - switches))
            yield replace(
                stage,
                start_s=start_s,
                open_switches=switches,
                opens=opens,
                closes=closes,
                loads_off=loads,
            )

    def _in_steps(self) -> Iterator[Stage]:
        """Each operation ends in its turn, so a delay holds up all that follow."""
        last_s, ends_s = -math.inf, dict[int, float]()
        for name, step in self._pending_steps():
            switch, stage = self._switches[name], self._plan.stages[step.stage]
            wished_s = step.time_s + self._start_s(stage) - stage.start_s
            last_s = round(max(wished_s, last_s + step_s(switch), self._ready_s(name)), 3)
            self._next_change_s.setdefault(name, last_s)
            ends_s[step.stage] = last_s
        start_s = self._observation.time_s
        for index, stage in enumerate(self._plan.stages):
            start_s = max(start_s, self._start_s(stage), ends_s.get(index, start_s))
            yield replace(stage, start_s=start_s)

    def _pending_steps(self) -> Iterator[tuple[str, Step]]:
        """The steps that lie ahead, and each switch's latest one if that has yet to happen."""
        now_s = self._observation.time_s + TIME_TOLERANCE_S
        named = [(load_switch(x.element) if x.is_load else x.element, x) for x in self._plan.steps]
        latest = {name: step for name, step in named if step.time_s <= now_s}
        opened = set(self._opened)
        for name, step in named:
            is_wanted = step.time_s > now_s or latest[name] is step
            if is_wanted and step.closes == (name in opened) and name not in self._immovable:
                opened ^= {name}
                yield name, step
