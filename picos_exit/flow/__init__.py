"""The exact flow of one affine system, and its first exit from a region."""

from .exit import Exit, exit_time

__all__ = ["Exit", "exit_time"]
