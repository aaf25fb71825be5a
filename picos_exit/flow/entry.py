"""`exit_time`: reads the question, and decides how far a trajectory has to be followed."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from flint import fmpq_mat
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, as_array, as_vector
from ..algebra.exact import ExactPoint, as_column, lift, rational
from ..algebra.lazy import cached_property
from ..algebra.statespace import StateSpace
from ..bounds import ExitBound, exit_bound
from ..bounds.bound import certificate_of
from ..errors import InputError, InputTypeError, NotProvedError, PicosExitError, TooLargeError
from ..model import AffineSystem, Region
from ..model.region import as_region, faces_of
from ..model.system import as_system
from ..results.problem import read_horizon
from . import homogeneous as hom
from .bundle import Bundle, are_inside
from .exit import NEVER, Exit, exit_by
from .scan import Scan

MAX_STATES = 400
MAX_FACES = 100_000
# A flat face has n, and a curved one n² more.
MAX_COEFFICIENTS = 1_000_000

# Most exits come within this many of the slowest time constants, and need no bound.
_PATIENCE = 8.0
# With neither a horizon nor a bound, the scan gives up after this many of its shortest steps.
_OPEN_STEPS = 2.0**80


@overload
def exit_time(
    system: AffineSystem | StateSpace,
    region: Region,
    x0: Sequence[float],
    *,
    t_max: float | None = None,
    bound: ExitBound | None = None,
) -> Exit: ...
@overload
def exit_time(
    system: AffineSystem | StateSpace,
    region: Region,
    x0: ArrayLike,
    *,
    t_max: float | None = None,
    bound: ExitBound | None = None,
) -> Any: ...
def exit_time(
    system: AffineSystem | StateSpace,
    region: Region,
    x0: ArrayLike,
    *,
    t_max: float | None = None,
    bound: ExitBound | None = None,
) -> Exit | list[Exit]:
    """The first time that x' = Ax + b leaves the closed `region`: inf {t >= 0: x(t) not in it}.

    No excursion is too short to be found, and the time is right to rounding. Touching a face is
    not leaving.

    Parameters
    ----------
    system : AffineSystem or state-space model
        A may be any matrix, with at most 400 states.
    region : Region
        Its faces may be flat or curved.
    x0 : array_like, shape (n,) or (k, n)
        One start, or k starts that share the work. A single row or column is one start. Each must
        be in the region, give or take rounding. Fractions, an `equilibrium` and the `start`
        of a result are taken exactly.
    t_max : float, optional
        How far to look. Without it, a bound on the exit time proves when no exit can still come.
        There is no such bound if A is not stable or the equilibrium is on the boundary.
    bound : ExitBound, optional
        That bound, from `exit_bound` for the same system and region. By default a closed form is
        built if no exit comes soon.

    Returns
    -------
    Exit, or a list of k of them

    Raises
    ------
    InputError
        If a start is outside the region, or if there is no exit, no bound and no `t_max`.
    TooLargeError
        Past 400 states, 100,000 faces, or a million coefficients in the faces.

    Examples
    --------
    >>> import picos_exit as px
    >>> system = px.AffineSystem([[-1, 0], [0, -1]], [2, 2])
    >>> px.exit_time(system, px.Region.box([-1, -1], [1, 1]), [0, 0])
    Exit(at t = 0.69314718056 by faces 0, 1)
    >>> px.exit_time(system, px.Region.box([-3, -3], [3, 3]), [[0, 0], [1, -1]])
    [Exit(never), Exit(never)]
    """
    system = as_system(system)
    region = as_region(region, dim=system.dim)
    _check_size(region)
    horizon = read_horizon(t_max)
    _check_bound(bound, system, region)
    question, starts = _Question(system, region, horizon, bound), as_array(x0, "x0")
    if starts.ndim != 2 or starts.shape[1] != system.dim or len(starts) == 1:
        if starts.ndim == 2 and min(starts.shape) > 1:
            raise InputError(
                f"x0 has shape {starts.shape} where the dimension needs ({system.dim},) for one "
                f"start or (k, {system.dim}) for k starts."
            )
        floats = as_vector(starts, "x0", system.dim)
        exact = _exact_rows(x0, starts) if starts.shape == (1, system.dim) else {}
        return question.one(floats, exact.get(0, as_column(x0, "x0", system.dim)), "x0")
    return question.many(starts, _exact_rows(x0, starts))


def _exact_rows(given: Any, starts: Array) -> dict[int, fmpq_mat]:
    """The exact values of those rows of `given` that `starts` may have rounded."""
    if not isinstance(given, list | tuple):
        if np.asarray(given).shape != starts.shape or np.asarray(given).dtype == float:
            return {}
        given = np.asarray(given)
    # Integers this large need not be floats, but NumPy compares them as if they were.
    rounded = ((np.array(given, dtype=object) != starts) | (np.abs(starts) >= 2**53)).any(axis=1)
    return {
        k: as_column(row, "x0", starts.shape[1])
        for k, row in enumerate(given)
        if rounded[k] or isinstance(row, ExactPoint)
    }


class _Question:
    """A system, a region and a horizon, with the work that their starts share."""

    def __init__(
        self, system: AffineSystem, region: Region, horizon: float, bound: ExitBound | None
    ) -> None:
        self.system, self.region, self.horizon, self.given = system, region, horizon, bound
        self.field, self.faces = hom.field_of(system), hom.faces_of(region)

    @cached_property
    def soon(self) -> float:
        """How far to look before a bound is worth building."""
        decay = -float(np.linalg.eigvals(self.system.A).real.max())
        return min(_PATIENCE / decay if decay > 0 else 0.0, self.horizon, sys.float_info.max)

    @cached_property
    def bound(self) -> ExitBound | PicosExitError:
        """A bound on the exit time, or the reason why there is none."""
        try:
            return self.given or exit_bound(self.system, self.region, method="closed_form")
        except (InputError, NotProvedError) as error:
            return error

    def one(self, floats: Array, start: fmpq_mat, name: str) -> Exit:
        """The exit of one start, which `floats` rounds."""
        z = lift(start)
        if any(hom.value(face, z) > 0 for face in self.faces):
            return self._widened(floats, z, name).one(floats, start, name)
        scan = Scan(self.field, self.faces, z)
        if self.given is None and (
            not scan.watched or scan.run(self.soon) or self.soon == self.horizon
        ):
            return exit_by(scan, self.horizon)
        if isinstance(self.bound, PicosExitError):
            return self._without_bound(scan, self.bound)
        settled = math.inf  # with the equilibrium outside, an exit is certain
        if self.bound.case == "inside":
            settled = certificate_of(self.bound).time_from(start)
        return self._concluded(exit_by(scan, min(self.horizon, settled)), settled)

    def many(self, starts: Array, exact: dict[int, fmpq_mat]) -> list[Exit]:
        """The exits of many starts, of which some have an `exact` value that is no float."""
        plain = are_inside(self.faces, starts)
        for k in np.flatnonzero(~plain):  # refuse a stray start before any work is done
            self._check_start(starts[k], f"x0[{k}]")
        plain[list(exact)] = False
        exits = (
            self._together(starts, np.flatnonzero(plain)) if self.faces and plain.sum() > 1 else {}
        )
        return [
            exits.get(k) or self.one(x, exact[k] if k in exact else rational(x), f"x0[{k}]")
            for k, x in enumerate(starts)
        ]

    def _together(self, starts: Array, chosen: Array) -> dict[int, Exit]:
        bundle = Bundle(self.field, self.faces, starts)
        exits = {}
        if self.given is None:
            exits = bundle.follow(chosen, np.full(len(chosen), self.soon))
            if self.soon == self.horizon:
                return exits
            chosen = np.array([k for k, hit in exits.items() if hit.status == "horizon"], int)
            exits = {k: hit for k, hit in exits.items() if hit.status != "horizon"}
        settled = np.full(len(starts), math.inf)
        if len(chosen) and isinstance(self.bound, ExitBound) and self.bound.case == "inside":
            settled[chosen] = self.bound(starts[chosen])
        later = bundle.follow(chosen, np.minimum(settled[chosen], self.horizon))
        return exits | {k: self._concluded(hit, settled[k]) for k, hit in later.items()}

    def _concluded(self, result: Exit, settled: float) -> Exit:
        """No first exit comes after `settled`, so a trajectory that stays until then stays."""
        never = result.status == "horizon" and settled <= self.horizon and settled < math.inf
        return NEVER if never else result

    def _without_bound(self, scan: Scan, obstacle: PicosExitError) -> Exit:
        if self.horizon < math.inf:
            return exit_by(scan, self.horizon)
        too_large = isinstance(obstacle, TooLargeError)  # then a long scan would be too slow also
        result = exit_by(scan, self.soon if too_large else _OPEN_STEPS * scan.flow.first_step)
        if result.status == "horizon":
            raise type(obstacle)(
                "No exit was found, and no bound can prove that there is none, so give t_max. "
                f"The bound was refused with: {obstacle}"
            ) from obstacle
        return result

    def _widened(self, floats: Array, z: fmpq_mat, name: str) -> _Question:
        """The question for faces moved out to a start that only rounding puts beyond them.

        A bound for the region as given says nothing of this one, so it is not passed on.
        """
        self._check_start(floats, name)
        faces = zip(self.region.faces, self.faces, strict=True)
        region = Region([face - max(hom.value(exact, z), 0) for face, exact in faces])
        return _Question(self.system, region, self.horizon, None)

    def _check_start(self, x0: Array, name: str) -> None:
        if self.region.contains(x0):
            return
        for index, face in enumerate(self.region.faces):
            if not Region([face]).contains(x0):
                raise InputError(
                    f"{name} is outside the region: face {index} is {face(x0):.3g} there, and must "
                    "not be positive. Give a start in the region, or ask settling_time when a "
                    "start outside is in for good."
                )


def _check_size(region: Region) -> None:
    if region.dim > MAX_STATES:
        raise TooLargeError(
            f"system has {region.dim} states, and exit_time is limited to {MAX_STATES}. For a "
            "large model, use earliest_exit_time with the start as `initial`."
        )
    count = len(faces_of(region))
    coefficients = count * region.dim
    if count <= MAX_FACES and coefficients <= MAX_COEFFICIENTS:  # only then look at each face
        coefficients += sum(not face.is_affine for face in region.faces) * region.dim**2
    if count > MAX_FACES or coefficients > MAX_COEFFICIENTS:
        raise TooLargeError(
            f"region has {count:,} faces with {coefficients:,} coefficients, and exit_time is "
            f"limited to {MAX_FACES:,} faces and {MAX_COEFFICIENTS:,} coefficients. Split the "
            "faces among several regions, and take the earliest exit."
        )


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
