"""The figures of a state, as pandapower's result tables show them."""

import math
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats
from scenarios.model.network import Network
from simulators import tolerances


class Figures(NamedTuple):
    served_kw: float
    min_vm_pu: float
    max_loading_percent: float
    excess: float
    """How far the worst voltage or current is past its limit, as a share. 0 if none is."""


class Gauges:
    """Reads the figures of a network's states."""

    def __init__(self, network: Network) -> None:
        self._limits_pu = network.voltage_limits_pu
        origins = [bus.origin for bus in network.buses]
        self._is_real = np.array([not (each and each.winding == "star") for each in origins])
        self._is_limited = np.ones(len(origins), dtype=bool)
        self._is_limited[[network.bus_index[each.bus] for each in network.substations]] = False
        rating_a = np.array([branch.rating_a for branch in network.branches])
        self._rated = np.flatnonzero(np.isfinite(rating_a))
        self._rating_a = rating_a[self._rated]

    def read(self, served_kw: float, vm_pu: Floats, current_a: Floats) -> Figures:
        loading, is_live = current_a[self._rated] / self._rating_a, vm_pu > 0
        limited_pu, (low_pu, high_pu) = vm_pu[is_live & self._is_limited], self._limits_pu
        outside_pu = np.maximum(low_pu - limited_pu, limited_pu - high_pu) - tolerances.VOLTAGE_PU
        overload = loading - 1 - tolerances.RATING_SHARE
        return Figures(
            served_kw,
            float(vm_pu[is_live & self._is_real].min()) if is_live.any() else math.nan,
            100 * float(loading.max()) if len(loading) else math.nan,
            float(max(outside_pu.max(initial=0), overload.max(initial=0))),
        )
