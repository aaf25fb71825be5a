"""Solves a recipe in coordinates, and at sizes, that let a solver's point pass the exact check.

The optimum does not depend on these choices. Each LMI is scaled by the size that it is expected to
have, so that one relative margin suits them all, whatever the units or the stiffness.
"""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.optimize

from ..algebra.arrays import Array
from ..algebra.conic import check_size
from ..algebra.solvers import Accuracy
from ..errors import NotProvedError, SolverError, SolverUnavailableError, TooLargeError
from ..model import Hull
from .certificate import Certificate, Claim
from .closed_form import Landscape
from .cover import Cover
from .frame import Frame, shortened
from .problem import Case, Problem
from .recipes import Decay

logger = logging.getLogger(__name__)

# The LMI of the Lie derivative is dense, and its memory grows like the fourth power of this.
MAX_SDP_STATES = 55

_ACCURACY = Accuracy(gap=1e-3, feasibility=3e-6, iterations=60)
_MARGINS = (1.5e-6, 3e-5)
# The margin is a share of the expected size, so it costs accuracy if the answer is far smaller.
_FAR_SMALLER = 1e-2


@dataclass(frozen=True)
class _Setting:
    """A frame, the expected top level, the least worth expecting, and the LMIs' sizes at one."""

    frame: Frame
    top: float
    least: float
    sizes: Callable[[float], dict[str, Array]]


def check_sdp_size(problem: Problem, case: Case, strengthen: bool) -> None:
    """Refuses a program that is too large, from counts alone."""
    remedy = 'Pass method="closed_form", which needs no SDP.'
    if problem.system.dim > MAX_SDP_STATES:
        raise TooLargeError(
            f"The SDP is too large: system has {problem.system.dim} states, and the limit is "
            f"{MAX_SDP_STATES}. {remedy}"
        )
    kinds, size = problem.region._sorted, problem.system.dim + 1
    walls = len(kinds.flat) + len(kinds.curved) + len(kinds.opposite) * (1 if strengthen else 2)
    members = len(problem.initial._regions) if isinstance(problem.initial, Hull) else 1
    points = len(problem.initial._points) if isinstance(problem.initial, Hull) else 0
    functions, lmis = (2, 2 * walls + 2) if case == "inside" else (1, 3)
    multipliers = 3 * walls + (1 if case == "inside" else 3) * len(kinds.flat) + members
    check_size(
        functions * size * (size + 1) // 2 + multipliers,
        (lmis + members) * size**2 + points,
        remedy,
    )


def solve(problem: Problem, gamma: float, strengthen: bool, solver: str) -> Certificate:
    """The best point that proves, for G(V) = -2γV, or for G(V) = -1 if `gamma` is 0."""
    cover = Cover.choose(problem, strengthen)
    if not strengthen:
        cover = cover.enclosed(problem, thinnest=1e-2)
    products = None
    if strengthen:
        products = problem.region._products if problem.case == "outside" else ()
    reason = "its point failed the exact check"
    for setting in _settings(problem, gamma):
        claim = Claim(problem, setting.frame, Decay(gamma), cover, products)
        expected, best = setting.top, None
        for _ in range(3):
            try:
                point = claim.program._solve(solver, _ACCURACY, _MARGINS, setting.sizes(expected))
            except SolverUnavailableError:
                raise
            except SolverError as error:
                reason = str(error)
                break
            found = Certificate(claim, point)
            logger.debug("expected a top level of %g and found %g", expected, found.top)
            if point.verify() and (best is None or found.top < best.top):
                best = found
            ratio = max(found.top, setting.least) / expected
            finished = point.verify() and point.status == "optimal"
            if ratio >= _FAR_SMALLER and (finished or ratio <= 1 / _FAR_SMALLER):
                break
            expected *= ratio
        if best is not None:
            return best
    raise NotProvedError(f"The solver {solver!r} gave no proof ({reason}).")


def search(problem: Problem, strengthen: bool, solver: str) -> Certificate:
    """The logarithmic bound at the best γ that a short search finds. It tries the default too."""
    margin = problem.system.stability_margin
    found: list[tuple[float, Certificate]] = []

    def time_at(gamma: float) -> float:
        try:
            certificate = solve(problem, gamma, strengthen, solver)
        except NotProvedError:  # γ is too large: slope back toward smaller ones
            return 2 * max((time for time, _ in found), default=1 / margin) * (1 + gamma / margin)
        found.append((math.log1p(2 * gamma * certificate.top) / (2 * gamma), certificate))
        return found[-1][0]

    default = time_at(margin / 2)
    # With the equilibrium outside, V need only decay in the region, so γ may pass the margin.
    most = (
        0.995 * margin if problem.case == "inside" else max(2 * margin, 5 / (default or math.inf))
    )
    scipy.optimize.minimize_scalar(
        lambda share: time_at(share * most),
        bounds=(0.0, 1.0),
        options={"xatol": 0.02, "maxiter": 12},
    )
    if found and min(found, key=lambda pair: pair[0])[1].claim.decay.gamma > 0.9 * most:
        time_at(most)  # the search never tries the end of its range
    if not found:
        raise NotProvedError(f"The solver {solver!r} gave no proof at any gamma.")
    return min(found, key=lambda pair: pair[0])[1]


def _settings(problem: Problem, gamma: float) -> Iterator[_Setting]:
    """Ways to scale the program, the most promising first."""
    layout = problem.region._survey
    if problem.case == "outside" and layout.bounded:
        yield _about_region(problem, gamma)
    land, margin = Landscape(problem), problem.system.stability_margin
    rate = gamma if 0 < gamma < margin else margin / 2
    try:
        if layout.bounded:
            offset = layout.center - np.asarray(problem.system.equilibrium)
            yield _about_equilibrium(land, rate, np.column_stack([layout.axes, offset]))
        yield _about_equilibrium(land, rate, None)
    except np.linalg.LinAlgError:
        return


def _about_equilibrium(land: Landscape, rate: float, outer: Array | None) -> _Setting:
    """Expects V to be near the Lyapunov function |z|^2 / 2γ, and W near |z|^2 - 1."""
    frame = land.frame(land.axes(rate, outer), rate, 1e-2)
    dim, time = len(frame.axes), 1 / (2 * rate)
    A = frame.field[:, :-1]
    losses, directions = np.linalg.eigh(-time * (A + A.T))
    falling = scipy.linalg.block_diag(directions * np.maximum(losses, 1) @ directions.T, 1)
    if losses[-1] < 1e3:  # near enough to the identity, which keeps the LMIs sparse
        falling = np.diag(np.diag(falling))

    def sizes(top: float) -> dict[str, Array]:
        level = time * np.eye(dim + 1)
        initial = np.diag([*[time] * dim, top])
        rest = {"core": np.eye(dim + 1), "invariance": falling / time, "decay": falling}
        return {"initial": initial, "floor": level, "V convex": level, **rest}

    return _Setting(frame, time * max(land.extent(frame.axes)[0], 1.0), time, sizes)


def _about_region(problem: Problem, gamma: float) -> _Setting:
    """Expects V to vary across the region by about the time that it takes to cross it."""
    layout = problem.region._survey
    frame = Frame(problem.system, shortened(layout.axes, 1e-3), layout.center)
    dim, field = len(frame.axes), frame.field
    # The time t in which the slowest point moves about a radius: min |t(Az + b)|^2 + |z|^2 = 4.
    directions, rates, _ = np.linalg.svd(field[:, :-1])
    drifts = np.abs(field[:, -1] @ directions)
    times = 0.5 ** np.arange(120)[:, None] / problem.system.stability_margin
    moved = np.sum((drifts * times) ** 2 / (1 + (rates * times) ** 2), axis=1)
    _, speeds, ways = np.linalg.svd(field, full_matrices=False)

    def sizes(top: float) -> dict[str, Array]:
        level = top * np.eye(dim + 1)
        decay = (1 + 2 * gamma * top) * np.eye(dim + 1) + top * ways.T * speeds @ ways
        return {"initial": level, "floor": level, "V convex": level, "decay": decay}

    time = float(times[np.argmax(moved <= 4), 0])
    # The bound is typically some multiple of this, which grows with the dimension.
    return _Setting(frame, 6 * dim * time, 1e-6 * time, sizes)
