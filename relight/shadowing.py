"""Relight's packages have everyday names, which a user's own file may hide."""

from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("scenarios", "solvers", "controllers", "simulators")
INSTALLED_IN = Path(__file__).resolve().parents[1]


def shadowing_problem() -> str | None:
    """One line that names the file which Python would import in place of ours, if there is one."""
    for package in PACKAGES:
        found = _location(package)
        if found is not None and found.resolve() != (INSTALLED_IN / package).resolve():
            return f"{found} hides Relight's own package '{package}': rename it."
    return None


def _location(package: str) -> Path | None:
    spec = find_spec(package)
    if spec is None:
        return None
    place = next(iter(spec.submodule_search_locations or ()), spec.origin)
    return Path(place) if place else None
