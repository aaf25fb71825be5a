"""`exit_time`: reads the question, and decides how far a trajectory has to be followed."""

import math
import sys

from numpy.typing import ArrayLike

from ..algebra.arrays import as_number, as_vector
from ..bounds import ExitBound, exit_bound
from ..errors import InputError, InputTypeError, NotProvedError
from ..model import AffineSystem, Region
from ..model.region import as_region
from ..model.system import as_system
from . import homogeneous as hom
from .exit import NEVER, Exit, exit_by
from .scan import Scan

# Most exits come within this many of the slowest time constants, and need no bound.
_PATIENCE = 8.0
# With neither a horizon nor a bound, the search gives up after this many of its shortest steps.
_OPEN_STEPS = 2.0**80


def exit_time(
    system: AffineSystem,
    region: Region,
    x0: ArrayLike,
    *,
    t_max: float | None = None,
    bound: ExitBound | None = None,
) -> Exit:
    """The first time that x' = Ax + b leaves the closed `region`: inf {t >= 0: x(t) not in it}.

    `x0`, of shape (n,), must be in the region, give or take rounding. No excursion is too short
    to be found, and the time is right to rounding. Touching a face is not leaving.

    The search ends at `t_max`, or where a bound on the exit time proves that there is no exit.
    That is `bound`, from `exit_bound` for the same system and region, or else a closed form that
    is built if no exit comes soon. There is no bound if A is not stable or the equilibrium is on
    the boundary: then `t_max` is needed, unless an exit is found.

    >>> import picos_exit as px
    >>> system = px.AffineSystem([[-1, 0], [0, -1]], [2, 2])
    >>> px.exit_time(system, px.Region.box([-1, -1], [1, 1]), [0, 0])
    Exit(at t = 0.69314718056 by faces 0, 1)
    >>> px.exit_time(system, px.Region.box([-3, -3], [3, 3]), [0, 0])
    Exit(never)
    """
    system = as_system(system)
    region = as_region(region, dim=system.dim)
    x0 = as_vector(x0, "x0", system.dim)
    horizon = math.inf if t_max is None else as_number(t_max, "t_max", infinite=True)
    if horizon < 0:
        raise InputError(f"t_max is {horizon}; time runs forward from 0, so give t_max >= 0.")
    _check_bound(bound, system, region)

    start, faces = hom.point(x0), hom.faces_of(region)
    excess = [max(hom.value(face, start), 0) for face in faces]
    if any(excess) and not region.contains(x0):
        index = next(i for i, face in enumerate(region.faces) if not Region([face]).contains(x0))
        raise InputError(
            f"x0 is outside the region: face {index} is {float(excess[index]):.3g} there, and "
            "must not be positive. Give a start in the region."
        )
    # A start that only rounding puts beyond a face counts as on it.
    faces = [hom.lowered(face, amount) for face, amount in zip(faces, excess, strict=True)]

    scan = Scan(hom.field_of(system), faces, start)
    obstacle = None
    if bound is None:
        decay = -scan.flow.abscissa
        soon = min(_PATIENCE / decay if decay > 0 else 0.0, horizon, sys.float_info.max)
        if scan.watched and not scan.run(soon) and soon < horizon:
            try:
                bound = exit_bound(system, region, method="closed_form")
            except (InputError, NotProvedError) as error:
                obstacle = error
    # In the other case an exit is certain, and the scan ends there.
    settled = bound(x0) if bound is not None and bound.case == "inside" else math.inf
    limit = min(horizon, settled)
    if limit == math.inf and obstacle is not None:
        limit = _OPEN_STEPS * scan.flow.first_step
    result = exit_by(scan, limit)
    if result.status != "horizon":
        return result
    if settled <= horizon and settled < math.inf:
        return NEVER
    if horizon == math.inf and obstacle is not None:
        raise type(obstacle)(
            "No exit was found, and no bound can prove that there is none, so give t_max. "
            f"The bound was refused with: {obstacle}"
        ) from obstacle
    return result


def _check_bound(bound: ExitBound | None, system: AffineSystem, region: Region) -> None:
    if bound is None:
        return
    if not isinstance(bound, ExitBound):
        raise InputTypeError(
            f"bound must come from exit_bound, not be {type(bound).__name__}; "
            "give a plain time limit as t_max."
        )
    for name, mine, its in (("system", system, bound.system), ("region", region, bound.region)):
        if mine != its:
            raise InputError(
                f"bound was made for another {name}; use exit_bound(system, region), or none."
            )
