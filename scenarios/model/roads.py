"""The road network."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class RoadLink:
    """One direction of a road. No two links share both `start` and `end`. Times may be zero."""

    start: str
    """The junction at which it begins."""
    end: str
    """The junction to which it leads."""
    off_peak_s: float
    """The driving time outside rush hours."""
    peak_s: float
    """The driving time in rush hours."""


@dataclass(frozen=True)
class Roads:
    """The roads that trucks drive, and their rush hours."""

    links: tuple[RoadLink, ...] = ()
    """Each direction of each road."""
    peaks_s: tuple[tuple[float, float], ...] = ()
    """Rush hours, known in advance: sorted, disjoint, half-open spans from the outage's start."""
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Where each junction is drawn, as (x, y)."""
    lon_lat: dict[str, tuple[float, float]] = field(
        default_factory=dict, compare=False, metadata={"reading_only": True}
    )
    """Beside projected positions, the same in degrees. They serve only to place sites."""
    sites: dict[str, str] = field(default_factory=dict)
    """The junction from which crews reach a bus, for each bus at which they may have a job."""

    def is_peak(self, time_s: float) -> bool:
        """Say whether a time falls in a rush hour."""
        return any(start_s <= time_s < end_s for start_s, end_s in self.peaks_s)


@dataclass(frozen=True)
class RoadPosition:
    """A junction, or the virtual node of (19): `fraction` of the way from `node` to `toward`."""

    node: str
    """The junction, or the one last passed."""
    toward: str | None = None
    """The junction ahead. None at a junction."""
    fraction: float = 0.0
    """The share of the link that lies behind."""
