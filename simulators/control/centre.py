"""The control centre hears all the news, decides when to ask the controller, and keeps the log."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import cast, get_args

from controllers.interface.commands import Command, Note, SendCrew, WakeAt
from controllers.interface.observation import Observation, Outcome
from scenarios.model.case import Case
from simulators.control.dispatcher import Dispatcher
from simulators.control.readings import Instruments
from simulators.control.screening import Breakdowns, Refused, Screen
from simulators.grid.simulator import GridReport
from simulators.instants import instant, next_interval_s
from simulators.log import WORLD_KINDS, ElementKind, Intervention, LogEntry, News
from simulators.records.recording import Received
from simulators.state import Frame
from simulators.traffic.simulator import TrafficReport
from simulators.traffic.travel_times import TravelTimes

MOST_CALLS = 20
"""At one instant. A controller that always asks to be woken at once would stop the clock."""


def as_list(answer: object) -> list[object]:
    """Make a list of what `act` returned, also if that was nothing or a single thing."""
    if answer is None:
        return []
    if isinstance(answer, Iterable) and not isinstance(answer, str | bytes | Mapping):
        return list(answer)
    return [answer]


class ControlCentre:
    """Stands between the simulators and the controller, and gathers each instant's frame."""

    def __init__(self, case: Case, seed: int, time_limit_s: float | None = None) -> None:
        self._case, self._screen = case, Screen(case)
        travel = TravelTimes(case.roads)
        self._dispatcher = Dispatcher(case, travel)
        self._instruments = Instruments(case, seed, time_limit_s, travel, self._dispatcher)
        self.received: list[Received] = []
        self._answers = 0
        self._alarms_s: set[float] = set()
        self._next_interval_s = 0.0
        self._causes: set[str] = set()
        self._outcomes: list[Outcome] = []
        self._protection: set[Intervention] = set()
        self._begin(0.0)

    def _begin(self, time_s: float) -> None:
        self.time_s = time_s
        self._log = News()
        self._calls: list[frozenset[str]] = []
        self._is_at_limit = False

    def hear(self, time_s: float, grid: GridReport, traffic: TrafficReport) -> None:
        """Take in one round of reports. An instant has one more round after each answer."""
        if time_s > self.time_s:
            self._begin(time_s)
        self._grid, self._traffic = grid, traffic
        for news in (traffic.news, grid.news):
            self._log.events += news.events
            self._log.switch_operations += news.switch_operations
            self._causes |= news.causes
            self._outcomes += news.outcomes

        if time_s >= self._next_interval_s:
            self._causes.add("interval")
            self._next_interval_s = next_interval_s(time_s, self._case.interval_s)
        if rung := {alarm_s for alarm_s in self._alarms_s if alarm_s <= time_s}:
            self._causes.add("wake")
            self._alarms_s -= rung
        # Protection alone brings one call an instant, or it could answer each command for ever.
        acting = {each for each in grid.state.interventions if each.kind != "standby"}
        if acting - self._protection and {"trip"} not in self._calls:
            self._causes.add("trip")
        self._protection = acting

    def observe(self) -> Observation | None:
        """Make the observation for a call of the controller, if there is cause for one."""
        if not self._causes or self._is_at_limit:
            return None
        if len(self._calls) == MOST_CALLS:
            self._is_at_limit = True
            self.log("limit", "", f"the controller was called {MOST_CALLS} times; time moves on")
            return None
        causes, outcomes = frozenset(self._causes), tuple(self._outcomes)
        self._causes, self._outcomes = set(), []
        self._calls.append(causes)
        return self._instruments.read(self.frame(), self._grid, self._traffic, causes, outcomes)

    def crew_orders(self) -> list[SendCrew]:
        """Send idle crews to the ordered switches that have none, once the controller is done."""
        if recalls := self._dispatcher.recalls(self._traffic):
            return recalls
        switches = self._grid.unstaffed_switches
        return self._dispatcher.orders(switches, self.time_s, self._traffic) if switches else []

    def accept(self, answer: Sequence[object]) -> list[Command]:
        """Check an answer against the present state, and give the commands that pass."""
        broken = self._breakdowns()
        passed: list[Command] = []
        for item in answer:
            command, reason = cast(Command, item), ""
            try:
                self._screen.check(item, broken)
            except Refused as refused:
                reason = str(refused)
                self._log.log(_refusal_entry(self.time_s, item, refused))
            self._outcomes.append(Outcome(command, not reason, reason))
            self.received.append(Received(self.time_s, item, not reason, reason, self._answers))
            if reason:
                continue
            if isinstance(command, SendCrew):
                self._dispatcher.leave_to_controller(str(command.crew))
            if isinstance(command, WakeAt):
                self._alarms_s.add(instant(max(float(command.time_s), self.time_s)))
            elif isinstance(command, Note):
                self._log.log(_note_entry(self.time_s, command, self._case))
            else:
                passed.append(command)
        self._answers += 1
        return passed

    def _breakdowns(self) -> Breakdowns:
        stores = zip(self._case.stores, self._traffic.trucks, strict=True)
        return Breakdowns(
            switches={name for name, switch in self._grid.switches.items() if switch.stuck},
            sops=self._grid.broken_sops,
            trucks={store.name for store, now in stores if now.broken},
            faults=self._grid.faults,
        )

    def log(self, kind: str, element: str, detail: str) -> None:
        self._log.log(LogEntry(self.time_s, kind, element, detail))

    @property
    def next_s(self) -> float:
        """The next instant at which anything happens, or the end."""
        alarm_s = min(self._alarms_s, default=math.inf)
        end_s = instant(self._case.duration_s)
        return min(self._grid.next_s, self._traffic.next_s, self._next_interval_s, alarm_s, end_s)

    def frame(self) -> Frame:
        """Give the instant as it stands after its latest round."""
        return Frame(
            self.time_s,
            self._grid.state,
            self._traffic.trucks,
            self._traffic.road_factors,
            tuple(self._log.events),
            self._log.switch_operations,
            load_caps_kw=self._grid.load_caps_kw,
            generator_caps_kw=self._grid.generator_caps_kw,
            crews=self._traffic.crews,
            working_crews=self._grid.working_crews,
        )


def _refusal_entry(time_s: float, item: object, refused: Refused) -> LogEntry:
    detail = f"{type(item).__name__}: {refused}"
    entry = LogEntry(time_s, "refusal", "", detail, obstacle=refused.obstacle, reason=str(refused))
    # A command for an element names it in its first field, which is called after its kind.
    if isinstance(item, Command) and (first := fields(item)[0].name) in get_args(ElementKind):
        name = str(getattr(item, first))[:80]
        return replace(entry, element=name, element_kind=cast(ElementKind, first))
    return entry


def _note_entry(time_s: float, note: Note, case: Case) -> LogEntry:
    # These two kinds are free for notes in a case that cannot have such events.
    is_fact = note.kind in WORLD_KINDS or {"crew": case.crews, "engine": case.engines}.get(
        note.kind
    )
    kind = f"note: {note.kind}" if is_fact else note.kind
    cost_usd = None if note.cost_usd is None else float(note.cost_usd)
    return LogEntry(time_s, kind, str(note.element), note.detail, cost_usd=cost_usd)
