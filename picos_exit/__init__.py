"""When does the trajectory of x' = Ax + b leave a convex region? Answers, with proof."""

from . import algebra, bounds, errors, flow, model, plot, reach, results, switching, worst_case
from .algebra import *  # noqa: F403
from .batch import solve_many
from .bounds import *  # noqa: F403
from .errors import PicosExitError
from .flow import *  # noqa: F403
from .loading import load_bound
from .model import *  # noqa: F403
from .pickling import _restore as _restore
from .reach import *  # noqa: F403
from .results import *  # noqa: F403
from .switching import *  # noqa: F403
from .worst_case import *  # noqa: F403

__version__ = "0.1.0"

__all__ = ["PicosExitError", "errors", "load_bound", "plot", "solve_many"]
for _part in (algebra, model, results, bounds, flow, switching, reach, worst_case):
    __all__ += _part.__all__
