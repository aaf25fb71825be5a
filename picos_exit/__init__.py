"""When does the trajectory of x' = Ax + b leave a convex region? Answers, with proof."""

from . import errors, plot
from .algebra import Check, Inequality, Program, QuadFn, Report, Solution
from .batch import solve_many
from .bounds import ExitBound, exit_bound
from .errors import PicosExitError
from .flow import Exit, exit_time
from .loading import load_bound
from .model import AffineSystem, Hull, Region
from .switching import Event, Mode, Run, SwitchedSystem, Transition, simulate
from .worst_case import WorstExit, worst_exit_time

__version__ = "0.1.0"

__all__ = [
    "AffineSystem",
    "Check",
    "Event",
    "Exit",
    "ExitBound",
    "Hull",
    "Inequality",
    "Mode",
    "PicosExitError",
    "Program",
    "QuadFn",
    "Region",
    "Report",
    "Run",
    "Solution",
    "SwitchedSystem",
    "Transition",
    "WorstExit",
    "errors",
    "exit_bound",
    "exit_time",
    "load_bound",
    "plot",
    "simulate",
    "solve_many",
    "worst_exit_time",
]
