"""When does the trajectory of x' = Ax + b leave a convex region? Answers, with proof."""

from .algebra import Program, QuadFn
from .model import AffineSystem, Hull, Region

__all__ = ["AffineSystem", "Hull", "Program", "QuadFn", "Region"]
