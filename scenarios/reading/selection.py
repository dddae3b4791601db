"""The loads or generators that an entry of a scenario chooses."""

from collections.abc import Mapping
from typing import TypeVar

from scenarios.errors import InputError
from scenarios.model.network import Generator, Load, Network
from scenarios.reading.schema.loads import Selection
from scenarios.reading.text.problems import Names, Problems, listing

LoadOrGenerator = TypeVar("LoadOrGenerator", Load, Generator)


class Selector:
    def __init__(self, network: Network, problems: Problems) -> None:
        self._buses, self._problems = Names("bus", network.bus_index), problems
        self._batteries = {
            name: battery for battery in problems.notes.batteries for _, name in battery.stand_ins
        }

    def buses(self, spec: Selection) -> list[str] | None:
        """Find the buses that an entry names. None stands for all."""
        written = spec.buses or []
        if [name.lower() for name in written] == ["all"] and not self._buses.get("all"):
            return None
        return list(dict.fromkeys(self._buses.find_all(written)))

    def chosen(
        self, kind: str, elements: Mapping[str, LoadOrGenerator], spec: Selection
    ) -> list[LoadOrGenerator]:
        """Find an entry's elements. One that points at the file's storage gets a warning."""
        if spec.names is not None:
            names = dict.fromkeys(Names(kind, [*elements, *self._batteries]).find_all(spec.names))
            self._pass_over(kind, [name for name in names if name not in elements], spec)
            return [elements[name] for name in names if name in elements]
        if (buses := self.buses(spec)) is None:
            return list(elements.values())
        wanted = set(buses)
        selected = [each for each in elements.values() if each.bus in wanted]
        if buses and not selected:
            if not (there := [name for name, x in self._batteries.items() if x.bus in wanted]):
                key = "p_kw" if kind == "load" else "rating_kw"
                raise InputError(f"there is no {kind} at {listing(buses)}. To add one, give {key}.")
            self._pass_over(kind, there, spec)
        return selected

    def _pass_over(self, kind: str, stand_ins: list[str], spec: Selection) -> None:
        if names := dict.fromkeys(self._batteries[each].name for each in stand_ins):
            self._problems.warn(
                f"{spec.where}: {listing(names)} is a battery and no {kind}, so this entry does "
                "not change it. Change it by its name under storage."
            )
