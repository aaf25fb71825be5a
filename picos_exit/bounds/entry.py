"""`exit_bound`: checks the question, picks the method, and falls back in the open."""

import warnings
from typing import Any, Literal

from ..algebra.arrays import as_number
from ..algebra.search.solvers import check_solver
from ..errors import FallbackWarning, InputError, NotProvedError
from ..model.region import Region
from ..model.system import AffineSystem, as_system
from ..results.problem import Problem
from ..results.search import refusals
from .bound import MAX_FACES, MAX_STATES, METHODS, ExitBound, check_problem
from .certificate import Certificate
from .search import closed_form, conditioning


def exit_bound(
    system: AffineSystem,
    region: Region,
    initial: Any = None,
    *,
    method: str = "logarithmic",
    strengthen: bool = True,
    gamma: float | Literal["search"] | None = None,
    solver: str = "cvxopt",
) -> ExitBound:
    """A proved bound on the time at which a strictly stable `system` leaves `region`.

    A state-space model counts with zero input; to set one, use `AffineSystem.from_statespace`.
    The bound holds for every start in the region. It is made least for the worst start in
    `initial`: a `Region`, a `Hull` or a point of shape (n,), and by default the region itself.

    `method` is "logarithmic" (the program with G(V) = -2γV), "quadratic" (G(V) = -1),
    "closed_form" (a shifted Lyapunov equation, with no SDP) or "lyapunov" (A'P + PA = -I).
    `strengthen=False` gives the programs as the paper prints them, with `initial` as the
    enclosure. `gamma` is γ, or "search"; it defaults to half the stability margin, and to a search
    for "closed_form". `solver` is "cvxopt", "mosek", "qics" or another SDP solver of PICOS.

    If the method gives no proof, the closed form is returned with a `FallbackWarning`. If that
    gives none either, `NotProvedError` is raised.

    >>> import picos_exit as px
    >>> system = px.AffineSystem([[-1, 3], [0, -1]])
    >>> bound = px.exit_bound(system, px.Region.box([-3, 1], [-1, 3]))
    >>> bound.case, round(bound.worst_case, 2), bool(bound.verify())
    ('outside', 0.38, True)
    """
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}.")
    problem = Problem.read(as_system(system), region, initial)
    problem.check_size("exit_bound", MAX_STATES, MAX_FACES)
    needs_solver = method in ("logarithmic", "quadratic")
    check_solver(solver, installed=needs_solver)
    if needs_solver:  # the smaller of the two programs, since finding the case takes work
        conditioning.check_sdp_size(problem, "outside", strengthen)
    if problem.system.is_stable and problem.case == "outside":
        refusals.check_region(problem)
    check_problem(problem)
    refusals.check_starts(problem)
    rate = _read_gamma(gamma, method, problem)
    if method == "closed_form":
        return ExitBound(closed_form.shifted_lyapunov(problem, rate), method, method)
    if needs_solver:
        conditioning.check_sdp_size(problem, problem.case, strengthen)
    try:
        certificate = _certify(problem, method, rate, gamma == "search", strengthen, solver)
    except NotProvedError as error:
        margin = problem.system.stability_margin
        if rate is not None and rate >= margin:
            raise InputError(
                f"No bound was found for gamma = {rate:g}. One exists for every gamma below the "
                f'stability margin, {margin:g}; lower gamma or pass gamma="search".'
            ) from error
        bound = ExitBound(closed_form.shifted_lyapunov(problem, None), "closed_form", method)
        message = f'{error} Returning the bound of method "closed_form" in place of {method!r}.'
        warnings.warn(message, FallbackWarning, stacklevel=2)
        return bound
    solution = certificate.solution
    return ExitBound(certificate, method, method, solution.solver, solution.iterations)


def _certify(
    problem: Problem, method: str, rate: float | None, search: bool, strengthen: bool, solver: str
) -> Certificate:
    if method == "lyapunov":
        return closed_form.plain_lyapunov(problem)
    if search:
        return conditioning.search(problem, strengthen, solver)
    default = problem.system.stability_margin / 2 if method == "logarithmic" else 0.0
    return conditioning.solve(problem, rate or default, strengthen, solver)


def _read_gamma(gamma: Any, method: str, problem: Problem) -> float | None:
    """The number that `gamma` gives, if it gives one."""
    if gamma is not None and method in ("quadratic", "lyapunov"):
        raise InputError(f"method={method!r} has no gamma; leave it out.")
    if isinstance(gamma, str) and gamma != "search":
        raise InputError(f'gamma must be a positive number or "search", not {gamma!r}.')
    if gamma is None or isinstance(gamma, str):
        return None
    rate, margin = as_number(gamma, "gamma"), problem.system.stability_margin
    if rate <= 0:
        raise InputError(f"gamma must be positive, not {rate:g}.")
    if rate < 1e-100 * margin:
        raise InputError(
            f"gamma = {rate:g} is too small for floats beside the stability margin, {margin:g}. "
            'As gamma goes to 0 the bound becomes that of method="quadratic"; use that.'
        )
    if rate >= margin and (problem.case == "inside" or method == "closed_form"):
        raise InputError(
            f"No bound exists for gamma = {rate:g}: V cannot decay everywhere faster than the "
            f'slowest mode. Choose gamma below the stability margin, {margin:g}, or "search".'
        )
    return rate
