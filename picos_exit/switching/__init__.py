"""Switched affine systems, and their simulation from one exit to the next."""

from . import released as released
from .clocks import After, Every
from .entry.simulate import simulate
from .modes import Mode, Transition
from .plant import SwitchedSystem
from .run import Event, Run

__all__ = ["After", "Event", "Every", "Mode", "Run", "SwitchedSystem", "Transition", "simulate"]
