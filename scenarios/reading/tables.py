"""Tables from CSV and xlsx files, as people and spreadsheets save them."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any

from scenarios.errors import InputError
from scenarios.reading.files import read_bytes, read_text
from scenarios.reading.limits import MAX_FILE_BYTES, MAX_TABLE_CELLS
from scenarios.reading.problems import Names, Problems, listing
from scenarios.reading.values import decimal_mark_of, parse_flag, parse_number

Columns = Mapping[str, Sequence[str]]
"""The columns that a reader knows, each with its other spellings."""
Lines = Iterable[tuple[int, list[str]]]

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_HEADER_WITHIN_LINES = 50
_EMPTY = {"", "nan", "n/a", "#n/a", "na", "null", "none", "-"}


class _Number(str):
    """A workbook's numeric cell, whose decimal mark is not in doubt."""


def column_key(heading: str) -> str:
    """`P (kW)`, `p kw` and `P_KW` are one column."""
    return re.sub(r"[\W_]+", "", heading.casefold().replace("ω", "ohm"))


@dataclass(frozen=True)
class Row:
    table: "Table"
    line: int
    cells: dict[str, str]

    @property
    def where(self) -> str:
        return f"{self.table.name}, line {self.line}"

    def has(self, column: str) -> bool:
        return self.cells.get(column, "").casefold() not in _EMPTY

    def text(self, column: str) -> str:
        if not self.cells.get(column):
            raise InputError(f"{column} is empty. Fill it in.")
        return str(self.cells[column])

    def number(self, column: str, default: float | None = None) -> float:
        if default is not None and not self.has(column):
            return default
        mark = "." if isinstance(self.cells.get(column), _Number) else self.table.decimal_mark
        text = self.text(column)
        try:
            return parse_number(text, mark)
        except InputError as error:
            raise InputError(f"in column {column}, {error}") from None

    def flag(self, column: str) -> bool:
        try:
            return self.has(column) and parse_flag(self.cells[column])
        except InputError as error:
            raise InputError(f"in column {column}, {error}") from None


class Table:
    """The rows under a header. Known columns go by their proper names, others by their headings."""

    def __init__(self, name: str, columns: list[str], usual_mark: str | None) -> None:
        self.name, self.columns, self._usual_mark = name, columns, usual_mark
        self.rows: list[Row] = []

    @cached_property
    def decimal_mark(self) -> str | None:
        cells = (
            cell
            for row in self.rows
            for column, cell in row.cells.items()
            if column not in ("time", "date") and not isinstance(cell, _Number)
        )
        return decimal_mark_of(cells, self._usual_mark)

    def require(self, *columns: str) -> None:
        if missing := [column for column in columns if column not in self.columns]:
            raise InputError(
                f"{self.name}: add the column {listing(missing)}. "
                f"The header has: {listing(filter(None, self.columns), most=20)}."
            )


def read_table(
    path: Path, known: Columns, problems: Problems, sheet: str | None = None, unheaded: str = ""
) -> Table:
    """The table whose header names most of the `known` columns. Titles above it are skipped.

    `unheaded` is the column that may stand first without a heading, as pandas saves an index.
    """
    proper = {column_key(each): name for name, others in known.items() for each in (name, *others)}
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        readings = _sheet_readings(path, sheet)
    else:
        readings = _csv_readings(path, problems)
    best_score, best = (0, 0), None
    for name, usual_mark, lines in readings:
        head = list(islice(lines, _HEADER_WITHIN_LINES))
        for position, (_, cells) in enumerate(head):
            headings = [proper.get(column_key(cell), cell) for cell in cells]
            named = len(known.keys() & headings)
            if unheaded and not cells[0] and not named:
                headings[0] = unheaded
            score = (named, sum(any(map(str.isalpha, cell)) for cell in cells))
            if known.keys() & headings and score > best_score:
                body = chain(head[position + 1 :], lines)
                best_score, best = score, (Table(name, headings, usual_mark), cells, body)
    if best is None:
        raise InputError(f"{path.name}: found no header with columns such as {listing(known, 4)}.")
    return _filled(*best, problems)


def _filled(table: Table, header: list[str], body: Lines, problems: Problems) -> Table:
    _settle_repeated_columns(table, header)
    width = max(position for position, column in enumerate(table.columns) if column) + 1
    for line, cells in body:
        if cells == header or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        row = Row(table, line, dict(zip(table.columns, cells, strict=False)))
        if any(cells[width:]):
            problems.error(
                row.where, "more values than columns. Quote any value that holds the separator."
            )
        table.rows.append(row)
        if len(table.rows) * width > MAX_TABLE_CELLS:
            raise InputError(f"{table.name} has more than the limit of {MAX_TABLE_CELLS:,} cells.")
    if table.rows and _holds_units(table.rows[0]):
        del table.rows[0]
    if table.rows and _holds_totals(table.rows[-1]):
        problems.warn(f"{table.rows.pop().where}: taken for a row of totals, and left out.")
    if not table.rows:
        raise InputError(f"{table.name} has a header but no rows.")
    return table


def _holds_units(row: Row) -> bool:
    """Only if they are the columns' own units. Any other would be misread, so it must fail."""
    units = [(column_key(column), column_key(cell)) for column, cell in row.cells.items()]
    return all(unit in ("pu", "hhmm") or column.endswith(unit) for column, unit in units)


def _holds_totals(row: Row) -> bool:
    first = next(filter(None, row.cells.values()), "")
    return column_key(first) in ("total", "totals", "grandtotal", "sum", "summe")


def _settle_repeated_columns(table: Table, header: list[str]) -> None:
    """Of `branch`, `id` and `name`, the proper spelling wins, or else the first. The rest stay."""
    keys = [column_key(heading) for heading in header]
    for position, column in enumerate(table.columns):
        beaten = column_key(column) in keys or column in table.columns[:position]
        if beaten and keys[position] != column_key(column):
            table.columns[position] = header[position]
    named = [column for column in table.columns if column]
    if repeated := sorted({column for column in named if named.count(column) > 1}):
        raise InputError(f"{table.name}: the column {listing(repeated)} stands twice. Keep one.")


_Readings = Iterator[tuple[str, str | None, Iterator[tuple[int, list[str]]]]]


def _csv_readings(path: Path, problems: Problems) -> _Readings:
    """The file as split by each separator in use. The header shows which is right."""
    text = read_text(path, problems)
    for separator in ",;\t| ":
        if separator in text[:20_000] or separator == ",":
            usual_mark = None if separator == ";" else "."
            yield path.name, usual_mark, _csv_lines(path.name, text, separator)


def _csv_lines(name: str, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(trimmed := [_trimmed(cell) for cell in cells]):
                yield reader.line_num, trimmed
    except csv.Error as error:
        raise InputError(f"{name}, line {reader.line_num}: {error}. Is a quote open?") from None


def _trimmed(cell: str) -> str:
    text = unicodedata.normalize("NFC", cell).strip().strip("\ufeff\u200b").strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def open_workbook(path: Path) -> Any:
    """The values of a workbook. Formulas give their stored results, and nothing is run."""
    import openpyxl

    data = io.BytesIO(read_bytes(path))
    try:
        with zipfile.ZipFile(data) as archive:
            unpacked_bytes = sum(member.file_size for member in archive.infolist())
        if unpacked_bytes <= MAX_FILE_BYTES:
            with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter.
                return openpyxl.load_workbook(data, read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError):
        raise InputError(f"{path.name} is not an xlsx workbook. Save it as one again.") from None
    raise InputError(f"{path.name} unpacks to more than the limit of {MAX_FILE_BYTES // 10**6} MB.")


def _sheet_readings(path: Path, sheet: str | None) -> _Readings:
    workbook = open_workbook(path)
    for title in (
        [Names("sheet", workbook.sheetnames).find(sheet)] if sheet else workbook.sheetnames
    ):
        yield f"{path.name}, sheet {title}", None, _sheet_lines(workbook[title])


def _sheet_lines(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # Some programs store a wrong size, which would cut the table short.
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        if any(cells := [_cell_text(value) for value in values]):
            yield line, cells


def _cell_text(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(int(value))
        case int() | float():
            return _Number(repr(value).removesuffix(".0"))
        case datetime():
            # A spreadsheet's times are fractions of a day, and often a hair short.
            return (value + timedelta(seconds=0.5)).isoformat(timespec="seconds")
        case time():
            return _cell_text(datetime.combine(datetime.min, value) - datetime.min)
        case timedelta():
            minutes, second = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60:02d}:{minutes % 60:02d}:{second:02d}"
    return _trimmed(str(value))
