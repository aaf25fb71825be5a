"""The earliest exit and the settling time of a set of starts, by support functions."""

from .entry import earliest_exit_time, settling_time, step_settling_time
from .result import EarliestExit, SettlingTime

__all__ = [
    "EarliestExit",
    "SettlingTime",
    "earliest_exit_time",
    "settling_time",
    "step_settling_time",
]
