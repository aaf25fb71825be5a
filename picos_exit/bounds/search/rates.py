"""Solves the programs of an uncertain or unstable system, and searches for their γ and α."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...algebra.exact import rounded
from ...algebra.search.chain import Sizes
from ...errors import NotProvedError
from ...model.search.products import products_for
from ...model.search.survey import survey
from ...results.problem import Case, Problem
from ..certificate import Certificate, Claim, Robust
from ..coordinates import Coordinates
from ..inputs import InputCover, can_hold
from ..recipes import Decay
from .cases import Outlook
from .enclosures import covers
from .family import Family
from .scalar import descend
from .scalings import scalings

# The corners of a box of inputs give a tighter bound than its faces, but there are 2^m of them.
_CORNER_INPUTS = 2


@dataclass(frozen=True)
class Request:
    """How a bound is asked for. `gamma` is a given γ, and `search` asks for the best."""

    method: str
    gamma: float | None
    search: bool
    strengthen: bool
    solver: str

    @property
    def needs_solver(self) -> bool:
        """Whether the method solves an SDP."""
        return self.method in ("logarithmic", "quadratic")


def solve(outlook: Outlook, case: Case, request: Request) -> Certificate:
    """The best certificate that is found. It has γ = 0 if the search for another ended there."""
    found: list[Certificate] = []
    (coordinates, expected), cause = _scaling(outlook, case), None
    for claim in _claims(outlook, case, coordinates, request.strengthen):
        family = Family(claim, request.solver, expected)
        (_settle if case == "inside" else _leave)(family, outlook, request)
        found, cause = found + family.found, family.error or cause
    if not found:
        raise NotProvedError("No program gave a point that passes the exact check.") from cause
    return min(found, key=lambda each: (not each.claim.decay.gamma, each.time))


def _leave(family: Family, outlook: Outlook, request: Request) -> None:
    """Case II. V need only decay in the region, so the time to cross it sets the scale of γ."""
    if request.method == "quadratic" or request.gamma:
        family.time(request.gamma or 0.0)
        return
    usual = outlook.margin / 2
    if usual > 0 and not request.search and family.time(usual) < math.inf:
        descend(family.time, usual, (3,), most=usual)
        return
    if (crossing := family.time(0.0)) == math.inf:
        if survey(outlook.problem.region).bounded:
            return
        fastest = max(np.abs(rounded(vertex.velocity)).max() for vertex in family.claim.vertices)
        descend(family.time, usual if usual > 0 else fastest / 2, (2,), retreats=3)
    elif crossing:
        best = descend(family.time, 0.2 / crossing, _steps(request), retreats=1)
        if family.time(best) > crossing:  # the best γ is about 0
            family.time(1e-4 / crossing, thorough=True)


def _settle(family: Family, outlook: Outlook, request: Request) -> None:
    """Case I. The ellipsoid W < 0 is invariant only for α below twice the stability margin."""
    margin, system = outlook.margin, family.claim.vertices
    usual = request.gamma or (margin / 2 if request.method == "logarithmic" else 0.0)
    gamma, rests = usual, [vertex.equilibrium.exact for vertex in system]
    # Where all members share their equilibrium, the paper's W' <= 0 asks least.
    alpha = 0.0 if not system[0].B.ncols() and all(x == rests[0] for x in rests) else margin
    if family.time(gamma, alpha) == math.inf:
        if alpha:
            rooms: dict[float, float] = {}

            def squeeze(alpha: float) -> float:
                rooms[alpha] = family.room(alpha)
                return 1 / rooms[alpha] if rooms[alpha] > 1e-4 else math.inf

            alpha = descend(squeeze, margin, (2, 1.3, 1.1), most=2 * margin)
            if rooms[alpha] <= 1:
                return
        elif family.time(0.0) == math.inf:
            return
        if gamma and not request.gamma:  # W itself serves as V, for any γ below α / 2
            start = min(gamma, 0.45 * alpha) if alpha else gamma
            gamma = descend(lambda rate: family.time(rate, alpha), start, ())
    if alpha:
        alpha = descend(
            lambda rate: family.time(gamma, rate),
            alpha,
            _steps(request),
            retreats=0,
            most=2 * margin,
        )
    if gamma and not request.gamma and (request.search or gamma < usual or len(system) > 1):
        most = 0.995 * margin if request.search else usual
        steps = (1.5, 1.2, 1.07) if request.search else (1.5,)
        gamma = descend(lambda rate: family.time(rate, alpha), gamma, steps, retreats=0, most=most)
        if alpha and request.search:
            descend(lambda rate: family.time(gamma, rate), alpha, (1.3,), retreats=0)


def _steps(request: Request) -> tuple[float, ...]:
    return (3, 1.6, 1.2) if request.search else (2.5, 1.4)


def _claims(
    outlook: Outlook, case: Case, coordinates: Coordinates, strengthen: bool
) -> Iterator[Claim]:
    problem, products = outlook.problem, None
    if strengthen:
        products = products_for(problem.region) if case == "outside" else ()
    for inputs in _input_covers(outlook):
        robust = None if problem.uncertainty is None else Robust(case, inputs)
        for cover in covers(problem, strengthen):
            yield Claim(problem, coordinates, Decay(0.0), cover, products, robust)


def _input_covers(outlook: Outlook) -> Iterator[InputCover]:
    """What holds for a varying input holds for a constant one, and now and then is tighter."""
    few = max(vertex.B.ncols() for vertex in outlook.vertices) <= _CORNER_INPUTS
    yield replace(outlook.inputs, model="corners") if few else outlook.inputs
    if can_hold(outlook.problem, outlook.vertices):
        yield replace(outlook.inputs, model="constant")


def _scaling(outlook: Outlook, case: Case) -> tuple[Coordinates, Sizes | float | None]:
    """Where V has to decay far from the region, the mean system's coordinates and sizes serve."""
    problem = outlook.problem
    if case == "inside" or (outlook.margin > 0 and not survey(problem.region).bounded):
        mean = Problem(outlook.mean.nearest, problem.region, problem.initial)
        for scaling in scalings(mean, outlook.margin / 2):
            center = np.array(mean.system.equilibrium)
            coordinates = Coordinates(problem.system, scaling.coordinates.axes, center)
            return coordinates, scaling.sizes(scaling.top)
    return outlook.coordinates, outlook.crossing
