"""pandapower's admittance matrices and Newton-Raphson solver, called on their own.

`pandapower.runpp` spends nine tenths of its time turning tables into these matrices and back.
The tests hold the results against it.
"""

import numpy as np
from pandapower.pypower import (
    idx_brch_dc,
    idx_bus,
    idx_bus_dc,
    idx_gen,
    idx_source_dc,
    idx_ssc,
    idx_svc,
    idx_tcsc,
    idx_vsc,
)
from pandapower.pypower.makeYbus import makeYbus
from pandapower.pypower.newtonpf import newtonpf

from scenarios.profiles import Floats
from simulators.grid.forest import Complexes
from simulators.grid.sections import BASE_KVA
from simulators.state import Indices

_TOLERANCE_PU = 1e-8

_OPTIONS = {
    "algorithm": "nr",
    "max_iteration": 20,
    "numba": False,
    "voltage_depend_loads": False,
    "distributed_slack": False,
    "v_debug": False,
    "use_umfpack": False,
    "permc_spec": None,
}

_UNUSED_TABLES = {
    "gen": idx_gen.gen_cols,
    "bus_dc": idx_bus_dc.dc_bus_cols,
    "branch_dc": idx_brch_dc.branch_dc_cols,
    "source_dc": idx_source_dc.source_dc_cols,
    "svc": idx_svc.svc_cols,
    "ssc": idx_ssc.ssc_cols,
    "tcsc": idx_tcsc.tcsc_cols,
    "vsc": idx_vsc.vsc_cols,
}


class NotConverged(ArithmeticError):
    """The AC power flow found no solution."""


class Newton:
    """The power flow of sections between numbered nodes, of which `slacks` hold their voltage."""

    def __init__(self, sections: Floats, shunt_pu: Complexes, slacks: Indices) -> None:
        """`shunt_pu` is what each node's shunts draw at 1 pu."""
        base_mva = BASE_KVA / 1000
        nodes = np.zeros((len(shunt_pu), idx_bus.bus_cols))
        nodes[:, idx_bus.BUS_I] = np.arange(len(nodes))
        nodes[:, idx_bus.BUS_TYPE] = idx_bus.PQ
        nodes[slacks, idx_bus.BUS_TYPE] = idx_bus.REF
        nodes[:, idx_bus.GS] = shunt_pu.real * base_mva
        nodes[:, idx_bus.BS] = -shunt_pu.imag * base_mva

        self.y_nodes, self.y_from, self.y_to = makeYbus(base_mva, nodes, sections)
        self._slacks = slacks
        self._others = np.flatnonzero(nodes[:, idx_bus.BUS_TYPE] == idx_bus.PQ)
        unused = {name: np.zeros((0, width)) for name, width in _UNUSED_TABLES.items()}
        self._case = {"baseMVA": base_mva, "bus": nodes, "branch": sections, **unused}
        # Next to a nearly ideal conductor, rounding alone leaves a mismatch.
        rounding_pu = 1e-14 * np.abs(self.y_nodes.data).max(initial=0)
        self._options = _OPTIONS | {"tolerance_mva": max(_TOLERANCE_PU, rounding_pu)}

    def solve(self, injection_pu: Complexes, guess_pu: Complexes) -> Complexes:
        """Each node's voltage. The slacks keep the one they have in `guess_pu`."""
        if not len(self._others):
            return guess_pu
        voltage_pu, converged, *_ = newtonpf(
            self.y_nodes,
            injection_pu,
            guess_pu.copy(),
            self._slacks,
            self._others[:0],
            self._others,
            self._case | {"internal": {}},
            self._options,
        )
        if not converged:
            raise NotConverged("the AC power flow does not converge")
        return voltage_pu
