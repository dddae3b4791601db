"""The balanced network that stands for a surveyed circuit."""

import math
from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean

import numpy as np

from scenarios.model.native import NativeSolution
from scenarios.model.network import Branch, Bus, Network, Shunt, Substation
from scenarios.reading.networks.opendss import banks
from scenarios.reading.networks.opendss.banks import BankLink
from scenarios.reading.networks.opendss.phases import balanced, find_bases_kv, find_phases, live
from scenarios.reading.networks.opendss.split_phases import with_phases_joined
from scenarios.reading.networks.opendss.survey import (
    TRANSFORMERS,
    CircuitElement,
    Injection,
    Survey,
    fed_buses,
)
from scenarios.reading.networks.parts import Parts, switch_for
from scenarios.reading.text.problems import unused_name

_NOTABLE_DROP_PU = 0.005
_DEAD_PU = 0.05


def balanced_equivalent(survey: Survey, parts: Parts) -> Network:
    return _Equivalent(survey, parts).network()


class _Equivalent:
    def __init__(self, survey: Survey, parts: Parts) -> None:
        self._survey, self._parts = survey, parts
        self._phases = find_phases(survey)
        self._bases_kv = find_bases_kv(survey, self._phases, parts)

    def network(self) -> Network:
        survey, parts = self._survey, self._parts
        for name in survey.idle_voltages:
            parts.buses[name] = Bus(name, self._bases_kv[name], survey.positions.get(name))
            if len(self._phases[name]) > 3:
                parts.remark("Circuits on different nodes of one bus are read as one, at", name)
        for load in survey.loads:
            parts.add_load(load.name, load.bus, load.kva.real, load.kva.imag)
        for unit in survey.generators:
            self._add_unit(unit)
        sources: dict[str, list[CircuitElement]] = {}
        for element in survey.elements:
            if element.kind == "vsource":
                sources.setdefault(element.buses[0], []).append(element)
        for bank in sources.values():
            self._add_source(bank)
        links = [link for bank in self._banks() for link in self._links(bank)]
        for link in with_phases_joined(links, list(sources), parts):
            self._add_link(self._as_tie_if_dangling(link))
        self._drop_unused_buses()
        return parts.network(native=self._native())

    def _add_unit(self, unit: Injection) -> None:
        parts = self._parts
        if unit.battery is None:
            parts.add_generator(unit.name, unit.bus, unit.kva.real, unit.kva.imag, unit.plate)
        elif unit.is_idle_storage and unit.kva.real < 0:
            # What it draws is its own loss, which OpenDSS does not count as load.
            shunt = Shunt(f"storage.{unit.name}", unit.bus, -unit.kva.real, -unit.kva.imag)
            parts.shunts.append(shunt)
            parts.add_battery(replace(unit.battery, stand_ins=(("shunts", shunt.name),)), 0j)
        else:
            parts.add_battery(unit.battery, -unit.kva)

    def _banks(self) -> Iterator[list[CircuitElement]]:
        """The elements between the same buses, with the open ones apart from the closed."""
        found: dict[object, list[CircuitElement]] = {}
        for element in self._survey.elements:
            buses = frozenset(bus for bus, node in element.nodes if node in self._phases[bus])
            if element.kind == "vsource":
                continue
            if len(buses) > 1 or (buses and element.is_open and len(set(element.buses)) > 1):
                found.setdefault((frozenset(element.buses), bool(element.is_open)), []).append(
                    element
                )
            elif buses and element.kind in ("line", *TRANSFORMERS) and len(set(element.buses)) == 1:
                text = "Lines and transformers between nodes of one bus are left out"
                self._parts.remark(text, banks.branch_name(element))
            elif buses and element.kind != "line":
                self._add_shunt(element, *buses)
            else:
                self._remark_on_neutral(element)
        yield from found.values()

    def _remark_on_neutral(self, element: CircuitElement) -> None:
        text = "Elements in the neutral, or on no live phase, are left out"
        self._parts.remark(text, banks.branch_name(element))

    def _add_shunt(self, element: CircuitElement, bus: str) -> None:
        if not element.is_open:
            siemens = banks.shunt_siemens(element, self._phases)
            kva = siemens.conjugate() * self._bases_kv[bus] ** 2 * 1e3 * self._survey.copies
            self._parts.shunts.append(Shunt(banks.branch_name(element), bus, kva.real, kva.imag))

    def _links(self, bank: list[CircuitElement]) -> list[BankLink]:
        if any(unit.kind in TRANSFORMERS for unit in bank):
            links = banks.transformer_links(bank, self._phases, self._bases_kv)
        else:
            solved = self._survey.solution.voltages if self._survey.solution else {}
            link = banks.series_link(bank, self._phases, self._bases_kv, solved)
            links = [link] if link else []
        if not links:
            self._remark_on_neutral(bank[0])
            return []
        head = links[0].branch
        others = tuple(name for name in map(banks.branch_name, bank) if name != head.name)
        protection = next((unit.protection for unit in bank if unit.protection), None)
        links[0] = replace(links[0], branch=replace(head, aliases=others), protection=protection)
        if len(links) > 1:
            hub, star = self._parts.buses[links[0].branch.from_bus], links[0].branch.to_bus
            self._parts.buses[star] = replace(hub, name=star)
        if len(links) > 3:
            self._parts.remark("More than three windings are read as a star", links[0].branch.name)
        return links

    def _as_tie_if_dangling(self, link: BankLink) -> BankLink:
        """Make a line to 300_open an open tie to bus 300, which IEEE's test feeders mean by it."""
        branch, meant = link.branch, link.branch.to_bus.removesuffix("_open")
        if meant in (branch.to_bus, branch.from_bus) or meant not in self._parts.buses:
            return link
        self._parts.remark("Lines to a bus NAME_open are taken as open ties to NAME", branch.name)
        return replace(link, branch=replace(branch, to_bus=meant), is_open=True)

    def _add_link(self, link: BankLink) -> None:
        branch, copies = link.branch, self._survey.copies
        self._parts.branches.append(
            replace(
                branch,
                r_ohm=branch.r_ohm / copies,
                x_ohm=branch.x_ohm / copies,
                rating_a=branch.rating_a * copies,
                from_shunt_siemens=branch.from_shunt_siemens * copies,
                to_shunt_siemens=branch.to_shunt_siemens * copies,
            )
        )
        if branch.kind == "line":
            is_line = "." not in branch.name or branch.name in self._survey.lengths_km
            length_km = self._survey.lengths_km.get(branch.name) if is_line else 0.0
            self._parts.note_length(branch.name, length_km)
        if link.is_open is not None:
            switch = switch_for(branch.name, normally_open=link.is_open)
            self._parts.add_switch(replace(switch, name=branch.name), link.protection)

    def _add_source(self, bank: list[CircuitElement]) -> None:
        """Add a source, without its resistance, whose loss is no part of the network's.

        The drop that it causes in OpenDSS's solution is taken off the source's voltage instead.
        """
        name, bus = bank[0].name, self._parts.buses[bank[0].buses[0]]
        units, taken = [], set[int]()
        for unit in bank:
            nodes = {node for _, node in unit.terminals[0]}
            if nodes & taken:
                self._parts.remark("A bus keeps only its first source. Left out", unit.name)
            else:
                units.append(unit)
                taken |= nodes
            if any(node in self._phases[at] for at, node in unit.terminals[1]):
                self._parts.remark("Sources in series are read as if earthed", unit.name)
        ohm = sum(map(self._source_ohm, units)) / len(taken) ** 2 / self._survey.copies
        volts_pu = round(fmean(each.setting_pu * each.source_kv for each in units) / bus.vn_kv, 12)
        if not banks.is_negligible(ohm, bus.vn_kv):
            volts_pu = self._behind_reactance_pu(units, bus, ohm, volts_pu)
            behind = replace(bus, name=unused_name(f"vsource.{name}", set(self._parts.buses)))
            self._parts.buses[behind.name] = behind
            branch = Branch(behind.name, behind.name, bus.name, 0.0, ohm.imag, kind="transformer")
            self._parts.branches.append(branch if ohm.imag else replace(branch, kind="coupler"))
            bus = behind
        self._parts.add_substation(Substation(name, bus.name, volts_pu))

    def _source_ohm(self, source: CircuitElement) -> complex:
        size = len(source.terminals[0])
        amperes = banks.phasors(list(source.terminals[0]), self._phases)
        return complex(
            3 * amperes.conj() @ np.linalg.solve(source.admittances[:size, :size], amperes)
        )

    def _behind_reactance_pu(
        self, units: list[CircuitElement], bus: Bus, ohm: complex, own_pu: float
    ) -> float:
        solution = self._survey.solution
        if solution is None or not (volts := balanced(live(solution.voltages[bus.name]))):
            return own_pu
        vm_pu = sum(map(abs, volts.values())) / len(volts) * math.sqrt(3) / 1e3 / bus.vn_kv
        current_pu = sum(solution.source_kva[unit.name] for unit in units).conjugate() / 1e3 / vm_pu
        z_pu = ohm / bus.vn_kv**2
        drop_pu = abs(vm_pu + z_pu * current_pu) - abs(vm_pu + 1j * z_pu.imag * current_pu)
        if abs(drop_pu) > _NOTABLE_DROP_PU:
            text = "The drop in a source's own resistance stays as it is at nameplate load"
            self._parts.remark(text, f"{units[0].name} ({drop_pu:.1%})")
        return own_pu - drop_pu

    def _drop_unused_buses(self) -> None:
        survey, parts = self._survey, self._parts
        used = {end for branch in parts.branches for end in (branch.from_bus, branch.to_bus)}
        used |= {each.bus for each in (*survey.loads, *survey.generators)}
        used |= {each.bus for each in parts.shunts} | {each.bus for each in parts.substations}
        for name in set(parts.buses) - used:
            del parts.buses[name]

    def _native(self) -> NativeSolution | None:
        if (solution := self._survey.solution) is None:
            return None
        levels_pu = [
            (abs(volt) * math.sqrt(3) / 1e3 / self._bases_kv[bus], bus)
            for bus in fed_buses(self._survey.elements) & set(self._parts.buses)
            for node, volt in solution.voltages.get(bus, {}).items()
            if node in self._phases[bus]
        ]
        lowest = min((each for each in levels_pu if each[0] > _DEAD_PU), default=None)
        # Motors and charging storage are loads in the network, so they are here too.
        units = [unit for unit in self._survey.generators if not unit.is_idle_storage]
        load_kw = solution.load_kw + sum(max(-unit.kva.real, 0) for unit in units)
        return lowest and NativeSolution("OpenDSS", load_kw, solution.loss_kw, *lowest)
