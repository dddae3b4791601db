"""One predicted operating point beside the AC power flow of its own set-points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from relight.results.tolerances import TOLERANCES
from relight.results.units import shown_mode, terminal_names
from relight.studies.validate.ac_flow import AcFlow
from relight.studies.validate.limits import Limit, broken_limits
from scenarios.arrays import Bools, Floats
from scenarios.model.case import Case
from scenarios.model.operating_point import OperatingPoint

TableColumns = dict[str, Any]


@dataclass(frozen=True)
class Deviation:
    """The largest value of one measure of error, and where it is."""

    value: float
    element: str
    tolerance: float

    @property
    def severity(self) -> float:
        return self.value / self.tolerance


@dataclass(frozen=True)
class ReplayedPoint:
    case: Case
    point: OperatingPoint
    ac: AcFlow

    @cached_property
    def broken_limits(self) -> list[Limit]:
        return broken_limits(self.case, self.point, self.ac)

    @cached_property
    def deviations(self) -> dict[str, Deviation]:
        """The largest error of each measure. One with an infinite tolerance is not judged."""
        point, ac = self.point, self.ac
        buses = [bus.name for bus in self.case.network.buses]
        branches, terminals = self._branch_names, terminal_names(self.case)
        converters = [*terminals, *(store.name for store in self.case.stores)]
        converter_slack_kw = np.concatenate([self._terminal_slack_kw, self._store_slack_kw])
        current_error_a = np.where(self._has_cone, point.current_a - ac.current_a, 0.0)
        forming_error_kva = np.hypot(
            point.terminal_kw - ac.terminal_kw, point.terminal_kvar - ac.terminal_kvar
        )
        power_kw = TOLERANCES.power_error_kw(point)
        return {
            "relaxation_gap": _largest(
                np.where(self._counted, point.cone_gap, 0.0), branches, TOLERANCES.gap
            ),
            "cone_slack_kw": _largest(point.cone_slack_kw, branches, power_kw),
            "converter_slack_kw": _largest(converter_slack_kw, converters, power_kw),
            "voltage_error_pu": _largest(
                point.vm_pu - ac.vm_pu, buses, TOLERANCES.voltage_error_pu
            ),
            "current_error_a": _largest(current_error_a, branches, np.inf),
            "loss_error_kw": _largest(point.branch_loss_kw - ac.branch_loss_kw, branches, power_kw),
            "forming_error_kva": _largest(forming_error_kva, terminals, power_kw),
        }

    def branches(self) -> TableColumns:
        return {
            "branch": self._branch_names,
            "loading": self._loading,
            "counted": self._counted,
            "gap": self.point.cone_gap,
            "cone_slack_kw": self.point.cone_slack_kw,
            "planned_a": self.point.current_a,
            "ac_a": self.ac.current_a,
            "planned_loss_kw": self.point.branch_loss_kw,
            "ac_loss_kw": self.ac.branch_loss_kw,
        }

    def buses(self) -> TableColumns:
        live = np.flatnonzero(self.ac.energized | (self.point.vm_pu != 0))
        return {
            "bus": [self.case.network.buses[index].name for index in live],
            "planned_vm_pu": self.point.vm_pu[live],
            "ac_vm_pu": self.ac.vm_pu[live],
        }

    def terminals(self) -> TableColumns:
        links = [link for link, _ in self.case.terminals]
        return {
            "sop": links,
            "bus": [bus for _, bus in self.case.terminals],
            "mode": list(map(partial(shown_mode, self.case), links, self.point.terminal_modes)),
            "planned_kw": self.point.terminal_kw,
            "ac_kw": self.ac.terminal_kw,
            "planned_kvar": self.point.terminal_kvar,
            "ac_kvar": self.ac.terminal_kvar,
            "loss_slack_kw": self._terminal_slack_kw,
        }

    def violations(self) -> TableColumns:
        return {
            "limit": [limit.kind for limit in self.broken_limits],
            "element": [limit.element for limit in self.broken_limits],
            "value": [limit.value for limit in self.broken_limits],
            "bound": [limit.bound for limit in self.broken_limits],
            "unit": [limit.unit for limit in self.broken_limits],
        }

    @property
    def _branch_names(self) -> list[str]:
        return [branch.name for branch in self.case.network.branches]

    @cached_property
    def _has_cone(self) -> Bools:
        return np.array([each.kind != "coupler" for each in self.case.network.branches], dtype=bool)

    @cached_property
    def _loading(self) -> Floats:
        """Current as a share of rating. An unrated branch is held against the busiest one."""
        network = self.case.network
        vn_kv = np.array(
            [network.buses[network.bus_index[each.to_bus]].vn_kv for each in network.branches]
        )
        rating_a = np.array([branch.rating_a for branch in network.branches])
        busiest_a = max(np.max(self.ac.current_a * vn_kv, initial=0.0), 1.0) / vn_kv
        # The planned current counts too: a false one must not hide on a line that is truly idle.
        current_a = np.maximum(self.point.current_a, self.ac.current_a)
        return current_a / np.where(np.isfinite(rating_a), rating_a, busiest_a)

    @property
    def _counted(self) -> Bools:
        return self._has_cone & (self._loading > TOLERANCES.counted_loading)

    @property
    def _terminal_slack_kw(self) -> Floats:
        """The planned loss less the true one, which is the slack in (2c)."""
        loss = np.array([link.loss for link in self.case.dc_links for _ in link.terminals])
        point = self.point
        return point.terminal_loss_kw - loss * np.hypot(point.terminal_kw, point.terminal_kvar)

    @property
    def _store_slack_kw(self) -> Floats:
        """Each store's planned loss less its true one, which is the slack in (3a) and (3b)."""
        loss = np.array([store.loss for store in self.case.stores])
        return self.point.truck_loss_kw - loss * np.abs(self.point.truck_kw)


def _largest(errors: Floats, names: Sequence[str], tolerance: float) -> Deviation:
    if not names:
        return Deviation(0.0, "", tolerance)
    sizes = np.where(np.isnan(errors), np.inf, np.abs(errors))
    index = int(np.argmax(sizes))
    return Deviation(float(sizes[index]), names[index], tolerance)
