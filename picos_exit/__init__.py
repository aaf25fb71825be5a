"""When does the trajectory of x' = Ax + b leave a convex region? Answers, with proof."""

from .algebra import Program, QuadFn
from .bounds import ExitBound, exit_bound
from .errors import PicosExitError
from .loading import load_bound
from .model import AffineSystem, Hull, Region

__all__ = [
    "AffineSystem",
    "ExitBound",
    "Hull",
    "PicosExitError",
    "Program",
    "QuadFn",
    "Region",
    "exit_bound",
    "load_bound",
]
