"""Crews, and the jobs that they are sent to."""

from dataclasses import dataclass
from typing import Literal

Skill = Literal["repair", "switch"]
JobKind = Literal["branch", "bus", "switch"]
JobKey = tuple[JobKind, str]
"""The fault on a branch or bus to repair, or the manual switch to work."""


def job_name(job: JobKey) -> str:
    """Name a job as events do: its kind, a space and its element, such as `branch 3`."""
    return " ".join(job)


@dataclass(frozen=True)
class Crew:
    """People with a vehicle, who do one job at a time."""

    name: str
    """Unique among the crews."""
    start_at: str | None = None
    """The junction at which it starts. None in a case without roads."""
    does: tuple[Skill, ...] = ("repair", "switch")
    """Whether it can `repair` faults, and work a manual `switch`."""

    def can_do(self, kind: JobKind) -> bool:
        """Say whether it has the skill for a kind of job."""
        return ("switch" if kind == "switch" else "repair") in self.does
