"""The kinds of switch that a scenario knows, and how long each takes to operate."""

from collections.abc import Mapping
from dataclasses import replace

from scenarios.model.network import Switch
from scenarios.reading.schema.sections import ScenarioSpec
from scenarios.reading.text.problems import Names, Problems

_USUAL_S: Mapping[str, float] = {"remote": 30.0, "manual": 1800.0}


class SwitchKinds:
    """Gives switches their kinds and times, from `switching_minutes` and `default_switch_kind`."""

    def __init__(self, spec: ScenarioSpec, problems: Problems) -> None:
        self._stated_s = {kind.lower(): seconds for kind, seconds in spec.switching_s.items()}
        self._times_s = {**_USUAL_S, **self._stated_s}
        self.remote_s = self._times_s["remote"]
        self.stated_remote_s = self._stated_s.get("remote")
        self._default = "remote"
        with problems.collect(f"{spec.network.where}, default_switch_kind"):
            self._default = self._find(spec.network.default_switch_kind)

    def _find(self, kind: str) -> str:
        return Names("kind of switch", self._times_s).find(kind)

    def timed(self, switch: Switch) -> Switch:
        """Give a switch the time that the scenario states for its kind, if it states one."""
        return replace(switch, operating_s=self._stated_s.get(switch.kind, switch.operating_s))

    def as_kind(self, switch: Switch, kind: str) -> Switch:
        """Give a switch a kind, and that kind's time."""
        kind = self._find(kind)
        return replace(switch, kind=kind, operating_s=self._times_s[kind])

    def by_default(self, switch: Switch, *, is_breaker: bool = False) -> Switch:
        """Settle the kind of a switch that was given none.

        Breakers and reclosers are remote even in a grid that is otherwise worked by hand.
        """
        if self._default == "remote" or switch.kind != "remote" or is_breaker:
            return self.timed(switch)
        return self.as_kind(switch, self._default)
