"""Collecting what is wrong with the input, so that the user sees all of it at once."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property

from scenarios.errors import InputError
from scenarios.model.native import NativeSolution
from scenarios.model.network import Network
from scenarios.reading.notes import FileNotes
from scenarios.reading.text.limits import MAX_PROBLEMS_SHOWN
from scenarios.spelling import did_you_mean


class Problems:
    """Errors, which stop a study, and warnings, which say what reading changed or assumed."""

    def __init__(self) -> None:
        self.errors: list[str] = []
        self.warnings: list[str] = []
        self.solve_natively: Callable[[], NativeSolution | None] = lambda: None
        """Works out the native solution, for a reader to which that costs a power flow."""
        self.network_as_read: Network | None = None
        """What the native solution belongs to. A scenario may go on to change it."""
        self.notes = FileNotes()
        """What the network's file says beyond the network."""
        self._clues: list[str] = []

    @cached_property
    def native(self) -> NativeSolution | None:
        """The solution by the input's own tool: evidence about the reading, not network data."""
        return self.solve_natively()

    def error(self, where: str, text: str) -> None:
        self.errors.append(f"{where}: {text}")

    def warn(self, text: str, *, may_cause_errors: bool = False) -> None:
        """Note a warning. One that may explain errors is shown with them, should there be any."""
        if may_cause_errors:
            self._clues.append(text)
        if text not in self.warnings:
            self.warnings.append(text)

    @contextmanager
    def collect(self, where: str = "") -> Iterator[None]:
        """Note an `InputError` raised inside, and carry on afterwards."""
        try:
            yield
        except InputError as error:
            self.errors.extend(f"{where}: {each}" if where else each for each in error.problems)

    @contextmanager
    def stage(self) -> Iterator[None]:
        """Abandon what follows if the work inside, which it builds on, notes errors.

        The `InputError` raised then is empty, because its problems are already noted.
        """
        before = len(self.errors)
        yield
        if len(self.errors) > before:
            raise InputError

    @contextmanager
    def reported(self) -> Iterator[None]:
        """Enclose a whole reading, and end by raising every error noted, if there is any."""
        with self.collect():
            yield
        errors = list(dict.fromkeys(self.errors))
        if len(errors) > MAX_PROBLEMS_SHOWN:
            errors[MAX_PROBLEMS_SHOWN:] = [f"... and {len(errors) - MAX_PROBLEMS_SHOWN} more."]
        if errors:
            raise InputError(*errors, *dict.fromkeys(self._clues)) from None


class Names:
    """The names of one kind of element, found however a person or spreadsheet respelled them."""

    def __init__(self, kind: str, names: Iterable[str]) -> None:
        self.kind = kind
        self._names = dict.fromkeys(names)

    @staticmethod
    def distinct(names: Iterable[str]) -> list[str]:
        """Each name once, in the first of its spellings."""
        first: dict[str, str] = {}
        for name in names:
            first.setdefault(_plain_spelling(name), str(name))
        return list(first.values())

    @cached_property
    def _by_spelling(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name in self._names:
            found.setdefault(_plain_spelling(name), []).append(name)
        return found

    def get(self, name: str) -> str | None:
        if name in self._names:
            return str(name)
        alike = self._by_spelling.get(_plain_spelling(name), [])
        return alike[0] if len(alike) == 1 else None

    def find(self, name: str) -> str:
        if (found := self.get(name)) is None:
            raise InputError(f"there is no {self.kind} '{name}'. {suggest(name, self._names)}")
        return found

    def find_all(self, names: Iterable[str]) -> list[str]:
        """Like `find`, but one error names every unknown name."""
        problems, found = Problems(), []
        with problems.reported():
            for name in names:
                with problems.collect():
                    found.append(self.find(name))
        return found


def _plain_spelling(name: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    whole_number = re.fullmatch(r"0*(\d+)(?:[.,]0+)?", text)
    return whole_number[1] if whole_number else text


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists some."""
    choices = list(filter(None, known))
    if question := did_you_mean(word, choices):
        return question.strip()
    return f"Use one of: {listing(choices, most=20)}." if choices else "None is defined."


def listing(names: Iterable[object], most: int = 8) -> str:
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def unused_name(wanted: str, taken: set[str]) -> str:
    """`wanted`, or else `wanted-2` and so on. The name is added to `taken`."""
    name, number = wanted, 1
    while name in taken:
        number += 1
        name = f"{wanted}-{number}"
    taken.add(name)
    return name
