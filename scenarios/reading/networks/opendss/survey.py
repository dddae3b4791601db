"""What an engine knows of its circuit, as plain data: elements, phases and its own solution."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np

from scenarios.errors import InputError
from scenarios.reading.networks.opendss.engine import Engine
from scenarios.reading.networks.opendss.ratings import (
    battery_of,
    line_lengths_km,
    nameplate_of,
    numbers,
)
from scenarios.reading.networks.opendss.script import LoadedCircuit
from scenarios.reading.networks.parts import Parts, Protection
from scenarios.reading.notes import FileBattery, Nameplate

BusNode = tuple[str, int]
"""A bus and one of its nodes. Node 0 is earth."""
Voltages = dict[str, dict[int, complex]]
"""Volts to earth, by bus and node."""

TRANSFORMERS = ("transformer", "autotrans")
_IMPEDANCES = ("line", "reactor", "capacitor")
_INJECTIONS = ("generator", "pvsystem", "storage", "isource", "indmach012", "vccs", "vsconverter")
_DEFAULT_RATING_A = 400.0
_LEAST_ITERATIONS = 100
_BUILD_ADMITTANCES = "_solvedirect"
"""Unlike `solve`, it lets no control act."""


@dataclass(frozen=True)
class CircuitElement:
    """A line, reactor, capacitor, transformer or source."""

    kind: str
    name: str
    terminals: tuple[tuple[BusNode, ...], ...]
    admittances: Any
    """Siemens between all conductors, when closed. A transformer's leave out its core."""
    is_open: bool | None = None
    """None if it has no switch."""
    rating: float = math.inf
    """Amperes, but for a transformer kVA."""
    core_admittances: Any = None
    rated_kv: tuple[float, ...] = ()
    """Of each winding, or of a source."""
    setting_pu: float = 1.0
    """Of a source."""
    protection: Protection | None = None

    @property
    def source_kv(self) -> float:
        """Line to line at 1 pu. The base of a source of n phases is the side of their polygon."""
        count = len(self.terminals[0])
        return self.rated_kv[0] * math.sqrt(3) / (2 * math.sin(math.pi / count) if count > 1 else 1)

    @property
    def buses(self) -> tuple[str, ...]:
        return tuple(terminal[0][0] for terminal in self.terminals)

    @property
    def nodes(self) -> list[BusNode]:
        return [node for terminal in self.terminals for node in terminal]


@dataclass(frozen=True)
class Injection:
    name: str
    bus: str
    kva: complex
    is_idle_storage: bool = False
    plate: Nameplate | None = None
    battery: FileBattery | None = None


@dataclass(frozen=True)
class EngineSolution:
    load_kw: float
    """Without loads of negative power, which are generators in the network."""
    loss_kw: float
    voltages: Voltages
    source_kva: dict[str, complex]


@dataclass(frozen=True)
class Survey:
    elements: list[CircuitElement]
    loads: list[Injection]
    generators: list[Injection]
    solution: EngineSolution | None
    """None if it does not converge."""
    idle_voltages: Voltages
    """Without load, at neutral taps and with sources at 1 pu. Ties feed what is otherwise dead."""
    bases_kv: dict[str, float]
    """Line to line, as the script set them, or 0."""
    positions: dict[str, tuple[float, float]]
    copies: int
    """3 if each element stands for one of three equal phases, and otherwise 1."""
    lengths_km: dict[str, float]
    """Of the lines whose length has a unit."""


def survey(circuit: LoadedCircuit, parts: Parts) -> Survey:
    """Solves the circuit and takes it apart. The engine is left in a state of no further use."""
    engine = circuit.engine
    engine.send("get cktmodel")
    copies = 1 if engine.dss.Text.Result.lower() == "multiphase" else 3
    solution = _solve(engine, parts)
    loads, generators = list(_loads(engine, copies)), list(_generators(engine, copies, parts))
    lengths_km = dict(line_lengths_km(engine))
    bases_kv = {bus.Name: bus.kVBase * math.sqrt(3) for bus in engine.circuit.ActiveBus}
    switches, protection = _switches(engine, parts), _protection(engine)
    for kind in ("load", "reactor", "capacitor", *TRANSFORMERS, *_INJECTIONS):
        for name, element in engine.elements(kind):
            if not element.Enabled:
                parts.out_of_service(f"{kind}.{name}")
    ties = _close_everything(engine, switches)
    elements = _with_cores_apart(engine, list(_elements(circuit, switches, protection)))
    idle = _idle_voltages(engine, elements, ties)
    _check_sources(elements, idle)
    return Survey(
        elements, loads, generators, solution, idle, bases_kv, circuit.positions, copies, lengths_km
    )


def _enabled(engine: Engine, *kinds: str) -> Iterator[tuple[str, str, Any]]:
    for kind in kinds:
        yield from ((kind, name, each) for name, each in engine.elements(kind) if each.Enabled)


def _bus(element: Any, terminal: int = 0) -> str:
    return element.BusNames[terminal].partition(".")[0].strip().lower()


def _drawn_kva(element: Any) -> complex:
    return complex(*(round(float(each), 6) for each in element.TotalPowers[:2]))


def _voltages(engine: Engine) -> Voltages:
    voltages: Voltages = {}
    volts = np.asarray(engine.circuit.AllBusVolts).view(complex).tolist()
    for name, volt in zip(engine.circuit.AllNodeNames, volts, strict=True):
        bus, _, node = name.rpartition(".")
        voltages.setdefault(bus, {})[int(node)] = volt
    return voltages


def _solve(engine: Engine, parts: Parts) -> EngineSolution | None:
    solver = engine.circuit.Solution
    solver.MaxIterations = max(solver.MaxIterations, _LEAST_ITERATIONS)
    solver.MaxControlIterations = max(solver.MaxControlIterations, _LEAST_ITERATIONS)
    engine.calculate("solve")
    if not engine.controls_settled:
        parts.problems.warn("OpenDSS's controls do not settle, and are taken where they stopped.")
        engine.send("set controlmode=off")
        engine.calculate("solve")
    if not solver.Converged:
        parts.problems.warn("OpenDSS's own power flow does not converge on this circuit.")
        return None
    return EngineSolution(
        sum(max(_drawn_kva(load).real, 0) for _, load in _connected_loads(engine)),
        float(engine.circuit.Losses[0]) / 1e3,
        _voltages(engine),
        {name: -_drawn_kva(source) for _, name, source in _enabled(engine, "vsource")},
    )


def _connected_loads(engine: Engine) -> Iterator[tuple[str, Any]]:
    for _, name, load in _enabled(engine, "load"):
        if _open_phases(load) < load.NumPhases:
            yield name, load


def _loads(engine: Engine, copies: int) -> Iterator[Injection]:
    data, multiplier = engine.circuit.Loads, engine.circuit.Solution.LoadMult
    for name, element in _connected_loads(engine):
        data.Name = name
        scale = copies * (1 if data.Status else multiplier)  # Unless fixed or exempt.
        yield Injection(name, _bus(element), complex(data.kW, data.kvar) * scale)


def _generators(engine: Engine, copies: int, parts: Parts) -> Iterator[Injection]:
    text = "Generators keep the power that they have in OpenDSS's solution"
    for kind, name, element in _enabled(engine, *_INJECTIONS):
        kva = -_drawn_kva(element)
        unit = Injection(name, _bus(element), kva if np.isfinite(kva) else 0j)
        if kind == "storage":
            idle = element.Properties("state").Val.lower() == "idling"
            yield replace(
                unit, is_idle_storage=idle, battery=battery_of(name, unit.bus, element, copies)
            )
            continue
        parts.remark(text, f"{kind}.{name}")
        if kind == "generator":
            unit = replace(unit, plate=nameplate_of(name, element, copies))
        yield unit


def _switches(engine: Engine, parts: Parts) -> dict[str, bool]:
    """Whether each `class.name` that has a switch is open."""
    switches = {}
    for kind, name, control in _enabled(engine, "swtcontrol", "recloser", "relay", "fuse"):
        if kind == "fuse":
            parts.not_modelled(f"{kind}.{name}")
        else:
            switched = control.Properties("switchedobj").Val
            switches[switched.lower()] = False
    for kind in (*_IMPEDANCES, *TRANSFORMERS):
        for name, element in engine.elements(kind):
            full_name = f"{kind}.{name}"
            if not element.Enabled:
                if kind == "line":
                    switches[full_name] = True
            elif opened := _open_phases(element):
                if opened == element.NumPhases:
                    switches[full_name] = True
                else:
                    parts.remark("Open in some phases only, and read without those", full_name)
            elif kind == "line" and element.Properties("switch").Val.lower() in ("yes", "true"):
                switches[full_name] = False
    return switches


def _protection(engine: Engine) -> dict[str, Protection]:
    """What can trip each `class.name`. A recloser or relay counts before a fuse."""
    return {
        control.Properties("switchedobj").Val.lower(): "fuse" if kind == "fuse" else "breaker"
        for kind, _, control in _enabled(engine, "fuse", "recloser", "relay")
    }


def _open_phases(element: Any) -> int:
    ends = [end + 1 for end in range(element.NumTerminals) if element.IsOpen(end + 1, 0)]
    phases = range(1, element.NumPhases + 1) if ends else ()
    return sum(any(element.IsOpen(end, phase) for end in ends) for phase in phases)


def _with_cores_apart(engine: Engine, elements: list[CircuitElement]) -> list[CircuitElement]:
    for kind, name, _ in _enabled(engine, *TRANSFORMERS):
        engine.edit(f"{kind}.{name}", "%noloadloss=0 %imag=0")
    engine.calculate(_BUILD_ADMITTANCES)
    windings = {
        (kind, name): _admittances(each) for kind, name, each in _enabled(engine, *TRANSFORMERS)
    }
    return [
        replace(each, admittances=bare, core_admittances=each.admittances - bare)
        for each in elements
        for bare in [windings.get((each.kind, each.name), each.admittances)]
    ]


def _admittances(element: Any) -> Any:
    values = np.array(element.Yprim).view(complex)
    return values.reshape(math.isqrt(len(values)), -1)


def _close_everything(engine: Engine, switches: dict[str, bool]) -> list[str]:
    """Close the ties and return them. A tie has an admittance only once it is closed."""
    ties = [name for name, is_open in switches.items() if is_open]
    for name in ties:
        engine.circuit.SetActiveElement(name)
        engine.circuit.ActiveCktElement.Enabled = True
    engine.send("makebuslist")
    for name in ties:
        engine.circuit.SetActiveElement(name)
        element = engine.circuit.ActiveCktElement
        for terminal in range(element.NumTerminals):
            element.Close(terminal + 1, 0)
    engine.calculate(_BUILD_ADMITTANCES)
    return ties


def _elements(
    circuit: LoadedCircuit, switches: dict[str, bool], protection: dict[str, Protection]
) -> Iterator[CircuitElement]:
    engine = circuit.engine
    named = [name.lower().rpartition(".") for name in engine.circuit.YNodeOrder]
    nodes = {at: (bus, int(node)) for at, (bus, _, node) in enumerate(named, start=1)}
    for kind, name, element in _enabled(engine, "vsource", *_IMPEDANCES, *TRANSFORMERS):
        # Not by the terminal's bus, because an autotransformer's first winding spans two.
        rows = np.reshape(element.NodeRef, (element.NumTerminals, -1)).tolist()
        earths = [(_bus(element, at), 0) for at in range(len(rows))]
        terminals = tuple(
            tuple(nodes.get(at, earth) for at in row)
            for earth, row in zip(earths, rows, strict=True)
        )
        is_open = switches.get(f"{kind}.{name}")
        found = CircuitElement(kind, name, terminals, _admittances(element), is_open)
        found = replace(found, protection=protection.get(f"{kind}.{name}"))
        if kind == "vsource":
            base_kv, setting_pu = (numbers(element, key)[0] for key in ("basekv", "pu"))
            yield replace(found, rated_kv=(base_kv,), setting_pu=setting_pu)
        elif kind in TRANSFORMERS:
            rating_kva = numbers(element, "normhkva")[0] or math.inf
            yield replace(found, rating=rating_kva, rated_kv=tuple(numbers(element, "kvs")))
        else:
            amps = element.NormalAmps
            is_default = kind != "line" or amps == _DEFAULT_RATING_A
            given = amps > 0 and (f"{kind}.{name}" in circuit.rated or not is_default)
            yield replace(found, rating=amps if given else math.inf)


def _idle_voltages(engine: Engine, elements: list[CircuitElement], ties: list[str]) -> Voltages:
    for kind, name, element in _enabled(engine, *TRANSFORMERS):
        if set(numbers(element, "taps")) != {1}:
            engine.edit(f"{kind}.{name}", f"taps={[1] * element.NumTerminals}")
    for kind, name, _ in _enabled(engine, "vsource"):
        engine.edit(f"{kind}.{name}", "pu=1")
    for kind, name, _ in _enabled(engine, "isource"):
        engine.edit(f"{kind}.{name}", "amps=0")
    engine.calculate("calcvoltagebases")
    voltages = _voltages(engine)
    if ties:
        # A tie may join different phases, and so be a short circuit when closed.
        for name in ties:
            engine.circuit.SetActiveElement(name)
            engine.circuit.ActiveCktElement.Open(1, 0)
        engine.calculate("calcvoltagebases")
        fed = fed_buses(elements)
        voltages |= {bus: volts for bus, volts in _voltages(engine).items() if bus in fed}
    return voltages


def _check_sources(elements: list[CircuitElement], idle: Voltages) -> None:
    """Refuse sources off their voltage, the engine's only sign that its matrix is singular."""
    sources = [element for element in elements if element.kind == "vsource"]
    if not sources:
        raise InputError("The circuit has no source in service. Enable a Vsource.")
    for source in sources:
        bus, node = source.terminals[0][0]
        line_kv = abs(idle[bus].get(node, 0)) * math.sqrt(3) / 1e3
        if not source.source_kv / 10 < line_kv < source.source_kv * 10:
            raise InputError(
                f"OpenDSS cannot solve the circuit even without load: Vsource.{source.name} does "
                "not hold its voltage. Look for an element or meter that is connected to nothing, "
                "a short circuit, or a value that is 0 or no number."
            )


def fed_buses(elements: list[CircuitElement]) -> set[str]:
    """The buses that closed elements join to a source."""
    graph = nx.Graph()
    graph.add_node(())
    for element in elements:
        if not element.is_open:
            nx.add_path(graph, [(), *element.buses] if element.kind == "vsource" else element.buses)
    return nx.node_connected_component(graph, ()) - {()}
