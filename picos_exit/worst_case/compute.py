"""`worst_exit_time`: checks the question, gathers proofs of an upper end, and keeps the best."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ..bounds import ExitBound, conditioning, exit_bound
from ..bounds.problem import Problem
from ..errors import NotProvedError, TooLargeError
from ..model import AffineSystem, Hull, Region
from . import infinite, proofs
from .curved import CurvedProber
from .flat import FlatProber
from .probe import Prober
from .proofs import Proof
from .quadratic import never_rises
from .result import WorstExit, is_close, read_rtol
from .scene import Scene, needed_faces
from .search import Record, Search
from .starts import Start

MAX_STATES = 100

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
    problem, rtol = Problem.read(system, region, initial), read_rtol(rtol)
    if problem.system.dim > MAX_STATES:
        raise TooLargeError(
            f"system has {problem.system.dim} states, and worst_exit_time is limited to "
            f'{MAX_STATES}. Use exit_bound with method="closed_form", or reduce the model.'
        )
    problem.check()
    try:
        bound = exit_bound(problem.system, problem.region, problem.initial, method="closed_form")
    except NotProvedError:
        bound = None
    record, best = Record(problem, bound), proofs.by_bound(bound)

    for proof in _proofs(problem, record, best.upper, rtol):
        if proof and proof.method == "infinite":
            return WorstExit(problem, proof, None, bound, rtol)
        if proof and proof.upper < best.upper:
            best = proof
            if is_close(problem, record.time, best.upper, rtol):
                break
    if not is_close(problem, record.time, best.upper, rtol) and _is_bounded(problem):
        for other in _paper_bounds(problem):
            if other.worst_case < best.upper:
                bound, best = other, proofs.by_bound(other)
        if best.upper == math.inf:
            raise NotProvedError(
                "No upper end passed the check: the problem is too ill-conditioned for double "
                "precision. Remove modes that are nearly unstable."
            )
    return WorstExit(problem, best, record.best, bound, rtol)


def _proofs(problem: Problem, record: Record, ceiling: float, rtol: float) -> Iterator[Proof]:
    """Attempts at an upper end below `ceiling`, the cheapest first. They also raise the record."""
    initial = problem.initial
    if not needed_faces(problem.region):
        yield proofs.by_samples(problem, [])
    if isinstance(initial, Hull) and not initial._regions:
        if len(initial._points) == 1:
            record.offer(Start.corner(initial, 0))
        # The room lets another machine's rounding confirm it.
        yield proofs.by_trajectories(problem, record.time * (1 + 1e-10), record.bound)
    if not _is_bounded(problem):
        yield from (proofs.by_modes(problem, hint) for hint in infinite.hints(problem))
    if problem.case == "outside" or initial is None:
        yield from _sampled(problem, record, ceiling, rtol)
    elif ceiling:
        yield from _from_part(problem, record, ceiling, rtol)


def _from_part(problem: Problem, record: Record, ceiling: float, rtol: float) -> Iterator[Proof]:
    """For a set of starts with the equilibrium inside: the upper end of the whole region.

    Samples prove no more, because shifting an exit in time takes its start out of the set.
    """
    whole = replace(problem, initial=None)
    hints = () if _is_bounded(whole) else infinite.hints(whole)
    found = []
    if not any(infinite.is_infinite(whole, hint) for hint in hints):
        found = list(_sampled(whole, Record(whole, record.bound), math.inf, rtol))
    ceiling = min([ceiling, *(proof.upper for proof in found)])
    if not is_close(problem, 0.0, ceiling, rtol):
        Search(_prober(problem, rtol / 4, _EFFORT / 10), record, ceiling, rtol / 4).explore()
    yield from found
    # The two searches each took some of the width, so a near miss is worth a finer one.
    if found and rtol * record.time < ceiling - record.time < 2 * rtol * record.time:
        yield from _sampled(whole, Record(whole, record.bound), math.inf, rtol / 4)


def _sampled(problem: Problem, record: Record, ceiling: float, rtol: float) -> Iterator[Proof]:
    known = []
    if problem.case == "inside":
        curved = problem.region._sorted.curved
        known = [exclusion for face in curved if (exclusion := never_rises(problem, face))]
    search = Search(_prober(problem, rtol, _EFFORT), record, ceiling, rtol, known)
    search.climb()
    if (exclusions := search.exclusions()) is not None:
        yield proofs.by_samples(problem, exclusions)


def _prober(problem: Problem, rtol: float, effort: float) -> Prober:
    mixed = isinstance(problem.initial, Hull) and problem.initial._regions
    kind = CurvedProber if mixed or problem.overlap._sorted.curved else FlatProber
    return kind(Scene(problem, rtol), effort)


def _is_bounded(problem: Problem) -> bool:
    """Whether floats find the starts to be bounded."""
    if isinstance(problem.initial, Hull) and all(
        r._survey.bounded for r in problem.initial._regions
    ):
        return True
    return problem.overlap._survey.bounded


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
