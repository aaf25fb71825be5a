"""When does the trajectory of x' = Ax + b leave a convex region? Answers, with proof."""

from . import errors, plot
from .algebra import Check, Equality, Inequality, Program, QuadFn, Report, Solution, search_scalar
from .batch import solve_many
from .bounds import ExitBound, exit_bound
from .errors import PicosExitError
from .flow import Exit, exit_time
from .loading import load_bound
from .model import AffineSystem, Hull, Region, UncertainSystem
from .pickling import _restore as _restore
from .reach import EarliestExit, SettlingTime, earliest_exit_time, settling_time, step_settling_time
from .results import Bracket, InputSignal
from .switching import (
    After,
    Event,
    Every,
    Mode,
    PeriodicOrbit,
    Run,
    RunReport,
    SwitchedSystem,
    Transition,
    periodic_orbit,
    simulate,
)
from .worst_case import WorstExit, worst_exit_time

__version__ = "0.2.0"

__all__ = [
    "AffineSystem",
    "After",
    "Bracket",
    "Check",
    "EarliestExit",
    "Equality",
    "Event",
    "Every",
    "Exit",
    "ExitBound",
    "Hull",
    "Inequality",
    "InputSignal",
    "Mode",
    "PeriodicOrbit",
    "PicosExitError",
    "Program",
    "QuadFn",
    "Region",
    "Report",
    "Run",
    "RunReport",
    "SettlingTime",
    "Solution",
    "SwitchedSystem",
    "Transition",
    "UncertainSystem",
    "WorstExit",
    "earliest_exit_time",
    "errors",
    "exit_bound",
    "exit_time",
    "load_bound",
    "periodic_orbit",
    "plot",
    "search_scalar",
    "settling_time",
    "simulate",
    "solve_many",
    "step_settling_time",
    "worst_exit_time",
]
