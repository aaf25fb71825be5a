"""Proved bounds on the exit time, as functions of the start."""

from .bound import ExitBound
from .compute import exit_bound

__all__ = ["ExitBound", "exit_bound"]
