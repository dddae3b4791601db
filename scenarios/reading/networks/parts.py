"""A network under construction: what the readers of all formats have in common."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from scenarios.model.native import NativeSolution
from scenarios.model.network import Branch, Bus, Generator, Load, Network, Shunt, Substation, Switch
from scenarios.reading.notes import ElementKey, FileBattery, Nameplate
from scenarios.reading.text.problems import Problems, listing, unused_name

Protection = Literal["breaker", "fuse"]
"""What a network's file says of a switch that trips. A recloser counts as a breaker."""


def switch_for(branch: str, *, normally_open: bool) -> Switch:
    """The switch of a branch that must have one, where the user has named none."""
    name = f"{'tie' if normally_open else 'switch'}-{branch}"
    return Switch(name, branch, normally_open=normally_open)


def rated_a(rating_kva: float, vn_kv: float) -> float:
    return rating_kva / (math.sqrt(3) * vn_kv)


@dataclass
class Parts:
    """The elements read so far, and remarks on how they were read."""

    problems: Problems
    buses: dict[str, Bus] = field(default_factory=dict)
    branches: list[Branch] = field(default_factory=list)
    substations: list[Substation] = field(default_factory=list)
    switches: list[Switch] = field(default_factory=list)
    shunts: list[Shunt] = field(default_factory=list)
    _loads: list[Load] = field(default_factory=list)
    _generators: list[Generator] = field(default_factory=list)
    _load_names: set[str] = field(default_factory=set)
    _generator_names: set[str] = field(default_factory=set)
    _remarks: dict[str, list[str]] = field(default_factory=dict)

    def remark(self, text: str, element: str) -> None:
        """Note a warning that is given once, followed by the elements that it is about."""
        self._remarks.setdefault(text, []).append(element)

    def out_of_service(self, element: str) -> None:
        self.remark("Out of service, and left out", element)

    def not_modelled(self, element: str) -> None:
        self.remark("Not modelled, and left out", element)

    def add_load(
        self, name: str, bus: str, p_kw: float, q_kvar: float, **details: Any
    ) -> ElementKey:
        if p_kw < 0:
            self.remark("Loads of negative power are taken as generators", name)
            shared = {key: details[key] for key in ("profile", "origin") if key in details}
            return self.add_generator(name, bus, -p_kw, -q_kvar, **shared)
        name = unused_name(name, self._load_names)
        self._loads.append(Load(name, bus, p_kw + 0.0, q_kvar + 0.0, **details))
        return "loads", name

    def add_generator(
        self,
        name: str,
        bus: str,
        p_kw: float,
        q_kvar: float,
        plate: Nameplate | None = None,
        **details: Any,
    ) -> ElementKey:
        if p_kw < 0 or (p_kw == 0 and q_kvar):
            self.remark("Generators that give no active power are taken as loads", name)
            return self.add_load(name, bus, -p_kw, -q_kvar, **details)
        name, kvar_per_kw = unused_name(name, self._generator_names), q_kvar and q_kvar / p_kw
        self._generators.append(
            Generator(name, bus, p_kw, kvar_per_kw=kvar_per_kw + 0.0, **details)
        )
        if plate:
            self.problems.notes.nameplates[name] = plate
        return "generators", name

    def add_battery(self, battery: FileBattery, drawn_kva: complex, **details: Any) -> None:
        """Note a battery, and put a load or generator of its set power in the network."""
        name, bus, p_kw, q_kvar = battery.name, battery.bus, drawn_kva.real, drawn_kva.imag
        if p_kw < 0:
            stand_in = self.add_generator(name, bus, -p_kw, -q_kvar, **details)
        else:
            stand_in = self.add_load(name, bus, p_kw, q_kvar, **details)
        noted = replace(battery, stand_ins=(stand_in, *battery.stand_ins))
        self.problems.notes.batteries.append(noted)
        self.remark("Storage is a battery that a study runs on order, not at its set power", name)

    def note_length(self, branch: str, length_km: float | None) -> None:
        if length_km is not None and 0 <= length_km < math.inf:
            self.problems.notes.lengths_km[branch] = float(length_km)

    def add_switch(self, switch: Switch, protection: Protection | None) -> None:
        self.switches.append(replace(switch, trips=protection is not None))
        if protection == "fuse":
            self.problems.notes.fuses.append(switch.name)

    def add_substation(self, substation: Substation) -> None:
        if any(other.bus == substation.bus for other in self.substations):
            self.remark("A bus keeps only its first source. Left out", substation.name)
        else:
            self.substations.append(substation)

    def network(
        self, pandapower_json: str | None = None, *, native: NativeSolution | None = None
    ) -> Network:
        if native:
            self.problems.native = native
        for text, elements in self._remarks.items():
            self.problems.warn(f"{text}: {listing(elements)}.")
        return Network(
            tuple(self.buses.values()),
            tuple(self.branches),
            tuple(self.substations),
            tuple(self.switches),
            tuple(self._loads),
            tuple(self._generators),
            tuple(self.shunts),
            pandapower_json=pandapower_json,
        )
