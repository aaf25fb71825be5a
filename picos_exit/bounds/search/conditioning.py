"""Solves a recipe with margins, in one scaling after another, until a point proves."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...algebra.search import ladder
from ...algebra.search.conic import check_size
from ...algebra.search.solvers import Accuracy
from ...algebra.statement import sdp_of
from ...errors import NotProvedError, SolverError, SolverUnavailableError, TooLargeError
from ...model.hull import Hull, points_of, regions_of
from ...model.region import faces_of
from ...model.rounding import beyond
from ...model.search.products import products_for
from ...model.search.survey import survey
from ...results.problem import Case, Problem
from ..certificate import Certificate, Claim
from ..cover import Cover
from ..recipes import Decay
from .enclosures import choose_cover, enclosed, points_in
from .scalings import Scaling, scalings, stretches

logger = logging.getLogger(__name__)

# The LMI of the Lie derivative is dense, and its memory grows like the fourth power of this.
MAX_SDP_STATES = 55

_ACCURACY = Accuracy(gap=1e-3, feasibility=3e-6, iterations=60)
_MARGINS = (1.5e-6, 3e-5)
_FINE_MARGINS = (1e-9, 1e-11)
# The margin is a share of the expected size, so it costs accuracy if the answer is far smaller.
_FAR_SMALLER = 1e-2


def check_sdp_size(problem: Problem, case: Case, strengthen: bool) -> None:
    """Refuses a program that is too large, from counts alone."""
    remedy = 'Pass method="closed_form", which needs no SDP.'
    if problem.system.dim > MAX_SDP_STATES:
        raise TooLargeError(
            f"The SDP is too large: system has {problem.system.dim} states, and the limit is "
            f"{MAX_SDP_STATES}. {remedy}"
        )
    kinds, size = faces_of(problem.region).groups, problem.system.dim + 1
    walls = len(kinds.flat) + len(kinds.curved) + len(kinds.opposite) * (1 if strengthen else 2)
    members = len(regions_of(problem.initial)) if isinstance(problem.initial, Hull) else 1
    points = len(points_of(problem.initial)) if isinstance(problem.initial, Hull) else 0
    functions, lmis = (2, 2 * walls + 2) if case == "inside" else (1, 3)
    multipliers = 3 * walls + (1 if case == "inside" else 3) * len(kinds.flat) + members
    check_size(
        functions * size * (size + 1) // 2 + multipliers,
        (lmis + members) * size**2 + points,
        remedy,
    )


def solve(problem: Problem, gamma: float, strengthen: bool, solver: str) -> Certificate:
    """The best point that proves, for G(V) = -2γV, or for G(V) = -1 if `gamma` is 0."""
    products = None
    if strengthen:
        products = products_for(problem.region) if problem.case == "outside" else ()
    found: list[Certificate] = []
    for cover in _covers(problem, strengthen):
        for scaling in scalings(problem, gamma):
            claim = Claim(problem, scaling.coordinates, Decay(gamma), cover, products)
            points = list(_points(claim, scaling, solver))
            found += points
            # A top level far above the expected one says that the coordinates did not suit.
            if any(point.top * _FAR_SMALLER <= scaling.top for point in points):
                break
    if not found:
        raise NotProvedError(f"The solver {solver!r} found no point that passes the exact check.")
    return min(found, key=lambda certificate: certificate.top)


def _covers(problem: Problem, strengthen: bool) -> Iterator[Cover]:
    cover = choose_cover(problem, strengthen)
    yield cover if strengthen else enclosed(cover, problem, thinnest=1e-2)
    # A hull cannot be cut down to the region. If it sticks out, the region may do better.
    if strengthen and cover.source == "initial" and survey(problem.region).bounded:
        regions, points = cover.members(problem)[0], points_in(cover, problem)
        ends = [survey(region).axis_ends for region in regions]
        if beyond(faces_of(problem.region), np.vstack([points, *ends]), mixed=True).any():
            yield Cover("overlap", (products_for(problem.region),))


def _points(claim: Claim, scaling: Scaling, solver: str) -> Iterator[Certificate]:
    """Points that prove. The program is solved again while the answer belies the sizes used."""
    expected, stretched = scaling.top, stretches(claim)

    def attempt(accuracy: Accuracy, margins: tuple[float, ...]) -> Certificate | None:
        sizes = scaling.sizes(expected)
        for name, stretch in stretched.items():
            sizes[name] = sizes["initial"] + sizes["initial"][0, 0] * stretch
        try:
            found = Certificate(
                claim, ladder.solve(sdp_of(claim.program), solver, accuracy, margins, sizes)
            )
        except SolverUnavailableError:
            raise
        except SolverError as error:
            logger.debug("no point: %s", error)
            return None
        logger.debug("expected a top level of %g and found %g", expected, found.top)
        return found

    top = math.inf
    for _ in range(3):
        if (found := attempt(_ACCURACY, _MARGINS)) is None:
            return
        top = found.top
        if proved := found.solution.verify():
            yield found
        ratio = max(top, scaling.least) / expected
        finished = proved and found.solution.status == "optimal"
        if ratio >= _FAR_SMALLER and (finished or ratio <= 1 / _FAR_SMALLER):
            break
        expected *= ratio
    # The sizes can shrink no further, yet the margin is still a large part of the answer.
    if top < _FAR_SMALLER * scaling.least:
        for margin in _FINE_MARGINS:
            found = attempt(replace(_ACCURACY, feasibility=margin), (margin,))
            if found is None or not found.solution.verify():
                return
            yield found
            if found.top > 1e4 * margin * scaling.least:
                return


def search(problem: Problem, strengthen: bool, solver: str) -> Certificate:
    """The logarithmic bound at the best γ that a short search finds. It tries the default too."""
    import scipy.optimize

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
