"""Looks for a point well inside all the LMIs.

With the constants times a new unknown τ >= 0, maximise t such that every matrix is at least tI and
the traces have a fixed sum. That is always feasible, so no solver can call it infeasible. If t is
positive there is a centre. Otherwise the dual point suggests why there is none.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ...errors import InfeasibleError, SolverError
from ..arrays import Array
from . import solvers
from .conic import Conic
from .solvers import Accuracy, Outcome, passing_failure

# Nearer to 0 than this, t says nothing: the solver's own tolerance is 1e-8.
RESOLUTION = 1e-6


class Centre(NamedTuple):
    """The best `depth` t; the point, if τ > 0; and the matrices less tI, with their duals."""

    depth: float
    z: Array | None
    slacks: list[Array]
    duals: list[Array] | None
    exhausted: bool = False


def find(conic: Conic, solver: str, iterations: int) -> Centre:
    """Solves for the centre. The last matrix of `conic` is the constant of 1 >= 0."""
    columns = scipy.sparse.hstack([conic.G, conic.h[:, None]], format="csc")
    lengths = np.sqrt(columns.power(2).sum(axis=0))
    lengths[lengths == 0] = 1.0
    columns, identity = columns @ scipy.sparse.diags_array(1 / lengths), conic.identity
    traces, total = identity @ columns, identity.sum()
    if np.abs(traces).max() < RESOLUTION:
        return Centre(-1.0, None, conic.matrices(identity), conic.matrices(identity / total))
    # The sum of the traces fixes the unknown that counts most in it.
    fixed = np.argmax(np.abs(traces))
    others, pivot = np.delete(np.arange(len(traces)), fixed), columns[:, [fixed]] / traces[fixed]
    G = columns[:, others] - pivot @ scipy.sparse.csr_array(traces[None, others])
    G = scipy.sparse.hstack([G, -identity[:, None]], format="csr")
    h, cost = total * pivot.toarray().ravel(), -np.eye(1, len(traces), len(others)).ravel()
    outcome = _solve(Conic(cost, G, h, conic.sizes), solver, iterations)
    if outcome.x is None:
        raise (InfeasibleError if outcome.status == "infeasible" else SolverError)(
            f"The solver {solver!r} failed: it calls even a solvable program {outcome.status}. "
            "Nothing is proved; try another solver."
        )
    y = np.insert(outcome.x[:-1], fixed, (total - traces[others] @ outcome.x[:-1]) / traces[fixed])
    matrices = conic.matrices(columns @ y)
    depth = min(np.linalg.eigvalsh(S)[0] for S in matrices)
    y, floor = y / lengths, float(np.clip(outcome.gap, RESOLUTION / 100, RESOLUTION))
    return Centre(
        depth,
        y[:-1] / y[-1] if matrices[-1].item() > RESOLUTION else None,
        [S + (floor - min(depth, 0)) * np.eye(len(S)) for S in matrices],
        None
        if outcome.z is None
        else conic.matrices(outcome.z - min(outcome.x[-1], 0) / total * identity),
        outcome.exhausted,
    )


def _solve(conic: Conic, solver: str, iterations: int) -> Outcome:
    """A solver that stalls gives its last point and not its best, so then it is asked for less."""
    with passing_failure():
        outcome = solvers.solve(conic, solver, Accuracy(1e-6, 1e-8, iterations, thorough=True))
        if outcome.status == "optimal" or outcome.gap < RESOLUTION / 10:
            return outcome
    return solvers.solve(conic, solver, Accuracy(1e-4, RESOLUTION, iterations))
