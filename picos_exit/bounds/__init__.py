"""Proved bounds on the exit time, as functions of the start."""

from . import released as released
from .bound import ExitBound
from .entry import exit_bound

__all__ = ["ExitBound", "exit_bound"]
