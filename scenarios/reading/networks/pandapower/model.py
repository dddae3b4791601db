"""A `Network` that matches a pandapower model, and points back into it."""

import copy
import json
import math
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any, Literal

import pandapower as pp
from pandapower.converter.pypower import to_ppc
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch

from scenarios.errors import InputError
from scenarios.model.network import Branch, Bus, Network, Origin, Switch
from scenarios.reading.networks.pandapower.checks import (
    BUS_COLUMNS,
    SWITCHED_TABLES,
    check_net,
    tables_of,
)
from scenarios.reading.networks.pandapower.files import PANDAPOWER_ERRORS, plain_net, quietly
from scenarios.reading.networks.pandapower.injections import (
    INJECTION_TABLES,
    Element,
    add_injections,
)
from scenarios.reading.networks.pandapower.native import native_solution
from scenarios.reading.networks.parts import Parts, Protection, rated_a, switch_for
from scenarios.reading.text.problems import Problems, listing, unused_name

_BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
_MODELLED = ("bus", "switch", *_BRANCH_TABLES, *INJECTION_TABLES)
_WINDINGS = ("hv", "mv", "lv")
_PLACEHOLDER_RATING_KA = 50.0
_SWITCH_R_PER_X = 2.0
"""How pandapower splits a switch's z_ohm."""
_PROTECTION: dict[str, Protection] = {"cb": "breaker", "fuse": "fuse"}
"""By a switch's type. Load-break switches and disconnectors cannot break a fault current."""


def from_pandapower(source: Any, problems: Problems) -> Network:
    """Read a pandapowerNet, and leave it as it is."""
    if not isinstance(source, pp.pandapowerNet):
        raise InputError(f"A network is a path, a name or a pandapowerNet, not {type(source)}.")
    net = plain_net(source)
    check_net(net, problems)
    with quietly():
        converter = _Converter(net, problems)
        problems.solve_natively = partial(native_solution, source, converter.bus_name)
        return converter.network()


def _labels(net: Any, tables: tuple[str, ...]) -> dict[tuple[str, int], str]:
    """Each row's name, with its index if others share the name, or else its table and index."""
    written = {
        (table, index): _name_text(name)
        for table in tables
        for index, name in net[table].reindex(columns=["name"])["name"].sort_index().items()
    }
    counts = Counter(written.values())
    taken = {name for name, count in counts.items() if count == 1}
    labels = {}
    for (table, index), name in written.items():
        if name and counts[name] == 1:
            labels[table, index] = name
        else:
            unnamed = str(index) if table == "bus" else f"{table} {index}"
            labels[table, index] = unused_name(f"{name} ({index})" if name else unnamed, taken)
    return labels


def _name_text(name: Any) -> str:
    if isinstance(name, float):
        return "" if math.isnan(name) else repr(name).removesuffix(".0")
    return "" if name is None else str(name).strip()


def _position(geo: Any) -> tuple[float, float] | None:
    try:
        x, y, *_ = map(float, json.loads(geo)["coordinates"])
    except (TypeError, ValueError, KeyError):
        return None
    return (x, y) if math.isfinite(x + y) else None


class _Converter:
    def __init__(self, net: Any, problems: Problems) -> None:
        self._net, self._problems, self._parts = net, problems, Parts(problems)
        self._labels = _labels(net, _BRANCH_TABLES)
        for table in ("bus", "switch", *INJECTION_TABLES):
            self._labels |= _labels(net, (table,))
        self._branch_names: set[str] = set()
        self._legs: dict[tuple[str, int], list[Branch]] = {}

    def network(self) -> Network:
        ties = self._ties_put_in_service()
        self._leave_out_the_rest()
        for element in self._elements("bus"):
            row, origin = element.row, element.origin
            position = _position(getattr(row, "geo", None))
            self._parts.buses[element.name] = Bus(element.name, row.vn_kv, position, origin)
        self._add_branches()
        self._add_switches()
        for index in ties:
            for branch in self._legs.get(("line", index), ()):
                self._parts.switches.append(switch_for(branch.name, normally_open=True))
        elements = (each for table in INJECTION_TABLES for each in self._elements(table))
        add_injections(self._net, elements, self._parts)
        return self._parts.network(pp.to_json(self._net))

    def _elements(self, table: str) -> Iterator[Element]:
        for row in self._net[table].sort_index().itertuples():
            if getattr(row, "in_service", True):
                bus = self.bus_name(row.bus) if hasattr(row, "bus") else ""
                yield Element(self._labels[table, row.Index], bus, Origin(table, row.Index), row)

    def bus_name(self, index: int) -> str:
        return self._labels["bus", index]

    def _ties_put_in_service(self) -> list[int]:
        """Take lines out of service as ties, if the model has no switch to show its ties by."""
        lines = self._net.line
        ties = [] if len(self._net.switch) else list(lines.index[~lines.in_service])
        lines.loc[ties, "in_service"] = True
        for index in ties:
            text = "The model has no switches, so lines out of service are taken as open ties"
            self._parts.remark(text, self._labels["line", index])
        return ties

    def _leave_out_the_rest(self) -> None:
        net = self._net
        dead_buses = net.bus.index[~net.bus.in_service]
        for key, table in tables_of(net).items():
            if key not in _MODELLED and not key.endswith("_characteristic_table"):
                in_use = table.index[table.in_service.astype(bool)] if "in_service" in table else []
                for index in in_use:
                    self._parts.not_modelled(f"{key} {index}")
                net[key] = table.iloc[:0]
            elif "in_service" in table:
                ends = table[table.columns.intersection(BUS_COLUMNS)]
                dead = ends.isin(dead_buses)
                # The other windings of a three-winding transformer work on without one.
                table["in_service"] &= ~(dead.all if key == "trafo3w" else dead.any)(axis=1)
                if {"from_bus", "to_bus"} <= set(ends):
                    table["in_service"] &= table.from_bus != table.to_bus
                for index in table.index[~table.in_service]:
                    self._parts.out_of_service(f"{key} {index}")
        if isinstance(net.user_pf_options, dict) and net.user_pf_options:
            options = listing(net.user_pf_options)
            self._problems.warn(f"The model's own power flow options are not used: {options}.")
        net.user_pf_options, net.name = {}, str(net.name)

    def _add_branches(self) -> None:
        self._make_impedances_symmetric()
        self._drop_impedance_curves()
        sections = self._sections()
        for element in self._elements("line"):
            row = element.row
            rating_ka = getattr(row, "max_i_ka", math.nan)
            rated = 0 < rating_ka < _PLACEHOLDER_RATING_KA
            rating_a = rating_ka * row.df * row.parallel * 1000 if rated else math.inf
            self._add(element, sections, self._ends(row, "from", "to"), rating_a)
        for element in self._elements("trafo"):
            row = element.row
            rating_a = rated_a(row.sn_mva * row.df * row.parallel * 1000, row.vn_lv_kv)
            ends = self._ends(row, "hv", "lv")
            high_kv, low_kv = (self._parts.buses[bus].vn_kv for bus in ends)
            rated_ratio = row.vn_hv_kv / high_kv / (row.vn_lv_kv / low_kv)
            share = _tapped_share(sections[element.origin], rated_ratio)
            self._add(element, sections, ends, share * rating_a)
            self._remark_on_idle_tap(element)
        for element in self._elements("trafo3w"):
            self._add_star(element, sections)
        for element in self._elements("impedance"):
            self._add(element, sections, self._ends(element.row, "from", "to"), math.inf)

    def _ends(self, row: Any, *sides: str) -> list[str]:
        return [self.bus_name(getattr(row, f"{side}_bus")) for side in sides]

    def _make_impedances_symmetric(self) -> None:
        table = self._net.impedance
        uneven = (table.rft_pu != table.rtf_pu) | (table.xft_pu != table.xtf_pu)
        for index in table.index[uneven & table.in_service]:
            text = "Impedances that differ by direction take their from-to value both ways"
            self._parts.remark(text, self._labels["impedance", index])
        table["rtf_pu"], table["xtf_pu"] = table.rft_pu, table.xft_pu

    def _drop_impedance_curves(self) -> None:
        """Drop the tap characteristics of pandapower 2, which are objects and so never read."""
        for key in ("trafo", "trafo3w"):
            table = self._net[key]
            if "tap_dependent_impedance" in table:
                for index in table.index[table.pop("tap_dependent_impedance").eq(True)]:
                    text = (
                        "Impedances that follow the tap by a characteristic keep their rated value"
                    )
                    self._parts.remark(text, self._labels[key, index])

    def _remark_on_idle_tap(self, transformer: Element) -> None:
        row = transformer.row
        off_neutral = abs(getattr(row, "tap_pos", 0) - getattr(row, "tap_neutral", 0)) > 0
        if off_neutral and not isinstance(getattr(row, "tap_changer_type", None), str):
            text = "As in pandapower, tap_pos has no effect without a tap_changer_type"
            self._parts.remark(text, transformer.name)

    def _sections(self) -> dict[Origin, Any]:
        """The per-unit pi section of every branch, as pandapower computes it for its power flow."""
        net = copy.deepcopy(self._net)
        net.switch = net.switch.iloc[:0]
        for table in INJECTION_TABLES:
            net[table] = net[table].iloc[:0]
        try:
            pp.create_ext_grid(net, net.bus.index[net.bus.in_service][0])
            to_ppc(
                net, calculate_voltage_angles=True, init="flat", check_connectivity=False, mode="pf"
            )
            # That set the options, but its own result lacks rows out of service and some columns.
            matrix = _pd2ppc(net)[0]["branch"]
        except PANDAPOWER_ERRORS as error:
            raise InputError(f"pandapower cannot build this network: {error}") from None
        sections: dict[Origin, Any] = {}
        for table, (first, last) in net._pd2ppc_lookups["branch"].items():
            windings = _WINDINGS if table == "trafo3w" else (None,)
            origins = [Origin(table, i, winding) for winding in windings for i in net[table].index]
            sections |= dict(zip(origins, matrix[first:last].tolist(), strict=True))
        return sections

    def _add_star(self, transformer: Element, sections: dict[Origin, Any]) -> None:
        row = transformer.row
        star = unused_name(f"{transformer.name} star", set(self._parts.buses))
        hv_bus = self._net.bus.loc[row.hv_bus]
        position = _position(hv_bus.get("geo"))
        star_origin = Origin("trafo3w", row.Index, "star")
        self._parts.buses[star] = Bus(star, float(hv_bus.vn_kv), position, star_origin)
        for winding in _WINDINGS:
            (bus,) = self._ends(row, winding)
            leg = Element(
                f"{transformer.name} {winding}", "", Origin("trafo3w", row.Index, winding), row
            )
            if bus not in self._parts.buses:
                self._parts.out_of_service(f"winding {leg.name}")
                continue
            sn_mva, vn_kv = getattr(row, f"sn_{winding}_mva"), getattr(row, f"vn_{winding}_kv")
            ends = [bus, star] if winding == "hv" else [star, bus]
            share = _tapped_share(sections[leg.origin]) if winding == "hv" else 1.0
            self._add(leg, sections, ends, share * rated_a(sn_mva * 1000, vn_kv))

    def _add(
        self, element: Element, sections: dict[Origin, Any], ends: list[str], rating_a: float
    ) -> None:
        from_bus, to_bus = ends
        section, origin = sections[element.origin], element.origin
        base_ohm = self._parts.buses[to_bus].vn_kv ** 2 / self._net.sn_mva
        impedance = complex(section[idx_brch.BR_R], section[idx_brch.BR_X]) * base_ohm
        at_from = complex(section[idx_brch.BR_G], section[idx_brch.BR_B]) / 2
        at_to = at_from + complex(section[idx_brch.BR_G_ASYM], section[idx_brch.BR_B_ASYM]) / 2
        if not math.isfinite(abs(impedance + at_to)):
            where = f"pandapower {origin.table} {origin.index}"
            self._problems.error(where, "its data give no impedance. Look for missing values.")
        kind: Literal["line", "transformer", "coupler"] = "line" if impedance else "coupler"
        branch = Branch(
            unused_name(element.name, self._branch_names),
            from_bus,
            to_bus,
            impedance.real,
            impedance.imag,
            rating_a,
            "transformer" if origin.table.startswith("trafo") else kind,
            section[idx_brch.TAP] or 1.0,
            at_from / base_ohm if impedance else 0j,
            at_to / base_ohm if impedance else 0j,
            (origin,),
            section[idx_brch.SHIFT],
        )
        self._parts.branches.append(branch)
        self._parts.note_length(branch.name, getattr(element.row, "length_km", 0.0))
        self._legs.setdefault((origin.table, origin.index), []).append(branch)

    def _add_switches(self) -> None:
        for name, bus, origin, row in self._elements("switch"):
            end: Literal["from", "to", "both"] = "both"
            if row.et == "b":
                branch = self._coupler(name, bus, origin, row)
            else:
                legs = self._legs.get((SWITCHED_TABLES[row.et], row.element), ())
                branch = next((leg for leg in legs if bus in (leg.from_bus, leg.to_bus)), None)
                end = "from" if branch and branch.from_bus == bus else "to"
            if branch:
                is_open, kind = not row.closed, str(getattr(row, "type", "")).strip().lower()
                switch = Switch(
                    name, branch.name, normally_open=is_open, end=end, origins=(origin,)
                )
                self._parts.add_switch(switch, _PROTECTION.get(kind))

    def _coupler(self, name: str, bus: str, origin: Origin, row: Any) -> Branch | None:
        other = self.bus_name(row.element)
        if bus == other or not {bus, other} <= self._parts.buses.keys():
            self._parts.out_of_service(f"switch {origin.index}")
            return None
        z_ohm, rating_ka = getattr(row, "z_ohm", 0.0), getattr(row, "in_ka", math.nan)
        x_ohm = z_ohm / math.hypot(1, _SWITCH_R_PER_X) if z_ohm > 0 else 0.0
        branch = Branch(
            unused_name(name, self._branch_names),
            bus,
            other,
            x_ohm * _SWITCH_R_PER_X,
            x_ohm,
            rating_ka * 1000 if rating_ka > 0 else math.inf,
            "line" if x_ohm else "coupler",
            origins=(origin,),
        )
        self._parts.branches.append(branch)
        self._parts.note_length(branch.name, 0.0)
        return branch


def _tapped_share(section: Any, rated_ratio: float = 1.0) -> float:
    """Give the share of its rated low-voltage current at which a transformer is fully loaded.

    pandapower holds each winding to its rated current, whatever the tap. Below the rated ratio,
    the high-voltage winding reaches its own first.
    """
    return min(round(float((section[idx_brch.TAP] or 1.0) / rated_ratio), 12), 1.0)
