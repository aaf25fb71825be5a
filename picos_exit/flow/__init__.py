"""The exact flow of one affine system, and its first exit from a region."""

from . import released as released
from .entry import exit_time
from .exit import Exit

__all__ = ["Exit", "exit_time"]
