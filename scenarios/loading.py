"""Loading scenarios and networks. Every problem in the input is reported at once."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.errors import InputError
from scenarios.model.case import Case, Costs, Scenario, Uncertainty
from scenarios.model.network import Network
from scenarios.model.profiles import Forecast, Profiles
from scenarios.model.roads import Roads
from scenarios.model.units import Engine
from scenarios.quoting import quoted
from scenarios.reading.devices import read_crews, read_docks, read_sops, read_trucks
from scenarios.reading.equipment import equipped
from scenarios.reading.events import read_events, read_faults
from scenarios.reading.generators import read_generators
from scenarios.reading.networks.formats import read_network, warn_of_unfed_load
from scenarios.reading.networks.radial import made_radial
from scenarios.reading.notes import without_stand_ins
from scenarios.reading.profiles.curves import ProfileReader
from scenarios.reading.profiles.times import Window
from scenarios.reading.roads.places import Places
from scenarios.reading.roads.section import read_roads
from scenarios.reading.rules import check_rules, with_breakers
from scenarios.reading.schema.fields import validated
from scenarios.reading.schema.overrides import with_overrides
from scenarios.reading.schema.sections import ScenarioSpec
from scenarios.reading.storage import read_storage
from scenarios.reading.switch_kinds import SwitchKinds
from scenarios.reading.text.limits import MAX_OUTAGE_DAYS, MAX_STEPS
from scenarios.reading.text.problems import Problems, listing, suggest
from scenarios.reading.text.timestamps import zone_named
from scenarios.reading.text.values import DAY_S
from scenarios.reading.text.yaml_file import read_yaml

BUNDLED = Path(__file__).parent / "bundled"
SCENARIO_FILE = "scenario.yaml"


def bundled_names() -> tuple[str, ...]:
    return tuple(sorted(path.parent.name for path in BUNDLED.glob(f"*/{SCENARIO_FILE}")))


def scenario_path(source: str | Path) -> Path | None:
    """The YAML file that a path, a study's folder or a bundled name stands for, if any."""
    path = Path(source)
    if path.suffix.lower() in (".yaml", ".yml"):
        return path
    if str(source) in bundled_names():
        return BUNDLED / source / SCENARIO_FILE
    places = (path / SCENARIO_FILE, path / "inputs" / SCENARIO_FILE)
    return next((place for place in places if place.is_file()), None)


def load_network(source: Any, problems: Problems | None = None) -> tuple[Network, tuple[str, ...]]:
    """A network as its source has it, closed loops included, and the warnings from reading it.

    `source` is a file, a folder of tables, `pandapower:NAME`, `simbench:CODE` or a pandapowerNet.
    Pass `problems` to get at the native solution afterwards.
    """
    problems = problems or Problems()
    with problems.reported():
        network = read_network(source, Path(), problems)
        warn_of_unfed_load(network, problems)
    return network, tuple(problems.warnings)


def load_scenario(
    source: str | Path, *, overrides: Mapping[str, object] | None = None, network: Any = None
) -> Scenario:
    """Read a scenario from a YAML file, a folder with a scenario.yaml, or a bundled name.

    `overrides` changes the file's values by dotted path, such as `sops.*.rating_kva` or
    `trucks.0.count`. `network`, a pandapowerNet, takes the place of the file's network.
    """
    return read_scenario(source, Problems(), overrides, network)


def read_scenario(
    source: str | Path,
    problems: Problems,
    overrides: Mapping[str, object] | None = None,
    network: Any = None,
) -> Scenario:
    """`load_scenario`, for a caller that wants the native solution from `problems` afterwards."""
    path = scenario_path(source)
    if path is None:
        raise InputError(_not_a_scenario(source))
    with problems.reported():
        document = with_overrides(read_yaml(path, problems), overrides or {}, problems)
        spec = validated(ScenarioSpec, document, path.name, problems)
        return _scenario(spec, path, network, problems)


def _not_a_scenario(source: str | Path) -> str:
    if Path(source).exists() or ":" in str(source)[2:]:
        return (
            f"{source} is not a scenario (a .yaml file). If it is a network, "
            f"make a scenario for it: relight new {quoted(source)} --out study"
        )
    hint = suggest(str(source), bundled_names())
    return f"There is no scenario file or bundled scenario '{source}'. {hint}"


def _scenario(spec: ScenarioSpec, path: Path, net: Any, problems: Problems) -> Scenario:
    folder, window = path.parent, _window(spec)
    network, roads, actual = None, None, None
    forecast = Forecast.certain(Profiles(np.zeros(1), {}))
    kinds = SwitchKinds(spec, problems)
    with problems.collect():
        network, engines = _network(spec, folder, net, kinds, problems)
    with problems.collect():
        roads = read_roads(spec.roads, folder, network, window, problems)
    reader = ProfileReader(folder, window, _profiles_used(spec, network), problems)
    if spec.profiles:
        with problems.collect():
            forecast = reader.forecast(spec.profiles.forecast, spec.uncertainty)
        with problems.collect():
            actual = reader.actual(spec.profiles.actual) if spec.profiles.actual else None
    if network is None:
        raise InputError
    if not spec.profiles:
        network, forecast = _at_nameplate(network, spec, problems)

    events = [each for each in spec.events if roads or each.roads is None]
    case = Case(
        name=spec.name or (folder.resolve().name if path.name == SCENARIO_FILE else path.stem),
        network=network,
        faults=read_faults(spec.outage.faults, network, problems),
        duration_s=window.duration_s,
        forecast=forecast,
        start_clock_s=window.start_clock_s,
        interval_s=spec.interval_s,
        isolation=spec.outage.isolation,
        costs=Costs(**spec.costs.model_dump()),
        uncertainty=Uncertainty(
            **spec.uncertainty.model_dump(exclude={"probabilities", "probability_margin"})
        ),
        switching=spec.switching,
        engines=engines,
    )
    case = with_breakers(_with_devices(case, spec, roads, problems), problems, kinds.remote_s)
    scenario = Scenario(
        case,
        actual,
        events=read_events(events, case, window, problems),
        plant_step_s=spec.plant_step_s,
        controller=_controller(spec.controller.name, folder),
        controller_options=spec.controller.options,
    )
    check_rules(scenario, problems)
    return replace(scenario, warnings=tuple(problems.warnings))


def _with_devices(case: Case, spec: ScenarioSpec, roads: Roads | None, problems: Problems) -> Case:
    """Add the devices, the crews and the roads. `roads` is None if they could not be read."""
    network = case.network
    # Roads that could not be read would make every place on them look wrong.
    on_roads = problems if roads else Problems()
    places = Places(spec.roads, roads or Roads(), network, on_roads)
    sops = read_sops(spec.sops, network, places if roads else None, problems)
    docks = read_docks(spec.docks, spec.trucks, network, places if roads else None, problems)
    trucks = read_trucks(spec.trucks, (*sops, *docks), places, on_roads)
    crews = read_crews(spec.crews, (*sops, *docks), places, on_roads)
    taken = {link.name for link in (*sops, *docks)}
    taken |= {name for store in (*trucks, *case.engines) for name in (store.name, store.start_at)}
    storage = read_storage(spec.storage, network, taken, problems)
    roads = replace(places.roads, sites=places.sites(for_crews=bool(crews)))
    return replace(
        case, sops=sops, docks=docks, trucks=trucks, crews=crews, storage=storage, roads=roads
    )


def _window(spec: ScenarioSpec) -> Window:
    outage = spec.outage
    if not 0 <= outage.start_clock_s < DAY_S:
        raise InputError(f"{outage.where}: start must be a time from 00:00 to 23:59.")
    window = Window(outage.start_clock_s, 0.0, outage.date)
    duration_s = outage.duration_s or window.time_of(outage.end_clock_s or 0.0)
    if not 0 < duration_s <= MAX_OUTAGE_DAYS * DAY_S:
        raise InputError(
            f"{outage.where}: the outage must last more than no time and at most "
            f"{MAX_OUTAGE_DAYS} days. For a whole day, write duration_hours: 24."
        )
    if duration_s / min(spec.interval_s, spec.plant_step_s or spec.interval_s) > MAX_STEPS:
        raise InputError(
            f"{outage.where}: the outage has more than the limit of {MAX_STEPS:,} steps. "
            "Shorten it, or raise interval_minutes and plant_step_minutes."
        )
    if spec.profiles is None:
        return replace(window, duration_s=duration_s)
    zone = zone_named(spec.profiles.timezone) if spec.profiles.timezone else None
    return replace(window, duration_s=duration_s, zone=zone, day_first=spec.profiles.day_first)


def _network(
    spec: ScenarioSpec, folder: Path, net: Any, kinds: SwitchKinds, problems: Problems
) -> tuple[Network, tuple[Engine, ...]]:
    source = spec.network.source if net is None else net
    if source is None:
        raise InputError(
            f"{spec.where}: name the network, such as 'network: {{source: grid.json}}'."
        )
    as_read = read_network(source, folder, problems, spec.network)
    network = equipped(without_stand_ins(as_read, problems.notes), spec, kinds, problems)
    network, engines = read_generators(spec.generators, network, problems)
    network = made_radial(network, problems, kinds.by_default)
    warn_of_unfed_load(network, problems)
    return network, engines


def _profiles_used(spec: ScenarioSpec, network: Network | None) -> dict[str, float]:
    """Each profile in use, with the nameplate kW that follows it: 0 without a network."""
    if network is None:
        return {each.profile: 0.0 for each in (*spec.loads, *spec.generators) if each.profile}
    followers = [(each.profile, each.p_kw) for each in network.loads]
    followers += [(each.profile, each.rating_kw) for each in network.generators]
    nameplates_kw: dict[str, float] = {}
    for profile, power_kw in followers:
        if profile:
            nameplates_kw[profile] = nameplates_kw.get(profile, 0.0) + power_kw
    return nameplates_kw


def _at_nameplate(
    network: Network, spec: ScenarioSpec, problems: Problems
) -> tuple[Network, Forecast]:
    """Give loads and generators flat curves, so that the forecast can still be wrong."""
    loads = tuple(replace(each, profile=each.profile or "load") for each in network.loads)
    generators = tuple(
        replace(each, profile=each.profile or "generation") for each in network.generators
    )
    if named := sorted(_profiles_used(spec, None).keys() - {"load", "generation"}):
        text = f"the profile '{named[0]}' is used, but there are none. Add 'profiles: FILE'."
        problems.error(spec.where, text)
    elif in_network := sorted(_profiles_used(spec, network).keys() - {"load", "generation"}):
        problems.warn(f"The scenario has no profiles, so these are flat: {listing(in_network)}.")
    network = replace(network, loads=loads, generators=generators)
    flat = {name: np.ones(1) for name in sorted(_profiles_used(spec, network))}
    forecast = Forecast.certain(Profiles(np.zeros(1), flat))
    return network, replace(forecast, probability_margin=spec.uncertainty.probability_margin)


def _controller(name: str, folder: Path) -> str:
    """The controller's name, with its file counted from the scenario's folder like any path."""
    file, colon, attribute = name.rpartition(":")
    if file.endswith(".py") and (folder / file).is_file():
        return f"{(folder / file).resolve()}{colon}{attribute}"
    return name
