"""A predicted steady state, in a form that AC power flow can check without the optimiser."""

from dataclasses import dataclass, field

import numpy as np

from scenarios.arrays import Floats
from scenarios.model.damage import Damage
from scenarios.model.devices import TerminalMode


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Set-points for a span of time under one outlook, and the flows predicted for them.

    Arrays follow the order of the case's loads, generators, terminals, stores, buses and
    branches. Whatever is dead, open or idle holds 0.
    """

    start_s: float
    """When the span begins."""
    duration_s: float
    """How long it lasts."""
    outlook: str
    """The name of the outlook."""
    open_switches: frozenset[str]
    """The switches that are open."""
    damage: Damage
    """The buses and branches that are out of use."""

    demand_kw: Floats
    """What each load would draw."""
    served_kw: Floats
    """The active power that each load gets."""
    served_kvar: Floats
    """The reactive power that each load gets."""
    available_kw: Floats
    """What each generator could give."""
    generation_kw: Floats
    """What each generator gives."""

    terminal_modes: tuple[TerminalMode, ...]
    """The mode of each terminal."""
    terminal_kw: Floats
    """Each terminal's power into the AC grid. That of a forming one follows from its `vm_pu`."""
    terminal_kvar: Floats
    """Each terminal's reactive power into the AC grid."""
    terminal_loss_kw: Floats
    """What each terminal loses."""

    truck_sites: tuple[str | None, ...]
    """The SOP at which each truck is docked, if any."""
    truck_kw: Floats
    """The power of each truck's battery, positive on discharge."""
    truck_loss_kw: Floats
    """What each truck loses in conversion."""

    vm_pu: Floats
    """The voltage of each bus."""
    current_a: Floats
    """The larger end current, as `Branch` defines it."""
    branch_loss_kw: Floats
    """What each branch loses, in its series impedance and its own shunts."""
    cone_gap: Floats
    """(v l - P^2 - Q^2) / (v l) of (20), before idle branches are left out."""
    cone_slack_kw: Floats
    """The same gap as an absolute figure: loss that no real current would cause."""

    pickup_kw: Floats = field(default_factory=lambda: np.zeros(0))
    """The cold-load surge of each load, drawn on top of `served_kw` at the same power factor."""
    loads_off: frozenset[str] = frozenset()
    """The `whole` loads that are switched off."""

    def __post_init__(self) -> None:
        if len(self.pickup_kw) == 0:
            object.__setattr__(self, "pickup_kw", np.zeros(len(self.served_kw)))
