"""Commands as rows of the run's events."""

from dataclasses import replace
from functools import partial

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
from scenarios.model.case import Case
from scenarios.model.crews import job_name
from scenarios.model.devices import terminal_name
from simulators.log import ElementKind, LogEntry


def command_entry(time_s: float, command: Command, case: Case) -> LogEntry:
    """Make the event of a screened command that has changed something."""
    entry = partial(LogEntry, time_s, "command")
    match command:
        case OpenSwitch(switch, at_s) | CloseSwitch(switch, at_s):
            verb = "open" if isinstance(command, OpenSwitch) else "close"
            return _timed(entry(str(switch), verb, "switch", verb), at_s, case)
        case SwitchLoad(load, on, at_s):
            detail, verb = ("switch on", "close") if on else ("switch off", "open")
            return _timed(entry(str(load), detail, "load", verb), at_s, case)
        case SetTerminal(sop, bus, mode):
            return entry(terminal_name(str(sop), str(bus)), _setting(command), "terminal", mode)
        case SetUnit(unit, mode):
            return entry(str(unit), _setting(command), "unit", mode)
        case SendCrew(crew):
            if command.job is None:
                return entry(str(crew), "stop", "crew", "stop")
            verb, site = "work" if command.job[0] == "switch" else "repair", job_name(command.job)
            return entry(str(crew), f"{verb} {site}", "crew", "send", site=site)
        case CapLoad(element, max_kw) | CapGenerator(element, max_kw):
            kind: ElementKind = "load" if isinstance(command, CapLoad) else "generator"
            if max_kw is None:
                return entry(str(element), f"lift the {kind}'s cap", kind, "uncap")
            detail = f"cap the {kind} at {float(max_kw):.1f} kW"
            return entry(str(element), detail, kind, "cap", amount_kw=float(max_kw))
        case SendTruck(truck, sop):
            return entry(str(truck), f"drive to {sop}", "truck", "drive", site=str(sop))
        case SetTruckPower(truck, p_kw):
            if not p_kw:
                return entry(str(truck), "idle", "truck", "idle")
            verb, size_kw = "charge" if p_kw < 0 else "discharge", abs(float(p_kw))
            detail = f"{verb} at {size_kw:.1f} kW"
            return entry(str(truck), detail, "truck", verb, amount_kw=size_kw)
    return entry("", type(command).__name__)


def _setting(command: SetTerminal | SetUnit) -> str:
    """Word a mode with the figures that it uses."""
    figures = {
        "forming": f" at {float(command.voltage_pu):.4f} pu",
        "dc_voltage": f", {float(command.q_kvar):.1f} kvar",
        "pq": f", {float(command.p_kw):.1f} kW, {float(command.q_kvar):.1f} kvar",
    }
    return command.mode + figures.get(command.mode, "")


def _timed(entry: LogEntry, at_s: float | None, case: Case) -> LogEntry:
    """Add the time that a switching order names, if any."""
    if at_s is None:
        return entry
    return replace(entry, detail=f"{entry.detail} at {case.clock(at_s)}", due_s=float(at_s))
