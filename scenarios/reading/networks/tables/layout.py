"""Which column says what in a network's tables, and the questions that they leave open."""

import json
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from scenarios.errors import InputError
from scenarios.quoting import quoted
from scenarios.reading.networks.tables.files import ACTIVE_LOAD, NetworkTables, settings_file
from scenarios.reading.schema.sections import TablesSpec
from scenarios.reading.text.headings import column_key
from scenarios.reading.text.problems import Problems, listing
from scenarios.reading.text.rows import MISSING, Row, Table
from scenarios.reading.text.values import flag_of

_OPEN_WORDS = {"open", "opened", "normallyopen", "tie", "tieline", "tieswitch"}
_CLOSED_WORDS = {"closed", "close", "normallyclosed", "nc", "sectionalizing", "sectionalising"}
_SOURCE_WORDS = {"slack", "swing", "ref", "reference", "source", "substation", "sl", "slackbus"}
_OF_BUSES = {"bus", "vn_kv", "voltage_pu", "x_plot", "y_plot", "is_source", "capacitor_kvar"}
_OF_BRANCHES = {"branch", "from_bus", "to_bus", "is_switch", "in_service"}
_OF_LOADS = {"bus", "capacitor_kvar", "priority", "customers", "profile"}


@dataclass(frozen=True)
class TableLayout:
    """For each quantity that tables give in several ways, its column. Empty if there is none."""

    active: str
    reactive: str
    resistance: str
    reactance: str
    rating: str
    state: str
    sources: tuple[str, ...]
    """The substations' buses, unless the column is_source marks them."""


def is_open(row: Row, column: str) -> bool:
    """Whether a branch is normally open, by a column of either sense, in words or as 1 and 0."""
    if not row.gives(column, "the branch is closed", may_be_blank=column == "normally_open"):
        return False
    word = column_key(row.cell(column))
    if word in _OPEN_WORDS | _CLOSED_WORDS:
        return word in _OPEN_WORDS
    return row.flag(column) == (column == "normally_open")


class Questions:
    """What the tables leave open. One error gives the lines that settle all of it."""

    def __init__(self, path: Path, spec: TablesSpec) -> None:
        self._path, self.reasons = path, list[str]()
        self._columns, self._lines = dict(spec.columns), list[str]()

    def ask(self, reason: str, line: str = "", **columns: str) -> None:
        self.reasons.append(reason)
        self._lines += [line] if line else []
        kept = {key: each for key, each in self._columns.items() if each not in columns.values()}
        self._columns = {**kept, **{key: each or "HEADING" for key, each in columns.items()}}

    def error(self) -> InputError:
        pairs = ", ".join(f"{key}: {_as_yaml(each)}" for key, each in self._columns.items())
        columns = [f"columns: {{{pairs}}}"] if pairs else []
        lines = "".join(f"  {line}\n" for line in self._lines + columns)
        return InputError(
            *self.reasons,
            "Say how to read the tables, with these lines and your own values:\n"
            f"{lines}Put them under 'network:' in a scenario, or into the file "
            f"{settings_file(self._path)}. With that file, this writes a first scenario:\n"
            f"  relight new {quoted(self._path)} --out study",
        )


def _as_yaml(text: str) -> str:
    plain = re.fullmatch(r"\w[\w ()./-]*", text) and text.lower() != "null"
    return text if plain else json.dumps(text, ensure_ascii=False)


class LayoutFinder:
    """Works out the layout. What is usual is assumed with a warning, and the rest is asked."""

    def __init__(
        self, tables: NetworkTables, spec: TablesSpec, questions: Questions, problems: Problems
    ) -> None:
        self._tables, self._spec = tables, spec
        self._questions, self._problems = questions, problems

    def layout(self) -> TableLayout:
        tables = self._tables
        self._check_chosen_headings()
        named = [self._has(table, "bus") for table in tables.each if table is not tables.branches]
        ends = [self._has(tables.branches, end) for end in ("from_bus", "to_bus")]
        if not (self._spec.vn_kv or (tables.buses and "vn_kv" in tables.buses.columns)):
            self._questions.ask(
                f"{(tables.buses or tables.branches).name}: no column gives the voltage (vn_kv).",
                "vn_kv: 11  # in kV, line to line",
            )
        loads, impedances, state = self._loads(), self._impedances(), self._state()
        if not self._spec.base_mva and any(each.endswith("_pu") for each in loads + impedances):
            self._questions.ask("Columns in per unit need their base power.", "base_mva: 100")
        sources = self._sources(state) if all(named + ends) else ()
        if self._questions.reasons:
            raise self._questions.error()
        rating = tables.branches.first_of("rating_a", "rating_kva")
        layout = TableLayout(*loads, *impedances, rating, state, sources)
        self._warn_of_unread_columns(layout)
        return layout

    def _check_chosen_headings(self) -> None:
        headings = [each for table in self._tables.each for each in table.header.headings if each]
        for key, heading in self._spec.columns.items():
            if column_key(heading) not in map(column_key, headings):
                raise InputError(
                    f"in columns, {key} is '{heading}', but no table has that heading. "
                    f"They have: {listing(headings, most=30)}."
                )

    def _has(self, table: Table, column: str) -> bool:
        if column not in table.columns:
            self._questions.ask(table.lacking([column]), **{column: ""})
        return column in table.columns

    def _loads(self) -> tuple[str, str]:
        table = self._tables.loads
        if table is None:
            self._has(self._tables.buses or self._tables.branches, "p_kw")
            return "", ""
        active = table.first_of(*ACTIVE_LOAD)
        reactive = table.first_of("q_kvar", "q_pu", "q", "power_factor")
        if active == "s_kva" and not (reactive := table.first_of("power_factor")):
            self._has(table, "power_factor")
        elif active == "p":
            both = {"p_kw": table.heading("p")} | (
                {"q_kvar": table.heading("q")} if reactive == "q" else {}
            )
            reason = "has no unit. Name it p_kw, p_mw, p_w or p_pu, and reactive load likewise."
            self._questions.ask(f"{table.name}: '{table.heading('p')}' {reason}", **both)
        elif reactive == "q":
            self._assume(table, "q", f"has no unit, and is read like '{table.heading(active)}'")
        elif not reactive:
            self._problems.warn(f"{table.name}: no column gives q_kvar, so reactive load is 0.")
        if table is self._tables.branches:
            self._assume(table, active, "is taken as the load at each branch's receiving bus")
        return active, reactive

    def _assume(self, table: Table, column: str, text: str) -> None:
        if column not in table.header.chosen:
            self._problems.warn(f"{table.name}: '{table.heading(column)}' {text}.")

    def _impedances(self) -> tuple[str, str]:
        table, found = self._tables.branches, []
        for part in ("r", "x"):
            column = table.first_of(f"{part}_ohm", f"{part}_ohm_per_km", f"{part}_pu", part)
            if not column:
                self._has(table, f"{part}_ohm")
            elif column == part:
                self._settle_bare_impedance(part)
            found.append(column)
        if any(each.endswith("_km") for each in found) and "length_km" not in table.columns:
            self._questions.ask(
                f"{table.name}: impedances per length need a length with its unit: "
                "length_km, length_m, length_ft or length_mi.",
                length_km=table.heading("length") if "length" in table.columns else "",
            )
        return found[0], found[1]

    def _settle_bare_impedance(self, part: str) -> None:
        """Take a plain R or X as ohms, or ask if anything in the tables suggests another unit."""
        table, loads = self._tables.branches, self._tables.loads
        others = ("length_km", "length", "r_pu", "x_pu", "r_ohm_per_km", "x_ohm_per_km")
        matpower = column_key(table.heading("from_bus")) == "fbus" and "b" in table.columns
        unsure = (
            self._spec.base_mva
            or matpower
            or (loads and loads.first_of(*ACTIVE_LOAD) in ("p", "p_pu"))
        )
        if unsure or table.first_of(*others):
            self._questions.ask(
                f"{table.name}: '{table.heading(part)}' has no unit. "
                f"Name it {part}_ohm, {part}_ohm_per_km or {part}_pu.",
                **{f"{part}_ohm": table.heading(part)},
            )
        else:
            text = (
                f"has no unit, and is read as ohms. Under columns, name it {part}_ohm or {part}_pu"
            )
            self._assume(table, part, text)

    def _state(self) -> str:
        table = self._tables.branches
        column = table.first_of("normally_open", "closed", "status")
        if column != "status":
            return column
        heading, words = table.heading(column), [row.cells.get(column, "") for row in table.rows]
        flags = Counter(map(flag_of, words))
        keys = set(map(column_key, words))
        if keys & _OPEN_WORDS or (keys & _CLOSED_WORDS and flags[False]):
            return column
        # A column that would open every branch, or none, may be about something else.
        if flags[False] == len(words):
            return ""
        if not flags[False]:
            said = {each for each in words if not MISSING.fullmatch(each)}
            is_clear = all(column_key(each) in _CLOSED_WORDS or flag_of(each) for each in said)
            return column if said and is_clear else ""
        if flags[False] >= flags[True]:
            self._questions.ask(
                f"{table.name}: '{heading}' could mark the open branches or the closed ones. "
                "Name it normally_open or closed.",
                normally_open=heading,
            )
        else:
            self._assume(table, column, "is read as 1 for a closed branch and 0 for an open tie")
        return column

    def _sources(self, state: str) -> tuple[str, ...]:
        buses, branches = self._tables.buses, self._tables.branches
        if self._spec.source_buses or (buses and "is_source" in buses.columns):
            return tuple(self._spec.source_buses or ())
        if buses and (typed := _sources_by_type(buses)):
            self._assume(buses, "bus_type", f"is taken to mark bus {listing(typed)} as the source")
            return typed
        heads = _heads(branches, state)
        if len(heads) == 1:
            self._problems.warn(
                f"No column marks a source, so it is bus {heads[0]}, which no branch leads to. "
                "Name others with source_buses."
            )
        else:
            self._questions.ask(
                f"{(buses or branches).name}: no column marks the substations (is_source).",
                f"source_buses: [{', '.join(map(_as_yaml, heads[:20])) or 'BUS'}]",
            )
        return heads

    def _warn_of_unread_columns(self, layout: TableLayout) -> None:
        tables = self._tables
        for table in tables.each:
            read: set[str] = set()
            if table is tables.loads:
                powers = {layout.active, layout.reactive}
                read = {row.column_for(each) for row in table.rows for each in powers}
                read |= powers | _OF_LOADS
            if table is tables.branches:
                read = (read - {"bus"}) | _OF_BRANCHES
                read |= {layout.resistance, layout.reactance, layout.rating, layout.state}
                read |= {"length_km"}
            elif table is tables.buses:
                read |= _OF_BUSES | {"rating_kva"}
                read |= {"bus_type"} if layout.sources else set()
            table.warn_of_unread_columns(read, self._problems)
        if tables.buses and "rating_kva" in tables.buses.columns:
            self._problems.warn(
                f"{tables.buses.name}: substation ratings are not modelled. "
                "To limit a substation, rate the branches that leave it."
            )


def _sources_by_type(buses: Table) -> tuple[str, ...]:
    """The buses of the slack's type, which is 3 to MATPOWER and 1 to textbooks: the rarer code."""
    by_type: dict[str, list[str]] = {}
    for row in buses.rows:
        code = column_key(re.sub(r"[.,]0+$", "", row.cells.get("bus_type", "")))
        by_type.setdefault("slack" if code in _SOURCE_WORDS else code, []).append(
            row.cells.get("bus", "")
        )
    if "slack" in by_type:
        return tuple(by_type["slack"])
    for slack, load in (("1", "0"), ("3", "1"), ("1", "3")):
        sources, loads = by_type.get(slack, []), by_type.get(load, [])
        # Among 1, 2 and 3, which may as well be classes of customer, only a lone bus is telling.
        if (0 < len(sources) <= len(loads)) if load == "0" else (len(sources) == 1 < len(loads)):
            return tuple(sources)
    return ()


def _heads(branches: Table, state: str) -> tuple[str, ...]:
    """The buses that closed branches leave and none reaches."""
    closed = []
    for row in branches.rows:
        with Problems().collect():  # A faulty cell is reported when its branch is built.
            if not is_open(row, state) and row.flag("in_service", default=True):
                closed.append((row.text("from_bus"), row.text("to_bus")))
    reached = {end for _, end in closed}
    return tuple(dict.fromkeys(start for start, _ in closed if start not in reached))
