"""Quadratic functions, S-procedure programs, their solvers and their exact check."""

from . import released as released
from .entry import Program, search_scalar
from .inequality import Equality, Inequality
from .quadfn import QuadFn
from .report import Check, Report
from .solution import Solution

__all__ = [
    "Check",
    "Equality",
    "Inequality",
    "Program",
    "QuadFn",
    "Report",
    "Solution",
    "search_scalar",
]
