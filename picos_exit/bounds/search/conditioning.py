"""Solves a recipe in coordinates, and with expected sizes, that let one plain solve suffice."""

import math

import scipy

from ...algebra.arrays import Array
from ...algebra.search import chain
from ...algebra.search.conic import check_size
from ...algebra.statement import sdp_of
from ...errors import NotProvedError, SolverError, SolverUnavailableError, TooLargeError
from ...model.hull import Hull, points_of, regions_of
from ...model.region import faces_of
from ...model.search.products import products_for
from ...results.problem import Case, Problem
from ..certificate import Certificate, Claim
from ..recipes import Decay
from .enclosures import covers
from .scalings import Scaling, scalings, stretches

# The LMI of the Lie derivative is dense, and its memory grows like the fourth power of this.
MAX_SDP_STATES = 55

# The plain solve aims at a tenth of this, and more solves follow only if it misses.
_RTOL = 1e-2
_ITERATIONS = 60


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
    found, cause = [], None
    for cover in covers(problem, strengthen):
        for scaling in scalings(problem, gamma):
            claim = Claim(problem, scaling.coordinates, Decay(gamma), cover, products)
            try:
                sdp = sdp_of(claim.program)
                solution = chain.solve(sdp, solver, _RTOL, _ITERATIONS, _sizes(claim, scaling))
            except SolverUnavailableError:
                raise
            except SolverError as error:
                cause = error
                continue
            if solution.verify():
                found.append(Certificate(claim, solution))
                break
    if not found:
        raise NotProvedError(
            f"The solver {solver!r} found no point that passes the exact check."
        ) from cause
    return min(found, key=lambda certificate: certificate.top)


def _sizes(claim: Claim, scaling: Scaling) -> dict[str, Array]:
    sizes = scaling.sizes(scaling.top)
    for name, stretch in stretches(claim).items():
        sizes[name] = sizes["initial"] + sizes["initial"][0, 0] * stretch
    return sizes


def search(problem: Problem, strengthen: bool, solver: str) -> Certificate:
    """The logarithmic bound at the best γ that a short search finds. It tries the default too."""
    margin = problem.system.stability_margin
    found: list[tuple[float, Certificate]] = []
    failures: list[NotProvedError] = []

    def time_at(gamma: float) -> float:
        try:
            certificate = solve(problem, gamma, strengthen, solver)
        except NotProvedError as error:  # γ is too large: slope back toward smaller ones
            failures.append(error)
            return 2 * max((time for time, _ in found), default=1 / margin) * (1 + gamma / margin)
        found.append((certificate.time, certificate))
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
        raise failures[0]
    return min(found, key=lambda pair: pair[0])[1]
