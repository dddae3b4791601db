"""A scenario's stationary batteries: those of the network's file, and its own."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

from scenarios.errors import InputError
from scenarios.model.network import Network
from scenarios.model.units import Battery
from scenarios.reading.generators import usual_forming_pu
from scenarios.reading.notes import FileBattery
from scenarios.reading.schema.devices import StorageSpec
from scenarios.reading.text.problems import Names, Problems, listing, suggest, unused_name

_SETTINGS = ("power_kw", "capacity_kwh", "rating_kva", "grid_forming", "loss", "forming_voltage_pu")


def read_storage(
    specs: Sequence[StorageSpec], network: Network, taken: Collection[str], problems: Problems
) -> tuple[Battery, ...]:
    """Make the batteries. Those of the file give way to the names that the scenario has `taken`."""
    forming_pu, buses = usual_forming_pu(network), Names("bus", network.bus_index)
    batteries = {
        each.name: replace(each, forming_voltage_pu=forming_pu)
        for each in _of_file(problems.notes.batteries, set(taken), problems)
    }
    in_file = Names("battery", batteries)
    for spec in specs:
        with problems.collect(spec.where):
            bus = spec.bus and buses.find(spec.bus)
            if name := in_file.get(spec.name):
                battery = batteries[name]
            elif spec.name in batteries:
                raise InputError(f"there is already a battery '{spec.name}'. Rename one.")
            else:
                battery = replace(_new(spec, bus, batteries), forming_voltage_pu=forming_pu)
            if bus and bus != battery.bus:
                raise InputError(
                    f"the network has a battery '{name}' at bus '{battery.bus}'. To change it, "
                    "leave out bus. To add another, rename this one."
                )
            batteries[battery.name] = _changed(battery, spec)
    if sizeless := [name for name, each in batteries.items() if not each.capacity_kwh]:
        problems.warn(
            f"The network gives no capacity for the storage {listing(sizeless)}, which is left "
            "out. To use it, give its name and capacity_kwh under storage."
        )
    return tuple(each for each in batteries.values() if each.capacity_kwh)


def _of_file(
    found: Iterable[FileBattery], taken: set[str], problems: Problems
) -> Iterator[Battery]:
    for each in found:
        if (name := unused_name(each.name, taken)) != each.name:
            problems.warn(f"The name {each.name} is taken, so that battery is called {name}.")
        yield Battery(
            name,
            each.bus,
            each.power_kw,
            each.capacity_kwh,
            each.rating_kva,
            soc_initial=each.soc_initial,
            soc_min=min(each.soc_min, each.soc_initial),
            soc_max=1.0,
            loss=each.loss,
        )


def _new(spec: StorageSpec, bus: str | None, known: Collection[str]) -> Battery:
    if bus and spec.power_kw is not None and spec.capacity_kwh:
        return Battery(spec.name, bus, spec.power_kw, spec.capacity_kwh, spec.power_kw)
    missing = listing(key for key in ("bus", "power_kw", "capacity_kwh") if not spec.given(key))
    hint = f" {suggest(spec.name, known)}" if known and not bus else ""
    raise InputError(f"the network has no battery '{spec.name}'. To add it, give {missing}.{hint}")


def _changed(battery: Battery, spec: StorageSpec) -> Battery:
    charge = {f"soc_{key}": share for key, share in spec.soc.given("initial", "min", "max").items()}
    rated = replace(battery, rating_kva=max(battery.rating_kva, spec.power_kw or 0.0))
    changed = replace(rated, **spec.given(*_SETTINGS), **charge)
    if not changed.soc_min <= changed.soc_initial <= changed.soc_max:
        raise InputError(
            f"in soc, initial ({changed.soc_initial:g}) must lie from {changed.soc_min:g} to "
            f"{changed.soc_max:g}."
        )
    return changed
