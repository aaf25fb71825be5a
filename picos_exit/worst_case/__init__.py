"""The latest exit from a whole set of starts, bracketed with proof."""

from .entry import worst_exit_time
from .result import WorstExit

__all__ = ["WorstExit", "worst_exit_time"]
