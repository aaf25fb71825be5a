"""Finds the equalities that the diagonals of the LMIs force.

If a sum of diagonal entries with positive weights is 0 whatever the unknowns, each of them is 0
at a feasible point, and so is its row. V >= |x|² with V' <= -V forces V(0) = 0 in this way, and
passivity with D = 0 forces PB = C'.
"""

import numpy as np
import scipy
from flint import fmpq, fmpq_mat

from ..arrays import Array
from ..exact import Matrix, fraction
from ..infeasibility import DualPoint
from ..linear import Equations, Integers
from .reduced import Reduced


def with_forced_zeros(program: Reduced) -> Reduced:
    """The program with all such equalities eliminated. One may reveal the next."""
    while not program.equations.contradict:
        if (smaller := program.forced(_dual_point(program))) is None:
            break
        program = smaller
    return program


def _dual_point(program: Reduced) -> DualPoint:
    rows, owners, denominators = [], [], []
    for k, lmi in enumerate(program.lmis):
        size = lmi.function.dim + 1
        identity, diagonal = Matrix.identity(size), np.arange(size)
        numbers, common = program.layout.entries(lmi.function, identity, identity, (diagonal,) * 2)
        rows.append(numbers)
        owners += [(k, i) for i in range(size)]
        denominators += [common] * size
    dual: dict[int, fmpq_mat] = {}
    for row, weight in _weights(program.equations.restrict(np.vstack(rows))).items():
        k, i = owners[row]
        size = program.lmis[k].function.dim + 1
        dual.setdefault(k, fmpq_mat(size, size))[i, i] = weight * denominators[row]
    return {k: Matrix(Z) for k, Z in dual.items()}


def _weights(rows: Integers) -> dict[int, fmpq]:
    """Positive weights, for as many rows as can have one, with which the rows sum to zero."""
    positive, negative = rows > 0, rows < 0
    empty = ~(positive | negative).any(axis=1)
    weights, live = dict.fromkeys(np.flatnonzero(empty).tolist(), fmpq(1)), ~empty
    # An unknown that has one sign in all rows cannot cancel. That settles most programs.
    while (lonely := positive[live].any(axis=0) != negative[live].any(axis=0)).any():
        live &= ~(positive | negative)[:, lonely].any(axis=1)
    chosen = np.flatnonzero(live)
    sums = Equations(len(chosen), rows[chosen].T.tolist())
    if not sums.free:
        return weights
    guess, scales = _widest_sum(sums)
    # The LP's tolerance invents some sums, so the weights are worked out again exactly.
    order = [i for i in np.argsort(-guess).tolist() if guess[i] > 0.5]
    sums = Equations(len(order), rows[chosen[order]].T.tolist())
    free = [fraction(guess[order[j]]) * scales[order[j]] for j in sums.free]
    exact = (sums.basis * fmpq_mat(len(free), 1, free)).entries()
    if all(weight >= 0 for weight in exact):
        weights |= {row: w for row, w in zip(chosen[order].tolist(), exact, strict=True) if w}
    return weights


def _widest_sum(sums: Equations) -> tuple[Array, list[fmpq]]:
    """A solution that is 0 or at least 1, with the fewest zeros, and the units that it is in."""
    count = sums.size
    signs = np.array([[(v > 0) - (v < 0) for v in row] for row in sums.rows], dtype=float)
    bits = np.array([[v.p.bit_length() - v.q.bit_length() for v in row] for row in sums.rows])
    across, down, used = np.zeros((len(signs), 1)), np.zeros(count), signs != 0
    for _ in range(10):  # scales that bring the logarithms of the entries near 0
        across = -np.sum((bits + down) * used, axis=1, keepdims=True) / used.sum(axis=1)[:, None]
        down = -np.sum((bits + across) * used, axis=0) / np.maximum(used.sum(axis=0), 1)
    shifts, scales = np.rint(across).astype(int), [fmpq(2) ** round(v) for v in down.tolist()]
    A = np.array(
        [
            [
                float(v * scale * fmpq(2) ** shift) if v else 0.0
                for v, scale in zip(row, scales, strict=True)
            ]
            for row, (shift,) in zip(sums.rows, shifts.tolist(), strict=True)
        ]
    )
    # Each weight is a part up to 1, which counts, and a rest.
    answer = scipy.optimize.linprog(
        np.repeat([-1.0, 0.0], count),
        A_eq=np.hstack([A, A]),
        b_eq=np.zeros(len(A)),
        bounds=[(0, 1)] * count + [(0, None)] * count,
    )
    return (answer.x.reshape(2, -1).sum(axis=0) if answer.success else np.zeros(count)), scales
