"""Actions as a row of dials, each set to one of a few choices. Choice 0 leaves things alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from controllers.interface.commands import (
    CapGenerator,
    CapLoad,
    CloseSwitch,
    Command,
    OpenSwitch,
    SendTruck,
    SetTerminal,
    SetTruckPower,
    SwitchLoad,
)
from controllers.interface.observation import Observation
from relight.environment.switching import useful_switching
from scenarios.errors import InputError
from scenarios.model.case import Case
from scenarios.model.devices import DcLink, terminal_name
from simulators.control.screening import refusal

Masks = tuple[NDArray[np.int8], ...]


@dataclass(frozen=True)
class Dial:
    """What can be ordered of one element."""

    name: str
    """The element, and what about it is ordered."""
    choices: tuple[Command | None, ...]
    """The command behind each choice. The first is None, which leaves the element alone."""


class Actions:
    def __init__(self, case: Case, power_steps: int, caps: bool) -> None:
        if not isinstance(power_steps, int) or power_steps < 1:
            raise InputError(f"power_steps must be a whole number from 1 up, not {power_steps!r}")
        self._case = case
        self._accepted: dict[object, list[list[bool]]] = {}
        shares = [step / power_steps for step in range(-power_steps, power_steps + 1)]
        offers = [*_device_offers(case, shares), *(_cap_offers(case, shares) if caps else ())]
        self.dials = tuple(Dial(name, (None, *commands)) for name, commands in offers)
        if not self.dials:
            raise InputError("this scenario has no switch, SOP or truck to act on")
        self.space = spaces.MultiDiscrete([len(dial.choices) for dial in self.dials])

    def commands(self, action: ArrayLike) -> list[Command]:
        choices = np.asarray(action)
        if not self.space.contains(choices):
            raise InputError(f"the action {action!r} is not in {self.space}")
        chosen = (dial.choices[each] for dial, each in zip(self.dials, choices, strict=True))
        return [command for command in chosen if command is not None]

    def masks(self, observation: Observation) -> Masks:
        """Mark with 1 each choice that, taken alone, would be neither refused nor pointless."""
        useful = useful_switching(self._case, observation)
        switches = len(self._case.network.switches) + len(observation.load_switches)
        switching = [
            np.array([each is None or each in useful for each in dial.choices], np.int8)
            for dial in self.dials[:switches]
        ]
        # Whether a set-point is accepted changes only when a device breaks down.
        broken = observation.broken_sops, tuple(x.broken for x in observation.trucks.values())
        if broken not in self._accepted:
            self._accepted[broken] = [
                [
                    each is None or not refusal(self._case, observation, each)
                    for each in dial.choices
                ]
                for dial in self.dials[switches:]
            ]
        return (*switching, *(np.array(each, np.int8) for each in self._accepted[broken]))


_Offers = Iterator[tuple[str, Sequence[Command]]]


def _device_offers(case: Case, shares: list[float]) -> _Offers:
    for switch in case.network.switches:
        yield f"switch {switch.name}", [OpenSwitch(switch.name), CloseSwitch(switch.name)]
    for load in case.network.loads:
        if load.shedding == "whole":
            yield f"load {load.name}", [SwitchLoad(load.name, False), SwitchLoad(load.name, True)]
    for link in case.dc_links:
        for bus in link.terminals:
            name = terminal_name(link.name, bus)
            yield f"terminal {name}", _terminal_orders(case, link, bus, shares)
    sites = [link.name for link in case.dc_links if link.road_node is not None]
    for store in case.stores:
        if store in case.trucks:
            yield f"truck {store.name} destination", [SendTruck(store.name, each) for each in sites]
        powers_kw = [share * store.power_kw for share in shares]
        yield f"truck {store.name} power", [SetTruckPower(store.name, kw) for kw in powers_kw]


def _terminal_orders(case: Case, link: DcLink, bus: str, shares: list[float]) -> list[Command]:
    """List a terminal's choices: off, forming low or high, balancing, and set powers."""
    kva, (low_pu, high_pu) = link.rating_kva, case.network.voltage_limits_pu
    usual_pu = min(max(link.forming_voltage_pu, low_pu), high_pu)
    voltages_pu = (usual_pu, round(usual_pu + 0.8 * (high_pu - usual_pu), 4))
    return [
        SetTerminal(link.name, bus, "off"),
        *(SetTerminal(link.name, bus, "forming", voltage_pu=each) for each in voltages_pu),
        *(SetTerminal(link.name, bus, "dc_voltage", q_kvar=q * kva) for q in shares if abs(q) < 1),
        *(
            SetTerminal(link.name, bus, "pq", p * kva, q * kva)
            for p in shares
            for q in shares
            if p**2 + q**2 <= 1
        ),
    ]


def _cap_offers(case: Case, shares: list[float]) -> _Offers:
    below_full = [share for share in shares if 0 <= share < 1]
    for load in case.network.loads:
        if load.shedding == "partial":
            caps_kw = [None, *(share * max(load.p_kw, 0) for share in below_full)]
            yield f"load {load.name}", [CapLoad(load.name, each) for each in caps_kw]
    for generator in case.network.generators:
        caps_kw = [None, *(share * generator.rating_kw for share in below_full)]
        yield (
            f"generator {generator.name}",
            [CapGenerator(generator.name, each) for each in caps_kw],
        )
