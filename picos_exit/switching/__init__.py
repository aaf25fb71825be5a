"""Switched affine systems, and their simulation from one exit to the next."""

from .plant import Mode, SwitchedSystem, Transition
from .run import Event, Run
from .simulation import simulate

__all__ = ["Event", "Mode", "Run", "SwitchedSystem", "Transition", "simulate"]
