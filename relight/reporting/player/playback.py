"""The part of the player's data that changes: frames, headlines and the vehicles' tracks."""

import numpy as np

from relight.reporting import palette
from relight.reporting.history import History
from relight.reporting.player.headlines import TOLD, headlines
from relight.reporting.player.scene import Json, Scene, finite, rounded
from relight.reporting.player.tracks import Tracker
from relight.reporting.wording import percent, short
from scenarios.model.events import RoadChanges

MOST_BUS_STATES = 150_000
"""The most frames times buses in a playback, which then takes about 4 MB."""


def playback(scene: Scene, history: History, sources: list[str]) -> Json:
    """Describe a history for the player.

    `sources` are those of the whole run so far, of which `history` may be a part.
    """
    colours = palette.colours_for(sources, palette.SOURCES)
    source_index = {name: number for number, name in enumerate(sources)}
    instants_s = set(history.times_s)
    events = [each for each in history.entries_of(*TOLD) if each.time_s in instants_s]
    crews = _crews(history)
    return {
        "frames": [
            _frame(scene, history, step, source_index) | {"crews": crews[step]}
            for step in shown_steps(history)
        ],
        "events": [{"time_s": time_s, "text": text} for time_s, text in headlines(events)],
        "tracks": _tracks(scene, history),
        "sources": [{"name": short(name, 28), "colour": colours[name]} for name in sources],
        "end_s": history.end_s,
    }


def _frame(scene: Scene, history: History, step: int, source_index: dict[str, int]) -> Json:
    links, broken = scene.case.dc_links, history.broken_sops(step)
    readings = (history.terminal_mode, history.terminal_kw, history.terminal_kvar)
    return {
        "time_s": float(history.times_s[step]),
        "restored": round(float(np.nan_to_num(history.restored[step])), 3),
        "restored_text": percent(history.restored[step]),
        "dark_kw": round(history.unserved_kw[step].sum()),
        "source": [source_index.get(name, -1) for name in history.source[step].tolist()],
        "fault_marks": rounded(scene.grid.crosses(scene.case.network, history.damage(step)), 1),
        "vm_pu": rounded(history.vm_pu[step], 3),
        "demand_kw": rounded(history.demand_kw[step], 1),
        "served_kw": rounded(history.served_kw[step], 1),
        "generation_kw": rounded(history.generation_kw[step]),
        "branches": np.where(history.lost_branches[step], 2, history.closed[step]).tolist(),
        "current_a": rounded(history.current_a[step]),
        "switches": _switch_states(history, step),
        "terminals": [
            {"mode": mode, "p_kw": round(p_kw), "q_kvar": round(q_kvar)}
            for mode, p_kw, q_kvar in zip(*(each[step] for each in readings), strict=True)
        ],
        "broken_sops": [number for number, link in enumerate(links) if link.name in broken],
        "trucks": [_truck(history, step, truck) for truck in range(len(scene.case.trucks))],
        "units": _units(history, step),
        "slow_roads": _slow_roads(scene, history, step),
    }


def _slow_roads(scene: Scene, history: History, step: int) -> list[Json]:
    changes = history.happened(RoadChanges, step)
    factors = {link: change.factor for change in changes for link in change.links}
    return [
        {"road": [scene.junction_index[end] for end in link], "factor": finite(factor)}
        for link, factor in sorted(factors.items(), key=lambda each: each[1])
        if factor > 1
    ]


def _tracks(scene: Scene, history: History) -> list[list[list[float]]]:
    if scene.roads is None:
        return [[] for _ in (*scene.case.trucks, *scene.case.crews)]
    return Tracker(history, scene.roads).tracks()


def shown_steps(history: History) -> list[int]:
    """Choose every instant if they fit, or else the changes of configuration and a spread."""
    most = max(MOST_BUS_STATES // len(history.network.buses), 20)
    if len(history) <= most:
        return list(range(len(history)))
    states = (history.source, history.switch_closed, history.lost_branches, history.docked_at)
    changed = np.any([(each[1:] != each[:-1]).any(axis=1) for each in states], axis=0)
    changes = _spread(np.flatnonzero(changed) + 1, most - 2)
    return sorted({*changes, *_spread(np.arange(len(history)), most - len(changes))})


def _spread(steps: np.ndarray, count: int) -> list[int]:
    return steps[np.linspace(0, len(steps) - 1, min(count, len(steps)), dtype=int)].tolist()


def _switch_states(history: History, step: int) -> list[int]:
    moving = {each.switch.name for each in history.under_way(step)}
    states = zip(history.network.switch_by_name, history.switch_closed[step], strict=True)
    return [int(closed) + 2 * (name in moving) for name, closed in states]


def _units(history: History, step: int) -> list[Json]:
    units, starting = history.case.units, history.starting(step)
    energies_kwh = history.energy_kwh[step, len(history.case.stores) - len(units) :].tolist()
    return [
        {"energy_kwh": finite(round(energy_kwh, 1)), "starting": unit.name in starting}
        for unit, energy_kwh in zip(units, energies_kwh, strict=True)
    ]


def _crews(history: History) -> list[list[str]]:
    """Word what each crew does at each instant."""
    if not history.case.crews:
        return [[]] * len(history)
    words = {"driving": "to", "working": "working at", "waiting": "waiting for"}
    columns = (history.crews(name, object) for name in ("state", "job_kind", "job"))
    return [
        [
            f"{words[state]} {kind} {name}" if state in words else state
            for state, kind, name in zip(*instant, strict=True)
        ]
        for instant in zip(*columns, strict=True)
    ]


def _wait(history: History, step: int, truck: int) -> str:
    """Name the obstacle at which a truck waits, if it does."""
    name, time_s = history.case.trucks[truck].name, history.times_s[step]
    news = (x for x in reversed(history.truck_events) if x.element == name and x.time_s <= time_s)
    return next((each.obstacle for each in news), "")


def _truck(history: History, step: int, truck: int) -> Json:
    site, destination = history.docked_at[step, truck], history.destination[step, truck]
    broken = history.case.trucks[truck].name in history.broken_trucks(step)
    if broken:
        doing = "broken down"
    elif site is not None:
        doing = f"at {site}"
    elif destination is not None:
        wait, uses_battery = _wait(history, step, truck), history.case.trucks[truck].driving_kw
        is_moving = history.driving_kw[step, truck] if uses_battery else not wait
        doing = f"to {destination}" if is_moving else "held up"
        doing = f"connecting at {destination}" if wait == "connecting" else doing
    else:
        doing = "parked"
    return {
        "doing": doing,
        "broken": broken,
        "sop": next((at for at, x in enumerate(history.case.dc_links) if x.name == site), None),
        "p_kw": round(history.truck_kw[step, truck]),
        "energy_kwh": finite(round(history.energy_kwh[step, truck], 1)),
    }
