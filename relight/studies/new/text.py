"""The text of a first scenario. Lines with `##` explain, and lines with `#` are examples."""

import json
import re
from collections.abc import Callable, Iterator

from relight.studies.new.choices import EXAMPLE_LOAD_CURVE, Choices
from relight.studies.new.switches import Entry
from scenarios.model.network import Network
from scenarios.reading.notes import FileNotes
from scenarios.reading.text.problems import unused_name

SCHEMA_FILE = "scenario.schema.json"
_MOST_UNITS_SHOWN = 12

_SETTINGS = """\
interval_minutes: 15
controller: bilevel

costs:
  unserved_per_kwh: 30
  energy_per_kwh: 0.076
  switch_operation: 1"""


def scenario_text(name: str, source: str, choices: Choices, notes: FileNotes) -> str:
    sections = (
        _head(name, source, choices),
        "\n".join(_branches(choices)),
        _outage(choices),
        "\n".join(_switches(choices)),
        _loads(choices),
        _SETTINGS,
        _sources(choices, notes),
        _vehicles(choices, notes),
        _events(choices),
    )
    return "\n\n".join(filter(None, sections)) + "\n"


def _name(text: str) -> str:
    """Write a name as a YAML value on one line, whatever it holds."""
    if re.fullmatch(r"\w[\w./-]*", text, re.ASCII) and text.lower() != "null":
        return text
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(each if each.isprintable() else f"\\U{ord(each):08x}" for each in quoted)


def _head(name: str, source: str, choices: Choices) -> str:
    normal, (low_pu, high_pu) = choices.normal, choices.network.voltage_limits_pu
    return f"""\
# yaml-language-server: $schema={SCHEMA_FILE}
## Lines with ## explain. Lines with one # are examples: remove the "# " to use them.
## This study has the conditions of a real grid. For the idealised world of Song et al. (2025),
## delete the lines that set isolation, switching, shedding, cold_load and trips.
format: 1
name: {_name(name or "study")}

network:
  source: {_name(source)}
  ## At nameplate power the normal state runs from {normal.min_vm_pu:.3f} to \
{normal.max_vm_pu:.3f} pu.
  ## These limits were chosen to leave room for its forecast error. Put in your own.
  voltage_limits_pu: [{low_pu:g}, {high_pu:g}]
  ## Lines without a rating have no limit, unless you give one.
  # default_rating_a: 400
  ## Write manual if most switches are worked on site. Breakers stay remote.
  default_switch_kind: remote"""


def _branches(choices: Choices) -> Iterator[str]:
    if choices.raised_ratings_a or choices.tie_is_invented:
        yield "branches:"
    if choices.raised_ratings_a:
        yield "  ## These are overloaded in the normal state, or within its forecast error, so"
        yield "  ## protection would trip even without a fault. Their ratings are raised"
        yield "  ## here. Delete a line to undo that."
    for name, rating_a in choices.raised_ratings_a.items():
        own = choices.normal.branch_table.rating_a[choices.network.branch_index[name]]
        yield f"  - {{name: {_name(name)}, rating_a: {rating_a:g}}}  ## {own:.0f} A in the network"
    if choices.tie_is_invented:
        tie = choices.outage.tie
        yield "  ## No tie of the network can restore any load. This one is made up, as a spare"
        yield "  ## beside the faulted line. Replace it with the ties that you have or plan."
        yield f"  - name: {_name(tie.name)}"
        yield f"    between: [{_name(tie.from_bus)}, {_name(tie.to_bus)}]"
        yield f"    r_ohm: {tie.r_ohm:.6g}"
        yield f"    x_ohm: {tie.x_ohm:.6g}"
        yield "    normally_open: true"


def _outage(choices: Choices) -> str:
    outage = choices.outage
    ends = f"{_name(outage.fault.from_bus)} and {_name(outage.fault.to_bus)}"
    return f"""\
outage:
  start: "10:00"
  end: "14:00"
  ## This branch, between buses {ends}, feeds {outage.load_kw:,.0f} kW.
  ## The tie {_name(outage.tie.name)} reaches that load from another side.
  ## A fault may also be {{bus: NAME}} or {{between: [BUS, BUS]}}.
  faults:
    - branch: {_name(outage.fault.name)}
      ## The work that its repair takes. Without crews, it is repaired after that long.
      # repair_hours: 2
  ## A fault trips the nearest breaker. The controller then isolates the fault and recloses.
  isolation: switched

## The control room works one operation at a time, and every state in between counts.
switching: stepwise
switching_minutes: {{remote: 0.5, manual: 30}}"""


def _switches(choices: Choices) -> Iterator[str]:
    breakers = [each for each in choices.switches if each.trips]
    isolators = [each for each in choices.switches if not each.trips]
    yield "## An entry changes a switch or adds one. A breaker, recloser or fuse trips."
    yield "switches:"
    if breakers:
        yield "  ## Each feeder is taken to have a breaker at its head."
    else:
        yield "  ## The network's own breakers are used."
    yield from map(_entry, breakers)
    if isolators:
        yield "  ## No switch of the network isolates the faulted branch alone, so this one is made"
        yield "  ## up. Put in those that you have, or write switch_every_line: true under network."
    yield from map(_entry, isolators)
    yield f"  # - {{branch: {_name(choices.outage.tie.name)}, kind: manual}}"


def _entry(entry: Entry) -> str:
    names = {"name": entry.name, "branch": entry.branch, "at": entry.at}
    keys = [f"{key}: {_name(name)}" for key, name in names.items() if name is not None]
    return f"  - {{{', '.join(keys + ['trips: true'] * entry.trips)}}}"


def _loads(choices: Choices) -> str:
    vital = _name(_a_load_in(choices.outage.area, choices.network))
    return f"""\
loads:
  - buses: all
    ## A load draws all its demand while its bus is live. With whole it has a remote switch of its
    ## own, and with partial it can be dimmed to any level.
    shedding: none
    ## After a long interruption a load draws peak times its demand, holds that, and then decays.
    ## These values are assumptions, not measurements. Put in your own.
    cold_load: {{peak: 2.0, hold_minutes: 20, decay_minutes: 30, build_minutes: 30}}
    ## With the profiles below:
    # profile: homes
  # - {{buses: [{vital}], priority: 5, customers: 120}}"""


def _far_end(choices: Choices) -> str:
    """The bus of the outage area that has the lowest voltage in the normal state."""
    buses = choices.normal.bus_table
    area = buses[buses.bus.isin(choices.outage.area)]
    level = area[area.vn_kv == area.vn_kv.max()]
    return level.sort_values(["vm_pu", "bus"]).bus.iloc[0]


def _a_load_in(area: frozenset[str], network: Network) -> str:
    return max((load.p_kw, load.bus) for load in network.loads if load.bus in area)[1]


def _size_kw(choices: Choices) -> float:
    """Give a round size for example devices: half of the load that the fault cuts off."""
    return float(f"{choices.outage.load_kw / 2:.1g}")


def _sources(choices: Choices, notes: FileNotes) -> str:
    dark, size_kw = _name(_far_end(choices)), _size_kw(choices)
    engines, batteries = ("\n".join(each(notes, dark, size_kw)) for each in (_engines, _batteries))
    return f"""\
## Without profiles, load and generation are forecast at nameplate. Curves may also come from a
## CSV or xlsx file with a time column: "forecast: day.csv". A load follows the one that it names.
# profiles:
#   forecast:
#     after_minutes: [0, 60, 120, 180]
#     curves:
#       homes: {list(EXAMPLE_LOAD_CURVE)}
#       pv: [0.5, 0.7, 0.8, 0.7]

## Generators and batteries only follow a live grid, unless grid_forming lets them hold an island.
# generators:
#   - {{buses: [{dark}], rating_kw: {size_kw / 2:g}, profile: pv}}
{engines}
# storage:
{batteries}"""


def _engines(notes: FileNotes, bus: str, size_kw: float) -> Iterator[str]:
    keys = "grid_forming: true, fuel_per_kwh: 0.4, start_minutes: 5"
    own = {name: each.power_kw for name, each in notes.nameplates.items() if each.could_form}
    if not own:
        name = unused_name("diesel", set(notes.nameplates))
        yield f"#   - {{name: {name}, buses: [{bus}], rating_kw: {size_kw:g},"
        yield f"#      {keys}}}"
        return
    yield "  ## These generators of the network look like engines or turbines, which could form."
    yield "  ## Each is then off until it is ordered to run. Prices and times are assumptions."
    yield from _largest(own, lambda name: f"names: [{name}], {keys}")


def _batteries(notes: FileNotes, bus: str, size_kw: float) -> Iterator[str]:
    if own := {x.name: min(x.power_kw, x.rating_kva) for x in notes.batteries if x.capacity_kwh}:
        yield "  ## The network has these batteries. They could form if their converters allow it."
        yield from _largest(own, lambda name: f"name: {name}, grid_forming: true")
    else:
        size = f"power_kw: {size_kw / 2:g}, capacity_kwh: {size_kw:g}"
        yield f"#   - {{name: battery, bus: {bus}, {size}, grid_forming: true}}"


def _largest(powers_kw: dict[str, float], keys: Callable[[str], str]) -> Iterator[str]:
    names = sorted(powers_kw, key=lambda name: -powers_kw[name])
    for name in names[:_MOST_UNITS_SHOWN]:
        yield f"#   - {{{keys(_name(name))}}}  ## {powers_kw[name]:,.0f} kW"
    if left := names[_MOST_UNITS_SHOWN:]:
        yield f"  ## There are {len(left):,} more, of at most {powers_kw[left[0]]:,.0f} kW each."


def _vehicles(choices: Choices, notes: FileNotes) -> str:
    outage, size_kw = choices.outage, _size_kw(choices)
    (healthy,) = {outage.tie.from_bus, outage.tie.to_bus} - outage.area
    dark = _name(_far_end(choices))
    lines = [each.name for each in choices.network.branches if each.kind == "line"]
    has_lengths = not choices.tie_is_invented and all(each in notes.lengths_km for each in lines)
    pace = "speed_kmh: 30" if has_lengths else "minutes_per_branch: 2"
    return f"""\
## A soft open point joins buses through a DC link. Trucks connect at it, or at a dock.
## A truck is a battery, or with fuel_per_kwh a generator.
# sops:
#   - {{name: SOP-1, terminals: [{dark}, {_name(healthy)}], rating_kva: {size_kw:g}}}
# docks:
#   - {{name: dock-1, bus: {dark}, connect_minutes: 10}}
# trucks:
#   - {{name: MES-1, start_at: depot, power_kw: {size_kw / 2:g}, capacity_kwh: {size_kw:g}}}

## Crews repair the faults that have repair_hours, and work the manual switches.
# crews:
#   - {{name: RC, count: 2, start_at: depot, does: [repair, switch]}}

## Trucks and crews drive on roads. These follow the lines, with a junction at each bus and the
## depot at the substation. For roads of your own, give "source: roads.csv" or links instead.
# roads:
#   follow_lines: true
#   {pace}
#   rush_hours: [["12:00", "13:00"]]
#   peak_factor: 1.5"""


def _events(choices: Choices) -> str:
    return f"""\
## The controller does not know of events until they happen.
# events:
#   - {{at: "13:00", repair: {{branch: {_name(choices.outage.fault.name)}}}}}"""
