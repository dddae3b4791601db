# The public interface. A name that stands here is promised to users.
# isort: skip_file

# The commands, what they return, and how to open stored results
from relight.batch import Comparison as Comparison
from relight.batch import compare as compare
from relight.batch import load_comparison as load_comparison
from relight.checking import Check as Check
from relight.checking import check as check
from relight.planning import plan as plan
from relight.reporting import figures as figures
from relight.reporting import report as report
from relight.reporting.live import LiveView as LiveView
from relight.results.plan_result import PlanResult as PlanResult
from relight.results.run_result import RunResult as RunResult
from relight.results.run_result import load_results as load_results
from relight.results.summary import Summary as Summary
from relight.running import run as run
from relight.scaffold import new as new
from relight.validation import Validation as Validation
from relight.validation import load_validation as load_validation
from relight.validation import validate as validate

# What is studied
from scenarios.case import Case as Case
from scenarios.case import Future as Future
from scenarios.case import Scenario as Scenario
from scenarios.loading import load_scenario as load_scenario
from scenarios.saving import save_scenario as save_scenario

# Writing a controller
from controllers.base import Clairvoyant as Clairvoyant
from controllers.base import Controller as Controller
from controllers.commands import CapGenerator as CapGenerator
from controllers.commands import CapLoad as CapLoad
from controllers.commands import CloseSwitch as CloseSwitch
from controllers.commands import Command as Command
from controllers.commands import Note as Note
from controllers.commands import OpenSwitch as OpenSwitch
from controllers.commands import SendTruck as SendTruck
from controllers.commands import SetTerminal as SetTerminal
from controllers.commands import SetTruckPower as SetTruckPower
from controllers.commands import WakeAt as WakeAt
from controllers.listing import list_controllers as list_controllers
from controllers.observation import Observation as Observation
from relight.environment import RestorationEnv as RestorationEnv

# Replacing one level of the optimiser
from controllers.bilevel import Bilevel as Bilevel
from controllers.levels import LowerLevel as LowerLevel
from controllers.levels import UpperLevel as UpperLevel
from solvers.plan import Plan as Plan

# Errors
from relight.results.run_result import RunError as RunError
from relight.results.run_result import RunInterrupted as RunInterrupted
from scenarios.errors import InputError as InputError
from solvers.errors import PlanOutdatedError as PlanOutdatedError
from solvers.errors import SolverError as SolverError

__version__: str
