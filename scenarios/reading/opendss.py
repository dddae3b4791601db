"""The balanced equivalent of an OpenDSS circuit.

Each element is taken to share its power equally among the phases that it has, and becomes the
three-phase element with the same loss and voltage drop. With self and mutual impedances zs and
zm, a line of three phases gets zs - zm, of two 1.5 (zs - zm / 2), and of one 3 zs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from scenarios.errors import InputError
from scenarios.network import Branch, Bus, Network, Shunt, Substation
from scenarios.reading.opendss_script import Script
from scenarios.reading.parts import Parts, switch_for
from scenarios.reading.problems import Problems, unused_name
from scenarios.reading.radial import equivalent_branch

_ROOT_3 = math.sqrt(3)
_PHASE_NODES = (1, 2, 3)
_NEGLIGIBLE_PU = 1e-5
"""On a base of 1 MVA. Scripts write such impedances where they mean none."""


def read_opendss(path: Path, problems: Problems) -> Network:
    try:
        from dss import DSS, DSSException
    except ImportError:
        raise InputError("OpenDSS files need an extra: pip install 'relight[opendss]'.") from None
    engine, parts = DSS.NewContext(), Parts(problems)
    engine.AllowChangeDir = engine.AllowForms = engine.AllowEditor = engine.AllowDOScmd = False
    script = Script(engine, DSSException, parts)
    with problems.stage():
        script.run(path)
    if not engine.NumCircuits:
        raise InputError(f"{path.name} defines no circuit. Open the file that has 'New Circuit'.")
    problems.warn(
        f"{path.name} is read as a balanced equivalent: phases share power equally, loads draw "
        "constant power, and regulators stay at the mean of the taps that OpenDSS settles on."
    )
    try:
        return _Equivalent(engine, script.positions, parts).network()
    except (DSSException, np.linalg.LinAlgError) as error:
        raise InputError(f"{path.name}: OpenDSS cannot solve it ({error.args[-1]}).") from None


@dataclass(frozen=True)
class _Winding:
    bus: str
    line_kv: float
    tap: float
    r_pu: float


class _Equivalent:
    def __init__(
        self, engine: Any, positions: dict[str, tuple[float, float]], parts: Parts
    ) -> None:
        self._engine, self._circuit = engine, engine.ActiveCircuit
        self._positions, self._parts = positions, parts
        self._banks: dict[object, list[Branch]] = {}
        self._switched: dict[str, bool] = {}
        self._angles: dict[str, float] = {}

    def network(self) -> Network:
        self._solve_normal_state()
        self._add_injections()
        self._close_everything()
        self._add_buses()
        self._add_sources()
        for kind in ("line", "reactor", "capacitor"):
            for name, element in self._elements(kind):
                self._add_impedance(name if kind == "line" else f"{kind}.{name}", element)
        for name, element in self._elements("transformer"):
            self._add_transformer(name, element)
        self._add_banks()
        return self._parts.network()

    def _elements(self, kind: str, *, enabled: bool = True) -> Iterator[tuple[str, Any]]:
        for full_name in self._circuit.AllElementNames:
            if full_name.lower().startswith(f"{kind}."):
                self._circuit.SetActiveElement(full_name)
                if self._circuit.ActiveCktElement.Enabled == enabled:
                    yield full_name.partition(".")[2], self._circuit.ActiveCktElement

    def _solve_normal_state(self) -> None:
        self._circuit.Solution.Solve()
        if not self._circuit.Solution.Converged:
            self._parts.problems.warn("OpenDSS's own power flow does not converge on this circuit.")
        volts = np.asarray(self._circuit.AllBusVolts).view(complex)
        nodes = zip(self._circuit.AllNodeNames, volts, strict=True)
        self._angles = {node: float(np.angle(volt)) for node, volt in nodes if abs(volt) > 1}

    def _add_injections(self) -> None:
        for name, element in self._elements("load"):
            loads, scale = self._circuit.Loads, self._circuit.Solution.LoadMult
            loads.Name = name
            self._parts.add_load(name, _buses(element)[0], loads.kW * scale, loads.kvar * scale)
        for kind in ("generator", "pvsystem", "storage"):
            for name, element in self._elements(kind):
                text = "Generators and storage keep the power that they have in OpenDSS's solution"
                self._parts.remark(text, f"{kind}.{name}")
                p_kw, q_kvar = (-round(float(each), 6) for each in element.TotalPowers[:2])
                self._parts.add_generator(name, _buses(element)[0], p_kw, q_kvar)
        for kind in (
            "load",
            "generator",
            "pvsystem",
            "storage",
            "capacitor",
            "reactor",
            "transformer",
        ):
            for name, _ in self._elements(kind, enabled=False):
                self._parts.remark("Out of service, and left out", f"{kind}.{name}")

    def _close_everything(self) -> None:
        """An open or disabled line is a tie. It has an admittance only once it is closed."""
        for name, element in self._elements("line", enabled=False):
            self._switched[name], element.Enabled = True, True
        self._engine.Text.Command = "makebuslist"
        for kind in ("line", "transformer", "reactor"):
            for name, element in self._elements(kind):
                for terminal in range(1, element.NumTerminals + 1):
                    if element.IsOpen(terminal, 0):
                        self._switched[name if kind == "line" else f"{kind}.{name}"] = True
                        element.Close(terminal, 0)
                if kind == "line" and element.Properties("switch").Val.lower() in ("yes", "true"):
                    self._switched.setdefault(name, False)
        self._circuit.Solution.BuildYMatrix(2, True)

    def _add_buses(self) -> None:
        if not all(bus.kVBase for bus in self._circuit.ActiveBus):
            self._find_voltage_bases()
        for bus in self._circuit.ActiveBus:
            vn_kv = round(bus.kVBase * _ROOT_3, 6)
            self._parts.buses[bus.Name] = Bus(bus.Name, vn_kv, self._positions.get(bus.Name))

    def _find_voltage_bases(self) -> None:
        levels = {source.BasekV for source in self._circuit.Vsources}
        for name, element in self._elements("transformer"):
            for winding in self._windings(name, element):
                if not any(math.isclose(winding.line_kv, kv, rel_tol=0.08) for kv in levels):
                    levels.add(winding.line_kv)
        self._engine.Text.Command = f"set voltagebases={sorted(levels)}"
        self._engine.Text.Command = "calcvoltagebases"

    def _add_sources(self) -> None:
        for name, element in self._elements("vsource"):
            bus = self._parts.buses[_buses(element)[0]]
            impedance = self._series_ohm(element)
            source = self._circuit.Vsources
            source.Name = name
            if abs(impedance) > _NEGLIGIBLE_PU * bus.vn_kv**2:
                behind = replace(bus, name=unused_name(f"vsource.{name}", set(self._parts.buses)))
                self._parts.buses[behind.name] = behind
                self._bank(
                    Branch(
                        behind.name,
                        behind.name,
                        bus.name,
                        impedance.real,
                        impedance.imag,
                        kind="transformer",
                    )
                )
                bus = behind
            voltage_pu = source.pu * source.BasekV / bus.vn_kv
            self._parts.add_substation(Substation(name, bus.name, voltage_pu))

    def _phasors(self, element: Any) -> Any:
        """Unit voltages of the first terminal's conductors, zero on a neutral.

        Angles come from the solution, so that the halves of a split-phase service are opposed.
        """
        bus, nodes = _buses(element)[0], element.NodeOrder[: element.NumConductors]
        angles = np.array(
            [self._angles.get(f"{bus}.{node}", -node * math.tau / 3) for node in nodes]
        )
        sixths = np.round((angles - angles[0]) / (math.tau / 6))
        return np.exp(1j * sixths * math.tau / 6) * np.isin(nodes, _PHASE_NODES)

    def _series_ohm(self, element: Any) -> complex:
        phasors = self._phasors(element)
        live, size = np.flatnonzero(phasors), len(phasors)
        impedances = np.linalg.inv(-_admittances(element)[np.ix_(live, live + size)])
        return complex(3 * phasors[live].conj() @ impedances @ phasors[live]) / len(live) ** 2

    def _add_impedance(self, name: str, element: Any) -> None:
        ends, phasors = _buses(element), self._phasors(element)
        size, admittances = len(phasors), _admittances(element)
        base_ohm = self._parts.buses[ends[0]].vn_kv ** 2
        if not phasors.any():
            self._parts.remark("Elements in the neutral are left out", name)
        elif len(set(ends)) == 1:
            kva = complex(phasors.conj() @ admittances[:size, :size] @ phasors) / 3 * base_ohm * 1e3
            self._parts.shunts.append(Shunt(name, ends[0], kva.real, -kva.imag))
        else:
            impedance, rating_a = self._series_ohm(element), element.NormalAmps or math.inf
            to_ground = admittances[:size, :size] + admittances[:size, size:]
            charging = complex(phasors.conj() @ to_ground @ phasors) / 3
            branch = Branch(
                name,
                ends[0],
                ends[1],
                0.0,
                0.0,
                rating_a * np.count_nonzero(phasors) / 3,
                "coupler",
            )
            if abs(impedance) > _NEGLIGIBLE_PU * base_ohm:
                branch = replace(
                    branch,
                    kind="line",
                    r_ohm=impedance.real,
                    x_ohm=impedance.imag,
                    from_shunt_siemens=charging,
                    to_shunt_siemens=charging,
                )
            self._bank(self._as_tie_if_dangling(branch))

    def _as_tie_if_dangling(self, branch: Branch) -> Branch:
        """The IEEE test feeders draw an open switch to bus 300 as a closed one to 300_open."""
        meant = branch.to_bus.removesuffix("_open")
        if meant == branch.to_bus or meant not in self._parts.buses:
            return branch
        self._parts.remark("Lines to a bus NAME_open are taken as open ties to NAME", branch.name)
        self._switched[branch.name] = True
        return replace(branch, to_bus=meant)

    def _windings(self, name: str, element: Any) -> list[_Winding]:
        transformer, windings = self._circuit.Transformers, []
        transformer.Name = name
        for number, bus in enumerate(element.BusNames, start=1):
            transformer.Wdg = number
            phases = [node for node in bus.split(".")[1:] if int(node) in _PHASE_NODES]
            to_neutral = element.NumPhases == 1 and len(phases) < 2
            line_kv = transformer.kV * (_ROOT_3 if to_neutral else 1)
            r_pu = float(element.Properties("%r").Val) / 100
            windings.append(_Winding(bus.partition(".")[0].lower(), line_kv, transformer.Tap, r_pu))
        transformer.Wdg = 1
        return windings

    def _add_transformer(self, name: str, element: Any) -> None:
        first, *others = self._windings(name, element)
        data, name = self._circuit.Transformers, f"transformer.{name}"
        if len(others) == 1:
            legs = [(name, first, others[0], complex(first.r_pu + others[0].r_pu, data.Xhl / 100))]
        elif len(others) == 2:
            legs = self._star(name, first, others, (data.Xhl / 100, data.Xht / 100, data.Xlt / 100))
        else:
            raise InputError(f"{name} has more than three windings, which is not modelled.")
        idle = [
            float(element.Properties(key).Val) / 100 * data.kVA for key in ("%noloadloss", "%imag")
        ]
        if any(idle):
            self._parts.shunts.append(Shunt(name, others[0].bus, idle[0], idle[1]))
        for leg, primary, secondary, z_pu in legs:
            from_kv, to_kv = (self._parts.buses[each.bus].vn_kv for each in (primary, secondary))
            open_circuit_kv = secondary.line_kv * secondary.tap
            impedance = z_pu * open_circuit_kv**2 / (data.kVA / 1e3)
            ratio = primary.line_kv * primary.tap / from_kv / (open_circuit_kv / to_kv)
            rating_a = float(element.Properties("normhkva").Val) / (_ROOT_3 * secondary.line_kv)
            ends = (primary.bus, secondary.bus)
            self._bank(
                Branch(leg, *ends, impedance.real, impedance.imag, rating_a, "transformer", ratio)
            )

    def _star(
        self, name: str, first: _Winding, others: list[_Winding], reactances_pu: tuple[float, ...]
    ) -> list[tuple[str, _Winding, _Winding, complex]]:
        x_12, x_13, x_23 = reactances_pu
        z_1 = complex(first.r_pu, (x_12 + x_13 - x_23) / 2)
        z_2 = complex(others[0].r_pu, (x_12 + x_23 - x_13) / 2)
        z_3 = complex(others[1].r_pu, (x_13 + x_23 - x_12) / 2)
        if others[0].bus == others[1].bus:  # A centre tap: each half carries half of the load.
            return [(name, first, others[0], z_1 + (z_2 + z_3) / 4)]
        star = _Winding(f"{name} star", self._parts.buses[first.bus].vn_kv, 1.0, 0.0)
        self._parts.buses[star.bus] = replace(self._parts.buses[first.bus], name=star.bus)
        return [
            (name, first, star, z_1),
            (f"{name} 2", star, others[0], z_2),
            (f"{name} 3", star, others[1], z_3),
        ]

    def _bank(self, branch: Branch) -> None:
        """Single-phase units between the same buses make up one three-phase unit."""
        key = (branch.from_bus, branch.to_bus, branch.kind, self._switched.get(branch.name))
        self._banks.setdefault(key, []).append(branch)

    def _add_banks(self) -> None:
        for first, *others in self._banks.values():
            units, branch = [first, *others], first
            if others and first.kind == "coupler":
                branch = replace(first, rating_a=sum(unit.rating_a for unit in units))
            elif others:
                branch = replace(
                    equivalent_branch(units), ratio=1 / fmean(1 / u.ratio for u in units)
                )
            self._parts.branches.append(branch)
            if first.name in self._switched:
                switch = switch_for(first.name, normally_open=self._switched[first.name])
                self._parts.switches.append(replace(switch, name=first.name))
        used = {end for branch in self._parts.branches for end in (branch.from_bus, branch.to_bus)}
        for name in [name for name in self._parts.buses if name.endswith("_open")]:
            if name not in used:
                del self._parts.buses[name]


def _buses(element: Any) -> tuple[str, ...]:
    return tuple(name.partition(".")[0].lower() for name in element.BusNames)


def _admittances(element: Any) -> Any:
    values = np.asarray(element.Yprim).view(complex)
    return values.reshape(math.isqrt(len(values)), -1)
