"""What a network's file says beyond the `Network` itself, for a scenario to build on."""

from dataclasses import dataclass, field, replace
from typing import Literal

from scenarios.model.network import Network

ElementKey = tuple[Literal["loads", "generators", "shunts"], str]
"""A field of `Network`, and the name of an element in it."""

ENGINE_POWER_FACTOR = 0.8
"""The power factor at which generating sets are usually rated."""


@dataclass(frozen=True)
class FileBattery:
    """A storage element of a network's file. Its fields mean what those of a `Battery` do."""

    name: str
    bus: str
    power_kw: float
    capacity_kwh: float
    rating_kva: float
    soc_initial: float
    soc_min: float
    loss: float
    stand_ins: tuple[ElementKey, ...] = ()
    """What draws or gives its set power in the network as read, as in the file's own power flow."""


@dataclass(frozen=True)
class Nameplate:
    """A generator's ratings, which may lie above the power that the file sets it to."""

    power_kw: float
    rating_kva: float | None
    could_form: bool
    """Whether the file suggests an engine or a turbine that runs on order."""


@dataclass
class FileNotes:
    fuses: list[str] = field(default_factory=list)
    """The switches that the file calls fuses, which no control room can reclose."""
    lengths_km: dict[str, float] = field(default_factory=dict)
    """By branch."""
    nameplates: dict[str, Nameplate] = field(default_factory=dict)
    """By generator."""
    batteries: list[FileBattery] = field(default_factory=list)


def without_stand_ins(network: Network, notes: FileNotes) -> Network:
    """Take the storage's set power out of a network, since a study's batteries run on order."""
    if not (gone := {key for battery in notes.batteries for key in battery.stand_ins}):
        return network
    return replace(
        network,
        loads=tuple(x for x in network.loads if ("loads", x.name) not in gone),
        generators=tuple(x for x in network.generators if ("generators", x.name) not in gone),
        shunts=tuple(x for x in network.shunts if ("shunts", x.name) not in gone),
    )
