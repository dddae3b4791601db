"""AC power flow of given set-points, with no protection to change them."""

from dataclasses import replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.model.case import Case
from scenarios.model.damage import Damage
from scenarios.model.devices import TerminalMode
from scenarios.model.network import Network
from scenarios.model.operating_point import OperatingPoint
from scenarios.model.profiles import Forecast
from simulators.grid.plants import DEFAULT_PLANT
from simulators.grid.power_flow.balance import GridConditions, PowerFlow
from simulators.grid.power_flow.interface import NotConverged
from simulators.grid.power_flow.setpoints import NO_BUS, Devices
from simulators.grid.power_flow.supply import FormingSource, SupplyState
from simulators.grid.power_flow.switching_state import indexed
from simulators.state import GridState

__all__ = ["NotConverged", "Replayer", "normal_state", "replay"]


class Replayer:
    """Solves many states of one case, on one plant."""

    def __init__(self, case: Case) -> None:
        self._case, self.devices = case, Devices(case)
        self._plant, self._grid = DEFAULT_PLANT(case), indexed(case.network)

    def state_of(self, point: OperatingPoint) -> GridState:
        """Find what a predicted point's set-points really bring about. Raises `NotConverged`.

        A forming terminal holds the point's voltage, and every other injects the point's power, so
        whether the DC links balance is left for the caller to judge.
        """
        case, devices = self._case, self.devices
        forming = _always_forming(case, point.damage)
        modes: list[TerminalMode] = ["off"] * len(case.sources)
        source_kva = np.zeros(len(case.sources), dtype=complex)
        for terminal, at in enumerate(case.source_positions("terminal").tolist()):
            modes[at] = point.terminal_modes[terminal]
            if modes[at] == "forming":
                forming.append(FormingSource(at, point.vm_pu[devices.source_kw.bus[at]]))
            elif modes[at] != "off":
                source_kva[at] = complex(point.terminal_kw[terminal], point.terminal_kvar[terminal])
        setpoints = devices.vector(
            {
                devices.loads: point.served_kw + point.pickup_kw,
                devices.generators: point.generation_kw,
                devices.source_kw: source_kva.real,
                devices.source_kvar: source_kva.imag,
                devices.stores: point.truck_kw,
            }
        )
        supply = SupplyState(tuple(forming), (), tuple(modes))
        state = self.solve(point.open_switches, point.damage, supply, setpoints, point.served_kvar)
        is_live = state.energized[devices.loads.bus]
        drawn_kw = point.served_kw + point.pickup_kw
        served = np.divide(point.served_kw, drawn_kw, np.ones(len(drawn_kw)), where=drawn_kw != 0)
        return replace(
            state,
            demand_kw=point.demand_kw,
            served_kw=point.served_kw * is_live,
            served_kvar=state.served_kvar * served,
            pickup_kw=point.pickup_kw * is_live,
            available_kw=point.available_kw,
            loads_off=point.loads_off,
        )

    def solve(
        self,
        open_switches: frozenset[str],
        damage: Damage,
        supply: SupplyState,
        setpoints: Floats,
        load_kvar: Floats,
    ) -> GridState:
        """Work out the state of a vector of set-points. Raises `NotConverged`."""
        case, devices = self._case, self.devices
        switching = self._grid.switched(open_switches, damage, supply.roots(case))
        fixed_kvar = load_kvar * [not load.p_kw for load in case.network.loads]
        able = np.ones(len(case.stores), dtype=bool)
        demand_kw, available_kw = setpoints[devices.loads.at], setpoints[devices.generators.at]
        conditions = GridConditions(demand_kw, fixed_kvar, available_kw, able, able)
        flow = PowerFlow(self._plant, devices, switching, supply, conditions)
        acts = switching.forest.live[devices.bus] | (devices.bus == NO_BUS)
        return flow.state(flow.attempt(setpoints * acts), shed_kw=np.zeros(len(load_kvar)))


def replay(case: Case, point: OperatingPoint) -> GridState:
    """Solve a single point, as `Replayer.state_of` does."""
    return Replayer(case).state_of(point)


def normal_state(network: Network, *, generation: bool = True) -> GridState:
    """Solve the sound network at nameplate load and generation. Raises `NotConverged`."""
    case = Case("normal state", network, (), 0.0, Forecast(()))
    replayer = Replayer(case)
    devices = replayer.devices
    setpoints = devices.vector(
        {
            devices.loads: [load.p_kw for load in network.loads],
            devices.generators: [each.rating_kw * generation for each in network.generators],
        }
    )
    load_kvar = np.array([load.q_kvar for load in network.loads], dtype=float)
    supply = SupplyState(tuple(_always_forming(case, Damage())), (), ())
    return replayer.solve(network.normally_open, Damage(), supply, setpoints, load_kvar)


def _always_forming(case: Case, damage: Damage) -> list[FormingSource]:
    return [
        FormingSource(at, source.fixed_voltage_pu)
        for at, source in enumerate(case.sources)
        if source.fixed_voltage_pu is not None and source.bus not in damage.buses
    ]
