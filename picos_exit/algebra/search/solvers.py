"""Hands a program to PICOS, with settings for each solver. No other file imports picos."""

import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Literal

import cvxopt
import cvxopt.solvers
import numpy as np
import picos
from picos.expressions import AffineExpression

from ...errors import (
    MissingSolverError,
    SolverError,
    UnknownSolverError,
    UnlicensedSolverError,
)
from ..arrays import Array
from .conic import Block, Conic
from .kkt import kkt_solver

Status = Literal["optimal", "unfinished", "infeasible", "unbounded"]

# PICOS numbers its objects with a global counter and overwrites CVXOPT's global options.
_LOCK = threading.RLock()
_SDP_SOLVERS = ("cvxopt", "mosek", "mskfsn", "qics", "smcp")
_QR_ENTRIES = 10_000_000
_STATUSES: Mapping[str, Status] = MappingProxyType(
    {"feasible": "optimal", "infeasible": "infeasible", "unbounded": "unbounded"}
)


@dataclass(frozen=True)
class Accuracy:
    """When to stop. The exact check decides what is feasible, so these only aim the search."""

    gap: float
    feasibility: float
    iterations: int = 100


@dataclass(frozen=True)
class Outcome:
    """What a solver reported. None of it is proved."""

    status: Status
    x: Array | None
    iterations: int | None


def check_solver(name: str, installed: bool = True) -> None:
    """Raises unless `name` is a semidefinite solver, and `installed` if that is asked."""
    if name not in _SDP_SOLVERS:
        known = ", ".join(map(repr, _SDP_SOLVERS))
        raise UnknownSolverError(f"Unknown solver {name!r}; PICOS solves SDPs with {known}.")
    if installed and not picos.solvers.get_solver(name).available():
        package = {"mskfsn": "mosek"}.get(name, name)
        extra = f" (the {package!r} extra of picos_exit)" if package != "smcp" else ""
        raise MissingSolverError(
            f"The solver {name!r} is not installed. Run `pip install {package}`{extra}, or pass "
            "solver='cvxopt'."
        )


def to_picos(conic: Conic, names: Mapping[str, slice] | None = None) -> picos.Problem:
    """The PICOS problem, with a vector variable for each named slice of x."""
    count = len(conic.cost)
    with _LOCK:
        variables = {
            picos.RealVariable(name, part.stop - part.start): part
            for name, part in (names or {"x": slice(0, count)}).items()
        }

        def affine(label: str, G: Any, h: Array, shape: tuple[int, int]) -> AffineExpression:
            parts = {v: G if len(variables) == 1 else G[:, part] for v, part in variables.items()}
            return AffineExpression(label, shape, {**parts, (): cvxopt.matrix(h.ravel())})

        problem = picos.Problem()
        problem.minimize = affine("cost", cvxopt.matrix(conic.cost[None]), np.zeros(1), (1, 1))
        linear, offsets = _linear_rows(conic)
        if len(offsets):
            G = cvxopt.sparse(cvxopt.matrix(linear))
            problem.add_constraint(affine("rows", G, offsets, (len(offsets), 1)) >= 0)
        for k, block in enumerate(_matrix_blocks(conic)):
            flat = block.coefficients.reshape(len(block.columns), -1)
            j, i = np.nonzero(flat)
            triplets = map(cvxopt.matrix, (flat[j, i], i, block.columns[j]))
            G = cvxopt.spmatrix(*triplets, (flat.shape[1], count))
            problem.add_constraint(affine(f"F{k}", G, block.constant, block.constant.shape) >> 0)
    return problem


def settings(solver: str, accuracy: Accuracy) -> dict[str, Any]:
    """The PICOS options for a solver."""
    options: dict[str, Any] = {
        "solver": solver,
        "verbosity": -1,
        "primals": None,  # take the last iterate whatever its status: it often proves
        "duals": False,
        "apply_solution": False,
        "max_iterations": accuracy.iterations,
        "rel_ipm_opt_tol": accuracy.gap,
        "abs_ipm_opt_tol": accuracy.feasibility,
        "rel_prim_fsb_tol": accuracy.feasibility,
        "rel_dual_fsb_tol": accuracy.feasibility,
    }
    if solver == "cvxopt":  # left unset, PICOS repeats a stalled solve with a far slower method
        options["cvxopt_kktsolver"] = "qr"
    if solver == "qics":  # its gap is over 1 + |objective|, and so absolute for a small objective
        options["rel_ipm_opt_tol"] = accuracy.gap / 100
    if solver in ("mosek", "mskfsn"):
        # An LMI is MOSEK's dual form. Dualised, it has a row an unknown instead of a row an entry.
        options["dualize"] = True
        # PICOS copies its own tolerances to simplex parameters, which refuse values below 1e-9.
        options["rel_dual_fsb_tol"] = None
    if solver == "mosek":
        # No looser than MOSEK's own defaults, which leaves our margins the most room.
        feasibility = min(accuracy.feasibility, 1e-8)
        options["rel_ipm_opt_tol"] = accuracy.gap / 100
        options["mosek_params"] = {
            "MSK_DPAR_INTPNT_CO_TOL_PFEAS": feasibility,
            "MSK_DPAR_INTPNT_CO_TOL_DFEAS": feasibility,
        }
    return options


def solve(conic: Conic, solver: str, accuracy: Accuracy) -> Outcome:
    """Runs a solve. A solver that breaks down raises `SolverError`."""
    check_solver(solver)
    outcome = None
    if solver == "cvxopt":
        # Our Newton steps are many times faster than CVXOPT's QR, which keeps more digits.
        steps = kkt_solver(_linear_rows(conic)[0], _matrix_blocks(conic))
        if len(conic.cost) * sum(block.size**2 for block in conic.blocks) > _QR_ENTRIES:
            return _run(conic, solver, accuracy, cvxopt_kktsolver=steps)
        with suppress(SolverError):
            outcome = _run(conic, solver, accuracy, cvxopt_kktsolver=steps)
    try:
        return (
            outcome if outcome and outcome.status != "unfinished" else _run(conic, solver, accuracy)
        )
    except SolverError:
        if outcome is None:
            raise
        return outcome


def _run(conic: Conic, solver: str, accuracy: Accuracy, **options: Any) -> Outcome:
    with _LOCK, _solver_errors(solver):
        problem = to_picos(conic)
        problem.options.update(**settings(solver, accuracy) | options)
        solution = problem.solve()
        status = _STATUSES.get(solution.problemStatus, "unfinished")
        values = next(iter(solution.primals.values()), None)
        x = None if values is None else np.array(values, dtype=float).ravel()
        if status in ("infeasible", "unbounded") or (x is not None and not np.isfinite(x).all()):
            x = None
        return Outcome(status, x, _iterations(problem, solution))


def _matrix_blocks(conic: Conic) -> list[Block]:
    return [block for block in conic.blocks if block.size > 1]


def _linear_rows(conic: Conic) -> tuple[Array, Array]:
    """G and h of the scalar inequalities Gx + h >= 0."""
    scalars = [block for block in conic.blocks if block.size == 1]
    G = np.zeros((len(scalars) + len(conic.nonnegative), len(conic.cost)))
    h = np.zeros(len(G))
    for i, block in enumerate(scalars):
        G[i, block.columns], h[i] = block.coefficients.ravel(), block.constant.item()
    G[np.arange(len(scalars), len(G)), conic.nonnegative] = 1.0
    return G, h


def _iterations(problem: picos.Problem, solution: Any) -> int | None:
    if solution.solver == "mosek":
        import mosek

        task = problem.strategy.solver.internal_problem()
        return int(task.getintinf(mosek.iinfitem.intpnt_iter))
    details = solution.info.get("cvxopt_sol") or solution.info.get("qics_info") or {}
    return details.get("iterations", details.get("num_iter"))


@contextmanager
def _solver_errors(solver: str) -> Iterator[None]:
    """Keeps the user's CVXOPT options, and turns a solver's own exceptions into ours."""
    options = dict(cvxopt.solvers.options)
    try:
        with np.errstate(all="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:
        # MOSEK's codes for licence faults all name the licence, or its manager.
        if re.search("licen[cs]|flexlm", f"{getattr(error, 'errno', '')} {error}", re.IGNORECASE):
            raise UnlicensedSolverError(
                f"The solver {solver!r} is installed but has no valid licence. Install one, or "
                "pass solver='cvxopt'."
            ) from error
        raise SolverError(f"The solver {solver!r} failed: {error!r}. Try another.") from error
    finally:
        cvxopt.solvers.options.clear()
        cvxopt.solvers.options.update(options)
