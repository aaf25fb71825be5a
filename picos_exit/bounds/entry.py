"""`exit_bound`: checks the question, picks the method, and falls back in the open."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import as_number
from ..algebra.search.solvers import check_solver
from ..algebra.solution import exact_values
from ..algebra.statespace import StateSpace
from ..errors import FallbackWarning, InputError, InputTypeError, NotProvedError, SolverError
from ..model.hull import Hull
from ..model.region import Region
from ..model.system import AffineSystem
from ..model.uncertain import UncertainSystem
from ..results.problem import Problem
from ..results.search import refusals
from .bound import METHODS, WITH_A_HORIZON, ExitBound, certificate_of, check_size
from .certificate import Certificate, Robust
from .search import closed_form, conditioning, rates
from .search.cases import Outlook
from .search.rates import Request

_IF_NOT_STABLE = (
    "If that is meant, pass require_stable=False, which serves a region with no equilibrium in it. "
    + WITH_A_HORIZON
)


def exit_bound(
    system: AffineSystem | UncertainSystem | StateSpace,
    region: Region,
    initial: Region | Hull | ArrayLike | None = None,
    *,
    method: str = "logarithmic",
    strengthen: bool = True,
    gamma: float | Literal["search"] | None = None,
    solver: str = "cvxopt",
    require_stable: bool = True,
) -> ExitBound:
    """A proved bound on the time at which `system` leaves `region`, for every start in it.

    Either every trajectory has left by then (`case` is "outside"), or every one is in the region
    for good from then on ("inside"). For one stable system, the equilibrium decides which.

    Parameters
    ----------
    system : AffineSystem, UncertainSystem or state-space model
        A model counts with zero input. For an uncertain system, the bound holds whatever the
        input or the matrices do.
    region : Region
        It may be unbounded, and its faces may be curved.
    initial : Region, Hull or array of shape (n,), optional
        The bound is made least for the worst of these starts. By default that is the region.
    method : {"logarithmic", "quadratic", "closed_form", "lyapunov"}
        The first two are the programs with G(V) = -2γV and G(V) = -1. "closed_form" needs no SDP.
        "lyapunov" is the classical bound from A'P + PA = -I, for one stable system.
    strengthen : bool
        If false, the programs are as the paper prints them, with `initial` as the enclosure.
    gamma : float or "search", optional
        The rate γ > 0. By default it is half the stability margin. It is searched for with
        "closed_form" or an A that is not stable, and is lowered if uncertainty calls for that.
    solver : str
        "cvxopt", "mosek", "qics" or another SDP solver of PICOS.
    require_stable : bool
        If false, A may be unstable or singular. A bound then exists on every bounded region that
        holds no equilibrium.

    Returns
    -------
    ExitBound
        Call it on starts of shape (n,) or (k, n), or read its `worst_case`.

    Raises
    ------
    NotStableError
        If A is not strictly stable, and `require_stable` is true or an equilibrium is in `region`.
    InputError
        If the equilibrium is on the boundary, a set is empty, or `gamma` is too large.
    NotProvedError
        If no proof is found. For an uncertain system, it says why neither case can be shown.
    TooLargeError
        Past 55 states with an SDP, 200 without, 200 inputs, or 1,000 systems in a list.

    Warns
    -----
    FallbackWarning
        If `method` gives no proof, and another's bound is returned.

    Examples
    --------
    >>> import picos_exit as px
    >>> system = px.AffineSystem([[-1, 3], [0, -1]])
    >>> bound = px.exit_bound(system, px.Region.box([-3, 1], [-1, 3]))
    >>> bound.case, round(bound.worst_case, 2), bool(bound.verify())
    ('outside', 0.38, True)

    With u in [-1/2, 1/2], the latest exit of x' = -x + u from [1, 4] is at ln 7 = 1.946:

    >>> pushed = px.UncertainSystem(px.AffineSystem(-1), [[1]], px.Region.box(-0.5, 0.5))
    >>> round(px.exit_bound(pushed, px.Region.box(1, 4)).worst_case, 2)
    1.95
    """
    request = _read_request(method, gamma, strengthen, solver)
    if not isinstance(require_stable, bool | np.bool_):
        raise InputTypeError(f"require_stable must be True or False, not {require_stable!r}.")
    problem = Problem.read(system, region, initial)
    check_size(problem)
    check_solver(solver, installed=request.needs_solver)
    if request.needs_solver:  # the smaller of the two programs, since finding the case takes work
        conditioning.check_sdp_size(problem, "outside", strengthen)
    if require_stable:
        for vertex in (
            (problem.system,) if problem.uncertainty is None else problem.uncertainty.vertices
        ):
            replace(problem, system=vertex).check_stable(_IF_NOT_STABLE)

    causes: list[str] = []
    if problem.uncertainty is None and problem.system.is_stable:
        bound = _of_stable(problem, request, causes, require_stable)
    else:
        refusals.check_region(problem)
        refusals.check_starts(problem)
        refusals.check_inputs(problem)
        outlook = Outlook(problem)
        bound = _of_certain(outlook, request, causes) or _of_any(outlook, request, causes)
    if bound.method != method:
        warnings.warn(
            f"With the solver {solver!r}, the method {method!r} found no point that passes the "
            f'exact check. Returning the bound of method "{bound.method}" in its place.'
            + "".join(f" The cause: {cause}" for cause in causes[:1]),
            FallbackWarning,
            stacklevel=2,
        )
    return bound


def _of_stable(
    problem: Problem, request: Request, causes: list[str], require_stable: bool = True
) -> ExitBound:
    """The bound for one stable system. What made a method fail is added to `causes`."""
    if problem.case == "outside":
        refusals.check_region(problem)
    problem.check_equilibrium(WITH_A_HORIZON)
    refusals.check_starts(problem)
    method, rate, margin = request.method, request.gamma, problem.system.stability_margin
    _check_gamma(request, margin, problem.case == "inside" or method == "closed_form")
    if request.needs_solver:
        conditioning.check_sdp_size(problem, problem.case, request.strengthen)
    if method != "closed_form":
        with _noting(causes):
            return _bound(_by_method(problem, request), method, request)
        if rate is not None and rate >= margin:
            raise InputError(
                f"No bound was found for gamma = {rate:g}. One exists for every gamma below the "
                f'stability margin, {margin:g}; lower gamma or pass gamma="search".'
            )
        rate = None
    try:
        return _bound(closed_form.shifted_lyapunov(problem, rate), "closed_form", request)
    except NotProvedError:
        if require_stable or problem.case == "inside":
            raise
    return _of_any(Outlook(problem), request, causes)


def _by_method(problem: Problem, request: Request) -> Certificate:
    if request.method == "lyapunov":
        return closed_form.plain_lyapunov(problem)
    if request.search:
        return conditioning.search(problem, request.strengthen, request.solver)
    default = problem.system.stability_margin / 2 if request.method == "logarithmic" else 0.0
    return conditioning.solve(problem, request.gamma or default, request.strengthen, request.solver)


def _of_certain(outlook: Outlook, request: Request, causes: list[str]) -> ExitBound | None:
    """For a stable system that is uncertain in name only: the same proof as without that name."""
    problem, (vertex, *others) = outlook.problem, outlook.vertices
    if others or vertex.B.ncols() or outlook.margin <= 0:
        return None
    bound = _of_stable(Problem(vertex.nearest, problem.region, problem.initial), request, causes)
    proof = certificate_of(bound)
    coordinates = replace(proof.claim.coordinates, rest=vertex.equilibrium.exact)
    robust = Robust(bound.case, outlook.inputs)
    claim = replace(proof.claim, problem=problem, coordinates=coordinates, robust=robust)
    # b + Bu may be no float, so the point is checked again, for the exact system.
    solution = claim.program.assign(exact_values(proof.solution))
    return replace(bound, _certificate=Certificate(claim, solution)) if solution.verify() else None


def _of_any(outlook: Outlook, request: Request, causes: list[str]) -> ExitBound:
    """The bound for a system that is uncertain, or not stable."""
    if request.method == "lyapunov":
        raise InputError(
            'method="lyapunov" needs one system with a stable A. For a bound with no SDP, pass '
            'method="closed_form".'
        )
    case = outlook.case
    _check_gamma(request, outlook.margin, case == "inside")
    if request.needs_solver:
        conditioning.check_sdp_size(outlook.problem, case, request.strengthen)
        with _noting(causes):
            found = rates.solve(outlook, case, request)
            return _bound(found, "logarithmic" if found.claim.decay.gamma else "quadratic", request)
    if certificate := outlook.closed_form(request.gamma):
        return _bound(certificate, "closed_form", request)
    if request.gamma is not None:
        gamma = _of_any(outlook, replace(request, gamma=None), causes).gamma
        raise InputError(
            f"No bound was found for gamma = {request.gamma:g}. Leave gamma out, which gives one"
            + (f" with gamma = {gamma:.4g}." if gamma else ".")
        )
    raise outlook.failure(request.needs_solver)


@contextmanager
def _noting(causes: list[str]) -> Iterator[None]:
    """Goes on after a method that finds no proof, and keeps the solver's words if it failed."""
    try:
        yield
    except NotProvedError as error:
        if isinstance(error.__cause__, SolverError):
            causes.append(str(error.__cause__))


def _at_zero(found: Certificate) -> Certificate:
    """A solver nears top = 0 without reaching it, and only 0 itself says that nothing leaves."""
    claim = found.claim
    if claim.case == "outside" or not 0 < found.top * claim.problem.system.stability_margin < 1e-3:
        return found
    values = exact_values(found.solution)
    solution = claim.program.assign({name: values[name] for name in values.keys() - {"top"}})
    return Certificate(claim, solution) if solution.verify() else found


def _bound(certificate: Certificate, method: str, request: Request) -> ExitBound:
    solver, iterations = certificate.solution.solver, certificate.solution.iterations
    return ExitBound(_at_zero(certificate), method, request.method, solver, iterations)


def _read_request(method: str, gamma: float | str | None, strengthen: bool, solver: str) -> Request:
    if strengthen not in (True, False):
        raise InputTypeError(f"strengthen must be True or False, not {strengthen!r}.")
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}.")
    if gamma is not None and method in ("quadratic", "lyapunov"):
        raise InputError(f"method={method!r} has no gamma; leave it out.")
    if isinstance(gamma, str) and gamma != "search":
        raise InputError(f'gamma must be a positive number or "search", not {gamma!r}.')
    rate = None if gamma is None or isinstance(gamma, str) else as_number(gamma, "gamma")
    if rate is not None and rate <= 0:
        raise InputError(f"gamma must be positive, not {rate:g}.")
    return Request(method, rate, isinstance(gamma, str), strengthen, solver)


def _check_gamma(request: Request, margin: float, everywhere: bool) -> None:
    """Refuses a given γ that cannot serve. `everywhere` says where V has to decay."""
    if (rate := request.gamma) is None:
        return
    if rate < max(1e-100 * margin, 1e-300):
        raise InputError(
            f"gamma = {rate:g} is too small for floats. As gamma goes to 0 the bound becomes that "
            'of method="quadratic"; use that.'
        )
    if rate >= margin and everywhere:
        raise InputError(
            f"No bound exists for gamma = {rate:g}: V cannot decay everywhere faster than the "
            f'slowest mode. Choose gamma below the stability margin, {margin:g}, or "search".'
        )
