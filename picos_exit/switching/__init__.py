"""Switched affine systems, and their simulation from one exit to the next."""

from . import released as released
from .clocks import After, Every
from .entry.orbit import periodic_orbit
from .entry.simulate import simulate
from .modes import Mode, Transition
from .orbit import PeriodicOrbit
from .plant import SwitchedSystem
from .proofs.runs import RunReport
from .run import Event, Run

__all__ = [
    "After",
    "Event",
    "Every",
    "Mode",
    "PeriodicOrbit",
    "Run",
    "RunReport",
    "SwitchedSystem",
    "Transition",
    "periodic_orbit",
    "simulate",
]
