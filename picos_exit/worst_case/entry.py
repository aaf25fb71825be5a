"""`worst_exit_time`: checks the question, gathers proofs of an upper end, and keeps the best."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ..bounds.bound import ExitBound
from ..bounds.entry import exit_bound
from ..bounds.search import conditioning
from ..errors import NotProvedError, TooLargeError
from ..model.hull import Hull, points_of, regions_of
from ..model.region import Region, faces_of
from ..model.search.hulls import is_bounded
from ..model.system import AffineSystem, as_system
from ..results.bracket import read_rtol
from ..results.member import Member
from ..results.problem import Problem
from ..results.search import refusals
from . import proofs
from .infinite import is_infinite
from .proofs import Proof
from .quadratic import never_rises
from .result import FINEST_RTOL, MAX_STATES, WorstExit, bracket, check_problem, is_close
from .search.bisection import Bisection, Incumbent
from .search.curved import CurvedProber
from .search.directions import far_directions
from .search.flat import FlatProber
from .search.floats import FloatProblem
from .search.probe import Prober

# The work that one search may do, in units of about one small LP.
_EFFORT = 40_000
# The paper's programs are tried as well, where the bracket stays wide, up to this many states.
_SDP_STATES = 16


def worst_exit_time(
    system: AffineSystem, region: Region, initial: Any = None, *, rtol: float = 0.01
) -> WorstExit:
    """Brackets the latest first exit of a strictly stable `system` from `region`.

    The starts are the points of `initial` that lie in the region: a `Region`, a `Hull` or a point
    of shape (n,), and by default the region itself. The result holds a `start` that leaves at the
    time `lower`, and a proof that none leaves first after `upper`. The aim is

        upper <= (1 + rtol) lower,   with 1e-6 <= rtol.

    Where a bounded effort does not get there, the bracket is wider and `converged` is false. That
    is to be expected with the equilibrium inside, if `initial` is a small set or a face is curved.
    `upper` is never above the worst case of `exit_bound(..., method="closed_form")`.

    >>> import picos_exit as px
    >>> system = px.AffineSystem([[-1, 3], [0, -1]])
    >>> worst = px.worst_exit_time(system, px.Region.box([-1.5, -0.5], [0.5, 1.5]))
    >>> round(worst.lower, 1), round(worst.upper, 1), worst.converged, bool(worst.verify())
    (1.6, 1.6, True, True)
    """
    problem, rtol = Problem.read(as_system(system), region, initial), read_rtol(rtol, FINEST_RTOL)
    if problem.system.dim <= MAX_STATES and problem.system.is_stable and problem.case == "outside":
        refusals.check_region(problem)
    check_problem(problem)
    refusals.check_starts(problem)
    problem = problem.with_start_inside()
    try:
        bound = exit_bound(problem.system, problem.region, problem.initial, method="closed_form")
    except NotProvedError:
        bound = None
    incumbent, best = Incumbent(problem, bound), proofs.by_bound(bound)

    for proof in _proofs(problem, incumbent, best.upper, rtol):
        if proof and proof.method == "infinite":
            return bracket(problem, proof, None, bound, rtol)
        if proof and proof.upper < best.upper:
            best = proof
            if is_close(problem, incumbent.time, best.upper, rtol):
                break
    if not is_close(problem, incumbent.time, best.upper, rtol) and _is_bounded(problem):
        for other in _paper_bounds(problem):
            if other.worst_case < best.upper:
                bound, best = other, proofs.by_bound(other)
        if best.upper == math.inf:
            raise NotProvedError(
                "No upper end passed the check: the problem is too ill-conditioned for double "
                "precision. Remove modes that are nearly unstable."
            )
    return bracket(problem, best, incumbent.best, bound, rtol)


def _proofs(problem: Problem, incumbent: Incumbent, ceiling: float, rtol: float) -> Iterator[Proof]:
    """Attempts at an upper end below `ceiling`, the cheapest first. They raise the lower end."""
    initial = problem.initial
    if not faces_of(problem.region).groups.needed:
        yield proofs.by_samples(problem, [])
    if isinstance(initial, Hull) and not regions_of(initial):
        if len(points_of(initial)) == 1:
            incumbent.offer(Member.corner(initial, 0))
        # The room lets another machine's rounding confirm it.
        yield proofs.by_trajectories(problem, incumbent.time * (1 + 1e-10), incumbent.bound)
    if not _is_bounded(problem):
        yield from (proofs.by_modes(problem, hint) for hint in far_directions(problem))
    if problem.case == "outside" or initial is None:
        yield from _sampled(problem, incumbent, ceiling, rtol)
    elif ceiling:
        yield from _from_part(problem, incumbent, ceiling, rtol)


def _from_part(
    problem: Problem, incumbent: Incumbent, ceiling: float, rtol: float
) -> Iterator[Proof]:
    """For a set of starts with the equilibrium inside: the upper end of the whole region.

    Samples prove no more, because shifting an exit in time takes its start out of the set.
    """
    whole = replace(problem, initial=None)
    hints = () if _is_bounded(whole) else far_directions(whole)
    found = []
    if not any(is_infinite(whole, hint) for hint in hints):
        found = list(_sampled(whole, Incumbent(whole, incumbent.bound), math.inf, rtol))
    ceiling = min([ceiling, *(proof.upper for proof in found)])
    if not is_close(problem, 0.0, ceiling, rtol):
        Bisection(_prober(problem, rtol / 4, _EFFORT / 10), incumbent, ceiling, rtol / 4).explore()
    yield from found
    # The two searches each took some of the width, so a near miss is worth a finer one.
    if found and rtol * incumbent.time < ceiling - incumbent.time < 2 * rtol * incumbent.time:
        yield from _sampled(whole, Incumbent(whole, incumbent.bound), math.inf, rtol / 4)


def _sampled(
    problem: Problem, incumbent: Incumbent, ceiling: float, rtol: float
) -> Iterator[Proof]:
    known = []
    if problem.case == "inside":
        curved = faces_of(problem.region).groups.curved
        known = [exclusion for face in curved if (exclusion := never_rises(problem, face))]
    search = Bisection(_prober(problem, rtol, _EFFORT), incumbent, ceiling, rtol, known)
    search.climb()
    if (exclusions := search.exclusions()) is not None:
        yield proofs.by_samples(problem, exclusions)


def _prober(problem: Problem, rtol: float, effort: float) -> Prober:
    mixed = isinstance(problem.initial, Hull) and regions_of(problem.initial)
    kind = CurvedProber if mixed or faces_of(problem.overlap).groups.curved else FlatProber
    return kind(FloatProblem(problem, rtol), effort)


def _is_bounded(problem: Problem) -> bool:
    """Whether floats find the starts to be bounded."""
    hull = problem.initial
    return (isinstance(hull, Hull) and is_bounded(hull)) or is_bounded(problem.overlap)


def _paper_bounds(problem: Problem) -> Iterator[ExitBound]:
    """The bounds of the two programs, where they are quick and give a proof."""
    if problem.system.dim > _SDP_STATES:
        return
    margin = problem.system.stability_margin
    for method, gamma in (("logarithmic", 0.5), ("logarithmic", 0.9), ("quadratic", 0.0)):
        try:
            conditioning.check_sdp_size(problem, problem.case, True)
            certificate = conditioning.solve(problem, gamma * margin, True, "cvxopt")
        except (NotProvedError, TooLargeError):
            continue
        solution = certificate.solution
        yield ExitBound(certificate, method, method, solution.solver, solution.iterations)
