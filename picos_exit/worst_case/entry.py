"""`worst_exit_time`: checks the question, gathers proofs of an upper end, and keeps the best."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.statespace import StateSpace
from ..bounds.bound import ExitBound
from ..bounds.entry import exit_bound
from ..bounds.search import conditioning
from ..errors import InputError, NotProvedError, SolverError, TooLargeError
from ..model.hull import Hull, points_of, regions_of
from ..model.region import Region, faces_of
from ..model.search.hulls import is_bounded
from ..model.search.survey import survey
from ..model.system import AffineSystem
from ..model.uncertain import UncertainSystem
from ..results.bracket import read_rtol
from ..results.member import Member
from ..results.problem import Problem
from ..results.search import refusals
from . import proofs
from .far_starts import is_infinite
from .proofs import Proof
from .quadratic import never_rises
from .result import FINEST_RTOL, MAX_STATES, WorstExit, check_problem, is_close, result_of
from .search import bounded
from .search.bisection import Bisection
from .search.curved import CurvedProber
from .search.far_starts import far_directions
from .search.flat import FlatProber
from .search.floats import FloatProblem
from .search.incumbent import Incumbent
from .witness import LateExit

# The work that one search by samples may do, in units of about one small LP.
_EFFORT = 40_000
# Where the bracket stays wide, the paper's programs are tried too, up to this many states.
_SDP_STATES = 16


def worst_exit_time(
    system: AffineSystem | UncertainSystem | StateSpace,
    region: Region,
    initial: ArrayLike | Region | Hull | None = None,
    *,
    rtol: float = 0.01,
    t_max: float | None = None,
) -> WorstExit:
    """The latest time at which a trajectory from `initial` leaves `region` for the first time.

    Parameters
    ----------
    system : AffineSystem, UncertainSystem with inputs, or state-space model
        At most 100 states. A state-space model counts with zero input.
    region : Region
        The set that is left. It need not be bounded.
    initial : point of shape (n,), Region or Hull, optional
        The starts are its points that lie in `region`. By default they are the whole region. With
        inputs, they must be bounded.
    rtol : float
        The relative width asked of the bracket, 1e-6 at least.
    t_max : float, optional
        Only exits up to this time count. With it, A may be any matrix, and the equilibrium may lie
        on a face.

    Returns
    -------
    WorstExit
        The trajectory from `start`, under `input`, leaves at the time `lower`, and none leaves for
        the first time after `upper`. One that never leaves counts as 0, and `all_leave` says that
        there is no such one. Both ends are inf if exits are proved to come as late as one likes.
        `converged` says whether upper <= (1 + rtol) lower. The bracket is true either way.

    Raises
    ------
    NotStableError
        If there is no `t_max` and A is not strictly stable.
    InputError
        If there is no `t_max` and the equilibrium lies on the boundary; if no start is in the
        region; or for a list of systems, which `exit_bound` takes.
    TooLargeError
        Past 100 states, 100 inputs, or 10,000 faces or points in one set.

    Examples
    --------
    >>> import picos_exit as px
    >>> system = px.AffineSystem([[-1, 3], [0, -1]])
    >>> worst = px.worst_exit_time(system, px.Region.box([-1.5, -0.5], [0.5, 1.5]))
    >>> round(worst.lower, 1), round(worst.upper, 1), worst.converged, worst.all_leave
    (1.6, 1.6, True, False)

    A bounded input can delay the exit of x' = -x + u from [1, 4] until log 7:

    >>> pushed = px.UncertainSystem(px.AffineSystem(-1), [[1]], px.Region.box(-0.5, 0.5))
    >>> worst = px.worst_exit_time(pushed, px.Region.box(1, 4))
    >>> round(worst.lower, 3), worst.start, worst.input.values, worst.all_leave
    (1.946, array([4.]), array([[0.5]]), True)
    """
    problem, rtol = Problem.read(system, region, initial, t_max), read_rtol(rtol, FINEST_RTOL)
    problem = _checked(problem)
    with np.errstate(all="ignore"):
        return result_of(problem, *_best_ends(proofs.within_one_period(problem), rtol), rtol)


def _best_ends(problem: Problem, rtol: float) -> tuple[Proof, LateExit | None, ExitBound | None]:
    """The best proof of an upper end, the latest exit found, and the bound that they rest on."""
    bound = _closed_form(problem)
    incumbent, best = Incumbent(problem, bound), proofs.by_bound(problem, bound)
    for proof in _proofs(problem, incumbent, best.upper, rtol):
        if proof and proof.method == "infinite":
            return proof, None, bound
        if proof:
            best = min(best, proof, key=lambda each: (each.upper, not each.all_leave))
            if is_close(problem, incumbent.time, best.upper, rtol):
                return best, incumbent.best, bound
    for other in _paper_bounds(problem):
        if other.worst_case < best.upper:
            best, bound = proofs.by_bound(problem, other), other
    return best, incumbent.best, bound


def _checked(problem: Problem) -> Problem:
    """The problem, if it can be answered, with a start that is outside by rounding moved in."""
    plain = problem.uncertainty is None and problem.t_max == math.inf
    small = problem.system.dim <= MAX_STATES
    if small and (not plain or (problem.system.is_stable and problem.case == "outside")):
        refusals.check_region(problem)
    check_problem(problem)
    refusals.check_starts(problem)
    refusals.check_inputs(problem)
    if problem.inputs is not None and not _is_bounded(problem):
        raise InputError("With inputs the starts must be bounded; give a bounded set as initial.")
    return problem.with_start_inside()


def _closed_form(problem: Problem) -> ExitBound | None:
    """A quick bound, which ends the following of single starts, and may be the upper end."""
    if problem.inputs is not None or problem.t_max < math.inf:
        return None
    try:
        return exit_bound(problem.system, problem.region, problem.initial, method="closed_form")
    except NotProvedError:
        return None


def _paper_bounds(problem: Problem) -> Iterator[ExitBound]:
    """The bounds of the two programs, where they are quick and give a proof."""
    plain = problem.inputs is None and problem.t_max == math.inf
    if not (plain and problem.system.dim <= _SDP_STATES and _is_bounded(problem)):
        return
    for method, share in (("logarithmic", 0.5), ("logarithmic", 0.9), ("quadratic", 0.0)):
        with contextlib.suppress(NotProvedError, SolverError, TooLargeError):
            conditioning.check_sdp_size(problem, problem.case, True)
            gamma = share * problem.system.stability_margin
            found = conditioning.solve(problem, gamma, True, "cvxopt")
            yield ExitBound(found, method, method, found.solution.solver, found.solution.iterations)


def _proofs(problem: Problem, incumbent: Incumbent, ceiling: float, rtol: float) -> Iterator[Proof]:
    """Attempts at an upper end below `ceiling`, the cheapest first. They raise the lower end."""
    if problem.inputs is not None:
        yield from bounded.attempts(problem, incumbent, rtol)
        return
    initial, no_horizon = problem.initial, problem.t_max == math.inf
    if not faces_of(problem.region).groups.needed:
        yield proofs.by_samples(problem, [])
    if isinstance(initial, Hull) and not regions_of(initial) and len(points_of(initial)) <= 64:
        if len(points_of(initial)) == 1:
            incumbent.offer(Member.corner(initial, 0))
        # The room lets another machine's rounding confirm it.
        upper = min(incumbent.time * (1 + 1e-10), problem.t_max)
        yield proofs.by_trajectories(problem, upper, incumbent.bound)
    bounded_starts = _is_bounded(problem)
    if no_horizon and not bounded_starts:
        yield from (proofs.by_eigenvectors(problem, hint) for hint in far_directions(problem))
    # Samples alone are sharp where all trajectories leave, and where the starts are the region.
    samples_first = no_horizon and (problem.case == "outside" or initial is None)
    if bounded_starts and not samples_first:
        if isinstance(initial, Region) and faces_of(problem.region).groups.curved:
            _by_local_search(problem, incumbent, ceiling, rtol)
        yield from bounded.attempts(problem, incumbent, rtol)
    if not no_horizon or problem.case == "outside":
        yield from _sampled(problem, incumbent, ceiling, rtol, by_face=False)
    if not no_horizon or problem.case == "inside":
        if isinstance(initial, Region) and not bounded_starts:
            _from_nearby(problem, incumbent, rtol)
        yield from _whole_region(problem, incumbent, ceiling, rtol)
    if bounded_starts and samples_first:
        yield from bounded.attempts(problem, incumbent, rtol)


def _whole_region(
    problem: Problem, incumbent: Incumbent, ceiling: float, rtol: float
) -> Iterator[Proof]:
    """The upper end for all starts in the region, which holds for any part of it too."""
    if problem.initial is None:
        yield from _sampled(problem, incumbent, ceiling, rtol, by_face=True)
        return
    whole = replace(problem, initial=None)
    hints = () if _is_bounded(whole) or whole.t_max < math.inf else far_directions(whole)
    if not any(is_infinite(whole, hint) for hint in hints):
        slowest = Incumbent(whole, incumbent.bound)
        found = list(_sampled(whole, slowest, problem.t_max, rtol, by_face=True))
        if slowest.best is not None:
            incumbent.offer(slowest.best.scenario.start)
        yield from found


def _from_nearby(problem: Problem, incumbent: Incumbent, rtol: float) -> None:
    """For an unbounded part of the region: raises the lower end with the starts near its middle."""
    floats = FloatProblem(problem, rtol)
    middle = survey(problem.overlap).center
    reach = 16 * np.linalg.norm(floats.coordinates.axes, axis=1)
    nearby = replace(problem, initial=problem.overlap & Region.box(middle - reach, middle + reach))
    next(bounded.attempts(nearby, incumbent, rtol), None)


def _by_local_search(problem: Problem, incumbent: Incumbent, ceiling: float, rtol: float) -> None:
    """Raises the lower end with starts close to a curved face, which its tangents tend to miss."""
    prober = CurvedProber(FloatProblem(problem, rtol), _EFFORT / 100)
    Bisection(prober, incumbent, ceiling, rtol, known=[]).climb()


def _sampled(
    problem: Problem, incumbent: Incumbent, ceiling: float, rtol: float, by_face: bool
) -> Iterator[Proof]:
    """Excludes a late exit by each face, or else a long stay, by conditions at sample times."""
    known = None
    if by_face:
        faces, A = faces_of(problem.region), problem.system.A
        # A flat face rises somewhere, unless its rate is a constant.
        steady = (
            i
            for i in faces.groups.needed
            if i in faces.groups.curved or not (faces.forms[i].b @ A).any()
        )
        known = [exclusion for face in steady if (exclusion := never_rises(problem, face))]
    mixed = isinstance(problem.initial, Hull) and regions_of(problem.initial)
    kind = CurvedProber if mixed or faces_of(problem.overlap).groups.curved else FlatProber
    search = Bisection(kind(FloatProblem(problem, rtol), _EFFORT), incumbent, ceiling, rtol, known)
    search.climb()
    exclusions = search.exclusions()
    yield (
        proofs.by_horizon(problem) if exclusions is None else proofs.by_samples(problem, exclusions)
    )


def _is_bounded(problem: Problem) -> bool:
    """Whether floats find the starts to be bounded."""
    hull = problem.initial
    return (isinstance(hull, Hull) and is_bounded(hull)) or is_bounded(problem.overlap)
