"""Solves with one scaling and one margin after another, until a point proves."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...errors import (
    InfeasibleError,
    InputError,
    SolverError,
    SolverUnavailableError,
    UnboundedError,
)
from ..arrays import Array
from ..definite import semidefinite
from ..exact import Matrix
from ..sdp import Sdp
from ..solution import Solution
from . import solvers
from .conic import Conic, check_density, check_size, lay_out, to_block
from .scaling import balanced, normalise, view_for
from .solvers import Accuracy

logger = logging.getLogger(__name__)

# Tried in turn until a point proves. The last tells a program with no interior from an
# infeasible one.
_MARGINS = (1e-7, 1e-5, 1e-3, 0.0)


def solve(
    sdp: Sdp,
    solver: str,
    accuracy: Accuracy,
    margins: Sequence[float] = _MARGINS,
    sizes: Mapping[str, Array] | None = None,
) -> Solution:
    """`sizes` gives the expected magnitude of constraints or single LMIs, as matrices."""
    solvers.check_solver(solver)
    conic = to_conic(sdp, sizes or {})
    if not conic.blocks and not len(conic.nonnegative):
        raise InputError("No constraint involves an unknown; add one with require().")
    outcomes: list[Solution | SolverError] = []
    for scaled in [conic] if sizes else balanced(conic):
        try:
            outcomes.append(_solve_scaled(sdp, scaled, solver, accuracy, margins))
        except SolverUnavailableError:
            raise
        except SolverError as error:
            outcomes.append(error)
    if proved := [each for each in outcomes if isinstance(each, Solution) and each.verify()]:
        return min(proved, key=lambda solution: sdp.sign * (solution.value or 0.0))
    # A point or a verdict says more than a breakdown.
    best = min(outcomes, key=lambda outcome: type(outcome) is SolverError)
    if isinstance(best, SolverError):
        raise best
    return best


def _solve_scaled(
    sdp: Sdp, conic: Conic, solver: str, accuracy: Accuracy, margins: Sequence[float]
) -> Solution:
    """Tries the margins in turn, until a point proves."""
    conic, units = normalise(conic)
    failure = SolverError(
        f"The solver {solver!r} failed: it found no feasible point in {accuracy.iterations} "
        "iterations. Raise max_iterations, try another solver, or centre x on your sets."
    )
    unproved, infeasible_from = None, np.inf
    for margin in margins:
        if margin >= infeasible_from:
            continue
        try:
            outcome = solvers.solve(conic.with_margin(margin), solver, accuracy)
        except SolverUnavailableError:
            raise
        except SolverError as error:
            failure = error
            continue
        logger.debug("%s, margin %g: %s", solver, margin, outcome.status)
        if outcome.status == "unbounded":
            raise UnboundedError(
                f"The program is unbounded, says {solver!r}. Add a constraint that fixes the "
                "scale of the unknowns."
            )
        if outcome.status == "infeasible":
            infeasible_from = margin
            if not margin:
                failure = InfeasibleError(
                    f"The program is infeasible, says {solver!r}. That is not proved. If your "
                    "sets are thin or far from the origin, change coordinates with compose(). "
                    "If a function is to vanish at an equilibrium, write it in "
                    "QuadFn.coordinates(n, center=system.equilibrium), which is exact."
                )
        if outcome.x is None:
            continue
        solution = replace(
            _point(sdp, outcome.x * units),
            status=outcome.status,
            solver=solver,
            iterations=outcome.iterations,
        )
        if solution.verify():
            return solution
        if unproved is None and outcome.status == "optimal":
            unproved = solution
    if unproved is None:
        raise failure
    return unproved


def to_conic(sdp: Sdp, sizes: Mapping[str, Array]) -> Conic:
    """The program in floats, with each LMI scaled by its expected size if it has one."""
    layout = lay_out(sdp.unknowns)
    count = sum(unknown.count for unknown in layout)
    entries = sum((sdp.dim + 1) ** 2 if f.degree else 1 for _, _, f in sdp.lmis)
    check_size(count, entries, "Use fewer states or faces.")
    views = {name: view_for(size) for name, size in sizes.items()}
    blocks = []
    for constraint, name, function in sdp.lmis:
        block = to_block(function, layout, views.get(name, views.get(constraint)))
        if len(block.columns):
            blocks.append(block)
        elif not function.unknowns and not semidefinite(function.matrix.exact)[0]:
            raise InfeasibleError(f"The program is infeasible: {name!r} is false as it stands.")
    check_density(blocks)
    cost = np.zeros(count)
    if sdp.objective is not None:
        block = to_block(sdp.objective, layout)
        cost[block.columns] = sdp.sign * block.coefficients.ravel()
    signed = [part.start for unknown, part in layout.items() if unknown.nonnegative]
    return Conic(cost, tuple(blocks), np.array(signed, dtype=np.intp))


def _point(sdp: Sdp, x: Array) -> Solution:
    values = {
        u: Matrix(u.unpack(np.maximum(x[part], 0.0) if u.nonnegative else x[part]))
        for u, part in lay_out(sdp.unknowns).items()
    }
    return Solution(sdp, values)
