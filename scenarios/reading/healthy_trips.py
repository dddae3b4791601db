"""Finding the limits that block loads break with no fault at all, so that protection would trip."""

from collections.abc import Iterator, Sequence

import numpy as np

from scenarios.arrays import Bools, Complexes, Floats
from scenarios.model.case import Case
from scenarios.model.network import Generator, Load
from scenarios.reading.normal_flow import NormalFlow
from scenarios.reading.text.problems import listing

_PROFILES_WATCHED = 5
"""Beside the peak of the whole demand, those of this many of the largest profiles are tried."""
_ROUNDING = 1e-4
_HARM = "Block loads cannot be trimmed, so protection would trip a healthy feeder."
_LESS_LOAD = "lower the load with scale, or give some loads shedding: partial."


def healthy_trips(case: Case) -> Iterator[str]:
    """Warn of each kind of limit that no trimming keeps, at the forecast's peak or trough."""
    if not case.has_block_loads or not case.forecast.outlooks:
        return
    states = _States(case)
    low_pu, high_pu = case.network.voltage_limits_pu
    at_peak = "In the normal state, at the forecast's peak,"
    if (peak := states.at_peaks()) is None:
        yield f"{at_peak} the voltage collapses. {_HARM} Check the units, {_LESS_LOAD}"
        return
    vm_pu, loading = peak
    if overloaded := _worst_first(loading - 1):
        named = listing(
            f"{case.network.branches[at].name} ({loading[at]:.0%})" for at in overloaded
        )
        yield (
            f"{at_peak} these branches are overloaded: {named}. {_HARM} "
            f"Raise their rating_a under branches, {_LESS_LOAD}"
        )
    if low := _worst_first(low_pu - vm_pu):
        yield (
            f"{at_peak} the voltage at bus {case.network.buses[low[0]].name} is "
            f"{vm_pu[low[0]]:.3f} pu, below the limit of {low_pu:g}. {_HARM} "
            f"Widen network.voltage_limits_pu, {_LESS_LOAD}"
        )
    vm_pu = states.at_trough()
    if high := _worst_first(vm_pu - high_pu):
        yield (
            "In the normal state, at the forecast's lowest load, the voltage at bus "
            f"{case.network.buses[high[0]].name} is {vm_pu[high[0]]:.3f} pu even without "
            f"generation, above the limit of {high_pu:g}. Protection would trip a healthy feeder. "
            "Widen network.voltage_limits_pu, or lower network.source_voltage_pu."
        )


def _worst_first(excess: Floats) -> list[int]:
    broken = np.flatnonzero(excess > _ROUNDING)
    return broken[np.argsort(-excess[broken], kind="stable")].tolist()


class _States:
    """Solves the normal state at rows of the forecast, which are those of all its outlooks."""

    def __init__(self, case: Case) -> None:
        self._network = network = case.network
        self._flow = NormalFlow(network)
        outlooks = [each.profiles.since(0) for each in case.forecast.outlooks]
        rows = max(int(np.searchsorted(outlooks[0].times_s, case.duration_s)), 1)
        self._curve = {name: at for at, name in enumerate(outlooks[0].values, start=1)}
        curves = (np.concatenate([x.values[name][:rows] for x in outlooks]) for name in self._curve)
        self._levels = np.array([np.ones(rows * len(outlooks)), *curves])
        """Each curve at each row. The first is that of elements without a profile."""
        self._load_kva = np.array([complex(each.p_kw, each.q_kvar) for each in network.loads])
        self._is_firm: Bools = np.array(
            [each.shedding != "partial" or not each.p_kw for each in network.loads]
        )
        self._generator_kva = np.array(
            [each.rating_kw * complex(1, each.kvar_per_kw) for each in network.generators], complex
        )
        self._substations = [network.bus_index[each.bus] for each in network.substations]

    def at_peaks(self) -> tuple[Floats, Floats] | None:
        """Find the lowest voltages and highest loadings that remain when all else is trimmed.

        Generation may be the cure or the cause, so each is taken at its better, with or without.
        """
        loads, generators = self._network.loads, self._network.generators
        firm_kva = self._load_kva * self._is_firm
        firm_kw = self._by_curve(loads, firm_kva)
        net_kw = firm_kw - self._by_curve(generators, self._generator_kva)
        largest = self._levels[np.argsort(-firm_kw, kind="stable")[:_PROFILES_WATCHED]]
        voltages_pu, currents_a = [], []
        for row in {(net_kw @ self._levels).argmax(), *largest.argmax(axis=1)}:
            drawn_kva = self._by_bus(loads, firm_kva, row)
            given_kva = self._by_bus(generators, self._generator_kva, row)
            tried = [drawn_kva, drawn_kva - given_kva] if given_kva.any() else [drawn_kva]
            if not (states := list(filter(None, map(self._flow.solve, tried)))):
                return None
            voltages_pu.append(np.max([each.vm_pu for each in states], axis=0))
            currents_a.append(np.min([each.current_a for each in states], axis=0))
        ratings_a = np.array([each.rating_a for each in self._network.branches])
        return self._limited(np.min(voltages_pu, axis=0)), np.max(currents_a, axis=0) / ratings_a

    def at_trough(self) -> Floats:
        """Find the voltages at the least demand, with all generation curtailed."""
        loads = self._network.loads
        row = (self._by_curve(loads, self._load_kva) @ self._levels).argmin()
        state = self._flow.solve(self._by_bus(loads, self._load_kva, row))
        return self._limited(state.vm_pu) if state else np.zeros(0)

    def _limited(self, vm_pu: Floats) -> Floats:
        """Blank the substations' own buses, which have no voltage limits."""
        vm_pu[self._substations] = np.nan
        return vm_pu

    def _curves_of(self, elements: Sequence[Load | Generator]) -> list[int]:
        return [self._curve.get(each.profile or "", 0) for each in elements]

    def _by_curve(self, elements: Sequence[Load | Generator], kva: Complexes) -> Floats:
        total_kw = np.zeros(len(self._levels))
        np.add.at(total_kw, self._curves_of(elements), kva.real)
        return total_kw

    def _by_bus(
        self, elements: Sequence[Load | Generator], kva: Complexes, row: np.intp
    ) -> Complexes:
        total_kva = np.zeros(len(self._network.buses), complex)
        buses = [self._network.bus_index[each.bus] for each in elements]
        np.add.at(total_kva, buses, kva * self._levels[self._curves_of(elements), row])
        return total_kva
