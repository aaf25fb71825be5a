"""The exact check of a dual point that is an eigenvector, and so has no rational form.

Suppose that the leading blocks of two LMIs obey G + M'F + FM = C whatever the unknowns, as those of
V >= |x|² and V' <= 0 do. If Mv = λv, then v*Gv + 2 Re(λ) v*Fv = v*Cv. With Re(λ) >= 0 the left
side is nonnegative at a feasible point, so v*Cv < 0 proves that there is none.
"""

from typing import NamedTuple

import numpy as np
from flint import acb_mat, fmpq, fmpq_mat

from .exact import Matrix, precision
from .infeasibility import DualPoint, equations_after, inequalities
from .linear import Layout, packed
from .sdp import Sdp

_BITS = 256


class Instability(NamedTuple):
    """The places of F and G in `inequalities`, and the square matrix M."""

    level: int
    rate: int
    field: Matrix


def proves_unstable(sdp: Sdp, duals: tuple[DualPoint, ...], claim: Instability) -> bool:
    """Whether `claim` proves the program infeasible, given the equations that `duals` prove."""
    layout, lmis, n = Layout(sdp.unknowns), inequalities(sdp), claim.field.shape[0]
    F, G = lmis[claim.level].function, lmis[claim.rate].function
    if not n <= F.dim == G.dim:
        return False
    leading, (a, b) = Matrix(np.eye(F.dim + 1, n)), np.indices((n, n)).reshape(2, -1)
    half, p = layout.entries(F, leading, leading @ claim.field, (a, b))
    rate, q = layout.entries(G, leading, leading, (a, b))
    total = fmpq_mat(packed((half + half[b * n + a]) * q + rate * p)) * fmpq(1, p * q)
    equations = equations_after(sdp, layout, duals)
    rows = (total * equations.basis).tolist()
    if equations.contradict or any(any(row[:-1]) for row in rows):
        return equations.contradict
    with precision(_BITS):
        C = acb_mat(fmpq_mat(n, n, [row[-1] for row in rows]))
        try:
            values, vectors = acb_mat(claim.field.exact).eig(right=True)
        except ValueError:  # the eigenvalues could not be told apart
            return False
        forms = vectors.transpose().conjugate() * C * vectors
        return any(value.real >= 0 and forms[k, k].real < 0 for k, value in enumerate(values))
