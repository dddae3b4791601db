"""A scenario's generators: those that follow the weather, and the engines that run on order."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from scenarios.errors import InputError
from scenarios.model.network import Generator, Network
from scenarios.model.units import Engine
from scenarios.reading.notes import ENGINE_POWER_FACTOR
from scenarios.reading.schema.loads import ENGINE_KEYS, GeneratorSpec
from scenarios.reading.selection import Selector
from scenarios.reading.text.problems import Problems, listing, unused_name

_RATINGS = ("rating_kva", "forming_voltage_pu")


def read_generators(
    specs: Sequence[GeneratorSpec], network: Network, problems: Problems
) -> tuple[Network, tuple[Engine, ...]]:
    """Apply the entries, and take the generators that they make engines out of the network."""
    editor = _Editor(network, problems)
    for spec in specs:
        with problems.collect(spec.where):
            editor.apply(spec)
    return editor.finished()


def usual_forming_pu(network: Network) -> float:
    """Give the voltage within the network's limits that is nearest to nominal."""
    low_pu, high_pu = network.voltage_limits_pu
    return min(max(Engine.forming_voltage_pu, low_pu), high_pu)


class _Editor:
    def __init__(self, network: Network, problems: Problems) -> None:
        self._network, self._problems = network, problems
        self._selector = Selector(network, problems)
        self._generators = {each.name: each for each in network.generators}
        self._nameplates = dict(problems.notes.nameplates)
        self._settings: dict[str, dict[str, Any]] = defaultdict(dict)

    def apply(self, spec: GeneratorSpec) -> None:
        changes = spec.given("rating_kw", "profile")
        if spec.power_factor is not None:
            if spec.power_factor == 0:
                raise InputError("power_factor cannot be 0. For reactive power alone, add a load.")
            changes["kvar_per_kw"] = math.sqrt(1 - spec.power_factor**2) / spec.power_factor
        for generator in self._new(spec) or self._existing(spec):
            name, changed = generator.name, replace(generator, **changes)
            self._generators[name] = replace(changed, rating_kw=changed.rating_kw * spec.scale)
            self._settings[name] |= spec.given(*ENGINE_KEYS, *_RATINGS)
            if (plate := self._nameplates.pop(name, None)) and spec.rating_kw is None:
                self._nameplates[name] = replace(
                    plate,
                    power_kw=plate.power_kw * spec.scale,
                    rating_kva=plate.rating_kva and plate.rating_kva * spec.scale,
                )

    def _new(self, spec: GeneratorSpec) -> list[Generator]:
        if spec.rating_kw is None or not (buses := self._selector.buses(spec)):
            return []
        stem, taken = spec.name or spec.profile or "generator", set(self._generators)
        wanted = [stem] if spec.name and len(buses) == 1 else [f"{stem}-{bus}" for bus in buses]
        if spec.name and spec.given(*ENGINE_KEYS) and (used := taken.intersection(wanted)):
            raise InputError(
                f"there is already a generator {listing(sorted(used))}. Rename this one, or "
                "choose that one with names in place of name and buses."
            )
        return [
            Generator(unused_name(name, taken), bus, spec.rating_kw)
            for name, bus in zip(wanted, buses, strict=True)
        ]

    def _existing(self, spec: GeneratorSpec) -> list[Generator]:
        chosen = self._selector.chosen("generator", self._generators, spec)
        if spec.name and spec.given(*ENGINE_KEYS) and [x.name for x in chosen] != [spec.name]:
            raise InputError(
                f"to add the generator '{spec.name}', give its buses and its rating_kw. To change "
                "generators that are there already, leave out name."
            )
        return chosen

    def finished(self) -> tuple[Network, tuple[Engine, ...]]:
        running = {name for name, given in self._settings.items() if given.keys() & {*ENGINE_KEYS}}
        engines = [each for each in self._generators.values() if each.name in running]
        others = tuple(each for each in self._generators.values() if each.name not in running)
        if profiled := [each.name for each in engines if each.profile]:
            self._problems.warn(
                f"Engines run on order, so these do not follow their profile: {listing(profiled)}."
            )
        if rated := [each.name for each in others if self._settings[each.name]]:
            self._problems.warn(
                f"rating_kva and forming_voltage_pu are for engines, and do nothing for "
                f"{listing(rated)}. Any of grid_forming, fuel_per_kwh, fuel_kwh and start_minutes "
                "makes a generator an engine."
            )
        return replace(self._network, generators=others), tuple(map(self._engine, engines))

    def _engine(self, generator: Generator) -> Engine:
        plate = self._nameplates.get(generator.name)
        power_kw = plate.power_kw if plate else generator.rating_kw
        if plate and not power_kw:
            self._problems.warn(f"The engine {generator.name} has no power. Give it rating_kw.")
        defaults: dict[str, Any] = {
            "rating_kva": (plate and plate.rating_kva) or power_kw / ENGINE_POWER_FACTOR,
            "forming_voltage_pu": usual_forming_pu(self._network),
        }
        settings = defaults | self._settings[generator.name]
        return Engine(generator.name, generator.bus, power_kw, **settings)
