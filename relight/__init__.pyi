# The public interface. A name that stands here is promised to users.
# isort: skip_file

# The commands, what they return, and how to open stored results
from relight.results.comparison import Comparison as Comparison
from relight.studies.compare.comparing import compare as compare
from relight.results.comparison import load_comparison as load_comparison
from relight.studies.check import Check as Check
from relight.studies.check import check as check
from relight.studies.plan import plan as plan
from relight.reporting.writing import figures as figures
from relight.reporting.writing import report as report
from relight.reporting.live import LiveView as LiveView
from relight.results.plan_result import PlanResult as PlanResult
from relight.results.run_result import RunResult as RunResult
from relight.results.run_result import load_results as load_results
from relight.results.summary import Summary as Summary
from relight.studies.run import run as run
from relight.studies.new import new as new
from relight.results.validation import Validation as Validation
from relight.results.validation import load_validation as load_validation
from relight.studies.validate.study import validate as validate

# What is studied
from scenarios.model.case import Case as Case
from scenarios.model.case import Future as Future
from scenarios.model.case import Scenario as Scenario
from scenarios.loading import load_scenario as load_scenario
from scenarios.saving import save_scenario as save_scenario
from scenarios.model.case import Costs as Costs
from scenarios.model.case import Uncertainty as Uncertainty

# The network, its devices and the roads
from scenarios.model.network import Branch as Branch
from scenarios.model.network import Bus as Bus
from scenarios.model.network import Generator as Generator
from scenarios.model.network import Load as Load
from scenarios.model.network import Network as Network
from scenarios.model.network import Shunt as Shunt
from scenarios.model.network import Substation as Substation
from scenarios.model.network import Switch as Switch
from scenarios.model.devices import Sop as Sop
from scenarios.model.devices import Truck as Truck
from scenarios.model.roads import RoadLink as RoadLink
from scenarios.model.roads import RoadPosition as RoadPosition
from scenarios.model.roads import Roads as Roads

# What is expected, and what happens
from scenarios.model.profiles import Forecast as Forecast
from scenarios.model.profiles import Outlook as Outlook
from scenarios.model.profiles import Profiles as Profiles
from scenarios.model.damage import Damage as Damage
from scenarios.model.units import Engine as Engine
from scenarios.model.units import Battery as Battery
from scenarios.model.units import Dock as Dock
from scenarios.model.crews import Crew as Crew
from scenarios.model.cold_load import ColdLoad as ColdLoad
from scenarios.model.cold_load import Interruption as Interruption
from scenarios.model.events import Event as Event
from scenarios.model.events import Fault as Fault
from scenarios.model.events import FaultOccurs as FaultOccurs
from scenarios.model.events import FaultRepaired as FaultRepaired
from scenarios.model.events import RoadChanges as RoadChanges
from scenarios.model.events import SopBreaks as SopBreaks
from scenarios.model.events import SwitchSticks as SwitchSticks
from scenarios.model.events import TruckBreaks as TruckBreaks

# Writing a controller
from controllers.interface.base import Clairvoyant as Clairvoyant
from controllers.interface.base import Controller as Controller
from controllers.interface.commands import CapGenerator as CapGenerator
from controllers.interface.commands import CapLoad as CapLoad
from controllers.interface.commands import CloseSwitch as CloseSwitch
from controllers.interface.commands import Command as Command
from controllers.interface.commands import Note as Note
from controllers.interface.commands import OpenSwitch as OpenSwitch
from controllers.interface.commands import SendTruck as SendTruck
from controllers.interface.commands import SetTerminal as SetTerminal
from controllers.interface.commands import SetTruckPower as SetTruckPower
from controllers.interface.commands import SwitchLoad as SwitchLoad
from controllers.interface.commands import SetUnit as SetUnit
from controllers.interface.commands import SendCrew as SendCrew
from controllers.interface.commands import WakeAt as WakeAt
from controllers.discovery.listing import list_controllers as list_controllers
from controllers.discovery.registry import make_controller as make_controller
from relight.environment.env import RestorationEnv as RestorationEnv

# What a controller observes
from controllers.interface.observation import BranchReading as BranchReading
from controllers.interface.observation import BusReading as BusReading
from controllers.interface.observation import GeneratorReading as GeneratorReading
from controllers.interface.observation import LoadReading as LoadReading
from controllers.interface.observation import Observation as Observation
from controllers.interface.observation import Outcome as Outcome
from controllers.interface.observation import SwitchReading as SwitchReading
from controllers.interface.observation import TerminalReading as TerminalReading
from controllers.interface.observation import TruckReading as TruckReading
from controllers.interface.observation import UnitReading as UnitReading
from controllers.interface.observation import CrewReading as CrewReading
from controllers.interface.observation import FaultReading as FaultReading

# Replacing one level of the optimiser
from controllers.optimising.bilevel import Bilevel as Bilevel
from controllers.optimising.levels import LowerLevel as LowerLevel
from controllers.optimising.levels import UpperLevel as UpperLevel
from controllers.interface.commands import Prediction as Prediction
from scenarios.model.operating_point import OperatingPoint as OperatingPoint
from scenarios.model.costs import CostSplit as CostSplit
from solvers.plan import Plan as Plan
from solvers.plan import Stage as Stage
from solvers.plan import Stay as Stay
from solvers.plan import Job as Job
from solvers.plan import Step as Step

# Errors
from relight.results.run_result import RunError as RunError
from relight.results.run_result import RunInterrupted as RunInterrupted
from scenarios.errors import InputError as InputError
from solvers.lower_level import PlanOutdatedError as PlanOutdatedError
from solvers.backends.errors import SolverError as SolverError

__version__: str
