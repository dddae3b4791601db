"""What a scenario adds to its network, or changes in it."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

from scenarios.errors import InputError
from scenarios.model.breakers import head_switches, with_feeder_breakers
from scenarios.model.cold_load import ColdLoad
from scenarios.model.damage import Isolation
from scenarios.model.network import Branch, Load, Network
from scenarios.reading.networks.parts import switch_for
from scenarios.reading.rules import can_trip, missing_breakers
from scenarios.reading.schema.loads import LoadSpec
from scenarios.reading.schema.sections import (
    BranchRef,
    BranchSpec,
    NetworkSpec,
    ScenarioSpec,
    SwitchSpec,
)
from scenarios.reading.selection import Selector
from scenarios.reading.switch_kinds import SwitchKinds
from scenarios.reading.text.problems import Names, Problems, listing, unused_name


def equipped(
    network: Network, spec: ScenarioSpec, kinds: SwitchKinds, problems: Problems
) -> Network:
    editor = _Editor(network, kinds, spec.outage.isolation, problems)
    # Loads come before switches, because they decide whether there are breakers to name.
    for entries, apply in (
        (spec.branches, editor.apply_branch),
        (spec.loads, editor.apply_load),
        (spec.switches, editor.apply_switch),
    ):
        for entry in entries:
            with problems.collect(entry.where):
                apply(entry)  # type: ignore[arg-type]
    with problems.collect(spec.network.where):
        editor.apply_settings(spec.network)
    return editor.finished()


def find_branch(network: Network, ref: BranchRef) -> str:
    if ref.branch is not None:
        return _named(network.branches, ref.branch).name
    ends = Names("bus", network.bus_index).find_all(ref.between or ())
    return _only(_joining(network.branches, ends), ends).name


def _named(branches: Collection[Branch], name: str) -> Branch:
    known = {alias: each for each in branches for alias in each.aliases}
    known |= {each.name: each for each in branches}
    return known[Names("branch", known).find(name)]


def _joining(branches: Sequence[Branch], ends: Sequence[str]) -> list[Branch]:
    return [branch for branch in branches if {branch.from_bus, branch.to_bus} == set(ends)]


def _only(branches: Sequence[Branch], ends: Sequence[str]) -> Branch:
    place = f"buses '{ends[0]}' and '{ends[1]}'"
    if not branches:
        raise InputError(f"no branch joins {place}. Correct them, or add one under branches.")
    if len(branches) > 1:
        names = listing(branch.name for branch in branches)
        raise InputError(f"several branches join {place}. Name one of them: {names}.")
    return branches[0]


class _Editor:
    def __init__(
        self, network: Network, kinds: SwitchKinds, isolation: Isolation, problems: Problems
    ) -> None:
        self._network, self._kinds = network, kinds
        self._isolation, self._problems = isolation, problems
        self._buses = Names("bus", network.bus_index)
        self._branches = {branch.name: branch for branch in network.branches}
        self._loads = {load.name: load for load in network.loads}
        self._selector = Selector(network, problems)
        self._switches = list(network.switches)
        self._declared: set[str] = set()
        # Switches can be renamed, so these three know them by position.
        fuses = set(problems.notes.fuses)
        self._fuses = {at for at, switch in enumerate(network.switches) if switch.name in fuses}
        self._given_kind: set[int] = set()
        self._given_s: dict[int, float] = {}

    def network(self) -> Network:
        return replace(
            self._network,
            branches=tuple(self._branches.values()),
            switches=tuple(self._switches),
            loads=tuple(self._loads.values()),
        )

    def finished(self) -> Network:
        """Give the network, with the kinds and times that no entry has settled."""
        heads = head_switches(with_feeder_breakers(self.network())) if self._can_trip else ()
        for at, switch in enumerate(self._switches):
            if at not in self._given_kind:
                is_head = switch.name in heads and not switch.normally_open
                is_breaker = (switch.trips or is_head) and at not in self._fuses
                switch = self._kinds.by_default(switch, is_breaker=is_breaker)
            operating_s = self._given_s.get(at, switch.operating_s)
            self._switches[at] = replace(switch, operating_s=operating_s)
        if (remote_s := self._kinds.stated_remote_s) is not None:
            for name, load in self._loads.items():
                if load.shedding == "whole":
                    self._loads[name] = replace(load, operating_s=remote_s)
        return self.network()

    @cached_property
    def _can_trip(self) -> bool:
        return can_trip(self._loads.values(), self._isolation)

    def apply_settings(self, spec: NetworkSpec) -> None:
        switched = {switch.branch for switch in self._switches}
        for name, branch in self._branches.items():
            if spec.default_rating_a and branch.kind == "line" and math.isinf(branch.rating_a):
                self._branches[name] = replace(branch, rating_a=spec.default_rating_a)
            if spec.switch_every_line and branch.kind == "line" and name not in switched:
                self._switches.append(switch_for(name, normally_open=False))
        if spec.source_voltage_pu is not None:
            voltage_pu = spec.source_voltage_pu
            held = (replace(each, voltage_pu=voltage_pu) for each in self._network.substations)
            self._network = replace(self._network, substations=tuple(held))
        if limits := spec.voltage_limits_pu:
            if limits[0] >= limits[1]:
                raise InputError("give voltage_limits_pu as [lowest, highest].")
            self._network = replace(self._network, voltage_limits_pu=limits)

    def apply_branch(self, spec: BranchSpec) -> None:
        existing = self._existing_branch(spec)
        if existing and existing.origins and spec.given("r_ohm", "x_ohm"):
            raise InputError(f"change the impedance of '{existing.name}' in the network file.")
        branch = replace(
            existing or self._new_branch(spec), **spec.given("r_ohm", "x_ohm", "rating_a")
        )
        if not branch.origins and branch.kind != "transformer":
            branch = replace(branch, kind="line" if branch.r_ohm or branch.x_ohm else "coupler")
        self._branches[branch.name] = branch
        if spec.length_km is not None:
            self._problems.notes.lengths_km[branch.name] = spec.length_km
        if spec.normally_open is not None:
            self._set_normal_state(branch.name, spec.normally_open)

    def _existing_branch(self, spec: BranchSpec) -> Branch | None:
        if spec.between is None:
            if spec.name is None:
                raise InputError("say which branch is meant, by name or between.")
            return _named(self._branches.values(), spec.name)
        ends = self._buses.find_all(spec.between)
        joining = _joining(list(self._branches.values()), ends)
        if spec.name is None:
            return _only(joining, ends) if joining else None
        if aliased := [each for each in joining if spec.name in each.aliases]:
            return aliased[0]
        named = self._branches.get(Names("branch", self._branches).get(spec.name) or "")
        if named and named not in joining:
            raise InputError(f"there is already a branch '{spec.name}' elsewhere. Rename this one.")
        return named

    def _new_branch(self, spec: BranchSpec) -> Branch:
        ends = self._buses.find_all(spec.between or ())
        if spec.r_ohm is None or spec.x_ohm is None:
            raise InputError("the network has no such branch. To add it, give r_ohm and x_ohm.")
        levels = {self._network.buses[self._network.bus_index[end]].vn_kv for end in ends}
        if ends[0] == ends[1] or len(levels) > 1:
            raise InputError("a new branch must join two different buses of the same voltage.")
        name = spec.name or unused_name("-".join(ends), set(self._branches))
        return Branch(name, ends[0], ends[1], spec.r_ohm, spec.x_ohm)

    def _set_normal_state(self, branch: str, normally_open: bool) -> None:
        for position, switch in enumerate(self._switches):
            if switch.branch == branch:
                self._switches[position] = replace(switch, normally_open=normally_open)
        if normally_open and all(switch.branch != branch for switch in self._switches):
            self._switches.append(switch_for(branch, normally_open=True))

    def apply_switch(self, spec: SwitchSpec) -> None:
        spec.one_of("branch", "between", required=False)
        position = self._switch_position(spec)
        switch = replace(self._switches[position], **spec.given("normally_open", "trips"))
        if spec.kind is not None:
            switch = self._kinds.as_kind(switch, spec.kind)
            self._given_kind.add(position)
            self._given_s.pop(position, None)
        if spec.operating_s is not None:
            self._given_s[position] = spec.operating_s
        self._switches[position] = switch
        if spec.trips and not self._can_trip:
            self._problems.warn(
                "trips does nothing here, because protection opens switches only with "
                "outage.isolation: switched, or with loads whose shedding is whole or none."
            )

    def _named_switch(self, name: str) -> int:
        """Find a switch's position. A breaker that a feeder's head would get is added for it."""
        known = {switch.name: at for at, switch in enumerate(self._switches)}
        if (found := Names("switch", known).get(name)) is not None:
            return known[found]
        missing = missing_breakers(self.network(), self._kinds.remote_s) if self._can_trip else ()
        found = Names("switch", [*known, *(each.name for each in missing)]).find(name)
        self._switches += [each for each in missing if each.name == found]
        return len(self._switches) - 1

    def _switch_position(self, spec: SwitchSpec) -> int:
        """The position of the entry's switch, which is added or renamed if need be."""
        names = [switch.name for switch in self._switches]
        if spec.branch is None and spec.between is None:
            if spec.name is None:
                raise InputError("say which switch is meant, by name, branch or between.")
            return self._named_switch(spec.name)
        branch = self._branches[find_branch(self.network(), spec)]
        end = self._end(branch, spec.at)
        here = [each for each in self._switches if each.branch == branch.name]
        if spec.name in names and all(each.name != spec.name for each in here):
            raise InputError(f"there is already a switch '{spec.name}'. Rename one of them.")
        free = [
            each
            for each in here
            if each.name == spec.name
            or (each.name not in self._declared and (end == "both" or each.end in (end, "both")))
        ]
        if free:
            chosen = max(free, key=lambda each: (each.name == spec.name, each.normally_open))
        else:
            added = switch_for(branch.name, normally_open=bool(spec.normally_open))
            chosen = replace(added, name=unused_name(added.name, set(names)))
            self._switches.append(chosen)
        position = self._switches.index(chosen)
        end = chosen.end if end == "both" else end
        self._switches[position] = replace(chosen, name=spec.name or chosen.name, end=end)
        self._declared.add(self._switches[position].name)
        return position

    def _end(self, branch: Branch, at: str | None) -> Literal["from", "to", "both"]:
        if at is None:
            return "both"
        bus = Names(f"end of branch {branch.name} called", (branch.from_bus, branch.to_bus)).find(
            at
        )
        return "from" if bus == branch.from_bus else "to"

    def apply_load(self, spec: LoadSpec) -> None:
        if spec.p_kw is not None:
            loaded = {load.bus for load in self._loads.values()}
            for bus in self._selector.buses(spec) or ():
                if bus not in loaded:
                    name = unused_name(bus, set(self._loads))
                    self._loads[name] = Load(name, bus, 0.0, 0.0)
        changes = spec.given("p_kw", "q_kvar", "profile", "priority", "customers", "shedding")
        if "cold_load" in spec.model_fields_set:
            changes["cold_load"] = spec.cold_load and ColdLoad(**spec.cold_load.model_dump())
        selected = self._selector.chosen("load", self._loads, spec)
        for load in selected:
            load = replace(load, **changes)
            scaled = replace(load, p_kw=load.p_kw * spec.scale, q_kvar=load.q_kvar * spec.scale)
            self._loads[load.name] = scaled
        self._warn_of_idle_keys(spec, [self._loads[load.name] for load in selected])

    def _warn_of_idle_keys(self, spec: LoadSpec, loads: Sequence[Load]) -> None:
        if spec.shedding is None and "shedding" in spec.model_fields_set:
            self._problems.warn(
                f"{spec.where}: shedding has no value, so it changes nothing. For loads that "
                "cannot be shed, write none, in lower case."
            )
        keys = list(spec.given("shedding", "cold_load"))
        if keys and loads and not any(load.p_kw for load in loads):
            self._problems.warn(
                f"{spec.where}: load {listing(load.name for load in loads)} has no active power, "
                f"so it is never shed and has no surge. Give it p_kw, or drop {' and '.join(keys)}."
            )
