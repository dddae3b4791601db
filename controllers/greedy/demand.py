"""What the loads and generators ask of the grid at one moment, cold load included."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from controllers.greedy.model import OperatorModel
from controllers.interface.observation import Observation
from scenarios.arrays import Bools, Floats

# A surge falls in steps, which lie up to this far above its curve.
_STEP = 0.03


@dataclass(frozen=True, eq=False)
class Demand:
    """What a dispatch has to meet. The arrays run over the customers, but for `closing_s`."""

    customer_kw: Floats
    """What each wants or offers, which is what is priced."""
    draw_kw: Floats
    """The same with the surge and any margin, which is what flows."""
    is_off: Bools
    """Marks the `whole` loads that are switched off."""
    may_switch: bool = False
    """Whether the dispatch chooses anew which `whole` loads are off."""
    closing_s: Floats | None = None
    """By branch, how long load behind it is dark while the control room closes it."""
    moved_kw: Floats | None = None
    """What each customer draws after such an interruption."""

    @cached_property
    def key(self) -> tuple[object, ...]:
        """Equal for demands that are equal."""
        values = (getattr(self, each.name) for each in fields(self))
        return tuple(x.tobytes() if isinstance(x, np.ndarray) else x for x in values)


@dataclass(frozen=True, eq=False)
class Interruptions:
    """The latest interruption of each customer, from which its surge follows."""

    model: OperatorModel
    start_s: Floats
    """Not a number for a customer that has had none."""
    end_s: Floats
    """Infinite while it lasts."""

    @staticmethod
    def observed(model: OperatorModel, observation: Observation) -> "Interruptions":
        start_s, end_s = np.full((2, len(model.customer_bus)), np.nan)
        for name, each in observation.interruptions.items():
            customer = model.load_customer[name]
            start_s[customer], end_s[customer] = (
                each.start_s,
                np.inf if each.end_s is None else each.end_s,
            )
        return Interruptions(model, start_s, end_s)

    def without_passing(
        self, earlier: "Interruptions", earlier_s: float, now_s: float
    ) -> "Interruptions":
        """Leave out those that begin now, since new set-points can still prevent them.

        `earlier` was observed at `earlier_s`. What was dark then, and is dark anew, came back then.
        """
        is_passing = (self.start_s == now_s) & np.isinf(self.end_s) & (earlier.start_s != now_s)
        ended_s = np.where(np.isinf(earlier.end_s), earlier_s, earlier.end_s)
        start_s = np.where(is_passing, earlier.start_s, self.start_s)
        return Interruptions(self.model, start_s, np.where(is_passing, ended_s, self.end_s))

    def after(self, is_supplied: Bools, time_s: float) -> "Interruptions":
        """The interruptions once just these customers have supply, from a time on."""
        was_dark = np.isinf(self.end_s)
        start_s = np.where(is_supplied | was_dark, self.start_s, time_s)
        end_s = np.where(is_supplied, np.where(was_dark, time_s, self.end_s), np.inf)
        return Interruptions(self.model, start_s, end_s)

    def surge(self, time_s: float, back_s: float) -> Floats:
        """The most that each surges at a time or, if it is dark, on its return at `back_s`."""
        end_s = np.where(np.isinf(self.end_s), back_s, self.end_s)
        since_s = np.where(np.isinf(self.end_s), 0.0, np.maximum(time_s - end_s, 0.0))
        dark_s = np.maximum(end_s - self.start_s, 0.0)
        height, surge = self.model.surge(dark_s, 0 * dark_s), self.model.surge(dark_s, since_s)
        surge = np.minimum(surge + np.minimum(_STEP * np.maximum(height, 1), surge), height)
        return np.where(np.isnan(self.start_s), 0.0, surge)
