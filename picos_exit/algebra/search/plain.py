"""The first try: one solve with a small margin, which is all that a well-posed program needs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import fmpq_mat

from ..linear import Indices
from . import solvers
from .conic import Conic
from .reduced import Reduced
from .rounding import to_conic
from .scaling import row_scales
from .solvers import Accuracy, Outcome


class Attempt(NamedTuple):
    """What the solver said, and the point that it gave."""

    outcome: Outcome
    point: fmpq_mat | None


def solve(program: Reduced, solver: str, accuracy: Accuracy, scaled: bool) -> Attempt:
    """Solves with every LMI above a margin. Unless the rows come `scaled`, they are scaled here."""
    conic = to_conic(program).trimmed()
    if not conic.G.nnz:
        return Attempt(Outcome("unfinished"), program.origin)
    if not scaled:
        scales, (rows, columns) = row_scales(conic), conic.places
        conic = conic.scaled(scales[rows] * scales[columns])
    G, rows = conic.G, conic.starts[:-1][conic.sizes == 1]
    signs = rows[(np.diff(G.indptr)[rows] == 1) & (conic.h[rows] == 0)]
    conic = conic.scaled(_sign_scales(conic, signs))
    # The margins on many signs would add up. So they get a fifth, and are put right afterwards.
    h = conic.h.copy()
    h[signs] = 0.8 * accuracy.margin
    outcome = solvers.solve(replace(conic, h=h), solver, replace(accuracy, scaled=scaled))
    if (x := outcome.x) is None:
        return Attempt(outcome, None)
    columns, slopes = conic.G.indices[conic.G.indptr[signs]], conic.G.data[conic.G.indptr[signs]]
    x[columns] = np.maximum(slopes * x[columns], accuracy.margin / 100) / slopes
    return Attempt(outcome, program.point(x))


def _sign_scales(conic: Conic, signs: Indices) -> np.ndarray:
    """Factors that give the sign of a multiplier the size that it has in its LMIs."""
    G, factors = conic.G, np.ones(len(conic.h))
    factors[signs] = 0.0
    elsewhere = conic.scaled(factors).column_sizes()[G.indices[G.indptr[signs]]]
    factors[signs] = np.where(elsewhere > 0, elsewhere / np.abs(G.data[G.indptr[signs]]), 1.0)
    return factors
