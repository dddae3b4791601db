"""Relight: plan and co-simulate the restoration of a distribution grid after a fault.

    import relight

    result = relight.run("small", controller="greedy")
    print(result.summary.restoration_ratio)

These names are the whole public interface. Each loads on first use, so that start-up is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from relight.shadowing import shadowing_problem

__version__ = "0.1.0"

_EXPORTS = {
    # The commands, and what they return
    "relight.running": ("run",),
    "relight.results.run_result": ("RunResult", "RunError", "RunInterrupted"),
    "relight.results.summary": ("Summary",),
    "relight.planning": ("plan",),
    "relight.results.plan_result": ("PlanResult",),
    "relight.results.loading": ("load_results",),
    "relight.validation": ("validate", "Validation"),
    "relight.batch": ("compare", "Comparison"),
    "relight.checking": ("check",),
    "relight.scaffold": ("new",),
    "relight.reporting": ("report", "figures"),
    # What is studied
    "scenarios.loading": ("load_scenario",),
    "scenarios.saving": ("save_scenario",),
    "scenarios.case": ("Scenario", "Case", "Future"),
    # Controllers
    "controllers.base": ("Controller", "Clairvoyant"),
    "controllers.observation": ("Observation",),
    "controllers.commands": (
        "Command",
        "OpenSwitch",
        "CloseSwitch",
        "SetTerminal",
        "CapLoad",
        "CapGenerator",
        "SendTruck",
        "SetTruckPower",
        "WakeAt",
        "Note",
    ),
    "controllers.listing": ("list_controllers",),
    "controllers.bilevel": ("Bilevel",),
    "controllers.levels": ("UpperLevel", "LowerLevel"),
    "solvers.plan": ("Plan",),
    "relight.environment": ("RestorationEnv",),
    # Errors
    "scenarios.errors": ("InputError",),
    "solvers.errors": ("SolverError",),
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'relight' has no attribute {name!r}")
        if problem := shadowing_problem():
            raise ImportError(problem)
        value = globals()[name] = getattr(import_module(_MODULE_OF[name]), name)
        return value
