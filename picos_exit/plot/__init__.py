"""Pictures of bounds, brackets, runs and orbits. They need matplotlib, the `plot` extra.

Each function draws on `ax`, or on new axes if that is None, and returns them. None calls `show`.
"""

from .bounds import bound_map, certificate
from .brackets import bracket
from .runs import phase_plane, time_series

__all__ = ["bound_map", "bracket", "certificate", "phase_plane", "time_series"]
