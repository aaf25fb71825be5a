"""Quadratic functions, S-procedure programs, their solvers and their exact check."""

from . import released as released
from .entry import Program
from .inequality import Inequality
from .quadfn import QuadFn
from .report import Check, Report
from .solution import Solution

__all__ = ["Check", "Inequality", "Program", "QuadFn", "Report", "Solution"]
