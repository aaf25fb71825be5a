"""What all proved results share: the problem, its place in a file, brackets and printing."""

from .bracket import Bracket
from .signal import InputSignal

__all__ = ["Bracket", "InputSignal"]
