"""A network from a MATPOWER case file, with the unit conversions at its end applied."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.errors import InputError
from scenarios.network import Branch, Bus, Network, Shunt, Substation
from scenarios.reading.files import read_text
from scenarios.reading.matlab import COLUMNS, read_assignments
from scenarios.reading.parts import Parts, switch_for
from scenarios.reading.problems import Names, Problems

Record = dict[str, float]

_REFERENCE, _ISOLATED = COLUMNS["idx_bus"]["REF"], COLUMNS["idx_bus"]["NONE"]
_USED = {
    "bus": ("idx_bus", "BUS_I BUS_TYPE PD QD GS BS VM BASE_KV"),
    "branch": ("idx_brch", "F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP BR_STATUS"),
    "gen": ("idx_gen", "GEN_BUS PG QG VG GEN_STATUS"),
}
_PLACEHOLDER_RATING_MVA = 900.0


def read_matpower(path: Path, problems: Problems) -> Network:
    variables = read_assignments(read_text(path, problems), path.name, problems)
    fields = {name.rpartition(".")[2]: value for name, value in variables.items() if "." in name}
    base_mva = fields.get("baseMVA")
    if not isinstance(base_mva, np.ndarray) or base_mva.size != 1 or not base_mva.item() > 0:
        raise InputError(
            f"{path.name} is not a MATPOWER case of version 2: it sets no mpc.baseMVA."
        )
    buses, branches, generators = (_records(fields, table, path.name) for table in _USED)
    parts = Parts(problems)
    if np.size(fields.get("dcline", ())):
        parts.remark("Not modelled, and left out", "mpc.dcline")
    names = Names("bus", (_name(bus["BUS_I"]) for bus in buses))
    voltages_pu = {each["GEN_BUS"]: each["VG"] for each in generators if each["GEN_STATUS"] > 0}
    with problems.stage():
        for number, bus in enumerate(buses, start=1):
            with problems.collect(f"{path.name}, row {number} of mpc.bus"):
                _add_bus(bus, voltages_pu.get(bus["BUS_I"], bus["VM"]), parts)
        for number, branch in enumerate(branches, start=1):
            with problems.collect(f"{path.name}, row {number} of mpc.branch"):
                ends = names.find_all([_name(branch["F_BUS"]), _name(branch["T_BUS"])])
                _add_branch(str(number), ends, branch, base_mva.item(), parts)
        for number, generator in enumerate(generators, start=1):
            with problems.collect(f"{path.name}, row {number} of mpc.gen"):
                _add_generator(
                    f"gen {number}", names.find(_name(generator["GEN_BUS"])), generator, parts
                )
    return parts.network()


def _name(number: float) -> str:
    return f"{number:.15g}"


def _records(fields: dict[str, Any], table: str, file: str) -> list[Record]:
    index, used = _USED[table]
    columns = {name: COLUMNS[index][name] - 1 for name in used.split()}
    matrix, width = fields.get(table), max(columns.values()) + 1
    if not isinstance(matrix, np.ndarray) or matrix.ndim != 2 or matrix.shape[1] < width:
        raise InputError(f"{file}: mpc.{table} must be a matrix of at least {width} columns.")
    values = matrix[:, list(columns.values())]
    if "RATE_A" in columns:
        values[np.isinf(matrix[:, columns["RATE_A"]]), list(columns).index("RATE_A")] = 0
    if len(faulty := np.flatnonzero(~np.isfinite(values).all(axis=1))):
        raise InputError(
            f"{file}, row {faulty[0] + 1} of mpc.{table}: a value is not a finite number."
        )
    return [dict(zip(columns, row, strict=True)) for row in values.tolist()]


def _add_bus(bus: Record, voltage_pu: float, parts: Parts) -> None:
    name = _name(bus["BUS_I"])
    if name in parts.buses:
        raise InputError(f"bus {name} stands twice. Renumber one.")
    if bus["BUS_TYPE"] == _ISOLATED:
        parts.remark("Out of service, and left out", f"bus {name}")
        return
    if bus["BASE_KV"] <= 0:
        raise InputError("baseKV is not set. Give the bus's voltage in kV.")
    parts.buses[name] = Bus(name, bus["BASE_KV"])
    if bus["BUS_TYPE"] == _REFERENCE:
        parts.add_substation(Substation(name, name, voltage_pu))
    if bus["PD"] or bus["QD"]:
        parts.add_load(name, name, bus["PD"] * 1e3, bus["QD"] * 1e3)
    if bus["GS"] or bus["BS"]:
        parts.shunts.append(Shunt(name, name, bus["GS"] * 1e3, -bus["BS"] * 1e3))


def _add_branch(name: str, ends: list[str], branch: Record, base_mva: float, parts: Parts) -> None:
    if ends[0] == ends[1] or not parts.buses.keys() >= set(ends):
        parts.remark("Out of service, and left out", f"branch {name}")
        return
    from_kv, to_kv = (parts.buses[end].vn_kv for end in ends)
    base_ohm, ratio = to_kv**2 / base_mva, branch["TAP"] or 1.0
    rated = 0 < branch["RATE_A"] < _PLACEHOLDER_RATING_MVA
    is_coupler = not (branch["BR_R"] or branch["BR_X"])
    if is_coupler and ratio != 1:
        raise InputError("a transformer needs an impedance. Give it a small reactance.")
    charging = 0j if is_coupler else 0.5j * branch["BR_B"] / base_ohm
    parts.branches.append(
        Branch(
            name,
            ends[0],
            ends[1],
            branch["BR_R"] * base_ohm,
            branch["BR_X"] * base_ohm,
            branch["RATE_A"] * 1e3 / (math.sqrt(3) * to_kv) if rated else math.inf,
            "coupler"
            if is_coupler
            else "line"
            if (ratio, from_kv) == (1, to_kv)
            else "transformer",
            ratio,
            charging,
            charging,
        )
    )
    if branch["BR_STATUS"] <= 0:
        parts.switches.append(switch_for(name, normally_open=True))


def _add_generator(name: str, bus: str, generator: Record, parts: Parts) -> None:
    if generator["GEN_STATUS"] <= 0 or bus not in parts.buses:
        parts.remark("Out of service, and left out", name)
    elif all(substation.bus != bus for substation in parts.substations):
        parts.remark("Generators give their set Pg and Qg, and do not control voltage", name)
        parts.add_generator(name, bus, generator["PG"] * 1e3, generator["QG"] * 1e3)
