"""What a plan's lower bound proves, in words."""

PROVEN_GAP = 0.05
"""The widest gap at which a plan counts as proven to be near the best."""


def is_proven(gap: float | None) -> bool:
    return gap is not None and gap <= PROVEN_GAP


def unproven_warning(gap: float | None) -> str:
    """Say that a plan may be far from the best. Empty if its gap shows that it is not."""
    if is_proven(gap):
        return ""
    saving = "less" if gap is None or not gap < 0.995 else f"up to {gap:.0%} less"
    return (
        f"This plan is feasible but unproven: the bound does not rule out one that costs {saving}. "
        "A longer --time-limit may improve the plan or narrow the gap."
    )


def bound_scope(*, has_jobs: bool) -> str:
    """Say among which plans the bound holds."""
    scope = (
        "The bound holds on the plan's own intervals, stages and forecast. A run can cost less, "
        "since a plan rounds each drive up to the next interval."
    )
    if has_jobs:
        scope += " It holds only for this schedule of jobs: another may cost less."
    return scope
