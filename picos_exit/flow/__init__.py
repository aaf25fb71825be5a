"""The exact flow of one affine system, and its first exit from a region."""

from . import released  # noqa: F401
from .entry import exit_time
from .exit import Exit

__all__ = ["Exit", "exit_time"]
