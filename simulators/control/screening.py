"""Why a command cannot be obeyed. Whatever a controller returns is checked here first."""

import math
import reprlib
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral, Real
from typing import get_args

import numpy as np

from controllers.interface.commands import (
    CapGenerator,
    CapLoad,
    CloseSwitch,
    Note,
    OpenSwitch,
    Prediction,
    SendTruck,
    SetTerminal,
    SetTruckPower,
    SwitchLoad,
    WakeAt,
)
from controllers.interface.observation import Observation
from scenarios.model.case import Case
from scenarios.model.devices import TerminalMode
from scenarios.model.network import Shedding
from scenarios.model.operating_point import OperatingPoint
from scenarios.spelling import nearest_name
from simulators import tolerances
from simulators.log import Obstacle

_HOW_TO_SHED: dict[Shedding, str] = {
    "partial": "it has no switch of its own, so use CapLoad",
    "whole": "it cannot be capped, so use SwitchLoad",
    "none": "it draws all its demand while its bus is live, so open a switch upstream",
}


@dataclass(frozen=True)
class Breakdowns:
    """What is known to be out of order."""

    switches: Collection[str] = ()
    sops: Collection[str] = ()
    trucks: Collection[str] = ()


def refusal(case: Case, observation: Observation, command: object) -> str:
    """Say why the command would be refused in answer to this observation, or "" if it would not."""
    broken = Breakdowns(
        switches={name for name, switch in observation.switches.items() if switch.stuck},
        sops=observation.broken_sops,
        trucks={name for name, truck in observation.trucks.items() if truck.broken},
    )
    try:
        Screen(case).check(command, broken)
    except Refused as refused:
        return str(refused)
    return ""


class Refused(Exception):
    """A command cannot be obeyed. The message is the reason in words."""

    def __init__(self, reason: str, obstacle: Obstacle = "invalid") -> None:
        super().__init__(reason)
        self.obstacle: Obstacle = obstacle


class Screen:
    """Checks commands against a case."""

    def __init__(self, case: Case) -> None:
        self._network = case.network
        self._loads = {load.name: load for load in case.network.loads}
        self._generators = {generator.name for generator in case.network.generators}
        self._links = {link.name: link for link in case.dc_links}
        self._stores = {store.name: store for store in case.stores}
        self._trucks = {truck.name for truck in case.trucks}

    def check(self, command: object, broken: Breakdowns) -> None:
        """Raise `Refused` if the command cannot be obeyed."""
        match command:
            case OpenSwitch(switch, at_s) | CloseSwitch(switch, at_s):
                name = _known("switch", switch, self._network.switch_by_name)
                _require(name not in broken.switches, "the switch is stuck", "stuck")
                _check_time(at_s)
            case SwitchLoad(load, on, at_s):
                self._check_shedding(load, "whole")
                is_truth = isinstance(on, bool | np.bool_)
                _require(is_truth, f"on must be true or false, not {reprlib.repr(on)}")
                _check_time(at_s)
            case SetTerminal():
                self._check_terminal(command, broken)
            case CapLoad(load, max_kw):
                self._check_shedding(load, "partial")
                _check_cap(max_kw)
            case CapGenerator(generator, max_kw):
                _known("generator", generator, self._generators)
                _check_cap(max_kw)
            case SendTruck(truck, sop):
                _working(truck, self._trucks, broken)
                site = self._links[_known("SOP", sop, self._links)]
                _require(bool(site.road_node and site.docks), f"no truck can dock at {site.name}")
            case SetTruckPower(truck, p_kw):
                rating_kw = self._stores[_working(truck, self._stores, broken)].power_kw
                _check_rating(abs(_number("p_kw", p_kw)), rating_kw, "kW")
            case WakeAt(time_s):
                _number("time_s", time_s)
            case Note(kind, detail, _, cost_usd):
                _require(isinstance(kind, str) and isinstance(detail, str), "a note must be text")
                if cost_usd is not None:
                    _number("cost_usd", cost_usd)
            case Prediction(point, repair_cost_usd):
                _require(isinstance(point, OperatingPoint), "point must be an OperatingPoint")
                _number("repair_cost_usd", repair_cost_usd)
            case _:
                raise Refused(f"{reprlib.repr(command)} is not a command")

    def _check_shedding(self, load: object, needed: Shedding) -> None:
        shedding = self._loads[_known("load", load, self._loads)].shedding
        _require(shedding == needed, f"the load's shedding is {shedding}: {_HOW_TO_SHED[shedding]}")

    def _check_terminal(self, command: SetTerminal, broken: Breakdowns) -> None:
        link = self._links[_known("SOP", command.sop, self._links)]
        _known(f"terminal of {link.name} at bus", command.bus, link.terminals)
        mode = _known("mode", command.mode, get_args(TerminalMode))
        _require(mode == "off" or link.name not in broken.sops, "the SOP has broken down", "broken")
        p_kw, q_kvar = _number("p_kw", command.p_kw), _number("q_kvar", command.q_kvar)
        voltage_pu = _number("voltage_pu", command.voltage_pu)
        if mode == "forming":
            _require(link.can_form, f"{link.name} cannot form an island")
            low_pu, high_pu = self._network.voltage_limits_pu
            inside = low_pu - tolerances.VOLTAGE_PU <= voltage_pu <= high_pu + tolerances.VOLTAGE_PU
            limits = f"{low_pu:g} to {high_pu:g} pu"
            _require(
                inside and voltage_pu > 0, f"{voltage_pu:g} pu is outside the limits, {limits}"
            )
        elif mode != "off":
            _check_rating(math.hypot(p_kw if mode == "pq" else 0, q_kvar), link.rating_kva, "kVA")


def _require(holds: bool, reason: str, obstacle: Obstacle = "invalid") -> None:
    if not holds:
        raise Refused(reason, obstacle)


def _known(kind: str, given: object, names: Collection[str]) -> str:
    if not isinstance(given, str | Integral):
        raise Refused(f"there is no {kind} {reprlib.repr(given)}: a name is text or an integer")
    name = str(given)
    if name not in names:
        nearest = nearest_name(name, names)
        hint = f"; did you mean {nearest}?" if nearest else ""
        raise Refused(f"there is no {kind} {reprlib.repr(name)}{hint}")
    return name


def _working(truck: object, names: Collection[str], broken: Breakdowns) -> str:
    name = _known("truck", truck, names)
    _require(name not in broken.trucks, "the truck has broken down", "broken")
    return name


def _number(field: str, given: object) -> float:
    if isinstance(given, Real) and not isinstance(given, bool):
        with suppress(OverflowError):
            if math.isfinite(given):
                return float(given)
    raise Refused(f"{field} must be a finite number, not {reprlib.repr(given)}")


def _check_time(at_s: object) -> None:
    if at_s is not None:
        _number("at_s", at_s)


def _check_cap(max_kw: object) -> None:
    if max_kw is not None and not (isinstance(max_kw, Real) and max_kw == math.inf):
        _require(_number("max_kw", max_kw) >= -tolerances.POWER_KW, "max_kw must not be negative")


def _check_rating(power: float, rating: float, unit: str) -> None:
    allowed = rating + max(rating * tolerances.RATING_SHARE, tolerances.POWER_KW)
    _require(power <= allowed, f"{power:g} {unit} is above the rating of {rating:g} {unit}")
