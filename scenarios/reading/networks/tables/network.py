"""A network from its tables of buses, branches and loads."""

import math
from contextlib import suppress
from pathlib import Path

from scenarios.errors import InputError
from scenarios.model.network import Branch, Bus, Network, Shunt, Substation
from scenarios.reading.networks.parts import Parts, rated_a, switch_for
from scenarios.reading.networks.tables.files import (
    TABLE_SUFFIXES,
    NetworkTables,
    find_tables,
    settings_for,
)
from scenarios.reading.networks.tables.layout import LayoutFinder, Questions, TableLayout, is_open
from scenarios.reading.schema.sections import TablesSpec
from scenarios.reading.text.limits import MAX_VOLTAGE_KV, check_bus_count
from scenarios.reading.text.problems import Names, Problems, unused_name
from scenarios.reading.text.rows import Row, Table
from scenarios.reading.text.tables import NoHeader, is_workbook, open_workbook

_NEEDED = ("bus", "p_kw", "q_kvar", "from_bus", "to_bus", "r_ohm", "x_ohm")


def holds_network_tables(path: Path) -> bool:
    """Whether `path` is a folder, a text table, or a workbook that pandapower did not save."""
    if is_workbook(path):
        return not {"bus", "parameters"} <= set(open_workbook(path).sheetnames)
    return path.is_dir() or path.suffix.lower() in TABLE_SUFFIXES


def read_network_tables(path: Path, problems: Problems, spec: TablesSpec) -> Network:
    """Read a network from a folder, a workbook with all its tables, or the file of one of them."""
    spec = settings_for(path, spec, problems)
    questions = Questions(path, spec)
    try:
        tables = find_tables(path, spec, problems)
    except NoHeader as error:
        questions.ask(str(error), **{key: spec.columns.get(key, "") for key in _NEEDED})
        raise questions.error() from None
    layout = LayoutFinder(tables, spec, questions, problems).layout()
    check_bus_count(len((tables.buses or tables.branches).rows), path)
    with problems.stage():
        network = _Builder(tables, layout, spec, problems).network()
    for table in tables.each:
        table.warn_of_assumptions(problems, may_cause_errors=not network.substations)
    return network


class _Builder:
    def __init__(
        self, tables: NetworkTables, layout: TableLayout, spec: TablesSpec, problems: Problems
    ) -> None:
        self._tables, self._layout, self._spec, self._problems = tables, layout, spec, problems
        self._parts = Parts(problems)
        self._names = Names("bus", self._bus_names())
        with problems.stage(), problems.collect("source_buses"):
            self._sources = self._names.find_all(layout.sources)
        self._load_lines: dict[str, int] = {}
        self._shunt_names: set[str] = set()

    def network(self) -> Network:
        tables = self._tables
        for row in self._uniquely_named(tables.buses, "bus") if tables.buses else ():
            with self._problems.collect(row.where):
                self._add_bus(row)
        if not self._lists_every_bus():
            self._add_unlisted_buses()
        if tables.loads and tables.loads not in (tables.buses, tables.branches):
            for row in tables.loads.rows:
                with self._problems.collect(row.where):
                    self._add_demand(row, self._names.find(row.text("bus")))
        taken = {row.cells.get("branch", "") for row in tables.branches.rows}
        for row in self._uniquely_named(tables.branches, "branch"):
            with self._problems.collect(row.where):
                ends = self._names.find_all([row.text("from_bus"), row.text("to_bus")])
                name = row.cell("branch") or unused_name("-".join(ends), taken)
                self._add_branch(row, str(name), *ends)
                if tables.loads is tables.branches:
                    self._add_receiving_load(row, ends[1])
        self._warn_of_unused_voltage()
        return self._parts.network()

    def _lists_every_bus(self) -> bool:
        """Whether the table of buses is whole. One of loads alone may leave out buses."""
        buses = self._tables.buses
        return bool(buses and buses.first_of("vn_kv", "is_source", "bus_type"))

    def _bus_names(self) -> list[str]:
        if self._tables.buses and self._lists_every_bus():
            return [row.cells.get("bus", "") for row in self._tables.buses.rows]
        rows = self._tables.branches.rows
        return Names.distinct(
            row.cells[end] for row in rows for end in ("from_bus", "to_bus") if row.cells.get(end)
        )

    def _uniquely_named(self, table: Table, column: str) -> list[Row]:
        lines: dict[str, int] = {}
        for row in table.rows:
            name = row.cells.get(column, "")
            if name and lines.setdefault(name, row.line) != row.line:
                text = f"{column} '{name}' already stands in line {lines[name]}. Rename one."
                self._problems.error(row.where, text)
        return table.rows

    def _add_bus(self, row: Row) -> None:
        name, vn_kv = self._names.find(row.text("bus")), self._spec.vn_kv
        if vn_kv is None or row.gives("vn_kv", f"the bus is at {vn_kv:g} kV"):
            vn_kv = row.number("vn_kv")
        if not 0 < vn_kv <= MAX_VOLTAGE_KV:
            raise InputError(f"vn_kv is {vn_kv:g}. Give the line-to-line voltage in kV.")
        placed = all(row.gives(axis, "the bus has no position") for axis in ("x_plot", "y_plot"))
        position = (row.number("x_plot"), row.number("y_plot")) if placed else None
        self._parts.buses[name] = Bus(name, vn_kv, position)
        if name in self._sources if self._sources else row.flag("is_source"):
            given = row.gives("voltage_pu", "the source holds 1 pu")
            voltage_pu = row.number("voltage_pu") if given else 1.0
            self._parts.substations.append(Substation(name, name, voltage_pu))
        if row.table is self._tables.loads:
            self._add_demand(row, name)
        else:
            self._add_capacitor(row, name)

    def _add_unlisted_buses(self) -> None:
        buses = self._parts.buses
        unlisted = [name for name in self._bus_names() if name not in buses]
        assert self._spec.vn_kv, "Tables without a voltage were refused."
        buses.update({name: Bus(name, self._spec.vn_kv) for name in unlisted})
        self._parts.substations += [Substation(n, n) for n in unlisted if n in self._sources]

    def _warn_of_unused_voltage(self) -> None:
        vn_kv, buses = self._spec.vn_kv, self._parts.buses.values()
        if vn_kv and not any(math.isclose(bus.vn_kv, vn_kv) for bus in buses):
            self._problems.warn(f"vn_kv: {vn_kv:g} is not used: every bus has its own voltage.")

    def _add_capacitor(self, row: Row, bus: str) -> None:
        given = row.gives("capacitor_kvar", "the bus has no capacitor")
        if given and (capacitor_kvar := row.number("capacitor_kvar")):
            name = unused_name(bus, self._shunt_names)
            self._parts.shunts.append(Shunt(name, bus, 0.0, -capacitor_kvar))

    def _add_receiving_load(self, row: Row, bus: str) -> None:
        if self._add_demand(row, bus) and self._load_lines.setdefault(bus, row.line) != row.line:
            raise InputError(
                f"bus '{bus}' already has a load in line {self._load_lines[bus]}. "
                "Give each bus's load once."
            )

    def _add_demand(self, row: Row, bus: str) -> bool:
        """Add the row's capacitor and load, and say whether it has a load."""
        self._add_capacitor(row, bus)
        p_kw, q_kvar = self._power(row, bus)
        if not (p_kw or q_kvar):
            return False
        profile = row.text("profile") if row.gives("profile", "the load has no profile") else None
        priority = row.number("priority") if row.gives("priority", "it is 1") else 1.0
        counted = row.gives("customers", "the load's are not counted")
        customers = round(row.number("customers")) if counted else None
        if min(priority, customers or 0) < 0:
            raise InputError("priority and customers cannot be negative.")
        self._parts.add_load(
            bus, bus, p_kw, q_kvar, profile=profile, priority=priority, customers=customers
        )
        return True

    def _power(self, row: Row, bus: str) -> tuple[float, float]:
        active, reactive = map(row.column_for, (self._layout.active, self._layout.reactive))
        is_source = any(substation.bus == bus for substation in self._parts.substations)
        is_tie = row.table is self._tables.branches and is_open(row, self._layout.state)
        base_kva = (self._spec.base_mva or 0.0) * 1000
        scales = {"p_pu": base_kva, "q_pu": base_kva}
        scales["q"] = scales.get(active, row.table.header.factor(active))

        def power(column: str, may_be_blank: bool) -> float:
            if row.is_blank(column):
                row.gives(column, "it is taken as 0", may_be_blank=may_be_blank)
                return 0.0
            return row.number(column) * scales.get(column, 1.0)

        p_kw = power(active, may_be_blank=is_source or is_tie)
        if reactive != "power_factor":
            return p_kw, power(reactive, may_be_blank=not p_kw)
        if not 0 < (factor := row.number(reactive) if p_kw else 1.0) <= 1:
            raise row.error(reactive, f"{factor:g} is no power factor. Give one above 0, up to 1.")
        s_kva = p_kw if self._layout.active == "s_kva" else p_kw / factor
        return s_kva * factor, s_kva * math.sqrt(1 - factor**2)

    def _ohms(self, row: Row, column: str, vn_kv: float) -> float:
        if column.endswith("_per_km"):
            if (length_km := row.number("length_km")) < 0:
                raise row.error("length_km", "a length cannot be negative.")
            return row.number(column) * length_km
        if column.endswith("_pu") and self._spec.base_mva:
            return row.number(column) * vn_kv**2 / self._spec.base_mva
        return row.number(column)

    def _rating_a(self, row: Row, vn_kv: float) -> float:
        column, otherwise = self._layout.rating, "only default_rating_a, if set, limits the branch"
        if not row.gives(column, otherwise, may_be_blank=False):
            return math.inf
        if not (rating := row.number(column)):
            row.assume(f"{row.table.heading(column)} is 0, so {otherwise}")
        return (rated_a(rating, vn_kv) if column == "rating_kva" else rating) or math.inf

    def _add_branch(self, row: Row, name: str, from_bus: str, to_bus: str) -> None:
        buses, layout = self._parts.buses, self._layout
        if not row.flag("in_service", default=True):
            self._parts.remark("Branches out of service are left out", name)
            return
        # A bus is absent only if its own row is in error, and the network is given up then.
        vn_kv = buses[to_bus].vn_kv if to_bus in buses else 1.0
        r_ohm, x_ohm = (
            self._ohms(row, each, vn_kv) for each in (layout.resistance, layout.reactance)
        )
        rating_a = self._rating_a(row, vn_kv)
        if min(r_ohm, rating_a) < 0:
            raise InputError("r_ohm and rating_a cannot be negative.")
        if from_bus == to_bus:
            raise InputError(f"both ends are at bus '{from_bus}'. Correct one of them.")
        levels = {buses[end].vn_kv for end in (from_bus, to_bus) if end in buses}
        if len(levels) > 1:
            self._problems.warn(
                f"{row.where}: branch {name} joins two voltage levels. It is taken as a "
                f"transformer, with ohms and amperes on the side of bus {to_bus}."
            )
        self._parts.branches.append(
            Branch(
                name,
                from_bus,
                to_bus,
                r_ohm,
                x_ohm,
                rating_a,
                "transformer" if len(levels) > 1 else "line" if r_ohm or x_ohm else "coupler",
            )
        )
        with suppress(InputError):  # Only roads need it, and they say if it is missing.
            self._parts.note_length(name, row.number("length_km") if row.has("length_km") else None)
        normally_open = is_open(row, layout.state)
        if row.flag("is_switch") or normally_open:
            self._parts.switches.append(switch_for(name, normally_open=normally_open))
