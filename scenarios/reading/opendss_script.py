"""Letting an OpenDSS script define a circuit, and do nothing else.

The engine never sees the user's files or lines. Each command is taken apart here, and only those
that define a circuit are written anew for it, without anything that names a file or a library.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from scenarios.errors import InputError
from scenarios.reading.files import locate, read_text
from scenarios.reading.limits import MAX_BUSES, MAX_INCLUDED_FILES, MAX_NESTING
from scenarios.reading.parts import Parts
from scenarios.reading.values import parse_number

Arguments = list[tuple[str, str]]
"""Names and values. A value given by its position has an empty name."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_CIRCUIT_CLASSES = _words(
    "vsource line linecode linegeometry linespacing wiredata cndata tsdata transformer xfmrcode "
    "load capacitor reactor generator pvsystem storage regcontrol swtcontrol"
)
_DATA_CLASSES = _words(
    "loadshape tshape priceshape growthshape xycurve spectrum tcc_curve monitor energymeter sensor"
)
_CURVE_PROPERTIES = _words(
    "daily yearly duty growth spectrum cvrcurve tdaily tyearly tduty effcurve p-tcurve rcurve "
    "lcurve debugtrace eventlog"
)
_CODE_PROPERTIES = _words("usermodel userdata shaftmodel shaftdata dynadll dynadata")
_CIRCUIT_OPTIONS = _words(
    "voltagebases defaultbasefrequency basefrequency frequency loadmult genmult earthmodel "
    "controlmode maxcontroliter maxiterations"
)
_REPORTING_COMMANDS = _words(
    "solve show plot export save dump summary visualize fileedit sample reset totals help ? "
    "buildy init interpolate addbusmarker clearbusmarkers closedi get"
)
_SWITCHING_COMMANDS = _words("open close enable disable")
_ARGUMENT = re.compile(
    r"""(?P<comment>!|//)|(?:(?P<name>[^\s=,"'([{!]+)\s*=\s*)?"""
    r"""(?P<value>"[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^]]*\]?|\{[^}]*\}?|(?:(?!//)[^\s,=!])+)"""
)
_OBJECT_NAME = re.compile(r"""[^\s=,"'()[\]{}!@]+""")


def _arguments(line: str) -> Arguments:
    found = []
    for match in _ARGUMENT.finditer(re.sub(r"^\s*~", "~ ", line)):
        if match["comment"]:
            break
        value = match["value"]
        enclosed = value[0] in "\"'([{"
        found.append(
            ((match["name"] or "").lower(), value[1:].rstrip("\"')]}") if enclosed else value)
        )
    return found


def _quoted(value: str) -> str:
    if re.search(r'[="@]', value):
        raise InputError(f"'{value[:40]}' refers to a file or variable. Write the values out.")
    return value if re.fullmatch(r"[\w.+-]+", value) else f'"{value}"'


class Script:
    """Feeds an engine. `positions` holds the bus coordinates that the script named."""

    def __init__(self, engine: Any, engine_error: type[Exception], parts: Parts) -> None:
        self._engine, self._engine_error, self._parts = engine, engine_error, parts
        self.positions: dict[str, tuple[float, float]] = {}
        self._editing: str | None = None
        self._properties: dict[str, list[str]] = {}
        self._files_read = 0
        self._objects = 0

    def run(self, path: Path, including: tuple[Path, ...] = ()) -> None:
        self._files_read += 1
        if path.resolve() in including:
            raise InputError(f"{path.name} includes itself.")
        if len(including) > MAX_NESTING or self._files_read > MAX_INCLUDED_FILES:
            raise InputError(
                f"more than {MAX_INCLUDED_FILES} files, or {MAX_NESTING} levels of them."
            )
        for number, arguments in self._commands(path):
            with self._parts.problems.collect(f"{path.name}, line {number}"):
                self._obey(arguments, path, including)
            if self._files_read > MAX_INCLUDED_FILES or self._objects > 20 * MAX_BUSES:
                raise InputError("the circuit is past the limit on files or elements.")

    def _commands(self, path: Path) -> Iterator[tuple[int, Arguments]]:
        commented = False
        for number, line in enumerate(read_text(path, self._parts.problems).split("\n"), start=1):
            commented = commented or line.lstrip().startswith("/*")
            if not commented and (arguments := _arguments(line)):
                yield number, arguments
            commented = commented and "*/" not in line

    def _send(self, command: str) -> None:
        try:
            self._engine.Text.Command = command
        except self._engine_error as error:
            raise InputError(" ".join(str(error.args[-1]).split())) from None

    def _obey(self, arguments: Arguments, path: Path, including: tuple[Path, ...]) -> None:
        (assigned, first), *rest = arguments
        command, subject = first.lower(), rest[0][1] if rest else ""
        if assigned.count(".") >= 2:
            element, _, key = assigned.rpartition(".")
            self._define("edit", element, [(key, first), *rest])
        elif assigned or command in ("~", "more", "m"):
            self._edit(arguments if assigned else rest)
        elif command in ("new", "edit", "select"):
            self._define("new" if command == "new" else "edit", subject, rest[1:])
        elif command in ("redirect", "compile"):
            self.run(locate(path.parent, subject), (*including, path.resolve()))
        elif command in ("buscoords", "latlongcoords"):
            self._read_positions(locate(path.parent, subject), swapped=command != "buscoords")
        elif command in ("set", "solve"):
            self._set_options(rest)
        elif command == "batchedit":
            self._edit_matching(subject, rest[1:])
        elif command in _SWITCHING_COMMANDS or command == "setkvbase":
            if command == "setkvbase" or subject.lower().partition(".")[0] in _CIRCUIT_CLASSES:
                self._send(" ".join([command, *(self._plain(*argument) for argument in rest)]))
        elif command in ("clear", "clearall"):
            self._send("clear")
        elif len(command) > 3 and "calcvoltagebases".startswith(command):
            self._send("calcvoltagebases")
        elif command in _REPORTING_COMMANDS:
            self._parts.remark("Commands that define no circuit are not carried out", command)
        else:
            raise InputError(f"'{first[:40]}' does more than define a circuit. Remove it.")

    def _plain(self, name: str, value: str) -> str:
        return f"{name}={_quoted(value)}" if name.isalpha() else _quoted(value)

    def _set_options(self, options: Arguments) -> None:
        for name, value in options:
            known = [each for each in _CIRCUIT_OPTIONS if len(name) > 3 and each.startswith(name)]
            if len(known) == 1:
                self._send(f"set {known[0]}={_quoted(value)}")
            else:
                self._parts.remark("Options that define no circuit are not used", name or value)

    def _define(self, verb: str, element: str, arguments: Arguments) -> None:
        kind, _, name = element.lower().partition(".")
        self._editing = None
        if not _OBJECT_NAME.fullmatch(name):
            raise InputError(f"name the object as class.name, not '{element[:40]}'.")
        if kind in _CIRCUIT_CLASSES or kind == "circuit":
            self._objects += 1
            self._editing = "vsource.source" if kind == "circuit" else f"{kind}.{name}"
            if verb == "new":
                # A control complains until it is given its element, which the edit then does.
                with suppress(*[InputError] if kind.endswith("control") else []):
                    self._send(f"new {kind}.{name}")
            self._edit(arguments)
        elif kind not in _DATA_CLASSES and verb == "new":
            self._parts.remark("Not modelled, and left out", f"{kind}.{name}")

    def _edit_matching(self, pattern: str, arguments: Arguments) -> None:
        kind, _, expression = pattern.lower().partition(".")
        if not re.fullmatch(r"(\.\*)?[\w-]*(\.\*)?", expression):
            raise InputError("batchedit is understood only with patterns such as .* or name.*.")
        if kind in _CIRCUIT_CLASSES:
            self._send(f"set class={kind}")
            for name in list(self._engine.ActiveClass.AllNames):
                if self._engine.ActiveClass.Count and expression.strip(".*") in name.lower():
                    self._define("edit", f"{kind}.{name}", arguments)

    def _edit(self, arguments: Arguments) -> None:
        if self._editing is None or not arguments:
            return
        known, position, settings = self._properties_of(self._editing), -1, []
        for name, value in arguments:
            position = _position_of(name, known) if name else position + 1
            if position >= len(known):
                raise InputError(f"{self._editing} has no property '{name or value}'.")
            if known[position] in _CODE_PROPERTIES:
                raise InputError(f"{known[position]} would load a program. Remove it.")
            if known[position] not in _CURVE_PROPERTIES:
                settings.append(f"{known[position]}={_quoted(value)}")
        self._send(" ".join(["edit", self._editing, *settings]))

    def _properties_of(self, element: str) -> list[str]:
        kind = element.partition(".")[0]
        if kind not in self._properties:
            self._send(f"set object={element}")
            names = self._engine.ActiveCircuit.ActiveDSSElement.AllPropertyNames
            self._properties[kind] = [name.lower() for name in names]
        return self._properties[kind]

    def _read_positions(self, path: Path, swapped: bool) -> None:
        for number, arguments in self._commands(path):
            with self._parts.problems.collect(f"{path.name}, line {number}"):
                if len(arguments) >= 3:
                    x, y = (parse_number(value) for _, value in arguments[1:3])
                    self.positions[arguments[0][1].lower()] = (y, x) if swapped else (x, y)


def _position_of(name: str, known: list[str]) -> int:
    """OpenDSS takes an abbreviation for the first property that begins with it."""
    if name in known:
        return known.index(name)
    return next((at for at, each in enumerate(known) if each.startswith(name)), len(known))
