"""A run's events in a few words each, for the line under the player."""

from collections.abc import Iterable

from relight.reporting.wording import short, some
from simulators.log import LogEntry

TOLD = (
    *("fault", "repair", "breakdown", "road", "switch", "isolation", "refusal", "trip"),
    *("departure", "arrival", "waiting", "stranded", "battery", "shed", "engine", "crew"),
)
"""The kinds of event that get a headline, most important first."""


def headlines(events: Iterable[LogEntry]) -> list[tuple[float, str]]:
    """Word the events. Those that differ only in their element share one: "T2, T5 closed"."""
    elements: dict[tuple[float, int, str, str], list[str]] = {}
    for event in filter(_is_news, events):
        key = (event.time_s, TOLD.index(event.kind), *_words_round_elements(event))
        name = short(event.element, 60)
        if event.kind == "road":
            name = name.replace(">", " to ")
        elements.setdefault(key, []).append(name)
    return [
        (time_s, before + some(names, 5) + after)
        for (time_s, _, before, after), names in sorted(elements.items())
    ]


def _is_news(event: LogEntry) -> bool:
    """Pass over a crew's release, which the end of its job tells, and notes of the same kinds."""
    return event.kind not in ("engine", "crew") or event.action not in ("", "free")


def _words_round_elements(event: LogEntry) -> tuple[str, str]:
    match event.kind:
        case "crew":
            verb = {"route": "set off for", "arrive": "is at"}.get(event.action, "has no road to")
            return "", f" {verb} {short(event.site, 60)}"
        case "engine":
            return "", " has started"
        case "switch" if event.element_kind == "load":
            return "Load ", " switched on" if event.action == "close" else " switched off"
        case "isolation" if event.limit or event.element_kind != "switch":
            return "", " tripped"
        case "switch":
            return "", " closed" if event.action == "close" else " opened"
        case "isolation":
            return "", " opened to isolate it"
        case "departure":
            return "", f" left {short(event.site, 60)}"
        case "arrival":
            return "", f" docked at {short(event.site, 60)}"
        case "battery":
            return "", f" is {event.detail}"
        case "road" if event.action == "slow":
            return f"Road takes {event.value:g} times as long: ", ""
        case "road":
            return "Road closed: " if event.action == "close" else "Road clear: ", ""
        case "trip":
            return f"Protection tripped on {event.reason} at ", ""
        case "shed":
            return f"Protection shed load: {event.reason} at ", ""
    return f"{event.kind.capitalize()}: ", f", {short(event.detail, 70)}"
