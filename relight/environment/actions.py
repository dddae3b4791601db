"""Actions as a row of dials, each set to one of a few choices. Choice 0 leaves things alone."""

import math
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
    SendCrew,
    SendTruck,
    SetTerminal,
    SetTruckPower,
    SetUnit,
    SwitchLoad,
)
from controllers.interface.observation import Observation
from relight.environment.jobs import order_for, possible_jobs, useful_crew_orders
from relight.environment.switching import useful_switching
from scenarios.errors import InputError
from scenarios.model.case import Case
from scenarios.model.devices import DcLink, Store, terminal_name
from scenarios.model.units import Unit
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
        moves = [*_switching_offers(case), *_crew_offers(case)]
        offers = [
            *moves,
            *_device_offers(case, shares),
            *(_cap_offers(case, shares) if caps else ()),
        ]
        self._moves = len(moves)
        self.dials = tuple(Dial(name, (None, *commands)) for name, commands in offers)
        if not self.dials:
            raise InputError("this scenario has no switch, device or crew to act on")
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
        useful.update(useful_crew_orders(self._case, observation))
        moves = [
            np.array([each is None or each in useful for each in dial.choices], np.int8)
            for dial in self.dials[: self._moves]
        ]
        # Whether a set-point is accepted changes only when a device breaks down.
        broken = observation.broken_sops, tuple(x.broken for x in observation.trucks.values())
        if broken not in self._accepted:
            self._accepted[broken] = [
                [
                    each is None or not refusal(self._case, observation, each)
                    for each in dial.choices
                ]
                for dial in self.dials[self._moves :]
            ]
        return (*moves, *(np.array(each, np.int8) for each in self._accepted[broken]))


_Offers = Iterator[tuple[str, Sequence[Command]]]


def _switching_offers(case: Case) -> _Offers:
    for switch in case.network.switches:
        yield f"switch {switch.name}", [OpenSwitch(switch.name), CloseSwitch(switch.name)]
    for load in case.network.loads:
        if load.shedding == "whole":
            yield f"load {load.name}", [SwitchLoad(load.name, False), SwitchLoad(load.name, True)]


def _crew_offers(case: Case) -> _Offers:
    jobs = possible_jobs(case)
    for crew in case.crews:
        orders = (order_for(crew.name, job) for job in jobs)
        yield f"crew {crew.name}", [SendCrew(crew.name), *orders]


def _device_offers(case: Case, shares: list[float]) -> _Offers:
    links = (*case.sops, *case.docks)
    for link in links:
        for bus in link.terminals:
            name = terminal_name(link.name, bus)
            yield f"terminal {name}", _terminal_orders(case, link, bus, shares)
    sites = [link.name for link in links if link.road_node is not None]
    for truck in case.trucks:
        yield f"truck {truck.name} destination", [SendTruck(truck.name, each) for each in sites]
        orders = [SetTruckPower(truck.name, p_kw) for p_kw in _powers_kw(truck, shares)]
        yield f"truck {truck.name} power", orders
    for unit in case.units:
        yield f"unit {unit.name}", _unit_orders(case, unit, shares)


def _powers_kw(store: Store, shares: list[float]) -> list[float]:
    return [share * store.power_kw for share in shares if share >= 0 or store.can_charge]


def _voltages_pu(case: Case, least_pu: float) -> tuple[float, float]:
    """Give a usual and a high voltage at which to form."""
    low_pu, high_pu = case.network.voltage_limits_pu
    usual_pu = min(max(least_pu, low_pu), high_pu)
    return usual_pu, round(usual_pu + 0.8 * (high_pu - usual_pu), 4)


def _unit_orders(case: Case, unit: Unit, shares: list[float]) -> list[Command]:
    """List a unit's choices: off, forming low or high if it can, and set powers."""
    voltages_pu = _voltages_pu(case, unit.forming_voltage_pu) if unit.grid_forming else ()
    return [
        SetUnit(unit.name, "off"),
        *(SetUnit(unit.name, "forming", voltage_pu=each) for each in voltages_pu),
        *(
            SetUnit(unit.name, "pq", p_kw, q * unit.rating_kva)
            for p_kw in _powers_kw(unit, shares)
            for q in shares
            if math.hypot(p_kw, q * unit.rating_kva) <= unit.rating_kva
        ),
    ]


def _terminal_orders(case: Case, link: DcLink, bus: str, shares: list[float]) -> list[Command]:
    """List a terminal's choices: off, forming low or high, balancing, and set powers."""
    kva, voltages_pu = link.rating_kva, _voltages_pu(case, link.forming_voltage_pu)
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
