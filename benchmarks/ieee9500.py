"""Outages of the IEEE 9500-node feeder, which is read from the public data."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from scenarios.loading import load_network
from scenarios.model.breakers import with_feeder_breakers
from scenarios.model.case import Case, Scenario
from scenarios.model.events import Fault
from scenarios.model.network import Network
from scenarios.model.profiles import Forecast, Profiles
from scenarios.model.units import Battery, Engine

MASTER = Path("opendss/9500Node/Master-unbal-initial-config.dss")
SMALL_FAULT, TRUNK_FAULT = "ln05534967_sw", "l9191_48332_sw"
"""They cut off 27 kW and 4.0 MW."""
SUBSTATION_FAULT = "transformer.hvmv69_11sub2"
ENGINES_KW = {
    "diesel620": 620,
    "diesel590": 590,
    "lngengine100": 100,
    "lngengine1800": 1800,
    **{f"microturb-{number}": 200 for number in range(1, 5)},
}
"""The file's nameplates, each at a power factor of 0.8."""
BATTERY_BUSES = ("m2001-ess1", "m2001-ess2")


def read(data: Path) -> Network:
    return load_network(data / MASTER)[0]


def small_outage(network: Network) -> Scenario:
    """One interval at the file's own load."""
    flat = Forecast.certain(Profiles(np.zeros(1), {}))
    return Scenario(Case("9500-small", network, (Fault("branch", SMALL_FAULT),), 900.0, flat))


def trunk_outage(network: Network, *, block_loads: bool = False) -> Scenario:
    """Four hours, with a load that rises to the file's own."""
    network = replace(network, loads=tuple(replace(x, profile="homes") for x in network.loads))
    times_s = np.arange(0, 4 * 3600.0, 900.0)
    curve = 0.8 + 0.2 * np.exp(-((times_s / 3600 - 2.5) ** 2))
    forecast = Forecast.certain(Profiles(times_s, {"homes": curve}))
    grid = _with_block_loads(network) if block_loads else network
    return Scenario(Case("9500-trunk", grid, (Fault("branch", TRUNK_FAULT),), 4 * 3600.0, forecast))


def substation_outage(network: Network) -> Scenario:
    """A distribution substation is lost, and every engine and battery can form an island."""
    engines = tuple(
        Engine(x.name, x.bus, ENGINES_KW[x.name], ENGINES_KW[x.name] / 0.8, True, 0.3, start_s=300)
        for x in network.generators
        if x.name in ENGINES_KW
    )
    storage = tuple(Battery(bus, bus, 250, 500, 250, True, 0.9) for bus in BATTERY_BUSES)
    others = (x for x in network.generators if x.name not in ENGINES_KW)
    following = tuple(each for each in others if each.bus not in BATTERY_BUSES)
    case = trunk_outage(replace(network, generators=following)).case
    faults = (Fault("branch", SUBSTATION_FAULT),)
    return Scenario(
        replace(case, name="9500-substation", faults=faults, engines=engines, storage=storage)
    )


def _with_block_loads(network: Network) -> Network:
    """The file overloads 40 services, which would trip their feeders, so none keeps its rating."""
    low_voltage = {bus.name for bus in network.buses if bus.vn_kv < 1}
    branches = (
        replace(x, rating_a=np.inf) if x.to_bus in low_voltage else x for x in network.branches
    )
    loads = (replace(each, shedding="none") for each in network.loads)
    return with_feeder_breakers(replace(network, branches=tuple(branches), loads=tuple(loads)))
