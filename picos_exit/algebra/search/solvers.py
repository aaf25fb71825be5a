"""Hands a program to a solver, with settings for each. No other file calls PICOS or CVXOPT."""

from __future__ import annotations

import logging
import math
import os
import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ...errors import (
    MissingSolverError,
    SolverError,
    SolverUnavailableError,
    UnknownSolverError,
    UnlicensedSolverError,
)
from ..arrays import Array
from .conic import Conic
from .kkt import NewtonSteps

if TYPE_CHECKING:
    import picos

logger = logging.getLogger(__name__)

Status = Literal["optimal", "unfinished", "infeasible", "unbounded"]

# PICOS numbers its objects with a global counter and overwrites CVXOPT's global options.
_SOLVING = threading.RLock()
_IMPORTING = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child has no other thread to finish what one began
    os.register_at_fork(after_in_child=_SOLVING._at_fork_reinit)  # type: ignore[attr-defined]  # noqa: SLF001
    os.register_at_fork(
        before=_IMPORTING.acquire,
        after_in_parent=_IMPORTING.release,
        after_in_child=_IMPORTING.release,
    )

_SDP_SOLVERS = ("cvxopt", "mosek", "mskfsn", "qics", "smcp")
_QR_ENTRIES = 500_000
_STATUSES: Mapping[str, Status] = MappingProxyType(
    {
        "feasible": "optimal",  # PICOS's words
        "infeasible": "infeasible",
        "unbounded": "unbounded",
        "optimal": "optimal",  # CVXOPT's
        "primal infeasible": "infeasible",
        "dual infeasible": "unbounded",
    }
)


@dataclass(frozen=True)
class Accuracy:
    """When to stop, the `margin` to ask of each matrix, and whether digits count above speed.

    `scaled` says that the matrices are expected to be about I, which is then a point to start from.
    `residual` replaces `feasibility` as the limit on residuals in our Newton steps.
    """

    gap: float
    feasibility: float
    iterations: int = 100
    margin: float = 0.0
    thorough: bool = False
    scaled: bool = False
    residual: float | None = None


@dataclass(frozen=True)
class Outcome:
    """What a solver reported, none of it proved: a point x, and a dual point z laid out as h is.

    `gap` estimates how far x is above the optimum with no margin. `exhausted` says that the
    iterations ran out.
    """

    status: Status
    x: Array | None = None
    z: Array | None = None
    iterations: int | None = None
    exhausted: bool = False
    gap: float = math.inf


_Answer = tuple[Status, Array | None, Array | None, int | None]


def _cvxopt() -> Any:
    with _IMPORTING:  # the solvers take long to import, so that waits until they are needed
        import cvxopt.solvers
    return cvxopt


def _picos() -> Any:
    with _IMPORTING:
        import picos
    return picos


def check_solver(name: str, installed: bool = True) -> None:
    """Raises unless `name` is a semidefinite solver, and `installed` if that is asked."""
    if name not in _SDP_SOLVERS:
        known = ", ".join(map(repr, _SDP_SOLVERS))
        raise UnknownSolverError(f"Unknown solver {name!r}; PICOS solves SDPs with {known}.")
    if installed and name != "cvxopt" and not _picos().solvers.get_solver(name).available():
        package = {"mskfsn": "mosek"}.get(name, name)
        extra = f" (the {package!r} extra of picos_exit)" if package != "smcp" else ""
        raise MissingSolverError(
            f"The solver {name!r} is not installed. Run `pip install {package}`{extra}, or pass "
            "solver='cvxopt'."
        )


def to_picos(
    conic: Conic, names: Mapping[str, slice] | None = None, equations: Array | None = None
) -> picos.Problem:
    """The PICOS problem, with a vector variable for each named slice of x.

    Its first constraint holds all the scalar inequalities. `equations` are rows that vanish on
    (x, 1).
    """
    picos, cvxopt = _picos(), _cvxopt()
    with _SOLVING:
        variables = {
            picos.RealVariable(name, part.stop - part.start): part
            for name, part in (names or {"x": slice(0, len(conic.cost))}).items()
        }

        def affine(label: str, G: Any, h: Array, shape: tuple[int, int]) -> Any:
            if isinstance(G, np.ndarray):
                G = cvxopt.matrix(G)
            else:
                G = G.tocsc().tocoo()
                triplets = G.data, G.row.astype(int), G.col.astype(int)
                G = cvxopt.spmatrix(*map(cvxopt.matrix, triplets), tuple(map(int, G.shape)))
            parts = {v: G if len(variables) == 1 else G[:, part] for v, part in variables.items()}
            return picos.expressions.AffineExpression(label, shape, {**parts, (): cvxopt.matrix(h)})

        problem = picos.Problem()
        problem.minimize = affine("cost", conic.cost[None], np.zeros(1), (1, 1))
        if len(rows := conic.starts[:-1][conic.sizes == 1]):
            problem.add_constraint(
                affine("rows", conic.G[rows], conic.h[rows], (len(rows), 1)) >= 0
            )
        for k, size in enumerate(conic.sizes.tolist()):
            if size > 1 or k == conic.volume:
                part = slice(conic.starts[k], conic.starts[k + 1])
                matrix = affine(f"F{k}", conic.G[part], conic.h[part], (size, size))
                if k == conic.volume:
                    problem.maximize = picos.DetRootN(matrix) if size > 1 else matrix
                if size > 1:
                    problem.add_constraint(matrix >> 0)
        if equations is not None and len(equations):
            left = affine("equations", equations[:, :-1], equations[:, -1], (len(equations), 1))
            problem.add_constraint(left == 0)
    return problem


def settings(solver: str, accuracy: Accuracy) -> dict[str, Any]:
    """The PICOS options for a solver."""
    options: dict[str, Any] = {
        "solver": solver,
        "verbosity": -1,
        "primals": None,  # take the last iterate whatever its status: it often proves
        "duals": None,
        "apply_solution": False,
        "max_iterations": accuracy.iterations,
        "rel_ipm_opt_tol": max(accuracy.gap, 1e-12),
        "abs_ipm_opt_tol": accuracy.feasibility,
        "rel_prim_fsb_tol": accuracy.feasibility,
        "rel_dual_fsb_tol": accuracy.feasibility,
    }
    if solver == "cvxopt":  # left unset, PICOS repeats a stalled solve with a far slower method
        options |= {"cvxopt_kktsolver": "qr", "duals": False}
    if solver in ("qics", "mosek"):  # their gap is absolute for a small objective
        options["rel_ipm_opt_tol"] = max(accuracy.gap / 100, 1e-10)
    if solver == "qics" and accuracy.margin:  # its residuals are relative, and would eat the margin
        tolerance = max(accuracy.feasibility / 30, 1e-9)
        options |= {"rel_prim_fsb_tol": tolerance, "rel_dual_fsb_tol": tolerance}
    if solver in ("mosek", "mskfsn"):
        # An LMI is MOSEK's dual form. Dualised, it has a row an unknown instead of a row an entry.
        options["dualize"] = True
        # PICOS copies its own tolerances to simplex parameters, which refuse values below 1e-9.
        options["rel_dual_fsb_tol"] = None
    if solver == "mosek":
        # No looser than MOSEK's own defaults, which leaves our margins the most room.
        feasibility = min(accuracy.feasibility, 1e-8)
        options["mosek_params"] = {
            "MSK_DPAR_INTPNT_CO_TOL_PFEAS": feasibility,
            "MSK_DPAR_INTPNT_CO_TOL_DFEAS": feasibility,
        }
    return options


def solve(conic: Conic, solver: str, accuracy: Accuracy) -> Outcome:
    """Runs a solve, in unknowns of unit size. A solver that breaks down raises `SolverError`."""
    sizes = conic.column_sizes()
    used, units = sizes > 0, 1 / np.where(sizes > 0, sizes, 1.0)
    scaled, entries = conic.scaled(units=units).scalars_first()
    weight = np.linalg.norm(scaled.cost[used]) or 1.0
    scaled = replace(
        scaled, cost=scaled.cost[used] / weight, G=scaled.G if used.all() else scaled.G[:, used]
    )
    outcome = _run(scaled, solver, accuracy)
    if outcome.x is None:
        return outcome
    x = np.zeros(len(units))
    x[used] = outcome.x
    z = None if outcome.z is None else weight * outcome.z[np.argsort(entries)]
    gap = math.inf if conic.cost[~used].any() else weight * outcome.gap
    return replace(outcome, x=x * units, z=z, gap=gap)


def _run(conic: Conic, solver: str, accuracy: Accuracy) -> Outcome:
    shifted = replace(conic, h=conic.h - accuracy.margin * conic.identity)
    # Our Newton steps are many times faster than CVXOPT's QR, which keeps more digits.
    by_qr = conic.volume is not None or (accuracy.thorough and np.prod(conic.G.shape) < _QR_ENTRIES)
    with _solver_errors(solver):
        if solver == "cvxopt" and not by_qr:
            status, x, z, iterations = _with_newton_steps(shifted, accuracy)
        else:
            status, x, z, iterations = _through_picos(shifted, solver, accuracy)
    exhausted = status == "unfinished" and (iterations or 0) >= accuracy.iterations
    if x is None or status in ("infeasible", "unbounded"):
        return Outcome(status, iterations=iterations, exhausted=exhausted)
    if conic.volume is None and z is not None and z.any():
        residual = np.abs(conic.cost - conic.G.T @ z)
        gap = abs(conic.cost @ x + conic.h @ z) + residual @ np.abs(x)
    else:
        z, gap = None, accuracy.gap * (1 + abs(conic.cost @ x)) if status == "optimal" else math.inf
    return Outcome(status, x, z, iterations, exhausted, gap)


def _through_picos(conic: Conic, solver: str, accuracy: Accuracy) -> _Answer:
    current = _cvxopt().solvers.options
    with _SOLVING:
        problem, options = to_picos(conic), dict(current)
        problem.options.update(**settings(solver, accuracy))
        try:
            solution = problem.solve()
        finally:
            current.clear()
            current.update(options)
    details = solution.info.get("cvxopt_sol") or solution.info.get("qics_info") or {}
    status = _STATUSES.get(solution.problemStatus, "unfinished")
    if details.get("sol_status") == "near_optimal":  # which PICOS passes on as optimal
        status = "unfinished"
    iterations = details.get("iterations", details.get("num_iter"))
    if solution.solver == "mosek":
        iterations = _mosek_iterations(problem)
    duals = [solution.duals.get(constraint) for constraint in problem.constraints.values()]
    x = _vector([solution.primals.get(problem.variables["x"])])
    return status, x, _vector([details.get("z")] if solver == "cvxopt" else duals), iterations


def _with_newton_steps(conic: Conic, accuracy: Accuracy) -> _Answer:
    """CVXOPT with our linear algebra. PICOS would need the LMIs as matrices, at twice the cost."""
    cvxopt, steps, sizes = _cvxopt(), NewtonSteps(conic), conic.sizes.tolist()
    options = {
        "show_progress": False,
        "maxiters": accuracy.iterations,
        "reltol": accuracy.gap,
        "abstol": accuracy.feasibility,
        "feastol": accuracy.residual or accuracy.feasibility,
        "refinement": 2 if accuracy.feasibility < 1e-6 else 0,
    }
    cones = {"l": sizes.count(1), "q": [], "s": [size for size in sizes if size > 1]}
    cost, h = cvxopt.matrix(conic.cost), cvxopt.matrix(conic.h)
    identity = cvxopt.matrix(conic.identity)
    start = {"primalstart": {"x": 0 * cost, "s": identity}, "dualstart": {"z": identity}}
    answer = cvxopt.solvers.conelp(
        cost,
        steps.multiply,
        h,
        cones,
        kktsolver=steps.factor,
        options=options,
        **(start if accuracy.scaled else {}),
    )
    status = _STATUSES.get(answer["status"], "unfinished")
    return status, _vector([answer["x"]]), _vector([answer["z"]]), answer["iterations"]


def _vector(parts: list[Any]) -> Array | None:
    """The parts end to end, if they are all there and finite."""
    if any(part is None for part in parts):
        return None
    vector = np.concatenate([np.array(part, dtype=float).ravel() for part in parts])
    return vector if np.isfinite(vector).all() else None


def _mosek_iterations(problem: picos.Problem) -> int:
    import mosek

    return int(problem.strategy.solver.internal_problem().getintinf(mosek.iinfitem.intpnt_iter))


@contextmanager
def passing_failure(*others: type[Exception]) -> Iterator[None]:
    """Goes on after a solver's failure, or one of `others`; but not if there is no solver."""
    failures: tuple[type[Exception], ...] = (SolverError, *others)
    try:
        yield
    except SolverUnavailableError:
        raise
    except failures as error:
        logger.info("going on after: %s", error)


@contextmanager
def _solver_errors(solver: str) -> Iterator[None]:
    """Turns a solver's own exceptions into ours."""
    try:
        with np.errstate(all="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:
        # MOSEK's codes for licence faults all name the licence, or its manager.
        words = f"{getattr(error, 'errno', '')} {error}".lower()
        if "license_max" in words:
            raise UnlicensedSolverError(
                f"All licences for the solver {solver!r} are in use. Try again later, run fewer "
                "solves at once, or pass solver='cvxopt'."
            ) from error
        if re.search("licen[cs]|flexlm", words):
            raise UnlicensedSolverError(
                f"The solver {solver!r} is installed but has no valid licence. Install one, or "
                "pass solver='cvxopt'."
            ) from error
        quoted = f"{type(error).__name__}({error})"
        raise SolverError(f"The solver {solver!r} failed: {quoted}. Try another.") from error
