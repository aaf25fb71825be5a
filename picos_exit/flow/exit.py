"""The first time that one trajectory leaves a region."""

import math
import sys
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, as_number, as_vector, frozen
from ..algebra.exact import round_up
from ..bounds import ExitBound, exit_bound
from ..errors import InputError, InputTypeError, NotProvedError
from ..model import AffineSystem, Region
from ..model.region import as_region
from ..model.system import as_system
from . import homogeneous as hom
from .search import Search
from .trajectory import Finding

# Most exits come within this many of the slowest time constants, and need no bound.
_PATIENCE = 8.0
# With neither a horizon nor a bound, the search gives up after this many of its shortest steps.
_OPEN_STEPS = 2.0**80


@dataclass(frozen=True, eq=False)
class Exit:
    """What `exit_time` found.

    `status` is one of:

    - "exit": the state leaves at `time`, by all of `faces`.
    - "never": it is proved to stay for ever, and `time` is inf.
    - "horizon": it stays until `t_max`, and `time` is inf.
    - "undecided": it stays until `time`, where `faces` are too close to call.

    `state`, of shape (n,), is the state at `time`, or None where that is inf. `faces` holds
    indices into `region.faces`. `interval` is a pair of floats that is proved to enclose the true
    exit time, which counts as inf where there is no exit.
    """

    status: Literal["exit", "never", "horizon", "undecided"]
    time: float
    state: Array | None
    faces: tuple[int, ...]
    interval: tuple[float, float]

    def __repr__(self) -> str:
        faces = ("face " if len(self.faces) == 1 else "faces ") + ", ".join(map(str, self.faces))
        doubt = f"too close to {faces}" if self.faces else "the limit on work was reached"
        summary = {
            "exit": f"at t = {self.time:.12g} by {faces}",
            "never": "never",
            "horizon": f"none up to t = {self.interval[0]:.12g}",
            "undecided": f"undecided at t = {self.time:.12g}: {doubt}",
        }
        return f"Exit({summary[self.status]})"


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

    with np.errstate(all="ignore"):  # a step on which floats overflow goes to ball arithmetic
        search = Search(hom.field_of(system), faces, start)
        obstacle = None
        if bound is None:
            decay = -search.flow.abscissa
            soon = min(_PATIENCE / decay if decay > 0 else 0.0, horizon, sys.float_info.max)
            if search.watched and not search.run(soon) and soon < horizon:
                try:
                    bound = exit_bound(system, region, method="closed_form")
                except (InputError, NotProvedError) as error:
                    obstacle = error
        # In the other case an exit is certain, and the search ends there.
        settled = bound(x0) if bound is not None and bound.case == "inside" else math.inf
        limit = min(horizon, settled)
        if limit == math.inf and obstacle is not None:
            limit = _OPEN_STEPS * search.flow.first_step
        findings = search.run(min(limit, sys.float_info.max))

    if findings and float(min(finding.low for finding in findings.values())) <= horizon:
        return _conclude(search, findings)
    if (settled <= horizon and settled < math.inf) or not search.watched:
        return Exit("never", math.inf, None, (), (math.inf, math.inf))
    if horizon == math.inf and obstacle is not None:
        raise type(obstacle)(
            "No exit was found, and no bound can prove that there is none, so give t_max. "
            f"The bound was refused with: {obstacle}"
        ) from obstacle
    return Exit("horizon", math.inf, None, (), (min(horizon, sys.float_info.max), math.inf))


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


def _conclude(search: Search, findings: dict[int, Finding]) -> Exit:
    """The result for findings that all fall at one time."""
    crossings = {i: finding for i, finding in findings.items() if finding.kind == "crossing"}
    low = min(finding.low for finding in findings.values())
    state = frozen(np.array(search.trajectory.state(low)))
    earliest = 0.0 - round_up(-low)
    if not crossings:
        faces = tuple(index for index in findings if index >= 0)
        return Exit("undecided", float(low), state, faces, (earliest, math.inf))
    high = min(finding.high for finding in crossings.values())
    time = float((low + high) / 2)
    return Exit("exit", time, state, tuple(crossings), (earliest, round_up(high)))
