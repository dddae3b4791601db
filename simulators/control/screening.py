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
    SendCrew,
    SendTruck,
    SetTerminal,
    SetTruckPower,
    SetUnit,
    SwitchLoad,
    WakeAt,
)
from controllers.interface.observation import FaultReading, Observation
from scenarios.model.case import Case
from scenarios.model.crews import JobKey, job_name
from scenarios.model.devices import Store, TerminalMode, UnitMode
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
    faults: Collection[FaultReading] = ()


def refusal(case: Case, observation: Observation, command: object) -> str:
    """Say why the command would be refused in answer to this observation, or "" if it would not."""
    broken = Breakdowns(
        switches={name for name, switch in observation.switches.items() if switch.stuck},
        sops=observation.broken_sops,
        trucks={name for name, truck in observation.trucks.items() if truck.broken},
        faults=observation.faults,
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
        self._units = case.unit_by_name
        self._links = {x.name: x for x in case.dc_links if x.name not in self._units}
        self._link_word = "SOP or dock" if case.docks else "SOP"
        self._stores = {x.name: x for x in case.stores if x.name not in self._units}
        self._crews = {crew.name: crew for crew in case.crews}
        self._can_switch = not case.crews or any(crew.can_do("switch") for crew in case.crews)
        self._trucks = {truck.name for truck in case.trucks}

    def check(self, command: object, broken: Breakdowns) -> None:
        """Raise `Refused` if the command cannot be obeyed."""
        match command:
            case OpenSwitch(switch, at_s) | CloseSwitch(switch, at_s):
                name = _known("switch", switch, self._network.switch_by_name)
                _require(name not in broken.switches, "the switch is stuck", "stuck")
                can_work = self._can_switch or not self._network.switch_by_name[name].is_manual
                _require(can_work, "the switch is manual, and no crew does switching")
                _check_time(at_s)
            case SwitchLoad(load, on, at_s):
                self._check_shedding(load, "whole")
                is_truth = isinstance(on, bool | np.bool_)
                _require(is_truth, f"on must be true or false, not {reprlib.repr(on)}")
                _check_time(at_s)
            case SetTerminal():
                self._check_terminal(command, broken)
            case SetUnit():
                self._check_unit(command)
            case SendCrew():
                self._check_crew(command, broken)
            case CapLoad(load, max_kw):
                self._check_shedding(load, "partial")
                _check_cap(max_kw)
            case CapGenerator(generator, max_kw):
                self._check_is_no_unit(generator, self._generators)
                _known("generator", generator, self._generators)
                _check_cap(max_kw)
            case SendTruck(truck, sop):
                _working(truck, self._trucks, broken)
                site = self._links[_known(self._link_word, sop, self._links)]
                _require(bool(site.road_node and site.docks), f"no truck can dock at {site.name}")
            case SetTruckPower(truck, p_kw):
                self._check_is_no_unit(truck, self._stores)
                store = self._stores[_working(truck, self._stores, broken)]
                _check_store_power(store, _number("p_kw", p_kw), store.power_kw)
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
        self._check_is_no_unit(command.sop, self._links)
        link = self._links[_known(self._link_word, command.sop, self._links)]
        _known(f"terminal of {link.name} at bus", command.bus, link.terminals)
        mode = _known("mode", command.mode, get_args(TerminalMode))
        _require(mode == "off" or link.name not in broken.sops, "the SOP has broken down", "broken")
        self._check_setting(command, link.name, link.rating_kva, can_form=link.can_form)

    def _check_unit(self, command: SetUnit) -> None:
        follows = _is_among(command.unit, self._generators - self._units.keys())
        _require(not follows, "the generator runs without orders, so use CapGenerator")
        unit = self._units[_known("engine or battery", command.unit, self._units)]
        mode = _known("mode", command.mode, get_args(UnitMode))
        self._check_setting(command, unit.name, unit.rating_kva, can_form=unit.grid_forming)
        if mode == "pq":
            # The rating counts at the cells, so charging at it draws the loss as well.
            p_kw = float(command.p_kw)
            _check_store_power(unit, p_kw, unit.power_kw * (1 + unit.loss * (p_kw < 0)))

    def _check_is_no_unit(self, name: object, right_names: Collection[str]) -> None:
        is_unit = _is_among(name, self._units) and not _is_among(name, right_names)
        _require(not is_unit, "it is an engine or a stationary battery, so use SetUnit")

    def _check_setting(
        self, command: SetTerminal | SetUnit, name: str, rating_kva: float, *, can_form: bool
    ) -> None:
        p_kw, q_kvar = _number("p_kw", command.p_kw), _number("q_kvar", command.q_kvar)
        voltage_pu, mode = _number("voltage_pu", command.voltage_pu), command.mode
        if mode == "forming":
            _require(can_form, f"{name} cannot form an island")
            low_pu, high_pu = self._network.voltage_limits_pu
            inside = low_pu - tolerances.VOLTAGE_PU <= voltage_pu <= high_pu + tolerances.VOLTAGE_PU
            limits = f"{low_pu:g} to {high_pu:g} pu"
            _require(
                inside and voltage_pu > 0, f"{voltage_pu:g} pu is outside the limits, {limits}"
            )
        elif mode != "off":
            _check_rating(math.hypot(p_kw if mode == "pq" else 0, q_kvar), rating_kva, "kVA")

    def _check_crew(self, command: SendCrew, broken: Breakdowns) -> None:
        _require(bool(self._crews), "the case has no crews, so repairs and switches need none")
        crew, network = self._crews[_known("crew", command.crew, self._crews)], self._network
        places = (
            ("branch", command.branch, network.branch_index),
            ("bus", command.bus, network.bus_index),
            ("switch", command.switch, network.switch_by_name),
        )
        named = [_known(kind, given, names) for kind, given, names in places if given is not None]
        _require(
            len(named) < 2, "a crew does one job at a time: give one of branch, bus and switch"
        )
        if (job := command.job) is None:
            return
        kind, name = job
        skill = "work switches" if kind == "switch" else "repair faults"
        _require(crew.can_do(kind), f"{crew.name} does not {skill}")
        if kind == "switch":
            is_manual = network.switch_by_name[name].is_manual
            _require(is_manual, f"switch {name} is not manual: the control room works it")
            _require(name not in broken.switches, "the switch is stuck", "stuck")
        else:
            _check_repair(job, broken.faults)


def _check_repair(job: JobKey, faults: Collection[FaultReading]) -> None:
    left_s = {job_name((each.fault.kind, each.fault.element)): each.left_s for each in faults}
    name = job_name(job)
    if name not in left_s:
        others = ", ".join(list(left_s)[:5]) + (" and more" if len(left_s) > 5 else "")
        hint = f"; there are faults at {others}" if others else ""
        raise Refused(f"there is no fault at {name}{hint}")
    _require(left_s[name] is not None, f"the fault at {name} has no repair time for a crew to work")


def _check_store_power(store: Store, p_kw: float, rating_kw: float) -> None:
    can_take = store.can_charge or p_kw >= -tolerances.POWER_KW
    _require(can_take, f"{store.name} is a generator, which takes no power")
    _check_rating(abs(p_kw), rating_kw, "kW")


def _is_among(given: object, names: Collection[str]) -> bool:
    return isinstance(given, str | Integral) and str(given) in names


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
